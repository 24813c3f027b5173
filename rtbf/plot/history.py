"""What a run found, against time, thinned so that a log of any length fits in memory."""

import math
from collections import defaultdict
from typing import NamedTuple

from rtbf.stream.event import Event
from rtbf.stream.frame import Frame

_MOST_POINTS = 60_000
_MOST_FLAGS = 8
_LATEST_EVENT_S = 2.0  # by which one can end before the last


class Point(NamedTuple):
    """A detection, or a track in one frame. `angle_deg` is its azimuth or its true bearing."""

    t_s: float
    angle_deg: float
    sigma_deg: float
    el_deg: float
    snr_db: float
    range_m: float
    coasting: bool


class Sent(NamedTuple):
    """An event. Its `emitter` is (run, id)."""

    t_s: float
    duration_s: float
    center_hz: float
    bandwidth_hz: float
    angle_deg: float
    snr_db: float
    emitter: tuple[int, int]


class History:
    """Takes frames in order. Each run in a log follows the one before, and has its own ids.

    `tracks` are by (run, band, id). `flags` gives the times at which each flag was raised.
    """

    def __init__(self, true_bearing: bool = False) -> None:
        self.true_bearing = true_bearing
        self.tracks: dict[tuple[int, str, int], list[Point]] = defaultdict(list)
        self.detections: list[Point] = []
        self.events: list[Sent] = []
        self.flags: dict[str, list[float]] = {}
        self.start_s, self.end_s = math.inf, -math.inf
        self._run, self._shift_s = 0, 0.0
        self._latest_s: dict[str, float] = {}
        self._every, self._points = 1, 0
        self._every_event, self._events, self._events_until_s = 1, 0, -math.inf
        self._heading_deg = math.nan  # without a [station] it is fixed, and only tracks tell it

    def time_s(self, frame: Frame) -> float:
        """Return where on the time axis the next frame would lie."""
        return self.end_s if self._starts_a_run(frame) else frame["t"] + self._shift_s

    def add(self, frame: Frame, half_s: float = 0.0) -> None:
        """Take a frame, or as time goes on one in so many. Its middle is `half_s` after `t`."""
        band = frame["band"]
        if self._starts_a_run(frame):
            self._run, self._shift_s, self._latest_s = self._run + 1, self.end_s - frame["t"], {}
            self._heading_deg = math.nan
        self._latest_s[band], t_s = frame["t"], frame["t"] + self._shift_s
        self.start_s, self.end_s = min(self.start_s, t_s), max(self.end_s, t_s)
        for flag in frame["flags"]:
            if flag in self.flags or len(self.flags) < _MOST_FLAGS:
                times_s = self.flags.setdefault(flag, [])
                if not times_s or t_s - times_s[-1] >= (t_s - self.start_s) / 1000:
                    times_s.append(t_s)
        if frame["seq"] % self._every:
            return
        turn_deg = self._turn_deg(frame)
        for source in (*frame["detections"], *frame["tracks"]):
            known = [source.get(key) for key in ("el_deg", "snr_db", "range_m")]
            el_deg, snr_db, range_m = (v if isinstance(v, int | float) else math.nan for v in known)
            angle_deg = source["az_deg"] + turn_deg
            angle_deg = angle_deg % 360 if self.true_bearing else angle_deg
            coasting = bool(source.get("coasting"))
            point = Point(
                t_s + half_s, angle_deg, source["sigma_deg"], el_deg, snr_db, range_m, coasting
            )
            if isinstance(number := source.get("id"), int):
                self.tracks[self._run, band, number].append(point)
            else:
                self.detections.append(point)
            self._points += 1
        if self._points > _MOST_POINTS:
            self._thin()

    def add_event(self, event: Event) -> None:
        """Take an event, or as time goes on one in so many. They come about as they end."""
        until_s = event["t"] + event["duration_s"]
        if until_s < self._events_until_s - _LATEST_EVENT_S:
            self._run, self._shift_s = self._run + 1, self.end_s - event["t"]
        self._events_until_s, self._events = until_s, self._events + 1
        t_s = event["t"] + self._shift_s
        self.start_s = min(self.start_s, t_s)
        self.end_s = max(self.end_s, t_s + event["duration_s"])
        if self._events % self._every_event == 0:
            angle_deg = event["bearing_deg"] if self.true_bearing else event["az_deg"]
            place = t_s, event["duration_s"], event["center_hz"], event["bandwidth_hz"]
            seen = math.nan if angle_deg is None else angle_deg, event["snr_db"]
            self.events.append(Sent(*place, *seen, (self._run, event["emitter"])))
        if len(self.events) > _MOST_POINTS:
            self.events, self._every_event = self.events[::2], 2 * self._every_event

    def _starts_a_run(self, frame: Frame) -> bool:
        return frame["t"] < self._latest_s.get(frame["band"], -math.inf)

    def _turn_deg(self, frame: Frame) -> float:
        """Return what turns azimuth into the angle that is drawn: NaN if that is not known."""
        if not self.true_bearing:
            return 0.0
        if "station" in frame:
            heading_deg = frame["station"]["heading_deg"]
            return math.nan if heading_deg is None else heading_deg
        for track in frame["tracks"]:
            if track["bearing_deg"] is not None:
                self._heading_deg = track["bearing_deg"] - track["az_deg"]
        return self._heading_deg

    def _thin(self) -> None:
        self._every *= 2
        times_s = sorted({point.t_s for point in self.detections})[::2]
        kept_s = set(times_s)
        self.detections = [point for point in self.detections if point.t_s in kept_s]
        for points in self.tracks.values():
            del points[1::2]
        self._points = len(self.detections) + sum(len(p) - 1 for p in self.tracks.values())
