"""Planar samples, with each channel's snapshots together, turned into the kernels' order."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from rtbf.jit import specialised
from rtbf.kernels.inputs import silence
from rtbf.kernels.vectors import (
    INT16,
    INT64,
    Builder,
    Value,
    broadcast,
    join,
    load,
    pick,
    pointer_to,
    store,
)
from rtbf.ndarrays import Samples

_STEP = 16  # snapshots, which fill a cache line or two of each channel
_MOST_GROUP = 8  # channels


def interleaved(samples: Samples, bias: int = 0) -> Samples:
    """Return a C-contiguous copy of int16 or complex64: quickly, if each channel is contiguous.

    Unsigned bytes come back as int16, less `bias`.
    """
    (snapshots, channels), is_bytes = samples.shape[:2], samples.dtype == np.uint8
    if is_bytes and channels > 1 and samples.flags.c_contiguous:
        return interleaved(samples.reshape(-1, 1, 2), bias).reshape(samples.shape)
    if snapshots < _STEP or not samples[:, 0].flags.c_contiguous:
        return samples.astype(np.int16, order="C") - np.int16(bias) if is_bytes else samples.copy()
    result = np.empty(samples.shape, np.int16 if is_bytes else samples.dtype)
    group = min(channels, _MOST_GROUP)
    addresses = samples.ctypes.data, result.ctypes.data
    _kernel(samples.strides[0], group, group == channels)(
        *addresses, samples.strides[1], snapshots, channels, bias
    )
    return result


def warm_up(channels: int, dtype: DTypeLike) -> None:
    """Compile all that `interleaved` needs for such samples."""
    interleaved(silence(channels, _STEP, dtype).swapaxes(0, 1))
    if np.dtype(dtype) == np.int16:
        for count in (1, channels):
            interleaved(silence(count, _STEP, np.uint8).swapaxes(0, 1))


@functools.cache
def _kernel(size: int, group: int, whole: bool) -> Callable[..., None]:
    made = max(size, 4)

    def interleave(
        source: int, target: int, pitch: int, snapshots: int, channels: int, bias: int
    ) -> None:
        for start in range(0, snapshots, _STEP):
            snapshot = min(start, snapshots - _STEP)  # the last step and group reach back
            for first in range(0, channels, group):
                channel = min(first, channels - group)
                origin = source + channel * pitch + snapshot * size
                place = target + (snapshot * channels + channel) * made
                _transpose((origin, pitch, place, channels * made, bias), size, group, whole)

    return specialised(interleave, (types.int64,) * 6, size, group, whole)


@intrinsic(prefer_literal=True)
def _transpose(_: Any, places: Any, size: Any, group: Any, whole: Any) -> Any:
    """Move a tile of `size`-byte samples. `places` has each side's address and row pitch.

    Its last is what to take from bytes, which are widened.
    """
    count, row = group.literal_value, ir.VectorType(ir.IntType(8 * size.literal_value), _STEP)
    rows_per_store = _STEP if whole.literal_value else 1

    def build(_context: Any, builder: Builder, _signature: Any, arguments: Any) -> None:
        origin, pitch, place, stride, bias = (
            builder.extract_value(arguments[0], n) for n in range(5)
        )

        def pointer(base: Value, step: Value, index: int) -> Value:
            return pointer_to(builder, builder.add(base, builder.mul(step, INT64(index))))

        tile = join(builder, [load(builder, pointer(origin, pitch, n), row) for n in range(count)])
        for first in range(0, _STEP, rows_per_store):
            snapshots = range(first, first + rows_per_store)
            lanes = (channel * _STEP + each for each in snapshots for channel in range(count))
            moved = pick(builder, tile, lanes)
            if size.literal_value == 2:
                parts = 2 * moved.type.count
                moved = builder.bitcast(moved, ir.VectorType(ir.IntType(8), parts))
                moved = builder.zext(moved, ir.VectorType(INT16, parts))
                moved = builder.sub(moved, broadcast(builder, builder.trunc(bias, INT16), parts))
            store(builder, pointer(place, stride, first), moved)

    return types.void(places, size, group, whole), build
