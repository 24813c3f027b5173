import pytest

from rtbf.config.overrides import parse_assignments, with_overrides
from rtbf.config.text import read_toml
from rtbf.config.units import parse_hertz
from rtbf.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_opens_however_it_was_saved(tmp_path, encoding, newline):
    text = '# at 20°\n[beam]\nname = "Zürich"\n'.replace("\n", newline)
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"beam": {"name": "Zürich"}}


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("a = “b”", "straight quotes"),
        ("a = 0,5", "with a point"),
        ("a = 915M", "in quotes"),
        (r'a = "C:\Users\x"', "single quotes"),
    ],
)
def test_a_typing_slip_is_shown_with_its_fix(tmp_path, line, fix):
    (tmp_path / "a.toml").write_text(f"ok = 1\n{line}\n")
    with pytest.raises(InputError, match=f"(?s)line 2.*{fix}"):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("text", "hertz"),
    [("915M", 915e6), ("2.4 GHz", 2.4e9), ("2.4MS/s", 2.4e6), ("-25 khz", -25e3), ("2e6", 2e6)],
)
def test_frequencies_take_prefixes(text, hertz):
    assert parse_hertz(text) == hertz


@pytest.mark.parametrize("text", ["", "nan", "2,4 GHz", "5 parsecs", "1e999"])
def test_what_is_no_frequency_is_refused(text):
    with pytest.raises(ValueError, match="915M"):
        parse_hertz(text)


def test_a_guessed_code_page_is_not_guessed_silently(tmp_path, caplog):
    (tmp_path / "a.toml").write_bytes('name = "Маяк"'.encode("cp1251"))
    read_toml(tmp_path / "a.toml")
    assert "Windows-1252" in caplog.text


def test_overrides_reach_tables_and_named_entries_and_leave_the_original():
    tables = {"array": {"spacing_wl": 0.5}, "beams": [{"name": "a.b"}, {"name": "c"}]}
    typed = ["array.spacing_m=0.1", "beams.a.b.az_deg=5", "beams.1.adapt=gsc", "doa.x=[1, 2]"]
    assert with_overrides(tables, parse_assignments(typed)) == {
        "array": {"spacing_m": 0.1},
        "beams": [{"name": "a.b", "az_deg": 5}, {"name": "c", "adapt": "gsc"}],
        "doa": {"x": [1, 2]},
    }
    assert tables["array"] == {"spacing_wl": 0.5}
