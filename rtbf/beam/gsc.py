"""Constrained weights after Shore (1992): quiescent, sidelobe canceller and minimum variance.

A beam is y = wᴴx. Constraints are the columns of a (channels, count) matrix C, and fix Cᴴw.
"""

import numpy as np

from rtbf.beam.small import solved
from rtbf.ndarrays import ComplexArray

# Constraints that differ by less than this are one: a null given twice, or on its grating lobe.
_DEPENDENT = 1e-9


def span_of(columns: ComplexArray) -> ComplexArray:
    """Return an orthonormal (channels, rank) basis of the (channels, count) columns."""
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > _DEPENDENT * values.max(initial=0)]


def quiescent_weights(
    design: ComplexArray, constraints: ComplexArray, gains: ComplexArray
) -> ComplexArray:
    """Return the weights nearest to `design` for which Cᴴw = `gains`."""
    rows = constraints.conj().T
    return design + np.linalg.lstsq(rows, gains - rows @ design, rcond=_DEPENDENT)[0]


def with_pattern_constraint(constraints: ComplexArray, quiescent: ComplexArray) -> ComplexArray:
    """Add the constraint under which white noise leaves the `quiescent` weights as they are.

    It is left out where it vanishes, as it does with no taper, or would leave nothing to adapt.
    """
    basis = span_of(constraints)
    extra = quiescent - basis @ (basis.conj().T @ quiescent)
    size = np.linalg.norm(extra)
    if size <= 1e-6 * np.linalg.norm(quiescent) or basis.shape[1] + 1 >= len(quiescent):
        return constraints
    return np.column_stack([constraints, extra * (np.linalg.norm(constraints) / size)])


def blocking_matrix(constraints: ComplexArray) -> ComplexArray:
    """Return an orthonormal (channels, channels - rank) basis of what the constraints leave free.

    Shore's banded matrix spans the same space, but is far worse conditioned.
    """
    vectors, values, _ = np.linalg.svd(constraints)
    return vectors[:, np.count_nonzero(values > _DEPENDENT * values[0]) :]


def gsc_weights(
    covariance: ComplexArray, quiescent: ComplexArray, blocking: ComplexArray
) -> ComplexArray:
    """Return the weights of least output power that differ from `quiescent` only in `blocking`.

    `quiescent` is (channels,), or (channels, beams) for several beams at once.
    """
    blocked = blocking.conj().T.dot(covariance)
    return quiescent - blocking @ solved(blocked.dot(blocking), blocked.dot(quiescent))


def lcmv_weights(
    covariance: ComplexArray, quiescent: ComplexArray, constraints: ComplexArray
) -> ComplexArray:
    """Return the same weights as `gsc_weights`, directly and with no blocking matrix."""
    basis = span_of(constraints)
    rows, filtered = basis.conj().T, np.linalg.solve(covariance, basis)
    return filtered @ np.linalg.solve(rows @ filtered, rows @ quiescent)
