"""A live `rtbf run` in its own process, fed over ipc: its highest rate, latency and memory."""

import itertools
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import msgpack
import numpy as np
import zmq

from rtbf.stream import wire
from rtbf.stream.block import Block
from tools.benchmarks.processes import SNAPSHOTS, SOURCE_AZ_DEG, memory_mb, one_source, python
from tools.benchmarks.timing import Effort, Figure, Result, Trial

_RATE_WORK = "the highest loss-free live rate over ipc, 12-bit, 4 channels"
_LATENCY_WORK = "latency from a frame's last sample to its publication, 4 channels"
_MEMORY_WORK = "the engine's private memory, 16 channels and an adaptive beam"
_QUEUE_MESSAGES = 16
_STARTING_MS = 120_000
_SILENCE_MS = 1000
_SEARCH_STEPS = 8
_BEARING_TOLERANCE = 1e-2
_ADAPTIVE_BEAM = 'beams=[{name="b", az_deg=20, adapt="gsc", monopulse=true}]'

# It takes each message without a copy, and answers an empty one.
_BARE = f"""
import sys, zmq
context = zmq.Context()
samples, answers = context.socket(zmq.SUB), context.socket(zmq.PUSH)
samples.rcvhwm = {_QUEUE_MESSAGES}
samples.subscribe(b"")
samples.connect(sys.argv[1])
answers.bind(sys.argv[2])
while True:
    if not len(samples.recv(copy=False)):
        answers.send(b"")
"""


def comparisons() -> Iterator[Trial]:
    """Yield the three trials."""
    yield Trial(_RATE_WORK, _highest_rate)
    yield Trial(_LATENCY_WORK, _latency)
    yield Trial(_MEMORY_WORK, _memory)


class _Feed:
    """A publisher of one frame's samples, again and again, and the socket on which answers come."""

    def __init__(
        self, stack: ExitStack, channels: int, answer_kind: int, rate_hz: float = 1e8
    ) -> None:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        self.endpoints = f"ipc://{folder}/iq", f"ipc://{folder}/answers"
        context: zmq.Context[Any] = zmq.Context()
        stack.callback(context.destroy, linger=0)
        self.out, self.answers = context.socket(zmq.XPUB), context.socket(answer_kind)
        # It waits for room in the socket, which rtbf empties even when it must drop what it reads.
        self.out.xpub_nodrop, self.out.sndhwm = True, _QUEUE_MESSAGES
        self.out.sndtimeo = self.out.rcvtimeo = self.answers.rcvtimeo = _STARTING_MS
        self.answers.rcvhwm = 0
        self.out.bind(self.endpoints[0])
        self.answers.connect(self.endpoints[1])
        block = Block(one_source(channels), 0, rate_hz, 2.4e9, bits=12, stream="bench")
        self._parts = wire.encode_block(block, 0)
        self._header, self._seqs = wire.decode_map(self._parts), itertools.count()
        self.next_sample = 0

    def send(self) -> None:
        self._header.update(seq=next(self._seqs), sample=self.next_sample)
        self.out.send(wire.IQ_TOPIC, zmq.SNDMORE)
        self.out.send(msgpack.packb(self._header), zmq.SNDMORE)
        self.out.send(self._parts[2], copy=False)
        self.next_sample += SNAPSHOTS

    def send_evenly(self, count: int, each_s: float) -> list[float]:
        """Return when each was sent."""
        started_at, sent_at = time.perf_counter(), []
        for index in range(count):
            if (early_s := started_at + index * each_s - time.perf_counter()) > 0:
                time.sleep(early_s)
            sent_at.append(time.perf_counter())
            self.send()
        return sent_at

    def frames(self) -> list[dict[str, Any]]:
        """Return rtbf's frames, up to that of the latest block or a silence."""
        frames: list[dict[str, Any]] = []
        while self.answers.poll(_SILENCE_MS):
            frames.append(wire.decode_map(self.answers.recv_multipart()))
            if frames[-1]["sample"] + SNAPSHOTS == self.next_sample:
                break
        return frames


@contextmanager
def engine(
    channels: int, *settings: str, rate_hz: float = 1e8, settles: bool = True
) -> Iterator[tuple[_Feed, subprocess.Popen[str]]]:
    """Run the `zmq` preset, and if it `settles`, give it a few frames."""
    with ExitStack() as stack:
        feed = _Feed(stack, channels, zmq.SUB, rate_hz)
        feed.answers.subscribe(wire.FRAME_TOPIC)
        source, output = feed.endpoints
        keys = f"source.endpoint={source}", f"output.publish={output}", f"array.elements={channels}"
        flags = [f"--set={setting}" for setting in (*keys, *settings)]
        command = "-m", "rtbf", "run", "zmq", "--format=none", *flags
        process = stack.enter_context(python(*command, stderr=subprocess.DEVNULL))
        feed.out.recv()  # it subscribes once it has compiled
        while settles and not feed.answers.poll(100):
            if process.poll() is not None:
                raise RuntimeError(f"{process.args!r} ended early.")
            feed.send()
        if settles:
            feed.send_evenly(20, 0.01)
            feed.frames()
        yield feed, process


def _highest_rate(effort: Effort) -> Iterator[Result]:
    """Close in on the shortest time between blocks at which every one becomes a frame.

    A try lasts until its last frame is back, so what waited in queues does not flatter it.
    """
    with ExitStack() as stack:
        bare = _Feed(stack, 4, zmq.PULL)
        stack.enter_context(python("-c", _BARE, *bare.endpoints))
        bare.out.recv()
        feed, _ = stack.enter_context(engine(4))
        bare_s = each_s = _flat_out_s(bare, effort.seconds)
        best_s, error, factor, lost_before = float("inf"), 0.0, 1.4, True
        for step in itertools.count(1):
            count, started_at = max(round(1.5 * effort.seconds / each_s), 1), time.perf_counter()
            feed.send_evenly(count, each_s)
            frames = feed.frames()
            lost = len(frames) < count
            if not lost:
                best_s = min(best_s, (time.perf_counter() - started_at) / count)
                error = abs(frames[-1]["tracks"][0]["az_deg"] / SOURCE_AZ_DEG - 1)
            if step >= _SEARCH_STEPS and best_s < float("inf"):
                break
            factor, lost_before = factor if lost == lost_before else factor**0.5, lost
            each_s = each_s * factor if lost else each_s / factor
            bare_s = min(bare_s, _flat_out_s(bare, effort.seconds / 2))
    yield Result(_RATE_WORK, "bare ZeroMQ", 0.75, best_s, bare_s, error, error < _BEARING_TOLERANCE)


def _flat_out_s(bare: _Feed, seconds: float) -> float:
    """Return the time for each block, when the subscriber does nothing with them."""
    count, started_at = 0, time.perf_counter()
    while time.perf_counter() - started_at < seconds:
        bare.send()
        count += 1
    bare.out.send(b"")
    bare.answers.recv()
    return (time.perf_counter() - started_at) / count


def _latency(effort: Effort) -> Iterator[Figure]:
    """Time from handing a block to ZeroMQ until its frame is back, with the engine idle between."""
    times_ms = []
    with engine(4) as (feed, _):
        for _ in range(max(round(1000 * effort.seconds), 100)):
            time.sleep(0.005)
            sent_at = time.perf_counter()
            feed.send()
            feed.answers.recv_multipart()
            times_ms.append(1e3 * (time.perf_counter() - sent_at))
    yield Figure(f"{_LATENCY_WORK}: median", float(np.median(times_ms)), "ms")
    yield Figure("the same: 99th percentile", float(np.percentile(times_ms, 99)), "ms")


def _memory(effort: Effort) -> Iterator[Figure]:
    """Feed 10 MS/s. Blocks that wait in the queue come and go, so growth is that of the floor."""
    sizes_mb, each_s = [], SNAPSHOTS / 10e6
    with engine(16, _ADAPTIVE_BEAM) as (feed, process):
        ends_at = time.monotonic() + effort.memory_seconds
        while len(sizes_mb) < 4 or time.monotonic() < ends_at:
            feed.send_evenly(50, each_s)
            sizes_mb.append(memory_mb(process, "RssAnon"))
            feed.frames()
        resident_mb = memory_mb(process, "VmHWM")
    quarter = len(sizes_mb) // 4
    growth_mb = min(sizes_mb[-quarter:]) - min(sizes_mb[quarter : 2 * quarter])
    yield Figure(f"{_MEMORY_WORK}, at 10 MS/s", max(sizes_mb), "MB", 300)
    yield Figure("the same, with the libraries' shared code", resident_mb, "MB")
    yield Figure(f"its growth in a run of {effort.memory_seconds:g} s", growth_mb, "MB", 10)
