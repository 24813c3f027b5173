"""Cutting blocks of any size into frames' worth of samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtbf.ndarrays import Samples
from rtbf.stream.block import EVENT_FLAGS, Block, lasting
from rtbf.stream.datatypes import full_scale, working_form
from rtbf.stream.frame import StationReport

# A driver's clock is followed once it strays this far from the sample count.
_CLOCK_SLACK_NS = 1000


class Tuning(NamedTuple):
    """What holds for every snapshot of a frame."""

    sample_rate_hz: float
    center_hz: float
    gain_db: float | None
    dtype: np.dtype[Any]
    bits: int | None
    steering_deg: tuple[float, float] | None
    lo_offset_hz: float = 0.0

    @property
    def full_scale(self) -> float:
        """The amplitude that counts as 0 dB."""
        return full_scale(self.dtype, self.bits)


@dataclass(slots=True)
class Stretch:
    """One frame's input: unbroken snapshots, as contiguous int16 or complex64.

    `samples` may be written over by the next stretch.
    """

    samples: Samples
    sample: int
    t_s: float
    utc_ns: int | None
    lost_samples: int
    flags: set[str]
    tuning: Tuning
    stream: str
    station: StationReport | None = None


class Framer:
    """Makes stretches of a set length, the same ones whatever the blocks' size.

    A gap, a retune or a new stream cuts one short. A stretch inside one block is not copied.
    """

    def __init__(self, samples: int) -> None:
        self.length = samples
        self._buffer: Samples = np.empty(0)
        self._open: Stretch | None = None
        self._filled = 0
        self._kind: tuple[Tuning, str, bool] | None = None
        self._next_sample = 0
        self._origin = (0, 0.0)  # a sample index and its time, at the latest change of rate
        self._clock: tuple[int, int] | None = None  # a sample index and its UTC
        self._lost = 0
        self._events: set[str] = set()
        self.lost_samples = 0

    @property
    def frame_sample(self) -> int:
        """Where the stretch that is being gathered starts."""
        return self._next_sample - self._filled

    def push(self, block: Block) -> Iterator[Stretch]:
        """Yield the stretches that `block` completes."""
        if not block.snapshots:
            yield from self._note_loss(block)
            return
        tuning = Tuning(
            block.sample_rate_hz,
            block.center_hz,
            block.gain_db,
            block.samples.dtype,
            block.bits,
            block.steering_deg,
            block.lo_offset_hz,
        )
        kind = (tuning, block.stream, "incoherent" in block.flags)
        yield from self._note_loss(block)
        if kind != self._kind or not EVENT_FLAGS.isdisjoint(block.flags):
            yield from self.flush()
            self._note_change(block, kind)
        self._follow_clock(block)
        states = set(lasting(block.flags))
        start = 0
        while start < block.snapshots:
            count = min(self.length - self._filled, block.snapshots - start)
            piece = working_form(block.samples[start : start + count], block.bits)
            stretch = self._open or self._begin(piece, tuning, block.stream)
            stretch.flags |= states
            start += count
            self._next_sample += count
            if count == self.length:
                yield stretch
                continue
            self._keep(stretch, piece)
            if self._filled == self.length:
                yield from self.flush()

    def flush(self) -> Iterator[Stretch]:
        """Yield the unfinished stretch, if there is one."""
        stretch, filled = self._open, self._filled
        self._open, self._filled = None, 0
        if stretch is not None:
            stretch.samples = self._buffer[:filled]
            yield stretch

    def _note_loss(self, block: Block) -> Iterator[Stretch]:
        lost = block.sample - self._next_sample
        if lost and self._kind is not None:
            yield from self.flush()
            self._lost += lost
            self.lost_samples += lost
            self._events.add("gap")
        self._next_sample = block.sample

    def _note_change(self, block: Block, kind: tuple[Tuning, str, bool]) -> None:
        self._events |= EVENT_FLAGS.intersection(block.flags)
        if self._kind is not None:
            before, stream, _ = self._kind
            if before.sample_rate_hz != block.sample_rate_hz:
                self._origin = (block.sample, self._time_s(block.sample, before.sample_rate_hz))
            if before[:3] != kind[0][:3]:
                self._events.add("retuned")
            if before.sample_rate_hz != block.sample_rate_hz or stream != block.stream:
                self._clock = None
        self._kind = kind

    def _follow_clock(self, block: Block) -> None:
        if block.utc_ns is None:
            return
        expected = self._utc_ns(block.sample, block.sample_rate_hz)
        if expected is None or abs(block.utc_ns - expected) > _CLOCK_SLACK_NS:
            self._clock = (block.sample, block.utc_ns)

    def _time_s(self, sample: int, rate_hz: float) -> float:
        return self._origin[1] + (sample - self._origin[0]) / rate_hz

    def _utc_ns(self, sample: int, rate_hz: float) -> int | None:
        if self._clock is None:
            return None
        return min(self._clock[1] + round((sample - self._clock[0]) * 1e9 / rate_hz), 2**63 - 1)

    def _begin(self, piece: Samples, tuning: Tuning, stream: str) -> Stretch:
        sample, rate_hz = self._next_sample, tuning.sample_rate_hz
        t_s, utc_ns = self._time_s(sample, rate_hz), self._utc_ns(sample, rate_hz)
        stretch = Stretch(piece, sample, t_s, utc_ns, self._lost, self._events, tuning, stream)
        self._lost, self._events = 0, set()
        return stretch

    def _keep(self, stretch: Stretch, piece: Samples) -> None:
        if self._buffer.dtype != piece.dtype or len(self._buffer) != self.length:
            self._buffer = np.empty((self.length, *piece.shape[1:]), piece.dtype)
        self._buffer[self._filled : self._filled + len(piece)] = piece
        self._filled += len(piece)
        self._open = stretch
