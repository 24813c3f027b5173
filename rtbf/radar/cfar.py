"""Square-law detection at a set false-alarm rate.

"lrt" is the likelihood-ratio test against one noise level for the whole map. "ca", "go" and "os"
take the level from each cell's neighbours in range: their mean (Finn and Johnson, 1968), the
greater of the two sides' means (Hansen, 1973), or an ordered statistic (Rohling, 1983).
"""

import math

import numpy as np

from rtbf.kernels.cells import above_reference
from rtbf.ndarrays import BoolArray, FloatArray, Samples

_GUARD_CELLS = 2
_ENOUGH_FOR_A_MEDIAN = 1 << 15


class Detector:
    """Tests maps in which each cell is the sum of `looks` squared magnitudes.

    `cells` reference cells, half on each side, lie `stride` apart so that they are independent.
    `known_noise_factor` is the threshold over a cell's mean where that mean is known.
    """

    def __init__(
        self, kind: str, false_alarm_rate: float, cells: int = 32, looks: int = 1, stride: int = 1
    ) -> None:
        from scipy.special import gammainccinv

        self._kind = kind
        self._rank = 3 * cells // 4 if kind == "os" else 0
        self._offsets = stride * (_GUARD_CELLS + 1 + np.arange(cells // 2))
        self._median = float(gammainccinv(looks, 0.5)) / looks
        self.factor = self.known_noise_factor = float(gammainccinv(looks, false_alarm_rate)) / looks
        if kind != "lrt":
            self.factor = self._solve(false_alarm_rate, cells, looks)

    @property
    def span(self) -> int:
        """How many range cells a map must have."""
        return 1 if self._kind == "lrt" else 2 * int(self._offsets[-1]) + 1

    def noise(self, power: Samples) -> float:
        """Return the mean of the cells that hold only noise, from the median of them all."""
        cells = power.ravel()[:: power.size // _ENOUGH_FOR_A_MEDIAN | 1]
        return float(np.partition(cells, len(cells) // 2)[len(cells) // 2]) / self._median

    def crossings(self, power: Samples) -> BoolArray:
        """Return which cells of a float32 (Doppler, range) map are over their thresholds."""
        if self._kind == "lrt":
            return power > self.factor * self.noise(power)
        if power.shape[1] < self.span:
            raise ValueError(f"The reference cells need a map of {self.span} range cells.")
        marks = np.empty(power.shape, np.bool_)
        above_reference(power, self._offsets, self.factor, self._kind == "go", self._rank, marks)
        return marks

    def _solve(self, false_alarm_rate: float, cells: int, looks: int) -> float:
        """Find the factor by bisection, integrating over the tested cell's gamma distribution."""
        tested = np.geomspace(1e-6 * looks, 2 * looks + 200, 2000)
        shares = np.exp(looks * np.log(tested) - tested - math.lgamma(looks))
        shares /= shares.sum()
        low, high = 1e-3, 1e15
        while high > low * (1 + 1e-6):
            factor = math.sqrt(low * high)
            if shares @ self._chance_below(tested / factor, cells, looks) > false_alarm_rate:
                low = factor
            else:
                high = factor
        return high

    def _chance_below(self, level: FloatArray, cells: int, looks: int) -> FloatArray:
        """Return the distribution function of the reference level, in noise of unit power."""
        from scipy.special import betainc, gammainc

        if self._kind == "os":
            return np.asarray(betainc(self._rank, cells - self._rank + 1, gammainc(looks, level)))
        sides = 2 if self._kind == "go" else 1
        return np.asarray(gammainc(cells // sides * looks, cells // sides * level) ** sides)
