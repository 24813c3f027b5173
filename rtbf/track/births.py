"""How stray detections become tracks.

Each candidate is a chain of strays, scored by how much likelier the chain is from one source than
from chance (Sittler, 1964). Chance is measured: it is the recent rate of strays as vague as these.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from rtbf.array.view import View
from rtbf.stream.frame import Detection
from rtbf.track.assignment import assign
from rtbf.track.settings import TrackSettings
from rtbf.track.target import Fit, Target
from rtbf.track.thresholds import (
    BIRTH_ODDS,
    GATE,
    LONGEST_SILENCE_S,
    PATIENCE,
    QUIET_FRAMES,
    SAME_TARGET,
)

MAX_CANDIDATES = 96
_REMEMBERED = 64
# A stray after a silence is tried on the end of this many chains.
_BRANCHES = 2


@dataclass(frozen=True, eq=False, slots=True)
class _Stray:
    frame: int
    sigma_deg: float


@dataclass(frozen=True, eq=False, slots=True)
class _Candidate:
    target: Target
    strays: tuple[_Stray, ...]
    score: float = 0.0
    interval: int = 0


class Births:
    """The candidates, the recent strays, and the targets that ended lately.

    `new_target` makes one from a detection, the heading, the time and the frame.
    """

    def __init__(
        self,
        settings: TrackSettings,
        view: View,
        new_target: Callable[[Detection, float, float, int], Target],
    ) -> None:
        self._settings, self._new_target = settings, new_target
        self._extents_deg = [
            max(min(limits[1] - limits[0], 360.0), 30.0)
            for limits in (view.az_range_deg, view.el_range_deg)
            if limits
        ]
        self.candidates: list[_Candidate] = []
        self._strays: deque[_Stray] = deque(maxlen=_REMEMBERED)
        self._ended: deque[Target] = deque(maxlen=_REMEMBERED)

    def remember(self, ended: Target) -> None:
        """Note a target's end, so that one in the same place may learn from the silence."""
        self._ended.append(ended)

    def could_be_chance(
        self, target: Target, detection: Detection, fit: Fit, frame: int, life_frames: float
    ) -> bool:
        """Whether strays that fit so well come often enough to keep a dead target alive."""
        rate, _ = self._chance(math.sqrt(fit[3]), frame, ())
        rate *= target.share_as_near(detection, fit, self._extents_deg)
        return len(self._strays) > 8 and rate * life_frames > 0.2

    def offer(
        self,
        detections: list[Detection],
        confirmed: list[Target],
        heading_deg: float,
        t_s: float,
        frame: int,
        duration_s: float,
    ) -> list[Target]:
        """Take a frame's strays, and return the targets that they confirm."""
        self._prune(t_s - max(LONGEST_SILENCE_S, PATIENCE * duration_s), len(detections))
        running = {}
        for candidate in self.candidates:
            if candidate.target.hit_frame == frame - 1:
                running[_ahead(candidate.target, t_s, frame)] = candidate
        pairs = assign(list(running), detections, heading_deg)
        continued = {index: (running[t], t, fit) for t, (index, fit) in pairs.items()}
        earlier = list(self.candidates)
        born: list[Target] = []
        for index, detection in enumerate(detections):
            stray = _Stray(frame, detection["sigma_deg"])
            if index in continued:
                links = [continued[index]]
                self.candidates = [c for c in self.candidates if c is not continued[index][0]]
            else:
                links = _links(earlier, detection, heading_deg, t_s, frame)
            grown = [self._grow(*link, stray, detection, heading_deg, duration_s) for link in links]
            grown = sorted(grown, key=lambda each: -each.score)[:_BRANCHES]
            if index not in continued or grown[0].score < 0:
                target = self._new_target(detection, heading_deg, t_s, frame)
                grown.append(_Candidate(target, (stray,)))
            self._strays.append(stray)
            self.candidates += [each for each in grown if each.score > -3]
            winner = next((c for c in grown if self._is_proven(c, confirmed + born, frame)), None)
            if winner:
                self._confirm(winner, detection, heading_deg)
                born.append(winner.target)
        return born

    def _prune(self, oldest_s: float, arriving: int) -> None:
        kept = [each for each in self.candidates if each.target.hit_s >= oldest_s]
        room = max(MAX_CANDIDATES - (_BRANCHES + 1) * arriving, MAX_CANDIDATES // 2)
        if len(kept) > room:
            newest = max(each.target.hit_frame for each in kept)
            kept.sort(key=lambda each: (each.target.hit_frame == newest, _promise(each)))
            del kept[:-room]
        self.candidates = kept

    def _grow(
        self,
        candidate: _Candidate,
        target: Target,
        fit: Fit,
        stray: _Stray,
        detection: Detection,
        heading_deg: float,
        duration_s: float,
    ) -> _Candidate:
        interval = stray.frame - target.hit_frame
        rate, _ = self._chance(stray.sigma_deg, stray.frame, candidate.strays)
        nearness = target.nearness(detection, fit, self._extents_deg)
        odds = _timing(interval, candidate.interval) * nearness / rate
        target.hit(detection, fit, heading_deg, stray.frame, duration_s)
        strays = (*candidate.strays[-_REMEMBERED:], stray)
        score = candidate.score + math.log(odds)
        return _Candidate(target, strays, score, interval if interval > 1 else candidate.interval)

    def _chance(self, sigma_deg: float, frame: int, own: tuple[_Stray, ...]) -> tuple[float, int]:
        """Return how many strays about so vague come in a frame, and how many are remembered.

        The rate is the highest over any recent stretch, so that a sudden flurry is not believed.
        """
        alike, since = 1, own[0].frame if own else frame
        rate = 1 / (frame - since + QUIET_FRAMES) if own else 0.0
        ours = set(own)
        for stray in reversed(self._strays):
            if stray.sigma_deg <= 3 * sigma_deg and stray not in ours and stray.frame < frame:
                alike += 1
                rate = max(rate, (alike - 1) / (frame - stray.frame + QUIET_FRAMES))
        return rate, alike

    def _is_proven(self, candidate: _Candidate, confirmed: list[Target], frame: int) -> bool:
        target, needed = candidate.target, self._settings.confirm_frames
        if target.hits < needed or any(
            target.distance_to(other) < SAME_TARGET for other in confirmed
        ):
            return False
        _, alike = self._chance(candidate.strays[-1].sigma_deg, frame, candidate.strays)
        return candidate.score >= math.log(BIRTH_ODDS * alike) * min(needed - 1, 2) / 2

    def _confirm(self, winner: _Candidate, detection: Detection, heading_deg: float) -> None:
        used, target = set(winner.strays), winner.target
        self.candidates = [each for each in self.candidates if used.isdisjoint(each.strays)]
        self._strays = deque((each for each in self._strays if each not in used), _REMEMBERED)
        for ended in self._ended:
            silence_s = target.born_s - ended.hit_s
            if 0 < silence_s < LONGEST_SILENCE_S and ended.fit(detection, heading_deg):
                target.silence_s = max(target.silence_s, silence_s)


def _ahead(target: Target, t_s: float, frame: int) -> Target:
    twin = target.copy()
    twin.predict(t_s, frame)
    return twin


def _links(
    candidates: list[_Candidate], detection: Detection, heading_deg: float, t_s: float, frame: int
) -> list[tuple[_Candidate, Target, Fit]]:
    """Return the likeliest few silent candidates that a detection could continue."""
    hopes = {}
    for candidate in candidates:
        target, interval = candidate.target, frame - candidate.target.hit_frame
        distance = target.rough_distance(
            detection, heading_deg, t_s, candidate.strays[-1].sigma_deg
        )
        if interval > 1 and distance < GATE:
            timing = _timing(interval, candidate.interval)
            hopes[candidate] = candidate.score + math.log(timing) - distance / 2
    links = []
    for candidate in heapq.nlargest(2 * _BRANCHES, hopes, key=hopes.__getitem__):
        target = _ahead(candidate.target, t_s, frame)
        if fit := target.fit(detection, heading_deg):
            links.append((candidate, target, fit))
    return links


def _timing(interval: int, last_interval: int) -> float:
    """Return the chance that a source is next heard just so many frames on.

    It is steady, or keeps its last interval, or waits for any time, on a logarithmic scale.
    """
    if interval == 1:
        return 0.5
    leeway = 1.5 + 0.02 * last_interval
    regular = 0.4 / (2 * leeway) if abs(interval - last_interval) <= leeway else 0.0
    return regular + 0.1 / interval


def _promise(candidate: _Candidate) -> float:
    return candidate.score - 2 * math.log(candidate.strays[-1].sigma_deg + 1e-9)
