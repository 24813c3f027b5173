"""Steering vectors, patterns and adaptive weights, for a program that has its own arrays."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from rtbf.array.arguments import checked_covariance, checked_positions, numbers
from rtbf.array.manifold import manifold
from rtbf.beam.gsc import blocking_matrix, quiescent_weights, with_pattern_constraint
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray

# Against the strongest, a power below this is rounding error.
_SINGULAR = 1e-13
_MET = 1e-6


def steering(positions_wl: ArrayLike, az_deg: ArrayLike, el_deg: ArrayLike = 0) -> ComplexArray:
    """Return what each element receives from some directions, exp(+j 2π p·u), as (..., channels).

    `positions_wl` is as for `directions`. The angles broadcast against each other.
    """
    az, el = (
        _finite(name, each, np.float64) for name, each in [("az_deg", az_deg), ("el_deg", el_deg)]
    )
    try:
        np.broadcast_shapes(az.shape, el.shape)
    except ValueError:
        raise InputError(
            f"az_deg has shape {az.shape}, and el_deg {el.shape}. For a grid, pass el_deg[:, None]."
        ) from None
    return manifold(checked_positions(positions_wl)).steering(az, el)


def pattern(
    weights: ArrayLike, positions_wl: ArrayLike, az_deg: ArrayLike, el_deg: ArrayLike = 0
) -> ComplexArray:
    """Return the complex gain wᴴa of (channels,) weights towards some directions."""
    waves = steering(positions_wl, az_deg, el_deg)
    return waves @ _vector("weights", weights, waves.shape[-1], "position").conj()


def adaptive_weights(
    covariance: ArrayLike,
    constraints: ArrayLike,
    gains: ArrayLike | None = None,
    *,
    loading: float = 0.0,
    quiescent: ArrayLike | None = None,
) -> ComplexArray:
    """Return the (channels,) weights of least output power for which wᴴc is as `gains` says.

    `constraints` is one vector c, (channels,), or several, (count, channels). By default the first
    has a gain of 1, and the others are nulls. `loading` is a power that is added to the diagonal of
    `covariance`. With `quiescent` weights, white noise gives those, changed only as far as the
    constraints demand (Shore, 1992).
    """
    columns = np.atleast_2d(_finite("constraints", constraints, np.complex128)).T
    if columns.ndim != 2 or not columns.size:
        raise InputError("constraints must be (channels,) or (count, channels), as steering gives.")
    channels, count = columns.shape
    matrix = checked_covariance(covariance, channels, "values in each row of constraints")
    if not (isinstance(loading, Real) and 0 <= float(loading) < math.inf):
        raise InputError(f"loading is {loading!r:.40}. Give a power from 0, such as the noise's.")
    wanted = (
        np.eye(count, 1)[:, 0] if gains is None else _vector("gains", gains, count, "constraint")
    )
    sizes = np.linalg.norm(columns, axis=0)
    columns, wanted = (each / np.where(sizes, sizes, 1) for each in (columns, wanted.conj()))
    start = np.zeros(channels, np.complex128)
    if quiescent is not None:  # its scale and phase are free, so take those that fit best
        design = _vector("quiescent", quiescent, channels, "channel")
        given = columns.conj().T @ design * (wanted != 0)
        if not (power := np.vdot(given, given).real) > _SINGULAR * np.vdot(design, design).real:
            raise InputError("quiescent has no gain where the constraints want it. Steer it there.")
        start = design * (np.vdot(given, wanted) / power)
    weights = quiescent_weights(start, columns, wanted)
    if not np.linalg.norm(columns.conj().T @ weights - wanted) < _MET * np.linalg.norm(wanted):
        raise InputError(
            "No weights meet these constraints. Give a gain that is not 0, no more constraints "
            "than channels, and no null on the beam or its grating lobe."
        )
    if quiescent is not None:
        columns = with_pattern_constraint(columns, weights)
    free = blocking_matrix(columns)
    blocked = free.conj().T @ (matrix + float(loading) * np.eye(channels))
    powers = np.linalg.eigvalsh(blocked @ free)
    if len(powers) and not powers[0] > _SINGULAR * max(powers[-1], matrix.trace().real):
        raise InputError(
            "covariance is singular: it has too few snapshots, no noise, or a silent channel. "
            "Add loading, such as the noise power."
        )
    return np.asarray(weights - free @ np.linalg.solve(blocked @ free, blocked @ weights))


def _finite(name: str, values: ArrayLike, dtype: type) -> np.ndarray:
    if not np.isfinite(given := numbers(name, values, dtype)).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite numbers.")
    return np.asarray(given)


def _vector(name: str, values: ArrayLike, count: int, each: str) -> ComplexArray:
    if (given := np.atleast_1d(_finite(name, values, np.complex128))).shape != (count,):
        raise InputError(f"{name} has shape {given.shape}. Give one for each {each}: ({count},).")
    return given
