"""The inner loop of beam forming: a few snapshots are turned on their side, and weighted."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rtbf.jit import cgutils
from rtbf.kernels.vectors import (
    ELEMENTS,
    INT32,
    INT64,
    VECTOR_BYTES,
    Builder,
    Type,
    Value,
    advance,
    bits_of,
    broadcast,
    call,
    convert,
    deal,
    is_integer,
    join,
    load,
    repeat,
    store,
    times_j,
    variable,
    vector_of,
)

MAX_GROUP = 4  # channels that are read together
STEP = VECTOR_BYTES // 8  # snapshots in a vector of complex64

# The table has a row of complex64 for each channel of each pair of beams. These are its columns.
MEAN, IS_USED, FIRST_WEIGHT, SECOND_WEIGHT = range(4)
TABLE_COLUMNS = 4

_FLOAT = ir.FloatType()
_VECTOR = vector_of(_FLOAT)


@intrinsic(prefer_literal=True)
def weigh_step(
    _: Any, beams: Any, samples: Any, table: Any, biases: Any, place: Any, group: Any, whole: Any
) -> Any:
    """Write `STEP` snapshots of two beams. `place` is (snapshot, pair, first beam, second beam).

    Channels are read `group` at a time. The last group reaches back, so that it stays inside the
    snapshot, and its repeated channels have rows of zeros in the table. `whole` says that one
    group is all the channels.
    """

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> None:
        output, source, rows, offsets = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], values, strict=False)
        )
        snapshot, pair, *beam_numbers = cgutils.unpack_tuple(builder, values[4])
        part = ELEMENTS["int16" if samples.dtype == types.int16 else "float32"]
        size = group.literal_value
        row_count = INT64(size) if whole.literal_value else builder.extract_value(rows.shape, 1)
        pair_at = _entry(builder, rows, pair, INT64(0), TABLE_COLUMNS)

        sums = [[variable(builder, _VECTOR) for _ in "IQ"] for _ in beam_numbers]
        with repeat(builder, builder.udiv(row_count, INT64(size))) as index:
            first = builder.mul(index, INT64(size))
            group_at = advance(builder, pair_at, builder.mul(first, INT64(TABLE_COLUMNS)))
            read = _read_group(builder, source, part, (snapshot, first), size, whole.literal_value)
            for lane, channel in enumerate(deal(builder, read, size)):
                parts = builder.bitcast(channel, ir.VectorType(part, 2 * STEP))
                vector = convert(builder, parts, _FLOAT)
                row_at = advance(builder, group_at, lane * TABLE_COLUMNS)
                _weigh(builder, sums, vector, row_at, may_be_nan=not is_integer(part))

        for beam, (by_real, by_imaginary) in zip(beam_numbers, sums, strict=True):
            turned = times_j(builder, builder.load(by_imaginary))
            bias = _everywhere(builder, advance(builder, offsets.data, beam))
            total = builder.fadd(builder.fsub(builder.load(by_real), turned), bias)
            store(builder, _entry(builder, output, beam, snapshot), total)

    return types.void(
        beams, samples, table, biases, types.UniTuple(types.intp, 4), group, whole
    ), write


def _entry(builder: Builder, array: Any, row: Value, column: Value, items: int = 1) -> Value:
    """Point at array[row, column], where an entry has `items` elements."""
    index = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return advance(builder, array.data, builder.mul(index, INT64(items)))


def _read_group(
    builder: Builder, source: Any, part: Type, corner: tuple[Value, Value], size: int, whole: bool
) -> Value:
    """Read `STEP` snapshots of `size` channels, from `corner` (snapshot, channel)."""
    snapshot, first = corner
    sample = ir.IntType(2 * bits_of(part))  # I and Q move as one integer
    items = 2 if is_integer(part) else 1
    if whole:
        start = _entry(builder, source, snapshot, INT64(0), items)
        return load(builder, start, ir.VectorType(sample, size * STEP))
    last = builder.sub(builder.extract_value(source.shape, 1), INT64(size))
    channel = builder.select(builder.icmp_signed("<", first, last), first, last)
    rows = (builder.add(snapshot, INT64(later)) for later in range(STEP))
    starts = (_entry(builder, source, row, channel, items) for row in rows)
    return join(builder, [load(builder, start, ir.VectorType(sample, size)) for start in starts])


def _everywhere(builder: Builder, pointer: Value) -> Value:
    """Fill a vector with the complex64 at an address."""
    return builder.bitcast(broadcast(builder, load(builder, pointer, INT64), STEP), _VECTOR)


def _weigh(
    builder: Builder, sums: list[list[Value]], vector: Value, row_at: Value, may_be_nan: bool
) -> None:
    """Add one channel, less its mean, to both beams' sums by Re w and by Im w."""
    vector = builder.fsub(vector, _everywhere(builder, advance(builder, row_at, MEAN)))
    if may_be_nan:  # a weight of zero would not remove it
        bits = vector_of(INT32)
        mask = builder.bitcast(_everywhere(builder, advance(builder, row_at, IS_USED)), bits)
        vector = builder.bitcast(builder.and_(builder.bitcast(vector, bits), mask), _VECTOR)
    for beam_sums, column in zip(sums, (FIRST_WEIGHT, SECOND_WEIGHT), strict=True):
        parts_at = builder.bitcast(advance(builder, row_at, column), _FLOAT.as_pointer())
        for part, running in enumerate(beam_sums):
            weight = broadcast(builder, builder.load(advance(builder, parts_at, part)), 2 * STEP)
            builder.store(call(builder, "fmuladd", vector, weight, builder.load(running)), running)
