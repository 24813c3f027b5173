"""Cutting blocks of any size into frames' worth of samples."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtbf.ndarrays import Samples
from rtbf.stream.block import EVENT_FLAGS, Block, lasting
from rtbf.stream.datatypes import full_scale, working_form
from rtbf.stream.frame import StationReport

# A driver's clock is followed once it strays this far from the sample count.
_CLOCK_SLACK_NS = 1000
# Samples that the kernels cannot take as they are, are converted about this many at a time.
_CONVERTED_SAMPLES = 1 << 17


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


class Clock(NamedTuple):
    """The time of any sample, from a sample index with its time, and one with its UTC."""

    rate_hz: float
    origin: tuple[int, float]
    utc: tuple[int, int] | None

    def time_s(self, sample: int) -> float:
        """Return the seconds since the stream began."""
        rate_hz, (since, time_s), _ = self
        return time_s + (sample - since) / rate_hz

    def utc_ns(self, sample: int) -> int | None:
        """Return the UTC, if it is known."""
        rate_hz, _, utc = self
        return utc and min(utc[1] + round((sample - utc[0]) * 1e9 / rate_hz), 2**63 - 1)


@dataclass(slots=True)
class Stack:
    """Stretches that follow one another, and differ only in their samples and times.

    `first` speaks for all: a flag that is added to it holds for each. A stretch that follows
    a gap or a retune is therefore alone in its stack.
    """

    first: Stretch
    count: int = 1
    _samples: Samples | None = None
    _clock: Clock | None = None

    @property
    def samples(self) -> Samples:
        """The snapshots of all the stretches."""
        return self.first.samples if self._samples is None or self.count == 1 else self._samples

    def starts(self) -> Iterable[tuple[int, float, int | None]]:
        """Return each stretch's `sample`, `t_s` and `utc_ns`."""
        first, clock, length = self.first, self._clock, len(self.first.samples)
        if clock is None:
            return [(first.sample, first.t_s, first.utc_ns)]
        samples = range(first.sample, first.sample + self.count * length, length)
        utcs_ns = map(clock.utc_ns, samples) if clock.utc else [None] * self.count
        return zip(samples, map(clock.time_s, samples), utcs_ns, strict=True)

    def stretch(self, index: int) -> Stretch:
        """Return one of them."""
        return self.part(index, 1).first if index else self.first

    def part(self, start: int, count: int) -> "Stack":
        """Return up to `count` of them, with flags of their own unless they are all."""
        first, clock, count = self.first, self._clock, min(count, self.count - start)
        if clock is None or count == self.count:
            return self
        length = len(first.samples)
        samples = self.samples[start * length : (start + count) * length]
        sample = first.sample + start * length
        t_s, utc_ns = clock.time_s(sample), clock.utc_ns(sample)
        same = set(first.flags), first.tuning, first.stream
        return Stack(
            Stretch(samples[:length], sample, t_s, utc_ns, 0, *same), count, samples, clock
        )

    def parts(self, count: int) -> list["Stack"]:
        """Cut it into stacks of `count`, and one of the rest."""
        return [self.part(start, count) for start in range(0, self.count, count)]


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
        self._utc: tuple[int, int] | None = None  # a sample index and its UTC
        self._lost = 0
        self._events: set[str] = set()
        self.lost_samples = 0

    @property
    def frame_sample(self) -> int:
        """Where the stretch that is being gathered starts."""
        return self._next_sample - self._filled

    def push(self, block: Block) -> Iterator[Stretch]:
        """Yield the stretches that `block` completes."""
        for stack in self.stacks(block):
            yield from map(stack.stretch, range(stack.count))

    def stacks(self, block: Block) -> Iterator[Stack]:
        """Yield the stretches that `block` completes, together as far as they are alike."""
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
        if block.sample != self._next_sample:
            yield from self._note_loss(block)
        if kind != self._kind or not EVENT_FLAGS.isdisjoint(block.flags):
            yield from self.unfinished()
            self._note_change(block, kind)
        self._follow_clock(block)
        states, length = lasting(block.flags) if block.flags else (), self.length
        clock = self._clock(tuning.sample_rate_hz)
        start, snapshots = 0, block.snapshots
        while left := snapshots - start:
            whole = 0 if self._open else left // length
            if whole > 1:
                whole = 1 if self._events else min(whole, _most_stretches(block.samples, length))
            count = whole * length or min(length - self._filled, left)
            piece = working_form(block.samples[start : start + count], block.bits)
            stretch = self._open or self._begin(piece[:length], clock, tuning, block.stream)
            stretch.flags.update(states)
            start += count
            self._next_sample += count
            if whole:
                yield Stack(stretch, whole, piece, clock) if whole > 1 else Stack(stretch)
                continue
            self._keep(stretch, piece)
            if self._filled == length:
                yield from self.unfinished()

    def flush(self) -> Iterator[Stretch]:
        """Yield the unfinished stretch, if there is one."""
        return (stack.first for stack in self.unfinished())

    def unfinished(self) -> Iterator[Stack]:
        """Yield what `flush` would, as a stack."""
        stretch, filled = self._open, self._filled
        self._open, self._filled = None, 0
        if stretch is not None:
            stretch.samples = self._buffer[:filled]
            yield Stack(stretch)

    def _note_loss(self, block: Block) -> Iterator[Stack]:
        lost = block.sample - self._next_sample
        if lost and self._kind is not None:
            yield from self.unfinished()
            self._lost += lost
            self.lost_samples += lost
            self._events.add("gap")
        self._next_sample = block.sample

    def _note_change(self, block: Block, kind: tuple[Tuning, str, bool]) -> None:
        self._events |= EVENT_FLAGS.intersection(block.flags)
        if self._kind is not None:
            before, stream, _ = self._kind
            if before.sample_rate_hz != block.sample_rate_hz:
                time_s = self._clock(before.sample_rate_hz).time_s(block.sample)
                self._origin = (block.sample, time_s)
            if before[:3] != kind[0][:3]:
                self._events.add("retuned")
            if before.sample_rate_hz != block.sample_rate_hz or stream != block.stream:
                self._utc = None
        self._kind = kind

    def _follow_clock(self, block: Block) -> None:
        if block.utc_ns is None:
            return
        expected = self._clock(block.sample_rate_hz).utc_ns(block.sample)
        if expected is None or abs(block.utc_ns - expected) > _CLOCK_SLACK_NS:
            self._utc = (block.sample, block.utc_ns)

    def _clock(self, rate_hz: float) -> Clock:
        return Clock(rate_hz, self._origin, self._utc)

    def _begin(self, piece: Samples, clock: Clock, tuning: Tuning, stream: str) -> Stretch:
        sample = self._next_sample
        t_s, utc_ns = clock.time_s(sample), clock.utc_ns(sample)
        stretch = Stretch(piece, sample, t_s, utc_ns, self._lost, self._events, tuning, stream)
        self._lost, self._events = 0, set()
        return stretch

    def _keep(self, stretch: Stretch, piece: Samples) -> None:
        if self._buffer.dtype != piece.dtype or len(self._buffer) != self.length:
            self._buffer = np.empty((self.length, *piece.shape[1:]), piece.dtype)
        self._buffer[self._filled : self._filled + len(piece)] = piece
        self._filled += len(piece)
        self._open = stretch


def _most_stretches(samples: Samples, length: int) -> int:
    if samples.dtype in (np.int16, np.complex64) and samples.flags.c_contiguous:
        return len(samples)
    return max(_CONVERTED_SAMPLES // (length * samples.shape[1]), 1)
