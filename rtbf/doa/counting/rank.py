"""How many eigenvalues of a covariance stand above its noise, where channels' noise may differ."""

import math
from typing import NamedTuple

import numpy as np

from rtbf.doa.search.linear import dominant_eigenpair, is_definite, leading_eigenpairs
from rtbf.doa.thresholds import ONE_CHANNEL, SHARED_NOISE, UNEVEN_NOISE
from rtbf.jit import internal, leaf
from rtbf.ndarrays import ComplexArray, FloatArray

# Added to the diagonal, as a share of the strongest channel, so that no noise is ever zero.
FLOOR = 1e-10
_NOISE_FIT_ROUNDS = 16


class Eigen(NamedTuple):
    """The leading eigenvalues, their (count, channels) vectors, and the sum of all eigenvalues."""

    values: FloatArray
    vectors: ComplexArray
    trace: float


@internal
def noise_limit(size: int, snapshots: float) -> float:
    """Return the ratio of largest eigenvalue to the others' mean that white noise seldom tops.

    It is the Marchenko-Pastur edge with a margin, and allows for the mean being a guess itself.
    """
    freedom = (size - 1) * (snapshots - 1)
    if freedom < 1:
        return math.inf
    edge = 1 + (math.sqrt(size) + 1.5) / math.sqrt(snapshots)
    guess = snapshots / (snapshots - 1) * math.exp(7 / freedom)
    return edge * edge * guess * (1 + SHARED_NOISE * size / (size - 1))


@leaf
def mean_after(eigen: Eigen, rank: int) -> float:
    """Return the mean of the eigenvalues that follow the first `rank`."""
    rest = eigen.trace
    for index in range(rank):
        rest -= eigen.values[index]
    return max(rest / (eigen.vectors.shape[1] - rank), FLOOR)


@internal
def decompose(matrix: ComplexArray, scales: FloatArray, count: int) -> Eigen:
    """Return the leading eigenpairs once each channel's power is divided by its scale."""
    size = len(matrix)
    gains, scaled = np.empty(size), np.empty((size, size), np.complex128)
    trace = 0.0
    for row in range(size):
        gains[row] = 1 / math.sqrt(scales[row])
        trace += matrix[row, row].real / scales[row]
    for row in range(size):
        for column in range(size):
            scaled[row, column] = matrix[row, column] * (gains[row] * gains[column])
    values, vectors = leading_eigenpairs(scaled, count)
    return Eigen(values, vectors, trace)


@internal
def is_coherent(matrix: ComplexArray, powers: FloatArray, snapshots: float) -> bool:
    """Return whether the channels have more in common than noise would, whatever their gains."""
    size = len(matrix)
    limit = size / (1 + (size - 1) / noise_limit(size, snapshots))
    if limit >= size:
        return False
    squares = 0.0
    for row in range(size):
        for column in range(row):
            value = matrix[row, column]
            squares += 2 * (value.real**2 + value.imag**2) / (powers[row] * powers[column])
    if 1 + math.sqrt(squares * (size - 1) / size) < limit:  # bounds on the largest eigenvalue
        return False
    if 1 + squares / size > limit:
        return True
    return decompose(matrix, powers, 1).values[0] > limit


@leaf
def single_eigenvalue(
    matrix: ComplexArray, trace: float, snapshots: float, vectors: ComplexArray, work: ComplexArray
) -> float:
    """Return the first eigenvalue if `signal_rank` would surely be 1, without finding the others.

    Otherwise return 0. `vectors` is as for `dominant_eigenpair`, and `work` is the matrix's size.
    """
    size, value = len(matrix), dominant_eigenpair(matrix, trace, vectors)
    if size == 2 or value == 0:
        return value
    limit = noise_limit(size - 1, snapshots - 1)
    ceiling = (trace - value) * limit / (size - 2 + limit)
    for row in range(size):
        scaled = vectors[0, row] * value
        for column in range(row + 1):
            work[row, column] = scaled * vectors[0, column].conjugate() - matrix[row, column]
        work[row, row] += ceiling
    if not (value > ceiling and is_definite(work)):
        return 0.0
    # A drop further down would mean that the level eigenvalues before it are sources.
    if trace - value - (size - 2) * ceiling > ceiling / UNEVEN_NOISE:
        return value
    for row in range(size):
        for column in range(row + 1):
            work[row, column] = matrix[row, column]
        work[row, row] -= ceiling / UNEVEN_NOISE
    return value if is_definite(work) else 0.0


@internal
def signal_rank(
    matrix: ComplexArray, powers: FloatArray, eigen: Eigen, snapshots: float, most: int
) -> tuple[int, bool]:
    """Return the rank, from 1 to `most`, and whether the noise proved uneven.

    If it did, `matrix` is changed to what it would have been with even noise.
    """
    size = len(matrix)
    weakest, strongest = _extremes(powers)
    spread = UNEVEN_NOISE * strongest / weakest
    rank = 1
    for below in range(1, most):
        odd_channel = _is_one_channel(eigen, below) or _is_one_channel(eigen, below + 1)
        if _excess(eigen, below, snapshots) > spread and not odd_channel:
            rank = below + 1
    while rank < most and _excess(eigen, rank, snapshots) > 1:
        determined = (size - rank) ** 2 >= 2 * size  # the data then fix each channel's noise
        if _even_out(matrix, powers, rank, snapshots, 1 / FLOOR if determined else spread):
            return rank, True
        rank += 1
    return rank, False


@leaf
def _excess(eigen: Eigen, rank: int, snapshots: float) -> float:
    """Return the eigenvalue after the first `rank`, over the most that noise would make it."""
    limit = noise_limit(eigen.vectors.shape[1] - rank, snapshots - rank)
    return eigen.values[rank] / (limit * mean_after(eigen, rank + 1))


@leaf
def _is_one_channel(eigen: Eigen, index: int) -> bool:
    largest = 0.0
    for channel in range(eigen.vectors.shape[1]):
        value = eigen.vectors[index, channel]
        largest = max(largest, value.real**2 + value.imag**2)
    return largest > ONE_CHANNEL


@leaf
def _extremes(values: FloatArray) -> tuple[float, float]:
    least = most = values[0]
    for value in values:
        least, most = min(least, value), max(most, value)
    return least, most


@internal
def _even_out(
    matrix: ComplexArray, powers: FloatArray, rank: int, snapshots: float, spread: float
) -> bool:
    """Seek noise powers, within a factor of `spread`, that leave only `rank` signals.

    This is factor analysis. If they exist, level them in `matrix` and return True.
    """
    size = len(matrix)
    noise, last = powers.copy(), math.inf
    for _ in range(_NOISE_FIT_ROUNDS):
        eigen = decompose(matrix, noise, rank + 1)
        excess, level = _excess(eigen, rank, snapshots), mean_after(eigen, rank)
        if excess <= 1:
            mean = 0.0
            for channel in range(size):
                mean += noise[channel] / size
            for channel in range(size):
                matrix[channel, channel] += level * (mean - noise[channel])
            return True
        if excess - 1 > 0.95 * (last - 1):
            break
        last = excess
        for channel in range(size):
            left, room = matrix[channel, channel].real / noise[channel], 1.0
            for index in range(rank):
                value = eigen.vectors[index, channel]
                left -= eigen.values[index] * (value.real**2 + value.imag**2)
                room -= value.real**2 + value.imag**2
            noise[channel] *= max(left / (max(room, FLOOR) * level), 0.01)
        least, most = _extremes(noise)
        lowest = math.sqrt(least * most / spread)
        for channel in range(size):
            noise[channel] = min(max(noise[channel], lowest), lowest * spread)
    return False
