"""A driver in its own thread, handing its blocks to the engine without a copy."""

import logging
import math
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from typing import Self

from rtbf.errors import InputError, RunError
from rtbf.runtime.heap import keep_freed_blocks
from rtbf.runtime.supervisor import Supervised
from rtbf.sources.driver import Driver, checked
from rtbf.sources.scanner import Scanner, Schedule
from rtbf.stream.block import EVENT_FLAGS, Block
from rtbf.stream.wire import MalformedMessage, checked_block

log = logging.getLogger(__name__)

_LIVE_QUEUE_BYTES = 64 << 20
_LOSSLESS_QUEUE_BYTES = 16 << 20
_MESSAGE_BYTES = 1024  # what a message costs beside its samples
_DONE, _ANSWER = "done", "answer"
_SILENCE_S = 10.0
_CLOSING_S = 0.5
_STALE_S = 0.5


class Link:
    """The queue between a driver and the engine, bounded in bytes.

    When it is full, a live driver's blocks are dropped whole, which the engine sees as a gap.
    Any other driver waits. `driver` is the one that runs: for hardware, a `Supervised` stand-in,
    which waits `patience_s` for a radio that is absent. One that can retune has a `scanner`.
    """

    def __init__(
        self, driver: Driver, patience_s: float = math.inf, schedule: Schedule | None = None
    ) -> None:
        self._supervised = Supervised(driver, patience_s) if driver.supervised else None
        retunes = schedule or "center_hz" in driver.abilities.live_keys
        self.scanner = Scanner(self._supervised or driver, schedule) if retunes else None
        self.driver = self.scanner or self._supervised or driver
        self._stream = uuid.uuid4().hex
        self._news: queue.SimpleQueue[Block | str] = queue.SimpleQueue()
        self._queued: deque[tuple[int, float]] = deque()  # each block's size, and when it was sent
        self._queued_bytes = 0
        # The newest block that found no room. It is sent when there is some, or at the end,
        # so that a loss is always followed by a block that reveals it.
        self._held: Block | None = None
        self._overtaken: Block | None = None
        self._requests: deque[tuple[Callable[[Driver], int], Future[int]]] = deque()
        self._answers: deque[tuple[Future[int], int]] = deque()
        self._room = threading.Condition()
        self._stopping = False
        self._heard_at = time.monotonic()
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._pump, name="driver", daemon=True)
        self.ended = False
        self.has_idled = False  # the driver has started, and has had nothing to send
        self.sent_at = 0.0  # of the latest block received, on the monotonic clock

    def __enter__(self) -> Self:
        keep_freed_blocks()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._room:
            self._stopping = True
            self._room.notify()
        self._thread.join(_CLOSING_S + self.driver.abilities.leave_s)

    @property
    def restarts(self) -> int:
        """How often a radio has come back."""
        return self._supervised.restarts if self._supervised else 0

    @property
    def is_filling(self) -> bool:
        """Whether the engine had better take some blocks, lest a live source find no room."""
        return self._queued_bytes > _LIVE_QUEUE_BYTES // 8

    @property
    def lags(self) -> bool:
        """Whether blocks of a source that cannot wait are waiting."""
        return bool(self._queued) and not self.driver.can_wait

    def receive(self, timeout_s: float) -> Block | None:
        """Return the next block, or None if there is none for now or the source has `ended`.

        A driver's failure is raised here, after the blocks that came before it.
        """
        try:
            news = self._news.get(timeout=timeout_s)
        except queue.Empty:
            return None
        if news is _ANSWER:
            answer, sample = self._answers.popleft()
            answer.set_result(sample)
            return None
        if news is _DONE:
            self.ended = True
            if self._failure:
                raise self._failure
            return None
        with self._room:
            size, self.sent_at = self._queued.popleft()
            self._queued_bytes -= size
            self._room.notify()
        assert isinstance(news, Block)
        return self._unless_overtaken(news)

    def ask(self, request: Callable[[Driver], int]) -> Future[int]:
        """Have `request` called with the driver, in its thread and between two blocks.

        The answer comes out of `receive` in its place among the blocks. A live source's blocks
        that have waited long in front of it are dropped, so that the change shows at once.
        """
        answer: Future[int] = Future()
        self._requests.append((request, answer))
        return answer

    def _unless_overtaken(self, block: Block) -> Block | None:
        if self._overtaken:
            block, self._overtaken = _with_events_of(self._overtaken, block), None
        is_in_the_way = self._answers and self._queued and not self.driver.can_wait
        if is_in_the_way and time.monotonic() - self.sent_at > _STALE_S:
            self._overtaken = block
            return None
        return block

    def _answer_requests(self) -> None:
        while self._requests:
            request, answer = self._requests.popleft()
            try:
                sample = request(self.driver)
            except (InputError, RunError) as error:
                answer.set_exception(error)
                continue
            self._send_held()
            self._answers.append((answer, sample))
            self._news.put(_ANSWER)

    def _pump(self) -> None:
        try:
            try:
                self._send_blocks()
            finally:
                self._send_held()
        except BaseException as error:
            self._failure = error
        self._news.put(_DONE)

    def _send_blocks(self) -> None:
        driver = self.driver
        with closing(driver.blocks()) as blocks:
            for yielded in blocks:
                block = checked(yielded, driver)
                self._note_silence(block)
                if driver.can_wait:
                    with self._room:
                        self._room.wait_for(lambda: self._has_room() or self._stopping)
                if self._stopping:
                    return
                if self._has_room() or (block and block.end):
                    self._send_held()
                if block:
                    self._offer(block)
                    if block.end:
                        return
                elif not (self._supervised and self._supervised.is_opening):
                    self.has_idled = True
                self._answer_requests()

    def _note_silence(self, block: Block | None) -> None:
        """Speak for a driver that has no samples, and does not say why."""
        now, driver = time.monotonic(), self.driver
        if block or driver.problem or not driver.live:
            self._heard_at = now
        elif now - self._heard_at > _SILENCE_S:
            self._heard_at = math.inf
            log.warning("No samples from the %s driver. Check its source.", driver.settings.driver)

    def _offer(self, block: Block) -> None:
        if self._held:
            log.warning("rtbf cannot keep up with the source, so samples are being lost.")
            block = _with_events_of(self._held, block)
        self._held = block
        if self._has_room() or block.end:
            self._send_held()

    def _has_room(self) -> bool:
        limit = _LOSSLESS_QUEUE_BYTES if self.driver.can_wait else _LIVE_QUEUE_BYTES
        return self._queued_bytes < limit

    def _send_held(self) -> None:
        block, self._held = self._held, None
        if block is None:
            return
        if not block.stream:
            block = replace(block, stream=self._stream)
        try:
            block = block if self.driver.checks_blocks else checked_block(block)
        except MalformedMessage as error:
            name = self.driver.settings.driver
            raise RunError(f"The {name} driver sent a block that is wrong: {error}.") from error
        size = block.samples.nbytes + _MESSAGE_BYTES
        with self._room:
            self._queued.append((size, time.monotonic()))
            self._queued_bytes += size
        self._news.put(block)


def _with_events_of(dropped: Block, block: Block) -> Block:
    """Keep the news of a dropped block, such as a retune, for the block after it."""
    news = [flag for flag in dropped.flags if flag in EVENT_FLAGS and flag not in block.flags]
    return replace(block, flags=(*block.flags, *news)) if news else block
