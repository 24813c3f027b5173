"""The plane waves that lie nearest to a measured response, or to the span of several."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtbf.beam.quiescent import WhiteChannels
from rtbf.beam.steering import (
    energy,
    likeness,
    response_at,
    spread_directions,
    spread_of,
    step_along,
    unit_responses,
)
from rtbf.beam.thresholds import WORST_MISFIT
from rtbf.ndarrays import ComplexArray, FloatArray

_SCAN_ENTRIES = 1 << 17
_MOST_STEPS = 8
_SETTLED_RAD = 0.01
_SAME = 0.995


class Wave(NamedTuple):
    """(az, el), the unit-norm response there, and the share of it that fails to fit."""

    direction_rad: FloatArray
    response: ComplexArray
    misfit: float


class PlaneWaves:
    """Searches an array's `white` channels. Each `span` is an orthonormal (channels, count)."""

    def __init__(self, white: WhiteChannels, elevation: bool = False) -> None:
        self.white, self.array = white, white.array
        dimensions, level = spread_of(self.array)
        self.axes = 2 if dimensions > 1 and (elevation or not level) else 1

    @functools.cached_property
    def _directions_rad(self) -> FloatArray:
        most = _SCAN_ENTRIES // self.array.channels
        return np.radians(spread_directions(self.array, self.axes, most)).T

    @functools.cached_property
    def _scan(self) -> ComplexArray:
        return unit_responses(self.array, *np.degrees(self._directions_rad.T))

    def warm_up(self) -> None:
        """Compile all that a search needs."""
        self.near(np.eye(self.array.channels, 1, dtype=np.complex128), np.zeros(2))
        response_at(self.array, np.zeros(2), 1)
        self.array.steering(0.0)

    def near(self, span: ComplexArray, start_rad: FloatArray) -> Wave:
        """Walk from a direction to the nearest at which the response fits `span` best."""
        direction_rad, tried, moved = start_rad, [], np.inf
        for _ in range(_MOST_STEPS):
            rows = response_at(self.array, direction_rad, self.axes)
            outside = rows - rows.dot(span.conj()).dot(span.T)
            misfit = energy(outside[0]) if energy(rows[0]) else 1.0
            tried.append(Wave(direction_rad, rows[0], misfit))
            if moved < _SETTLED_RAD or span.shape[1] == len(span):
                break
            products = outside[1:].conj().dot(outside.T).real
            system = np.column_stack([products[:, 1:], -products[:, 0]])
            az_rad, el_rad, moved = step_along(rows, system)
            direction_rad = direction_rad + np.array((az_rad, el_rad))
        return min(tried, key=lambda wave: wave.misfit)

    def best(self, response: ComplexArray, hints_rad: Sequence[FloatArray] = ()) -> Wave:
        """Return the best fit to a unit-norm response. Of equals, one of the hints' is taken."""
        span = response[:, None]
        found = self.near(span, self._directions_rad[np.abs(self._scan @ response.conj()).argmax()])
        az_rad, el_rad = found.direction_rad
        ahead_rad = np.array([math.asin(math.sin(az_rad)), el_rad])  # a line cannot tell it apart
        for hint_rad in (*hints_rad, ahead_rad):
            if likeness(response_at(self.array, hint_rad, 1)[0], response) > (1 - found.misfit) / 2:
                wave = self.near(span, hint_rad)
                if wave.misfit < 1.1 * found.misfit + 1e-6:
                    return wave
        return found

    def within(self, span: ComplexArray, hints_rad: Sequence[FloatArray] = ()) -> list[Wave]:
        """Return distinct waves that fit `span`, best first: the hints', and one for each column.

        Each is sought with those before it taken out, as in RAP-MUSIC (Mosher and Leahy, 1999).
        """
        waves = [self.near(span, hint_rad) for hint_rad in hints_rad]
        inside = self._scan.dot(span.conj())
        outside = np.maximum(1 - (np.abs(inside) ** 2).sum(axis=1), 0) + 1e-3
        for _ in range(span.shape[1] if span.shape[1] < len(span) else 0):
            best = ((np.abs(inside) ** 2).sum(axis=1) / outside).argmax()
            waves.append(self.near(span, self._directions_rad[best]))
            taken = inside[best].copy()
            inside -= np.outer(inside.dot(taken.conj()), taken / max(energy(taken), 1e-12))
        kept: list[Wave] = []
        for wave in sorted(waves, key=lambda wave: round(wave.misfit, 12)):
            if wave.misfit < WORST_MISFIT and all(
                likeness(wave.response, other.response) < _SAME for other in kept
            ):
                kept.append(wave)
        return kept
