"""The inner loop of the covariance, on snapshots as they lie in memory.

A vector holds neighbouring channels. Multiplying it lane by lane with one sample x, and adding
each pair of lanes, gives Re(x·conj y) for every y in it: one instruction on most CPUs. With
(1 + j)·y in place of y, the result is Re(x·conj y) + Im(x·conj y). A Hermitian matrix's real part
is symmetric and its imaginary part antisymmetric, so that one real matrix holds both.

Functions marked `@intrinsic` run while numba compiles. They write the code that replaces the call.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rtbf.jit import cgutils
from rtbf.kernels.layout import Layout
from rtbf.kernels.levels import Levels
from rtbf.kernels.vectors import (
    ELEMENTS,
    INT16,
    INT32,
    INT64,
    Builder,
    Value,
    add,
    add_to_memory,
    advance,
    bits_of,
    broadcast,
    call,
    convert,
    deal,
    load,
    pick,
    pointer_to,
    prefetch,
    repeat,
    times_j,
    variable,
    vector_of,
    widen,
)

# A run is (address of its first snapshot, bytes from step to step, steps).
_RUN = types.UniTuple(types.intp, 3)
_PAIR = types.UniTuple(types.intp, 2)


class _Products:
    """The code for one block's running sums: `height` vectors, held in registers."""

    def __init__(self, builder: Builder, layout: Layout) -> None:
        self.builder, self.layout = builder, layout
        self.vector = vector_of(ELEMENTS[layout.part])
        kind = vector_of(INT32) if layout.is_exact else self.vector
        self.sums = [variable(builder, kind) for _ in range(layout.height)]

    def add(self, rows_at: Value, columns: Value) -> None:
        """Add the products of the samples at `rows_at` with the vector `columns`."""
        builder = self.builder
        turned = add(builder, columns, times_j(builder, columns))
        for row, running in enumerate(self.sums):
            factor = self._factor(rows_at, row)
            if self.layout.is_exact:
                products = builder.mul(*(convert(builder, v, INT32) for v in (factor, turned)))
                total = builder.add(builder.add(*deal(builder, products)), builder.load(running))
            else:
                total = call(builder, "fmuladd", factor, turned, builder.load(running))
            builder.store(total, running)

    def _factor(self, rows_at: Value, row: int) -> Value:
        """Return one channel's sample in every lane of that sample's own snapshot."""
        builder, layout = self.builder, self.layout
        sample = ir.IntType(2 * bits_of(self.vector.element))
        if layout.per_step == 1 and sample.width <= 64:
            value = load(builder, advance(builder, rows_at, row * layout.sample_bytes), sample)
            return builder.bitcast(broadcast(builder, value, layout.lanes), self.vector)
        if layout.per_step == 1:
            at = advance(builder, rows_at, row * layout.sample_bytes)
            value = load(builder, at, ir.VectorType(self.vector.element, 2))
            return pick(builder, value, [0, 1] * layout.lanes)
        last = layout.per_step - 1
        firsts = (min(lane // layout.height, last) * layout.height for lane in range(layout.lanes))
        parts = [2 * (first + row) + part for first in firsts for part in (0, 1)]
        return pick(builder, load(builder, rows_at, self.vector), parts)

    def flush(self, matrix: Any, row: Value, column: Value, shift: Value | None = None) -> None:
        """Add the running sums to the 64-bit matrix, integers after a left shift."""
        builder = self.builder
        pitch = builder.extract_value(matrix.shape, 1)
        target = advance(builder, matrix.data, builder.add(builder.mul(row, pitch), column))
        for running in self.sums:
            total = builder.load(running)
            if not self.layout.is_exact:
                total = builder.fadd(*deal(builder, total))
            total = widen(builder, total)
            if self.layout.is_exact and shift is not None:
                total = builder.shl(total, broadcast(builder, shift, total.type.count))
            add_to_memory(builder, target, total)
            target = advance(builder, target, pitch)


@contextlib.contextmanager
def _each_step(builder: Builder, run: Value) -> Iterator[Value]:
    """Open a loop over a run, and give the step's address."""
    address, stride, steps = cgutils.unpack_tuple(builder, run)
    with repeat(builder, steps) as step:
        yield advance(builder, pointer_to(builder, address), builder.mul(step, stride))


def _layout(*traits: Any) -> Layout:
    return Layout(*(trait.literal_value for trait in traits))


def _arrays(context: Any, builder: Builder, signature: Any, values: Any, count: int) -> list[Any]:
    pairs = zip(signature.args[:count], values, strict=False)
    return [context.make_array(kind)(context, builder, value) for kind, value in pairs]


@intrinsic(prefer_literal=True)
def add_levels(_: Any, totals: Any, peaks: Any, run: Any, column: Any, part: Any) -> Any:
    """Add one vector of channels to `totals` and `peaks`. For int16, return the run's peak."""

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
        levels = Levels(builder, ELEMENTS[part.literal_value])
        with _each_step(builder, values[2]) as address:
            levels.add(load(builder, address, levels.vector))
        sums, largest = _arrays(context, builder, signature, values, 2)
        levels.flush(sums, largest, values[3])
        return levels.peak()

    return types.intp(totals, peaks, _RUN, types.intp, part), write


@intrinsic(prefer_literal=True)
def add_products(
    _: Any,
    products: Any,
    run: Any,
    offsets: Any,
    corner: Any,
    cut: Any,
    part: Any,
    height: Any,
    one: Any,
) -> Any:
    """Add one block to `products` at `corner` (row, column).

    `offsets` are the bytes from a snapshot's start to the block's first row and column.
    For int16, `cut` is (shift, mask): only those bits of the columns' samples count. The caller
    must see that the run's sums fit in 32 bits.
    """

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> None:
        block = _Products(builder, _layout(part, height, one))
        to_rows, to_columns = cgutils.unpack_tuple(builder, values[2])
        _, stride, steps = cgutils.unpack_tuple(builder, values[1])
        to_next_run = builder.mul(stride, steps)
        shift, mask = cgutils.unpack_tuple(builder, values[4])
        with _each_step(builder, values[1]) as address:
            columns_at = advance(builder, address, to_columns)
            columns = load(builder, columns_at, block.vector)
            prefetch(builder, advance(builder, columns_at, to_next_run))
            if block.layout.is_exact:
                shifts, masks = (
                    broadcast(builder, builder.trunc(value, INT16), block.vector.count)
                    for value in (shift, mask)
                )
                columns = builder.and_(builder.ashr(columns, shifts), masks)
            block.add(advance(builder, address, to_rows), columns)
        (matrix,) = _arrays(context, builder, signature, values, 1)
        row, column = cgutils.unpack_tuple(builder, values[3])
        block.flush(matrix, row, column, shift)

    return types.void(products, _RUN, _PAIR, _PAIR, _PAIR, part, height, one), write


@intrinsic(prefer_literal=True)
def add_everything(
    _: Any,
    products: Any,
    totals: Any,
    peaks: Any,
    run: Any,
    limit: Any,
    part: Any,
    height: Any,
    one: Any,
) -> Any:
    """Do the work of `add_levels` and `add_products` in one loop, for a matrix of one block.

    If an int16 sample exceeds `limit`, add nothing and return False.
    """

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
        block = _Products(builder, _layout(part, height, one))
        levels = Levels(builder, block.vector.element)
        with _each_step(builder, values[3]) as address:
            columns = load(builder, address, block.vector)
            levels.add(columns)
            block.add(address, columns)
        fits = builder.icmp_signed("<=", levels.peak(), values[4])
        with builder.if_then(fits, likely=True):
            matrix, sums, largest = _arrays(context, builder, signature, values, 3)
            block.flush(matrix, INT64(0), INT64(0))
            levels.flush(sums, largest, INT64(0))
        return fits

    return types.boolean(products, totals, peaks, _RUN, types.intp, part, height, one), write


@intrinsic
def padded_copy(_: Any, address: Any, size: Any) -> Any:
    """Copy less than a vector's worth of bytes to a zeroed vector, and return its address."""

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
        copy = builder.bitcast(variable(builder, vector_of(INT64)), cgutils.voidptr_t)
        cgutils.raw_memcpy(builder, copy, pointer_to(builder, values[0]), values[1], 1)
        return builder.ptrtoint(copy, INT64)

    return types.intp(types.intp, types.intp), write
