"""Cutting blocks of any size into frames, and deciding where the stream breaks."""

from collections.abc import Iterator

import numpy as np

from rtbf.ndarrays import Samples
from rtbf.stages.span import Clock, Flag, Span, Tuning
from rtbf.stream.block import EVENT_FLAGS, Block, lasting
from rtbf.stream.datatypes import quick_working_form

# A driver's clock is followed once it strays this far from the sample count.
_CLOCK_SLACK_NS = 1000
# Samples that the kernels cannot take as they are, are converted about this many at a time.
_CONVERTED_SAMPLES = 1 << 17


class Framer:
    """Makes frames of a set length, the same ones whatever the blocks' size.

    A gap, a retune or a new stream cuts one short. A frame inside one block is not copied.
    """

    def __init__(self, samples: int) -> None:
        self.length = samples
        self._buffer: Samples = np.empty(0)
        self._open: Span | None = None
        self._filled = 0
        self._kind: tuple[Tuning, str, bool] | None = None
        self._next_sample = 0
        self._origin = (0, 0.0)  # a sample index and its time, at the latest change of rate
        self._utc: tuple[int, int] | None = None  # a sample index and its UTC
        self._lost = 0
        self._breaks: set[str] = set()
        self.lost_samples = 0

    @property
    def frame_sample(self) -> int:
        """Where the frame that is being gathered starts."""
        return self._next_sample - self._filled

    def push(self, block: Block) -> Iterator[Span]:
        """Yield the frames that `block` completes, together as far as they are alike."""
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
            yield from self.flush()
            self._note_change(block, kind)
        self._follow_clock(block)
        states, length = frozenset(block.flags and lasting(block.flags)), self.length
        clock = self._clock(tuning.sample_rate_hz)
        start, snapshots = 0, block.snapshots
        while left := snapshots - start:
            whole = 0 if self._open else left // length
            if whole > 1:
                whole = 1 if self._breaks else min(whole, _most_frames(block.samples, length))
            count = whole * length or min(length - self._filled, left)
            piece = quick_working_form(block.samples[start : start + count], block.bits)
            if (span := self._open) is None:
                place = block.stream, self._next_sample, length, whole or 1
                span = Span(tuning, clock, *place, piece, states | self._breaks, self._lost)
                self._lost, self._breaks = 0, set()
            elif not states <= span.flags:
                span = span._replace(flags=span.flags | states)
            if span.pose != block.pose and self._filled <= length // 2:
                span = span._replace(pose=block.pose)
            start += count
            self._next_sample += count
            if whole:
                yield span
                continue
            self._keep(span, piece)
            if self._filled == length:
                yield from self.flush()

    def flush(self) -> Iterator[Span]:
        """Yield the unfinished frame, if there is one."""
        span, filled = self._open, self._filled
        self._open, self._filled = None, 0
        if span is not None:
            yield span._replace(samples=self._buffer[:filled], length=filled)

    def _note_loss(self, block: Block) -> Iterator[Span]:
        lost = block.sample - self._next_sample
        if lost and self._kind is not None:
            yield from self.flush()
            self._lost += lost
            self.lost_samples += lost
            self._breaks.add(Flag.GAP)
        self._next_sample = block.sample

    def _note_change(self, block: Block, kind: tuple[Tuning, str, bool]) -> None:
        self._breaks |= EVENT_FLAGS.intersection(block.flags)
        before, stream, _ = self._kind or (kind[0], None, False)
        if before.sample_rate_hz != block.sample_rate_hz:
            time_s = self._clock(before.sample_rate_hz).time_s(block.sample)
            self._origin, self._utc = (block.sample, time_s), None
        if before[:3] != kind[0][:3]:
            self._breaks.add(Flag.RETUNED)
        if stream != block.stream:
            self._breaks.add(Flag.NEW_STREAM)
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

    def _keep(self, span: Span, piece: Samples) -> None:
        if self._buffer.dtype != piece.dtype or len(self._buffer) != self.length:
            self._buffer = np.empty((self.length, *piece.shape[1:]), piece.dtype)
        self._buffer[self._filled : self._filled + len(piece)] = piece
        self._filled += len(piece)
        self._open = span


def _most_frames(samples: Samples, length: int) -> int:
    if samples.dtype in (np.int16, np.complex64) and samples.flags.c_contiguous:
        return len(samples)
    return max(_CONVERTED_SAMPLES // (length * samples.shape[1]), 1)
