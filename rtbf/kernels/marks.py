"""The energy of each cell of a frame, from how the covariance's sums have grown by its end."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rtbf.jit import compiled
from rtbf.kernels.vectors import (
    INT32,
    INT64,
    Builder,
    advance,
    load,
    pointer_to,
    prefetch,
    store,
    vector_of,
)
from rtbf.ndarrays import IntArray


@intrinsic
def fetch(_: Any, address: Any) -> Any:
    """Ask for a cache line ahead of its use. Any address is safe."""

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> None:
        prefetch(builder, pointer_to(builder, values[0]))

    return types.void(types.intp), write


@intrinsic
def mark_totals(_: Any, totals: Any, marks: Any, total: Any, mark: Any) -> Any:
    """Copy one vector of int64 totals to int32 marks, at flat indices. Differences stay right."""

    def write(context: Any, builder: Builder, signature: Any, values: Any) -> None:
        source, target = (
            advance(builder, context.make_array(kind)(context, builder, array).data, index)
            for kind, array, index in zip(signature.args, values[:2], values[2:], strict=False)
        )
        narrow = vector_of(INT32)
        wide = load(builder, source, ir.VectorType(INT64, narrow.count))
        store(builder, target, builder.trunc(wide, narrow))

    return types.void(totals, marks, types.intp, types.intp), write


@compiled(fastmath={"reassoc", "contract"})
def energies_from(
    traces: Any, marks: Any, totals: Any, columns: IntArray, weight: float, cell: int, energies: Any
) -> None:
    """Use Σ|x − m|² = Σ|x|² − 2 m·Σx + cell·|m|², where m is the total times `weight`."""
    channels, copies = columns.shape
    means = np.empty(marks.shape[2])
    for frame in range(len(energies)):
        for place in range(len(means)):
            means[place] = 0.0  # lanes that repeat a channel must not count
        constant = 0.0
        for place in range(2 * channels):
            channel, part, mean = place // 2, place % 2, 0.0
            for copy in range(copies):
                mean += weight * totals[frame, columns[channel, copy], part]
            for copy in range(copies):
                means[2 * columns[channel, copy] + part] = mean
            constant += cell * mean * mean
        for number in range(energies.shape[1]):
            before, is_later, cross = max(number - 1, 0), number > 0, 0.0
            for place in range(len(means)):
                grown = marks[frame, number, place] - marks[frame, before, place] * is_later
                cross += means[place] * np.int32(grown)
            squares = traces[frame, number] - traces[frame, before] * is_later
            energies[frame, number] = max(squares - 2 * cross + constant, 0.0)
