"""A tracker that is kept in step with the station's heading."""

from collections.abc import Iterator

from rtbf.engine.framer import Stretch
from rtbf.engine.station import Station
from rtbf.stream.frame import Detection, Track
from rtbf.track.echo_target import Ranging
from rtbf.track.tracker import Tracker


class Tracking:
    """Tracks in true bearing while there is a heading, and against the array while there is none.

    With `ranging`, it follows a radar's echoes.
    """

    def __init__(self, station: Station, ids: Iterator[int], ranging: Ranging | None = None):
        self.basis = (station.view, station.settings.tracks, ranging)
        self._ids, self._lacks_heading = ids, False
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
