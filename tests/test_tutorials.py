"""Each tutorial is followed as a reader would, in an empty folder, and gives what it shows.

A block whose first line is `# NAME.EXT` is saved as that file. The other `sh` and `python` blocks
run, and neighbours in one language share a process. A `text` block holds lines that the block
before it must print, in that order. There, `…` stands for anything.
"""

import contextlib
import itertools
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import pytest

from tests.running import PATIENCE_S, free_endpoint

ROOT = Path(__file__).parent.parent
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
UDP_PORT = "4991"  # the driver tutorial's, which another program may hold
DONGLE = "127.0.0.1:1234"  # the listening tutorial's, likewise
NEXT_BLOCK = "<next block>"
INTERPRETERS = {
    "sh": (["sh", "-e"], f"echo '{NEXT_BLOCK}'"),
    "python": ([sys.executable, "-u"], f"print('{NEXT_BLOCK}')"),
}
Step = namedtuple("Step", "language code shown")
DECIMAL = r"[-+]?\d+\.\d+"


def shows(shown, printed):
    """Decimals may differ by 15 in their last place, and by 0.15 at most. Spacing is free."""
    pieces = re.split(f"({DECIMAL}|…)", " ".join(shown.split()))
    pattern = "".join(
        ".*" if piece == "…" else f"({DECIMAL})" if index % 2 else re.escape(piece)
        for index, piece in enumerate(pieces)
    )
    match = re.fullmatch(pattern, " ".join(printed.split()))
    decimals = [piece for piece in pieces[1::2] if piece != "…"]
    return bool(match) and all(
        abs(float(ours) - float(theirs)) <= min(0.15, 15 / 10 ** len(ours.partition(".")[2]))
        for ours, theirs in zip(decimals, match.groups(), strict=True)
    )


def printed_by_each(blocks, interpreter, separator, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (
        (folder / "printed.log").open("w+") as log,
        subprocess.Popen(
            [*interpreter, "-c", f"{separator}\n".join(blocks)],
            cwd=folder,
            env=os.environ | {"PATH": path, "PIP_NO_INDEX": "1", "PIP_NO_CACHE_DIR": "1"},
            stdout=log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        ) as process,
    ):
        try:
            process.wait(PATIENCE_S)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with whatever it left in the background
        log.seek(0)
        printed = log.read()
    assert process.returncode == 0, printed
    return printed.split(NEXT_BLOCK)


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def follow(page, folder):
    """Do what a tutorial says in this folder, and check what it prints."""
    text = page.read_text().replace(UDP_PORT, free_udp_port())
    text = text.replace(DONGLE, free_endpoint().removeprefix("tcp://"))
    if "rtl_433" in text and not shutil.which("rtl_433"):
        pytest.skip("rtl_433 is not installed")
    if "tests.emulators" in text:  # the reader is told to work in the clone
        (folder / "tests").symlink_to(ROOT / "tests")
    steps = []
    for language, body in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if named := re.match(r"# (\S+\.\w+)\n", body):
            (folder / named[1]).parent.mkdir(exist_ok=True)
            (folder / named[1]).write_text(body)
        elif language == "text":
            steps[-1].shown.extend(body.splitlines())
        else:
            assert language in INTERPRETERS, f"nothing would check this block:\n{body}"
            steps.append(Step(language, body, []))
    assert steps[-1].shown

    for language, group in itertools.groupby(steps, lambda step: step.language):
        run = list(group)
        outputs = printed_by_each([step.code for step in run], *INTERPRETERS[language], folder)
        for step, printed in zip(run, outputs, strict=True):
            lines = iter(printed.splitlines())
            for shown in step.shown:
                assert any(shows(shown, line) for line in lines), f"{shown}\nis not in\n{printed}"


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_gives_what_it_shows(page, tmp_path):
    follow(page, tmp_path)


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("track  1 at -25.10° ± 0.030°, held", True),
        ("track 2 at -25.00° ± 0.024°, held", False),
        ("track 1 at 25.00° ± 0.024°, held", False),
        ("track 1 at -25.20° ± 0.024°, held", False),
        ("track 1 at -25.00° ± 0.050°, held", False),
        ("no track 1 at -25.00° ± 0.024°, held", False),
    ],
)
def test_a_stale_line_would_be_noticed(printed, agrees):
    assert shows("track 1 at -25.00° ± 0.024°, …", printed) == agrees
