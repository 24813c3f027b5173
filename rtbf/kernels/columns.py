"""Fourier transforms down the columns of a matrix.

Snapshots arrive with their channels side by side. Stockham's form of the transform works on whole
rows, so it fills the CPU's vectors with channels and needs nothing turned on its side. That makes
it about three times as fast as a library that takes one column at a time.

The vectors may run past the end of a row, so every array here must come from `padded`.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from rtbf.jit import compiled
from rtbf.kernels import vectors as v
from rtbf.ndarrays import Samples

_LANES = v.VECTOR_BYTES // 8
_VECTOR = v.vector_of(v.ELEMENTS["float32"])


def padded(*shape: int) -> Samples:
    """Return complex64 zeros that start on a vector's boundary, and have room for one after."""
    size = math.prod(shape)
    room = np.zeros(size + 2 * _LANES, np.complex64)
    skipped = -room.ctypes.data % v.VECTOR_BYTES // 8
    return room[skipped : skipped + size].reshape(shape)


def twiddles_of(length: int) -> Samples:
    """Return the factors that a transform of `length`, a power of two, needs."""
    return np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)


def _times(builder: v.Builder, vector: v.Value, real: v.Value, imaginary: v.Value) -> v.Value:
    turned = builder.fmul(v.times_j(builder, vector), imaginary)
    return v.call(builder, "fmuladd", vector, real, turned)


@intrinsic
def _butterflies(
    _: Any, source: Any, source_step: Any, target: Any, run: Any, w1: Any, w2: Any, w3: Any
) -> Any:
    """Radix 4, from four runs of bytes `source_step` apart to four that follow each other.

    The last vector of a run goes first, so that what it spills on the next run is overwritten.
    """

    def build(context: Any, builder: v.Builder, signature: Any, arguments: Any) -> None:
        source, source_step, target, run, *factors = arguments
        parts = [
            [v.broadcast(builder, builder.extract_value(w, part), 2 * _LANES) for part in (0, 1)]
            for w in factors
        ]
        width = v.INT64(v.VECTOR_BYTES)
        last = builder.sdiv(builder.sub(run, v.INT64(1)), width)
        with v.repeat(builder, builder.add(last, v.INT64(1))) as index:
            offset = builder.mul(builder.sub(last, index), width)

            def at(start: v.Value, step: v.Value, count: int) -> v.Value:
                moved = builder.add(offset, builder.mul(step, v.INT64(count)))
                return v.pointer_to(builder, builder.add(start, moved))

            a, b, c, d = (v.load(builder, at(source, source_step, n), _VECTOR) for n in range(4))
            even, odd = builder.fadd(a, c), builder.fadd(b, d)
            real, turned = builder.fsub(a, c), v.times_j(builder, builder.fsub(b, d))
            v.store(builder, at(target, run, 0), builder.fadd(even, odd))
            rest = builder.fsub(real, turned), builder.fsub(even, odd), builder.fadd(real, turned)
            for n, (vector, factor) in enumerate(zip(rest, parts, strict=True), 1):
                v.store(builder, at(target, run, n), _times(builder, vector, *factor))

    return types.void(*[types.int64] * 4, *[types.complex64] * 3), build


@compiled
def transform(work: Samples, spare: Samples, twiddles: Samples) -> Samples:
    """Transform each column of (length, columns) `work`, and return whichever array holds that."""
    length, run = len(work), 8 * work.shape[1]
    left = length
    while left >= 4:
        source, target = np.int64(work.ctypes.data), np.int64(spare.ctypes.data)
        quarter, step = left // 4, length // left
        for place in range(quarter):
            turn = place * step
            w1, w2, w3 = twiddles[turn], twiddles[2 * turn], twiddles[3 * turn]
            _butterflies(
                source + place * run, quarter * run, target + 4 * place * run, run, w1, w2, w3
            )
        work, spare, left, run = spare, work, quarter, 4 * run
    if left == 2:
        halves = work.reshape(2, -1).view(np.float32)
        low, high = halves[0], halves[1]
        for index in range(len(low)):
            low[index], high[index] = low[index] + high[index], low[index] - high[index]
    return work
