"""What a client may change, as each key says of itself."""

import typing
from importlib import import_module
from pathlib import Path

import pytest
from pydantic import BaseModel

import rtbf
from rtbf.config.overrides import parse_assignments
from rtbf.config.policy import keys_in
from rtbf.design.methods import METHODS
from rtbf.plan.pipeline import PipelineFile
from rtbf.plan.requests import fixed_key, requested_file
from rtbf.settings.pipeline import PipelineSettings
from rtbf.sources.driver import driver_names, find_driver
from tests.running import LINE

BEAMS = [{"name": "a", "az_deg": 0}, {"name": "b", "az_deg": 0, "record": "b", "weights": "w.json"}]
FILE = PipelineFile(
    {
        "source": {"driver": "sim"},
        "array": LINE | {"calibration": "cal.json"},
        "beams": BEAMS,
        "output": {"log": "log.jsonl", "folder": "kept"},
    },
    "test",
)


def asked(values):
    return requested_file(FILE, {"command": "set", "values": values})


def path_keys(kind, within=()):
    """Yield the place of each key that takes a path."""
    if kind is Path:
        yield within
    elif isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield from path_keys(field.annotation, (*within, name))
    else:
        for part in typing.get_args(kind):
            yield from path_keys(part, within)


def nested(place, value):
    return {place[0]: nested(place[1:], value)} if place else value


def test_no_key_of_any_table_or_driver_takes_a_path_from_a_client():
    tables = [nested(place, "x") for place in path_keys(PipelineSettings)]
    for name in driver_names():
        places = path_keys(find_driver(name).Settings)
        tables += [{"source": {"driver": name} | nested(place, "x")} for place in places]
    for method, module in METHODS.items():
        specs = ({"method": method} | nested(p, "x") for p in path_keys(import_module(module).Spec))
        tables += [{"beams": [{"weights": spec}]} for spec in specs]
    keys = [key for each in tables for key in keys_in(PipelineSettings, each).values()]
    assert [key.is_open for key in keys if key.value == "x"] == [False] * len(tables)
    assert len(tables) > 18


@pytest.mark.parametrize(
    "values",
    [
        {"beams.a.weights": "w.json"},
        {"beams.b.name": "c"},
        {"beams": [*BEAMS, BEAMS[1]]},
        {"beams": [BEAMS[1] | {"record": "elsewhere"}, BEAMS[1]]},
        {"array.design": "d.json"},
        {"array": {"layout": "table", "responses": "r.csv"}},
        {"station.gpsd": "127.0.0.1"},
        {"source": {"driver": "replay", "path": ["x"]}},
        {"output.folder": "elsewhere"},
        {"output.log_files": 2},
        {"output.log": None},
        {"output": None},
        {"control": {"bind": "ipc://x"}},
        {"unknown": {"deep": ["x"]}},
        {"beams.a.az_deg": b"x"},
    ],
)
def test_a_client_cannot_name_a_file_or_a_host_or_change_what_is_written(values):
    with pytest.raises(rtbf.InputError, match="remotely"):
        asked(values)


@pytest.mark.parametrize(
    "values",
    [
        {"beams": BEAMS[::-1]},
        {"beams": BEAMS[:1]},
        {"beams.b.weights": {"method": "taper", "elements": 4, "taper": "hann"}},
        {"array.calibration": None},
        {"source.center_hz": "915M", "doa.method": "music", "doa.sources": "auto"},
        {"output.recording": True, "beams.a.recording": True},
    ],
)
def test_a_client_can_change_the_rest(values):
    changed = asked(values)
    assert changed.tables != FILE.tables
    assert fixed_key(FILE, changed) is None


def test_an_outside_drivers_numbers_are_open_and_its_text_is_closed():
    class Settings(rtbf.SourceSettings):
        host: str = ""
        gain: float | str = 0
        shift_hz: rtbf.Hertz = 0
        table: rtbf.RelativePath | None = None

    def open_keys(**table):
        return [place[0] for place, key in keys_in(Settings, table).items() if key.is_open]

    assert open_keys(host="x", gain=3, shift_hz="2k", table="x") == ["gain", "shift_hz"]
    assert open_keys(gain="x") == []


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"source.bits": 12}, "[source] bits"),
        ({"output.publish": "ipc://x"}, "[output] publish"),
        ({"control.bind": "ipc://x"}, "[control] bind"),
        ({"station.gpsd": "127.0.0.1"}, "[station] gpsd"),
        ({"output.log": "other.jsonl", "beams.b.record": None}, None),
    ],
)
def test_a_reload_restarts_the_run_only_for_a_key_that_is_fixed(changes, name):
    assert fixed_key(FILE, FILE.changed(changes)) == name


def test_a_quiet_pipeline_has_lost_all_its_effects_and_nothing_else():
    beams = [BEAMS[0], {"name": "b", "az_deg": 0, "weights": "w.json"}]
    loud = FILE.changed({"control.bind": "ipc://x", "beams.a.recording": True})
    assert loud.quiet().tables == FILE.changed({"output": None, "beams": beams}).tables


def test_a_client_cannot_move_a_path_from_the_working_folder_by_naming_it_again():
    typed = FILE.changed(parse_assignments(["output.folder=kept"]))
    with pytest.raises(rtbf.InputError, match="remotely"):
        requested_file(typed, {"command": "set", "values": {"output.folder": "kept"}})
