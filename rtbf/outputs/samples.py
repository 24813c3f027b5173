"""The source's own samples on a ZeroMQ socket, for an engine elsewhere."""

import itertools
import logging
import time
import uuid
from collections import deque
from dataclasses import replace
from typing import Any

import zmq

from rtbf.outputs.sink import Sink
from rtbf.stream import wire
from rtbf.stream.block import Block
from rtbf.stream.keys import Keys
from rtbf.stream.pieces import ending, pieces
from rtbf.stream.server import Broadcast
from rtbf.stream.status import Status

log = logging.getLogger(__name__)

# Together they bound each subscriber's queue at 64 MiB.
_QUEUE_MESSAGES, _MESSAGE_BYTES = 256, 256 << 10
_RETRY_S = 0.002
_ENDING_S = 2.0  # how long a live source's last messages wait for a slow subscriber


class SamplePublisher(Sink):
    """Publishes `iq` and `status`, and `end` if the source ends rather than being stopped.

    If it `waits`, it sends only while someone subscribes, and at the slowest subscriber's pace.
    If not, a subscriber that falls behind misses messages.
    """

    name = "sample publisher"

    def __init__(self, endpoint: str, keys: Keys | None, waits: bool) -> None:
        self._server = Broadcast(endpoint, keys, _QUEUE_MESSAGES)
        self._server.socket.xpub_nodrop = self._waits = waits
        self._name, self._seqs = uuid.uuid4().hex, itertools.count()
        self._unsent: deque[list[Any]] = deque()
        self._last: Block | None = None
        self._linger_ms = 0
        self._server.wait_for_early_subscribers()
        if waits:
            log.info("Sending to subscribers at %s, and waiting while there are none.", endpoint)

    def catch_up(self, timeout_s: float) -> bool:
        give_up_at = time.monotonic() + timeout_s
        while not (self._send_unsent() and self._may_send()):
            if time.monotonic() > give_up_at:
                return False
            time.sleep(_RETRY_S)  # an XPUB socket cannot be polled for room
        return True

    def write_block(self, block: Block) -> None:
        self._last = block
        if block.snapshots:
            snapshots = max(_MESSAGE_BYTES * block.snapshots // block.samples.nbytes, 1)
            self._unsent.extend(map(self._encode, pieces(block, snapshots)))
            self._send_unsent()

    def write_status(self, status: Status) -> None:
        if self._may_send():
            self._send(wire.encode_map(wire.STATUS_TOPIC, status))
        if status["state"] == "ended" and self._last:
            self._end(self._last)

    def close(self) -> None:
        self._server.close(self._linger_ms)

    def _end(self, last: Block) -> None:
        self._unsent.append(self._encode(ending(last)))
        socket = self._server.socket
        socket.xpub_nodrop = True
        give_up_at = time.monotonic() + _ENDING_S
        while not self._send(self._unsent[0]):
            socket.xpub_nodrop = self._waits or time.monotonic() < give_up_at
            time.sleep(_RETRY_S)
        self._linger_ms = -1 if self._waits else round(_ENDING_S * 1000)

    def _may_send(self) -> bool:
        return wire.IQ_TOPIC.startswith(self._server.subscriptions()) or not self._waits

    def _send_unsent(self) -> bool:
        while self._unsent and self._may_send() and self._send(self._unsent[0]):
            self._unsent.popleft()
        return not self._unsent

    def _send(self, parts: list[Any]) -> bool:
        try:
            self._server.socket.send_multipart(parts, zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return False
        return True

    def _encode(self, block: Block) -> list[Any]:
        block = replace(block, stream=f"{self._name}/{block.stream}")
        parts = wire.encode_block(block, next(self._seqs))
        if self._waits:
            parts[:2] = wire.encode_map(wire.IQ_TOPIC, wire.decode_map(parts) | {"waits": True})
        return parts
