"""Recordings and logs that start and stop while a pipeline runs."""

import json
import resource
import signal
from pathlib import Path

import numpy as np
import pytest
from sigmf import sigmffile

from tests.running import LINE, command
from tests.runtime.service import LIGHT, controlled, pipeline_file, sees, service

TONE = {"az_deg": 20, "snr_db": 30, "signal": "tone", "offset_hz": 60e3}
SCENE = {"source": {"driver": "sim", "emitters": [TONE], **LIGHT}, "array": LINE}


def frames_pass(engine, count=3):
    for _ in range(count):
        engine.next_frame()


@pytest.mark.parametrize(("beam", "channels"), [(None, 4), ("../up", 1)])
def test_a_recording_starts_and_stops_by_ctl_and_stays_in_its_folder(tmp_path, beam, channels):
    folder = tmp_path / "made/here"
    tables = controlled(SCENE, output={"folder": folder}, beams=[{"name": "../up", "az_deg": 20}])
    stems = []
    with service("run", tables) as engine:
        track = engine.next_frame(sees(20))["tracks"][0]["id"]
        for _ in range(2):
            words = ["--beam", beam] if beam else []
            started = command("ctl", tables["control"]["bind"], "record", "start", *words)
            stems += map(Path, json.loads(started.stdout)["recordings"])
            frames_pass(engine)
            stopped = command("ctl", tables["control"]["bind"], "record", "stop", *words)
            assert "recordings" not in json.loads(stopped.stdout)
        assert engine.next_frame()["tracks"][0]["id"] == track
        assert engine.terminate()[0] == 0
    assert len(set(stems)) == 2
    assert {path.parent for path in tmp_path.rglob("*.sigmf-*")} == {folder}
    for stem in stems:
        recording = sigmffile.fromfile(f"{stem}.sigmf-meta")
        samples = recording.read_samples().reshape(-1, channels)[:20_000, 0]
        turns = np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi)
        assert (len(samples), turns) == (20_000, pytest.approx(0.1, abs=1e-3))


@pytest.mark.parametrize(
    ("output", "reason"),
    [({}, "Give [output] a folder"), ({"folder": "pipeline.toml"}, "Name another")],
)
def test_a_recording_that_cannot_start_is_refused_and_the_run_goes_on(output, reason):
    with service("run", controlled(SCENE, output=output)) as engine:
        assert reason in engine.ask("set", values={"output.recording": True})["error"]
        assert "recording" not in engine.ask("settings")["settings"]["output"]
        engine.next_frame(sees(20))


def test_a_full_disk_ends_the_recording_and_not_the_run(tmp_path):
    with service("run", controlled(SCENE, output={"folder": tmp_path})) as engine:
        resource.prlimit(engine.process.pid, resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
        (stem,) = engine.ask("set", values={"output.recording": True})["recordings"]
        engine.wait_for_log("The run goes on without it")
        frames_pass(engine)
        assert engine.terminate()[0] == 0
    assert len(sigmffile.fromfile(f"{stem}.sigmf-meta").read_samples()) > 1000


def test_a_reload_moves_the_log_in_place_and_loses_no_frame(tmp_path):
    logs = [tmp_path / "first.jsonl", tmp_path / "second.jsonl"]
    with service("run", SCENE | {"output": {"log": logs[0]}}) as engine:
        frames_pass(engine)
        pipeline_file(engine.pipeline, SCENE | {"output": {"log": logs[1]}})
        engine.process.send_signal(signal.SIGHUP)
        engine.wait_for_log("Reloaded")
        frames_pass(engine)
        assert engine.terminate()[0] == 0
    first, second = ([json.loads(line)["seq"] for line in log.open()] for log in logs)
    assert min(len(first), len(second)) >= 2
    assert first + second == list(range(len(engine.frames)))
