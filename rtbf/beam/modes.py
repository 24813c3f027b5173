"""A covariance taken apart into the sources that stand above its noise, and that noise."""

import math
from typing import NamedTuple

import numpy as np

from rtbf.ndarrays import ComplexArray, FloatArray

# Receivers' noise is never even. A mode under twice the noise does a beam little harm anyway.
_NOISE_MARGIN = 2.0
_DYNAMIC_RANGE = 1e-11


class Modes(NamedTuple):
    """`vectors` is (channels, channels), strongest first.

    `powers` holds the power of the first few, those above the noise, in units of the noise.
    """

    vectors: ComplexArray
    powers: FloatArray


def _noise_edge(channels: int, snapshots: float) -> float:
    """Return the ratio of largest to mean eigenvalue that white noise seldom exceeds."""
    return (1 + (math.sqrt(channels) + 1.5) / math.sqrt(snapshots)) ** 2


def modes_of(covariance: ComplexArray, snapshots: float) -> Modes:
    """Split a covariance that is not zero, and whose noise is roughly white."""
    ascending, vectors = np.linalg.eigh(covariance)
    values = ascending[::-1].tolist()
    rounding = max(_DYNAMIC_RANGE * values[0], -values[-1])
    count, noise = _count_above_noise(values, snapshots, rounding)
    return Modes(vectors[:, ::-1].copy(), np.array(values[:count]) / noise - 1)


def _count_above_noise(values: list[float], snapshots: float, floor: float) -> tuple[int, float]:
    """Find the weakest eigenvalue that stands clear of the mean of all those below it."""
    channels = len(values)
    if snapshots < 2:  # one snapshot cannot tell noise from signal
        return min(1, channels - 1), max(floor, 1e-6 * values[0])
    # With few snapshots the smallest eigenvalues fall towards zero, and say nothing of the noise.
    most = min(channels - 1, max(1, int(snapshots / 2)))
    below = sum(values[most + 1 :])
    for count in range(most, 0, -1):
        below += values[count]
        if values[count - 1] * (channels - count) <= _NOISE_MARGIN * below:
            continue
        spare = max(snapshots - count, 1.0)
        noise = max(below / (channels - count) * snapshots / spare, floor)
        if values[count - 1] > _NOISE_MARGIN * _noise_edge(channels - count + 1, spare) * noise:
            return count, noise
    return 0, values[0]
