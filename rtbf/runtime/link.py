"""A driver in its own thread, sending its blocks to the engine over ZeroMQ without a copy."""

import itertools
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from typing import Any, Self

import zmq

from rtbf.errors import InputError, RunError
from rtbf.stream.block import EVENT_FLAGS, Block
from rtbf.stream.driver import Driver
from rtbf.stream.wire import MalformedMessage, decode_block, encode_block

log = logging.getLogger(__name__)

_LIVE_QUEUE_BYTES = 64 << 20
_LOSSLESS_QUEUE_BYTES = 16 << 20
_MESSAGE_BYTES = 1024  # what a message costs beside its samples
_DONE = [b"done"]
_CLOSING_S = 1.0


class Link:
    """The queue between a driver and the engine, bounded in bytes.

    When it is full, a live driver's blocks are dropped whole, which the engine sees as a gap.
    Any other driver waits.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._limit = _LIVE_QUEUE_BYTES if driver.live else _LOSSLESS_QUEUE_BYTES
        context: zmq.Context[Any] = zmq.Context.instance()
        self._stream = uuid.uuid4().hex
        self._receiver, self._sender = context.socket(zmq.PAIR), context.socket(zmq.PAIR)
        for socket in (self._receiver, self._sender):
            socket.hwm = socket.linger = 0
        self._receiver.bind(f"inproc://{self._stream}")
        self._sender.connect(f"inproc://{self._stream}")
        self._seqs = itertools.count()
        self._queued: deque[tuple[int, float]] = (
            deque()
        )  # each message's size, and when it was sent
        self._queued_bytes = 0
        self._requests: deque[tuple[Callable[[], int], Future[int]]] = deque()
        self._room = threading.Condition()
        self._stopping = False
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._pump, name="driver", daemon=True)
        self.ended = False
        self.sent_at = 0.0  # of the latest block received, on the monotonic clock

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._room:
            self._stopping = True
            self._room.notify()
        self._thread.join(_CLOSING_S)
        self._receiver.close()

    def receive(self, timeout_s: float) -> Block | None:
        """Return the next block, or None if none came in time or the source has `ended`.

        A driver's failure is raised here, after the blocks that came before it.
        """
        if not self._receiver.poll(int(timeout_s * 1000)):
            return None
        parts = [part.buffer for part in self._receiver.recv_multipart(copy=False)]
        if len(parts) == len(_DONE):
            self.ended = True
            if self._failure:
                raise self._failure
            return None
        with self._room:
            size, self.sent_at = self._queued.popleft()
            self._queued_bytes -= size
            self._room.notify()
        try:
            return decode_block(parts)
        except MalformedMessage as error:
            name = self._driver.settings.driver
            raise RunError(f"The {name} driver sent a block that is wrong: {error}.") from error

    def ask(self, request: Callable[[], int]) -> Future[int]:
        """Have one of the driver's methods called in its thread, between two blocks."""
        answer: Future[int] = Future()
        self._requests.append((request, answer))
        return answer

    def _answer_requests(self) -> None:
        while self._requests:
            request, answer = self._requests.popleft()
            try:
                answer.set_result(request())
            except (InputError, RunError) as error:
                answer.set_exception(error)

    def _pump(self) -> None:
        try:
            self._send_blocks()
        except BaseException as error:
            self._failure = error
        finally:
            self._sender.send_multipart(_DONE)
            self._sender.close(linger=-1)

    def _send_blocks(self) -> None:
        # The newest block that found no room. It is sent when there is some, or at the end,
        # so that a loss is always followed by a block that reveals it.
        held: Block | None = None
        live = self._driver.live
        with closing(self._driver.blocks()) as blocks:
            for block in blocks:
                self._answer_requests()
                if not live:
                    with self._room:
                        self._room.wait_for(lambda: self._has_room() or self._stopping)
                if self._stopping:
                    return
                if held and (self._has_room() or (block and block.end)):
                    self._send(held)
                    held = None
                if block is None:
                    continue
                if held:
                    log.warning("The engine cannot keep up, so samples are being lost.")
                    block = _with_events_of(held, block)
                if self._has_room() or block.end:
                    self._send(block)
                else:
                    held = block
                if block.end:
                    return
        if held:
            self._send(held)

    def _has_room(self) -> bool:
        return self._queued_bytes < self._limit

    def _send(self, block: Block) -> None:
        if not block.stream:
            block = replace(block, stream=self._stream)
        parts = encode_block(block, next(self._seqs))
        size = block.samples.nbytes + _MESSAGE_BYTES
        with self._room:
            self._queued.append((size, time.monotonic()))
            self._queued_bytes += size
        self._sender.send_multipart(parts, copy=False)


def _with_events_of(dropped: Block, block: Block) -> Block:
    """Keep the news of a dropped block, such as a retune, for the block after it."""
    news = [flag for flag in dropped.flags if flag in EVENT_FLAGS and flag not in block.flags]
    return replace(block, flags=(*block.flags, *news)) if news else block
