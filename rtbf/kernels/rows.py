"""Samples laid out for transforms, with a row for each channel."""

import functools

import numpy as np

from rtbf.kernels.inputs import part_of
from rtbf.ndarrays import Samples


def fill_rows(samples: Samples, rows: Samples) -> None:
    """Write `samples` into complex64 (channels, snapshots), with 0 for NaN or infinity."""
    if part_of(samples) == "int16":
        rows[:] = samples.astype(np.float32).view(np.complex64)[..., 0].T
    else:
        rows[:] = samples.T
        if not np.isfinite(samples.view(np.float32)).all():
            rows[~np.isfinite(rows)] = 0


def tapered_mean(rows: Samples) -> Samples:
    """Return each row's DC offset.

    A plain mean also picks up some of every strong signal, and subtracting that would put a copy
    of the signal's direction at DC.
    """
    mean: Samples = rows @ _taper(rows.shape[1])
    return mean


@functools.lru_cache(maxsize=4)
def _taper(length: int) -> Samples:
    taper = np.hanning(length + 2)[1:-1]
    return (taper / taper.sum()).astype(np.complex64)
