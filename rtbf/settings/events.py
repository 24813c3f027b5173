"""The [events] and [scan] tables."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from rtbf.config.policy import EFFECT, LIVE
from rtbf.config.tables import PositiveHertz, RelativePath, Table
from rtbf.config.units import format_hertz
from rtbf.errors import InputError

MAX_TUNINGS = 2000
_USABLE = 0.8  # of the sample rate. A receiver's filters spoil the rest
_LOCKOUT_HZ = 3e3  # either side of a single frequency

_Seconds = Annotated[float, Field(gt=0, le=86400)]
_Range = tuple[PositiveHertz, PositiveHertz]


class EventSettings(Table):
    """The [events] table."""

    log: Annotated[RelativePath | None, EFFECT] = None
    clips: Annotated[RelativePath | None, EFFECT] = None
    clips_bytes: Annotated[int, Field(ge=100_000), EFFECT] = 1_000_000_000


class ScanSettings(Table):
    """The [scan] table."""

    range_hz: _Range | None = None
    centers_hz: (
        Annotated[list[PositiveHertz], Field(min_length=1, max_length=MAX_TUNINGS)] | None
    ) = None
    dwell_s: _Seconds = 0.5
    stay_s: _Seconds | None = None
    longest_stay_s: _Seconds = 30.0
    lockout_hz: Annotated[list[PositiveHertz | _Range], Field(max_length=4096), LIVE] = []

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.range_hz and self.centers_hz:
            raise ValueError("has both range_hz and centers_hz. Keep one")
        ranges = [self.range_hz, *self.lockout_hz]
        if any(isinstance(each, tuple) and each[0] >= each[1] for each in ranges):
            raise ValueError("has a range that does not rise. Write it as [low, high]")
        return self

    def is_locked_out(self, low_hz: float, high_hz: float | None = None) -> bool:
        """Whether a frequency, or the whole of a range, is to be ignored."""
        ranges = (
            each if isinstance(each, tuple) else (each - _LOCKOUT_HZ, each + _LOCKOUT_HZ)
            for each in self.lockout_hz
        )
        return any(low <= low_hz and (high_hz or low_hz) <= high for low, high in ranges)

    def tunings_hz(self, rate_hz: float, bands_hz: Sequence[tuple[float, float]]) -> list[float]:
        """Return the centres to visit, given each fixed band's centre and width."""
        usable_hz = _USABLE * rate_hz
        if self.centers_hz:
            return [hz for hz in dict.fromkeys(self.centers_hz) if not self.is_locked_out(hz)]
        if not self.range_hz:
            wanted = [band for band in bands_hz if not self.is_locked_out(band[0])]
            return _covering(wanted, usable_hz)
        low_hz, high_hz = self.range_hz
        if (count := math.ceil((high_hz - low_hz) / usable_hz)) > MAX_TUNINGS:
            raise InputError(
                f"[scan] range_hz takes {count:,} tunings at {format_hertz(rate_hz, 'S/s')}, and "
                f"the limit is {MAX_TUNINGS:,}. Narrow it, or raise the sample rate."
            )
        step_hz = (high_hz - low_hz) / count
        lows_hz = (low_hz + step * step_hz for step in range(count))
        wanted_hz = (hz + step_hz / 2 for hz in lows_hz if not self.is_locked_out(hz, hz + step_hz))
        return [_off_channel(hz, rate_hz) for hz in wanted_hz]


def _off_channel(center_hz: float, rate_hz: float) -> float:
    """A carrier at the very centre is lost with the DC, and channels lie on round frequencies."""
    return float(round(center_hz + min(rate_hz / 100, 1370)))


def _covering(bands_hz: Sequence[tuple[float, float]], usable_hz: float) -> list[float]:
    """Return few centres that reach all the bands, each between bands where there is room."""
    left = sorted((hz - width_hz / 2, hz + width_hz / 2) for hz, width_hz in bands_hz)
    centers_hz = []
    while left:
        low_hz = left[0][0]
        group = [band for band in left if band[1] - low_hz <= usable_hz] or left[:1]
        left = [band for band in left if band not in group]
        high_hz = max(high for _, high in group)
        middle_hz, room_hz = (low_hz + high_hz) / 2, (usable_hz - (high_hz - low_hz)) / 2
        tries = (middle_hz + share * room_hz for share in (0, 0.25, -0.25, 0.5, -0.5, 1, -1))
        clear = (hz for hz in tries if not any(low <= hz <= high for low, high in group))
        centers_hz.append(float(round(next(clear, middle_hz) if room_hz > 0 else middle_hz)))
    return centers_hz
