"""The disk cache, tried on a small package by fresh processes."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

CALLER = """
from rtbf.jit import compiled
from sample.callee import inner
from sample.constants import OFFSET

@compiled
def outer(x):
    return inner(x) + OFFSET
"""
CALLEE = """
from rtbf.jit import compiled

@compiled
def inner(x):
    return x * {factor}
"""
PROGRAM = "from sample.caller import outer; print(outer(10), len(outer.stats.cache_misses))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "sample"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(factor=2))
    (folder / "constants.py").write_text("OFFSET = 1")
    return folder


def run(package, **environment):
    """Return the function's answer, and whether it had to be compiled."""
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", PROGRAM],
        cwd=package.parent,
        env={**inherited, **environment},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    answer, misses = map(int, done.stdout.split())
    return answer, misses > 0


def rewrite(package, pattern, change):
    paths = list(package.glob(f"__pycache__/{pattern}"))
    assert paths
    for path in paths:
        path.write_bytes(change(path.read_bytes()))


def garble_machine_code(content):
    start = content.index(b"\x7fELF" if sys.platform == "linux" else b"outer") + 64
    return content[:start] + b"\xcc" * 64 + content[start + 64 :]


def test_damaged_files_are_rebuilt(package):
    assert run(package) == (21, True)
    for pattern, change in [
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: b""),
        ("*.nbi", lambda content: content[::-1]),
        ("caller*.nbc", garble_machine_code),
    ]:
        rewrite(package, pattern, change)
        assert run(package) == (21, True)
    assert run(package) == (21, False)


def test_a_change_in_another_module_is_compiled(package):
    assert run(package) == (21, True)
    (package / "callee.py").write_text(CALLEE.format(factor=3))
    assert run(package) == (31, True)
    (package / "constants.py").write_text("OFFSET = 2")
    assert run(package) == (32, True)

    stale = min(package.glob("__pycache__/caller*.nbc")).read_bytes()
    rewrite(package, "caller*.nbc", lambda content: stale)  # as a failed write would leave it
    assert run(package) == (32, True)


def test_it_runs_with_nowhere_to_write(package):
    blocked = package / "__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    assert run(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (21, True)
    assert not list(package.parent.rglob("*.nb?"))


def test_a_function_awaits_compiling_until_its_code_is_on_disk(tmp_path):
    (tmp_path / "lone.py").write_text(
        "from rtbf.jit import awaits_compiling, compiled\n"
        "@compiled\ndef one():\n    return 1\n"
        "print(awaits_compiling(one), one(), awaits_compiling(one))"
    )
    command = [sys.executable, "-c", "import lone"]
    said = [subprocess.check_output(command, cwd=tmp_path, text=True) for _ in range(2)]
    assert said == ["True 1 False\n", "False 1 False\n"]


def test_only_the_jit_folder_reaches_into_numba():
    documented = r"numba\.(config|extending|from_dtype|typeof|types|uint64)\b|llvmlite\.ir\b"
    private = r"_nrt|no_c\w+_wrapper|pipeline_class"
    root, found = Path(__file__).parent.parent, {}
    for path in (*root.glob("rtbf/**/*.py"), *root.glob("drivers/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            names = []
            if isinstance(node, ast.Import):
                names = [each.name for each in node.names]
            elif isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{each.name}" for each in node.names]
            elif isinstance(node, ast.Attribute):
                names = [ast.unparse(node)]
            elif isinstance(node, ast.keyword):
                names = [node.arg or ""]
            elif isinstance(node, ast.Dict):
                names = [str(getattr(key, "value", "")) for key in node.keys]
            for name in names:
                if re.match(rf"(?!{documented})(numba|llvmlite)\.|({private})$", name):
                    found.setdefault(path.parent, set()).add(name)
    assert found.pop(root / "rtbf/jit")
    assert not found
