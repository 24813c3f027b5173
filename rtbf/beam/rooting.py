"""Monopulse by polynomial rooting, for beams with a common factor (Lee and Tseng, 1993).

The common factor cancels from Δ/Σ, which leaves a polynomial with one coefficient a subarray.
So the estimate needs no table, and nulls placed in the common factor do not bias it.
"""

import cmath
import math

import numpy as np

from rtbf.ndarrays import ComplexArray


def complex_ratio(
    covariance: ComplexArray, sum_weights: ComplexArray, difference_weights: ComplexArray
) -> complex | None:
    """Return Δ/Σ from a (channels, channels) covariance, or None if the sum beam is silent."""
    towards_sum = covariance @ sum_weights
    power = np.vdot(sum_weights, towards_sum).real
    return complex(np.vdot(difference_weights, towards_sum) / power) if power > 0 else None


def rooted_offset(
    ratio: complex, sum_factor: ComplexArray, difference_factor: ComplexArray, spacing_wl: float
) -> float | None:
    """Return sin az of the source less sin az of the beams, or None if `ratio` gives no root.

    The factors are the (subarrays,) combiners g and h before steering, and `spacing_wl` is the
    step from one subarray to the next. The root nearest the beams' direction is taken.
    """
    coefficients = difference_factor.conj() - ratio * sum_factor.conj()
    roots = np.roots(coefficients[::-1]) if np.isfinite(coefficients).all() else np.empty(0)
    roots = roots[roots != 0]
    if not len(roots):
        return None
    return cmath.phase(roots[np.abs(roots - 1).argmin()]) / (math.tau * spacing_wl)


def two_subarray_offset(
    ratio: complex, sum_factor: ComplexArray, difference_factor: ComplexArray, spacing_wl: float
) -> float | None:
    """Return `rooted_offset` in closed form, for factors of two entries each."""
    constant, linear = difference_factor.conj() - ratio * sum_factor.conj()
    turn = complex(-constant * linear.conjugate())
    return cmath.phase(turn) / (math.tau * spacing_wl) if turn and cmath.isfinite(turn) else None
