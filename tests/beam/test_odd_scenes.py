"""Whatever the samples and the keys, beams give finite numbers and never raise."""

import json

import numpy as np
import pytest

from tests.beam.runs import noise, processor, signal
from tests.beam.scenes import circle, line

BEAMS = [
    {"az_deg": 10},
    {"az_deg": 10, "adapt": "gsc", "monopulse": True, "nulls_follow": [1]},
    {"follow": "each", "adapt": "gsc"},
    {"adapt": "blind", "rank": 2},
    {"adapt": "blind", "subbands": 2},
    {"follow": "strongest", "adapt": "gsc", "subbands": 2, "protect_width_deg": 30},
]


def odd_samples(rng, length, channels):
    """Up to four sources, perhaps with no noise, and perhaps spoiled."""
    samples = noise(rng, length, channels) * rng.choice([0, 1e-4, 1, 1, 1])
    for kind in rng.choice(["noise", "qpsk", "fm", "tone"], rng.integers(5)):
        is_on = np.arange(length) % rng.integers(2, length) < rng.choice([1, length // 9, length])
        wave = signal(rng, kind, length) * is_on * 10 ** rng.uniform(-1, 3.5)
        samples += np.outer(wave, np.exp(2j * np.pi * rng.random(channels))).astype(np.complex64)
    match rng.integers(8):
        case 0:
            samples[:, 0] = samples[:, -1]
        case 1:
            samples[length // 3 :, 0] = rng.choice([0, np.nan])
        case 2:
            samples = samples.real + 0j
        case 3:
            samples = np.round(samples) + 3
    return (samples * rng.choice([1e-15, 1e-4, 1e-4, 1e6])).astype(np.complex64)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_odd_samples_give_finite_beams(seed):
    rng = np.random.default_rng(seed)
    positions = [line(2), line(4), line(4), circle(5, 0.35)][seed % 4]
    frame = int(rng.choice([16, 100, 512, 5000]))
    pipeline = processor(positions, *BEAMS, frame=frame)
    for _ in range(2):
        out = pipeline.push(odd_samples(rng, 3 * max(frame, 40), len(positions)))
        assert out.frames
        json.dumps([each["beams"] for each in out.frames], allow_nan=False)
        assert all(np.isfinite(samples).all() for samples in out.beams.values())
