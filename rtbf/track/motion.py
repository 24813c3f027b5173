"""A direction that moves: round the horizon, or anywhere in the sky.

Both kinds measure a miss in degrees of arc, `across` towards greater bearing and `up` towards
greater elevation.
"""

import copy
import math
from typing import Self

from rtbf.array.angles import wrap_deg
from rtbf.track.kalman import Axis


class Level:
    """A bearing alone."""

    __slots__ = ("across", "axes")
    el_deg: float | None = None
    up: Axis | None = None

    def __init__(self, bearing_deg: float, variance: float, agility: float) -> None:
        self.across = Axis(bearing_deg, variance, agility)
        self.axes: tuple[Axis, ...] = (self.across,)

    @property
    def bearing_deg(self) -> float:
        """The bearing, not wrapped."""
        return self.across.angle

    def miss(self, bearing_deg: float, el_deg: float | None) -> tuple[float, float]:
        """Return how far a direction lies across and up."""
        across = bearing_deg - self.across.angle
        return across if -180.0 < across <= 180.0 else wrap_deg(across), 0.0

    def predict(self, dt_s: float) -> None:
        """Move on in time."""
        self.across.predict(dt_s)

    def settle(self) -> None:
        """Take up a change in the axes' angles, which here are the direction itself."""

    def copy(self) -> Self:
        """Return one that goes its own way from here."""
        twin = copy.copy(self)
        twin.across = copy.copy(self.across)
        twin.axes = (twin.across,)
        return twin


class Sky:
    """A bearing and an elevation.

    The axes lie in the plane that touches the sphere at the direction, and are carried along great
    circles. So nothing is special about the zenith, where the bearing's own rate has no bound.
    """

    __slots__ = ("across", "axes", "bearing_deg", "el_deg", "up")

    def __init__(
        self, bearing_deg: float, el_deg: float, variances: tuple[float, float], agility: float
    ) -> None:
        self.bearing_deg, self.el_deg = bearing_deg, el_deg
        self.across, self.up = (Axis(0.0, variance, agility) for variance in variances)
        self.axes: tuple[Axis, ...] = (self.across, self.up)

    def miss(self, bearing_deg: float, el_deg: float | None) -> tuple[float, float]:
        """Return how far a direction lies across and up, along the great circle to it."""
        turn = math.radians(bearing_deg - self.bearing_deg)
        here, there = math.radians(self.el_deg), math.radians(el_deg or 0.0)
        level, height = math.cos(there), math.sin(there)
        across, ahead = level * math.sin(turn), level * math.cos(turn)
        up = height * math.cos(here) - ahead * math.sin(here)
        sine = math.hypot(across, up)
        arc_deg = math.degrees(math.atan2(sine, height * math.sin(here) + ahead * math.cos(here)))
        return (arc_deg * across / sine, arc_deg * up / sine) if sine else (arc_deg, 0.0)

    def predict(self, dt_s: float) -> None:
        """Move on in time."""
        self.across.predict(dt_s)
        self.up.predict(dt_s)
        self.settle()

    def settle(self) -> None:
        """Move the direction by the axes' angles, and centre the axes on it again."""
        across, up = self.across, self.up
        arc = math.radians(math.hypot(across.angle, up.angle))
        if not arc:
            return
        course, el = math.atan2(across.angle, up.angle), math.radians(self.el_deg)
        sin_arc, cos_arc, sin_el, cos_el = math.sin(arc), math.cos(arc), math.sin(el), math.cos(el)
        sideways, upwards = math.sin(course), math.cos(course)
        right = sin_arc * sideways
        ahead = cos_arc * cos_el - sin_arc * upwards * sin_el
        height = cos_arc * sin_el + sin_arc * upwards * cos_el
        self.bearing_deg += math.degrees(math.atan2(right, ahead))
        self.el_deg = math.degrees(math.atan2(height, math.hypot(right, ahead)))
        for axis in self.axes:
            axis.last_angle -= axis.angle
            axis.angle = 0.0
        new_course = math.atan2(sideways * cos_el, cos_arc * upwards * cos_el - sin_arc * sin_el)
        _turn_axes(across, up, new_course - course)

    def copy(self) -> Self:
        """Return one that goes its own way from here."""
        twin = copy.copy(self)
        twin.across, twin.up = copy.copy(self.across), copy.copy(self.up)
        twin.axes = (twin.across, twin.up)
        return twin


def _turn_axes(across: Axis, up: Axis, turn_rad: float) -> None:
    """Turn the state from up towards across, dropping the covariance between the two axes."""
    cos, sin = math.cos(turn_rad), math.sin(turn_rad)
    for name in ("rate", "last_rate", "last_angle", "drift"):
        x, y = getattr(across, name), getattr(up, name)
        setattr(across, name, cos * x + sin * y)
        setattr(up, name, cos * y - sin * x)
    if abs(sin) > 1e-3:
        for name in ("angle_var", "cross_var", "rate_var", "agility"):
            x, y = getattr(across, name), getattr(up, name)
            setattr(across, name, x + sin * sin * (y - x))
            setattr(up, name, y + sin * sin * (x - y))
