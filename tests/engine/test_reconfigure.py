import pytest

from rtbf import Block, InputError
from rtbf.engine.engine import Engine
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from tests.running import LINE
from tests.signals import line_scene

FILE = PipelineFile(
    {
        "source": {"driver": "sim"},
        "array": LINE,
        "frames": {"samples": 1000},
        "beams": [{"name": "b", "az_deg": 0}],
    },
    "pipeline",
)


def frames_around(changes):
    """The sample from which a change made at 5,500 holds, and all the frames."""
    engine, samples = Engine(plan_pipeline(FILE).setup), line_scene([(20, 10)], 9000)
    results = list(engine.push(Block(samples[:5500], 0, 1e6, 2.4e9)))
    start = engine.commit(engine.prepare(plan_pipeline(FILE.changed(changes)).setup))
    results += [*engine.push(Block(samples[5500:], 5500, 1e6, 2.4e9)), *engine.flush()]
    return start, [result.frame for result in results]


def test_a_steered_beam_holds_from_the_sample_given_and_the_track_goes_on():
    start, frames = frames_around({"beams.b.az_deg": 20})
    assert start == 5000
    assert [frame["beams"][0]["az_deg"] for frame in frames] == [0] * 5 + [20] * 4
    assert [frame["seq"] for frame in frames] == list(range(9))
    assert all([track["id"] for track in frame["tracks"]] == [1] for frame in frames[3:])


def test_a_new_frame_length_loses_no_samples():
    start, frames = frames_around({"frames.samples": 2000})
    assert start == 5500
    assert [frame["samples"] for frame in frames] == [1000] * 5 + [500, 2000, 1500]


def test_the_number_of_channels_cannot_change():
    with pytest.raises(InputError, match="Restart"):
        frames_around({"array.elements": 5})


def test_a_retune_may_leave_a_band_of_fixed_frequency_behind_but_a_start_may_not():
    source = {"driver": "sim", "center_hz": 1e9}
    bands = [{"name": "fixed", "center_hz": 1.0001e9, "bandwidth_hz": 25e3}]
    array = {"layout": "line", "elements": 4, "spacing_m": 0.1}
    here = PipelineFile({"source": source, "array": array, "bands": bands}, "hop")
    away = plan_pipeline(here.changed({"source.center_hz": 1.2e9}))
    engine = Engine(plan_pipeline(here).setup)
    assert engine.commit(engine.prepare(away.setup)) == 0
    with pytest.raises(InputError, match="lies outside"):
        Engine(away.setup)
