"""Pulse compression, integration and the detectors, against closed forms."""

import functools

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import ncx2

from rtbf.radar import pulses
from rtbf.radar.cfar import Detector
from rtbf.radar.range_doppler import RangeDoppler
from tests.signals import noise

DETECTORS = ("ca", "go", "os", "lrt")
CELLS = 32
PULSES = {
    "chirp": pulses.chirp(32, 0.8),
    "oversampled": pulses.held(pulses.code("barker", 13), 39),
    "random": np.exp(2j * np.pi * np.random.default_rng(0).random(100)),
}


def power_map(maps, beam):
    starts = np.arange(maps.pulses * maps.looks) * maps.interval
    return maps.power(beam.astype(np.complex64), starts)


def dwell_samples(maps):
    return int(maps.pulses * maps.looks * maps.interval) + maps.lead + 1


def peak_sidelobe_db(pulse, taps, main_lobe=1):
    output = abs(np.correlate(pulse, taps, "full"))
    return 20 * np.log10(output[: len(pulse) - main_lobe].max() / output.max())


@pytest.mark.parametrize(
    ("kind", "cells", "factor"), [("ca", 16, 8.639), ("ca", 32, 7.710), ("os", 16, 7.421)]
)
def test_threshold_factors_are_the_textbooks(kind, cells, factor):
    assert Detector(kind, 1e-3, cells).factor == pytest.approx(factor, abs=0.002)


@pytest.mark.parametrize("chips", [2, 3, 4, 5, 7, 11, 13])
def test_a_barker_codes_sidelobes_are_one_chip_high(chips):
    code = pulses.code("barker", chips)
    assert peak_sidelobe_db(code, code) == pytest.approx(-20 * np.log10(chips))


@pytest.mark.parametrize("name", ["frank", "p4"])
def test_polyphase_codes_have_no_periodic_sidelobes(name):
    assert abs(np.fft.fft(pulses.code(name, 64))) == pytest.approx(np.full(64, 8))


def test_weighting_lowers_a_chirps_sidelobes():
    chirp = pulses.chirp(2048, 0.125)
    assert peak_sidelobe_db(chirp, chirp, 8) == pytest.approx(-13.3, abs=0.3)
    assert peak_sidelobe_db(chirp, chirp * pulses.window("hamming", 2048), 17) < -41


def test_the_map_is_a_correlation_then_a_transform_then_a_sum_of_powers():
    pulse = pulses.code("p4", 12)
    maps = RangeDoppler(pulse, 100.0, pulses=4, looks=3)
    beam = noise(np.random.default_rng(0), dwell_samples(maps))
    compressed = np.correlate(beam, pulse, "valid")[8:][:1200].reshape(3, 4, 100)
    expected = (abs(np.fft.fft(compressed, axis=1)) ** 2).sum(axis=0) / (12 * 4)
    assert power_map(maps, beam) == pytest.approx(expected, rel=1e-3)


@functools.lru_cache(maxsize=1)
def noise_maps(pulse, looks):
    """About eight million cells."""
    maps = RangeDoppler(PULSES[pulse], 2048.0, 32, looks)
    rng = np.random.default_rng(1)
    shape = (dwell_samples(maps), 2)
    beams = (rng.standard_normal(shape, np.float32).view(np.complex64) for _ in range(120))
    return maps, [power_map(maps, beam[:, 0]) for beam in beams]


def false_alarm_ratio(kind, rate, pulse, looks):
    maps, powers = noise_maps(pulse, looks)
    detector = Detector(kind, rate, CELLS, looks, maps.stride)
    return np.mean([detector.crossings(power).mean() for power in powers]) / rate


@pytest.mark.parametrize("rate", [1e-3, 1e-4])
@pytest.mark.parametrize("kind", DETECTORS)
@pytest.mark.parametrize(
    ("pulse", "looks"), [("oversampled", 1), ("random", 1), ("chirp", 1), ("chirp", 2)]
)
def test_false_alarms_come_at_the_rate_asked_for(kind, rate, pulse, looks):
    assert false_alarm_ratio(kind, rate, pulse, looks) == pytest.approx(1, abs=0.2)


def theory(kind, factor, looks):
    """Return a steady target's chance of detection against its SNR in each look (Marcum)."""
    cells = np.random.default_rng(2).gamma(looks, size=(2000, CELLS))
    level = {
        "lrt": looks,
        "ca": cells.mean(axis=1),
        "go": cells.reshape(-1, 2, CELLS // 2).mean(axis=2).max(axis=1),
        "os": np.sort(cells)[:, 3 * CELLS // 4 - 1],
    }[kind]
    return lambda snr_db: np.mean(
        ncx2.sf(2 * factor * level, 2 * looks, 2 * looks * 10 ** (snr_db / 10))
    )


def detection_loss_db(kind, chance, looks):
    """Return how much weaker a target would be if theory gave the share that was detected."""
    pulse = pulses.code("p4", 64)
    maps, detector = RangeDoppler(pulse, 256.0, 64, looks), Detector(kind, 1e-4, CELLS, looks)
    expected, rng = theory(kind, detector.factor, looks), np.random.default_rng(3)
    snr_db = brentq(lambda snr_db: expected(snr_db) - chance, -10, 20, xtol=0.01)
    found = []
    for _ in range(30):  # each dwell has a target in every Doppler row
        spectra = np.exp(2j * np.pi * rng.random((looks, 64)))
        rows = np.zeros((looks * 64, 256), complex)
        rows[:, 108:172] = np.outer(np.fft.ifft(spectra), pulse) * 10 ** (snr_db / 20)
        beam = noise(rng, dwell_samples(maps))
        beam[: rows.size] += rows.ravel()
        found.append(detector.crossings(power_map(maps, beam))[:, 100])
    return snr_db - brentq(lambda snr_db: expected(snr_db) - np.mean(found), -10, 20, xtol=0.01)


@pytest.mark.parametrize("kind", DETECTORS)
@pytest.mark.parametrize(("chance", "looks"), [(0.5, 1), (0.9, 1), (0.9, 4)])
def test_the_chance_of_detection_is_that_of_theory(kind, chance, looks):
    assert abs(detection_loss_db(kind, chance, looks)) < 0.5


def test_an_ordered_statistic_sees_a_target_beside_a_stronger_one():
    power = np.ones((1, 200), np.float32)
    power[0, [100, 108]] = 40, 1000
    assert Detector("os", 1e-6).crossings(power)[0, [100, 108]].all()
    assert not Detector("ca", 1e-6).crossings(power)[0, 100]


def test_greatest_of_holds_its_rate_at_the_edge_of_clutter():
    power = np.random.default_rng(4).exponential(size=(20000, 80)).astype(np.float32)
    power[:, 40:] *= 1000
    mean, greatest = (Detector(kind, 1e-3).crossings(power)[:, 40].mean() for kind in ("ca", "go"))
    assert greatest < 0.006 < 0.02 < mean
