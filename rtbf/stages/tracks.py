"""The stage that tracks each band's detections, in step with the station's heading."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtbf.array.view import View
from rtbf.doa.search.choice import ALSO
from rtbf.stages.site import Site
from rtbf.stages.span import Span, published
from rtbf.stages.stage import Setup, Stage
from rtbf.stream.frame import Detection, Track, doubts
from rtbf.track import steady
from rtbf.track.echo_target import Ranging
from rtbf.track.settings import TrackSettings
from rtbf.track.thresholds import DOUBT_LASTS_HITS
from rtbf.track.tracker import WORTH_COMPILING, Tracker

# On longer frames than this, tracking costs too little to wait for the compiler.
_SHORT_FRAME = 16384
_FIGURES = (1, 3, 5)  # a row's azimuth, sigma and SNR


class TrackTable(NamedTuple):
    """`heading_deg` is the array's own, and `on_vehicle` says that a GPS's is added to it."""

    settings: TrackSettings
    view: View
    heading_deg: float
    on_vehicle: bool
    compiles: bool


def track_table(setup: Setup, site: Site) -> TrackTable:
    """Return all that tracking depends on."""
    settings, station = setup.settings, setup.settings.station
    on_vehicle = bool(station and (station.gpsd or station.log) and station.gps_heading)
    compiles = site.view.el_range_deg is None and settings.frames.samples <= _SHORT_FRAME
    return TrackTable(settings.tracks, site.view, settings.array.heading_deg, on_vehicle, compiles)


class Tracking:
    """A lane's tracks: in true bearing while there is a heading, and else against the array."""

    _tracker: Tracker
    _table: TrackTable | None = None
    _ranging: Ranging | None = None
    _heading_deg: float | None = None
    _heading_sigma_deg = 0.0

    def __init__(self) -> None:
        self._doubts: list[str] = []
        self._lasting: dict[int, tuple[list[str], int]] = {}  # by track, with the hits to go

    def ready(
        self, span: Span, table: TrackTable, ids: Iterator[int], ranging: Ranging | None = None
    ) -> None:
        """Come into step with a span and the settings. With `ranging`, it follows echoes."""
        heading_deg = span.station["heading_deg"] if span.station else table.heading_deg
        self._heading_sigma_deg = span.pose.heading_sigma_deg if span.pose else 0.0
        self._doubts = doubts(published(span.flags)) if span.flags else []
        before, before_deg = self._table, self._heading_deg
        if before is None:
            self._tracker = Tracker(ids, table.settings, table.view, ranging)
        elif (
            before is not table
            or ranging != self._ranging
            or (before_deg is None) != (heading_deg is None)
        ):
            # Tracks stay where they are against the array, when north is named anew.
            has_same_north = (before.heading_deg, before.on_vehicle, before_deg is None) == (
                table.heading_deg,
                table.on_vehicle,
                heading_deg is None,
            )
            old_deg = before_deg or 0.0
            new_deg = old_deg if has_same_north else heading_deg or 0.0
            self._tracker.reconfigure(table.settings, table.view, ranging, old_deg, new_deg)
        self._table, self._ranging, self._heading_deg = table, ranging, heading_deg

    def excuse(self, away_s: float) -> None:
        """Do not count some time against the tracks, since nobody was listening."""
        if self._table and away_s:
            self._tracker.excuse(away_s)

    def update(self, t_s: float, duration_s: float, detections: list[Detection]) -> list[Track]:
        """Take the detections of some time about `t_s`."""
        heading = self._heading_deg or 0.0, self._heading_sigma_deg
        return self._shown(self._tracker.update(t_s, duration_s, detections, *heading))

    def follow(self, span: Span, compiles: bool) -> list[list[Track]]:
        """Take a span's detections, and return each of its frames' tracks."""
        duration_s, detections, rows = span.frame_s, span.found.detections, span.found.rows
        times_s = [t_s + duration_s / 2 for t_s in map(span.clock.time_s, span.starts)]
        if span.frames < WORTH_COMPILING or rows is None or not compiles or self._heading_sigma_deg:
            return [
                self.update(t_s, duration_s, seen)
                for t_s, seen in zip(times_s, detections, strict=True)
            ]
        figures = rows.rows.take(_FIGURES, axis=1)
        figures[rows.rows[:, 0] == ALSO, 0] = np.nan
        rest = detections, self._heading_deg or 0.0, figures, rows.starts
        each = self._tracker.update_each(times_s, duration_s, *rest)
        is_plain = self._heading_deg is not None and not (self._doubts or self._lasting)
        return each if is_plain else [*map(self._shown, each)]

    def tracks_in(self, frame: Span) -> list[Track]:
        """Return the tracks at the middle of a frame, where updates keep their own time."""
        middle_s = frame.t_s + frame.frame_s / 2
        return self._shown(self._tracker.tracks_at(middle_s, self._heading_deg or 0.0))

    def _shown(self, tracks: list[Track]) -> list[Track]:
        for track in tracks if self._heading_deg is None else ():
            track["bearing_deg"] = None
        if self._doubts or self._lasting:
            self._mark(tracks)
        return tracks

    def _mark(self, tracks: list[Track]) -> None:
        """A track has the doubts of the frames that it was heard in, until others outweigh them."""
        lasting = {}
        for track in tracks:
            flags, hits = self._lasting.get(track["id"], ([], 0))
            if not track["coasting"]:
                flags, hits = (
                    (self._doubts, DOUBT_LASTS_HITS) if self._doubts else (flags, hits - 1)
                )
            if hits > 0:
                track["flags"], lasting[track["id"]] = [*flags], (flags, hits)
        self._lasting = lasting


class Tracks(Stage[tuple[TrackTable, str | None]]):
    """Tracks every band but a radar's, whose updates come dwell by dwell."""

    def table_of(self, setup: Setup, site: Site) -> tuple[TrackTable, str | None]:
        return track_table(setup, site), setup.settings.radar_band

    def warm_up(self, tools: tuple[TrackTable, str | None]) -> None:
        Tracker.warm_up()
        if tools[0].compiles:
            steady.warm_up()

    def process(self, span: Span) -> Iterable[Span]:
        (table, radar_band), tracking = self.tools, span.lane.state(Tracking)
        tracking.excuse(span.lane.away_s)
        if span.band.name != radar_band:
            tracking.ready(span, table, self.shared.track_ids)
            span.found.tracks = tracking.follow(span, table.compiles)
        return (span,)
