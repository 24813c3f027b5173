"""Beam samples."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numpy.typing import DTypeLike, NDArray

from rtbf.errors import InputError
from rtbf.jit import compiled, specialised
from rtbf.kernels.inputs import array_type, part_of, silence
from rtbf.kernels.weighting import (
    FIRST_WEIGHT,
    IS_USED,
    MAX_GROUP,
    MEAN,
    STEP,
    TABLE_COLUMNS,
    weigh_step,
)
from rtbf.ndarrays import ComplexArray, Samples


def beam_samples(
    samples: Samples, weights: ComplexArray, mean: ComplexArray | None = None
) -> NDArray[np.complex64]:
    """Return y = wᴴ(x − mean) as (beams, snapshots), for `weights` of (beams, channels).

    `samples` is C-contiguous int16 (snapshots, channels, 2) or complex64 (snapshots, channels).
    A channel that no beam uses may hold anything, even NaN, and so may its mean.
    """
    part = part_of(samples)
    snapshots, channels = samples.shape[:2]
    weights = np.array(weights, complex, order="C")
    mean = np.zeros(channels, complex) if mean is None else np.array(mean, complex)
    if weights.shape[1:] != (channels,) or mean.shape != (channels,):
        raise InputError(
            f"The samples have {channels} channels, so the weights' shape must be (beams, "
            f"{channels}) and the mean's ({channels},). They are {weights.shape} and {mean.shape}."
        )
    if snapshots < STEP:
        padded = np.concatenate([samples, silence(STEP - snapshots, channels, samples.dtype)])
        return beam_samples(padded, weights, mean)[:, :snapshots].copy()

    group, count = min(channels, MAX_GROUP), len(weights)
    table = np.zeros((-(-count // 2), channels + -channels % group, TABLE_COLUMNS), np.complex64)
    biases = np.empty(count, np.complex64)
    _fill_table(weights, mean, table, table.view(np.int64), biases)
    beams = np.empty((count, snapshots), np.complex64)
    _kernel(part, group, group == channels)(samples, table, biases, beams)
    return beams


def warm_up(channels: int, dtype: DTypeLike) -> None:
    """Compile all that `beam_samples` needs for such samples."""
    beam_samples(silence(STEP, channels, dtype), np.ones((1, channels), complex))


@compiled
def _fill_table(
    weights: ComplexArray, mean: ComplexArray, table: Any, table_bits: Any, biases: Any
) -> None:
    """Lay out weights and means for the kernel. `biases` restores what rounding the mean loses."""
    count, channels = weights.shape
    pairs, rows, _ = table.shape
    for beam in range(2 * pairs):
        source = min(beam, count - 1)  # an odd beam out is its own partner
        bias = 0j
        for channel in range(channels):
            weight = weights[source, channel]
            if weight != 0:
                row = channel if channel < rows - MAX_GROUP else channel + rows - channels
                table[beam // 2, row, FIRST_WEIGHT + beam % 2] = weight
                table[beam // 2, row, MEAN] = mean[channel]
                table_bits[beam // 2, row, IS_USED] = -1
                bias += weight.conjugate() * (table[beam // 2, row, MEAN] - mean[channel])
        biases[source] = bias


@functools.cache
def _kernel(part: str, group: int, whole: bool) -> Callable[..., None]:
    def form_beams(samples: Samples, table: Any, biases: Any, beams: Any) -> None:
        count, snapshots = beams.shape
        for start in range(0, snapshots, STEP):
            snapshot = min(start, snapshots - STEP)  # the last step reaches back
            for pair in range(len(table)):
                place = snapshot, pair, 2 * pair, min(2 * pair + 1, count - 1)
                weigh_step(beams, samples, table, biases, place, group, whole)

    arrays = (types.Array(types.complex64, axes, "C") for axes in (3, 1, 2))
    return specialised(form_beams, (array_type(part), *arrays), part, group, whole)
