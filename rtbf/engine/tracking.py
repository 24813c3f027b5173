"""A tracker that is kept in step with the station's heading."""

from collections.abc import Iterator

import numpy as np

from rtbf.doa.found import Found
from rtbf.doa.search.choice import ALSO
from rtbf.engine.framer import Stretch
from rtbf.engine.station import Station
from rtbf.stream.frame import Detection, Frame, Track
from rtbf.track import steady
from rtbf.track.echo_target import Ranging
from rtbf.track.tracker import WORTH_COMPILING, Tracker

# On longer frames than this, tracking costs too little to wait for the compiler.
_SHORT_FRAME = 16384
_FIGURES = (1, 3, 5)  # a row's azimuth, sigma and SNR


class Tracking:
    """Tracks in true bearing while there is a heading, and against the array while there is none.

    With `ranging`, it follows a radar's echoes.
    """

    def __init__(self, station: Station, ids: Iterator[int], ranging: Ranging | None = None):
        self.basis = (station.view, station.settings.tracks, ranging)
        self._ids, self._lacks_heading = ids, False
        is_level = station.view.el_range_deg is None
        self._compiles = is_level and station.settings.frames.samples <= _SHORT_FRAME
        self._own_heading_deg = station.settings.array.heading_deg
        self._tracker = self._new_tracker()

    def carry_on(self, old: "Tracking") -> None:
        """Take over the tracks of earlier settings, if they still hold."""
        if self.basis == old.basis:
            self._tracker, self._lacks_heading = old._tracker, old._lacks_heading

    def update(
        self, stretch: Stretch, t_s: float, duration_s: float, detections: list[Detection]
    ) -> list[Track]:
        """Take the detections of some time about `t_s`, which ended in `stretch`."""
        heading_deg = self._heading_deg(stretch)
        tracks = self._tracker.update(t_s, duration_s, detections, heading_deg)
        return _without_bearings(tracks) if self._lacks_heading else tracks

    def warm_up(self) -> None:
        """Compile and import all that `follow` needs."""
        Tracker.warm_up()
        if self._compiles:
            steady.warm_up()

    def follow(self, first: Stretch, frames: list[Frame], found: Found | None) -> None:
        """Fill in the tracks of frames that are like `first`, and whose rows `found` may hold."""
        duration_s = len(first.samples) / first.tuning.sample_rate_hz
        heading_deg = self._heading_deg(first)
        tracker = self._tracker
        half_s = duration_s / 2
        if len(frames) < WORTH_COMPILING or found is None or not self._compiles:
            for frame in frames:
                seen = frame["detections"]
                frame["tracks"] = tracker.update(frame["t"] + half_s, duration_s, seen, heading_deg)
        else:
            times_s = [frame["t"] + half_s for frame in frames]
            detections = [frame["detections"] for frame in frames]
            figures = found.rows.take(_FIGURES, axis=1)
            figures[found.rows[:, 0] == ALSO, 0] = np.nan
            rest = detections, heading_deg, figures, found.starts
            each = tracker.update_each(times_s, duration_s, *rest)
            for frame, tracks in zip(frames, each, strict=True):
                frame["tracks"] = tracks
        if self._lacks_heading:
            for frame in frames:
                _without_bearings(frame["tracks"])

    def tracks_in(self, stretch: Stretch) -> list[Track]:
        """Return the tracks at the middle of `stretch`, where updates keep their own time."""
        heading_deg = self._heading_deg(stretch)
        middle_s = stretch.t_s + len(stretch.samples) / stretch.tuning.sample_rate_hz / 2
        tracks = self._tracker.tracks_at(middle_s, heading_deg)
        return _without_bearings(tracks) if self._lacks_heading else tracks

    def _heading_deg(self, stretch: Stretch) -> float:
        heading_deg = stretch.station["heading_deg"] if stretch.station else self._own_heading_deg
        if (heading_deg is None) != self._lacks_heading:  # tracks so far are from another north
            self._lacks_heading = heading_deg is None
            self._tracker = self._new_tracker()
        return heading_deg or 0.0

    def _new_tracker(self) -> Tracker:
        view, settings, ranging = self.basis
        return Tracker(self._ids, settings, view, ranging)


def _without_bearings(tracks: list[Track]) -> list[Track]:
    for track in tracks:
        track["bearing_deg"] = None
    return tracks
