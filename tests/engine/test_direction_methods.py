"""Every direction method from a pipeline's keys, and a batch of frames through the stage."""

import numpy as np
import pytest

import rtbf
from rtbf.doa.finder import LINE_METHODS
from tests.running import replayed
from tests.signals import as_int16, line_scene, line_wave, noise


@pytest.mark.parametrize(
    ("method", "expected_deg"),
    [
        ("pencil_single", 0.45),
        ("pencil_averaged", 0.077),
        ("pencil_multi", 0.077),
        ("three_step", 0.017),
        ("auto", 0.0061),
    ],
)
def test_the_preset_shows_each_methods_accuracy(method, expected_deg):
    frames = rtbf.Pipeline("pencil", {"source.paced": False, "doa.method": method}).frames(5)
    found_deg = [sorted(one["az_deg"] for one in frame["detections"]) for frame in frames]
    rms_deg = np.sqrt(np.mean(np.subtract(found_deg, [-10, 15]) ** 2))
    assert rms_deg == pytest.approx(expected_deg, rel=0.35)


@pytest.mark.parametrize("method", LINE_METHODS)
@pytest.mark.parametrize("form", ["int16", "a dead channel and NaN", "subarrays"])
def test_snapshots_are_treated_as_their_covariance_is(tmp_path, method, form):
    rng = np.random.default_rng(0)
    tone = np.exp(0.5j * np.pi * np.arange(8192))[:, None] * line_wave(9, 12)
    samples = (0.1 * tone + 0.2 * noise(rng, 12) + 0.003 * noise(rng, 8192, 12)).astype("c8")
    tables = {"doa": {"method": method}}
    if form == "int16":
        samples = as_int16(samples)
    elif form == "subarrays":
        tables["subarrays"] = {"groups": np.arange(12).reshape(6, 2).tolist()}
    else:
        samples[:, 7], samples[2000:2400, 3] = 0, np.nan
    for frame in replayed(tmp_path, samples, **tables):
        assert [one["az_deg"] for one in frame["detections"]] == pytest.approx([9], abs=0.3)


def with_a_burst():
    samples = line_scene([(20, -8)], 4 * 4096, 8)
    samples[9000:9060] += 0.02 * np.exp(1j * np.arange(60))[:, None] * line_wave(-35, 8)
    return samples


@pytest.mark.parametrize("method", ["auto", "capon", "pencil_averaged"])
def test_a_stack_gives_the_detections_of_its_frames(tmp_path, method):
    def found(block_samples, gates):
        changes = {"source.block_samples": block_samples, "frames.gate_bursts": gates}
        frames = replayed(tmp_path, with_a_burst(), changes, doa={"method": method})
        return [frame["detections"] for frame in frames]

    expected = found(4096, gates=True)
    assert found(1 << 20, gates=True) == expected
    if method == "auto":
        assert found(1 << 20, gates=False) != expected
