"""Covariance, mean and peak of a run of snapshots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from rtbf.ndarrays import ComplexArray, FloatArray, Samples


class Moments(NamedTuple):
    """What one pass over the samples yields, in the samples' own units."""

    covariance: ComplexArray  # (channels, channels): the mean of x xᴴ, with the mean left in
    mean: ComplexArray  # (channels,)
    peak: FloatArray  # (channels,): the largest |I| or |Q|


def moments(samples: Samples, bits: int | None = None) -> Moments:
    """Reduce int16 (snapshots, channels, 2) or complex64 (snapshots, channels)."""
    parts = samples.view(np.float32) if samples.dtype.kind == "c" else samples
    parts = parts.astype(np.float64).reshape(len(samples), -1, 2)
    x = parts.view(np.complex128)[..., 0]
    product = x.T @ x.conj() / len(x)
    return Moments((product + product.conj().T) / 2, x.mean(0), np.abs(parts).max((0, 2)))


def covariance(x: ArrayLike, bits: int | None = None) -> ComplexArray:
    """Return the (channels, channels) mean of x xᴴ."""
    return moments(np.ascontiguousarray(x), bits).covariance


def warm_up(channels: int, dtype: DTypeLike) -> None:
    """Compile all that `moments` needs for such samples."""
