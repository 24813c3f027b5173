"""Sigma, and the other directions that fit."""

import numpy as np
import pytest

from rtbf.array.manifold import manifold
from rtbf.array.view import View, view_of
from rtbf.doa.finder import Finder
from tests.doa.scenes import (
    Scene,
    circle,
    distributed,
    finder_for,
    grid,
    line,
    sampled,
    turn_deg,
    waves,
)
from tests.running import some

METHODS = ["auto", "bartlett", "capon", "music", "pencil", "pencil_multi", "virtual_fill"]


def azimuths(detection):
    return [detection["az_deg"], *sorted(other["az_deg"] for other in detection["also"])]


def frames(finder, scene, snapshots, count):
    rng, covariance = np.random.default_rng(5), scene.covariance()
    return [finder.find(sampled(rng, covariance, snapshots), snapshots) for _ in range(count)]


@pytest.mark.parametrize("method", METHODS)
def test_a_grating_lobe_is_listed_and_the_one_nearer_boresight_is_always_reported(method):
    positions = line(4, 0.8)
    lobe_deg = np.degrees(np.arcsin(np.sin(np.radians(40)) - 1 / 0.8))
    found_each = frames(finder_for(positions, method), Scene(positions, [40], 10), 1000, 20)
    for (found,) in some(found_each):
        assert azimuths(found) == pytest.approx([lobe_deg, 40], abs=0.5)


def test_lobes_equally_far_from_boresight_do_not_swap_with_the_noise():
    found = frames(finder_for(line(4, 1.0)), Scene(line(4, 1.0), [-30], 10), 1000, 100)
    assert sum(one["az_deg"] > 0 for (one,) in found) >= 95


def test_a_long_baseline_lists_every_lobe():
    (found,) = finder_for(line(2, 10)).find(Scene(line(2, 10), [31], 20).covariance(), 1000)
    cosines = np.sin(np.radians(31)) + np.arange(-15, 5) / 10
    assert sorted(azimuths(found)) == pytest.approx(np.degrees(np.arcsin(cosines)), abs=0.01)
    assert abs(found["az_deg"]) < 1


def test_a_line_that_looks_all_round_lists_the_mirror_image():
    finder = Finder(manifold(line(4)), View((-180, 180)))
    (found,) = finder.find(Scene(line(4), [160], 10).covariance(), 1000)
    assert azimuths(found) == pytest.approx([20, 160], abs=0.01)


def test_steered_subarrays_report_the_lobe_in_their_beam_and_the_snr_per_element():
    positions = line(16)
    mix = np.kron(np.eye(4), waves(line(4), 30).conj().T / 2)
    covariance = Scene(positions, [33], 7, mix=mix).covariance()
    for method in ("auto", "pencil", "music"):
        finder = Finder(manifold(positions).then(mix), view_of(positions), method)
        (found,) = finder.find(covariance, 1000)
        assert (found["az_deg"], found["snr_db"]) == pytest.approx((33, 7), abs=0.05)
        assert len(found["also"]) == 3


def test_a_near_lobe_is_listed_until_the_data_rule_it_out():
    positions = distributed([2, 2], [-10, 10])
    finder = finder_for(positions)
    weak = [found[0] for found in frames(finder, Scene(positions, [12], 0), 100, 200)]
    assert np.mean([abs(one["az_deg"] - 12) > 1 for one in weak]) > 0.05
    assert np.mean([np.abs(np.subtract(azimuths(one), 12)).min() < 1 for one in weak]) >= 0.99
    for (one,) in frames(finder, Scene(positions, [12], 20), 1000, 20):
        assert azimuths(one) == pytest.approx([12], abs=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_a_source_out_of_view_neither_shows_nor_disturbs(method):
    finder = Finder(manifold(line(16)), View((-30, 30)), method)
    (found,) = finder.find(Scene(line(16), [10, 50], [10, 13]).covariance(), 1000)
    assert found["az_deg"] == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize("az_deg", [80, 86, 88, 90])
def test_sigma_is_honest_at_endfire(az_deg):
    scene = Scene(line(8, 0.4), [az_deg], 5)
    found = [one for (one,) in frames(finder_for(scene.positions), scene, 500, 300)]
    errors, sigmas = np.array([(one["az_deg"] - az_deg, one["sigma_deg"]) for one in found]).T
    assert np.mean(np.abs(errors) <= 2 * sigmas) >= 0.9
    assert sigmas.max() < 3


@pytest.mark.parametrize(("az_deg", "el_deg"), [(180, 40), (70, 90), (-120, 0), (10, 4)])
def test_a_level_circle_is_honest_at_the_back_the_zenith_and_the_horizon(az_deg, el_deg):
    scene = Scene(circle(8, 0.6), [az_deg], 10, [el_deg])
    found = [one for (one,) in frames(finder_for(scene.positions, elevation=True), scene, 500, 200)]
    assert all(-180 < one["az_deg"] <= 180 and 0 <= one["el_deg"] <= 90 for one in found)
    assert np.mean([abs(turn_deg(f["az_deg"] - az_deg)) <= 2 * f["sigma_deg"] for f in found]) > 0.8
    assert np.mean([abs(f["el_deg"] - el_deg) <= 2 * f["sigma_el_deg"] for f in found]) > 0.8
    assert max(one["sigma_el_deg"] for one in found) < 5


@pytest.mark.parametrize("positions", [line(4), line(16), circle(5, 0.42), grid(4, 4)])
@pytest.mark.parametrize(("declared_deg", "least"), [(0, 0.85), (5, 0.93)])
def test_sigma_covers_phase_errors(positions, declared_deg, least):
    finder, rng = finder_for(positions, phase_error_deg=declared_deg), np.random.default_rng(6)
    scores = []
    for _ in range(300):
        a = waves(positions, 20) * np.exp(1j * np.radians(5) * rng.normal(size=(len(positions), 1)))
        found = finder.find(sampled(rng, 100 * a @ a.conj().T + np.eye(len(a)), 4096), 4096)[0]
        scores.append(abs(found["az_deg"] - 20) / found["sigma_deg"])
    assert np.mean(np.array(scores) <= 2) >= least
    assert np.median(scores) > 0.35


def test_an_echo_that_cannot_be_resolved_widens_sigma():
    finder = finder_for(line(3))
    (clean,) = finder.find(Scene(line(3), [10], 20).covariance(), 4096)
    (mixed,) = finder.find(Scene(line(3), [10, 25], [20, 14], coherent=True).covariance(), 4096)
    assert mixed["sigma_deg"] > 5 * clean["sigma_deg"]
