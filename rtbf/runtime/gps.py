"""Position and heading from gpsd, for any recent moment, and never stale."""

import json
import logging
import math
import re
import socket
import threading
import time
from contextlib import suppress
from typing import Any, Self

from rtbf.array.angles import wrap_deg
from rtbf.capture.sigmf_meta import parse_utc_ns
from rtbf.stages.span import Span
from rtbf.stream.route import FRESH_S, Pose, Route

log = logging.getLogger(__name__)

# gpsd 3.22 makes no report of a magnetic compass, but passes its sentences on.
_WATCH = b'?WATCH={"enable":true,"json":true,"nmea":true}\n'
_COMPASS = re.compile(
    rb"\$[A-Z]{2}HD(?:M,([\d.]+),M|G,([\d.]+),([\d.]*),([EW]?),([\d.]*),([EW]?))(?:\*\w\w)?\s*"
)
_RETRY_S = 1.0
_SILENCE_S = 5.0
_LONGEST_LINE = 1 << 16
# A vehicle whose fix comes back further away than this may have turned meanwhile.
_PARKED_M = 25.0
_DEGREE_M = 111e3


class Gps:
    """Listens to gpsd in a thread, and connects again whenever it must."""

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        self._address = (host, int(port))
        self._route = Route()
        self._variation_deg: float | None = None  # of magnetic north, east of true
        self._chosen: dict[str, tuple[Any, float]] = {}  # each kind's device, and its last report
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
            return self._route.pose_at(utc_s)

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
                    self._route.compass.add(time_s, true_deg)
            elif (magnetic_deg := _number(report, "mheading", 360)) is not None:
                self._take_magnetic(device, time_s, magnetic_deg, self._variation_deg)
        elif report.get("class") == "TPV" and report.get("mode") in (2, 3):
            lat_deg, lon_deg = _number(report, "lat", 90), _number(report, "lon", 180)
            if lat_deg is not None and lon_deg is not None:
                self._take_fix(report, time_s, lat_deg, lon_deg)

    def _take_fix(self, report: Any, time_s: float, lat_deg: float, lon_deg: float) -> None:
        was_lost = self._route.latitude.at(time_s) is None
        if not self._is_chosen("fix", report.get("device"), time_s):
            return
        if was_lost and self._distance_m(lat_deg, lon_deg) > _PARKED_M:
            self._route.course.clear()
        motion = _number(report, "track", 360), _number(report, "speed", 1e4)
        self._route.add_fix(time_s, (lat_deg, lon_deg), *motion)
        if (variation_deg := _number(report, "magvar", 180)) is not None:
            self._variation_deg = variation_deg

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
            self._route.magnetic.add(time_s, wrap_deg(heading_deg + variation_deg))

    def _is_chosen(self, kind: str, device: Any, time_s: float) -> bool:
        """Keep to one device until it falls silent: two never quite agree."""
        chosen, heard_s = self._chosen.get(kind, (device, time_s))
        if device != chosen and abs(time_s - heard_s) < FRESH_S / 2:
            return False
        self._chosen[kind] = device, time_s
        return True

    def _distance_m(self, lat_deg: float, lon_deg: float) -> float:
        """Return how far a place is from the last fix."""
        last_lat_deg, last_lon_deg = self._route.latitude.latest, self._route.longitude.latest
        if last_lat_deg is None or last_lon_deg is None:
            return math.inf
        east_deg = wrap_deg(lon_deg - last_lon_deg) * math.cos(math.radians(lat_deg))
        return _DEGREE_M * math.hypot(lat_deg - last_lat_deg, east_deg)


def _time_s(report: dict[str, Any]) -> float:
    """Return when a report held: its own time, unless this host's clock is not set by it."""
    now_s, utc_ns = time.time(), parse_utc_ns(report.get("time"))
    return utc_ns / 1e9 if utc_ns and -0.1 < now_s - utc_ns / 1e9 < FRESH_S / 2 else now_s


def _number(report: dict[str, Any], key: str, most: float) -> float | None:
    value = report.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) <= most else None
