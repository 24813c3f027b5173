"""Tracks from one band's detections, frame after frame."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtbf.array.view import View
from rtbf.ndarrays import FloatArray, IntArray
from rtbf.stream.frame import Detection, Track
from rtbf.track.assignment import assign, load_solver
from rtbf.track.births import Births
from rtbf.track.echo_target import EchoTarget, Ranging
from rtbf.track.heading import HeadingError
from rtbf.track.merges import resolve_merges
from rtbf.track.settings import TrackSettings
from rtbf.track.steady import follow_steady
from rtbf.track.target import Fit, Target

MAX_TRACKS = 256
# An update is due one and a half durations after the middle of the last.
_OVERDUE = 2.0
# Fewer steady frames than this do not repay the way into compiled code and back.
WORTH_COMPILING = 16


class Tracker:
    """Follows sources in true bearing. `ids` may be shared: one is drawn at each confirmation.

    With `ranging`, every detection is a radar's echo, and is followed in range and Doppler too.
    """

    def __init__(
        self,
        ids: Iterator[int],
        settings: TrackSettings,
        view: View,
        ranging: Ranging | None = None,
    ) -> None:
        self._ids, self._settings, self._view, self._ranging = ids, settings, view, ranging
        self._targets: list[Target] = []
        self._births = Births(settings, view, self._new_target)
        self._t_s, self._duration_s, self._frame = -math.inf, 0.0, 0
        self._heading = HeadingError()

    @staticmethod
    def warm_up() -> None:
        """Do now the slow import that the first contested detection would otherwise wait for."""
        load_solver()

    def reconfigure(
        self,
        settings: TrackSettings,
        view: View,
        ranging: Ranging | None,
        old_heading_deg: float,
        heading_deg: float,
    ) -> None:
        """Go on under other settings, or from another north. Tracks in view keep their ids.

        A filter that no longer fits starts again from what it last reported.
        """
        before = self._settings, self._view, self._ranging, old_heading_deg
        if before == (settings, view, ranging, heading_deg):
            return
        reports = [target.report(old_heading_deg, self._frame) for target in self._targets]
        fits = _filter_of(*before) == _filter_of(settings, view, ranging, heading_deg)
        self._settings, self._view, self._ranging = settings, view, ranging
        self._births = Births(settings, view, self._new_target)
        (low_deg, high_deg), kept = view.az_range_deg, []
        for target, report in zip(self._targets, reports, strict=True):
            if (report["az_deg"] - low_deg) % 360 > high_deg - low_deg:
                continue
            if not fits:
                seen: Any = {**report, "sigma_doppler_hz": ranging and ranging.cell_hz}
                seen["sigma_el_deg"] = report["sigma_el_deg"] or 90.0
                old, target = target, self._new_target(seen, heading_deg, self._t_s, self._frame)
                target.id, target.heard_s, target.silence_s = old.id, old.heard_s, old.silence_s
            target.settings, target.view = settings, view
            kept.append(target)
        self._targets = kept

    def excuse(self, away_s: float) -> None:
        """Do not count some time as silence, since the receivers were tuned elsewhere."""
        for target in self._targets:
            target.heard_s += away_s

    def update(
        self,
        t_s: float,
        duration_s: float,
        detections: list[Detection],
        heading_deg: float = 0.0,
        heading_sigma_deg: float = 0.0,
    ) -> list[Track]:
        """Take one frame, whose middle is at `t_s`, and return the confirmed tracks by id.

        Time may jump forward. If it fails to advance, the stream has begun again: all tracks end.
        `heading_sigma_deg` is the rms error of the heading.
        """
        self._heading.update(heading_sigma_deg, t_s - self._t_s)
        if heading_sigma_deg:
            detections = list(map(self._heading.added_to, detections))
        if t_s <= self._t_s:
            self._targets, self._births = [], Births(self._settings, self._view, self._new_target)
        self._t_s, self._duration_s = t_s, duration_s
        self._frame = frame = self._frame + 1
        if not self._targets and not detections:
            return []
        coast_s = self._settings.coast_s
        for target in self._targets:
            if t_s - target.heard_s > coast_s and t_s > target.ends_s(duration_s):
                self._targets = [other for other in self._targets if other is not target]
                self._births.remember(target)
            else:
                target.predict(t_s, frame)
        if detections:
            self._take(detections, heading_deg, duration_s)
        tracks = [target.report(heading_deg, frame) for target in self._targets]
        for target, track in zip(self._targets, tracks, strict=True) if heading_sigma_deg else ():
            # The bearing holds through a corner that the heading misses. The azimuth then does not.
            off_deg = heading_sigma_deg if track["coasting"] else target.miss_deg
            track["sigma_deg"] = math.hypot(
                max(track["sigma_deg"], self._heading.least_deg), off_deg
            )
        return tracks

    def update_each(
        self,
        times_s: list[float],
        duration_s: float,
        detections: list[list[Detection]],
        heading_deg: float,
        figures: FloatArray,
        starts: IntArray,
    ) -> list[list[Track]]:
        """Return what `update` would for each of some frames that follow without a gap.

        Frame n's detections are also in `figures[starts[n] : starts[n + 1]]`, as rows of azimuth,
        sigma and SNR. Any other direction that they list is a row whose azimuth is NaN.
        """
        tracks: list[list[Track]] = []
        next_try = 0
        while (done := len(tracks)) < len(times_s):
            has_room = next_try <= done <= len(times_s) - WORTH_COMPILING
            if has_room and self._is_steady(times_s[done], duration_s):
                times = np.array([self._t_s, *times_s[done:]])
                rest = figures, starts[done:], float(heading_deg), self._view
                tracks += (steady := follow_steady(self._targets, times, *rest))
                self._t_s, self._frame = float(times[len(steady)]), self._frame + len(steady)
                next_try = len(tracks) + (1 if len(steady) >= WORTH_COMPILING else WORTH_COMPILING)
            else:
                tracks.append(self.update(times_s[done], duration_s, detections[done], heading_deg))
        return tracks

    def tracks_at(self, t_s: float, heading_deg: float = 0.0) -> list[Track]:
        """Return the tracks a little before or after the last update, changing nothing."""
        tracks, is_overdue = [], t_s - self._t_s > _OVERDUE * self._duration_s
        for target in self._targets:
            if t_s <= target.ends_s(self._duration_s):
                twin = target.copy()
                for axis in twin.axes if t_s < self._t_s else ():
                    axis.agility = 0.0
                if t_s != self._t_s and (twin.hits > 1 or t_s > self._t_s):
                    twin.predict(t_s, self._frame)
                tracks.append(twin.report(heading_deg, self._frame + is_overdue))
        return tracks

    def _is_steady(self, t_s: float, duration_s: float) -> bool:
        follows = duration_s == self._duration_s and t_s - self._t_s < _OVERDUE * duration_s
        if self._ranging or not (follows and self._targets):
            return False
        return all(target.is_steady(self._frame) for target in self._targets)

    def _new_target(self, *first: *tuple[Detection, float, float, int]) -> Target:
        if self._ranging:
            return EchoTarget(self._ranging, *first, self._settings, self._view)
        return Target(*first, self._settings, self._view, self._heading)

    def _take(self, detections: list[Detection], heading_deg: float, duration_s: float) -> None:
        targets, frame = self._targets, self._frame
        pairs = assign(targets, detections, heading_deg)
        blends = (
            resolve_merges(targets, detections, pairs, heading_deg, frame)
            if len(targets) > 1 and not self._ranging
            else ()
        )
        for target, (index, fit) in pairs.items():
            detection = detections[index]
            if frame - target.touched_frame == 1 or self._is_return(target, detection, fit):
                target.hit(detection, fit, heading_deg, frame, duration_s)
        if len(pairs) < len(detections):
            claimed = {*blends, *(index for index, _ in pairs.values())}
            strays = [
                detection
                for index, detection in enumerate(detections)
                if index not in claimed and _is_finite(detection)
            ]
            self._start_from(strays[: MAX_TRACKS - len(targets)], heading_deg, duration_s)

    def _is_return(self, target: Target, detection: Detection, fit: Fit) -> bool:
        """Whether a detection after a silence is believed. A doubtful one needs another next."""
        frame, duration_s = self._frame, self._duration_s
        follows, target.glimpsed_frame = target.glimpsed_frame == frame - 1, frame
        life_frames = (target.ends_s(duration_s) - target.heard_s) / duration_s
        return follows or not (
            target.is_vague(fit)
            or self._births.could_be_chance(target, detection, fit, frame, life_frames)
        )

    def _start_from(self, strays: list[Detection], heading_deg: float, duration_s: float) -> None:
        if strays:
            targets, t_s, frame = self._targets, self._t_s, self._frame
            for target in self._births.offer(strays, targets, heading_deg, t_s, frame, duration_s):
                target.id = next(self._ids)
                targets.append(target)


def _filter_of(
    settings: TrackSettings, view: View, ranging: Ranging | None, heading_deg: float
) -> tuple[object, ...]:
    accelerations = settings.acceleration_deg_s2, ranging and settings.acceleration_m_s2
    return *accelerations, view.el_range_deg is None, ranging, heading_deg


def _is_finite(detection: Detection) -> bool:
    return math.isfinite(detection["az_deg"] + (detection["el_deg"] or 0) + detection["sigma_deg"])
