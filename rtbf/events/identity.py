"""Whose a transmission is: the emitter memory, carried through turns, hops and motion."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.events import thresholds as limit
from rtbf.events.looks import unit
from rtbf.ndarrays import ComplexArray
from rtbf.track.emitters import Emitter, EmitterMemory, Response, distance

# The array's nominal response at an azimuth, an elevation and a frequency.
Steering = Callable[[float, float, float], ComplexArray]


class Sighting(NamedTuple):
    """A response, and how it was come by. The direction is None where none was found.

    `duration_s` is None while its transmission goes on. Within `same_hz`, the array is the same.
    """

    response: Response
    t_s: float
    center_hz: float
    heading_deg: float
    direction_deg: tuple[float, float] | None
    duration_s: float | None
    same_hz: float


@dataclass
class _Known:
    """`latest` has the best response. Motion is measured from `mark`."""

    latest: Sighting
    mark: Sighting
    speed: float | None = None
    is_stale: bool = False


class Identities:
    """The emitters of one tuning."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._memory = EmitterMemory(ids, limit.FORGET_S)
        self._known: dict[Emitter, _Known] = {}

    def identify(self, new: Sighting, steering: Steering) -> tuple[Emitter, bool]:
        """Return the emitter of a transmission that has just been seen, and whether it is new."""
        barred, carried = [], {}
        for emitter, known in self._known.items():
            if known.is_stale:
                continue
            carried[emitter] = response = _carried(known.latest, new, steering)
            silence_s, is_there = (
                max(new.t_s - known.latest.t_s, 1e-3),
                _is_there(known.latest, new),
            )
            speed = known.speed if is_there else 0.0
            if speed is None:  # a beacon may be on the move, and its next pulse is like the last
                speed = limit.FIRST_SPEED * _is_twin(known.latest, new)
            emitter.response, emitter.last_s = response, new.t_s - silence_s
            emitter.speed = min(speed, limit.FARTHEST_DRIFT / silence_s)
            errors = response.whole_error + new.response.whole_error
            if not is_there and errors > limit.VAGUE:
                barred += [emitter] * (distance(response, new.response) > 2.5 * errors)
        stale = [emitter for emitter, known in self._known.items() if known.is_stale]
        for emitter in stale:
            if _is_there(self._known[emitter].latest, new):
                self._known[emitter], emitter.last_s = _Known(new, new), new.t_s
                return emitter, False
        (emitter,) = self._memory.identify([new.response], new.t_s, barred=barred + stale)
        if is_new := emitter not in self._known:
            self._known[emitter] = _Known(new, new)
            self._known = {each: self._known[each] for each in self._memory.emitters}
        else:
            self._learn(emitter, new, steering, limit.LEAST_MOTION)
        return emitter, is_new

    def follow(self, emitter: Emitter, new: Sighting, steering: Steering) -> None:
        """Learn from a later part of a transmission that is known to be an emitter's."""
        if emitter in self._known:
            emitter.last_s = new.t_s
            self._learn(emitter, new, steering, limit.LEAST_MOTION / 8)

    def lose_phases(self) -> None:
        """The channels have new phases, so an emitter can be known again only by its frequency."""
        for known in self._known.values():
            known.is_stale = True

    def id_like(self, new: Sighting) -> int | None:
        """Return the id of an emitter that was last on the same frequency, with that response."""
        for emitter, known in self._known.items():
            old = known.latest
            if _is_there(old, new) and len(old.response.vector) == len(new.response.vector):
                errors = old.response.error + new.response.error
                if distance(old.response, new.response) < limit.SAME_PLACE + 6 * errors:
                    return emitter.id
        return None

    def id_at(self, bearing_deg: float) -> int | None:
        """Return the id of the emitter that was last nearest to a bearing, if any was near.

        Tracks share the array's errors with events, so only noise widens what is near.
        """
        best: tuple[float, int | None] = math.inf, None
        for emitter, known in self._known.items():
            last = known.latest
            if last.direction_deg:
                miss_deg = abs(wrap_deg(last.direction_deg[0] + last.heading_deg - bearing_deg))
                noise_deg = math.degrees(math.sqrt(last.response.error))
                if miss_deg < min(limit.TRACK_SLACK_DEG + noise_deg, best[0]):
                    best = miss_deg, emitter.id
        return best[1]

    def _learn(self, emitter: Emitter, new: Sighting, steering: Steering, least: float) -> None:
        known, fresh = self._known[emitter], new.response
        old, span_s = _carried(known.latest, new, steering), new.t_s - known.mark.t_s
        if len(fresh.blur) and not len(old.blur):
            return
        if not _is_there(known.mark, new) or len(fresh.blur) or len(known.mark.response.blur):
            known.mark = new
        elif span_s > 0.1:
            mark = _carried(known.mark, new, steering)
            chance = 4 * (mark.error + fresh.error) + least
            known.speed = math.sqrt(max(distance(mark, fresh) - chance, 0.0)) / span_s
            known.mark = new if span_s > limit.MARK_S else known.mark
        if fresh.error > limit.LEAST_MOTION / 6 and not (known.speed or len(old.blur)):
            new = new._replace(response=_averaged(old, fresh))
        known.latest = new


def _is_there(old: Sighting, new: Sighting) -> bool:
    return abs(old.center_hz - new.center_hz) <= limit.SAME_CHANNEL_HZ


def _is_twin(old: Sighting, new: Sighting) -> bool:
    if old.duration_s is None or new.duration_s is None or new.t_s - old.t_s > limit.FIRST_SPEED_S:
        return False
    return abs(old.duration_s - new.duration_s) <= 0.002


def _carried(old: Sighting, new: Sighting, steering: Steering) -> Response:
    """Return an old response as it should be at a new heading and frequency.

    Only the change comes from the nominal array, so the error is only a share of that change.
    """
    (vector, error, blur), turn_deg = old.response, wrap_deg(new.heading_deg - old.heading_deg)
    shift_hz = abs(new.center_hz - old.center_hz)
    doubt = min((2 * math.pi * shift_hz * limit.DELAY_ERROR_S) ** 2, limit.MOST_DELAY_DOUBT)
    if old.direction_deg and (abs(turn_deg) > 0.1 or shift_hz > new.same_hz):
        az_deg, el_deg = old.direction_deg
        before = unit(steering(az_deg, el_deg, old.center_hz))
        after = unit(steering(az_deg - turn_deg, el_deg, new.center_hz))
        if len(before) == len(vector):
            turns = np.exp(1j * (np.angle(after) - np.angle(before)))
            sizes = (abs(after) + 0.01) / (abs(before) + 0.01)
            vector, blur = unit(vector * turns * sizes), blur * turns if len(blur) else blur
            change = 1 - abs(np.vdot(before, after)) ** 2
            doubt += min(change * limit.MODEL_ERROR_SHARE, limit.MODEL_ERROR)
    return Response(vector, error + doubt / 6, blur)


def _averaged(old: Response, new: Response) -> Response:
    """The old counts for no more than eight new ones, so that it can still drift."""
    weights = 1 / max(old.whole_error, min(new.whole_error / 8, limit.VAGUE)), 1 / new.whole_error
    turn = np.exp(1j * np.angle(np.vdot(new.vector, old.vector)))
    vector = unit(weights[0] * old.vector + weights[1] * turn * new.vector)
    return Response(vector, 1 / sum(weights))
