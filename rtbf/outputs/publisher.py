"""Frames, beams and status on a ZeroMQ socket."""

import itertools
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import zmq

from rtbf.engine.band import Result
from rtbf.outputs.output import Output
from rtbf.stream import wire
from rtbf.stream.block import Block
from rtbf.stream.sockets import bind, new_socket
from rtbf.stream.status import Status

# ZeroMQ bounds a subscriber's queue in messages, so short beam messages bound it in bytes: 64 MiB.
_QUEUE_MESSAGES = 1024
_BEAM_SNAPSHOTS = 8192
# A subscriber that was started first tries again every 0.1 to 0.2 s.
_JOINING_S = 0.35
_LINGER_MS = 500


class Publisher(Output):
    """Never waits: a subscriber that falls behind misses messages, and the others do not.

    The socket is an XPUB, which is a PUB that also tells which beams anyone has subscribed to.
    """

    name = "publisher"

    def __init__(self, endpoint: str, beam_names: Iterable[str]) -> None:
        self.beam_names = list(beam_names)
        self._context: zmq.Context[Any] = zmq.Context()
        self._socket = new_socket(self._context, zmq.XPUB, endpoint)
        self._socket.sndhwm = _QUEUE_MESSAGES
        self._socket.maxmsgsize = 4096  # all that comes in is subscriptions
        try:
            bind(self._socket, endpoint)
        except BaseException:
            self._context.destroy()
            raise
        self._bound_at = time.monotonic()
        self._prefixes: set[bytes] = set()
        self._stream = uuid.uuid4().hex
        self._beam_seqs: dict[str, Iterator[int]] = defaultdict(itertools.count)
        self._last_blocks: dict[str, Block] = {}

    def wait_for_subscribers(self) -> None:
        """Give those who were already waiting the time to join, so they get the first frame."""
        time.sleep(max(self._bound_at + _JOINING_S - time.monotonic(), 0))

    def sampled_beams(self) -> set[str]:
        while self._socket.poll(0):
            message = self._socket.recv()
            if message[:1] == b"\1":
                self._prefixes.add(message[1:])
            elif message[:1] == b"\0":
                self._prefixes.discard(message[1:])
        prefixes = tuple(self._prefixes)
        return {name for name in self.beam_names if wire.beam_topic(name).startswith(prefixes)}

    def write(self, result: Result) -> None:
        self._socket.send_multipart(wire.encode_map(wire.FRAME_TOPIC, result.frame))
        for name, block in result.beams.items():
            for start in range(0, block.snapshots, _BEAM_SNAPSHOTS):
                self._send_beam(name, _part(block, start, _BEAM_SNAPSHOTS))

    def write_status(self, status: Status) -> None:
        self._socket.send_multipart(wire.encode_map(wire.STATUS_TOPIC, status))

    def close(self) -> None:
        for name, block in list(self._last_blocks.items()):
            self._send_beam(name, replace(_part(block, block.snapshots, 0), end=True))
        self._context.destroy(linger=_LINGER_MS)

    def _send_beam(self, name: str, block: Block) -> None:
        self._last_blocks[name] = block
        block, seq = replace(block, stream=self._stream), next(self._beam_seqs[name])
        self._socket.send_multipart(wire.encode_block(block, seq, wire.beam_topic(name)))


def _part(block: Block, start: int, snapshots: int) -> Block:
    utc_ns = block.utc_ns
    return replace(
        block,
        samples=block.samples[start : start + snapshots],
        sample=block.sample + start,
        utc_ns=None if utc_ns is None else utc_ns + round(start * 1e9 / block.sample_rate_hz),
        flags=block.flags if start == 0 else (),
    )
