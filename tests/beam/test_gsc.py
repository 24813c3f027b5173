import numpy as np
import pytest

from rtbf.beam.gsc import (
    blocking_matrix,
    gsc_weights,
    lcmv_weights,
    quiescent_weights,
    with_pattern_constraint,
)
from tests.beam.scenes import exact, line, wave

LINE = line(12)
CONSTRAINTS = np.column_stack([wave(LINE, az) for az in (10, -30, 50)])
GAINS = np.array([1, 0, 0], complex)
DESIGN = np.hamming(12) * wave(LINE, 10) / np.hamming(12).sum()
QUIESCENT = quiescent_weights(DESIGN, CONSTRAINTS, GAINS)


def test_quiescent_weights_are_the_nearest_that_meet_the_constraints():
    rows = CONSTRAINTS.conj().T
    expected = DESIGN + CONSTRAINTS @ np.linalg.inv(rows @ CONSTRAINTS) @ (GAINS - rows @ DESIGN)
    np.testing.assert_allclose(QUIESCENT, expected, atol=1e-13)


def test_the_blocking_matrix_is_orthonormal_and_counts_a_repeated_constraint_once():
    blocking = blocking_matrix(np.column_stack([CONSTRAINTS, 2j * CONSTRAINTS[:, 1]]))
    np.testing.assert_allclose(blocking.conj().T @ blocking, np.eye(9), atol=1e-13)
    np.testing.assert_allclose(CONSTRAINTS.conj().T @ blocking, 0, atol=1e-13)


@pytest.mark.parametrize("keep_pattern", [False, True])
def test_gsc_equals_lcmv_and_the_textbook_formula(keep_pattern):
    covariance = exact(12, (wave(LINE, 10), -20), (wave(LINE, 33), 40), (wave(LINE, -12), 25))
    held = with_pattern_constraint(CONSTRAINTS, QUIESCENT) if keep_pattern else CONSTRAINTS
    filtered = np.linalg.inv(covariance) @ held
    expected = filtered @ np.linalg.inv(held.conj().T @ filtered) @ held.conj().T @ QUIESCENT
    for weights in (
        gsc_weights(covariance, QUIESCENT, blocking_matrix(held)),
        lcmv_weights(covariance, QUIESCENT, held),
    ):
        assert np.linalg.norm(weights - expected) < 1e-8 * np.linalg.norm(expected)


def test_white_noise_leaves_the_taper_only_under_the_pattern_constraint():
    held = with_pattern_constraint(CONSTRAINTS, QUIESCENT)
    kept = gsc_weights(exact(12), QUIESCENT, blocking_matrix(held))
    lost = gsc_weights(exact(12), QUIESCENT, blocking_matrix(CONSTRAINTS))
    np.testing.assert_allclose(kept, QUIESCENT, atol=1e-12)
    np.testing.assert_allclose(lost, np.linalg.pinv(CONSTRAINTS.conj().T) @ GAINS, atol=1e-12)


def test_the_pattern_constraint_is_left_out_when_it_vanishes_or_takes_the_last_freedom():
    untapered = quiescent_weights(wave(LINE, 10) / 12, CONSTRAINTS, GAINS)
    assert with_pattern_constraint(CONSTRAINTS, untapered).shape == (12, 3)
    assert with_pattern_constraint(CONSTRAINTS[:4], QUIESCENT[:4]).shape == (4, 3)
    assert with_pattern_constraint(CONSTRAINTS[:5], QUIESCENT[:5]).shape == (5, 4)
