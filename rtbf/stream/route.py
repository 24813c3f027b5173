"""Where an array was and which way it faced, at any moment between reports of that."""

import bisect
import math
from collections import deque
from typing import NamedTuple

from rtbf.array.angles import wrap_deg

# A report stands for this long, and is carried forward at its latest rate for no longer.
FRESH_S = 2.5
# Slower than this, the course over ground is noise, and the vehicle faces as it last did.
MOVING_M_S = 1.0
# Reports this close together are one: gpsd may tell the same fix again, with more in it.
_SAME_S = 0.02
# A street corner takes 90° in 3 s. It may begin or end just after a report: that is three of these.
_SURPRISE_DEG_S = 10.0
_SPEED_ERROR_M_S = 0.15
_COMPASS_ERROR_DEG = 1.0


class Pose(NamedTuple):
    """A place and a true heading at one moment, with the rms error of that heading.

    Unless it `turns`, the heading is one that was typed once, and the user may correct it.
    """

    lat_deg: float | None = None
    lon_deg: float | None = None
    heading_deg: float | None = None
    speed_m_s: float | None = None
    heading_sigma_deg: float = 0.0
    turns: bool = True


class Series:
    """An angle or a coordinate against time. It keeps the `most` latest reports, or all."""

    def __init__(self, most: int | None = 512) -> None:
        self._points: deque[tuple[float, float]] | list[tuple[float, float]]
        self._points = deque(maxlen=most) if most else []

    def add(self, time_s: float, value_deg: float) -> None:
        """Take a report."""
        while self._points and self._points[-1][0] > time_s:  # the clock has gone back
            self._points.pop()
        if self._points and self._points[-1][0] > time_s - _SAME_S:
            time_s, _ = self._points.pop()  # the earlier time, or a fast compass would keep no past
        self._points.append((time_s, value_deg))

    def clear(self) -> None:
        """Forget every report."""
        self._points.clear()

    @property
    def latest(self) -> float | None:
        """The last value, however old."""
        return self._points[-1][1] if self._points else None

    def at(self, time_s: float) -> float | None:
        """Return the value between, or just beyond, the two nearest reports."""
        after = self._after(time_s)
        near = [self._points[place] for place in (after - 1, after) if place >= 0]
        if not near or min(abs(time_s - when_s) for when_s, _ in near) > FRESH_S:
            return None
        when_s, value = min(near, key=lambda point: abs(time_s - point[0]))
        rate = self._rate(after)
        return value if rate is None else wrap_deg(value + rate * (time_s - when_s))

    def sigma_at(self, time_s: float) -> float:
        """Return how far a heading that `at` gives may be out, for want of more reports."""
        after = self._after(time_s)
        away_s = min(abs(time_s - self._points[max(at, 0)][0]) for at in (after - 1, after))
        rate = self._rate(after)
        if rate is None or time_s > self._points[after][0]:
            return _SURPRISE_DEG_S * away_s
        rates = self._rate(after - 1), self._rate(after + 1)
        changes = [_SURPRISE_DEG_S if other is None else abs(other - rate) for other in rates]
        return max(changes) * away_s / 2

    def _after(self, time_s: float) -> int:
        return min(bisect.bisect(self._points, (time_s,)), len(self._points) - 1)

    def _rate(self, after: int) -> float | None:
        """Return the rate up to a report from the one before, if they are close enough."""
        if not 0 < after < len(self._points):
            return None
        (start_s, start), (end_s, end) = self._points[after - 1], self._points[after]
        return wrap_deg(end - start) / (end_s - start_s) if end_s - start_s <= FRESH_S else None


class Route:
    """A vehicle's reports. Its heading is a compass's if there is one, and else its course."""

    def __init__(self, most: int | None = 512) -> None:
        self.latitude, self.longitude, self.speed = Series(most), Series(most), Series(most)
        self.compass, self.magnetic, self.course = Series(most), Series(most), Series(most)

    def add_fix(
        self,
        time_s: float,
        place_deg: tuple[float, float],
        course_deg: float | None,
        speed_m_s: float | None,
    ) -> None:
        """Take a report of the latitude and longitude."""
        self.latitude.add(time_s, place_deg[0])
        self.longitude.add(time_s, place_deg[1])
        if speed_m_s is not None:
            self.speed.add(time_s, speed_m_s / 64)  # well within what an angle may be
        if course_deg is None or (speed_m_s is not None and speed_m_s < MOVING_M_S):
            course_deg = self.course.latest
        if course_deg is not None:
            self.course.add(time_s, course_deg)

    def pose_at(self, time_s: float) -> Pose:
        """Return the pose of the vehicle's nose."""
        speed = self.speed.at(time_s)
        speed_m_s = None if speed is None else max(64 * speed, 0.0)
        place = self.latitude.at(time_s), self.longitude.at(time_s)
        course_error_deg = math.degrees(_SPEED_ERROR_M_S / max(speed_m_s or 0.0, 2 * MOVING_M_S))
        for series in (self.compass, self.magnetic, self.course):
            if (heading_deg := series.at(time_s)) is not None:
                own_deg = course_error_deg if series is self.course else _COMPASS_ERROR_DEG
                sigma_deg = math.hypot(own_deg, series.sigma_at(time_s))
                return Pose(*place, heading_deg, speed_m_s, sigma_deg)
        return Pose(*place, None, speed_m_s)
