"""Linear algebra on a few channels, where NumPy's calls would cost more than the work."""

import numpy as np

from rtbf.jit import in_place, inner_part
from rtbf.ndarrays import ComplexArray

_MOST_ROWS = 24  # beyond which LAPACK is quicker


def solved(matrix: ComplexArray, right: ComplexArray) -> ComplexArray:
    """Return matrix⁻¹ · right, for a positive definite Hermitian matrix and one or more columns."""
    size = len(matrix)
    if not 0 < size <= _MOST_ROWS:
        return np.linalg.solve(matrix, right).astype(np.complex128, copy=False)
    table = np.empty((size, size + right.size // size), np.complex128)
    table[:, :size], table[:, size:] = matrix, right.reshape(size, -1)
    _eliminate(table)
    return table[:, size:].reshape(right.shape)


def inverse(matrix: ComplexArray) -> ComplexArray:
    """Return the inverse of any square matrix that has one."""
    return np.linalg.inv(matrix).astype(np.complex128, copy=False)


@in_place
def _eliminate(table: ComplexArray) -> None:
    """Solve for the columns right of the square. A definite matrix needs no choice of pivots."""
    size, width = table.shape
    for pivot in range(size):
        scale = 1 / table[pivot, pivot].real
        for column in range(pivot + 1, width):
            table[pivot, column] *= scale
        for row in range(pivot + 1, size):
            factor = table[row, pivot]
            for column in range(pivot + 1, width):
                table[row, column] -= factor * table[pivot, column]
    for pivot in range(size - 1, 0, -1):
        for row in range(pivot):
            factor = table[row, pivot]
            for column in range(size, width):
                table[row, column] -= factor * table[pivot, column]


@inner_part
def overlap(left: ComplexArray, first: int, right: ComplexArray, second: int) -> complex:
    """Return left[first]ᴴ right[second]."""
    total = 0j
    for channel in range(left.shape[1]):
        total += left[first, channel].conjugate() * right[second, channel]
    return total
