"""Frames are the same whether they are worked on one by one or many at a time."""

import numpy as np
import pytest

from rtbf.engine.engine import Engine
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.stream.block import Block
from tests.running import LINE, replayed, some
from tests.signals import as_int16, line_scene, line_wave

BEAM = {"name": "b", "az_deg": 20, "adapt": "gsc"}


def troubled(length, frames):
    """A steady source, with a stretch of each kind of trouble."""
    samples = line_scene([(20, 5)], frames * length + 100)
    each = samples[:-100].reshape(frames, length, 4)
    each[5, 300 : 300 + length // 50] += 0.2 * line_wave(-35, 4)
    each[8:10, :, 1] = 0
    each[10:12, :, 2] = 0
    each[14:16] += 0.3
    each[17, 7, 3] = 0.9999
    return samples


def run(samples, length, block, **tables):
    source = {"driver": "zmq", "endpoint": "ipc:///unused", "sample_rate_hz": 1e6, "center_hz": 1e9}
    tables = {"source": source, "array": LINE, "frames": {"samples": length}, **tables}
    engine = Engine(plan_pipeline(PipelineFile(tables, "test")).setup)
    blocks = (
        Block(samples[at : at + block], at, 1e6, 1e9, 12, 10**18 + 1000 * at)
        for at in range(0, len(samples), block)
    )
    batches = [results for each in blocks for results in engine.batches(each)]
    results = [*(result for results in batches for result in results), *engine.flush()]
    return results, max(map(len, batches))


def frames_of(results):
    return [result.frame for result in some(results)]


@pytest.mark.parametrize(("length", "frames"), [(1024, 300), (32768, 36)])
@pytest.mark.parametrize("kind", ["int16", "float"])
def test_stacked_frames_equal_single_ones_through_every_trouble(length, frames, kind):
    samples = troubled(length, frames)
    if kind == "float":
        samples[20 * length + 3, 0] = samples[21 * length + 9, 1] = np.nan
    else:
        samples = as_int16(samples, 12)
    single, most = run(samples, length, length)
    assert most == 1
    for block in (len(samples), 7 * length + 11):
        stacked, most = run(samples, length, block)
        assert most > 4
        assert frames_of(stacked) == frames_of(single)
    flags = {n: result.frame["flags"] for n, result in enumerate(single) if result.frame["flags"]}
    assert flags == {
        **{n: ["dead_channel"] for n in range(8, 12)},
        **{14: ["strong_dc"], 15: ["strong_dc"], 17: ["clipped"]},
        **{n: ["non_finite"] for n in (20, 21) if kind == "float"},
    }
    assert any(abs(found["az_deg"] + 35) < 2 for found in single[5].frame["detections"])


@pytest.mark.parametrize(
    "tables",
    [
        {"beams": [BEAM]},
        {"subarrays": {"groups": [[0, 1], [1, 2], [2, 3]]}},
        {"bands": [{"name": "b", "offset_hz": 0, "bandwidth_hz": 400e3}]},
    ],
    ids=["beams", "subarrays", "bands"],
)
def test_every_kind_of_pipeline_takes_stacks_alike(tables):
    samples = as_int16(troubled(1024, 24), 12)
    single, stacked = (run(samples, 1024, block, **tables)[0] for block in (1000, len(samples)))
    assert frames_of(stacked) == frames_of(single)


def test_a_slip_and_its_end_inside_a_stack_flag_the_same_frames():
    parts = np.random.default_rng(0).normal(size=(120 * 1024, 5, 2))
    samples = (100 * parts[:, :1] + 10 * parts[:, 1:]).astype(np.int16)
    samples[30 * 1024 : 70 * 1024, 2] = samples[30 * 1024 - 5 : 70 * 1024 - 5, 2].copy()
    single, stacked = (frames_of(run(samples, 1024, block)[0]) for block in (1024, len(samples)))
    flagged = [frame["seq"] for frame in stacked if "incoherent" in frame["flags"]]
    assert stacked == single
    assert set(range(33, 70)) <= set(flagged) <= set(range(30, 74))


def test_each_frame_of_a_stack_has_its_own_span_and_lists():
    samples = as_int16(line_scene([(20, 5)], 8 * 1024), 12)
    results, _ = run(samples, 1024, len(samples))
    for result, own in zip(results, samples.reshape(8, 1024, 4, 2) @ [1, 1j], strict=True):
        assert result.span.covariances[0] == pytest.approx(np.cov(own.T, bias=True))
        assert result.span.first == result.frame["sample"]
        assert np.array_equal(result.span.samples @ [1, 1j], own)
    for key in ("flags", "detections", "tracks", "beams"):
        assert len({id(result.frame[key]) for result in results}) == 8


def test_a_block_of_very_many_frames_is_replayed_whole(tmp_path):
    samples = as_int16(line_scene([(20, 20)], 1100 * 64))
    whole, cut = (
        replayed(tmp_path, samples, {"frames.samples": 64, "source.block_samples": size})
        for size in (1 << 20, 6400)
    )
    assert [frame["sample"] for frame in whole] == list(range(0, len(samples), 64))
    assert whole == cut
