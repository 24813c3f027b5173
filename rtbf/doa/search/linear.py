"""Linear algebra on matrices so small that calling LAPACK would cost more than the work."""

import math

import numpy as np

from rtbf.jit import internal, leaf
from rtbf.ndarrays import ComplexArray, FloatArray

_SPARE_LANCZOS_STEPS = 48
_MOST_POWER_STEPS = 24


@leaf
def inner(left: ComplexArray, row: int, right: ComplexArray, other: int) -> complex:
    """Return left[row]ᴴ right[other]."""
    real = imag = 0.0
    for index in range(left.shape[1]):
        a, b = left[row, index], right[other, index]
        real += a.real * b.real + a.imag * b.imag
        imag += a.real * b.imag - a.imag * b.real
    return complex(real, imag)


@leaf
def take_out(vectors: ComplexArray, row: int, basis: ComplexArray, other: int) -> complex:
    """Remove from vectors[row] its part along the unit vector basis[other], and return it."""
    part = inner(basis, other, vectors, row)
    add_row(vectors, row, -part, basis, other)
    return part


@leaf
def normalise(vectors: ComplexArray, row: int) -> float:
    """Scale vectors[row] to unit length, unless it is zero, and return the length that it had."""
    length = math.sqrt(inner(vectors, row, vectors, row).real) + 1e-150
    scale = 1 / length
    for index in range(vectors.shape[1]):
        vectors[row, index] *= scale
    return length


@internal
def zeros(rows: int, columns: int) -> ComplexArray:
    """Return what `np.zeros` would, which takes far longer to compile."""
    matrix = np.empty((rows, columns), np.complex128)
    for row in range(rows):
        for column in range(columns):
            matrix[row, column] = 0
    return matrix


@leaf
def add_outer(matrix: ComplexArray, power: float, vectors: ComplexArray, row: int) -> None:
    """Add power · v vᴴ to a matrix, where v is as much of vectors[row] as fits."""
    for index in range(len(matrix)):
        scaled = vectors[row, index] * power
        for column in range(len(matrix)):
            matrix[index, column] += scaled * vectors[row, column].conjugate()


@leaf
def add_row(
    vectors: ComplexArray, row: int, times: complex, others: ComplexArray, other: int
) -> None:
    """Add times · others[other] to vectors[row]."""
    for index in range(vectors.shape[1]):
        vectors[row, index] += times * others[other, index]


@leaf
def invert(matrix: FloatArray) -> None:
    """Invert a symmetric, positive semi-definite matrix in place. A null direction becomes huge."""
    size = len(matrix)
    for row in range(size):
        matrix[row, row] = matrix[row, row] * (1 + 1e-10) + 1e-30
    for pivot in range(size):
        scale = 1 / max(matrix[pivot, pivot], 1e-30)
        matrix[pivot, pivot] = 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@leaf
def dominant_eigenpair(matrix: ComplexArray, trace: float, vectors: ComplexArray) -> float:
    """Return an eigenvalue that stands far from the rest, or 0 if the power method finds none.

    Its vector is left in the first of the two rows of `vectors`.
    """
    size, strongest, last = len(matrix), 0, math.inf
    for row in range(size):
        if matrix[row, row].real > matrix[strongest, strongest].real:
            strongest = row
    for index in range(size):
        vectors[0, index] = matrix[strongest, index]
    for step in range(_MOST_POWER_STEPS):
        normalise(vectors, 0)
        for index in range(size):
            vectors[1, index] = inner(matrix, index, vectors, 0)
        value = take_out(vectors, 1, vectors, 0).real
        gap, error = value - (trace - value) / (size - 1), inner(vectors, 1, vectors, 1).real
        if not gap > 0 or (step > 2 and error > last / 4):
            break
        last, scale = error, 1 / gap
        for index in range(size):
            vectors[0, index] += vectors[1, index] * scale
        if error < 1e-16 * gap * gap:
            for index in range(size):
                vectors[0, index] = vectors[0, index].conjugate()
            return value
    return 0.0


@leaf
def is_definite(matrix: ComplexArray) -> bool:
    """Return whether a Hermitian matrix is positive definite. Cholesky's method overwrites it."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            real, imag = matrix[row, column].real, matrix[row, column].imag
            for index in range(column):
                a, b = matrix[row, index], matrix[column, index]
                real -= a.real * b.real + a.imag * b.imag
                imag -= a.imag * b.real - a.real * b.imag
            if column < row:
                scale = matrix[column, column].real
                matrix[row, column] = complex(real * scale, imag * scale)
            elif real > 0:
                matrix[row, row] = 1 / math.sqrt(real)
            else:
                return False
    return True


@internal
def leading_eigenpairs(matrix: ComplexArray, count: int) -> tuple[FloatArray, ComplexArray]:
    """Return the `count` largest eigenvalues, descending, and their (count, size) vectors.

    `matrix` is Hermitian with entries near 1 or below. Lanczos (1950) with full
    re-orthogonalisation is exact on a small matrix, and on a large one stops long before the end.
    """
    size = len(matrix)
    steps = min(size, 2 * count + _SPARE_LANCZOS_STEPS)
    basis, diagonal, beside = _tridiagonalise(matrix, steps)
    rotation = _diagonalise(diagonal, beside)
    values = np.empty(count)
    vectors = np.empty((count, size), np.complex128)
    for rank in range(count):
        largest = 0
        for step in range(steps):
            if diagonal[step] > diagonal[largest]:
                largest = step
        values[rank], diagonal[largest] = diagonal[largest], -math.inf
        for index in range(size):
            real = imag = 0.0
            for step in range(steps):
                real += rotation[largest, step] * basis[step, index].real
                imag += rotation[largest, step] * basis[step, index].imag
            vectors[rank, index] = complex(real, -imag)
    return values, vectors


@internal
def _tridiagonalise(
    matrix: ComplexArray, steps: int
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Return the orthonormal rows that make the matrix's conjugate tridiagonal, and its bands."""
    size = len(matrix)
    basis = np.empty((steps + 1, size), np.complex128)
    diagonal, beside = np.empty(steps), np.empty(steps)
    seed = 1
    for step in range(steps):
        if step == 0 or beside[step - 1] == 0:  # start, or start again, from a scrambled vector
            for index in range(size):
                seed = seed * 48271 % 2147483647
                basis[step, index] = complex(seed % 1021 - 510.3, seed % 1031 - 515.7)
        for earlier in range(step):
            take_out(basis, step, basis, earlier)
        normalise(basis, step)
        for index in range(size):
            basis[step + 1, index] = inner(matrix, index, basis, step)
        diagonal[step] = take_out(basis, step + 1, basis, step).real
        for earlier in range(step):
            take_out(basis, step + 1, basis, earlier)
        length = normalise(basis, step + 1)
        beside[step] = length if length > 1e-13 and step + 1 < steps else 0.0
    return basis, diagonal, beside


@internal
def _diagonalise(diagonal: FloatArray, beside: FloatArray) -> FloatArray:
    """Leave the eigenvalues in `diagonal` and return the vectors as rows, by implicit QL."""
    size = len(diagonal)
    rotation = np.empty((size, size))
    for row in range(size):
        for column in range(size):
            rotation[row, column] = row == column
    for top in range(size):
        for _ in range(60):
            end = top
            while abs(beside[end]) > 1e-15 * (abs(diagonal[end]) + 1e-3):
                end += 1
            if end == top:
                break
            gap = (diagonal[top + 1] - diagonal[top]) / (2 * beside[top])
            shift = beside[top] / (gap + math.copysign(math.sqrt(gap * gap + 1), gap))
            chased, sine, cosine, moved = diagonal[end] - diagonal[top] + shift, 1.0, 1.0, 0.0
            for row in range(end - 1, top - 1, -1):
                bulge, kept = sine * beside[row], cosine * beside[row]
                beside[row + 1] = length = math.sqrt(bulge * bulge + chased * chased) + 1e-300
                sine, cosine = bulge / length, chased / length
                lower = diagonal[row + 1] - moved
                turn = (diagonal[row] - lower) * sine + 2 * cosine * kept
                moved = sine * turn
                diagonal[row + 1], chased = lower + moved, cosine * turn - kept
                for column in range(size):
                    first, second = rotation[row, column], rotation[row + 1, column]
                    rotation[row, column] = cosine * first - sine * second
                    rotation[row + 1, column] = sine * first + cosine * second
            diagonal[top] -= moved
            beside[top], beside[end] = chased, 0.0
    return rotation
