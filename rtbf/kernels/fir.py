"""Decimating filters, on samples as they lie in memory.

A tile of snapshots is first dealt into a row for each phase of the decimation. Along a row, an
output's inputs lie a fixed distance apart whatever its channel. So a vector holds neighbouring
outputs, and no lane is wasted at any number of channels. Each output is a sum in one fixed order,
so it does not depend on how the input was split.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rtbf.jit import cgutils, compiled, specialised
from rtbf.kernels.vectors import (
    ELEMENTS,
    INT32,
    INT64,
    REGISTERS,
    VECTOR_BYTES,
    Builder,
    PairSums,
    Value,
    advance,
    call,
    load,
    pick,
    pointer_to,
    repeat,
    spread,
    store,
    times_j,
    variable,
    vector_of,
)

TURN = 2**64  # phases are integers that wrap, and so stay exact at any sample index
FINE_STEPS = 64  # an oscillator is worked out afresh at every so many outputs
TWELVE_BITS = 2048

_TILE_SAMPLES, _TILE_OUTPUTS = 8192, 128
_PIECE = min(VECTOR_BYTES, 32)  # bytes that are moved at once
_SUMS = 10 if REGISTERS == 16 else 16  # running sums, leaving registers for the factors


def _vectors(part: str, mixes: bool) -> int:
    """Return how many vectors of outputs are made at once."""
    return _SUMS // (1 + mixes) // (PairSums.REGISTERS if part == "int16" else 1)


@intrinsic(prefer_literal=True)
def _sum_taps(_: Any, places: Any, count: Any, part: Any, mixes: Any) -> Any:
    """Make a few vectors of outputs. `places` are of the rows, the taps' offsets, taps and sums.

    With `mixes` a tap is complex: for int16, the words (re, −im) and (im, re), and the sums are
    pairs of int32.
    """
    is_exact, is_complex = part.literal_value == "int16", mixes.literal_value
    element, vectors = ELEMENTS[part.literal_value], _vectors(part.literal_value, is_complex)
    kind, words = vector_of(element), range(1 + is_complex)

    def write(_context: Any, builder: Builder, _signature: Any, values: Any) -> None:
        addresses = cgutils.unpack_tuple(builder, values[0])
        rows, offsets, taps, target = (pointer_to(builder, address) for address in addresses)
        new = (lambda: PairSums(builder)) if is_exact else (lambda: variable(builder, kind))
        sums = [[new() for _ in words] for _ in range(vectors)]
        with repeat(builder, values[1]) as tap:
            offset = load(builder, advance(builder, offsets, builder.mul(tap, INT64(8))), INT64)
            row = advance(builder, rows, offset)
            at = advance(builder, taps, builder.mul(tap, INT64(4 * len(words))))
            factors = [spread(builder, advance(builder, at, 4 * word), kind) for word in words]
            for number, running in enumerate(sums):
                samples = load(builder, advance(builder, row, number * VECTOR_BYTES), kind)
                for total, factor in zip(running, factors, strict=True):
                    if is_exact:
                        total.add(samples, factor)
                    else:
                        builder.store(
                            call(builder, "fmuladd", samples, factor, builder.load(total)), total
                        )
        for running in sums:
            result = _joined(builder, running, is_exact)
            store(builder, target, result)
            target = advance(builder, target, 4 * result.type.count)

    return types.void(types.UniTuple(types.intp, 4), types.intp, part, mixes), write


def _joined(builder: Builder, running: list[Any], is_exact: bool) -> Value:
    """Return sums as I and Q in alternate lanes."""
    if is_exact:
        real, imaginary = (each.total() for each in running)
        lanes = real.type.count
        return pick(builder, real, (n + k * lanes for n in range(lanes) for k in (0, 1)), imaginary)
    by_real, *by_imaginary = map(builder.load, running)
    return builder.fadd(by_real, times_j(builder, by_imaginary[0])) if by_imaginary else by_real


@intrinsic(prefer_literal=True)
def _move(_: Any, target: Any, source: Any, size: Any) -> Any:
    """Copy a fixed number of bytes."""

    def write(_context: Any, builder: Builder, _signature: Any, values: Any) -> None:
        kind = ir.VectorType(INT32, size.literal_value // 4)
        store(
            builder,
            pointer_to(builder, values[0]),
            load(builder, pointer_to(builder, values[1]), kind),
        )

    return types.void(types.intp, types.intp, size), write


@compiled
def _deal(
    sources: tuple[int, int, int, int],
    begin: int,
    count: int,
    width: int,
    rows_at: int,
    factor: int,
    pitch: int,
) -> None:
    """Deal `count` snapshots of `width` bytes into `factor` rows that lie `pitch` apart."""
    past_at, past, fresh_at, fresh = sources
    source = fresh_at + (begin - past) * width
    # Whole pieces run over into the next snapshot, which is written later. So one must be there.
    if begin >= past and (begin + count - past - fresh) * width + _PIECE <= 0:
        for column, first in enumerate(range(0, count, factor)):
            for byte in range(0, width, _PIECE):
                origin, target = source + first * width + byte, rows_at + column * width + byte
                for _ in range(min(factor, count - first)):
                    _move(target, origin, _PIECE)
                    target, origin = target + pitch, origin + width
        return
    for first in range(0, count, factor):
        target = rows_at + first // factor * width
        for index in range(first, min(first + factor, count)):
            is_past = begin + index < past
            origin = past_at + (begin + index) * width if is_past else source + index * width
            for byte in range(0, width, 4):
                _move(target + byte, origin + byte, 4)
            target += pitch


@compiled
def _is_wide(values: Any) -> bool:
    bits = np.uint16(0)
    for place in range(len(values)):
        bits = np.uint16(bits | np.uint16(values[place] + np.int16(TWELVE_BITS)))
    return bool(bits >= 2 * TWELVE_BITS)


@compiled
def _as_floats(first: Any, last: Any, cuts: int, result: Any) -> None:
    """Take sums that are floats, integers, or those of the upper and of the lower bytes."""
    upper, lower = first.view(np.int32), last.view(np.int32)
    for place in range(len(result) if cuts == 0 else 0):
        result[place] = first[place]
    for place in range(len(result) if cuts == 1 else 0):
        result[place] = upper[place]
    for place in range(len(result) if cuts == 2 else 0):
        result[place] = 256.0 * upper[place] + lower[place]


@compiled
def _mix(values: Any, index: int, channels: int, steps: Any, fine: Any) -> None:
    """Multiply snapshots, as flat I and Q, by an oscillator. The first has the given index."""
    while len(values):
        step = index % FINE_STEPS
        angle = -math.tau / 2.0**64 * (steps[0] * np.uint64(index - step) + steps[1])
        cosine, sine = np.float32(math.cos(angle)), np.float32(math.sin(angle))
        turns = fine[2 * step * channels :]
        for place in range(np.uint64(min(len(values), len(turns)) // 2)):
            i, q = place + place, place + place + np.uint64(1)
            real = values[i] * turns[i] - values[q] * turns[q]
            imag = values[i] * turns[q] + values[q] * turns[i]
            values[i], values[q] = real * cosine - imag * sine, real * sine + imag * cosine
        values, index = values[len(turns) :], index + FINE_STEPS - step


@functools.cache
def kernel(part: str, mixes: bool) -> Callable[..., None]:
    """Compile a filter for samples whose I and Q are `part`.

    One that `mixes` has one input, and complex taps and an oscillator for each of its outputs.
    Any other has float samples, and an input and real taps for each output.
    """
    is_exact, size = part == "int16", 4 if part == "int16" else 8
    chunk = _vectors(part, mixes) * VECTOR_BYTES // size  # samples

    def decimate(
        sources: tuple[int, int, int, int],
        start: int,
        factor: int,
        taps: Any,
        first: int,
        steps: Any,
        fine: Any,
        out: Any,
    ) -> None:
        """Fill complex64 (outputs, count, channels), whose first sample has the index `first`.

        The input is two arrays end to end, whose addresses and snapshots are in `sources`. The
        first output begins at snapshot `start`. `taps` is (cuts, outputs, length, words): integer
        taps are followed by their upper and their lower bytes, for samples wider than 12 bits.
        An oscillator turns by `steps[k, 0]` an output from `steps[k, 1]`, and `fine` holds its
        first few values, laid out as the outputs are.
        """
        (outputs, count, channels), length = out.shape, taps.shape[2]
        width, reach = channels * size, (length - 1) // factor
        tile = max(min(_TILE_SAMPLES // channels, _TILE_OUTPUTS if mixes else _TILE_SAMPLES), 8)
        tile = min(max(tile * channels // chunk, 1) * chunk // channels or 1, count)
        room = tile * channels + chunk
        pitch = ((room + reach * channels) * size + _PIECE + 63) // 64 * 64 | 64
        rows, offsets = np.zeros(factor * pitch // 2, np.int16), np.empty(length, np.int64)
        for tap in range(length):
            offsets[tap] = tap % factor * pitch + tap // factor * width
        lanes = outputs if mixes else 1  # the outputs that share an input
        sums = np.empty((1 + is_exact, lanes, 2 * room), np.float32)
        rows_at, offsets_at = np.intp(rows.ctypes.data), np.intp(offsets.ctypes.data)
        taps_at, sums_at = np.intp(taps.ctypes.data), np.intp(sums.ctypes.data)
        past_at, past, fresh_at, fresh = sources
        flat = out.reshape(outputs, count * channels).view(np.float32)
        for stream in range(outputs // lanes):
            own = past_at + stream * past * width, past, fresh_at + stream * fresh * width, fresh
            for done in range(0, count, tile):
                made = min(tile, count - done)
                begin, wanted = start + done * factor, (made - 1) * factor + length
                _deal(own, begin, wanted, width, int(rows_at), factor, pitch)
                is_wide = is_exact and _is_wide(rows)
                for sample in range(0, made * channels, chunk):
                    for cut in range(1 + is_wide):
                        at = taps_at + (cut + is_wide) * taps.strides[0] + stream * taps.strides[1]
                        target = sums_at + cut * sums.strides[0] + 8 * sample
                        for _ in range(lanes):
                            places = rows_at + sample * size, offsets_at, at, target
                            _sum_taps(places, length, part, mixes)
                            at, target = at + taps.strides[1], target + sums.strides[1]
                for lane in range(lanes):
                    result = flat[stream + lane, 2 * done * channels : 2 * (done + made) * channels]
                    _as_floats(sums[0, lane], sums[-1, lane], is_exact + is_wide, result)
                    if mixes:
                        _mix(result, first + done, channels, steps[lane], fine[lane])

    table = types.int32[:, :, :, ::1], types.intp, types.uint64[:, ::1]
    arrays = types.float32[:, ::1], types.complex64[:, :, ::1]
    signature = types.UniTuple(types.intp, 4), types.intp, types.intp, *table, *arrays
    return specialised(decimate, signature, part, mixes)
