"""The array as it is once strong sources and their spread are nulled, to find what lies beneath."""

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.counting.rank import Eigen
from rtbf.doa.counting.subspace import Subspace
from rtbf.doa.search.linear import add_outer, add_row, inner, leading_eigenpairs, normalise, zeros
from rtbf.doa.search.scan import Scan, tabulate
from rtbf.jit import outer
from rtbf.ndarrays import ComplexArray


@outer
def deflate(
    array: Manifold, scan: Scan, whole: Subspace, nulls: ComplexArray
) -> tuple[Manifold, Scan, Eigen]:
    """Return what is left at right angles to the orthonormal rows of `nulls`: a channel less each.

    The nulls are measured vectors, so no array error lets a strong source leak through them.
    """
    (rank, channels), elements = whole.vectors.shape, len(array.positions_wl)
    size = channels - len(nulls)
    signals, mix = len(nulls), len(nulls) + rank
    rows = zeros(mix + elements, channels)
    for row in range(mix):
        add_row(
            rows,
            row,
            1 + 0j,
            nulls if row < signals else whole.vectors,
            row - signals * (row >= signals),
        )
    for channel in range(channels):
        for element in range(elements):
            entry = array.mix[channel, element] if len(array.mix) else channel == element
            rows[mix + element, channel] = entry
    for null in range(signals):  # Householder's reflection takes each to one of the last channels
        last = rows[null, channels - 1 - null] + 1e-150
        rows[null, channels - 1 - null] += last * (1 / abs(last))
        normalise(rows, null)
        for row in range(null + 1, len(rows)):
            add_row(rows, row, -2 * inner(rows, null, rows, row), rows, null)

    combiner, covariance = zeros(size, elements), zeros(size, size)
    scale, trace = 1 / whole.powers[1], 0.0
    for row in range(rank):
        add_outer(covariance, whole.powers[row] * scale, rows, signals + row)
    for channel in range(size):
        covariance[channel, channel] += whole.noise * scale
        trace += covariance[channel, channel].real / scale
        for element in range(elements):
            combiner[channel, element] = rows[mix + element, channel]
    values, vectors = leading_eigenpairs(covariance, rank - signals + 1)
    for row in range(len(values)):
        values[row] /= scale
    nulled = Manifold(array.positions_wl, combiner, *array[2:])
    table = np.empty((2, size, scan.table.shape[2]), np.float32)
    tabulate(nulled, scan.points, 0, table)
    return nulled, Scan(scan.points, table, *scan[2:]), Eigen(values, vectors, trace)
