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
    INT64,
    VECTOR_BYTES,
    Builder,
    PairSums,
    Value,
    add,
    add_to_memory,
    advance,
    bits_of,
    broadcast,
    call,
    deal,
    load,
    pick,
    pointer_to,
    prefetch,
    repeat,
    spread,
    store,
    times_j,
    variable,
    vector_of,
    widen,
)

# A run is (address of its first snapshot, bytes from step to step, steps).
_RUN = types.UniTuple(types.intp, 3)
_PAIR = types.UniTuple(types.intp, 2)
_GROUP = 15  # steps whose 12-bit samples add up within 16 bits


class _Products:
    """The code for one block's running sums, which are held in registers."""

    def __init__(self, builder: Builder, layout: Layout) -> None:
        self.builder, self.layout = builder, layout
        self.vector = vector_of(ELEMENTS[layout.part])
        new = PairSums if layout.is_exact else lambda _: variable(builder, self.vector)
        self.sums = [[new(builder) for _ in range(layout.width)] for _ in range(layout.height)]

    def add(self, rows_at: Value, *turned: Value) -> None:
        """Add the products of the samples at `rows_at` with (1 + j) times the columns."""
        builder = self.builder
        for row, sums in enumerate(self.sums):
            factor = self._factor(rows_at, row)
            for running, columns in zip(sums, turned, strict=True):
                if self.layout.is_exact:
                    running.add(factor, columns)
                else:
                    total = call(builder, "fmuladd", factor, columns, builder.load(running))
                    builder.store(total, running)

    def _factor(self, rows_at: Value, row: int) -> Value:
        """Return one channel's sample in every lane of that sample's own snapshot."""
        builder, layout = self.builder, self.layout
        sample = ir.IntType(2 * bits_of(self.vector.element))
        if layout.per_step == 1 and layout.is_exact:
            return spread(
                builder, advance(builder, rows_at, row * layout.sample_bytes), self.vector
            )
        if layout.per_step == 1 and sample.width == 64:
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
        for sums in self.sums:
            for number, running in enumerate(sums):
                if self.layout.is_exact:
                    total = widen(builder, running.total())
                    if shift is not None:
                        total = builder.shl(total, broadcast(builder, shift, total.type.count))
                else:
                    total = widen(builder, builder.fadd(*deal(builder, builder.load(running))))
                add_to_memory(builder, advance(builder, target, number * self.layout.lanes), total)
            target = advance(builder, target, pitch)


def _turned(builder: Builder, vector: Value) -> Value:
    return add(builder, vector, times_j(builder, vector))


@contextlib.contextmanager
def _each_step(builder: Builder, run: Value) -> Iterator[tuple[Value, Value]]:
    """Open a loop over a run, and give the step's number and its address."""
    address, stride, steps = cgutils.unpack_tuple(builder, run)
    with repeat(builder, steps) as step:
        yield step, advance(builder, pointer_to(builder, address), builder.mul(step, stride))


def _arrays(context: Any, builder: Builder, signature: Any, values: Any, count: int) -> list[Any]:
    pairs = zip(signature.args[:count], values, strict=False)
    return [context.make_array(kind)(context, builder, value) for kind, value in pairs]


@intrinsic(prefer_literal=True)
def add_levels(_: Any, totals: Any, peaks: Any, run: Any, column: Any, part: Any) -> Any:
    """Add one vector of channels to `totals` and `peaks`. For int16, return the run's peak."""

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
        levels = Levels(builder, ELEMENTS[part.literal_value])
        with _each_step(builder, values[2]) as (_, address):
            levels.add(load(builder, address, levels.vector))
            levels.carry()
        sums, largest = _arrays(context, builder, signature, values, 2)
        levels.flush(sums, largest, values[3])
        return levels.peak()

    return types.intp(totals, peaks, _RUN, types.intp, part), write


def _columns(
    builder: Builder, address: Value, layout: Layout, cut: Value, run: Value
) -> list[Value]:
    """Return (1 + j) times a block's columns, and fetch those of the next run.

    For int16, `cut` is (shift, mask): only those bits of the samples count.
    """
    kind, (_, stride, steps) = vector_of(ELEMENTS[layout.part]), cgutils.unpack_tuple(builder, run)
    prefetch(builder, advance(builder, address, builder.mul(stride, steps)))
    vectors = _vectors_at(builder, address, kind, layout.width)
    if layout.is_exact:
        shifts, masks = (
            broadcast(builder, builder.trunc(value, INT16), kind.count)
            for value in cgutils.unpack_tuple(builder, cut)
        )
        vectors = [builder.and_(builder.ashr(each, shifts), masks) for each in vectors]
    return [_turned(builder, each) for each in vectors]


def _vectors_at(builder: Builder, address: Value, kind: Any, count: int) -> list[Value]:
    return [load(builder, advance(builder, address, n * VECTOR_BYTES), kind) for n in range(count)]


@intrinsic(prefer_literal=True)
def turn_columns(_: Any, strip: Any, run: Any, cut: Any, name: Any) -> Any:
    """Put each step's turned columns end to end at `strip`, for several blocks to use."""

    def write(_context: Any, builder: Builder, _signature: Any, values: Any) -> None:
        layout = Layout.named(name.literal_value)
        size = INT64(layout.width * VECTOR_BYTES)
        with _each_step(builder, values[1]) as (step, address):
            place = advance(builder, pointer_to(builder, values[0]), builder.mul(step, size))
            for n, turned in enumerate(_columns(builder, address, layout, values[2], values[1])):
                store(builder, advance(builder, place, n * VECTOR_BYTES), turned)

    return types.void(types.intp, _RUN, _PAIR, name), write


@intrinsic(prefer_literal=True)
def add_products(
    _: Any, products: Any, run: Any, columns: Any, corner: Any, cut: Any, name: Any
) -> Any:
    """Add one block to `products` at `corner` (row, column). The run is that of its rows.

    `columns` is the address of the strip, or where there is none, the bytes from a step's
    first row to its first column. The caller must see that integer sums fit in 32 bits.
    """

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> None:
        layout = Layout.named(name.literal_value)
        size = INT64(layout.width * VECTOR_BYTES)
        block = _Products(builder, layout)
        with _each_step(builder, values[1]) as (step, address):
            if layout.has_strip:
                at = advance(builder, pointer_to(builder, values[2]), builder.mul(step, size))
                turned = _vectors_at(builder, at, block.vector, layout.width)
            else:
                at = advance(builder, address, values[2])
                turned = _columns(builder, at, layout, values[4], values[1])
            block.add(address, *turned)
        (matrix,) = _arrays(context, builder, signature, values, 1)
        row, column = cgutils.unpack_tuple(builder, values[3])
        block.flush(matrix, row, column, builder.extract_value(values[4], 0))

    return types.void(products, _RUN, types.intp, _PAIR, _PAIR, name), write


@intrinsic(prefer_literal=True)
def add_everything(
    _: Any,
    products: Any,
    totals: Any,
    peaks: Any,
    run: Any,
    limit: Any,
    name: Any,
) -> Any:
    """Do the work of `add_levels` and `add_products` in one loop, for a matrix of one block.

    If an int16 sample exceeds `limit`, add nothing and return False.
    """

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
        block = _Products(builder, Layout.named(name.literal_value))
        levels = Levels(builder, block.vector.element)
        address, stride, steps = cgutils.unpack_tuple(builder, values[3])
        most = INT64(_GROUP if block.layout.is_exact else 1 << 30)
        with repeat(
            builder, builder.sdiv(builder.add(steps, builder.sub(most, INT64(1))), most)
        ) as group:
            left = builder.sub(steps, done := builder.mul(group, most))
            count = builder.select(builder.icmp_signed("<", left, most), left, most)
            run = [builder.add(address, builder.mul(done, stride)), stride, count]
            with _each_step(builder, cgutils.pack_array(builder, run)) as (_, at):
                levels.add(columns := load(builder, at, block.vector))
                block.add(at, _turned(builder, columns))
            levels.carry()
        fits = builder.icmp_signed("<=", levels.peak(), values[4])
        with builder.if_then(fits, likely=True):
            matrix, sums, largest = _arrays(context, builder, signature, values, 3)
            block.flush(matrix, INT64(0), INT64(0))
            levels.flush(sums, largest, INT64(0))
        return fits

    return types.boolean(products, totals, peaks, _RUN, types.intp, name), write


@intrinsic
def padded_copy(_: Any, address: Any, size: Any) -> Any:
    """Copy less than a vector's worth of bytes to a zeroed vector, and return its address."""

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
        copy = builder.bitcast(variable(builder, vector_of(INT64)), cgutils.voidptr_t)
        cgutils.raw_memcpy(builder, copy, pointer_to(builder, values[0]), values[1], 1)
        return builder.ptrtoint(copy, INT64)

    return types.intp(types.intp, types.intp), write
