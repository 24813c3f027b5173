"""Position and heading from gpsd, for any recent moment, and never stale."""

import bisect
import json
import logging
import math
import re
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, Self

from rtbf.array.angles import wrap_deg
from rtbf.capture.sigmf_meta import parse_utc_ns
from rtbf.settings.station import Pose
from rtbf.stages.span import Span

log = logging.getLogger(__name__)

# gpsd 3.22 makes no report of a magnetic compass, but passes its sentences on.
_WATCH = b'?WATCH={"enable":true,"json":true,"nmea":true}\n'
_COMPASS = re.compile(
    rb"\$[A-Z]{2}HD(?:M,([\d.]+),M|G,([\d.]+),([\d.]*),([EW]?),([\d.]*),([EW]?))(?:\*\w\w)?\s*"
)
_RETRY_S = 1.0
_SILENCE_S = 5.0
_LONGEST_LINE = 1 << 16
# A report stands for this long, and is carried forward at its latest rate for no longer.
_FRESH_S = 2.5
# Reports this close together are one: gpsd may tell the same fix again, with more in it.
_SAME_S = 0.02
# Slower than this, the course over ground is noise, and the vehicle faces as it last did.
_MOVING_M_S = 1.0
# A vehicle whose fix comes back further away than this may have turned meanwhile.
_PARKED_M = 25.0
_DEGREE_M = 111e3


class Series:
    """An angle or a coordinate against time."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, float]] = deque(maxlen=512)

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
        points = self._points
        after = min(bisect.bisect(points, (time_s,)), len(points) - 1)
        near = [points[place] for place in (after - 1, after) if place >= 0]
        if not near or min(abs(time_s - when_s) for when_s, _ in near) > _FRESH_S:
            return None
        (start_s, start), (end_s, end) = near[0], near[-1]
        if not 0 < end_s - start_s <= _FRESH_S:
            return min(near, key=lambda point: abs(time_s - point[0]))[1]
        return wrap_deg(start + wrap_deg(end - start) * (time_s - start_s) / (end_s - start_s))


class Gps:
    """Listens to gpsd in a thread, and connects again whenever it must."""

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        self._address = (host, int(port))
        self._latitude, self._longitude = Series(), Series()
        self._course, self._compass, self._magnetic = Series(), Series(), Series()
        self._variation_deg: float | None = None  # of magnetic north, east of true
        self._chosen: dict[str, tuple[Any, float]] = {}  # each kind's device, and its last report
        self._speed_m_s: float | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._connection: socket.socket | None = None
        self._thread = threading.Thread(target=self._listen, name="gpsd", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        if self._connection:
            with suppress(OSError):
                self._connection.shutdown(socket.SHUT_RDWR)

    def pose_of(self, frame: Span) -> Pose:
        """Return the vehicle's pose in the middle of a frame that has just been received."""
        half_s = frame.frame_s / 2
        return self.pose_at(frame.utc_ns / 1e9 + half_s if frame.utc_ns else time.time() - half_s)

    def pose_at(self, utc_s: float) -> Pose:
        """Return the vehicle's pose at a time on this host's clock."""
        with self._lock:
            lat_deg, lon_deg = self._latitude.at(utc_s), self._longitude.at(utc_s)
            headings = (each.at(utc_s) for each in (self._compass, self._magnetic, self._course))
            heading_deg = next((each for each in headings if each is not None), None)
            return Pose(lat_deg, lon_deg, heading_deg, None if lat_deg is None else self._speed_m_s)

    def _listen(self) -> None:
        while not self._closed.is_set():
            try:
                with socket.create_connection(self._address, _SILENCE_S) as connection:
                    self._connection = connection
                    connection.sendall(_WATCH)
                    with connection.makefile("rb") as lines:
                        while not self._closed.is_set() and (line := lines.readline(_LONGEST_LINE)):
                            with suppress(ValueError, RecursionError), self._lock:
                                if sentence := _COMPASS.fullmatch(line):
                                    self._take_sentence(sentence)
                                else:
                                    self._take(json.loads(line))
            except OSError as error:
                log.warning(
                    "No position from gpsd at %s:%d (%s). Is it running?", *self._address, error
                )
            self._closed.wait(_RETRY_S)

    def _take(self, report: Any) -> None:
        if not isinstance(report, dict):
            return
        time_s, device = _time_s(report), report.get("device")
        if report.get("class") == "ATT":
            if (true_deg := _number(report, "heading", 360)) is not None:
                if self._is_chosen("compass", device, time_s):
                    self._compass.add(time_s, true_deg)
            elif (magnetic_deg := _number(report, "mheading", 360)) is not None:
                self._take_magnetic(device, time_s, magnetic_deg, self._variation_deg)
        elif report.get("class") == "TPV" and report.get("mode") in (2, 3):
            lat_deg, lon_deg = _number(report, "lat", 90), _number(report, "lon", 180)
            if lat_deg is not None and lon_deg is not None:
                self._take_fix(report, time_s, lat_deg, lon_deg)

    def _take_fix(self, report: Any, time_s: float, lat_deg: float, lon_deg: float) -> None:
        was_lost = self._latitude.at(time_s) is None
        if not self._is_chosen("fix", report.get("device"), time_s):
            return
        if was_lost and self._distance_m(lat_deg, lon_deg) > _PARKED_M:
            self._course.clear()
        self._latitude.add(time_s, lat_deg)
        self._longitude.add(time_s, lon_deg)
        self._speed_m_s = _number(report, "speed", 1e4)
        if (variation_deg := _number(report, "magvar", 180)) is not None:
            self._variation_deg = variation_deg
        course_deg = _number(report, "track", 360)
        if course_deg is None or (self._speed_m_s is not None and self._speed_m_s < _MOVING_M_S):
            course_deg = self._course.latest
        if course_deg is not None:
            self._course.add(time_s, course_deg)

    def _take_sentence(self, sentence: re.Match[bytes]) -> None:
        """Take HDM, or HDG, which may add the compass's own deviation and the variation."""
        plain, sensed, *corrections = sentence.groups(b"")
        deviation_deg, variation_deg = (
            float(size) * (-1 if side == b"W" else 1) if size else None
            for size, side in (corrections[:2], corrections[2:])
        )
        heading_deg = float(plain or sensed) + (deviation_deg or 0.0)
        if abs(heading_deg) + abs(variation_deg or 0.0) < 720:
            # Compasses that do not know the variation often send zero.
            variation_deg = variation_deg or self._variation_deg
            self._take_magnetic(sentence[0][:6], time.time(), heading_deg, variation_deg)

    def _take_magnetic(
        self, device: Any, time_s: float, heading_deg: float, variation_deg: float | None
    ) -> None:
        if variation_deg is None:
            log.warning("The compass is not used until a GPS fix gives the magnetic variation.")
        elif self._is_chosen("magnetic", device, time_s):
            self._magnetic.add(time_s, wrap_deg(heading_deg + variation_deg))

    def _is_chosen(self, kind: str, device: Any, time_s: float) -> bool:
        """Keep to one device until it falls silent: two never quite agree."""
        chosen, heard_s = self._chosen.get(kind, (device, time_s))
        if device != chosen and abs(time_s - heard_s) < _FRESH_S / 2:
            return False
        self._chosen[kind] = device, time_s
        return True

    def _distance_m(self, lat_deg: float, lon_deg: float) -> float:
        """Return how far a place is from the last fix."""
        last_lat_deg, last_lon_deg = self._latitude.latest, self._longitude.latest
        if last_lat_deg is None or last_lon_deg is None:
            return math.inf
        east_deg = wrap_deg(lon_deg - last_lon_deg) * math.cos(math.radians(lat_deg))
        return _DEGREE_M * math.hypot(lat_deg - last_lat_deg, east_deg)


def _time_s(report: dict[str, Any]) -> float:
    """Return when a report held: its own time, unless this host's clock is not set by it."""
    now_s, utc_ns = time.time(), parse_utc_ns(report.get("time"))
    return utc_ns / 1e9 if utc_ns and -0.1 < now_s - utc_ns / 1e9 < _FRESH_S / 2 else now_s


def _number(report: dict[str, Any], key: str, most: float) -> float | None:
    value = report.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) <= most else None
