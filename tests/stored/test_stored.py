"""Files as each version wrote them. They hold one simulated source at 20°, heard at −25 dB."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import rtbf
from rtbf.capture.track_log import read_track_log
from tests.running import LINE, simulated
from tests.signals import line_scene

V1 = Path(__file__).with_name("v1")


def test_a_pipeline_plays_its_recording_through_its_calibration_and_its_design():
    frames = list(rtbf.Pipeline(V1 / "pipeline.toml"))
    assert sum(frame["samples"] for frame in frames) == 2000
    assert frames[-1]["flags"] == []
    assert frames[-1]["tracks"][0]["bearing_deg"] == pytest.approx(120, abs=0.2)
    assert frames[-1]["beams"][0]["power_db"] == pytest.approx(-24.5, abs=0.5)


@pytest.mark.parametrize("center_hz", [990e6, 1000e6, 1010e6])
def test_a_calibration_of_two_frequencies_serves_them_and_those_between(center_hz):
    """Its channels have the phases 0, 1, 2 and −2 radians."""
    array = LINE | {"calibration": str(V1.with_name("v2") / "calibration.json")}
    processor = rtbf.Processor({"array": array, "frames": {"samples": 4096}}, 1e6, center_hz)
    (frame,) = processor.push(line_scene([(20, 10)], 4096) * np.exp([0, 1j, 2j, -2j])).frames
    assert frame["flags"] == []
    assert frame["detections"][0]["az_deg"] == pytest.approx(20, abs=0.2)


def test_a_specification_gives_its_design():
    stored = json.loads((V1 / "design.json").read_text())["sum"]
    made = rtbf.design_weights(tomllib.loads((V1 / "design.toml").read_text()))["sum"]
    assert [complex(*w) for w in made] == pytest.approx([complex(*w) for w in stored], abs=1e-4)


def test_a_track_log_opens_whole():
    lines = (V1 / "tracks.jsonl").read_text().splitlines()
    assert list(read_track_log(V1 / "tracks.jsonl")) == [json.loads(line) for line in lines]


def test_an_event_log_opens_whole():
    lines = (V1 / "events.jsonl").read_text().splitlines()
    assert list(read_track_log(V1 / "events.jsonl")) == [json.loads(line) for line in lines]


def test_a_table_of_responses_opens():
    array = {"layout": "table", "responses": str(V1 / "responses.npz")}
    (track,) = simulated([{"az_deg": 20}], 0.2, array=array)[-1]["tracks"]
    assert track["az_deg"] == pytest.approx(20, abs=0.2)
