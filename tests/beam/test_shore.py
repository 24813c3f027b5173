"""Shore's (1992) nulling cases, on his dish, against his figures and independent prototypes'."""

import numpy as np
import pytest
from scipy.signal import argrelmax

from rtbf.array.reflector import Reflector
from rtbf.array.responses import reflector_table
from rtbf.beam.former import BeamFormer
from rtbf.beam.gsc import (
    blocking_matrix,
    gsc_weights,
    lcmv_weights,
    quiescent_weights,
    with_pattern_constraint,
)
from rtbf.engine.engine import Engine
from rtbf.errors import InputError
from rtbf.plan.pipeline import plan_pipeline, read_pipeline
from tests.beam.scenes import exact

DISH = Reflector(
    diameter_wl=100, focal_length_wl=100, offset_wl=60, feed_shape=(9, 9), feed_spacing_wl=0.75
)
CUT_DEG = np.round(np.arange(-2, 5, 0.01), 2)
# His φ and θ fields, as (vertical, horizontal).
PHI, THETA = np.array([-1, 0]), np.array([0, 1])


@pytest.fixture(scope="module")
def cut():
    """(polarisations, angles, elements), straight from physical optics."""
    return DISH.responses(CUT_DEG)


def at(values, az_deg):
    return values[:, np.abs(CUT_DEG - az_deg).argmin()]


def patterns_db(cut, weights):
    amplitudes = abs(cut @ weights.conj())
    return 20 * np.log10(amplitudes / amplitudes[0].max() + 1e-20)


def first_sidelobes(levels_db):
    """The (azimuth, level) of the co-polar lobe on each side of the beam."""
    peaks = argrelmax(levels_db[0])[0]
    main = levels_db[0, peaks].argmax()
    return [(CUT_DEG[peak], levels_db[0, peak]) for peak in peaks[[main - 1, main + 1]]]


def assert_lobe(lobe, az_deg, level_db, within_db):
    assert lobe[0] == pytest.approx(az_deg, abs=0.1)
    assert lobe[1] == pytest.approx(level_db, abs=within_db)


def design(cut, nulls_deg=()):
    """The quiescent weights, and their constraints in both polarisations."""
    tapered = DISH.responses(1, 0, taper_power=4)[0]
    constraints = np.vstack([at(cut, az_deg) for az_deg in (1, *nulls_deg)]).T
    gains = constraints.conj().T @ tapered * (np.arange(constraints.shape[1]) < 2)
    return quiescent_weights(tapered, constraints, gains), constraints


def air(cut, *fields):
    return exact(81, (at(cut, 1)[0], -20), *[(field @ at(cut, 3.4), 40) for field in fields])


def adapted(covariance, quiescent, constraints, keep_pattern=True):
    if keep_pattern:
        constraints = with_pattern_constraint(constraints, quiescent)
    return gsc_weights(covariance, quiescent, blocking_matrix(constraints))


def apart(weights, other):
    return np.linalg.norm(weights - other) / np.linalg.norm(other)


def test_the_canceller_equals_the_direct_form(cut):
    quiescent, constraints = design(cut, (3, 4))
    direct = lcmv_weights(air(cut, PHI), quiescent, with_pattern_constraint(constraints, quiescent))
    assert apart(adapted(air(cut, PHI), quiescent, constraints), direct) < 1e-8


def test_white_noise_leaves_the_design_only_under_the_pattern_constraint(cut):
    quiescent, constraints = design(cut)
    assert apart(adapted(np.eye(81), quiescent, constraints), quiescent) < 1e-12
    least = np.linalg.pinv(constraints.conj().T) @ constraints.conj().T @ quiescent
    assert apart(adapted(np.eye(81), quiescent, constraints, False), least) < 1e-12

    levels_db = patterns_db(cut, quiescent)  # his figure 3
    left, right = first_sidelobes(levels_db)
    assert_lobe(left, -0.83, -35, 1.5)
    assert_lobe(right, 2.3, -29, 1.5)
    assert np.subtract(*at(levels_db, 3.4)) == pytest.approx(34, abs=2)
    left, right = first_sidelobes(patterns_db(cut, least))  # figure 4
    assert_lobe(left, 0, -16, 0.5)
    assert right[0] == pytest.approx(2, abs=0.1)


def test_a_co_polar_interferer_is_nulled_with_or_without_the_pattern_constraint(cut):
    kept, lost = (patterns_db(cut, adapted(air(cut, PHI), *design(cut), keep)) for keep in (1, 0))
    assert at(kept, 3.4)[0] < -70  # figure 5
    assert first_sidelobes(kept)[1][0] == pytest.approx(2.4, abs=0.1)
    assert at(lost, 3.4)[0] < -80  # figure 6
    assert_lobe(first_sidelobes(lost)[0], 0, -16, 1)


def test_each_polarisation_of_the_interference_gets_the_null_that_it_needs(cut):
    def nulls_db(*fields):
        return at(patterns_db(cut, adapted(air(cut, *fields), *design(cut))), 3.4)

    co_db, cross_db = nulls_db(THETA)  # figure 7
    assert cross_db < -75
    assert co_db == pytest.approx(-36.9, abs=0.5)
    assert nulls_db(PHI + THETA) == pytest.approx([-66, -66], abs=2)  # figure 8
    assert max(nulls_db(PHI, THETA)) < -70


def test_fixed_nulls_hold_only_while_they_are_constraints(cut):
    quiescent, constraints = design(cut, (3, 4))
    held, shapeless = (adapted(air(cut, PHI), quiescent, constraints, keep) for keep in (1, 0))
    for weights in (quiescent, adapted(np.eye(81), quiescent, constraints, 0), held, shapeless):
        levels_db = patterns_db(cut, weights)  # figures 9, 10, 11 and 13
        assert max(*at(levels_db, 3), *at(levels_db, 4)) < -150
    assert at(patterns_db(cut, held), 3.4)[0] < -100
    freed = adapted(air(cut, PHI), quiescent, constraints[:, :2])  # figure 12
    levels_db = patterns_db(cut, freed)
    assert (at(levels_db, 3)[0], at(levels_db, 4)[0]) == pytest.approx((-66, -63), abs=3)
    assert apart(freed, quiescent) < apart(held, quiescent) / 5


def test_the_table_follows_physical_optics_between_its_points():
    array = reflector_table(DISH).alone("vertical")
    az_deg, el_deg = np.random.default_rng(1).uniform(-6, 6, (2, 200))
    true = DISH.responses(az_deg, el_deg)
    tabled = np.array([array.steering(az_deg, el_deg), array.cross.steering(az_deg, el_deg)])
    common = np.exp(1j * np.angle(np.sum(true[0] * tabled[0].conj(), axis=1, keepdims=True)))
    errors = np.linalg.norm(tabled * common - true, axis=2) / np.linalg.norm(true, axis=2)
    assert 20 * np.log10(errors.max()) < -35


def test_the_former_holds_the_gain_and_the_nulls_in_both_polarisations():
    array = reflector_table(DISH).alone("vertical")
    tapered = DISH.responses(1, 0, taper_power=4)[0]
    both = np.array([each.steering([1, 3, 4, 3.4]) for each in (array, array.cross)])
    covariance = exact(81, (both[0, 0], -20), (both[0, 3], 40), (both[1, 3], 40))
    former = BeamFormer(
        array, weights_at=lambda *_: tapered, nulls_deg=[(3, 0), (4, 0)], adapt=True
    )
    gains = both @ former.form(covariance, 1e9, 1).weights.conj()
    designed = both[:, 0] @ tapered.conj()
    assert gains[:, 0] == pytest.approx(designed / designed[0], abs=1e-9)
    assert abs(gains[:, 1:3]).max() < 1e-9
    assert abs(gains[:, 3]).max() < 1e-4
    with pytest.raises(InputError, match="at most 40 in both polarisations"):
        BeamFormer(array, nulls_deg=[(az_deg, 0) for az_deg in np.linspace(2, 6, 41)])


def running_weights(frames, **changes):
    """Each frame of the preset, with its beams' weights by name."""
    plan = plan_pipeline(read_pipeline("reflector").changed({"source.paced": False} | changes))
    engine, found = Engine(plan.setup), []
    for block in plan.driver.blocks():
        for result in engine.push(block):
            beams = {beam.report["name"]: beam.weights for beam in result.span.found.beams[0]}
            found.append((result.frame, beams))
        if len(found) >= frames:
            return found
    raise AssertionError("the simulator stopped")


def test_the_preset_nulls_both_polarisations_and_keeps_its_sidelobes(cut):
    for frame, weights in running_weights(3):
        levels_db = patterns_db(cut, weights["gsc"])
        assert max(at(levels_db, 3.4)) < -60
        assert max(level_db for _, level_db in first_sidelobes(levels_db)) < -26
        assert_lobe(first_sidelobes(patterns_db(cut, weights["free"]))[0], 0, -16, 1)
        fixed, *cancelled = (beam["power_db"] for beam in frame["beams"])
        assert cancelled == pytest.approx([-110, -110], abs=0.3)
        assert fixed > -92
        assert [d["az_deg"] for d in frame["detections"]] == pytest.approx([3.4, 1], abs=0.02)
