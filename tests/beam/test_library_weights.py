"""`steering`, `pattern` and `adaptive_weights`, against closed forms."""

import numpy as np
import pytest
from scipy.signal.windows import chebwin

import rtbf
from tests.signals import line_wave

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")

PLACES_WL = 0.5 * np.arange(12)
WANTED, JAMMER, OTHER = (line_wave(az_deg, 12) for az_deg in (10, -35, 50))
COVARIANCE = np.eye(12) + 1000 * np.outer(JAMMER, JAMMER.conj())


def test_azimuth_turns_from_y_towards_x_and_the_nearer_element_leads():
    places_wl = np.eye(3) / 4
    phases_deg = np.angle(rtbf.steering(places_wl, [0, 90, 30], [0, 0, 90]), deg=True)
    assert phases_deg == pytest.approx(np.array([[0, 90, 0], [90, 0, 0], [0, 0, 90]]), abs=1e-9)
    assert rtbf.steering(PLACES_WL, 10) == pytest.approx(WANTED)
    assert rtbf.steering(places_wl, np.zeros(7), np.zeros((5, 1))).shape == (5, 7, 3)


def test_a_steered_uniform_line_has_the_dirichlet_pattern():
    az_deg = np.arange(-90, 90, 0.7)
    half_step = np.pi / 2 * (np.sin(np.radians(az_deg)) - np.sin(np.radians(10)))
    expected = np.exp(11j * half_step) * np.sin(12 * half_step) / np.sin(half_step) / 12
    assert rtbf.pattern(WANTED / 12, PLACES_WL, az_deg) == pytest.approx(expected)


@pytest.mark.parametrize("loading", [0, 10])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_one_constraint_gives_capons_weights_in_any_units(loading, scale):
    filtered = np.linalg.solve(COVARIANCE + loading * np.eye(12), WANTED)
    weights = rtbf.adaptive_weights(COVARIANCE * scale, WANTED, loading=loading * scale)
    assert weights == pytest.approx(filtered / np.vdot(WANTED, filtered))


@pytest.mark.parametrize("gains", [None, [2j, 0.1 - 0.3j]])
def test_several_constraints_give_frosts_weights(gains):
    columns, wanted = np.column_stack([WANTED, OTHER]), np.array(gains or [1, 0])
    filtered = np.linalg.solve(COVARIANCE, columns)
    weights = rtbf.adaptive_weights(COVARIANCE, columns.T, gains)
    assert weights == pytest.approx(
        filtered @ np.linalg.solve(columns.conj().T @ filtered, wanted.conj())
    )
    assert rtbf.pattern(weights, PLACES_WL, [10, 50]) == pytest.approx(wanted, abs=1e-12)


def test_a_quiescent_pattern_is_kept_in_noise_and_barely_changed_by_a_null():
    taper = chebwin(12, 35)
    quiet = rtbf.adaptive_weights(3 * np.eye(12), WANTED, quiescent=5j * taper * WANTED)
    assert quiet == pytest.approx(taper * WANTED / taper.sum())
    weights = rtbf.adaptive_weights(COVARIANCE, WANTED, quiescent=taper * WANTED)
    sidelobes = rtbf.pattern(weights, PLACES_WL, np.r_[-90:-8, 29:90])
    assert 20 * np.log10(abs(sidelobes).max()) < -32
    assert abs(rtbf.pattern(weights, PLACES_WL, [10, -35])) == pytest.approx([1, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "options", "reason"),
    [
        ((COVARIANCE - np.eye(12), WANTED), {}, "singular"),
        ((COVARIANCE, [WANTED, WANTED]), {}, "No weights"),
        ((COVARIANCE, WANTED, [0]), {}, "No weights"),
        ((COVARIANCE, WANTED, [1, 0]), {}, "one for each constraint"),
        ((COVARIANCE, np.column_stack([WANTED, OTHER])), {}, "each row of constraints"),
        ((COVARIANCE, WANTED * np.nan), {}, "NaN"),
        ((np.outer(JAMMER, JAMMER), WANTED), {}, "Hermitian"),
        ((COVARIANCE, WANTED), {"loading": -1}, "loading"),
        ((COVARIANCE, WANTED), {"quiescent": np.zeros(12)}, "Steer it"),
    ],
)
def test_what_has_no_answer_is_refused(arguments, options, reason):
    with pytest.raises(rtbf.InputError, match=reason):
        rtbf.adaptive_weights(*arguments, **options)


def test_angles_and_weights_of_the_wrong_shape_are_refused():
    with pytest.raises(rtbf.InputError, match="For a grid"):
        rtbf.steering(PLACES_WL, [1, 2, 3], [1, 2])
    with pytest.raises(rtbf.InputError, match="one for each position"):
        rtbf.pattern([1, 1], PLACES_WL, 0)
