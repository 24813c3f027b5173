"""What every output does, and how a slow one is kept from stalling a live engine."""

import logging
import threading
from collections import deque

from rtbf.engine.band import Result
from rtbf.stream.block import Block
from rtbf.stream.status import Status

log = logging.getLogger(__name__)

_QUEUE_BYTES = 32 << 20
_FRAME_BYTES = 4096  # about what a frame's maps take in memory
_CLOSING_S = 0.7


class Output:
    """Takes results in order. Subclasses override what they need."""

    name = "output"
    dropped = 0

    def sampled_beams(self) -> set[str]:
        """Name the beams whose samples it wants at present."""
        return set()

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

    def write_status(self, status: Status) -> None:
        """Take the run's status, about once a second."""

    def close(self) -> None:
        """Finish, leaving whole files."""


class Detached(Output):
    """Runs an output in a thread, behind a queue bounded in bytes. What will not fit is dropped."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._missed = 0
        self._waiting: deque[tuple[Result, int]] = deque()
        self._bytes = 0
        self._closed = False
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._drain, name=output.name, daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:  # type: ignore[override]
        """The frames that found no room here, and those that the output itself dropped."""
        return self._missed + self._output.dropped

    def sampled_beams(self) -> set[str]:
        return self._output.sampled_beams()

    def write(self, result: Result) -> None:
        self._raise_failure()
        size = _FRAME_BYTES + sum(block.samples.nbytes for block in result.beams.values())
        with self._changed:
            if self._bytes < _QUEUE_BYTES:
                self._waiting.append((Result(result.frame, result.beams), size))
                self._bytes += size
                self._changed.notify()
                return
        self._missed += 1
        log.warning("The %s cannot keep up, so it is missing frames.", self._output.name)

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
                    self._output.write(entry[0])
                    with self._changed:
                        self._bytes -= entry[1]
            finally:
                self._output.close()
        except Exception as error:
            self._failure = error

    def _next(self) -> tuple[Result, int] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed)
            return self._waiting.popleft() if self._waiting else None
