"""What every reader is asked, and what it answers."""

import logging
import mmap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from typing import Literal

import numpy as np

from rtbf.capture.real import (
    against_full_scale,
    analytic,
    analytic_center_hz,
    is_real,
    stored_bytes,
)
from rtbf.errors import InputError
from rtbf.limits import MAX_BLOCK_BYTES, MAX_ELEMENTS
from rtbf.ndarrays import FloatArray, Samples
from rtbf.stream.block import Block, lasting
from rtbf.stream.route import Pose

Order = Literal["interleaved", "planar"]

MAX_ENTRIES = 4 * MAX_ELEMENTS
_BLOCK_STEP = 65_536
_USUAL_BLOCK_BYTES = 4 << 20
_LARGEST_DEFAULT_BLOCK_BYTES = 32 << 20
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file.

    `array_channels` and `select` are hints, used only where the rest leaves a choice.
    """

    channels: int | None = None
    dtype: str | None = None
    variable: Sequence[str] = ()
    order: Order | None = None
    array_channels: int | None = None
    select: Sequence[int] = ()
    real: bool | None = None

    @property
    def is_real(self) -> bool | None:
        """Whether the user says that each column is a channel, or that they are I and Q."""
        return is_real(self.dtype) if self.real is None and self.dtype else self.real

    @property
    def likely_channels(self) -> int | None:
        """How many channels the file should hold. A selection hides that, unless it reorders."""
        plain = list(range(len(self.select)))
        reorders = sorted(self.select) == plain != list(self.select)
        return self.channels or (self.array_channels if reorders or not self.select else None)


@dataclass(frozen=True, slots=True)
class Segment:
    """A stretch without a gap or a retune, from the file's snapshot `start` to the next segment.

    `sample` is that snapshot's index in the source's stream, and `restarts` counts how often the
    source has started again before it.
    """

    start: int = 0
    sample: int = 0
    center_hz: float | None = None
    utc_ns: int | None = None
    flags: tuple[str, ...] = ()
    restarts: int = 0
    gain_db: float | None = None
    steering_deg: tuple[float, float] | None = None
    lo_offset_hz: float = 0.0
    pose: Pose | None = None


@dataclass(frozen=True)
class Capture:
    """A recording whose header has been read. It holds no file open.

    `chunks(size)` reads it from the start, at most `size` snapshots at a time. Where `estimated`,
    `snapshots` is only near the truth. `positions_m` is (channels, 3) in rtbf's axes.

    With a real `datatype`, chunks are real (snapshots, channels), and blocks are their analytic
    signal. `is_guessed` says that neither the file nor the user told real from I and Q.
    """

    name: str
    format: str
    datatype: str
    channels: int
    snapshots: int
    chunks: Callable[[int], Iterator[Samples]]
    sample_rate_hz: float | None = None
    bits: int | None = None
    segments: tuple[Segment, ...] = (Segment(),)
    positions_m: FloatArray | None = None
    heading_deg: float | None = None
    estimated: bool = False
    warnings: tuple[str, ...] = ()
    is_guessed: bool = False

    @property
    def is_real(self) -> bool:
        """Whether each channel is one real signal."""
        return is_real(self.datatype)

    @property
    def center_hz(self) -> float | None:
        """The frequency that it starts at."""
        return self.segments[0].center_hz

    def is_mapped(self) -> bool:
        """Whether its samples are views of the file, so that a long block takes no memory."""
        if self.format not in ("raw", "SigMF"):  # others can be slow to start reading
            return False
        with reading(self.name):
            owner: object = next(self.chunks(2), None)
        if not (isinstance(owner, np.ndarray) and owner.flags.c_contiguous and owner.flags.aligned):
            return False
        while isinstance(owner, np.ndarray):
            owner = owner.base
        return isinstance(owner, memoryview) and isinstance(owner.obj, mmap.mmap)

    def block_samples(self, asked: int | None = None) -> int:
        """Return the snapshots in a block: those asked for if they fit, or a few MiB of them."""
        width = stored_bytes("cf32_le" if self.is_real else self.datatype, self.channels)
        if asked and asked * width > MAX_BLOCK_BYTES:
            raise InputError(
                f"{self.name}: block_samples = {asked} makes blocks over the limit of "
                f"{MAX_BLOCK_BYTES >> 20} MiB. Set it to {MAX_BLOCK_BYTES // width} or fewer."
            )
        size = _BLOCK_STEP * max(1, _USUAL_BLOCK_BYTES // (_BLOCK_STEP * width))
        while size * width > _LARGEST_DEFAULT_BLOCK_BYTES:
            size //= 2
        return asked or size

    def blocks(
        self, sample_rate_hz: float, center_hz: float, block_samples: int | None = None
    ) -> Iterator[Block]:
        """Play it. The rate and frequency given are used only where the file has none."""
        rate_hz = self.sample_rate_hz or sample_rate_hz
        for warning in self.warnings:
            _log.warning("%s", warning)
        size, bits = self.block_samples(block_samples), self.bits
        pieces = self._pieces(size)
        if self.is_real:
            pieces = self._analytic_pieces(size, rate_hz, center_hz)
            rate_hz, bits = rate_hz / 2, None
        for segment, into, samples in pieces:
            utc_ns = segment.utc_ns
            yield Block(
                samples,
                segment.sample + into,
                rate_hz,
                segment.center_hz or center_hz,
                bits,
                None if utc_ns is None else min(utc_ns + round(into * 1e9 / rate_hz), 2**63 - 1),
                lasting(segment.flags) if into else segment.flags,
                f"restart {segment.restarts}" if segment.restarts else "",
                gain_db=segment.gain_db,
                steering_deg=segment.steering_deg,
                lo_offset_hz=segment.lo_offset_hz,
                pose=segment.pose,
            )

    def _analytic_pieces(
        self, size: int, rate_hz: float, center_hz: float
    ) -> Iterator[tuple[Segment, int, Samples]]:
        for stored, pieces in groupby(self._pieces(self.block_samples()), itemgetter(0)):
            named_hz = stored.center_hz or center_hz
            tuned_hz, into = analytic_center_hz(rate_hz, named_hz), 0
            segment = replace(
                stored,
                sample=stored.sample // 2,
                center_hz=tuned_hz,
                lo_offset_hz=tuned_hz - named_hz,
            )
            for samples in analytic(against_full_scale(each, self.bits) for *_, each in pieces):
                for start in range(0, len(samples), size):
                    yield segment, into + start, samples[start : start + size]
                into += len(samples)

    def _pieces(self, size: int) -> Iterator[tuple[Segment, int, Samples]]:
        """Cut the chunks where segments meet, and say how far into its segment each piece lies."""
        ends = [segment.start for segment in self.segments[1:]] + [2**63]
        index = position = 0
        with reading(self.name):
            for chunk in self.chunks(size):
                while len(chunk):
                    while ends[index] <= position:
                        index += 1
                    count = min(len(chunk), ends[index] - position)
                    segment = self.segments[index]
                    yield segment, position - segment.start, chunk[:count]
                    chunk, position = chunk[count:], position + count
        if not position:
            raise no_snapshot(self.name)
        if position < self.snapshots and not self.estimated:
            _log.warning("%s", cut_off(self.name, position))


def cut_off(name: object, snapshots: int) -> str:
    """Word the warning for a file that ends early."""
    return f"{name} is cut off. It plays to its last whole snapshot, {snapshots:,} in all."


def no_snapshot(name: object) -> InputError:
    """Word the refusal of a file with nothing to play."""
    return InputError(f"{name} holds no whole snapshot. Copy or record it again.")


def real_or_paired(name: object, columns: int) -> InputError:
    """Word the question about columns that could be either."""
    return InputError(
        f"{name} could hold {columns} real channels, or I and Q of {columns // 2}. "
        "Say which: --real or --iq, or real = true or false in [source]."
    )


def taken_as_pairs(name: object) -> str:
    """Word the warning for columns that are paired on no evidence."""
    return (
        f"{name} is read as I and Q in turn. If each column is a real channel, add --real. "
        "If not, --iq ends this warning."
    )


def check_entries(name: object, count: int) -> None:
    """Refuse a file with more members, variables or chunks than any capture needs."""
    if count > MAX_ENTRIES:
        raise InputError(f"{name} has over {MAX_ENTRIES:,} entries. Save the samples on their own.")


def check_channels(name: object, channels: int) -> int:
    """Return a channel count that a file claims, if it is within the limit."""
    if not 1 <= channels <= MAX_ELEMENTS:
        raise InputError(
            f"{name} claims {channels:,} channels, and rtbf takes from 1 to {MAX_ELEMENTS:,}. "
            "Check the file, or save fewer."
        )
    return channels


def plausible_hertz(value: object) -> float | None:
    """Return a stored rate or frequency, or None for a placeholder such as zero."""
    if isinstance(value, int | float) and not isinstance(value, bool) and 1e-3 <= value <= 1e15:
        return float(value)
    return None


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Report the system's refusal to read a file as bad input."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{error.filename or name}: {cause}. Check the path.") from error
