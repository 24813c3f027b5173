"""A covariance's signal eigenvectors, and how far each can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from rtbf.doa.counting.rank import Eigen, mean_after
from rtbf.doa.search.linear import inner
from rtbf.doa.search.waves import Waves
from rtbf.doa.thresholds import FEW_SNAPSHOTS
from rtbf.jit import internal, leaf
from rtbf.ndarrays import ComplexArray, FloatArray


class Subspace(NamedTuple):
    """Signal eigenvectors, (rank, channels), with the signal power along each.

    `variances` is each vector's sampling error in any one dimension. With few snapshots `noise`
    is 0 for unknown, the vectors span all the data, and `variances` is for a noise power of 1.
    """

    vectors: ComplexArray
    powers: FloatArray
    variances: FloatArray
    noise: float
    snapshots: float


@internal
def subspace_of(eigen: Eigen, rank: int, snapshots: float) -> Subspace:
    """Return the subspace of the first `rank` eigenvectors, or of all if snapshots are few."""
    noise = 0.0
    if snapshots < FEW_SNAPSHOTS:
        rank = min(math.ceil(snapshots), len(eigen.values))
    else:
        rank = min(rank, int(snapshots) - 1)
        noise = mean_after(eigen, rank) * snapshots / (snapshots - rank)
    powers, variances = np.empty(rank), np.empty(rank)
    for index in range(rank):
        powers[index] = power = max(eigen.values[index] - noise, 1e-3 * noise, 1e-15)
        variances[index] = (noise or 1.0) * (power + noise) / (snapshots * power * power)
    return Subspace(eigen.vectors[:rank], powers, variances, noise, snapshots)


@leaf
def weight(space: Subspace, row: int, array_error: float) -> float:
    """Return a vector's inverse variance, given the relative variance of each channel's gain."""
    blur = array_error / space.vectors.shape[1] if space.noise else 0.0
    return 1 / (space.variances[row] + blur)


@internal
def target_of(space: Subspace, array_error: float) -> ComplexArray:
    """Return the vectors, weighted so that a fit's cost is its negative log-likelihood."""
    target = space.vectors.copy()
    for row in range(len(target)):
        scale = math.sqrt(weight(space, row, array_error))
        for channel in range(target.shape[1]):
            target[row, channel] *= scale
    return target


@leaf
def freedom(space: Subspace, waves: Waves) -> float:
    """Return the complex degrees of freedom left in a fit's residual."""
    rank, channels = space.vectors.shape
    return max(rank * (channels - len(waves.basis)) - len(waves.slopes) / 2, 0.5)


@leaf
def fits_the_noise(space: Subspace, waves: Waves, array_error: float) -> bool:
    """Return whether sampling error alone explains a fit to `target_of(space, array_error)`."""
    if not space.noise:
        return False
    rank, share = len(space.vectors), 0.0
    for row in range(rank):
        share += space.variances[row] * weight(space, row, array_error) / rank
    return waves.cost < share * most_by_chance(space, freedom(space, waves))


@leaf
def most_by_chance(space: Subspace, expected: float) -> float:
    """Return the cost that sampling error seldom tops, given the cost that it has on average."""
    rank, channels = space.vectors.shape
    noise_margin = 1 + 1 / math.sqrt((channels - rank) * (space.snapshots - rank))
    return (expected + 3 * math.sqrt(expected) + 2) * noise_margin


@leaf
def implied_array_error(space: Subspace, waves: Waves, array_error: float) -> float:
    """Return the array error that would explain a fit to `target_of(space, array_error)`."""
    implied = 0.0
    for _ in range(6):  # Newton's method on the cost's reciprocal, which is nearly straight
        cost = slope = 1e-300
        for row in range(len(space.vectors)):
            left = inner(waves.residual, row, waves.residual, row).real
            trust = weight(space, row, implied)
            cost += left / weight(space, row, array_error) * trust
            slope += left / weight(space, row, array_error) * trust * trust
        step = (cost / freedom(space, waves) - 1) * cost / slope
        implied = max(implied + step * space.vectors.shape[1], 0.0)
    return implied
