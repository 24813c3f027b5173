"""Finding the wanted signal in a covariance and taking it out, so that no beam cancels it.

The wanted signal's true response lies among the covariance's strong modes, whatever the array's
errors. So the nominal response, moved to the direction in the beam that fits them best and then
projected on to them, estimates it (after Feldman and Griffiths, 1994).
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.beam.modes import Modes
from rtbf.beam.steering import (
    energy,
    likeness,
    response_at,
    spread_directions,
    spread_of,
    step_along,
    unit_responses,
)
from rtbf.jit import in_place, inner_part
from rtbf.ndarrays import ComplexArray, FloatArray

# A source is in the beam while a matched beam has this power gain to it: 0.57 beamwidths off.
_IN_BEAM = 0.4
# Shares of a response's energy: the least that modes must hold of the look direction's to be
# searched, the most that may lie outside them, and a fit so close that it needs no second opinion.
_LEAST_SHARE = 0.2
_WORST_MISFIT = 0.6
_CLOSE_MISFIT = 0.02
_ASSUMED_ERROR = 0.01  # an element's error variance until it has been measured: about 6°
_LARGEST_ERROR = 0.1
_LIKE_POWER = 0.02  # modes within this ratio share their sources
_CLEAR_POWER = 10.0  # over the noise: more than uneven receivers account for
_SETTLED_RAD = 0.02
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
        directions_deg = spread_directions(array, self._axes, _SCAN_ENTRIES // array.channels)
        self._scan = unit_responses(array, *directions_deg)

    def warm_up(self) -> None:
        """Compile all that `find` needs."""
        modes = Modes(np.eye(self._array.channels, dtype=np.complex128), np.ones(1))
        self._fit(modes, 0, np.zeros(2), response_at(self._array, np.zeros(2), self._axes), 1.0)

    def find(
        self,
        modes: Modes,
        look_rad: FloatArray,
        sources_deg: Sequence[tuple[float, float]] = (),
        broadening: float = 1.0,
    ) -> Wanted | None:
        """Return the source in the beam at (az, el), or None if the modes hold none.

        Each mode that shares much with the look direction is tried as the wanted signal's level.
        The strongest source wins, unless a distinct and clear one lies nearer the beam's centre.
        `broadening` is how many times wider than a matched beam a taper makes this one.
        """
        count, channels = len(modes.powers), len(modes.vectors)
        if not count:
            return None
        look = response_at(self._array, look_rad, self._axes)
        shares = (np.abs(look[0].conj().dot(modes.vectors[:, :count])) ** 2).tolist()
        best, edge = None, max(_IN_BEAM ** (broadening**2), _LEAST_SHARE)
        for level in _levels(shares, modes.powers.tolist()):
            if best is not None and 2 * level >= channels:
                break  # so many modes fit any direction
            found = self._fit(modes, level, look_rad, look, edge)
            if found is None or (best is not None and not _displaces(found, best, look[0])):
                continue
            if not self._is_from_elsewhere(found, modes, look[0], sources_deg):
                best = found
        return best

    def _fit(
        self, modes: Modes, level: int, look_rad: FloatArray, look: ComplexArray, edge: float
    ) -> Wanted | None:
        """Walk from the look direction to the nearest that fits a source as strong as one mode.

        A source puts little of itself into modes much weaker than it is, so what the nominal
        response has there is mostly the array's error. Each such mode is doubted as a Wiener
        filter would, by the ratio of the two, and the error is measured on the way.
        `edge` is the least likeness to the look direction that counts as in the beam.
        """
        direction_rad, response, error, tried = look_rad, look, _ASSUMED_ERROR, []
        system = np.empty((self._axes, len(look)))
        for _ in range(8):
            parts = response.conj().dot(modes.vectors)
            error, misfit = _weigh(parts, modes.powers, level, error, system)
            trusted = parts[:, : len(modes.powers)]
            tried.append(Wanted(direction_rad, response[0], trusted[0], misfit))
            az_rad, el_rad, moved = step_along(response, system)
            direction_rad = direction_rad + np.array((az_rad, el_rad))
            if moved < _SETTLED_RAD:
                own = np.dot((1.0, az_rad, el_rad)[: len(look)], trusted)
                found = Wanted(direction_rad, response[0], own, misfit)
                break
            response = response_at(self._array, direction_rad, self._axes)
        else:
            found = min(tried, key=lambda wanted: wanted.misfit)
        if likeness(found.nominal, look[0]) < edge:
            # It was led away by a jammer or by gross errors: `_is_from_elsewhere` tells which.
            return tried[0] if tried[0].misfit < 0.5 else None
        return found if found.misfit < _WORST_MISFIT else None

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
            hints = unit_responses(self._array, *np.transpose(sources_deg))
            parts = np.vstack([parts, hints.dot(basis)])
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


@in_place
def _weigh(
    parts: ComplexArray, powers: FloatArray, level: int, error: float, system: FloatArray
) -> tuple[float, float]:
    """Return a new measure of the array's `error`, and the misfit. Fill `step_along`'s `system`.

    `parts` is (1 + axes, modes): the conjugates of a response's and its slopes' parts in each mode.
    It is left holding what can be trusted of the parts themselves.
    """
    axes, channels = len(system), parts.shape[1]
    doubted = freedom = misfit = 0.0
    for mode in range(channels):
        doubt, part = _doubt(powers, mode, level, error), parts[0, mode]
        freedom += doubt * doubt
        doubted += doubt * doubt * (part.real * part.real + part.imag * part.imag)
    error = min(max(channels * doubted / max(freedom - axes / 2, 0.5), 1e-12), _LARGEST_ERROR)
    for axis in range(axes):
        for along in range(axes + 1):
            system[axis, along] = 0.0
    for mode in range(channels):
        doubt, part = _doubt(powers, mode, level, error), parts[0, mode]
        misfit += doubt * (part.real * part.real + part.imag * part.imag)
        for axis in range(axes):
            slope = parts[axis + 1, mode].conjugate()
            system[axis, axes] -= doubt * (slope * part).real
            for along in range(axes):
                system[axis, along] += doubt * (slope * parts[along + 1, mode]).real
        for row in range(axes + 1):
            parts[row, mode] = (1 - doubt) * parts[row, mode].conjugate()
    return error, misfit


@inner_part
def _doubt(powers: FloatArray, mode: int, level: int, error: float) -> float:
    """Return how much of a response's part in a mode to put down to the array's error."""
    ratio = min(powers[mode] / powers[level], 1.0) if mode < len(powers) else 0.0
    return (1 - ratio * ratio) * (error / (error + ratio * ratio))


def _levels(shares: list[float], powers: list[float]) -> Iterator[int]:
    """Yield the modes that might be the wanted signal's, given their shares of the look direction.

    Sources of like power are mixed among the modes, and then the weakest mode speaks for them.
    A mode is also passed over for a clear one that is as much like the look direction.
    """
    untried, needed = 0.0, _LEAST_SHARE
    for level, share in enumerate(shares):
        untried += share
        if untried < needed:
            continue
        later = list(zip(shares[level + 1 :], powers[level + 1 :], strict=True))
        mixed = sum(part for part, power in later if power > _LIKE_POWER * powers[level])
        outdone = any(part > 0.8 * untried and power > _CLEAR_POWER for part, power in later)
        if mixed < min(untried, _LEAST_SHARE) and not outdone:
            yield level
            untried, needed = 0.0, _LEAST_SHARE / 4


def _displaces(weaker: Wanted, stronger: Wanted, look: ComplexArray) -> bool:
    return (
        weaker.misfit < 2 * _CLOSE_MISFIT
        and likeness(weaker.nominal, stronger.nominal) < 0.8
        and likeness(weaker.nominal, look) > likeness(stronger.nominal, look)
    )
