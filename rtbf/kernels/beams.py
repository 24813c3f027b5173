"""Beam samples."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtbf.ndarrays import ComplexArray, Samples


def beam_samples(
    samples: Samples, weights: ComplexArray, mean: ComplexArray | None = None
) -> NDArray[np.complex64]:
    """Return y = wᴴ(x − mean) as (beams, snapshots), for `weights` of (beams, channels)."""
    x = samples if samples.dtype.kind == "c" else samples[..., 0] + 1j * samples[..., 1]
    return (weights.conj() @ (x if mean is None else x - mean).T).astype(np.complex64)


def warm_up(channels: int, dtype: DTypeLike) -> None:
    """Compile all that `beam_samples` needs for such samples."""
