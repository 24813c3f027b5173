"""Tracks from one band's detections, frame after frame."""

import math
from collections.abc import Iterator

from rtbf.array.view import View
from rtbf.stream.frame import Detection, Track
from rtbf.track.assignment import assign, load_solver
from rtbf.track.births import Births
from rtbf.track.merges import resolve_merges
from rtbf.track.settings import TrackSettings
from rtbf.track.target import Fit, Target

MAX_TRACKS = 256


class Tracker:
    """Follows sources in true bearing. `ids` may be shared: one is drawn at each confirmation."""

    def __init__(self, ids: Iterator[int], settings: TrackSettings, view: View) -> None:
        self._ids, self._settings, self._view = ids, settings, view
        self._targets: list[Target] = []
        self._births = Births(settings, view)
        self._t_s, self._frame = -math.inf, 0

    @staticmethod
    def warm_up() -> None:
        """Do now the slow import that the first contested detection would otherwise wait for."""
        load_solver()

    def update(
        self, t_s: float, duration_s: float, detections: list[Detection], heading_deg: float = 0.0
    ) -> list[Track]:
        """Take one frame, whose middle is at `t_s`, and return the confirmed tracks by id.

        Time may jump forward. If it fails to advance, the stream has begun again: all tracks end.
        """
        if t_s <= self._t_s:
            self._targets, self._births = [], Births(self._settings, self._view)
        self._t_s = t_s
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
        return [target.report(heading_deg, frame) for target in self._targets]

    def _take(self, detections: list[Detection], heading_deg: float, duration_s: float) -> None:
        targets, frame = self._targets, self._frame
        pairs = assign(targets, detections, heading_deg)
        blends = (
            resolve_merges(targets, detections, pairs, heading_deg, frame)
            if len(targets) > 1
            else ()
        )
        for target, (index, fit) in pairs.items():
            if frame - target.touched_frame == 1 or self._is_return(target, fit, duration_s):
                target.hit(detections[index], fit, heading_deg, frame, duration_s)
        if len(pairs) < len(detections):
            claimed = {*blends, *(index for index, _ in pairs.values())}
            strays = [
                detection
                for index, detection in enumerate(detections)
                if index not in claimed and _is_finite(detection)
            ]
            self._start_from(strays[: MAX_TRACKS - len(targets)], heading_deg, duration_s)

    def _is_return(self, target: Target, fit: Fit, duration_s: float) -> bool:
        """Whether a detection after a silence is believed. A doubtful one needs another next."""
        frame = self._frame
        follows, target.glimpsed_frame = target.glimpsed_frame == frame - 1, frame
        life_frames = (target.ends_s(duration_s) - target.heard_s) / duration_s
        return follows or not (
            target.is_vague(fit) or self._births.could_be_chance(target, fit, frame, life_frames)
        )

    def _start_from(self, strays: list[Detection], heading_deg: float, duration_s: float) -> None:
        if strays:
            targets, t_s, frame = self._targets, self._t_s, self._frame
            for target in self._births.offer(strays, targets, heading_deg, t_s, frame, duration_s):
                target.id = next(self._ids)
                targets.append(target)


def _is_finite(detection: Detection) -> bool:
    return math.isfinite(detection["az_deg"] + (detection["el_deg"] or 0) + detection["sigma_deg"])
