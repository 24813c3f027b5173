"""Frames, events, beams and status on a ZeroMQ socket."""

import functools
import itertools
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rtbf.engine.results import Result
from rtbf.outputs.sink import Sink
from rtbf.plan.pipeline import Plan
from rtbf.stream import wire
from rtbf.stream.block import Block
from rtbf.stream.event import Ended
from rtbf.stream.keys import Keys
from rtbf.stream.pieces import ending, pieces
from rtbf.stream.server import Broadcast
from rtbf.stream.sockets import send_parts
from rtbf.stream.status import Status

# ZeroMQ bounds a subscriber's queue in messages, so short beam messages bound it in bytes: 64 MiB.
_QUEUE_MESSAGES = 1024
_MOST_BEAMS = 256  # of those that come and go with their emitters
_BEAM_SNAPSHOTS = 8192
_LINGER_MS = 500


class Publisher(Sink):
    """Never waits: a subscriber that falls behind misses messages, and the others do not."""

    name = "publisher"

    def __init__(self, endpoint: str, keys: Keys | None = None) -> None:
        self._beam_names: list[str] = []
        self._server = Broadcast(endpoint, keys, _QUEUE_MESSAGES)
        self._send = functools.partial(send_parts, self._server.socket)
        self._streams: dict[str, tuple[str, Iterator[int]]] = {}  # each beam's name and counter
        self._last_blocks: dict[str, Block] = {}
        self._server.wait_for_early_subscribers()  # so that they get the first frame

    def adopt(self, plan: Plan) -> None:
        self._offer_beams(beam.name for beam in plan.settings.beams)

    def _offer_beams(self, names: Iterable[str]) -> None:
        """Change the beams that can be subscribed to. The streams of the others end."""
        self._beam_names = list(names)
        for name in list(self._last_blocks):
            if {name, name.rpartition("/")[0]}.isdisjoint(self._beam_names):
                self._end_beam(name)

    def _end_beam(self, name: str) -> None:
        self._send_beam(name, ending(self._last_blocks[name]))
        del self._last_blocks[name], self._streams[name]

    def sampled_beams(self) -> set[str]:
        prefixes = self._server.subscriptions() if self._beam_names else ()
        named = {each.removeprefix(b"beam/").rpartition(b"/")[0] for each in prefixes}  # NAME/ID
        return {
            name
            for name in self._beam_names
            if wire.beam_topic(name).startswith(prefixes) or name.encode() in named
        }

    def write(self, result: Result) -> None:
        self._send(wire.encode_map(wire.FRAME_TOPIC, result.frame))
        for name, block in result.beams.items():
            for piece in pieces(block, _BEAM_SNAPSHOTS):
                self._send_beam(name, piece)
        if len(self._last_blocks) > _MOST_BEAMS + len(self._beam_names):
            self._end_beam(next(iter(self._last_blocks)))

    def write_event(self, ended: Ended) -> None:
        self._send(wire.encode_map(wire.EVENT_TOPIC, ended.event))

    def write_status(self, status: Status) -> None:
        self._server.subscriptions()  # or they would pile up while no samples come
        self._send(wire.encode_map(wire.STATUS_TOPIC, status))

    def close(self) -> None:
        self._offer_beams(())
        self._server.close(_LINGER_MS)

    def _send_beam(self, name: str, block: Block) -> None:
        if name not in self._streams:
            self._streams[name] = (uuid.uuid4().hex, itertools.count())
        stream, seqs = self._streams[name]
        self._last_blocks.pop(name, None)  # so that the one longest unsent comes first
        self._last_blocks[name] = block
        block = replace(block, stream=stream)
        self._send(wire.encode_block(block, next(seqs), wire.beam_topic(name)))
