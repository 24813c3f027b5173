"""The one record that passes between stages."""

import enum
import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtbf.array.calibration import Calibration
from rtbf.array.front import Front
from rtbf.calibrate.faults.verdict import Verdict
from rtbf.doa.found import Found
from rtbf.ndarrays import ComplexArray, Samples
from rtbf.settings.pipeline import WHOLE_BAND
from rtbf.stages.lanes import Lane
from rtbf.stream.block import Block
from rtbf.stream.datatypes import full_scale
from rtbf.stream.frame import BeamReport, Detection, StationReport, Track
from rtbf.stream.route import Pose


class Flag(enum.StrEnum):
    """What is odd about some frames. A driver's own words are passed on beside these."""

    GAP = enum.auto()
    RETUNED = enum.auto()
    NEW_PHASE = enum.auto()
    NEW_STREAM = enum.auto()
    CLIPPED = enum.auto()
    COMMON_NOISE = enum.auto()
    DEAD_CHANNEL = enum.auto()
    DUPLICATE_CHANNEL = enum.auto()
    INCOHERENT = enum.auto()
    IQ_IMAGE = enum.auto()
    MISWIRED = enum.auto()
    NON_FINITE = enum.auto()
    NO_REFERENCE = enum.auto()
    PAUSED = enum.auto()
    PHASE_DRIFT = enum.auto()
    STRONG_DC = enum.auto()
    UNCALIBRATED = enum.auto()
    UNEQUAL_DELAYS = enum.auto()
    WEAK_CHANNEL = enum.auto()


# These mark the instant at which a span starts. The framer decides them, once for all stages.
BREAKS = frozenset({Flag.GAP, Flag.RETUNED, Flag.NEW_PHASE, Flag.NEW_STREAM})
_UNPUBLISHED = frozenset({Flag.NEW_PHASE, Flag.NEW_STREAM})


@functools.lru_cache(maxsize=64)
def published(flags: frozenset[str]) -> tuple[str, ...]:
    """Return flags as the plain words that a message carries."""
    return tuple(sorted(map(str, flags - _UNPUBLISHED)))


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


class Slice(NamedTuple):
    """A band's place in the input. Its samples are at baseband, and `decimation` times slower.

    `independent_share` of its snapshots are independent. The whole input has no `bandwidth_hz`.
    """

    name: str
    offset_hz: float = 0.0
    bandwidth_hz: float | None = None
    decimation: int = 1
    independent_share: float = 1.0


WHOLE = Slice(WHOLE_BAND)


class Formed(NamedTuple):
    """One beam in one frame. `weights` are on the front's outputs; the rest is made on demand."""

    report: BeamReport
    weights: ComplexArray | None
    block: Block | None = None
    antenna_sinr_db: float | None = None


@dataclass(slots=True)
class Findings:
    """What a band's stages tell each other. Each list has an entry for each frame.

    `covariances` are those of the front's outputs. Frames that are not `usable` get no directions
    and no weights. `rows` holds the detections again as arrays, where the finder gave those.
    """

    front: Front
    covariances: ComplexArray
    usable: bool
    detections: list[list[Detection]]
    tracks: list[list[Track]] = field(default_factory=list)
    beams: list[list[Formed]] = field(default_factory=list)
    rows: Found | None = None

    def part(self, start: int, stop: int) -> "Findings":
        """Return those of some of the frames."""
        each = self.detections[start:stop], self.tracks[start:stop], self.beams[start:stop]
        return Findings(self.front, self.covariances[start:stop], self.usable, *each)


_UNMEASURED = np.empty((0, 0, 0), np.complex128)


class Span(NamedTuple):
    """`frames` frames that follow one another, and differ only in their samples and times.

    Each stands for `length` snapshots of the input, from the index `first`. `samples` holds them
    all, as contiguous int16 or complex64, and may be written over by the next span. A flag holds
    for every frame, so the one that follows a break is alone.

    Stages fill in the rest. `covariances` is (frames, channels, channels), of the samples less
    `offsets`, their (frames, channels) means where those are removed, and each stands on
    `snapshots` independent ones. `dead` lists channels to leave out, and `bursty` the frames that
    might hold a burst, if that has been looked into. `pose` is the array's at mid-frame, with its
    heading's error. `late_samples` is how far aligning has held the input back.
    A band that the survey found has no `samples` of its own: `surveyed` holds the input's.
    """

    tuning: Tuning
    clock: Clock
    stream: str
    first: int
    length: int
    frames: int
    samples: Samples
    flags: frozenset[str] = frozenset()
    lost_samples: int = 0
    pose: Pose | None = None
    late_samples: float = 0.0
    station: StationReport | None = None
    covariances: ComplexArray = _UNMEASURED
    offsets: ComplexArray | None = None
    snapshots: float = 0.0
    dead: tuple[int, ...] = ()
    bursty: list[int] | None = None
    calibration: Calibration | None = None
    verdict: Verdict = Verdict()
    band: Slice = WHOLE
    surveyed: Samples | None = None
    lane: Lane = Lane("", itertools.count())
    found: Findings = None  # type: ignore[assignment]

    @property
    def t_s(self) -> float:
        """When it starts."""
        return self.clock.time_s(self.first)

    @property
    def utc_ns(self) -> int | None:
        """When it starts, if the stream has a clock."""
        return self.clock.utc_ns(self.first)

    @property
    def frame_s(self) -> float:
        """How long each frame lasts."""
        return self.length / self.tuning.sample_rate_hz

    @property
    def starts(self) -> range:
        """Each frame's first sample."""
        return range(self.first, self.first + self.frames * self.length, self.length)

    @property
    def center_hz(self) -> float:
        """The frequency that is at 0 Hz in `samples`."""
        return self.tuning.center_hz + self.band.offset_hz

    @property
    def sample_rate_hz(self) -> float:
        """The rate of `samples`."""
        return self.tuning.sample_rate_hz / self.band.decimation

    @property
    def own_first(self) -> int:
        """The index of the first of `samples`, at their own rate."""
        return -(-self.first // self.band.decimation)

    @property
    def offset(self) -> ComplexArray | None:
        """The first frame's (channels,) mean, where that is removed."""
        return None if self.offsets is None else self.offsets[0]

    def flagged(self, flag: Flag) -> "Span":
        """Return it with one more flag."""
        return self._replace(flags=self.flags | {flag})

    def part(self, start: int, frames: int = 1) -> "Span":
        """Return up to so many of its frames."""
        stop = min(start + frames, self.frames)
        if stop - start == self.frames:
            return self
        each = len(self.samples) // self.frames
        return self._replace(
            first=self.first + start * self.length,
            frames=stop - start,
            samples=self.samples[start * each : stop * each],
            covariances=self.covariances[start:stop],
            offsets=None if self.offsets is None else self.offsets[start:stop],
            bursty=self.bursty and [n - start for n in self.bursty if start <= n < stop],
            found=self.found and self.found.part(start, stop),
        )

    def parts(self, frames: int = 1) -> Iterable["Span"]:
        """Cut it into spans of so many frames, and one of the rest."""
        if self.frames <= frames:
            return (self,)
        return (self.part(start, frames) for start in range(0, self.frames, frames))

    def cut(self, places: Iterable[int]) -> list["Span"]:
        """Return its parts, each after the first starting at one of `places`."""
        edges = sorted({0, *places, self.frames})
        return [self.part(start, stop - start) for start, stop in itertools.pairwise(edges)]


_PLACES = {name: place for place, name in enumerate(Span._fields)}


def _replace(span: Span, /, **changes: Any) -> Span:
    """The same as a named tuple's own, which takes three times as long with so many fields."""
    values = list(span)
    for name in changes:
        values[_PLACES[name]] = changes[name]
    return tuple.__new__(Span, values)


Span._replace = _replace  # type: ignore[method-assign,assignment]
