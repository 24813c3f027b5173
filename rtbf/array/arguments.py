"""Checking the arrays that programs pass to the library."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import ComplexArray, FloatArray

# A covariance summed in single precision is Hermitian to well within this share of its power.
_ROUNDING = 1e-3


def numbers(name: str, values: ArrayLike, dtype: DTypeLike) -> Any:
    """Return an argument as a contiguous array of `dtype`."""
    try:
        return np.asarray(values).astype(dtype, order="C", casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        kind = "complex" if np.dtype(dtype).kind == "c" else "real"
        raise InputError(f"{name} is not an array of {kind} numbers.") from error


def checked_positions(positions_wl: ArrayLike) -> FloatArray:
    """Return (channels, 3), from places along x, in the xy plane, or in space."""
    given = numbers("positions_wl", positions_wl, np.float64)
    if given.shape[1:] not in ((), (2,), (3,)) or given.ndim == 0:
        raise InputError(
            f"positions_wl has shape {given.shape}. Give a row for each channel: (channels, 3), "
            "(channels, 2) in the xy plane, or (channels,) along x."
        )
    if not (2 <= len(given) <= MAX_ELEMENTS and np.isfinite(given).all()):
        raise InputError(
            f"positions_wl must hold finite places for 2 to {MAX_ELEMENTS} channels. "
            f"It has {len(given)}, with {np.sum(~np.isfinite(given))} values that are not finite."
        )
    columns = given.reshape(len(given), -1)
    return np.hstack([columns, np.zeros((len(given), 3 - columns.shape[1]))])


def checked_covariance(covariance: ArrayLike, channels: int, of: str = "positions") -> ComplexArray:
    """Return a Hermitian (channels, channels). `of` names what gave the number of channels."""
    if (shape := getattr(covariance, "shape", None)) in (None, (channels, channels)):
        matrix = numbers("covariance", covariance, np.complex128)
        shape = matrix.shape
    if shape != (channels, channels):
        raise InputError(
            f"covariance has shape {shape}, but {channels} {of} need {(channels, channels)}. "
            "If these are samples, pass rtbf.covariance(samples), with snapshots on the first axis."
        )
    if not np.isfinite(matrix).all():
        raise InputError("covariance holds NaN or infinity. Leave out those snapshots or channels.")
    slack = _ROUNDING * np.abs(matrix).max()
    if np.abs(matrix - matrix.conj().T).max() > slack or matrix.diagonal().real.min() < -slack:
        raise InputError(
            "covariance is not Hermitian with powers on its diagonal, as the mean of x xᴴ is. "
            "Check for a missing conjugate, or pass rtbf.covariance(samples)."
        )
    return matrix if matrix.flags.writeable else matrix.copy()  # or it would be compiled for anew
