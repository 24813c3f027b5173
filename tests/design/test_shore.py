"""Shore (1992): the offset reflector's patterns, quiescent and adapted."""

import functools

import numpy as np
import pytest
from scipy.special import j1

from rtbf.array.reflector import Reflector
from rtbf.beam import gsc
from rtbf.design.reflector import constraints_for
from tests.design.paper_arrays import DISH, db, designed, example, weights_of

SHORE = Reflector.model_validate(DISH)
AZ_DEG = np.linspace(-3, 6, 901)
PHI, THETA = [-1, 0], [0, 1]  # his polarisations, as shares of vertical and horizontal


@functools.cache
def design_of(nearest="design", nulls_deg=()):
    return designed("reflector", reflector=DISH, az_deg=1, nearest=nearest, nulls_az_deg=nulls_deg)


@functools.cache
def cut():
    return SHORE.responses(AZ_DEG)


def levels_db(weights, az_deg):
    """The co-polar and the cross-polar level, against the co-polar peak."""
    return db(SHORE.responses(az_deg) @ weights.conj() / abs(cut()[0] @ weights.conj()).max())


def lobe_near(weights, az_deg):
    level_db = db(cut()[0] @ weights.conj())
    tops = 1 + np.flatnonzero((level_db[1:-1] > level_db[:-2]) & (level_db[1:-1] > level_db[2:]))
    top = tops[abs(AZ_DEG[tops] - az_deg).argmin()]
    return AZ_DEG[top], level_db[top] - level_db.max()


def covariance_of(*interferers):
    waves = [0.1 * SHORE.responses(1)[0]]
    waves += [100 * np.dot(shares, SHORE.responses(3.4)) for shares in interferers]
    return np.eye(81) + np.transpose(waves) @ np.conj(waves)


def adapted(covariance, nulls_deg=(), keep_pattern=True, keep_nulls=True):
    quiescent = weights_of(design_of(nulls_deg=nulls_deg)["sum"])
    constraints = constraints_for(SHORE, [(az, 0) for az in (1, *nulls_deg * keep_nulls)])
    if keep_pattern:
        constraints = gsc.with_pattern_constraint(constraints, quiescent)
    weights = gsc.gsc_weights(covariance, quiescent, gsc.blocking_matrix(constraints))
    assert apart(weights, gsc.lcmv_weights(covariance, quiescent, constraints)) < 1e-8
    return weights


def apart(weights, reference):
    return np.linalg.norm(weights - reference) / np.linalg.norm(reference)


def in_shores_axes(theta_deg, phi_deg):
    """His equations for e_θ and e_φ, each (81,), summed on a fine polar grid of mid-points."""
    tilt, theta, phi = np.radians([31.673, theta_deg, phi_deg])
    dipole = np.array([np.cos(tilt), 0, np.sin(tilt)])
    feed = [0.75 * (i * dipole + [0, j, 0]) for i in range(-4, 5) for j in range(-4, 5)]
    disc = np.outer((np.arange(100) + 0.5) / 2, np.exp(2j * np.pi * np.arange(64) / 64)).ravel()
    x, y, areas = 60 + disc.real, disc.imag, abs(disc) * np.pi / 64
    points = np.column_stack([x, y, (x**2 + y**2) / 400 - 100])
    normals = np.column_stack([-x / 200, -y / 200, np.ones_like(x)])
    across = np.array([np.cos(phi), np.sin(phi), 0])
    towards = np.sin(theta) * across + [0, 0, np.cos(theta)]
    axes = [np.cos(theta) * across - [0, 0, np.sin(theta)], [-np.sin(phi), np.cos(phi), 0]]
    fields = []
    for element in feed:
        length = np.linalg.norm(points - element, axis=1, keepdims=True)
        ray = (points - element) / length
        electric = (dipole - (ray @ dipole)[:, None] * ray) * np.exp(-2j * np.pi * length) / length
        current = 2 * np.cross(normals, np.cross(ray, electric))
        fields.append(-0.5j * (areas * np.exp(2j * np.pi * points @ towards)) @ current)
    return axes @ np.transpose(fields)


def test_the_responses_are_shores_in_our_axes():
    assert np.degrees(SHORE.feed_tilt_rad) == pytest.approx(31.673, abs=1e-3)
    assert np.linalg.norm(SHORE.responses(1)[0]) == pytest.approx(111.9, abs=0.1)
    e_theta, e_phi = in_shores_axes(1.3, 90)
    assert apart(SHORE.responses(1.3), np.array([-e_phi, e_theta])) < 2e-3
    assert apart(SHORE.responses(1.3)[1], e_theta) < 2e-3
    e_theta, e_phi = in_shores_axes(0.8, 0)
    assert apart(SHORE.responses(0, 0.8), np.array([e_theta, e_phi])) < 2e-3


def test_a_long_dish_fed_at_its_focus_has_airys_pattern():
    keys = {"focal_length_wl": 3000, "offset_wl": 0, "feed_shape": [3, 1]}
    dish, az_deg = Reflector.model_validate(DISH | keys), np.linspace(0.01, 3, 100)
    phase = 100 * np.pi * np.sin(np.radians(az_deg))
    expected = np.pi * 50**2 / 3000 * abs(2 * j1(phase) / phase)
    np.testing.assert_allclose(abs(dish.responses(az_deg)[0, :, 1]), expected, atol=2e-3)


def test_the_dish_is_sampled_finely_enough_for_each_direction_alone():
    finely = SHORE.responses([0, 1, 3.4, 8, 30])
    for index, az_deg in enumerate([0, 1, 3.4, 8]):
        assert db(abs(SHORE.responses(az_deg) - finely[:, index]).max() / abs(finely).max()) < -80


def test_directivity_is_the_peak_against_all_that_the_feed_radiates():
    weights = weights_of(design_of()["sum"])
    rays = np.random.default_rng(0).normal(size=(40_000, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    power = abs(np.exp(2j * np.pi * rays @ SHORE.feed_wl.T) @ weights.conj()) ** 2
    mean_db = 10 * np.log10(np.mean(power * (1 - (rays @ SHORE.dipole) ** 2)))
    expected_dbi = db(cut()[0] @ weights.conj()).max() - mean_db
    assert design_of()["achieved"]["sum"]["directivity_dbi"] == pytest.approx(expected_dbi, abs=0.2)
    assert expected_dbi < db(100 * np.pi) - 3  # dipoles send half their power away from the dish


def test_figure_3_has_sidelobes_of_35_and_29_db():
    design = design_of()
    figures = design["achieved"]["azimuth_cut"]
    assert design["met"]
    assert figures["left_sidelobe_db"] == pytest.approx(-35, abs=1.5)
    assert figures["left_sidelobe_deg"] == pytest.approx(-0.83, abs=0.1)
    assert figures["right_sidelobe_db"] == pytest.approx(-29, abs=1.5)
    assert figures["right_sidelobe_deg"] == pytest.approx(2.3, abs=0.1)
    co_db, cross_db = levels_db(weights_of(design["sum"]), 3.4)
    assert co_db - cross_db == pytest.approx(34, abs=2)


def test_figure_4_the_least_weights_have_sidelobes_of_16_db():
    weights = weights_of(design_of("zero")["sum"])
    az_deg, level_db = lobe_near(weights, 0)
    assert az_deg == pytest.approx(0, abs=0.1)
    assert level_db == pytest.approx(-16, abs=0.5)
    assert lobe_near(weights, 2)[0] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("keep_pattern", "nearest"), [(True, "design"), (False, "zero")])
def test_noise_alone_leaves_the_design_only_under_the_pattern_constraint(keep_pattern, nearest):
    weights = adapted(np.eye(81), keep_pattern=keep_pattern)
    assert apart(weights, weights_of(design_of(nearest)["sum"])) < 1e-12


def test_figures_5_and_6_a_co_polar_interferer_is_nulled():
    kept, lost = (adapted(covariance_of(PHI), keep_pattern=each) for each in (True, False))
    assert levels_db(kept, 3.4)[0] < -70
    assert lobe_near(kept, 2.4)[0] == pytest.approx(2.4, abs=0.1)
    assert levels_db(lost, 3.4)[0] < -80
    assert lobe_near(lost, 0)[1] == pytest.approx(-16.5, abs=1)


def test_figure_7_a_cross_polar_interferer_leaves_the_co_polar_pattern():
    co_db, cross_db = levels_db(adapted(covariance_of(THETA)), 3.4)
    assert cross_db < -75
    assert co_db == pytest.approx(-36.9, abs=0.5)


def test_figure_8_a_slanted_interferer_is_cancelled_with_no_null_in_either_polarisation():
    slanted = np.add(PHI, THETA)
    weights = adapted(covariance_of(slanted))
    assert levels_db(weights, 3.4) == pytest.approx([-66, -66], abs=2)
    left = slanted @ SHORE.responses(3.4) @ weights.conj()
    assert db(left / np.vdot(weights, SHORE.responses(1)[0])) < -140


def test_an_interferer_in_each_polarisation_gets_its_own_null():
    assert levels_db(adapted(covariance_of(PHI, THETA)), 3.4).max() < -70


def test_figures_9_to_13_fixed_nulls_hold_while_they_are_constraints():
    quiescent, covariance = weights_of(example("reflector")["sum"]), covariance_of(PHI)
    held, freed = (adapted(covariance, (3, 4), keep_nulls=each) for each in (True, False))
    for weights in (quiescent, held):
        assert levels_db(weights, [3, 4]).max() < -150
    assert levels_db(held, 3.4)[0] < -100
    assert levels_db(freed, [3, 4])[0].min() > -80
    assert apart(freed, quiescent) < apart(held, quiescent) / 5
    gains = [
        SHORE.responses(1) @ weights_of(design_of()["sum"]).conj(),
        SHORE.responses(1) @ held.conj(),
    ]
    assert apart(*gains) < 1e-4


def test_a_beam_and_a_null_off_the_horizon():
    keys = {"az_deg": -0.4, "el_deg": 0.6, "nulls_az_deg": [1], "nulls_el_deg": [-2]}
    design = designed("reflector", reflector=DISH | {"feed_shape": [7, 7]}, phase_bits=4, **keys)
    figures = design["achieved"]["sum"]
    assert design["met"]
    assert [figures["peak_az_deg"], figures["peak_el_deg"]] == pytest.approx([-0.4, 0.6], abs=0.08)
    assert figures["null_depths_db"][0] < -150
    assert design["achieved"]["quantized"]["sum"]["null_depths_db"][0] > -80
