import numpy as np
import pytest

from rtbf.kernels.delays import DelayLine
from tests.signals import as_int16, noise


def delayed(signal, delays):
    turns = np.outer(np.fft.fftfreq(len(signal)), delays)
    spectra = np.fft.fft(signal)[:, None] * np.exp(-2j * np.pi * turns)
    return np.ascontiguousarray(np.fft.ifft(spectra, axis=0), np.complex64)


def test_a_signal_that_fills_the_band_comes_out_the_same_on_every_channel():
    delays = np.array([0, 0.5, -0.25, 99.9, -100.4, 7])
    out, filling = DelayLine(delays).push(delayed(noise(np.random.default_rng(0), 8192), delays))
    assert filling == 231
    out = out[filling:]
    assert np.mean(np.abs(out - out[:, :1]) ** 2, axis=0).max() < 1e-4


@pytest.mark.parametrize("frequency", [0, 0.125, -0.25, 0.3984375])
def test_a_tone_keeps_its_level_and_is_late_by_the_latest_channel_and_the_filter(frequency):
    delays, time = np.array([0, 10.3]), np.arange(1024)
    out, _ = DelayLine(delays).push(delayed(np.exp(2j * np.pi * frequency * time), delays))
    expected = np.exp(2j * np.pi * frequency * (time - 10 - 16))
    assert np.abs(out - expected[:, None])[50:].max() < 0.004


def test_whole_delays_move_integers_untouched():
    samples = as_int16(noise(np.random.default_rng(0), 3000, 2) / 8)
    out, _ = DelayLine(np.array([0.0, -5.0])).push(samples)
    assert out.dtype == np.int16
    assert np.array_equal(out[5:, 0], samples[5:, 0])
    assert np.array_equal(out[5:, 1], samples[:-5, 1])


@pytest.mark.parametrize("delays", [[0, 300, -2], [0, 40.5, -2.2]])
@pytest.mark.parametrize("form", [as_int16, np.complex64])
def test_split_input_gives_the_same_output(delays, form):
    cuts = np.cumsum([*range(1, 70), 1023, 1024, 1025, 3, 2049])
    samples = form(noise(np.random.default_rng(0), cuts[-1] + 5, 3) / 8)
    whole, filling = DelayLine(np.array(delays, float)).push(samples)
    line = DelayLine(np.array(delays, float))
    pieces = [line.push(piece)[0].copy() for piece in np.split(samples, cuts)]
    assert np.array_equal(np.concatenate(pieces)[filling:], whole[filling:])
