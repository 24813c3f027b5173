"""Audio for the page's listeners, made in one thread that the engine never waits for.

A stream is packets: a byte for the kind, four for the length, and then JSON (kind 0) or 16-bit
samples of the beam (1) or of one antenna (2). All is little-endian.
"""

import asyncio
import json
import logging
import struct
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rtbf.audio.modes import Mode, channel_of
from rtbf.audio.receiver import Receiver
from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import open_capture
from rtbf.engine.results import Result
from rtbf.errors import InputError
from rtbf.ndarrays import Samples
from rtbf.outputs.sink import Sink
from rtbf.runtime.giving_way import giving_way
from rtbf.stream.block import Block
from rtbf.web.ears import AUDIO_HZ, Ear, Heard, Way, Wish, heard_in
from rtbf.web.tap import Tap

log = logging.getLogger(__name__)

MOST_EARS = 8
_THREAD = "listening"
_PACKET_S = 0.04
_KEPT_PACKETS = 100
_FACTS_S = 0.4
_SOUGHT_S = 0.1  # how often a track or an emitter is looked up
_LINGER_S = 1.0
_LATEST_S = 1.0  # samples that have waited longer are dropped
_QUEUE_BYTES = 64 << 20
# The thread shares the interpreter with a live engine, and rests while that is so busy.
_BUSY_ENGINE = 0.8

# An ear's engine meets the faults that the run's own has already reported.
logging.getLogger("rtbf.stages.stage").addFilter(lambda record: record.threadName != _THREAD)


def packet(kind: int, content: bytes) -> bytes:
    """Return one of a stream's packets."""
    return struct.pack("<BI", kind, len(content)) + content


def clip_audio(tap: Tap, number: str, mode: Mode) -> bytes:
    """Return the clip of the event with this number, as a stream's samples."""
    event = next((each for n, each in tap.noted().events if str(n) == number), None)
    if not (event and event["clip"] and Path(event["clip"]).is_file()):
        raise InputError("That clip is gone: the oldest make room for new ones.")
    receiver, parts = Receiver(AUDIO_HZ, mode, squelch=False), []
    zero_hz, edges_hz = channel_of(mode, None)
    with giving_way():
        for block in open_capture([Path(event["clip"])], ReadOptions()).blocks(0.0, 0.0):
            offset_hz = event["center_hz"] - block.center_hz - zero_hz - sum(edges_hz) / 2
            parts.append(receiver.push(block.samples[:, 0], block.sample_rate_hz, offset_hz))
    return pcm(np.concatenate([*parts, receiver.flush()]))


def pcm(audio: Samples) -> bytes:
    """Return audio whose full scale is 1 as 16-bit samples."""
    return (np.nan_to_num(audio).clip(-1, 1) * 32767).astype("<i2").tobytes()


class _Broadcast:
    """An ear's latest packets, for all who share it. It lasts while any of them reads."""

    def __init__(self, wish: Wish) -> None:
        self.ear, self.wanted_at, self.heard_at = Ear(wish), time.monotonic(), time.monotonic()
        self.packets: deque[tuple[int, bytes]] = deque(maxlen=_KEPT_PACKETS)
        self.count, self.problem = 0, ""
        self.way: Way | None = None
        self.sought_at = float("-inf")
        self._parts: dict[int, bytes] = {}

    def send(self, pieces: Iterable[tuple[int, Samples]]) -> None:
        try:
            for side, audio in pieces if not self.problem else ():
                self._parts[side] = self._parts.get(side, b"") + pcm(audio)
                if len(self._parts[side]) >= 2 * _PACKET_S * AUDIO_HZ:
                    self.packets.append((self.count + 1, packet(side, self._parts.pop(side))))
                    self.count, self.heard_at = self.count + 1, time.monotonic()
        except Exception as error:  # whatever is asked for, the other listeners go on
            log.debug("Listening failed.", exc_info=True)
            self.problem = str(error) if isinstance(error, InputError) else f"It failed: {error!r}."


class Listening(Sink):
    """In the engine's thread it only queues what it is given, and only while someone listens."""

    def __init__(self, tap: Tap) -> None:
        self._tap = tap
        self._broadcasts: dict[Wish, _Broadcast] = {}  # replaced, and never changed
        self._waiting: deque[tuple[float, int, Block | dict[str, Heard]]] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._behind_at, self._is_hearing = float("-inf"), False

    def sampled_beams(self) -> set[str]:
        return {wish.name for wish in self._broadcasts if wish.kind == "beam"}

    def write_block(self, block: Block) -> None:
        if self._broadcasts and block.snapshots:
            self._offer(block, block.samples.nbytes)

    def write(self, result: Result) -> None:
        if self._broadcasts and (names := self.sampled_beams() & result.beams.keys()):
            heard = {name: each for name in names if (each := heard_in(result, name))}
            self._offer(heard, sum(each.block.samples.nbytes for each in heard.values()))

    async def stream(self, wish: Wish) -> AsyncIterator[bytes]:
        """Yield packets for ever. One who does not read them misses some, and holds up nobody."""
        joined, seen, said_at = None, 0, 0.0
        while True:
            broadcast, now = self._broadcast_of(wish), time.monotonic()
            if broadcast and broadcast is not joined:
                joined, seen = broadcast, broadcast.count
            fresh = [
                entry for entry in [*(broadcast.packets if broadcast else ())] if entry[0] > seen
            ]
            packets, seen = [data for _, data in fresh], fresh[-1][0] if fresh else seen
            if now - said_at > _FACTS_S:
                packets.append(packet(0, json.dumps(self._facts(broadcast, now)).encode()))
                said_at = now
            if packets:
                yield b"".join(packets)
            await asyncio.sleep(_PACKET_S)

    def _facts(self, broadcast: _Broadcast | None, now: float) -> dict[str, Any]:
        if broadcast is None:
            return {
                "problem": f"{MOST_EARS} things are being listened to already, which is the most."
            }
        problem = broadcast.problem
        if not problem and not broadcast.count and self._is_hearing:
            problem = "Getting ready. The first time on a machine, that takes some seconds."
        if not problem and now - self._behind_at < 2 * _LATEST_S:
            problem = "rtbf is too busy to make all of the audio."
        if not problem and now - broadcast.heard_at > 2 * _LATEST_S:
            problem = "Nothing is coming from it at present."
        return {"problem": problem} if problem else broadcast.ear.facts()

    def _broadcast_of(self, wish: Wish) -> _Broadcast | None:
        with self._changed:
            if wish not in self._broadcasts and len(self._broadcasts) < MOST_EARS:
                if not self._broadcasts:
                    threading.Thread(target=self._work, name=_THREAD, daemon=True).start()
                self._broadcasts = self._broadcasts | {wish: _Broadcast(wish)}
            if broadcast := self._broadcasts.get(wish):
                broadcast.wanted_at = time.monotonic()
            return broadcast

    def _offer(self, message: Block | dict[str, Heard], size: int) -> None:
        with self._changed:
            if self._bytes < _QUEUE_BYTES:
                self._waiting.append((time.monotonic(), size, message))
                self._bytes += size
                self._changed.notify()

    @giving_way()
    def _work(self) -> None:
        while True:
            with self._changed:
                since = time.monotonic() - _LINGER_S
                self._broadcasts = {
                    w: b for w, b in self._broadcasts.items() if b.wanted_at > since
                }
                if not self._broadcasts:
                    self._waiting.clear()
                    self._bytes = 0
                    return
                if not self._waiting:
                    self._changed.wait(_LINGER_S / 4)
                    continue
                queued_at, size, message = self._waiting.popleft()
                self._bytes -= size
            status, now = self._tap.status, time.monotonic()
            is_busy = status and status["load"] > _BUSY_ENGINE and self._tap.plan.driver.live
            if is_busy or now - queued_at > _LATEST_S:
                self._behind_at = now
            else:
                self._is_hearing = True
                self._hear(message)
                self._is_hearing = False

    def _hear(self, message: Block | dict[str, Heard]) -> None:
        for wish, broadcast in self._broadcasts.items():
            if isinstance(message, Block):
                if (now := time.monotonic()) - broadcast.sought_at > _SOUGHT_S:
                    broadcast.way, broadcast.sought_at = self._way_of(wish), now
                broadcast.send(broadcast.ear.hear_input(message, self._tap.plan, broadcast.way))
            elif wish.kind == "beam" and wish.name in message:
                broadcast.send(broadcast.ear.hear_beam(message[wish.name]))

    def _way_of(self, wish: Wish) -> Way | None:
        for frame in self._tap.latest() if wish.kind == "track" else ():
            for track in frame["tracks"]:
                if str(track["id"]) == wish.name:
                    band = frame["center_hz"], frame.get("bandwidth_hz")
                    return Way(track["az_deg"], track["el_deg"], *band)
        for _, event in reversed(self._tap.noted().events) if wish.kind == "emitter" else ():
            if str(event["emitter"]) == wish.name and event["az_deg"] is not None:
                band = event["center_hz"], event["bandwidth_hz"]
                return Way(event["az_deg"], event["el_deg"], *band)
        return None
