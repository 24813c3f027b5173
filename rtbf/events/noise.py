"""The noise in every bin, measured between the channels, so that no signal has to be off for it.

What the other channels cannot predict of a channel is its noise. That holds under a steady
carrier, under a signal that fills the band, and from the first step on.
"""

import numpy as np

from rtbf.events.cells import Cells
from rtbf.events.thresholds import QUIET_BIN
from rtbf.jit import compiled
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

_GROUP = 8  # channels are compared in groups of up to this many
_CHUNK = 32  # bins at a time
_POOL = 4  # bins that share a floor, where there are many
_LOADING = 2e-6  # single precision shows no noise below this share of a bin's power
_DYNAMIC_RANGE = 1e-5  # nor, in any bin, below this share of the highest floor
_SETTLING_STEPS = 16
_SAME_LEVEL = 0.06
FEWEST_ROWS = 4 * _GROUP


class Noise:
    """`floor` is each bin's noise power, (bins,), once the channels are multiplied by `gains`.

    `correlation` is the (channels, channels) correlation of the channels' noises.
    """

    def __init__(self, channels: int) -> None:
        self.gains = np.ones(channels)
        self.correlation = np.eye(channels, dtype=np.complex128)
        self.floor = self._last = np.empty(0, np.float32)
        self._groups = np.array_split(np.arange(channels), -(-channels // _GROUP))
        self._steps = self._rests = 0
        self._level = 0.0

    def measure(self, cells: Cells, since: int) -> None:
        """Measure the rows from `since`. The floor is the greater of theirs and the last."""
        # With few channels, two signals in one pool would leave no noise to see.
        pool = _POOL if cells.bins >= 128 * _POOL and cells.channels > 3 else 1
        bins = cells.bins // pool
        if pool > 1 and self._has_rested(cells):
            return
        residuals = np.empty((cells.channels, bins))
        correlation, count = np.zeros_like(self.correlation), 0
        for group in self._groups:
            at = slice(group[0], group[-1] + 1)
            sums, quiet = _residuals(cells.ring, since, cells.rows, group[0], pool, residuals[at])
            correlation[at, at] = sums / quiet if quiet else self.correlation[at, at]
            count += quiet
        self._steps += 1
        weight = max(1 / self._steps, 1 / _SETTLING_STEPS)
        # A few bins know it too roughly to be trusted at once.
        trust = min(weight, count / 64) * count / (len(self._groups) * bins)
        self.correlation += trust * (correlation - self.correlation)
        some = np.log(residuals[:, :: max(bins // 64, 1)])
        levels = (some - some.mean(axis=0)).mean(axis=1)
        self.gains = self.gains ** (1 - weight) * np.exp(-weight * levels / 2)
        predictable = np.linalg.inv(self.correlation).trace().real
        floor = predictable / (self.gains**-2 @ (1 / residuals))
        around = np.concatenate([floor[:1], floor, floor[-1:]])
        floor = np.clip((around[:-2] + floor + around[2:]) / 3, 0.9 * floor, 1.15 * floor)
        floor = (floor + _DYNAMIC_RANGE * floor.max()).astype(np.float32).repeat(pool)
        self.floor = np.maximum(floor, self._last) if len(self._last) else floor
        self._last = floor

    def _has_rested(self, cells: Cells) -> bool:
        """Many bins are dear to measure, so while their level holds, it is every third step."""
        level = cells.rough_level()
        is_same = abs(level - self._level) < _SAME_LEVEL * level
        self._rests = (self._rests + 1) % 3 if is_same and self._steps > 2 else 0
        self._level = self._level if self._rests else level
        return self._rests > 0

    def along(self, unit: ComplexArray) -> float:
        """Return the noise in a beam of unit norm, against the floor. It is at least 1."""
        return max(float(np.vdot(unit, self.correlation @ unit).real), 1.0)


@compiled(fastmath=True)
def _residuals(
    ring: Samples, start: int, stop: int, first: int, pool: int, residuals: FloatArray
) -> tuple[ComplexArray, int]:
    """Fill in (group, pools) unpredictable powers. Return the quiet bins' summed correlations.

    Rows that are used do not overlap. Products of a row's real numbers with
    themselves, a few places on, fill the CPU's vectors and hold every pair of channels.
    """
    size, bins = residuals.shape
    every = 4 if pool > 1 else 2
    width, count = 2 * ring.shape[2], (stop - start) // (4 * every) * 4
    flat = ring.reshape(len(ring), -1).view(np.float32)
    lags = np.empty((2 * size, _CHUNK * width), np.float32)
    real = np.empty((size, size, bins), np.float32)
    imaginary = np.empty((size, size, bins), np.float32)
    for low in range(0, bins * pool, _CHUNK):
        chunk = min(_CHUNK, bins * pool - low)
        lags[:] = 0
        at, length = low * width + 2 * first, chunk * width
        for row in range(start, start + every * count, 4 * every):
            a, b = flat[row % len(ring), at:], flat[(row + every) % len(ring), at:]
            c, d = (
                flat[(row + 2 * every) % len(ring), at:],
                flat[(row + 3 * every) % len(ring), at:],
            )
            for lag in range(2 * size):
                sums, e, f, g, h = lags[lag], a[lag:], b[lag:], c[lag:], d[lag:]
                for k in range(length):
                    sums[k] += a[k] * e[k] + b[k] * f[k] + c[k] * g[k] + d[k] * h[k]
        for i in range(size):
            for j in range(i + 1):
                lag = 2 * (i - j)
                level, later, earlier = lags[lag], lags[lag + 1], lags[max(lag - 1, 0)]
                for n in range(chunk // pool):
                    straight = turned = np.float32(0)
                    for part in range(pool):
                        at = (n * pool + part) * width + 2 * j
                        here, after = np.uint64(at), np.uint64(at + 1)
                        straight += level[here] + level[after]
                        turned += later[here] - earlier[after]
                    real[i, j, low // pool + n] = straight
                    imaginary[i, j, low // pool + n] = turned
    # An inverse from few snapshots is too large, and neighbouring bins are not independent.
    snapshots = count * pool / (1.7 if pool > 1 else 1)
    return _inverted(real, imaginary, count * pool, 1 - size / snapshots, residuals)


@compiled
def _inverted(
    real: Samples, imaginary: Samples, count: int, shrunk: float, residuals: FloatArray
) -> tuple[ComplexArray, int]:
    """Invert every bin's lower triangle side by side, by sweeping, and keep the diagonal."""
    size, bins = residuals.shape
    matrix = np.empty((size, size, bins), np.complex128)
    powers, worst = np.empty((size, bins)), np.zeros(bins)
    for n in range(bins):
        total = 1e-25
        for i in range(size):
            total += real[i, i, n]
        for i in range(size):
            powers[i, n] = real[i, i, n] + _LOADING * total
            matrix[i, i, n] = powers[i, n]
            for j in range(i):
                matrix[i, j, n] = complex(real[i, j, n], imaginary[i, j, n])
    column, pivots = np.empty((size, bins), np.complex128), np.empty(bins)
    for k in range(size):
        for n in range(bins):
            pivots[n] = 1 / max(matrix[k, k, n].real, _LOADING * powers[k, n] / 4)
        for i in range(size):
            for n in range(bins):
                column[i, n] = matrix[i, k, n] if i >= k else matrix[k, i, n].conjugate()
        for i in range(size):
            for j in range(i + 1):
                target, left, right = matrix[i, j], column[i], column[j]
                if i == j == k:
                    for n in range(bins):
                        target[n] = -pivots[n]
                elif k in (i, j):
                    for n in range(bins):
                        target[n] *= pivots[n]
                else:
                    for n in range(bins):
                        target[n] -= left[n] * right[n].conjugate() * pivots[n]
    for i in range(size):
        for n in range(bins):
            residuals[i, n] = -1 / (matrix[i, i, n].real * count * shrunk)
            worst[n] += powers[i, n] / (count * residuals[i, n] * size)
    sums, quiet = np.zeros((size, size), np.complex128), 0
    for n in range(bins):
        if worst[n] < QUIET_BIN:
            quiet += 1
            for i in range(size):
                for j in range(i):
                    scale = 1 / np.sqrt(powers[i, n] * powers[j, n])
                    sums[i, j] += complex(real[i, j, n] * scale, imaginary[i, j, n] * scale)
    for i in range(size):
        sums[i, i] = quiet
        for j in range(i):
            sums[j, i] = sums[i, j].conjugate()
    return sums, quiet
