"""What the engine has learned outlives a visit to another frequency, and a change reads no file."""

import json
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

from rtbf import Block, InputError
from rtbf.engine.engine import Engine
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.run import Run
from rtbf.stages.beams import Beams
from tests.running import LINE
from tests.signals import LIGHT_M_S, line_scene

RATE_HZ = 1e5
UNKNOWN = {"driver": "zmq", "endpoint": "ipc:///unused"}


def setup_of(**tables):
    array = {"layout": "line", "elements": 4, "spacing_m": 0.3}
    tables = {"source": UNKNOWN, "array": array, "frames": {"samples": 2500}, **tables}
    return plan_pipeline(PipelineFile(tables, "test")).setup


def hopped(engine, visits, snapshots=25_000):
    """The frames of visits, each a frequency and the azimuth of its emitter, if it has one."""
    for number, (center_hz, az_deg) in enumerate(visits):
        sources = [] if az_deg is None else [(az_deg, 10)]
        samples = line_scene(sources, snapshots, 4, 0.3 * center_hz / LIGHT_M_S, seed=number)
        block = Block(samples, number * snapshots, RATE_HZ, center_hz)
        yield from (result.frame for result in engine.push(block))


@pytest.mark.parametrize("tables", [{}, {"bands": [{"name": "b", "bandwidth_hz": 4e4}]}])
@pytest.mark.parametrize("step_hz", [7e6, 0.8 * RATE_HZ])
def test_each_tuning_keeps_its_own_tracks_for_longer_than_they_could_coast(tables, step_hz):
    visits = [(433e6 + step_hz * n, az_deg) for n, az_deg in enumerate([20, -35, 22])] * 4
    frames = list(hopped(Engine(setup_of(tracks={"coast_s": 0.2}, **tables)), visits))
    seen = {(f["center_hz"], t["id"], round(t["az_deg"])) for f in frames for t in f["tracks"]}
    assert seen == {(hz, number, az_deg) for number, (hz, az_deg) in enumerate(visits[:3], 1)}
    assert [frame["seq"] for frame in frames] == list(range(len(frames)))


def test_a_track_still_ends_when_its_tuning_is_heard_to_be_empty():
    visits = [(433e6, 20), (440e6, None), (433e6, None), (440e6, None), (433e6, None)]
    frames = list(hopped(Engine(setup_of(tracks={"coast_s": 0.3})), visits))
    counts = [len(frame["tracks"]) for frame in frames]
    assert (counts[9], counts[15], counts[29], counts[49]) == (1, 0, 1, 0)


def test_a_following_beam_points_at_each_tunings_own_emitter_from_its_first_frame():
    engine = Engine(setup_of(beams=[{"name": "b", "follow": "strongest"}]))
    frames = list(hopped(engine, [(433e6, 20), (440e6, -35), (433e6, None), (440e6, None)]))
    assert [round(frames[n]["beams"][0]["az_deg"]) for n in (20, 30)] == [20, -35]


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"survey": {"resolution_hz": 1}}, "too fine"),
        ({"bands": [{"name": "b", "bandwidth_hz": 1}]}, "too narrow"),
        ({"bands": [{"name": "b", "center_hz": 1e9, "bandwidth_hz": 1e4}]}, "lies outside"),
    ],
)
def test_a_change_is_checked_against_a_stream_that_only_its_blocks_describe(tables, reason):
    engine = Engine(setup_of())
    engine.prepare(setup_of(**tables))  # nothing is known against it yet
    assert list(hopped(engine, [(433e6, 20)]))
    with pytest.raises(InputError, match=reason):
        engine.prepare(setup_of(**tables))


def test_a_change_that_was_prepared_before_the_stream_began_is_laid_out_for_it():
    array = LINE | {"spacing_wl": 0.3 * 433e6 / LIGHT_M_S}
    engine = Engine(setup_of(array=array))
    change = engine.prepare(setup_of(array=array, doa={"sources": 1}))
    frames = hopped(engine, [(433e6, 20)] * 2)
    assert len(list(islice(frames, 10))) == 10
    engine.commit(change)
    assert list(frames)[-1]["detections"][0]["az_deg"] == pytest.approx(20, abs=0.2)


def test_steering_a_beam_prepares_only_the_beams():
    engine = Engine(
        setup_of(
            beams=[{"name": "b", "az_deg": 0}],
            survey={},
            bands=[{"name": "x", "bandwidth_hz": 1e4}],
        )
    )
    change = engine.prepare(
        setup_of(
            beams=[{"name": "b", "az_deg": 5}],
            survey={},
            bands=[{"name": "x", "bandwidth_hz": 1e4}],
        )
    )
    assert list(change.tools) == [engine.stage(Beams)]


def test_only_a_reload_reads_a_calibration_or_a_design_again(tmp_path):
    def save(step_deg, weights):
        channels = [{"phase_deg": step_deg * n} for n in range(4)]
        stored = {"v": 1, "center_hz": 1e9, "sample_rate_hz": RATE_HZ, "channels": channels}
        (tmp_path / "cal.json").write_text(json.dumps(stored))
        (tmp_path / "w.json").write_text(json.dumps({"v": 1, "sum": [[w, 0] for w in weights]}))

    def after(changes, reloads=False):
        outcome = run.controller.submit(lambda file: file.changed(changes), reloads)
        frame = next(f for f in frames if outcome.done() and f["sample"] >= outcome.result())
        return round(frame["detections"][0]["az_deg"]), round(frame["beams"][0]["power_db"])

    save(0, [1, 1, 1, 1])
    source = {"driver": "sim", "paced": False, "sample_rate_hz": RATE_HZ, "center_hz": 1e9}
    tables = {
        "source": source | {"emitters": [{"az_deg": 0, "snr_db": 30}]},
        "array": LINE | {"calibration": "cal.json"},
        "beams": [{"name": "b", "az_deg": 30, "weights": "w.json"}],
    }
    run = Run(plan_pipeline(PipelineFile(tables, "test", tmp_path)))
    with closing(run.frames()) as frames:
        az_deg, nulled_db = after({})  # four equal weights at 30° have a null at 0°
        save(90, [1, 0, 0, 0])
        assert after({"tracks.coast_s": 3, "array.heading_deg": 5}) == (az_deg, nulled_db)
        turned_deg, open_db = after({}, reloads=True)
        assert (az_deg, turned_deg) == (0, -np.degrees(np.arcsin(0.5)).round())
        assert open_db > nulled_db + 30
        for name in ("cal.json", "w.json"):
            (tmp_path / name).unlink()
        assert after({"beams.b.az_deg": 31})[0] == turned_deg
