"""The arrays that kernels accept."""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import ArrayLike, DTypeLike

from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import Samples

_PARTS = {np.dtype(np.int16): "int16", np.dtype(np.complex64): "float32"}
_FORMS = "int16 of shape (snapshots, channels, 2) or complex64 of shape (snapshots, channels)"


def array_type(part: str) -> Any:
    """Return numba's type for samples whose I and Q are `part`: writable or not, at any address."""
    element = {"int16": types.int16, "float32": types.complex64, "float64": types.complex128}[part]
    return types.Array(element, 3 if part == "int16" else 2, "C", readonly=True, aligned=False)


def part_of(samples: Samples) -> str:
    """Return the type of I and Q, having checked all that a kernel's reads rely on."""
    part, shape = _PARTS.get(samples.dtype), samples.shape
    if part is None or len(shape) < 2 or shape[2:] != ((2,) if part == "int16" else ()):
        raise InputError(f"The samples are {samples.dtype} of shape {shape}. Give {_FORMS}.")
    if not 1 <= shape[1] <= MAX_ELEMENTS:
        raise InputError(
            f"The samples' shape {shape} means {shape[1]} channels, and rtbf takes 1 to "
            f"{MAX_ELEMENTS}. Snapshots go on the first axis and channels on the second."
        )
    if not samples.flags.c_contiguous:
        raise InputError("The samples are not contiguous. Pass np.ascontiguousarray(samples).")
    return part


def as_samples(x: ArrayLike) -> Samples:
    """Return any complex or small integer array as contiguous complex64 or int16."""
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise InputError(f"The samples do not form an array. Give {_FORMS}.") from error
    if array.dtype.kind == "c" and array.ndim == 2:
        return np.ascontiguousarray(array, np.complex64)
    if array.dtype.kind not in "iu" or array.shape[2:] != (2,):
        raise InputError(f"The samples are {array.dtype} of shape {array.shape}. Give {_FORMS}.")
    samples = np.ascontiguousarray(array, np.int16)
    if not np.can_cast(array.dtype, np.int16) and not np.array_equal(samples, array):
        raise InputError(
            f"The samples run from {array.min()} to {array.max()}, which int16 cannot hold. "
            "Give them as complex64 of shape (snapshots, channels)."
        )
    return samples


def silence(snapshots: int, channels: int, dtype: DTypeLike) -> Samples:
    """Return zero samples of a kernel's type."""
    pair = () if np.dtype(dtype).kind == "c" else (2,)
    return np.zeros((snapshots, channels, *pair), dtype)
