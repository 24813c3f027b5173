"""Every command in the manual is run, and every picture has the script that makes it.

The tutorials' blocks are run by test_tutorials.py, which also checks what they print.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib

import click
import pytest

import rtbf
from rtbf.cli.main import rtbf as group
from tests.manual.forked import Command
from tests.manual.reader import Reader
from tests.running import LINE, some
from tests.test_docs import PAGES, ROOT, code_blocks
from tests.test_tutorials import shows

# What a test cannot do, and why. A shell must still be able to parse it.
NOT_RUN = {
    r"sudo (?!rtbf)|systemctl ": "it changes or asks the host",
    r"fw_setenv |reboot$": "it is typed on the Pluto",
    r"[A-Z]+=(?!\S+ tools/)": "it is a line of an environment file",
    r"(\w+=\S+ )?tools/(check|setup|bench|qualify)": "it installs, or takes minutes",
    r"pip install |\. \.venv/bin/activate": "the tests run in that environment",
    r"tools/try-pluto": "it installs first. The Pluto's tutorial runs its emulator",
}
NEED_A_SOUND_CARD = r"\| (aplay|direwolf) .*"
PICTURES = {
    r"images/(how|array|trouble|notebook|kraken)-": "tools/manual-pictures",
    r"images/design-": "tools/design-pictures",
    r"images/listening-": "tools/listening-pictures",
    r"images/page": "tools/page-pictures",
    r"validation/images/accuracy-": "tools/qualify",
}


def commands_in(text, with_blocks=True):
    """Return the lines of shell blocks, and the rtbf commands within sentences, in order."""
    found = []
    for part in re.finditer(r"^ *```(\w*)\n(.*?)^ *```|`([^`]+)`", text, re.DOTALL | re.MULTILINE):
        language, block, span = part.groups()
        if span:
            found += [" ".join(span.replace("\\|", "|").split())] * span.startswith("rtbf ")
        elif with_blocks:
            block = re.sub(r"\\\n|(?<=\|)\n", " ", block)
            start = {"sh": r"(?=\S)", "console": r"\$ ", "": "(?=rtbf |tools/)"}.get(language)
            lines = re.findall(rf"^ *{start}(.*)", block, re.MULTILINE) if start else []
            found += [" ".join(re.sub(r"(^|\s)#.*", "", line).split()) for line in lines]
    return [line for line in found if line]


def is_a_form(line):
    """It names a command, or has a word in capitals for the reader to fill in."""
    words = line.split()
    blanks = re.search(r"(?<![\w/])(?!SOURCE)(NAME|FILE|PIPELINE|ENDPOINT|COMMAND|PRESET)\b", line)
    return words[0] == "rtbf" and (len(words) == 2 or bool(blanks) or words[1:] == ["ctl", "set"])


def is_only_named(line, page):
    """A tutorial's sentences speak of files that only its blocks make."""
    is_in_a_block = re.search(rf"^{re.escape(line)} +#", page.read_text(), re.MULTILINE)
    return page.parent.name == "tutorials" or (is_a_form(line) and not is_in_a_block)


def check_form(line):
    _, verb, *words = shlex.split(line)
    if verb != "COMMAND":
        command = group if verb.startswith("-") else group.get_command(click.Context(group), verb)
        assert command, line
        known = {name for each in command.get_params(click.Context(command)) for name in each.opts}
        assert {word for word in (verb, *words) if word.startswith("-")} <= known, line


def commands_of(page):
    return commands_in(page.read_text(), with_blocks=page.parent.name != "tutorials")


@pytest.mark.parametrize("page", some(filter(commands_of, PAGES)), ids=lambda page: page.stem)
def test_a_pages_commands_work(page, tmp_path):
    with Reader(tmp_path) as reader:
        for line in commands_of(page):
            if any(re.match(pattern, line) for pattern in NOT_RUN):
                subprocess.run(["sh", "-nc", line], check=True)
                assert all(
                    os.access(ROOT / tool, os.X_OK) for tool in re.findall(r"tools/\S+", line)
                )
            elif is_only_named(line, page):
                check_form(line)
            else:  # tools/demo installs, and then is this command
                line = re.sub("^tools/demo", "rtbf run demo", line)
                reader.type(re.sub(NEED_A_SOUND_CARD, "| cksum", line))


@pytest.mark.parametrize(
    "line", ["rtbf run demo --fast", "rtbf run demo --set doa.metod=ml", "rtbf info nothing.npz"]
)
def test_a_stale_command_would_be_noticed(line, tmp_path):
    (found,) = commands_in(f"Try:\n\n```sh\n{line}   # a comment\n```\n")
    with pytest.raises(AssertionError, match="rtbf "), Reader(tmp_path) as reader:
        reader.type(found)


@pytest.mark.parametrize("page", ["docs/arrays.md", "docs/directions.md"])
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in some(code_blocks(page, "python")):
        exec(code, {})


def test_the_readme_shows_what_the_demo_prints(tmp_path):
    out = tmp_path / "out"
    words = ["run", "demo", "--duration=0.3", "--format=table", "--set=source.paced=false"]
    Command(words, tmp_path, out, tmp_path / "log").finish()
    (sample,) = code_blocks("README.md", "text")
    for shown in some(sample.splitlines()):
        assert any(shows(shown, line) for line in out.read_text().splitlines()), out.read_text()


def test_the_settings_that_the_manual_shows_have_no_unknown_key():
    blocks = [block for page in PAGES for block in code_blocks(page, "toml")]
    for tables in some(map(tomllib.loads, blocks)):
        if not {"method", "project", "weights"} & set(tables):  # these are not pipelines
            assert "is not a known" not in mistakes_in(
                {"source": {"driver": "sim"}, "array": LINE} | tables
            )
    assert "is not a known" in mistakes_in({"source": {"driver": "sim"}, "doa": {"metod": "ml"}})


def mistakes_in(tables):
    try:
        rtbf.Pipeline(tables)
    except rtbf.InputError as error:  # a fragment may lack a file or a table
        return str(error)
    return ""


def test_every_picture_is_shown_and_has_a_script():
    shown = {
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r"!\[[^]]+\]\(([^)]+)\)", page.read_text())
    }
    kept = {path.resolve() for path in (ROOT / "docs").rglob("*.*") if path.suffix != ".md"}
    assert shown == kept
    for picture in some(kept):
        name = picture.relative_to(ROOT.resolve() / "docs").as_posix()
        (script,) = [script for start, script in PICTURES.items() if re.match(start, name)]
        assert os.access(ROOT / script, os.X_OK), script


def test_the_explaining_pictures_can_be_drawn_again(tmp_path, monkeypatch):
    topics = ("how", "array", "trouble")
    monkeypatch.setattr(sys, "argv", ["manual-pictures", "-o", str(tmp_path), *topics])
    monkeypatch.setattr(sys, "path", sys.path.copy())
    runpy.run_path(str(ROOT / "tools/manual-pictures"))
    kept = [path.name for topic in topics for path in (ROOT / "docs/images").glob(f"{topic}-*")]
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(some(kept))
