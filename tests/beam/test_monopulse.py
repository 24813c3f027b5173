import numpy as np
import pytest

from rtbf.array.manifold import manifold
from rtbf.beam.former import BeamFormer
from tests.beam.scenes import bound_deg, circle, distributed, exact, grid, line, sampled, wave

either_way = pytest.mark.parametrize("adapt", [False, True])


def measure(positions, covariance, *look, **options):
    former = BeamFormer(manifold(positions), monopulse=True, **options)
    return former.form(covariance, 65536, *look)


def error_over_bound(positions, target, jammer, look, snapshots, axes=1, **options):
    rng = np.random.default_rng(1)
    former = BeamFormer(
        manifold(positions), adapt=True, monopulse=True, elevation=axes == 2, **options
    )
    sources = [(wave(positions, az, el), db) for az, el, db in (target, jammer)]
    truth = exact(len(positions), *sources)
    beams = [former.form(sampled(rng, truth, snapshots), snapshots, *look) for _ in range(150)]
    angles = np.array([(b.monopulse_az_deg, b.monopulse_el_deg)[:axes] for b in beams])
    rms = np.sqrt(np.mean((angles - target[:axes]) ** 2, axis=0))
    return rms / bound_deg(positions, [target, jammer], snapshots, axes)


@either_way
def test_the_ratio_is_positive_when_the_right_hand_element_leads(adapt):
    snapshot = np.array([1, np.exp(1j * np.radians(40))])
    beam = measure(line(2), exact(2, (snapshot, 10)), 0, adapt=adapt)
    assert beam.monopulse_ratio == pytest.approx(np.tan(np.radians(20)))
    assert beam.monopulse_az_deg == pytest.approx(np.degrees(np.arcsin(40 / 180)), abs=0.01)
    assert beam.monopulse_el_ratio is beam.monopulse_el_deg is None


@either_way
def test_the_elevation_ratio_is_positive_when_the_upper_row_leads(adapt):
    snapshot = np.exp(1j * np.radians([0, -20, 40, 20]))
    beam = measure(grid(2, 2), exact(4, (snapshot, 10)), 0, 0, adapt=adapt, elevation=True)
    assert beam.monopulse_ratio == pytest.approx(np.tan(np.radians(-10)))
    assert beam.monopulse_el_ratio == pytest.approx(np.tan(np.radians(20)))
    assert beam.monopulse_el_deg == pytest.approx(np.degrees(np.arcsin(40 / 180)), abs=0.01)


def test_the_bound_matches_its_closed_form():
    positions, snr = line(16), 16.0
    variance = (1 + 1 / snr) / (8 * np.pi**2 * 256 * np.sum(positions[:, 0] ** 2))
    assert bound_deg(positions, [(0, 0, 0)], 256) == pytest.approx(np.degrees(variance**0.5))


@pytest.mark.parametrize("jammer_deg", [8.4, -4.4, 5.2, 21.5])
@pytest.mark.parametrize(("snr_db", "snapshots"), [(0, 256), (15, 4096), (-15, 65536)])
def test_a_line_nears_the_bound_beside_a_jammer(jammer_deg, snr_db, snapshots):
    assert error_over_bound(line(16), (2, 0, snr_db), (jammer_deg, 0, 30), (0,), snapshots) < 1.5


@pytest.mark.parametrize("offset_deg", [(17, 0), (-17, 0), (0, 17), (0, -17), (12, 12)])
def test_a_grid_nears_the_bound_in_both_axes_beside_a_jammer(offset_deg):
    jammer = (13 + offset_deg[0], 3 + offset_deg[1], 30)
    assert error_over_bound(grid(6, 6), (13, 3, 0), jammer, (10, 5), 256, axes=2).max() < 1.5


def test_a_taper_and_wide_nulls_cost_the_adapted_angle_nothing():
    options = {"taper": np.hamming(16), "null_width_deg": 2}
    assert error_over_bound(line(16), (2, 0, 0), (8.4, 0, 30), (0,), 256, **options) < 1.5


@either_way
@pytest.mark.parametrize("snr_db", [-20, 0, 60])
@pytest.mark.parametrize(
    ("positions", "look_deg", "source_deg", "options"),
    [
        (line(16), 30, 33.5, {}),
        (line(16), 30, 26.5, {"taper": np.hamming(16), "nulls_deg": [(42, 0), (-5, 0)]}),
        (line(8) + np.array([7, 3, 1]), -50, -58, {"taper": np.hamming(8)}),
        (line(8), 88, 72, {}),
        (circle(7, 0.55), 175, -172, {}),
        (distributed(4, [-8, 1, 8]), 10, 10.9, {}),
    ],
)
def test_noise_does_not_bias_the_angle(positions, look_deg, source_deg, options, snr_db, adapt):
    covariance = exact(len(positions), (wave(positions, source_deg), snr_db))
    former = BeamFormer(manifold(positions), monopulse=True, adapt=adapt, **options)
    beam = former.form(covariance, 1e7, look_deg)
    assert beam.monopulse_az_deg == pytest.approx(source_deg, abs=0.02)
    assert beam.monopulse_ratio * np.sin(np.radians(source_deg - look_deg)) > 0


@either_way
def test_a_level_circle_measures_elevation_except_on_its_horizon(adapt):
    positions, options = circle(8, 0.7), {"adapt": adapt, "elevation": True}
    high = measure(positions, exact(8, (wave(positions, 104, 44), 0)), 100, 40, **options)
    assert (high.monopulse_az_deg, high.monopulse_el_deg) == pytest.approx((104, 44), abs=0.02)
    low = measure(positions, exact(8, (wave(positions, 104), 0)), 100, 0, **options)
    assert low.monopulse_az_deg == pytest.approx(104, abs=0.02)
    assert low.monopulse_el_deg is None


@pytest.mark.parametrize("scale", [1, -3, 1j])
def test_a_designs_difference_weights_are_used_whatever_their_sign(scale):
    positions, halves = line(8), np.repeat([-1.0, 1.0], 4)
    covariance = exact(8, (wave(positions, 24), 0))
    beam = measure(positions, covariance, 20, difference=scale * halves)
    between_halves_rad = 2 * np.pi * 2 * (np.sin(np.radians(24)) - np.sin(np.radians(20)))
    assert beam.monopulse_ratio == pytest.approx(np.tan(between_halves_rad / 2))
    assert beam.monopulse_az_deg == pytest.approx(24, abs=0.01)


@either_way
@pytest.mark.parametrize("snapshots", [16, 4096])
def test_noise_alone_seldom_gives_an_angle(adapt, snapshots):
    rng = np.random.default_rng(2)
    former = BeamFormer(manifold(line(8)), monopulse=True, adapt=adapt)
    beams = [former.form(sampled(rng, exact(8), snapshots), snapshots, 0) for _ in range(300)]
    assert sum(beam.monopulse_az_deg is not None for beam in beams) <= 3


@either_way
@pytest.mark.parametrize("noise", [0, 1])
def test_a_source_in_a_sidelobe_gives_no_angle(adapt, noise):
    positions = line(16)
    for az_deg in range(9, 90, 3):
        covariance = exact(16, (wave(positions, az_deg), 20)) - (1 - noise) * np.eye(16)
        assert measure(positions, covariance, 0, adapt=adapt).monopulse_az_deg is None


@either_way
def test_noise_near_endfire_gives_no_wild_angle(adapt):
    rng, positions = np.random.default_rng(3), line(16)
    former = BeamFormer(manifold(positions), monopulse=True, adapt=adapt)
    truth = exact(16, (wave(positions, 89), 10))
    angles = [former.form(sampled(rng, truth, 1000), 1000, 88).monopulse_az_deg for _ in range(50)]
    measured = np.array([angle for angle in angles if angle is not None])
    assert len(measured) > 20
    assert np.all(abs(measured - 89) < 2)
