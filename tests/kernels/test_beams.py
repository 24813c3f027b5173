import numpy as np
import pytest

from rtbf.errors import InputError
from rtbf.kernels.beams import beam_samples
from tests.kernels.reference import assert_beams_right, floats, integers, noise, worst_cases


def test_the_weights_are_conjugated():
    samples = np.array([[[1, 0], [0, 1]], [[0, 2], [-2, 0]]], np.int16)  # channel 1 leads by 90°
    weights = np.array([[1, 1j], [1, -1j]])
    assert beam_samples(samples, weights).tolist() == [[2, 4j], [0, 0]]


@pytest.mark.parametrize(
    ("make", "channels"),
    [*((integers, n) for n in (1, 2, 3, 4, 5, 16)), *((floats, n) for n in (3, 4, 7))],
)
def test_beams_are_right_at_every_length(channels, make):
    samples = make(10_007, channels)
    for length in [*range(513), len(samples)]:
        assert_beams_right(samples[:length], 1 + length % 3, noise(channels))


@pytest.mark.parametrize(("channels", "beams"), [(4, 0), (5, 64), (2048, 3)])
def test_any_count_of_beams_and_channels_is_right(channels, beams):
    assert_beams_right(integers(50, channels, 16), beams)


def test_full_scale_integers_are_right():
    for samples in worst_cases(50, 5, 32768):
        assert_beams_right(samples)


@pytest.mark.parametrize("make", [integers, floats])
def test_split_input_gives_the_same_samples(make):
    samples, weights, mean = make(1000, 5), noise(3, 5), noise(5)
    pieces = [beam_samples(piece, weights, mean) for piece in np.split(samples, [1, 4, 333])]
    assert np.array_equal(np.hstack(pieces), beam_samples(samples, weights, mean))


def test_a_large_mean_comes_off_without_a_trace():
    mean = 1e5 * noise(5)
    assert_beams_right((noise(100, 5) + mean).astype(np.complex64), mean=mean)


@pytest.mark.parametrize("victim", range(6))
def test_an_unused_channel_may_hold_nan(victim):
    samples, weights, mean = floats(100, 6), noise(3, 6), noise(6)
    weights[:, victim] = 0
    expected = beam_samples(samples, weights, mean)
    samples[:, victim] = mean[victim] = np.nan
    assert np.array_equal(beam_samples(samples, weights, mean), expected)


@pytest.mark.parametrize(
    ("weights", "mean"), [(noise(2, 5), None), (noise(4), None), (noise(2, 4), noise(3))]
)
def test_weights_and_mean_must_suit_the_channels(weights, mean):
    with pytest.raises(InputError, match="4 channels"):
        beam_samples(integers(10, 4), weights, mean)
