"""Low sidelobes where no taper gives them: on a curved surface, or from a table of responses."""

import math

import numpy as np

from rtbf.array.geometry import towards
from rtbf.array.manifold import Manifold
from rtbf.beam.steering import (
    directions_needed,
    energy,
    likeness,
    spread_directions,
    spread_of,
    unit_responses,
)
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

_ROUNDS, _STEPS = 40, 3
_AIM = 10 ** (-0.7 / 20)  # of the level: lobes come down to it from above, and peak between samples
_MET = 10 ** (-0.2 / 20)
_MOST_NOISE = 4.0  # a level that the array cannot reach may cost no more SNR than this
_IN_THE_MAIN_LOBE = 0.25  # likeness to the look direction: the peaks there are the beam's own
_SAME_BEAM = 0.998  # weights serve until the look direction has moved 1/40 of a beamwidth


class SidelobeShaper:
    """Lowers every sidelobe of a matched beam to `sidelobe_db`, for little of its SNR.

    It puts an imagined jammer on each lobe that is too high, and turns it up until the lobe is
    down (Olen and Compton, 1990). A level array is shaped on the horizon alone. `most_entries`
    bounds the responses that are kept.
    """

    def __init__(self, array: Manifold, sidelobe_db: float, most_entries: int) -> None:
        from scipy.spatial import KDTree

        self._array, self._level = array, 10 ** (sidelobe_db / 20)
        axes = 1 if spread_of(array)[1] else 2
        if directions_needed(array, axes) * array.channels > 2 * most_entries:
            raise InputError(
                "the array is too large for its sidelobes to be shaped as it runs. "
                "Remove taper, or use fewer channels or subbands."
            )
        directions_deg = spread_directions(array, axes, most_entries // array.channels)
        self._points, self._on_horizon = towards(*directions_deg), axes == 1
        nearest = min(3**axes, len(self._points))
        self._neighbours = KDTree(self._points).query(self._points, nearest)[1]
        self._responses = array.steering(*directions_deg).astype(np.complex64)
        self._sizes = np.linalg.norm(self._responses, axis=1)
        self._look = self._weights = np.zeros(array.channels, np.complex128)
        self.sidelobe_db = -math.inf

    def weights_at(self, az_deg: float, el_deg: float) -> ComplexArray:
        """Return the (channels,) weights, at any scale. `sidelobe_db` is then what they reach."""
        (look,) = unit_responses(self._array, [az_deg], el_deg)
        if likeness(look, self._look) < _SAME_BEAM and look.any():
            self._look = look
            self._solve(az_deg, el_deg)
        return self._weights

    def _solve(self, az_deg: float, el_deg: float) -> None:
        look, responses = self._look, self._responses
        gain = math.sqrt(energy(self._array.steering(az_deg, el_deg)))
        alike = np.abs(responses @ look.conj().astype(np.complex64)) ** 2
        top = self._points @ towards(az_deg, 0.0 if self._on_horizon else el_deg)
        ceiling = self._level * gain
        main = self._joined(int(top.argmax()), alike > _IN_THE_MAIN_LOBE * self._sizes**2)
        powers, weights, least = np.zeros(len(responses)), look, math.inf
        for _ in range(_ROUNDS):
            heights = np.abs(responses @ weights.conj().astype(np.complex64)) / ceiling
            high = np.flatnonzero((heights > _AIM / 4) & ~main)
            peaks = high[heights[high] >= heights[self._neighbours[high]].max(axis=1, initial=0)]
            worst = float(heights[peaks].max(initial=_AIM / 4))
            if worst < least:
                least, self._weights = worst, weights
            if worst <= _MET:
                break
            jammers = np.flatnonzero(powers)
            powers[jammers[main[self._climbed(jammers, heights)]]] = 0  # the beam has widened
            aim = max(_AIM, least / 2)  # by stages, so that a level out of reach does no harm
            new = peaks[(heights[peaks] > aim) & (powers[peaks] == 0)]
            powers[new] = np.minimum(heights[new] / aim - 0.9, 1) / self._sizes[new] ** 2
            weights = self._jammed(powers, aim * ceiling)
            if energy(weights) > _MOST_NOISE:
                break
        self.sidelobe_db = 20 * math.log10(least * self._level)

    def _jammed(self, powers: FloatArray, ceiling: float) -> ComplexArray:
        """Return the weights of unit gain against the jammers, and adjust their `powers`."""
        jammers = np.flatnonzero(powers)
        waves = self._responses[jammers].astype(np.complex128)
        for _ in range(_STEPS):
            covariance = (waves.T * powers[jammers]) @ waves.conj() + np.eye(len(self._look))
            weights = np.linalg.solve(covariance, self._look).astype(np.complex128, copy=False)
            weights /= np.vdot(self._look, weights)
            powers[jammers] *= np.minimum(np.abs(waves @ weights.conj()) / ceiling, 1.3)
        powers[powers * self._sizes**2 < 1e-3] = 0
        return weights

    def _joined(self, start: int, allowed: np.ndarray) -> np.ndarray:
        """Say which points can be reached from `start` through those that are `allowed`."""
        reached, edge = np.zeros(len(allowed), bool), np.array([start])
        while len(edge):
            reached[edge] = True
            edge = np.unique(self._neighbours[edge])
            edge = edge[allowed[edge] & ~reached[edge]]
        return reached

    def _climbed(self, points: IntArray, heights: FloatArray) -> IntArray:
        """Return the peak that each point lies under."""
        while True:
            around = self._neighbours[points]
            higher = around[np.arange(len(points)), heights[around].argmax(axis=1)]
            if not (heights[higher] > heights[points]).any():
                return points
            points = higher
