"""Changing a running pipeline, over its socket and with `rtbf ctl`."""

import json
import re
import subprocess
import sys
from contextlib import closing
from itertools import islice

import msgpack
import numpy as np
import pytest
import zmq

import rtbf
from rtbf.config.presets import presets
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.run import Run
from tests.emulators.iio_radios import emulated
from tests.running import LINE, PATIENCE_S, command, free_endpoint, some
from tests.runtime.service import LIGHT, controlled, sees, service
from tests.signals import LIGHT_M_S
from tests.test_docs import code_blocks

BEAM = {"name": "a b.c", "az_deg": 0}


@pytest.fixture(scope="module")
def pluto():
    tone = {"az_deg": 20, "signal": "tone", "offset_hz": 100e3}
    with emulated("pluto", [tone], **LIGHT) as radio:
        tables = controlled(radio.tables, beams=[BEAM])
        with service("run", tables) as engine:
            engine.endpoint, engine.radio = tables["control"]["bind"], radio
            yield engine


def ctl(engine, *arguments):
    return json.loads(command("ctl", engine.endpoint, *arguments).stdout)


def frames_about(engine, sample):
    """The last frame before `sample`, and the first from it on."""
    after = engine.next_frame(lambda frame: frame["sample"] >= sample, start=0)
    return engine.frames[engine.frames.index(after) - 1], after


def test_a_retune_holds_from_the_sample_in_the_reply(pluto):
    pluto.next_frame()
    before, after = frames_about(pluto, sample := ctl(pluto, "retune", "2400.05M")["sample"])
    assert (before["center_hz"], after["center_hz"]) == (2400e6, 2400.05e6)
    assert before["sample"] + before["samples"] <= sample
    assert "retuned" in after["flags"]
    pluto.next_frame(sees(20))


def test_gain_reaches_the_radio(pluto):
    assert ctl(pluto, "gain", "-1", "12")["ok"]
    gains = [write.value for write in pluto.radio.board.writes if write.name == "hardwaregain"]
    assert list(map(float, gains[-2:])) == [-1, 12]


def test_beams_are_steered_added_and_removed_from_the_sample_in_the_reply(pluto):
    pluto.next_frame()
    before, after = frames_about(pluto, ctl(pluto, "steer", "-30", "--beam", "a b.c")["sample"])
    assert (before["beams"][0]["az_deg"], after["beams"][0]["az_deg"]) == (0, -30)
    added = ctl(pluto, "add", "beam", "2", "follow=strongest", "monopulse=true")
    before, after = frames_about(pluto, added["sample"])
    assert (len(before["beams"]), after["beams"][1]["name"]) == (1, "2")
    before, after = frames_about(pluto, pluto.ask("remove", table="beams", name="2")["sample"])
    assert (len(before["beams"]), len(after["beams"])) == (2, 1)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"source.center_hz": 1e12}, "center_hz"),
        ({"source.gain_db": 99}, "gain_db"),
        ({"source.gain_db": float("nan")}, "gain_db"),
        ({"source.center_hz": 1e9, "doa.sources": 2}, "sources"),
        ({"doa.metod": 1}, "method"),
        ({"array.elements": 3}, "cannot change while running"),
        ({"beams.nobody.az_deg": 3}, "names no entry"),
        ({"source.uri": "ip:127.0.0.1:1"}, "remotely"),
        ({"beams.0.record": "file"}, "remotely"),
        ({"beams": [BEAM | {"record": "file"}]}, "remotely"),
        ({"output.overwrite": True}, "remotely"),
        ({"subarrays.az_deg": 3}, "Name a beam"),
        ({"source": None}, "source"),
        ({}, "not known"),
    ],
)
def test_a_bad_change_is_refused_whole_and_the_run_goes_on(pluto, values, reason):
    settings, center_hz = pluto.ask("settings"), pluto.next_frame()["center_hz"]
    reply = pluto.ask("set", values=values)
    assert (reply["ok"], reply["retry"]) == (False, False)
    assert reason in reply["error"]
    assert pluto.ask("settings") == settings
    assert pluto.next_frame(sees(20))["center_hz"] == center_hz


@pytest.mark.parametrize(
    "parts",
    [[b""], [b"control", b"\xc1"], [b"control", msgpack.packb({"v": 2, "command": "status"})]],
)
def test_a_malformed_request_is_answered(pluto, parts):
    with closing(zmq.Context.instance().socket(zmq.REQ)) as client:
        client.rcvtimeo = PATIENCE_S * 1000
        client.connect(pluto.endpoint)
        client.send_multipart(parts)
        assert "malformed" in msgpack.unpackb(client.recv_multipart()[1])["error"]


def test_a_client_of_the_wrong_kind_does_not_keep_the_run_from_ending():
    source = {"driver": "sim", "duration_s": 0.5, **LIGHT}
    tables = controlled({"source": source, "array": LINE})
    with closing(zmq.Context.instance().socket(zmq.DEALER)) as client:
        client.linger = 0
        client.connect(tables["control"]["bind"])
        client.send(b"no envelope")
        assert sum(frame["samples"] for frame in rtbf.Pipeline(tables)) == 300_000


def test_steering_turns_a_phasers_own_phase_shifters():
    with emulated("phaser", **LIGHT) as radio:
        run = Run(plan_pipeline(PipelineFile(radio.tables, "test")))
        with closing(run.frames()) as frames:
            next(frames)
            outcome = run.controller.submit(lambda file: file.changed({"subarrays.az_deg": 22}))
            next(
                frame for frame in frames if outcome.done() and frame["sample"] >= outcome.result()
            )
            weights = radio.board.front.weights.sum(axis=0)
            assert next(frames)["detections"][0]["az_deg"] == pytest.approx(20, abs=1)
    step_deg = 360 * 0.014 * 10.25e9 / LIGHT_M_S * np.sin(np.radians(22))
    assert -np.angle(np.vdot(weights[:-1], weights[1:]), deg=True) == pytest.approx(step_deg, abs=1)


def test_presets_bind_only_loopback():
    for path in some(presets().values()):
        assert set(re.findall(r"tcp://([^:]+):", path.read_text())) <= {"127.0.0.1"}, path


def test_the_client_in_the_manual_works(pluto):
    (code,) = code_blocks("docs/control.md", "python")
    program = [sys.executable, "-c", code.replace("tcp://127.0.0.1:5557", pluto.endpoint)]
    assert int(subprocess.check_output(program, timeout=PATIENCE_S)) >= 0
    assert pluto.ask("settings")["settings"]["doa"] == {"sources": 1}


def test_ctl_exits_2_at_a_refusal(pluto):
    refused = command("ctl", pluto.endpoint, "remove", "beam", "x", status=2)
    assert (refused.stdout, "a b.c" in refused.stderr) == ("", True)


def test_a_change_applies_within_two_frames_with_nobody_watching():
    source = {"driver": "sim", "emitters": [{"az_deg": 20}], **LIGHT}
    tables = {"source": source, "array": LINE, "beams": [BEAM], "frames": {"samples": 120_000}}
    run = Run(plan_pipeline(PipelineFile(tables, "test")))
    with closing(run.frames()) as frames:
        next(frames)
        run.controller.submit(lambda file: file.changed({"beams.0.az_deg": 9}))
        assert list(islice(frames, 2))[-1]["beams"][0]["az_deg"] == 9


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0"])
def test_control_off_loopback_is_refused_without_keys(host):
    control = {"bind": free_endpoint().replace("127.0.0.1", host)}
    with pytest.raises(rtbf.InputError, match="rtbf keygen"):
        rtbf.Pipeline({"source": {"driver": "sim"}, "array": LINE, "control": control})
