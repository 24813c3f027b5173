"""The source count on imperfect receivers."""

import numpy as np
import pytest

from tests.doa.scenes import Scene, circle, finder_for, gaussian, grid, line, sampled, waves

ARRAYS = {"line2": line(2), "line3": line(3), "line4": line(4), "circle5": circle(5, 0.42)}
ARRAYS |= {"line8": line(8), "grid4x4": grid(4, 4)}
each_array = pytest.mark.parametrize("positions", ARRAYS.values(), ids=ARRAYS)


def counts(positions, draw, snapshots, frames=200):
    """Return each frame's count, with the true covariance drawn anew by `draw(rng)`."""
    finder, rng = finder_for(positions), np.random.default_rng(2)
    covariances = (sampled(rng, draw(rng), snapshots) for _ in range(frames))
    return np.array([len(finder.find(covariance, snapshots)) for covariance in covariances])


def uneven_noise(rng, size):
    return np.diag(10 ** rng.uniform(-0.2, 0.2, size))


def one_source(response, snr_db):
    return 10 ** (snr_db / 10) * np.outer(response, response.conj())


@each_array
@pytest.mark.parametrize("snapshots", [1, 3, 8, 30, 300, 65536])
def test_uneven_noise_is_no_source(positions, snapshots):
    found = counts(positions, lambda rng: uneven_noise(rng, len(positions)), snapshots, 1000)
    assert np.mean(found > 0) <= 0.005


@each_array
@pytest.mark.parametrize("snapshots", [300, 65536])
@pytest.mark.parametrize("snr_db", [0, 20])
def test_a_source_in_uneven_noise_is_one(positions, snapshots, snr_db):
    def draw(rng):
        response = waves(positions, rng.uniform(-60, 60))
        return one_source(response, snr_db) + uneven_noise(rng, len(positions))

    assert np.mean(counts(positions, draw, snapshots) == 1) >= 0.99


@each_array
@pytest.mark.parametrize("snapshots", [1, 300, 65536])
@pytest.mark.parametrize("snr_db", [10, 40])
def test_gain_and_phase_errors_make_no_ghosts(positions, snapshots, snr_db):
    def draw(rng):
        errors = np.exp(rng.normal(size=(len(positions), 2)) @ [0.03, 1j * np.radians(5)])
        response = waves(positions, rng.uniform(-60, 60))[:, 0] * errors
        return one_source(response, snr_db) + np.eye(len(positions))

    found = counts(positions, draw, snapshots)
    assert np.mean(found > 1) <= 0.01
    assert snapshots == 1 or found.min() == 1


@pytest.mark.parametrize("noise_db", [-100, -12, 12])
def test_one_odd_channel_is_no_source(noise_db):
    noise = np.diag([1, 1, 10 ** (noise_db / 10), 1, 1])
    covariance = one_source(waves(line(5), 20), 15) + noise
    assert set(counts(line(5), lambda _: covariance, 4096, 50)) == {1}


@pytest.mark.parametrize("size", [4, 8])
def test_an_echo_is_found_whatever_its_phase(size):
    def draw(rng):
        response = waves(line(size), [10, 25]) @ [1, 0.5 * np.exp(2j * np.pi * rng.random())]
        return one_source(response, 20) + np.eye(size)

    assert np.mean(counts(line(size), draw, 4096) == 2) >= 0.95


def test_a_weak_source_is_found_beside_a_strong_one_despite_phase_errors():
    finder, rng = finder_for(line(8)), np.random.default_rng(3)
    for _ in range(50):
        a = waves(line(8), [-20, 25]) * np.exp(1j * np.radians(5) * rng.normal(size=(8, 1)))
        found = finder.find(sampled(rng, a * [1e4, 1] @ a.conj().T + np.eye(8), 4096), 4096)
        assert [one["az_deg"] for one in found] == pytest.approx([-20, 25], abs=1.5)


@pytest.mark.parametrize("el_deg", [20, 30, 50])
def test_a_source_above_a_level_circle_is_one(el_deg):
    def draw(rng):
        return one_source(waves(circle(8, 0.6), rng.uniform(0, 360), el_deg), 10) + np.eye(8)

    assert set(counts(circle(8, 0.6), draw, 4096, 50)) == {1}


def test_a_source_that_moves_within_the_frame_is_one():
    a = waves(line(8), np.linspace(19.5, 20.5, 21))
    covariance = 1e4 * a @ a.conj().T / 21 + np.eye(8)
    assert set(counts(line(8), lambda _: covariance, 65536, 20)) == {1}


@pytest.mark.parametrize("snapshots", [1, 2, 4, 6])
def test_few_snapshots_give_several_sources(snapshots):
    finder, rng, right = finder_for(line(32)), np.random.default_rng(4), 0
    for _ in range(100):
        signals = 5 * np.exp(2j * np.pi * rng.random((3, snapshots)))
        x = waves(line(32), [-30, 5, 12]) @ signals + gaussian(rng, 32, snapshots)
        found = sorted(one["az_deg"] for one in finder.find(x @ x.conj().T / snapshots, snapshots))
        right += found == pytest.approx([-30, 5, 12], abs=0.5)
    assert right >= 95


def test_a_given_count_keeps_the_strongest_and_finds_what_is_too_faint_to_count():
    three = Scene(line(8), [-40, 0, 9], [10, 20, 15]).covariance()
    found = finder_for(line(8), sources=2).find(three, 1000)
    assert [one["az_deg"] for one in found] == pytest.approx([0, 9], abs=0.01)
    faint = Scene(line(8), [30], -20).covariance()
    assert finder_for(line(8)).find(faint, 100) == []
    (found,) = finder_for(line(8), sources=1).find(faint, 100)
    assert found["az_deg"] == pytest.approx(30, abs=0.1)
