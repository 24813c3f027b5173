"""What the server keeps of a run. It is written in the engine's thread, so it computes nothing."""

import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

from rtbf.display.curves import Glimpse, glimpse_of
from rtbf.display.levels import RECENT_SNAPSHOTS
from rtbf.engine.results import Result
from rtbf.outputs.sink import Sink
from rtbf.plan.pipeline import Plan
from rtbf.runtime.control import Controller
from rtbf.settings.pipeline import SURVEY_BAND
from rtbf.settings.streams import STREAM_BAND
from rtbf.stream.block import Block
from rtbf.stream.event import Ended
from rtbf.stream.frame import Frame
from rtbf.stream.status import Status
from rtbf.web.heard import LastHeard

EVERY_S = 0.1
HISTORY_FRAMES = 6000
FINAL_STATES = ("ended", "stopped", "failed")

_WATCHED_FOR_S = 5.0
_SILENT_S = 3.0
_FLAG_HELD_S = 3.0
_STALLED_S = 5.0  # a status is due every second
_FIRST_FRAMES = 200  # history has all of these, since a short capture has no more
_MOST_BLOCKS = 1024
_MOST_FLAGS = 64


@dataclass(slots=True)
class _Band:
    result: Result
    glimpse: Glimpse | None = None
    noted_at: float = 0.0  # when a frame was last put in the history, by the clock
    noted_t: float = 0.0  # and in signal time


class Tap(Sink):
    """Holds on to the newest frames and blocks, and to a thinned history of the frames.

    Workings are copied only while someone watches, and once at the end for those who come later.
    `epoch` changes when the run starts again, and its time with it.
    """

    name = "page"

    def __init__(self, plan: Plan) -> None:
        self.controller: Callable[[], Controller | None] = lambda: None
        self.status: Status | None = None
        self.epoch = uuid.uuid4().hex
        self._first_plan = plan
        self._lock = threading.Lock()
        # The surveyed bands and the others, each with the longest silent first.
        self._groups: dict[bool, dict[str, _Band]] = {False: {}, True: {}}
        self._history: deque[tuple[int, Frame]] = deque(maxlen=HISTORY_FRAMES)
        self._noted = 0
        self._heard = LastHeard()
        self._blocks: deque[Block] = deque()
        self._snapshots = 0
        self._flags: Counter[str] = Counter()
        self._flagged_at: dict[str, float] = {}
        self._watched_until = self._block_at = self._status_at = float("-inf")

    @property
    def plan(self) -> Plan:
        """The settings that hold at present."""
        controller = self.controller()
        return controller.plan if controller else self._first_plan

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

    def history(self) -> list[tuple[int, Frame]]:
        """Return about ten frames a second of those that found something, with rising numbers."""
        with self._lock:
            return list(self._history)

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

    def write_block(self, block: Block) -> None:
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
                self._flags.update(frame["flags"])
                self._flagged_at.update(dict.fromkeys(frame["flags"], now))
            is_due = now - band.noted_at >= EVERY_S
            if is_due:
                band.glimpse = glimpse_of(result) if now < self._watched_until else None
            if is_due or frame["t"] - band.noted_t >= EVERY_S or frame["seq"] < _FIRST_FRAMES:
                band.noted_at, band.noted_t = now if is_due else band.noted_at, frame["t"]
                if frame["tracks"] or frame["detections"]:
                    self._noted += 1
                    self._history.append((self._noted, frame))

    def write_event(self, ended: Ended) -> None:
        with self._lock:
            self._heard.take_event(ended.event)

    def write_status(self, status: Status) -> None:
        self._forget_an_earlier_run()
        self.status, self._status_at = status, time.monotonic()
        if self.is_watched or status["state"] in FINAL_STATES:
            with self._lock:
                for _, band in self._bands():
                    band.glimpse = glimpse_of(band.result)

    def _forget_an_earlier_run(self) -> None:
        if self.status and self.status["state"] in FINAL_STATES:
            with self._lock:
                self._forget_the_present()
                self._history.clear()
                self._flags.clear()
                self._heard = LastHeard()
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
