"""Sources that are spread, in frequency or by their motion within a frame."""

import numpy as np
import pytest

import rtbf
from tests.doa.scenes import ARRAYS, finder_for, half_beamwidth_deg, line, sampled, waves

SNAPSHOTS = 65536
NAMES = ["line8", "line16", "circle5", "circle8", "grid4x4", "even", "uneven"]


def spread(positions, az_deg, snr_db, bandwidth=0.0, sweep_deg=0.0):
    """Return (elements, elements): a flat band on a steady sweep, summed by Gauss-Legendre."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    total = 0
    for node, weight in zip(nodes, weights, strict=True):
        a = waves(positions * (1 + node * bandwidth / 2), az_deg + nodes * sweep_deg / 2)
        total += weight / 4 * (a * weights) @ a.conj().T
    return 10 ** (snr_db / 10) * total


def seen(finder, rng, signals, error_deg=0.0):
    gains = np.exp(np.radians(error_deg) * rng.normal(size=(len(signals), 2)) @ [0.5, 1j])
    covariance = signals * np.outer(gains, gains.conj()) + np.eye(len(signals))
    return finder.find(sampled(rng, covariance, SNAPSHOTS), SNAPSHOTS)


@pytest.mark.parametrize("name", ["line4", *NAMES])
@pytest.mark.parametrize(("bandwidth", "sweep_deg"), [(0.02, 0), (0, 1.2), (0.04, 1)])
@pytest.mark.parametrize("error_deg", [0, 3])
def test_a_spread_source_is_one_at_its_centre(name, bandwidth, sweep_deg, error_deg):
    positions, rng, within = ARRAYS[name], np.random.default_rng(0), []
    finder = finder_for(positions, bandwidth=bandwidth)
    for snr_db in np.linspace(10, 60, 20):
        az_deg = rng.uniform(-55, 55)
        signals = spread(positions, az_deg, snr_db, bandwidth, sweep_deg)
        (found,) = seen(finder, rng, signals, error_deg)
        within.append(abs(found["az_deg"] - az_deg) < 2 * found["sigma_deg"])
        assert found["snr_db"] == pytest.approx(snr_db, abs=1 if len(positions) > 4 else 3)
        assert error_deg or found["sigma_deg"] < 0.05
    assert np.mean(within) >= 0.8


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("other_db", [5, 25, 45])
def test_another_source_is_found_above_or_beneath_a_spread(name, other_db):
    positions, rng = ARRAYS[name], np.random.default_rng(1)
    signals = spread(positions, 35, 50, 0.02, 1) + spread(positions, -25, other_db, 0.02)
    found = seen(finder_for(positions, bandwidth=0.02), rng, signals)
    for one, az_deg in zip(found, [35, -25], strict=True):
        assert abs(one["az_deg"] - az_deg) < 3 * one["sigma_deg"] < 2
    # Spreads that fill every channel read as noise, and one of like power takes some of a source's.
    if len(positions) > 5 and other_db != 25:
        assert [one["snr_db"] for one in found] == pytest.approx([50, other_db], abs=1.5)


@pytest.mark.parametrize("snr_db", [0, 20, 60])
def test_a_source_several_beams_wide_is_one(snr_db):
    finder, rng = finder_for(line(32), bandwidth=0.2), np.random.default_rng(2)
    (found,) = seen(finder, rng, spread(line(32), 60, snr_db, 0.2))
    assert abs(found["az_deg"] - 60) < 3 * found["sigma_deg"] < 1
    assert found["snr_db"] == pytest.approx(snr_db, abs=0.5)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("weak_db", [10, 25, 40])
def test_a_weak_source_half_a_beamwidth_off_is_no_spread(name, weak_db):
    positions, rng = ARRAYS[name], np.random.default_rng(3)
    truth = np.array([-2.5, 0, 1]) * half_beamwidth_deg(positions, 0)
    signals = sum(map(spread, [positions] * 3, truth, [20, 50, weak_db]))
    found = seen(finder_for(positions, bandwidth=0.002), rng, signals)
    assert sorted(one["az_deg"] for one in found) == pytest.approx(truth, abs=truth[2] / 10)


def test_a_given_count_parts_a_pair_that_would_be_one():
    pair = spread(line(16), 10, 30) + spread(line(16), 11, 30) + np.eye(16)
    for sources, expected in ((None, [10.5]), (2, [10, 11])):
        found = rtbf.directions(pair, SNAPSHOTS, line(16), sources=sources)
        assert sorted(one["az_deg"] for one in found) == pytest.approx(expected, abs=0.01)


def test_the_library_takes_the_bandwidth_as_a_share():
    positions = ARRAYS["circle5"]
    covariance = spread(positions, 50, 40, 0.02) + np.eye(5)
    (found,) = rtbf.directions(covariance, SNAPSHOTS, positions, bandwidth_share=0.02)
    assert found["az_deg"] == pytest.approx(50, abs=0.01)
    with pytest.raises(rtbf.InputError, match="width over its centre"):
        rtbf.directions(covariance, SNAPSHOTS, positions, bandwidth_share=2e6)
