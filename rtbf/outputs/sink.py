"""What every sink does, and how a slow one is kept from stalling a live engine."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtbf.engine.results import Result
from rtbf.plan.pipeline import Plan
from rtbf.stream.block import Block
from rtbf.stream.event import Ended, Event
from rtbf.stream.status import Status

log = logging.getLogger(__name__)

_QUEUE_BYTES = 32 << 20
_FRAME_BYTES = 4096  # about what a frame's maps take in memory
_CLOSING_S = 0.7


class Sink:
    """Takes results in order. Subclasses override what they need."""

    name = "output"
    dropped = 0
    prints = False  # whether it writes to standard output
    wants_poses = False  # whether its blocks should say where the station was
    stem: Path | None = None  # the name of the recording that it makes

    def adopt(self, plan: Plan) -> None:
        """Take note of the settings: as it is attached, and after each change."""

    def sampled_beams(self) -> set[str]:
        """Name the beams whose samples it wants at present."""
        return set()

    def request(self) -> dict[str, Any] | None:
        """Return dotted keys that it wants set, once. It is asked while no change is in hand."""
        return None

    def catch_up(self, timeout_s: float) -> bool:
        """Wait until it can take more, and say whether it can. Only a source that can is held."""
        return True

    def write_block(self, block: Block) -> None:
        """Take the source's samples."""

    def write(self, result: Result) -> None:
        """Take one frame, and any beam samples."""

    def write_each(self, results: list[Result]) -> None:
        """Take frames that are ready at the same time."""
        for result in results:
            self.write(result)

    def write_event(self, ended: Ended) -> None:
        """Take a transmission that has ended."""

    def write_status(self, status: Status) -> None:
        """Take the run's status, about once a second."""

    def close(self) -> None:
        """Finish, leaving whole files."""


class EventTap(Sink):
    """Hands each event to a function."""

    def __init__(self, take: Callable[[Event], None]) -> None:
        self._take = take

    def write_event(self, ended: Ended) -> None:
        self._take(ended.event)


class Detached(Sink):
    """Runs a sink in a thread, behind a queue bounded in bytes. What will not fit is dropped."""

    def __init__(self, sink: Sink) -> None:
        self._sink, self.stem, self.prints = sink, sink.stem, sink.prints
        self.wants_poses = sink.wants_poses
        self._takes_blocks = type(sink).write_block is not Sink.write_block
        self._takes_results = type(sink).write is not Sink.write
        self._missed = 0
        self._waiting: deque[tuple[Result | Block | Ended, int]] = deque()
        self._bytes = 0
        self._closed = False
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._drain, name=sink.name, daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:  # type: ignore[override]
        """The frames that found no room here, and those that the sink itself dropped."""
        return self._missed + self._sink.dropped

    def adopt(self, plan: Plan) -> None:
        self._sink.adopt(plan)

    def sampled_beams(self) -> set[str]:
        return self._sink.sampled_beams()

    def write_block(self, block: Block) -> None:
        if self._takes_blocks:
            self._offer(block, block.samples.nbytes)

    def write(self, result: Result) -> None:
        if self._takes_results:
            size = sum(block.samples.nbytes for block in result.beams.values())
            self._offer(Result(result.frame, result.beams), size)

    def write_event(self, ended: Ended) -> None:
        if type(self._sink).write_event is not Sink.write_event:
            self._offer(ended, ended.clip.samples.nbytes if ended.clip else 0)

    def _offer(self, message: Result | Block | Ended, size: int) -> None:
        self._raise_failure()
        with self._changed:
            if self._bytes < _QUEUE_BYTES:
                self._waiting.append((message, size + _FRAME_BYTES))
                self._bytes += size + _FRAME_BYTES
                self._changed.notify()
                return
        self._missed += 1
        log.warning("The %s cannot keep up, so it is missing frames.", self._sink.name)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        left = None
        while self._thread.is_alive() and left != (left := self._bytes):  # wait while it moves
            self._thread.join(_CLOSING_S)
        self._missed += len(self._waiting)
        self._raise_failure()

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _drain(self) -> None:
        try:
            try:
                while entry := self._next():
                    if isinstance(entry[0], Block):
                        self._sink.write_block(entry[0])
                    elif isinstance(entry[0], Ended):
                        self._sink.write_event(entry[0])
                    else:
                        self._sink.write(entry[0])
                    with self._changed:
                        self._bytes -= entry[1]
            finally:
                self._sink.close()
        except Exception as error:
            self._failure = error

    def _next(self) -> tuple[Result | Block | Ended, int] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed)
            return self._waiting.popleft() if self._waiting else None
