"""Which stations' events are one transmission, and which fixes are of one emitter."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rtbf.array import earth
from rtbf.fix.message import Fix
from rtbf.ndarrays import FloatArray
from rtbf.stream.event import Event

# Stations' clocks, and the delays of their events, differ by up to this much.
SKEW_S = 0.5
_SAME_CHANNEL_HZ = 4e3
_MOST_NAMES = 1024


class Report(NamedTuple):
    """A station's event, which ended at `time_s`."""

    station: str
    place_deg: tuple[float, float]
    time_s: float
    event: Event


class Coincidences:
    """Emitters that take turns on a channel are told apart by when they are on it."""

    def __init__(self) -> None:
        self._waiting: list[Report] = []

    def add(self, report: Report) -> None:
        """Take one station's event."""
        self._waiting.append(report)

    def take(self, time_s: float) -> list[list[Report]]:
        """Return each transmission's reports, one from a station, once no more can come."""
        waiting = sorted(self._waiting, key=lambda report: report.time_s)
        pairs = []
        for first, a in enumerate(waiting):
            for second in range(first + 1, len(waiting)):
                if (b := waiting[second]).time_s - a.time_s > SKEW_S:
                    break
                if a.station != b.station and (misfit := _misfit(a, b)) < math.inf:
                    pairs.append((misfit, first, second))
        groups = [[index] for index in range(len(waiting))]
        for _, first, second in sorted(pairs):
            both = groups[first] + groups[second]
            if len({waiting[index].station for index in both}) == len(both):
                for index in both:
                    groups[index] = both
        due, self._waiting = [], []
        for index, group in enumerate(groups):
            if index == min(group):
                reports = [waiting[each] for each in group]
                if abs(time_s - waiting[index].time_s) >= SKEW_S:
                    due.append(reports)
                else:
                    self._waiting += reports
        return due


def _misfit(first: Report, second: Report) -> float:
    a, b = first.event, second.event
    reach_hz = max(_SAME_CHANNEL_HZ, min(a["bandwidth_hz"], b["bandwidth_hz"]) / 2)
    shorter_s, longer_s = sorted((a["duration_s"], b["duration_s"]))
    is_unlike = longer_s > 1.5 * shorter_s + 0.02 and "cut" not in (*a["flags"], *b["flags"])
    if is_unlike or abs(a["center_hz"] - b["center_hz"]) > reach_hz:
        return math.inf
    return abs(first.time_s - second.time_s) + longer_s - shorter_s


class FixNames:
    """Gives a fix the id of an earlier one, for `memory_s`, or else a new id.

    That is the one which shares most of its support, or else one on its frequency whose ellipse
    reaches it.
    """

    def __init__(self, memory_s: float) -> None:
        self._memory_s, self._ids = memory_s, itertools.count(1)
        self._known: dict[int, tuple[float, Fix]] = {}

    def name(self, fixes: list[Fix], time_s: float) -> None:
        """Set the ids of one round's fixes."""
        known = [*self._known.items()][-_MOST_NAMES:]
        self._known = {n: at for n, at in known if abs(time_s - at[0]) <= self._memory_s}
        likes = sorted(
            (-likeness, index, number)
            for index, fix in enumerate(fixes)
            for number, (_, old) in self._known.items()
            if (likeness := _likeness(old, fix))
        )
        taken = set()
        for _, index, number in likes:
            # One emitter may be fixed twice: by its tracks, and by its events.
            claim = number, fixes[index]["support"][0]["track"] is None
            if not fixes[index]["id"] and claim not in taken:
                fixes[index]["id"] = number
                taken.add(claim)
        for fix in fixes:
            twins = (other["id"] for other in fixes if other["id"] and _likeness(other, fix) > 1)
            fix["id"] = fix["id"] or next(twins, 0) or next(self._ids)
            self._known.pop(fix["id"], None)
            self._known[fix["id"]] = time_s, fix


def _likeness(old: Fix, new: Fix) -> float:
    """It is over 1 for shared support, under 1 for a shared place, and 0 for neither."""
    before = {each["station"]: each for each in old["support"]}
    votes = [
        (each["track"] is not None and each["track"] == was["track"])
        or (each["emitter"] is not None and each["emitter"] == was["emitter"])
        for each in new["support"]
        if (was := before.get(each["station"]))
    ]
    if 2 * sum(votes) > len(votes):
        return 1.0 + sum(votes)
    if abs(old["center_hz"] - new["center_hz"]) > _SAME_CHANNEL_HZ:
        return 0.0
    apart_m = earth.offset_m((old["lat_deg"], old["lon_deg"]), (new["lat_deg"], new["lon_deg"]))
    spread = _spread(old) + _spread(new) + np.eye(2)
    return max(1 - float(apart_m @ np.linalg.solve(spread, apart_m)) / 2, 0.0)


def _spread(fix: Fix) -> FloatArray:
    """Return the (east, north) matrix of its ellipse."""
    turn = math.radians(fix["major_bearing_deg"])
    along = fix["major_m"] * np.array([math.sin(turn), math.cos(turn)])
    across = fix["minor_m"] * np.array([math.cos(turn), -math.sin(turn)])
    return np.outer(along, along) + np.outer(across, across)
