"""Whether a frame holds only the sources that are known, and how strong each is in it."""

import math

import numpy as np

from rtbf.beam.history import History
from rtbf.beam.modes import Modes
from rtbf.beam.sources import Mixture
from rtbf.beam.thresholds import CHANCE_VARIANCES, ON_AIR_SHARE, STILL_LEAK, STILL_NOISE, UNSETTLED
from rtbf.ndarrays import ComplexArray, FloatArray


class Stillness:
    """Tests a frame on a mixture: the sources' outputs and the noise's must be uncorrelated."""

    def __init__(self, mixture: Mixture, modes: Modes, history: History) -> None:
        self.mixture, count, size = mixture, modes.count, len(modes.values)
        rest = modes.vectors[:, count:].conj().T
        rows = np.vstack([mixture.unmixer, rest]) / math.sqrt(mixture.noise)
        self._rows, self._columns = rows, rows.conj().T
        self._floors = np.r_[mixture.floors, np.ones(size - count)]
        self._expected = rows @ history.covariance @ self._columns
        self._expected[:count, :count] = mixture.unmixer @ mixture.unmixer.conj().T
        self._expected[:count, count:] = self._expected[count:, :count] = 0
        self._scale = max(float(self._expected[count:, count:].real.max(initial=1.0)), 1.0) ** 2
        self._beating = np.zeros((count, size))
        self._beating[:, :count] = mixture.beating * history.excerpt_frames
        np.fill_diagonal(self._beating, 1.0)
        self._chance = 1 / history.snapshots
        self._leaks = 4 * np.minimum(mixture.doubt, UNSETTLED)

    def outputs(self, covariance: ComplexArray) -> ComplexArray:
        """Return the outputs' covariance, less what noise is expected to give them."""
        return self._rows.dot(covariance).dot(self._columns) - self._expected

    def verdict(self, outputs: ComplexArray, snapshots: float) -> tuple[bool, bool]:
        """Say whether the frame fits, and whether it at least holds the same sources."""
        count, chance = len(self._beating), self._chance + 1 / snapshots
        squares, spare = outputs.real**2 + outputs.imag**2, len(outputs) - count
        limit = STILL_NOISE + chance * (2 * spare**2 + CHANCE_VARIANCES * (spare + 1))
        if squares[count:, count:].sum() > limit * self._scale:
            return False, False
        powers = np.abs(outputs.diagonal().real + self._floors)
        own = powers[:count, None]
        limits = CHANCE_VARIANCES * (chance + self._beating) * (own * powers)
        leaks = own * self._floors + self._floors[:count, None] * powers
        over = squares[:count] > limits + STILL_LEAK * leaks
        np.fill_diagonal(over, False)
        if not over.any():
            return True, True
        return False, spare > 0 and not over[:, count:].any()

    def moved(self, outputs: ComplexArray) -> FloatArray:
        """Return how much of each column has left the span, in units of the noise."""
        count = len(self._beating)
        powers = np.abs(outputs.diagonal().real + self._floors)[:count]
        return np.asarray((np.abs(outputs[:count, count:]) ** 2).sum(axis=1) / (powers + 1e-300))

    def powers(self, outputs: ComplexArray, snapshots: float) -> tuple[FloatArray, list[bool]]:
        """Return each column's power in the frame, and whether it is over chance and leaks."""
        floors = self.mixture.floors
        powers = np.maximum(outputs.diagonal().real[: len(floors)], 0)
        least = floors * (ON_AIR_SHARE + 4 / math.sqrt(snapshots))
        is_on = powers > least + self._leaks.dot(powers)
        return powers * (is_on | (powers * self.mixture.sizes > 1)), is_on.tolist()
