"""The code that keeps each channel's sum and peak."""

from typing import Any

from llvmlite import ir

from rtbf.jit import cgutils
from rtbf.kernels.vectors import (
    INT32,
    INT64,
    Builder,
    Type,
    Value,
    add_to_memory,
    advance,
    bits_of,
    call,
    halves,
    is_integer,
    load,
    pick,
    repeated,
    store,
    variable,
    vector_of,
    widen,
)


class Levels:
    """Running sums and peaks for one vector of channels, held in registers."""

    def __init__(self, builder: Builder, element: Type) -> None:
        self._builder = builder
        self._is_exact = is_integer(element)
        self.vector = vector_of(element)
        # Peaks are compared as unsigned integers, in which 32768 fits and NaN is the largest.
        self._peak = variable(builder, vector_of(ir.IntType(bits_of(element))))
        kinds = [vector_of(INT32)] * 2 if self._is_exact else [self.vector]
        self._sums = [variable(builder, kind) for kind in kinds]
        self._recent = variable(builder, self.vector)

    def add(self, vector: Value) -> None:
        """Take in one vector of samples. Integers add up in 16 bits, until `carry` is called."""
        builder = self._builder
        peak = builder.load(self._peak)
        if self._is_exact:
            size = call(builder, "abs", vector, cgutils.false_bit)
        else:
            size = builder.bitcast(call(builder, "fabs", vector), peak.type)
        builder.store(call(builder, "umax", peak, size), self._peak)
        add_to_memory(builder, self._recent if self._is_exact else self._sums[0], vector)

    def carry(self) -> None:
        """Widen the integers' sums so far. I is the lower half of a word, and Q the upper."""
        if self._is_exact:
            builder = self._builder
            words = builder.bitcast(builder.load(self._recent), vector_of(INT32))
            half = repeated(words.type, 16)
            for running, upper in zip(self._sums, (builder.shl(words, half), words), strict=True):
                add_to_memory(builder, running, builder.ashr(upper, half))
            builder.store(ir.Constant(self.vector, None), self._recent)

    def peak(self) -> Value:
        """Return the largest magnitude in any lane. Floats have no limit to check, and give 0."""
        if not self._is_exact:
            return INT64(0)
        builder = self._builder
        peak = builder.load(self._peak)
        while peak.type.count > 1:
            peak = call(builder, "umax", *halves(builder, peak))
        return builder.zext(builder.extract_element(peak, INT32(0)), INT64)

    def flush(self, totals: Any, peaks: Any, column: Value) -> None:
        """Update `totals` and `peaks`, both (columns, 2), from `column` on."""
        builder, lanes = self._builder, self.vector.count // 2
        offset = builder.mul(column, INT64(2))
        total, peak = builder.load(self._sums[0]), builder.load(self._peak)
        if self._is_exact:
            order = (lane + part * lanes for lane in range(lanes) for part in (0, 1))
            total = pick(builder, total, order, builder.load(self._sums[1]))
        add_to_memory(builder, advance(builder, totals.data, offset), widen(builder, total))
        peaks_at = advance(builder, peaks.data, offset)
        store(builder, peaks_at, call(builder, "umax", load(builder, peaks_at, peak.type), peak))
