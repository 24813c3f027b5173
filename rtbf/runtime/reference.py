"""Listening to a pipeline's source for a calibration's reference, and measuring it."""

import logging
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from rtbf.calibrate.channels import Rig
from rtbf.calibrate.measure import Measurement, PoorReference, measure
from rtbf.engine.framer import Framer
from rtbf.errors import InputError
from rtbf.ndarrays import Samples
from rtbf.plan.pipeline import Plan
from rtbf.runtime.intake import Intake
from rtbf.runtime.link import Link
from rtbf.stages.measure import clips
from rtbf.stages.span import BREAKS, Flag, Span, Tuning
from rtbf.stream.block import Block
from rtbf.stream.datatypes import as_complex

log = logging.getLogger(__name__)

_FRAME_SNAPSHOTS = 16384
_USUAL_SNAPSHOTS = 1 << 18
_SLICE_BINS = 4096
_MOST_SAMPLES = 1 << 23
_PATIENCE_S = 10.0
_POLL_S = 0.1


@dataclass(frozen=True)
class Slice:
    """Where to listen: at `center_hz`, or else `offset_hz` from the pipeline's centre."""

    bandwidth_hz: float
    offset_hz: float | None = None
    center_hz: float | None = None

    def within(self, tuning: Tuning) -> tuple[float, float]:
        """Return its offset from the middle of the samples, and its width."""
        if self.center_hz is not None:
            return self.center_hz - tuning.center_hz, self.bandwidth_hz
        return (self.offset_hz or 0.0) - tuning.lo_offset_hz, self.bandwidth_hz


@dataclass
class Take:
    """Unbroken snapshots. `fickle` says that the radio takes new phases whenever it starts."""

    tuning: Tuning
    stream: str
    fickle: bool
    pieces: list[Samples] = field(default_factory=list)
    snapshots: int = 0


def frames_of(
    plan: Plan,
    duration_s: float | None,
    snapshots_at: Callable[[float], int] = lambda _: _FRAME_SNAPSHOTS,
    stop: Callable[[], bool] = lambda: False,
) -> Generator[Span, None, None]:
    """Yield the source's frames one by one. Their length may depend on its sample rate."""
    intake = Intake(plan, duration_s)

    def blocks(link: Link) -> Iterator[Block]:
        while not (stop() or intake.finished or link.ended):
            if received := link.receive(_POLL_S):
                yield from intake.admit(received, link.sent_at)

    with Link(plan.driver) as link:
        yield from framed(blocks(link), snapshots_at)


def framed(
    blocks: Iterable[Block], snapshots_at: Callable[[float], int] = lambda _: _FRAME_SNAPSHOTS
) -> Iterator[Span]:
    """Yield the frames of blocks that an intake has admitted."""
    framer = Framer(_FRAME_SNAPSHOTS)
    for block in blocks:
        if not framer.frame_sample:
            framer.length = snapshots_at(block.sample_rate_hz)
        yield from (frame for span in framer.push(block) for frame in span.parts())
    yield from framer.flush()


def listen(plan: Plan, where: Slice | None, duration_s: float | None) -> Take:
    """Open the source, and return what `take_of` does."""
    with closing(frames_of(plan, duration_s or _PATIENCE_S)) as frames:
        return take_of(frames, plan, where, duration_s)


def take_of(
    frames: Iterable[Span], plan: Plan, where: Slice | None, duration_s: float | None
) -> Take:
    """Return the first unbroken run of snapshots that is long enough, or else the longest."""
    most = _MOST_SAMPLES // plan.settings.antennas.channels
    best: Take | None = None
    take: Take | None = None
    fickle = False
    for frame in frames:
        fickle |= Flag.NEW_PHASE in frame.flags
        if Flag.INCOHERENT in frame.flags:
            take = None
            continue
        follows = take and (take.tuning, take.stream) == (frame.tuning, frame.stream)
        if not (take and follows and BREAKS.isdisjoint(frame.flags)):
            take = Take(frame.tuning, frame.stream, fickle)
        wanted = most if duration_s else min(_usual_snapshots(take.tuning, where), most)
        take.pieces.append(as_complex(frame.samples[: wanted - take.snapshots]).copy())
        take.snapshots += len(take.pieces[-1])
        if best is None or take.snapshots >= best.snapshots:
            best = take
        if take.snapshots >= wanted:
            if duration_s:
                held_s = wanted / take.tuning.sample_rate_hz
                log.warning(f"Only the first {held_s:.3g} s are used, to limit the memory.")
            break
    if best is None:
        raise InputError(f"{plan.stream.name} gave no coherent samples. Check it with rtbf run.")
    return best


def rig_of(plan: Plan, tuning: Tuning) -> Rig:
    """Return a pipeline's antennas at a tuning."""
    positions_m = plan.settings.array.place_m(tuning.center_hz - tuning.lo_offset_hz)
    radio = tuning.center_hz, tuning.sample_rate_hz, tuning.gain_db
    return Rig(plan.settings.antennas, positions_m, *radio)


def _usual_snapshots(tuning: Tuning, where: Slice | None) -> int:
    share = max(where.bandwidth_hz / tuning.sample_rate_hz, 1e-9) if where else 1.0
    return max(_USUAL_SNAPSHOTS, 1 << math.ceil(_SLICE_BINS / share).bit_length())


def measured(take: Take, where: Slice | None, remove_dc: bool) -> Measurement:
    """Return the reference in a take, which this empties, or raise PoorReference."""
    samples, tuning = np.concatenate(take.pieces), take.tuning
    take.pieces.clear()
    peak = np.maximum(np.abs(samples.real), np.abs(samples.imag)).max(axis=0).astype(float)
    if np.isfinite(peak).all() and clips(peak, tuning):
        raise PoorReference(
            f"The reference is clipped: channel {peak.argmax()} reaches full scale. Make it weaker."
        )
    slice_hz = where.within(tuning) if where else None
    try:
        return measure(samples, tuning.sample_rate_hz, slice_hz, remove_dc)
    except PoorReference as error:
        if remove_dc and np.isfinite(peak).all() and _is_mostly_dc(samples):
            hint = "If the reference is at DC, add --set frames.remove_dc=false."
            raise PoorReference(f"{error} {hint}") from error
        raise


def _is_mostly_dc(samples: Samples) -> bool:
    return bool((np.abs(samples.mean(axis=0)) ** 2).sum() > samples.var(axis=0).sum())
