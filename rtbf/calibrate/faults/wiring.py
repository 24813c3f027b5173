"""Whether a signal is a plane wave on an array, and which mistake of cabling would make it one."""

import functools
import itertools
import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.view import View
from rtbf.calibrate.thresholds import HIGHEST_SOURCE_DEG, RECABLED
from rtbf.doa.search.scan import unit_responses
from rtbf.ndarrays import ComplexArray, IntArray

_STEP_RAD = 0.25  # of rms phase, so that the nearest point misses under 2% of a wave
_MOST_ENTRIES = 1 << 19
_MOST_FOR_ANY_ORDER, _MOST_FOR_SWAPS = 5, 16


def waves_of(array: Manifold, view: View) -> ComplexArray | None:
    """Return (directions, channels) responses to every likely wave, or None for too many."""
    centred = array.positions_wl - array.positions_wl.mean(axis=0)
    extents_rad = math.tau * np.linalg.svd(centred)[1] / math.sqrt(len(centred))
    step_deg = min(math.degrees(_STEP_RAD / max(extents_rad[0], 1e-9)), 10.0)
    low_deg, high_deg = view.el_range_deg or (0.0, HIGHEST_SOURCE_DEG)
    is_line = extents_rad[1] < 1e-3 * extents_rad[0]
    rows = 1 if is_line else math.ceil((high_deg - low_deg) / step_deg / 1.5) + 1
    if rows * 360 / step_deg * array.channels > _MOST_ENTRIES:
        return None
    az_deg = np.linspace(-180, 180, math.ceil(360 / step_deg), endpoint=False)
    waves = array.steering(az_deg, np.linspace(low_deg, high_deg, rows)[:, None])
    return waves.reshape(-1, array.channels)


class Fitter:
    """Fits (directions, channels) waves to vectors of the same channels."""

    def __init__(self, waves: ComplexArray) -> None:
        self._waves = unit_responses(waves).conj().astype(np.complex64)

    def miss(self, vectors: ComplexArray) -> float:
        """Return the least share of any wave that (count, channels) orthonormal rows leave out."""
        return 1 - float(self._heights(vectors).sum(axis=1).max())

    def ripple(self, vector: ComplexArray) -> float:
        """Return the share of a unit vector that the best wave would miss by its sizes alone."""
        sizes = np.abs(self._waves[self._heights(vector[None]).argmax()])
        return 1 - float(np.abs(vector) @ sizes) ** 2

    def recablings(self, vector: ComplexArray, miss: float) -> tuple[float, list[str]]:
        """Return the least that one mistake leaves of a vector's `miss`, and the likely ones."""
        level, least = np.exp(1j * np.angle(vector)) / math.sqrt(len(vector)), 1.0
        for number, (names, orders, signs) in enumerate(_mistakes(len(vector))):
            misses = 1 - self._heights(level[orders] * signs).max(axis=0)
            if number == 0:
                least = self.miss((vector[orders] * signs)[[misses.argmin()]])
            enough = min(RECABLED * miss, 2 * misses.min() + 0.02)
            if likely := [names[at] for at in np.argsort(misses) if misses[at] < enough]:
                return least, list(dict.fromkeys(likely))
        return least, []

    def _heights(self, vectors: ComplexArray) -> ComplexArray:
        return np.abs(self._waves @ vectors.T.astype(np.complex64)) ** 2


@functools.cache
def _mistakes(channels: int) -> list[tuple[list[str], IntArray, IntArray]]:
    """Return the single mistakes, and then any others: their names, and what undoes them.

    That is (mistakes, channels) of orders and of signs.
    """
    if channels > _MOST_FOR_SWAPS:
        return []
    pairs = list(itertools.combinations(range(channels), 2))
    names = [f"antenna {{{one}}} is upside down" for one in range(channels)]
    names += [f"the cables of channels {{{a}}} and {{{b}}} are swapped" for a, b in pairs]
    orders = np.tile(np.arange(channels), (len(names), 1))
    for order, (one, other) in zip(orders[channels:], pairs, strict=True):
        order[[one, other]] = other, one
    kinds = [(names, orders, 1 - 2 * np.eye(len(names), channels, dtype=np.int64))]
    if channels <= _MOST_FOR_ANY_ORDER:
        orders = np.array(list(itertools.permutations(range(channels))))
        kinds.append((["the cables are in another order"] * len(orders), orders, orders * 0 + 1))
    return kinds
