"""Samples laid out for transforms, with a row for each channel."""

import numpy as np

from rtbf.kernels.inputs import part_of
from rtbf.ndarrays import ComplexArray, Samples


def fill_rows(samples: Samples, offset: ComplexArray | None, rows: Samples) -> None:
    """Write `samples` less `offset` into complex64 (channels, snapshots), with 0 for NaN or ∞."""
    is_integer = part_of(samples) == "int16"
    if is_integer:
        samples = samples.astype(np.float32).view(np.complex64)[..., 0]
    rows[:] = samples.T
    if offset is not None:
        rows -= np.where(np.isfinite(offset), offset, 0).astype(np.complex64)[:, None]
    if not is_integer and not np.isfinite(samples.view(np.float32)).all():
        rows[~np.isfinite(rows)] = 0
