"""A radar's target, which has a range and a Doppler shift as well as a direction."""

import copy
import math
from typing import NamedTuple, Self

from rtbf.array.view import View
from rtbf.stream.frame import Detection, Track
from rtbf.track.kalman import Axis
from rtbf.track.settings import TrackSettings
from rtbf.track.target import Fit, Target, normal_density
from rtbf.track.thresholds import FIRST_SPEED_M_S, GATE, SPEED_AGREES, WIDEST_SHARE

_AsForTarget = tuple[float, float, int, TrackSettings, View]


class Ranging(NamedTuple):
    """What a radar can tell apart. Ranges repeat every `span_m`, and Doppler every `span_hz`."""

    wavelength_m: float
    span_m: float
    cell_m: float
    span_hz: float
    cell_hz: float


class _Coordinate:
    """A filtered value that repeats every `span`. Its gate is at least a `cell` wide either way."""

    def __init__(self, value: float, sigma: float, span: float, cell: float, agility: float):
        self.axis = Axis(value, sigma * sigma, agility)
        self.span, self._slack_var = span, cell * cell / GATE

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.axis = copy.copy(self.axis)
        return twin

    def miss(self, value: float) -> float:
        return math.remainder(value - self.axis.angle, self.span)

    def spreads(self, sigma: float, ahead_s: float = 0.0) -> tuple[float, float]:
        """Return the variance of a miss, as stated and with the slack."""
        axis = self.axis
        own_var = axis.angle_var + axis.rate_var * ahead_s * ahead_s
        stated = min(own_var, (WIDEST_SHARE * self.span) ** 2 / GATE)
        stated += axis.jitter_var + sigma * sigma
        return stated, stated + self._slack_var


class EchoTarget(Target):
    """A detection must fit it in range and Doppler too, so one bearing may hold many."""

    def __init__(self, ranging: Ranging, detection: Detection, *rest: *_AsForTarget) -> None:
        super().__init__(detection, *rest)
        self._hz_per_m_s = -2 / ranging.wavelength_m
        agility = self.settings.acceleration_m_s2**2
        doppler_agility = agility * self._hz_per_m_s**2
        kinds = (
            (ranging.span_m, ranging.cell_m, agility, FIRST_SPEED_M_S**2),
            (ranging.span_hz, ranging.cell_hz, doppler_agility, doppler_agility),
        )
        self._folded_hz = 0.0  # the whole spans that the filtered Doppler shift lacks
        self._coordinates: list[_Coordinate] = []
        for measured, (*kind, rate_var) in zip(_measured(detection), kinds, strict=False):
            self._coordinates.append(_Coordinate(*measured, *kind))
            self._coordinates[-1].axis.rate_var = rate_var

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (*self.motion.axes, *(each.axis for each in self._coordinates))

    def copy(self) -> Self:
        twin = super().copy()
        twin._coordinates = [each.copy() for each in self._coordinates]
        return twin

    def predict(self, t_s: float, frame: int) -> None:
        for each in self._coordinates:
            each.axis.predict(t_s - self.t_s)
        super().predict(t_s, frame)

    def fit(self, detection: Detection, heading_deg: float) -> Fit | None:
        distance = cost = 0.0
        for miss, stated, loose in self._misses(detection):
            distance += miss * miss / loose
            cost += math.log(stated * (1.0 + miss * miss / stated / 3.0) ** 3 / loose)
        fit = super().fit(detection, heading_deg) if distance <= GATE else None
        return fit and (fit[0] + distance + cost, *fit[1:])

    def hit(
        self, detection: Detection, fit: Fit, heading_deg: float, frame: int, duration_s: float
    ) -> None:
        for each, (value, sigma) in zip(self._coordinates, _measured(detection), strict=False):
            each.axis.measure(each.miss(value), sigma * sigma, self.t_s - self.hit_s)
        for doppler in self._coordinates[1:]:
            nearest_hz = self._rate_as_hz() - doppler.axis.angle
            nearest_hz -= math.remainder(nearest_hz, doppler.span)
            if not self._agrees(doppler, self._folded_hz) and self._agrees(doppler, nearest_hz):
                self._folded_hz = nearest_hz
        super().hit(detection, fit, heading_deg, frame, duration_s)

    def rough_distance(
        self, detection: Detection, heading_deg: float, t_s: float, sigma_deg: float
    ) -> float:
        distance, ahead_s = 0.0, t_s - self.t_s
        for each, (value, sigma) in zip(self._coordinates, _measured(detection), strict=False):
            miss = each.miss(value - each.axis.rate * ahead_s)
            distance += miss * miss / each.spreads(sigma, ahead_s)[1]
        return distance + super().rough_distance(detection, heading_deg, t_s, sigma_deg)

    def nearness(self, detection: Detection, fit: Fit, extents_deg: list[float]) -> float:
        """False echoes all lie in the beam, so only range and Doppler speak against chance."""
        stated = wandering = 0.5
        for each, (miss, tight, loose) in zip(
            self._coordinates, self._misses(detection), strict=False
        ):
            stated *= each.span * normal_density(miss, tight)
            wandering *= each.span * normal_density(miss, loose)
        return stated + wandering

    def share_as_near(self, detection: Detection, fit: Fit, extents_deg: list[float]) -> float:
        pairs = zip(self._coordinates, _measured(detection), strict=False)
        return math.prod(
            min(2 * (abs(each.miss(value)) + sigma) / each.span, 1.0)
            for each, (value, sigma) in pairs
        )

    def distance_to(self, other: Target) -> float:
        theirs = other.axes[len(other.motion.axes) :]
        return super().distance_to(other) + sum(
            each.miss(axis.angle) ** 2 / each.axis.angle_var
            for each, axis in zip(self._coordinates, theirs, strict=False)
        )

    def report(self, heading_deg: float, frame: int) -> Track:
        track, (ranges, *doppler) = super().report(heading_deg, frame), self._coordinates
        track["range_m"] = ranges.axis.angle % ranges.span
        track["sigma_range_m"] = math.sqrt(ranges.axis.error_var)
        track["range_rate_m_s"], track["doppler_hz"] = ranges.axis.rate, None
        for each in doppler:
            track["doppler_hz"] = math.remainder(each.axis.angle, each.span)
            if self._agrees(each, self._folded_hz):
                track["range_rate_m_s"] = (each.axis.angle + self._folded_hz) / self._hz_per_m_s
        return track

    def _rate_as_hz(self) -> float:
        return self._coordinates[0].axis.rate * self._hz_per_m_s

    def _agrees(self, doppler: _Coordinate, folded_hz: float) -> bool:
        """Whether the ranges bear out the speed that a Doppler shift gives, once unfolded."""
        variance = self._coordinates[0].axis.rate_var * self._hz_per_m_s**2 + doppler.axis.angle_var
        return (doppler.axis.angle + folded_hz - self._rate_as_hz()) ** 2 < SPEED_AGREES * variance

    def _misses(self, detection: Detection) -> list[tuple[float, float, float]]:
        pairs = zip(self._coordinates, _measured(detection), strict=False)
        return [(each.miss(value), *each.spreads(sigma)) for each, (value, sigma) in pairs]


def _measured(detection: Detection) -> list[tuple[float, float]]:
    """Return the range with its sigma, and then the Doppler shift if there is one."""
    found = [(detection["range_m"], detection["sigma_range_m"])]
    if (doppler_hz := detection["doppler_hz"]) is not None:
        found.append((doppler_hz, detection["sigma_doppler_hz"] or 0.0))
    return found
