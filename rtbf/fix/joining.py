"""Gathering stations' frames into looks at the same signal, and turning those into fixes."""

import logging
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rtbf.array import earth
from rtbf.array.angles import compass_deg, wrap_deg
from rtbf.fix.crossing import Look, crossings
from rtbf.fix.matching import Coincidences, FixNames, Report
from rtbf.fix.message import FIX_VERSION, Fix, Support
from rtbf.stream.event import Event, frame_of
from rtbf.stream.frame import UNRELIABLE, Frame, doubts_of

log = logging.getLogger(__name__)

# A station that has gone this far looks from a new place. A GPS at rest wanders less.
_NEW_PLACE_M = 15.0
_MOST_PLACES = 500
# Frequencies that give no width are one signal if they are this close.
_SAME_CENTER_HZ = 1e3
# The rms error that is added to a bearing with a lesser doubt, such as clipping.
_DOUBT_DEG = 5.0


@dataclass
class _Trail:
    """A station's looks at one signal: one for each place that it has been, with its time."""

    looks: deque[tuple[float, Look]] = field(default_factory=lambda: deque(maxlen=_MOST_PLACES))
    arrived_deg: tuple[float, float] | None = None

    def add(self, time_s: float, look: Look) -> None:
        arrived = self.arrived_deg
        if arrived and np.linalg.norm(earth.offset_m(arrived, look.place_deg)) < _NEW_PLACE_M:
            self.looks.pop()
        else:
            self.arrived_deg = look.place_deg
        self.looks.append((time_s, look))


@dataclass(eq=False)
class _Signal:
    band: str
    center_hz: float
    half_width_hz: float
    trails: dict[str, _Trail] = field(default_factory=dict)
    is_fresh: bool = False
    emitters: dict[str, int] = field(default_factory=dict)  # by station, if it is made of events
    of_tracks: dict[tuple[str, int], int | None] = field(default_factory=dict)  # their emitters


class Joiner:
    """Joins tracks on the same frequency, and events of the same transmission.

    A fixed station's bearing counts for `age_s`, and those from a moving station's earlier places
    for `memory_s`. `error_deg` is added to every bearing's sigma, in quadrature.
    """

    def __init__(self, age_s: float, memory_s: float, error_deg: float = 0.0) -> None:
        self.age_s, self._memory_s, self._error_deg = age_s, memory_s, error_deg
        self._signals: list[_Signal] = []
        self._told: set[tuple[str, str]] = set()
        self._coincidences, self._names = Coincidences(), FixNames(max(memory_s, age_s))

    def add(
        self, station: str, place_deg: tuple[float, float], time_s: float, frame: Frame
    ) -> None:
        """Take the tracks that a frame holds, apart from those that coast or are unreliable."""
        self._add(station, place_deg, time_s, frame, None)

    def add_event(
        self, station: str, place_deg: tuple[float, float], time_s: float, event: Event
    ) -> None:
        """Take an event that ended at `time_s`."""
        self._coincidences.add(Report(station, place_deg, time_s, event))

    def _add(
        self,
        station: str,
        place_deg: tuple[float, float],
        time_s: float,
        frame: Frame,
        signal: _Signal | None,
    ) -> None:
        rays, flags = [], set[str]()
        for track in sorted(frame["tracks"], key=lambda track: -(track["snr_db"] or 0.0)):
            if track["coasting"] or track["bearing_deg"] is None:
                continue
            doubted = doubts_of(frame, track)
            if faults := sorted(UNRELIABLE.intersection(doubted)):
                self._leave_out(station, faults[0])
                continue
            flags.update(doubted)
            heading_deg = track["bearing_deg"] - track["az_deg"]
            errors_deg = track["sigma_deg"], self._error_deg, _DOUBT_DEG * bool(doubted)
            sigma_deg = max(math.hypot(*errors_deg), 1e-6)
            if not math.isfinite(heading_deg + sigma_deg):
                continue
            for az_deg in (track["az_deg"], *(other["az_deg"] for other in track["also"])):
                rays.append((heading_deg + az_deg, sigma_deg, track["id"]))
        if rays:
            signal = signal or self._signal_of(frame)
            signal.of_tracks |= {(station, t["id"]): t.get("emitter") for t in frame["tracks"]}
            while len(signal.of_tracks) > _MOST_PLACES:
                del signal.of_tracks[next(iter(signal.of_tracks))]
            trail = signal.trails.setdefault(station, _Trail())
            trail.add(time_s, Look(station, place_deg, tuple(rays), tuple(flags)))
            signal.is_fresh = True

    def fixes(
        self, time_s: float, t_s: float, utc_ns: int | None, is_last: bool = False
    ) -> list[Fix]:
        """Return a fix for each emitter with a new bearing, stamped `t_s` and `utc_ns`.

        The latest events wait for other stations' reports, unless this round `is_last` for a while.
        """
        for reports in self._coincidences.take(math.inf if is_last else time_s):
            signal = self._signal_of_events(reports)
            for station, place_deg, seen_s, event in reports:
                self._add(station, place_deg, seen_s, frame_of(event), signal)
        self._forget(time_s)
        fixes: list[Fix] = []
        for signal in filter(lambda signal: signal.is_fresh, self._signals):
            signal.is_fresh = False
            looks = [
                look
                for trail in signal.trails.values()
                for seen_s, look in trail.looks
                if len(trail.looks) > 1 or abs(time_s - seen_s) <= self.age_s
            ]
            for crossing, sought_in in crossings(looks):
                pairs = list(zip(sought_in, crossing.tracks, strict=True))
                kept = [look for look, track in pairs if track is not None]
                used = [look.station for look in kept]
                fixes.append(
                    {
                        "v": FIX_VERSION,
                        "t": t_s,
                        "utc_ns": utc_ns,
                        "band": signal.band,
                        "center_hz": signal.center_hz,
                        "lat_deg": crossing.place_deg[0],
                        "lon_deg": crossing.place_deg[1],
                        "major_m": crossing.major_m,
                        "minor_m": crossing.minor_m,
                        "major_bearing_deg": crossing.major_bearing_deg,
                        "also": [{"lat_deg": at[0], "lon_deg": at[1]} for at in crossing.also_deg],
                        "bearings": len(used),
                        "stations": sorted(set(used)),
                        "rejected": sorted({look.station for look in sought_in} - set(used)),
                        "flags": sorted({flag for look in kept for flag in look.flags}),
                        "id": 0,
                        "support": _support(signal, crossing.place_deg, pairs),
                    }
                )
        self._names.name(fixes, time_s)
        return fixes

    def _leave_out(self, station: str, flag: str) -> None:
        if (station, flag) not in self._told:
            self._told.add((station, flag))
            log.warning("The bearings of %r are left out while they are flagged %s.", station, flag)

    def _signal_of_events(self, reports: list[Report]) -> _Signal:
        """Return the signal whose stations' emitters agree best, and nowhere differ."""
        emitters = {report.station: report.event["emitter"] for report in reports}
        best, most, event = None, 1, reports[0].event
        for signal in self._signals:
            shared = [name for name in emitters if name in signal.emitters]
            if len(shared) >= most and all(signal.emitters[n] == emitters[n] for n in shared):
                best, most = signal, len(shared)
        if best:
            self._signals.remove(best)
        best = best or _Signal(event["band"], 0.0, 0.0)
        best.center_hz, best.emitters = event["center_hz"], best.emitters | emitters
        self._signals.append(best)
        return best

    def _signal_of(self, frame: Frame) -> _Signal:
        center_hz = frame["center_hz"]
        half_width_hz = frame.get("bandwidth_hz", 2 * _SAME_CENTER_HZ) / 2
        for signal in (signal for signal in self._signals if not signal.emitters):
            if abs(signal.center_hz - center_hz) <= min(signal.half_width_hz, half_width_hz):
                return signal
        self._signals.append(_Signal(frame["band"], center_hz, half_width_hz))
        return self._signals[-1]

    def _forget(self, time_s: float) -> None:
        """A lone look outlasts its age, unused: its station may move before the next burst."""
        life_s = max(self._memory_s, self.age_s)
        for signal in self._signals:
            for station, trail in list(signal.trails.items()):
                while trail.looks and abs(time_s - trail.looks[0][0]) > life_s:
                    trail.looks.popleft()
                if not trail.looks:
                    del signal.trails[station]
        self._signals = [signal for signal in self._signals if signal.trails]


def _support(
    signal: _Signal, place_deg: tuple[float, float], pairs: list[tuple[Look, int | None]]
) -> list[Support]:
    """Of a track's ambiguous bearings, the one is given that points at the fix."""
    support: dict[tuple[str, int], Support] = {}
    for look, number in pairs:
        if number is not None:
            there_deg = math.degrees(math.atan2(*earth.offset_m(look.place_deg, place_deg)))
            ways_deg = [ray[0] for ray in look.rays if ray[2] == number]
            way_deg = min(ways_deg, key=lambda way_deg: abs(wrap_deg(way_deg - there_deg)))
            key = look.station, number
            support[key] = {
                "station": look.station,
                "track": None if signal.emitters else number,
                "emitter": signal.of_tracks.get(key),
                "bearing_deg": compass_deg(way_deg),
                "bearings": support[key]["bearings"] + 1 if key in support else 1,
            }
    return [support[key] for key in sorted(support)]
