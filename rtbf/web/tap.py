"""What the server keeps of a run. It is written in the engine's thread, so it computes nothing."""

import math
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from rtbf.display.curves import Glimpse, glimpse_of
from rtbf.display.levels import RECENT_SNAPSHOTS
from rtbf.engine.results import Result
from rtbf.outputs.sink import Sink
from rtbf.plan.pipeline import Plan
from rtbf.runtime.control import Controller
from rtbf.settings.pipeline import SURVEY_BAND
from rtbf.settings.streams import STREAM_BAND
from rtbf.stream.block import Block
from rtbf.stream.event import Ended, Event
from rtbf.stream.frame import Frame
from rtbf.stream.status import Status
from rtbf.web.heard import LastHeard

EVERY_S = 0.1
HISTORY_FRAMES, HISTORY_EVENTS = 6000, 2000
FINAL_STATES = ("ended", "stopped", "failed")

_WATCHED_FOR_S = 5.0
_SILENT_S = 3.0
_FLAG_HELD_S = 3.0
_STALLED_S = 5.0  # a status is due every second
_FIRST_FRAMES = 200  # history has all of these, since a short capture has no more
_MOST_BLOCKS = 1024
_MOST_FLAGS = 64
_MOST_PLACES = 2000
_NEW_PLACE_DEG = 1.5e-4  # about 15 m, which is more than a GPS at rest wanders


@dataclass(slots=True)
class _Band:
    result: Result
    glimpse: Glimpse | None = None
    noted_at: float = 0.0  # when a frame was last put in the history, by the clock
    noted_t: float = 0.0  # and in signal time
    flags: frozenset[str] = frozenset()  # those of the frames since then


class Noted(NamedTuple):
    """About ten frames a second of those with a find or a flag, and events, numbered together."""

    frames: list[tuple[int, Frame]]
    events: list[tuple[int, Event]]


class Tap(Sink):
    """Holds on to the newest frames and blocks, and to a thinned history of the frames.

    Workings are copied only while someone watches, and once at the end for those who come later.
    `epoch` changes when the run starts again, and its time with it. `plan` is what holds now,
    and `revision` counts its changes. `saved` is the tables as they were last read or saved.
    `guests` are further sinks of the server's, and `length_s` is how long the stream is, if known.
    """

    name = "page"

    def __init__(self, plan: Plan, length_s: float | None = None) -> None:
        self.controller: Callable[[], Controller | None] = lambda: None
        self.status: Status | None = None
        self.epoch = uuid.uuid4().hex
        self.plan, self.revision, self.saved = plan, 0, plan.file.tables
        self.length_s, self.first_t_s = length_s, math.inf
        self.guests: tuple[Sink, ...] = ()
        self._path: deque[tuple[float, float]] = deque(maxlen=_MOST_PLACES)
        self._lock = threading.Lock()
        # The surveyed bands and the others, each with the longest silent first.
        self._groups: dict[bool, dict[str, _Band]] = {False: {}, True: {}}
        self._history: deque[tuple[int, Frame]] = deque(maxlen=HISTORY_FRAMES)
        self._events: deque[tuple[int, Event]] = deque(maxlen=HISTORY_EVENTS)
        self._noted = 0
        self._heard = LastHeard()
        self._blocks: deque[Block] = deque()
        self._snapshots = 0
        self._flags: Counter[str] = Counter()
        self._flagged_at: dict[str, float] = {}
        self._watched_until = self._block_at = self._status_at = float("-inf")

    @property
    def wants_poses(self) -> bool:  # type: ignore[override]
        """Whether any of its guests does."""
        return any(guest.wants_poses for guest in self.guests)

    @property
    def is_watched(self) -> bool:
        """Whether a viewer has asked lately."""
        return time.monotonic() < self._watched_until

    @property
    def state(self) -> str:
        """The status's state, or `starting` before the first, or `stalled` if one is overdue."""
        now, status = time.monotonic(), self.status
        if status and status["state"] in FINAL_STATES:
            return status["state"]
        if now - self._block_at < _SILENT_S:
            return "running"
        if status is None:
            return "starting"
        return "stalled" if now - self._status_at > _STALLED_S else "waiting"

    def watch(self) -> None:
        """Have the workings copied for the next few seconds."""
        self._watched_until = time.monotonic() + _WATCHED_FOR_S

    def latest(self) -> list[Frame]:
        """Return the newest frame of each current band, in the pipeline's order."""
        settings = self.plan.settings
        with self._lock:
            frames = {name: band.result.frame for name, band in self._bands()}
        declared = [frames.pop(name) for name in settings.band_names if name in frames]
        declared += [frame for name, frame in frames.items() if name.startswith(STREAM_BAND)]
        surveyed = [frame for name, frame in frames.items() if _is_surveyed(name)]
        surveyed.sort(key=lambda frame: (frame["band"] != SURVEY_BAND, frame["center_hz"]))
        return declared + (surveyed if settings.survey else [])

    def for_feeds(self) -> list[Frame]:
        """Return the newest frames, and then one for each emitter that those do not hear."""
        latest = self.latest()
        with self._lock:
            return latest + self._heard.frames(latest)

    def glimpses(self) -> dict[str, Glimpse]:
        """Return the bands' latest workings, where they have been copied."""
        with self._lock:
            return {name: band.glimpse for name, band in self._bands() if band.glimpse}

    def noted(self) -> Noted:
        """Return the history of the frames, and of the events."""
        with self._lock:
            return Noted(list(self._history), list(self._events))

    def path(self) -> list[tuple[float, float]]:
        """Return the latitudes and longitudes where the station has been."""
        with self._lock:
            return list(self._path)

    def blocks(self) -> list[Block]:
        """Return the latest few blocks, all of one tuning."""
        with self._lock:
            return list(self._blocks)

    def flag_counts(self) -> dict[str, int]:
        """Return how many frames have had each flag."""
        with self._lock:
            return dict(self._flags)

    def recent_flags(self) -> list[str]:
        """Return the newest frames' flags, and those of the last few seconds, so none is missed."""
        since = time.monotonic() - _FLAG_HELD_S
        with self._lock:
            recent = {flag for flag, at in self._flagged_at.items() if at > since}
        return sorted(recent.union(*(frame["flags"] for frame in self.latest())))

    def adopt(self, plan: Plan) -> None:
        if plan.resources is not self.plan.resources:  # the file has been read again
            self.saved = plan.file.tables
        self.plan = plan
        self.revision += 1

    def sampled_beams(self) -> set[str]:
        return set().union(*(guest.sampled_beams() for guest in self.guests))

    def write_block(self, block: Block) -> None:
        for guest in self.guests:
            guest.write_block(block)
        if not block.snapshots:
            return
        self._forget_an_earlier_run()
        self._block_at, blocks = time.monotonic(), self._blocks
        with self._lock:
            if blocks and _tuning(blocks[-1]) != _tuning(block):
                self._forget_the_present()
            blocks.append(block)
            self._snapshots += block.snapshots
            while (
                self._snapshots - blocks[0].snapshots >= RECENT_SNAPSHOTS
                or len(blocks) > _MOST_BLOCKS
            ):
                self._snapshots -= blocks.popleft().snapshots

    def write(self, result: Result) -> None:
        frame, now = result.frame, time.monotonic()
        name = frame["band"]
        for guest in self.guests if result.beams else ():
            guest.write(result)
        with self._lock:
            group = self._groups[_is_surveyed(name)]
            # A group's bands come in turn, so one that has missed its turn is gone.
            while name in group and (first := next(iter(group))) != name:
                del group[first]
            band = group.pop(name) if name in group else _Band(result)
            group[name] = band
            band.result = result
            self._heard.take_frame(frame)
            if frame["flags"] and len(self._flags) < _MOST_FLAGS:
                band.flags = band.flags.union(frame["flags"])
                self._flags.update(frame["flags"])
                self._flagged_at.update(dict.fromkeys(frame["flags"], now))
            is_due = now - band.noted_at >= EVERY_S
            if is_due:
                band.glimpse = glimpse_of(result) if now < self._watched_until else None
            if is_due or frame["t"] - band.noted_t >= EVERY_S or frame["seq"] < _FIRST_FRAMES:
                band.noted_at, band.noted_t = now if is_due else band.noted_at, frame["t"]
                self._note(frame, band.flags)
                band.flags = frozenset()

    def write_event(self, ended: Ended) -> None:
        with self._lock:
            self._heard.take_event(ended.event)
            self._noted += 1
            self._events.append((self._noted, ended.event))

    def write_status(self, status: Status) -> None:
        self._forget_an_earlier_run()
        self.status, self._status_at = status, time.monotonic()
        if self.is_watched or status["state"] in FINAL_STATES:
            with self._lock:
                for _, band in self._bands():
                    band.glimpse = glimpse_of(band.result)

    def _note(self, frame: Frame, flags: frozenset[str]) -> None:
        self.first_t_s = min(self.first_t_s, frame["t"])
        if frame["tracks"] or frame["detections"] or flags:
            self._noted += 1
            self._history.append(
                (self._noted, {**frame, "flags": sorted(flags)} if flags else frame)
            )
        match frame.get("station"):
            case {"lat_deg": float(lat_deg), "lon_deg": float(lon_deg)}:
                if not self._path or math.dist(self._path[-1], (lat_deg, lon_deg)) > _NEW_PLACE_DEG:
                    self._path.append((lat_deg, lon_deg))

    def _forget_an_earlier_run(self) -> None:
        if self.status and self.status["state"] in FINAL_STATES:
            with self._lock:
                self._forget_the_present()
                self._history.clear()
                self._events.clear()
                self._path.clear()
                self._flags.clear()
                self._heard = LastHeard()
                self._flagged_at.clear()
                self.first_t_s = math.inf
                self.status, self.epoch = None, uuid.uuid4().hex

    def _bands(self) -> list[tuple[str, _Band]]:
        return [entry for group in self._groups.values() for entry in group.items()]

    def _forget_the_present(self) -> None:
        self._blocks.clear()
        self._snapshots = 0
        for group in self._groups.values():
            group.clear()


def _is_surveyed(band: str) -> bool:
    return band.partition("/")[0] == SURVEY_BAND


def _tuning(block: Block) -> tuple[object, ...]:
    return block.center_hz, block.sample_rate_hz, block.samples.dtype, block.bits
