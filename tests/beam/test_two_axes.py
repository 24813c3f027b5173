"""Monopulse after Nickel (2007), against the closed forms of his bound and slope."""

import numpy as np
import pytest

from rtbf.array.geometry import disc
from rtbf.array.manifold import manifold
from rtbf.beam.former import BeamFormer
from tests.beam.scenes import bound_deg, exact, gaussian, line, sampled, wave

DISC = disc(7.88, 0.5)
BEAMWIDTH_40 = 0.0443  # of 40 elements, as a sine


def linear_estimate(positions, ratio):
    """Nickel's u = R N / (4π² Σx²), where his difference beam is 2π rms(x) times ours."""
    return ratio / (2 * np.pi * positions[:, 0].std())


@pytest.mark.parametrize(("positions", "factor"), [(line(40), 7.604e-4), (DISC, 1.6335e-3)])
def test_the_slope_is_the_published_one(positions, factor):
    x = wave(positions, 0.01)
    former = BeamFormer(manifold(positions), monopulse=True)
    ratio = former.form(np.outer(x, x.conj()), 1, 0).monopulse_ratio
    assert (np.sin(np.radians(0.01)) / ratio) ** 2 == pytest.approx(factor, rel=1e-3)


@pytest.mark.parametrize(("beamwidths", "linear"), [(0.1, 0.1005), (0.25, 0.2585), (0.5, 0.579)])
def test_the_ratio_bends_as_published_and_the_angle_does_not(beamwidths, linear):
    az_deg = np.degrees(np.arcsin(beamwidths * BEAMWIDTH_40))
    x = wave(line(40), az_deg)
    beam = BeamFormer(manifold(line(40)), monopulse=True).form(np.outer(x, x.conj()), 1, 0)
    estimate = linear_estimate(line(40), beam.monopulse_ratio)
    assert estimate / BEAMWIDTH_40 == pytest.approx(linear, abs=0.002)
    assert beam.monopulse_az_deg == pytest.approx(az_deg, abs=1e-3)


@pytest.mark.parametrize(("snr_db", "over_bound"), [(10, 1.07), (20, 1.02), (30, 1.01)])
def test_one_snapshots_error_tends_to_the_bound(snr_db, over_bound):
    positions, amplitude = line(40), np.sqrt(10 ** (snr_db / 10) / 40)
    bound = 1 / (amplitude * np.pi * np.sqrt(8 * np.sum(positions[:, 0] ** 2)))
    assert bound == pytest.approx(0.00195 * 10 ** (1 - snr_db / 20), rel=0.005)
    former = BeamFormer(manifold(positions), monopulse=True)
    snapshots = amplitude + gaussian(np.random.default_rng(1), 2000, 40)
    ratios = [former.form(np.outer(x, x.conj()), 1, 0).monopulse_ratio for x in snapshots]
    assert linear_estimate(positions, np.std(ratios)) / bound == pytest.approx(over_bound, abs=0.06)


def irregular(seed, count=32):
    """Each element's subarray, by three rounds of nearest seeds."""
    seeds = DISC[np.random.default_rng(seed).choice(len(DISC), count, replace=False)]
    for _ in range(3):
        nearest = np.linalg.norm(DISC[:, None] - seeds, axis=2).argmin(axis=1)
        seeds = np.array([DISC[nearest == group].mean(axis=0) for group in range(count)])
    return nearest


def former_on(membership, **options):
    mix = (membership == np.unique(membership)[:, None]).astype(complex)
    noise = mix @ mix.T
    array = manifold(DISC).then(mix)
    return BeamFormer(array, noise_shape=noise, monopulse=True, elevation=True, **options), mix


def errors_deg(former, mix, target, others, snapshots, trials=100):
    rng, covariance = np.random.default_rng(1), mix @ mix.T
    for az, el, db in (target, *others):
        response = mix @ wave(DISC, az, el)
        covariance = covariance + 10 ** (db / 10) * np.outer(response, response.conj())
    beams = [former.form(sampled(rng, covariance, snapshots), snapshots, 0) for _ in range(trials)]
    angles = np.array([(beam.monopulse_az_deg, beam.monopulse_el_deg) for beam in beams])
    return np.sqrt(np.mean((angles - target[:2]) ** 2, axis=0))


def whole_array_bound_deg(snr_db, snapshots):
    """For a Gaussian source near boresight, with every element a channel."""
    snr = 10 ** (snr_db / 10)
    spread = np.sum(DISC[:, [0, 2]] ** 2, axis=0)
    return np.degrees(np.sqrt((1 + 1 / (902 * snr)) / (8 * np.pi**2 * snapshots * snr * spread)))


@pytest.mark.parametrize("jammers", [[], [(6, 3, 20)]], ids=["alone", "jammed"])
def test_irregular_subarrays_measure_both_axes_near_the_whole_arrays_bound(jammers):
    former, mix = former_on(irregular(1), adapt=bool(jammers))
    errors = errors_deg(former, mix, (0.8, -0.6, -15), jammers, 1024)
    assert np.all(errors < 1.3 * whole_array_bound_deg(-15, 1024))


def test_four_quadrants_lose_what_theory_says_against_the_bound():
    former, mix = former_on(2 * (DISC[:, 0] > 0) + (DISC[:, 2] > 0))
    errors = errors_deg(former, mix, (0.1, -0.1, -15), [], 1024, trials=400)
    loss = 3 * np.pi / 8  # a disc's rms x over its mean |x|
    assert errors / whole_array_bound_deg(-15, 1024) == pytest.approx([loss, loss], rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_steering_a_beamwidth_at_subarray_level_costs_under_half_a_db(seed):
    former, mix = former_on(irregular(seed))
    weights = mix.T @ former.quiescent_weights(3.74)
    assert 10 * np.log10(902 * np.vdot(weights, weights).real) == pytest.approx(0.41, abs=0.2)


@pytest.mark.parametrize(
    ("jammer_deg", "bound"),
    [(5.2, 0.128), (8.4, 0.061), (21.5, 0.045), (-1.2, 0.128), (-4.4, 0.061), (-17.3, 0.045)],
)
def test_corrected_monopulse_nears_the_bound_with_no_target_free_data(jammer_deg, bound):
    rng, positions = np.random.default_rng(1), line(16)
    sources = [(2, 0, 0), (jammer_deg, 0, 30)]
    assert bound_deg(positions, sources, 256)[0] == pytest.approx(bound, rel=0.06)
    covariance = exact(16, *[(wave(positions, az), db) for az, _, db in sources])
    former = BeamFormer(manifold(positions), adapt=True, monopulse=True)
    # A jammer nearer than the target to the beam's centre would be taken for the target.
    look_deg = 2 if jammer_deg == -1.2 else 0
    beams = [former.form(sampled(rng, covariance, 256), 256, look_deg) for _ in range(150)]
    errors = np.array([beam.monopulse_az_deg for beam in beams], float) - 2
    assert np.sqrt(np.mean(errors**2)) < 1.35 * bound


@pytest.mark.parametrize(("jammer_db", "norm_bound_db"), [(-100, 30.6), (30, 24.5)])
def test_a_signal_in_the_training_data_fares_as_well_as_under_a_norm_bound(
    jammer_db, norm_bound_db
):
    rng, positions, sinrs_db = np.random.default_rng(1), line(16), []
    former = BeamFormer(manifold(positions), adapt=True)
    for _ in range(200):
        errors = np.exp(1j * np.radians(5) * rng.standard_normal(16))
        wanted, jammer = errors * wave(positions, 0), (errors * wave(positions, 19.4), jammer_db)
        weights = former.form(sampled(rng, exact(16, (wanted, 20), jammer), 256), 256, 0).weights
        rest = np.vdot(weights, exact(16, jammer) @ weights).real
        sinrs_db.append(10 * np.log10(100 * abs(np.vdot(weights, wanted)) ** 2 / rest))
    assert np.median(sinrs_db) > norm_bound_db - 1.5
