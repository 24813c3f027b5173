"""A live source that sends nonsense for a while, or stops suiting the pipeline."""

import gc
import json
import urllib.error
import urllib.request

import numpy as np
import pytest

import rtbf
from rtbf.engine.engine import Engine
from rtbf.events.detector import Detector
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.intake import Intake
from rtbf.stages.beams import Beams
from tests.running import LINE, free_endpoint
from tests.runtime.odd_blocks import KINDS, LENGTH, SAMPLES, TABLES, publishing, strike


def live_plan(**tables):
    source = {"driver": "zmq", "endpoint": free_endpoint()}
    return plan_pipeline(PipelineFile({"source": source, "array": LINE, **tables}, "test"))


def test_fault_after_fault_loses_no_count_and_no_daemon():
    outcome = strike(80, rounds=2)
    assert set(outcome.kinds) == set(KINDS)
    assert outcome.misses() == []


def test_a_stage_that_stops_fitting_pauses_says_why_and_resumes():
    address = free_endpoint().removeprefix("tcp://")

    def health(**fields):
        publisher.send(**fields)
        try:
            return json.load(urllib.request.urlopen(f"http://{address}/health"))
        except urllib.error.HTTPError as error:
            return json.load(error)

    with publishing(TABLES, "--web", address) as publisher:
        daemon = publisher.daemon
        publisher.send(sample_rate_hz=1e9)  # even the very first block may be odd
        daemon.wait_until(lambda: health()["ok"])
        daemon.wait_until(lambda: "is paused" in (health(sample_rate_hz=1e9)["problem"] or ""))
        assert "1 GS/s" in health(sample_rate_hz=1e9)["problem"]
        assert daemon.frames[-1]["flags"] == ["paused"]
        daemon.wait_until(lambda: health()["ok"])
        publisher.send(20)
        daemon.next_frame(lambda frame: frame["beams"] and not frame["flags"], start=-20)


def test_frames_go_on_without_the_part_of_a_paused_stage(monkeypatch):
    def process(stage, span, real=Beams.process):
        for frame in span.parts():
            if frame.tuning.gain_db and frame.first >= 2 * LENGTH:
                raise rtbf.InputError("Too much gain.")
            yield from real(stage, frame)

    monkeypatch.setattr(Beams, "process", process)
    engine = Engine(live_plan(frames={"samples": LENGTH}, beams=[{"name": "b", "az_deg": 0}]).setup)
    for first, gain_db, formed in ((0, 9, [1, 1, 0, 0]), (4, 9, [0] * 4), (8, 0, [1] * 4)):
        block = rtbf.Block(SAMPLES, first * LENGTH, 1e6, 1e9, gain_db=gain_db)
        frames = [result.frame for result in engine.push(block)]
        assert [len(frame["beams"]) for frame in frames] == formed
        assert [int("paused" not in frame["flags"]) for frame in frames] == formed
        assert all(frame["detections"] for frame in frames)
        assert engine.problem == ("The beams stage is paused: Too much gain." if gain_db else None)


def admitted(arrivals, duration_s=None):
    """The run's index of each block of 1,000 that passes. An arrival is (index, fields, time)."""
    intake, places = Intake(live_plan(), duration_s), []
    for arrival in arrivals:
        sample, fields, came_s = arrival if isinstance(arrival, tuple) else (arrival, {}, 0)
        fields = {"sample_rate_hz": 1e4, "center_hz": 1e9} | fields
        block = rtbf.Block(np.zeros((1000, 4), "c8"), 1000 * sample, **fields)
        assert not intake.finished
        places += [each.sample // 1000 for each in intake.admit(block, came_s)]
    return places


FAR = 2**30
DAY = {"utc_ns": 86400 * 10**9}


@pytest.mark.parametrize(
    ("arrivals", "places"),
    [
        ([0, 1, FAR, 3, 4], [0, 1, 3, 4]),
        ([0, 1, 40, 3, 4], [0, 1, 3, 4]),
        ([0, 1, FAR, 2 * FAR, 4, 5, 6, 7], [0, 1, 2, 3, 4, 5, 6, 7]),
        ([0, 1, FAR, FAR + 1, FAR + 2], [0, 1, 2, 3, 4]),
        ([7, 8, 0, 1, 2, 3, 4], [7, 8, 9, 10, 11, 12, 13]),
        ([0, 1, 2, 1, 2, 3], [0, 1, 2, 3]),
        ([0, 1, (2, {"sample_rate_hz": 1e-3}, 0), 3], [0, 1, 3]),
        ([0, 1, (2, {"sample_rate_hz": 200}, 0), 3], [0, 1, 3]),
        ([(0, {"utc_ns": 0}, 0), (0, {"stream": "b"} | DAY, 0)], [0, 1]),
        ([0, (FAR, {"stream": "b", "flags": ("gap",)}, 0)], [0, 1]),
    ],
)
def test_a_wild_count_or_rate_neither_moves_time_nor_ends_a_run(arrivals, places):
    assert admitted(arrivals, duration_s=2) == places


@pytest.mark.parametrize(
    ("arrivals", "places"),
    [
        ([0, 40, 41], [0, 40, 41]),
        ([0, (6000, {}, 600)], [0, 6000]),  # the source was away
        ([0, (1, {}, 600), (6000, {}, 600), (6001, {}, 600)], [0, 1, 6000, 6001]),  # or we were
        ([(0, {"utc_ns": 0}, 0), (864_000, DAY, 0), 864_001], [0, 864_000, 864_001]),
    ],
)
def test_a_long_loss_that_is_borne_out_is_counted(arrivals, places):
    assert admitted(arrivals) == places


def detectors():
    return sum(type(each) is Detector for each in gc.get_objects())


def test_gaps_leave_no_detector_to_the_cycle_collector():
    engine = Engine(live_plan(frames={"samples": LENGTH}, events={}).setup)
    gc.collect()
    before = detectors()
    gc.disable()  # a daemon collects seldom
    try:
        for gap in range(6):
            assert list(engine.push(rtbf.Block(SAMPLES, 10 * LENGTH * gap, 1e6, 1e9)))
        assert detectors() == before + 1
    finally:
        gc.enable()
