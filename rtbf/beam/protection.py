"""Finding the wanted signal in a covariance and taking it out, so that no beam cancels it.

The wanted signal's true response lies among the covariance's strong modes, whatever the array's
errors. So the nominal response, moved to the direction in the beam that fits them best and then
projected on to them, estimates it (after Feldman and Griffiths, 1994).
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.beam.modes import Modes
from rtbf.beam.steering import energy, likeness, response_at, spread_of, stepped
from rtbf.ndarrays import ComplexArray, FloatArray

# A source is in the beam while a matched beam has this power gain to it: 0.57 beamwidths off.
_IN_BEAM = 0.4
# Shares of a response's energy: the least that modes must hold of the look direction's to be
# searched, the most that may lie outside them, and a fit so close that it needs no second opinion.
_LEAST_SHARE = 0.2
_WORST_MISFIT = 0.6
_CLOSE_MISFIT = 0.02
_ASSUMED_ERROR = 0.01  # an element's error variance until it has been measured: about 6°
_SCAN_ENTRIES = 1 << 17


class Wanted(NamedTuple):
    """The wanted signal: where it is, and its response there, nominal and on the strong modes."""

    direction_rad: FloatArray
    nominal: ComplexArray
    on_modes: ComplexArray
    misfit: float


def interference_of(modes: Modes, wanted: Wanted | None) -> ComplexArray:
    """Return the (channels, channels) covariance of all sources but the wanted, over the noise."""
    amplitudes = np.sqrt(modes.powers)
    factor = modes.vectors[:, : len(amplitudes)] * amplitudes
    if wanted is not None:
        own = wanted.on_modes / amplitudes
        factor -= factor.dot(own)[:, None] * (own.conj() / energy(own))
    return factor.dot(factor.conj().T)


class WantedFinder:
    """Tells the signal in a beam from the interference, for one array with white noise."""

    def __init__(self, array: Manifold, elevation: bool) -> None:
        dimensions, level = spread_of(array)
        self._array = array
        self._axes = 2 if dimensions > 1 and (elevation or not level) else 1

    def find(
        self, modes: Modes, look_rad: FloatArray, sources_deg: Sequence[tuple[float, float]] = ()
    ) -> Wanted | None:
        """Return the source in the beam at (az, el), or None if the modes hold none.

        Each mode that shares much with the look direction is tried as the wanted signal's level.
        The strongest source wins, unless a distinct and clear one lies nearer the beam's centre.
        """
        count, channels = len(modes.powers), len(modes.vectors)
        if not count:
            return None
        look = response_at(self._array, look_rad, self._axes)
        shares = (np.abs(look[0].conj().dot(modes.vectors[:, :count])) ** 2).tolist()
        best, untried, needed = None, 0.0, _LEAST_SHARE
        for level, share in enumerate(shares):
            if best is not None and 2 * (level + 1) > channels:
                break  # so many modes fit any direction
            untried += share
            if untried < needed:
                continue
            untried, needed = 0.0, _LEAST_SHARE / 4
            found = self._fit(modes, level, look_rad, look)
            if found is None or (best is not None and not _displaces(found, best, look[0])):
                continue
            if not self._is_from_elsewhere(found, modes, look[0], sources_deg):
                best = found
        return best

    def _fit(
        self, modes: Modes, level: int, direction_rad: FloatArray, look: ComplexArray
    ) -> Wanted | None:
        """Walk from the look direction to the nearest that fits a source as strong as one mode.

        A source puts little of itself into modes much weaker than it is, so what the nominal
        response has there is mostly the array's error. Each mode is trusted as a Wiener filter
        would, by the ratio of the two, and the error is measured on the way.
        """
        count, channels = len(modes.powers), len(modes.vectors)
        expected = np.zeros(channels)
        expected[:count] = (modes.powers / modes.powers[level]) ** 2
        conjugates, response, error = modes.vectors.conj(), look, _ASSUMED_ERROR
        for _ in range(8):
            doubt = error / (error + expected)
            parts = response.dot(conjugates)
            products = (parts.conj() * doubt).dot(parts.T).real
            misfit = float(products[0, 0])
            direction_rad, moved = stepped(
                direction_rad, response, products[1:, 1:], -products[1:, 0]
            )
            if moved < 0.01:
                break
            response = response_at(self._array, direction_rad, self._axes)
            if likeness(response[0], look[0]) < _IN_BEAM / 4:
                return None
        if misfit > _WORST_MISFIT or likeness(response[0], look[0]) < _IN_BEAM:
            return None
        response = response_at(self._array, direction_rad, self._axes)
        own = response[0].dot(conjugates)
        stray = doubt * doubt
        error = channels * float(stray.dot(np.abs(own) ** 2)) / max(stray.sum() - 0.5, 0.5) + 1e-12
        trust = expected[:count] / (expected[:count] + min(error, 10 * _ASSUMED_ERROR))
        return Wanted(direction_rad, response[0], trust * own[:count], misfit)

    def _is_from_elsewhere(
        self,
        found: Wanted,
        modes: Modes,
        look: ComplexArray,
        sources_deg: Sequence[tuple[float, float]],
    ) -> bool:
        """Whether plane waves from outside the beam explain the find much better.

        That is a jammer on a high sidelobe or a near grating lobe, and not the array's errors.
        """
        if found.misfit < _CLOSE_MISFIT:
            return False
        weight = np.abs(found.on_modes) ** 2
        count = int(np.flatnonzero(weight >= 0.02 * weight.sum())[-1]) + 1
        basis = np.column_stack([modes.vectors[:, :count], look]).conj()
        parts = self._scan.dot(basis)
        if len(sources_deg):
            parts = np.vstack([parts, self._unit_responses(*np.transpose(sources_deg)).dot(basis)])
        shares = parts.real**2 + parts.imag**2
        fits_better = 1 - shares[:, :count].sum(axis=1) < found.misfit / 3
        rivals = parts[fits_better & (np.abs(parts[:, count]) ** 2 < 1 - found.misfit / 2), :count]
        unexplained = found.on_modes[:count]
        while len(rivals):
            sizes = (np.abs(rivals) ** 2).sum(axis=1)
            if not sizes.max() > 0.2:
                break
            rival = rivals[sizes.argmax()] / math.sqrt(sizes.max())
            unexplained = unexplained - rival * np.vdot(rival, unexplained)
            rivals = rivals - np.outer(rivals.dot(rival.conj()), rival)
        return energy(unexplained) < 0.3 * energy(found.on_modes)

    @functools.cached_property
    def _scan(self) -> ComplexArray:
        """Unit-norm responses all round, (directions, channels), as fine as a frame can afford."""
        positions = self._array.positions_wl
        aperture_wl = max(2 * np.linalg.norm(positions - positions.mean(axis=0), axis=1).max(), 1)
        most = _SCAN_ENTRIES // self._array.channels
        if self._axes == 1:
            count = min(int(100 * aperture_wl), most)
            return self._unit_responses(np.arange(count) * (360 / count), np.zeros(count))
        count = min(int(400 * aperture_wl**2), most)
        index = np.arange(count)
        golden_angle_deg = 180 * (3 - math.sqrt(5))
        heights = (2 * index + 1) / count - 1
        return self._unit_responses(index * golden_angle_deg, np.degrees(np.arcsin(heights)))

    def _unit_responses(self, az_deg: FloatArray, el_deg: FloatArray) -> ComplexArray:
        responses = self._array.steering(az_deg, el_deg)
        return responses / np.maximum(np.linalg.norm(responses, axis=1, keepdims=True), 1e-30)


def _displaces(weaker: Wanted, stronger: Wanted, look: ComplexArray) -> bool:
    return (
        weaker.misfit < 2 * _CLOSE_MISFIT
        and likeness(weaker.nominal, stronger.nominal) < 0.8
        and likeness(weaker.nominal, look) > likeness(stronger.nominal, look)
    )
