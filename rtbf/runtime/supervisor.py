"""A hardware driver in a process of its own, which is started again whenever it fails."""

import logging
import math
import time
import uuid
from collections import deque
from collections.abc import Generator
from dataclasses import replace
from typing import Any

from rtbf.errors import InputError, RunError
from rtbf.runtime.process import DriverProcess
from rtbf.sources.driver import Driver
from rtbf.sources.wrapper import Wrapper
from rtbf.stream.block import Block

log = logging.getLogger(__name__)

# How long a driver may go without yielding: while it streams, while it opens or changes its
# radio, and while Python starts.
HUNG_S, _BUSY_S, _STARTING_S = 4.0, 20.0, 60.0
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.1, 2.0
_STEADY_S = 5.0  # a stream that lasted this long starts the back-off afresh
# Starting Python is dear on a small board, so one process asks after an absent radio many times.
_TRIES_PER_PROCESS = 30
_CLOCKS_AGREE_S = 1.0


class Supervised(Wrapper):
    """Stands in for `driver`, whose copies run in child processes.

    Each start is a new stream. Its first block is flagged `gap`, and its `sample` has counted on
    through the outage. Until the first block ever, InputError is raised at once. Any other failure
    is raised once the radio has been away for `patience_s`.
    """

    checks_blocks = True

    def __init__(self, driver: Driver, patience_s: float = math.inf) -> None:
        super().__init__(driver)
        self._patience_s = patience_s
        self._process: DriverProcess | None = None
        self._early: deque[Block] = deque()  # those that came while an answer was awaited
        self._failure: InputError | RunError | None = None
        self._stream: str | None = None  # None until this start's first block
        self._offset = self._earlier_malformed = 0
        self._last: tuple[Block, float] | None = None  # and when it came
        self._streaming_since = math.inf
        self._complaints: set[str] = set()
        self.restarts = 0

    @property
    def is_opening(self) -> bool:
        """Whether the first try has yet to give a block or to fail."""
        return self._last is None and self.problem is None

    def blocks(self) -> Generator[Block | None, None, None]:
        """Yield the driver's blocks, through any number of failures."""
        give_up_at, wait_s, tries = time.monotonic() + self._patience_s, 0.0, 0
        try:
            while True:
                try:
                    yield from self._open(time.monotonic() + wait_s)
                    yield from self._follow()
                    return
                except (InputError, RunError) as error:
                    if self._stream:
                        give_up_at = time.monotonic() + self._patience_s
                    never_fitted = self._last is None and isinstance(error, InputError)
                    if never_fitted or time.monotonic() >= give_up_at:
                        raise
                    self._complain(str(error))
                    was_told = error is self._failure
                tries += 1
                if self._stream or not was_told or tries >= _TRIES_PER_PROCESS:
                    tries = 0
                    self._end_process()
                was_steady = time.monotonic() - self._streaming_since > _STEADY_S
                wait_s = 0.0 if was_steady else min(max(2 * wait_s, _FIRST_WAIT_S), _LONGEST_WAIT_S)
                self._stream, self._failure, self._streaming_since = None, None, math.inf
        finally:
            self._end_process()

    def change(self, settings: Any) -> int:
        """Pass a change on. Later starts use the new settings."""
        sample = self._ask("change", settings)
        self.settings = settings
        return sample

    def steer(self, az_deg: float, el_deg: float) -> int:
        """Pass a direction on. Later starts point the same way."""
        sample = self._ask("steer", az_deg, el_deg)
        self.antennas = self.antennas.steered(az_deg, el_deg)
        return sample

    def _open(self, not_before: float) -> Generator[None, None, None]:
        try:
            self._process = process = self._process or DriverProcess()
        except OSError as error:
            while time.monotonic() < not_before:
                time.sleep(_FIRST_WAIT_S)
                yield None
            raise RunError(f"Cannot start the driver's process: {error.strerror}.") from error
        while not process.has_started or time.monotonic() < not_before:
            process.receive(_STARTING_S)
            yield None
        self._earlier_malformed = self.malformed
        level = log.getEffectiveLevel()
        process.tell("open", type(self.inner), self.settings, self.antennas, level)

    def _follow(self) -> Generator[Block | None, None, None]:
        while True:
            while self._early:
                yield self._early.popleft()
            if self._failure:
                raise self._failure
            news = self._receive(HUNG_S if self._stream else _BUSY_S)
            if news == ("ended",):
                return
            yield news if isinstance(news, Block) else None

    def _receive(self, silence_s: float) -> Block | tuple[Any, ...] | None:
        assert self._process
        match news := self._process.receive(silence_s):
            case Block():
                return self._placed(news)
            case ("alive", malformed, problem):
                self.malformed = self._earlier_malformed + malformed
                self.problem = problem if self._stream else problem or self.problem
            case ("failed", error):
                self._failure = error
        return news

    def _ask(self, *order: Any) -> int:
        if not (self._process and self._stream):
            why = self.problem or "It is being opened."
            raise RunError(f"Nothing was changed, since the radio is not running. {why}")
        self._process.tell(*order)
        while not self._failure:
            try:
                news = self._receive(_BUSY_S)
            except RunError as error:
                self._failure = error
                break
            match news:
                case Block():
                    self._early.append(news)
                case ("answer", InputError() as refusal):
                    raise refusal
                case ("answer", sample):
                    return int(sample) + self._offset
                case ("ended",):
                    self._failure = RunError("The source has ended.")
        raise RunError(f"The radio failed, and will start again as it was. {self._failure}")

    def _placed(self, block: Block) -> Block:
        now, flags = time.monotonic(), block.flags
        if self._stream is None:
            self._stream, self._streaming_since = uuid.uuid4().hex, now
            if self._last:
                self.restarts += 1
                self._offset = _sample_after_outage(*self._last, block, now) - block.sample
                flags = tuple(dict.fromkeys((*flags, "gap")))
                log.info("The radio is back after %.1f s.", now - self._last[1])
            elif self.problem:
                log.info("Samples are coming from the radio.")
            self.problem, self._complaints = None, set()
        stream = self._stream + block.stream
        block = replace(block, sample=block.sample + self._offset, stream=stream, flags=flags)
        self._last = (block, now)
        return block

    def _complain(self, problem: str) -> None:
        self.problem = problem
        if problem not in self._complaints and len(self._complaints) < 8:
            self._complaints.add(problem)
            log.warning("%s", f"{problem} Trying again.")  # so that each cause is its own kind

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            process.close(self.abilities.leave_s)


def _sample_after_outage(last: Block, last_came_at: float, first: Block, came_at: float) -> int:
    """Return the index of `first`, by the blocks' own times unless the clock has been set."""
    outage_s = came_at - last_came_at - first.snapshots / first.sample_rate_hz
    if last.utc_ns is not None and first.utc_ns is not None:
        by_utc_s = (first.utc_ns - last.utc_ns) * 1e-9 - last.snapshots / last.sample_rate_hz
        if abs(by_utc_s - outage_s) < _CLOCKS_AGREE_S:
            outage_s = by_utc_s
    return last.sample + last.snapshots + max(round(outage_s * last.sample_rate_hz), 0)
