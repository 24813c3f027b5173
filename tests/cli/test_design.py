"""`rtbf design`: its files, its messages and its exit statuses."""

import json
import re
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import rtbf
from rtbf.cli import design as cli
from rtbf.cli.init import init
from rtbf.config.text import read_toml
from rtbf.design.stored import read_design
from rtbf.errors import InputError, RunError
from tests.running import command
from tests.test_docs import code_blocks

SPEC = 'method = "sidelobes"\nelements = 20\nsidelobes_db = [-30, -40]\n'


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text(SPEC)


def design(*arguments):
    return CliRunner().invoke(cli.design, arguments, catch_exceptions=False)


def test_an_example_is_written_out_designed_and_drawn():
    assert "rtbf design sidelobes.toml" in CliRunner().invoke(init, ["sidelobes"]).stderr
    done = command("design", "sidelobes.toml", "-o", "beam.json", "--plot", "beam.png")
    assert not done.stdout
    assert "sum: peak sidelobe -30.00 dB" in done.stderr
    assert Path("beam.png").read_bytes().startswith(b"\x89PNG")
    expected = rtbf.design_weights(read_toml(Path("sidelobes.toml")))
    assert read_design(Path("beam.json")).sum.real == pytest.approx([w for w, _ in expected["sum"]])


def test_an_example_that_shares_a_presets_name_is_written_on_request():
    assert 'method = "reflector"' in CliRunner().invoke(init, "--design reflector -o -").stdout


def test_a_miss_exits_with_one_and_the_impossible_with_two():
    done = command("design", "taper", "--set", "spacing_wl=1.2", status=1)
    assert json.loads(done.stdout)["met"] is False
    assert "taper is not met" in done.stderr
    Path("old.json").write_text("old")
    done = command("design", "spec.toml", "--set", "elements=4", "-o", "old.json", status=2)
    assert done.stderr.startswith("spec.toml: a sum pattern of 4 elements")
    assert Path("old.json").read_text() == "old"


def test_standard_output_is_the_librarys_result():
    expected = rtbf.design_weights(read_toml(Path("spec.toml")))
    assert json.loads(design("spec.toml").stdout) == expected
    assert (expected["v"], expected["met"], expected["unmet"]) == (1, True, [])


def test_the_examples_are_listed_and_a_file_of_the_same_name_prevails():
    assert re.search(r"^overlap +Lee and Tseng", design().stdout, re.MULTILINE)
    Path("overlap").write_text(SPEC)
    assert json.loads(design("overlap").stdout)["method"] == "sidelobes"


def test_a_long_search_shows_its_progress(monkeypatch):
    monkeypatch.setattr(cli, "_QUIET_S", 0)
    monkeypatch.setattr(cli, "_LINE_EVERY_S", 0)
    done = design("overlap", "--set", "elements=8", "--set", "max_sidelobe_db=0")
    shares = [int(share) for share in re.findall(r"Designing: (\d+)%", done.stderr)]
    assert shares == sorted(shares)
    assert len(set(shares)) > 10
    assert json.loads(done.stdout)["met"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sidelobe"], "Did you mean sidelobes"),
        (["x" * 300], "neither a file nor an example"),
        (["."], "Is a directory"),
        (["-o", "a.json"], "SPEC is missing"),
        (["spec.toml", "--set", "method=tapper"], "Did you mean taper"),
        (["spec.toml", "-o", "spec.toml"], "a name for a specification"),
        (["spec.toml", "-o", "."], "it is a folder"),
        (["spec.toml", "-o", "no/a.json"], "No such file or directory"),
        (["spec.toml", "-o", "x" * 300], "too long"),
        (["spec.toml", "-o", "a.png", "--plot", "./a.png"], "already uses"),
        (["spec.toml", "--plot", "a.json"], "End its name with .png"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(arguments, message):
    with pytest.raises(InputError, match=message):
        design(*arguments)
    assert [path.read_text() for path in Path().iterdir()] == [SPEC]


def test_without_matplotlib_only_the_plot_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"pip install 'rtbf\[plot\]'"):
        design("spec.toml", "--plot", "a.png")
    assert design("spec.toml").exit_code == 0


def test_a_write_that_fails_spares_the_old_design(monkeypatch):
    def fill_the_disk(descriptor):
        raise OSError(28, "No space left on device")

    Path("old.json").write_text("old")
    monkeypatch.setattr("os.fsync", fill_the_disk)
    with pytest.raises(RunError, match="No space left"):
        design("spec.toml", "-o", "old.json")
    assert sorted(path.read_text() for path in Path().iterdir()) == [SPEC, "old"]


def test_a_specification_saved_on_windows_gives_the_same_design():
    Path("saved.toml").write_bytes(SPEC.replace("\n", "\r\n").encode("utf-16"))
    assert design("saved.toml").stdout == design("spec.toml").stdout


def test_the_manuals_library_example_prints_what_it_says(capsys):
    (code,) = code_blocks("docs/design.md", "python")
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", code)
