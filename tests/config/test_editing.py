"""Changes carried into a file that a person keeps."""

import tomllib

import pytest

from rtbf.config.editing import carried, edit_file, edited_text
from rtbf.config.overrides import with_overrides
from rtbf.config.presets import presets
from rtbf.errors import InputError

TEXT = """\
# My roof.
[source]
driver = "sim"   # for now
center_hz = "433.92 MHz"  # the sensors

# The first beam.
[[beams]]
name = "a # b"
az_deg = 12  # the mast
follow = 2  # usually the taxi

# The second.
[[beams]]
name = "second"
nulls_az_deg = [
    -35,  # the pager
    10,
]

# [output]
# log = "tracks.jsonl"
"""
OLD = tomllib.loads(TEXT)


def test_only_the_changed_lines_change_and_a_new_key_stays_with_its_table():
    values = {"source.center_hz": 915e6, "beams.second.adapt": "gsc", "beams.a # b.follow": None}
    expected = (
        TEXT.replace('"433.92 MHz"', "915000000.0")
        .replace("follow = 2  #", "#")
        .replace("10,\n]\n", '10,\n]\nadapt = "gsc"\n')
    )
    assert edited_text(TEXT, OLD, with_overrides(OLD, values)) == expected


def test_a_removed_entry_leaves_its_comments_and_those_of_the_next():
    text = edited_text(TEXT, OLD, OLD | {"beams": OLD["beams"][1:]})
    assert '# the mast\n# usually the taxi\n# The second.\n[[beams]]\nname = "second"' in text
    assert "a # b" not in text


@pytest.mark.parametrize("name", presets())
def test_every_preset_takes_changes_and_keeps_every_comment(name):
    text = presets()[name].read_text()
    old = tomllib.loads(text)
    new = with_overrides(old, {"array.heading_deg": 7.5, "station.name": 'a "b"\\', "doa": None})
    new["beams"] = [{"name": "new", "az_deg": 1}, *old.get("beams", [])[1:], {"name": "last"}]
    new.pop("bands", None)
    edited = edited_text(text, old, new)
    assert tomllib.loads(edited) == new
    comments = [line.partition("# ")[2] for line in text.splitlines() if "# " in line]
    assert comments
    assert [comment for comment in comments if comment not in edited] == []


def test_a_file_with_no_last_newline_takes_a_new_entry():
    new = OLD | {"beams": [*OLD["beams"], {"name": "third"}]}
    assert tomllib.loads(edited_text(TEXT.rstrip(), OLD, new)) == new


def test_inline_tables_and_dotted_keys_take_changes_too():
    text = 'source.driver = "sim"\narray = { elements = 4 }\nbeams = [{ name = "a" }]  # few\n'
    old = tomllib.loads(text)
    new = with_overrides(old, {"source.seed": 2, "array.heading_deg": 9, "events": {}})
    new["beams"] = [{"name": "a", "az_deg": 1}, {"name": "b"}]
    assert tomllib.loads(edited_text(text, old, new)) == new


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_keeps_its_encoding_its_newlines_and_what_was_typed_meanwhile(tmp_path, encoding):
    path, typed = tmp_path / "roof.toml", TEXT.replace("az_deg = 12", "az_deg = 13") + "# é\n"
    path.write_text(typed, encoding, newline="\r\n")
    edit_file(path, OLD, with_overrides(OLD, {"source.driver": "kraken"}))
    expected = typed.replace('"sim"', '"kraken"').replace("\n", "\r\n")
    assert path.read_bytes() == expected.encode(encoding)


def test_a_file_that_was_broken_meanwhile_is_left_alone(tmp_path):
    (path := tmp_path / "roof.toml").write_text("[source")
    with pytest.raises(InputError, match="not valid TOML"):
        edit_file(path, OLD, {})
    assert path.read_text() == "[source"


def test_undoing_a_removal_puts_the_entry_back_in_its_place_and_keeps_later_changes():
    removed = OLD | {"beams": OLD["beams"][1:]}
    later = with_overrides(removed, {"beams.second.az_deg": 5})
    assert carried(removed, OLD, later) == with_overrides(OLD, {"beams.second.az_deg": 5})
