"""Rates and tuning, against tones whose value at any time is known."""

import math
from fractions import Fraction

import numpy as np
import pytest

from rtbf.audio.tuner import Tuner
from tests.signals import noise
from tests.streams.air import in_pieces, tone, whole

RATES = [
    (1e6, 250e3),
    (2.4e6, 2.048e6),
    (250e3, 2.4e6),
    (31_250, 48e3),
    (61.44e6, 22_050),
    (1e6, 333_333.3),
    (48e3, 48_001),
    (4687.5, 1e6 / 3),
]


def enough(in_hz, out_hz):
    return round(400 * in_hz / min(in_hz, out_hz))


def middle(samples):
    return samples[len(samples) // 4 : -len(samples) // 4]


@pytest.mark.parametrize(("in_hz", "out_hz"), RATES)
@pytest.mark.parametrize("share", [-0.4, -0.13, 0.0, 0.31, 0.4])
def test_a_tone_keeps_its_level_and_its_phase_and_its_images_are_70_db_down(in_hz, out_hz, share):
    tone_hz = share * min(in_hz, out_hz)
    out = whole(Tuner(in_hz, out_hz), tone(tone_hz, in_hz, enough(in_hz, out_hz)))
    assert abs(middle(out - tone(tone_hz, out_hz, len(out)))).max() < 10 ** (-70 / 20)


@pytest.mark.parametrize(("in_hz", "out_hz"), [each for each in RATES if each[0] > each[1]])
def test_what_the_new_rate_cannot_hold_is_70_db_down(in_hz, out_hz):
    for tone_hz in np.geomspace(out_hz / 2, in_hz / 2, 25):
        out = whole(Tuner(in_hz, out_hz), tone(tone_hz, in_hz, enough(in_hz, out_hz) // 2))
        assert abs(middle(out)).max() < 10 ** (-70 / 20), tone_hz


@pytest.mark.parametrize(("in_hz", "out_hz"), RATES)
@pytest.mark.parametrize("share", [0.0, 0.21])
def test_any_split_of_the_input_gives_the_same_bits_and_the_same_duration(in_hz, out_hz, share):
    samples = noise(np.random.default_rng(0), enough(in_hz, out_hz) + 7).astype(np.complex64)
    at_once = whole(Tuner(in_hz, out_hz, share * in_hz), samples)
    assert len(at_once) == math.ceil(len(samples) * Fraction(out_hz) / Fraction(in_hz))
    for seed in range(3):
        split = in_pieces(Tuner(in_hz, out_hz, share * in_hz), samples, seed)
        assert split.tobytes() == at_once.tobytes()


def test_the_same_rate_changes_nothing():
    samples = noise(np.random.default_rng(0), 100).astype(np.complex64)
    assert whole(Tuner(1e6, 1e6), samples).tobytes() == samples.tobytes()


@pytest.mark.parametrize("out_hz", [100e3, 1e6, 2.4e6])
def test_tuning_up_moves_a_tone_down(out_hz):
    out = whole(Tuner(1e6, out_hz, 200e3), tone(230e3, 1e6, 20_000))
    assert abs(middle(out - tone(30e3, out_hz, len(out)))).max() < 10 ** (-70 / 20)


@pytest.mark.parametrize("offset_hz", [400e3, 990e3, 433e6])
def test_the_far_side_of_the_spectrum_does_not_wrap_round(offset_hz):
    out = whole(Tuner(1e6, 1e6, offset_hz), tone(-300e3, 1e6, 20_000))
    assert len(out) == 20_000
    assert abs(middle(out)).max() < 10 ** (-70 / 20)
