"""The stage that asks whether the samples fit the array, and makes up for what it can."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rtbf.calibrate.faults.examiner import LEAST_SNAPSHOTS, MOST_CHANNELS, Examiner
from rtbf.calibrate.thresholds import NOVEL
from rtbf.jit import compiled
from rtbf.kernels import delays
from rtbf.kernels.moments import moments_each
from rtbf.ndarrays import ComplexArray, FloatArray, Samples
from rtbf.settings.pipeline import BandSettings
from rtbf.stages.site import Site
from rtbf.stages.span import BREAKS, Flag, Span
from rtbf.stages.stage import Setup, Stage
from rtbf.stream.datatypes import as_complex

# A look takes up to so many snapshots from a long frame, and gathers so many from short ones.
_MOST_SNAPSHOTS, _ENOUGH_SNAPSHOTS = 8192, 2048
# It costs some milliseconds. One is earned by so many snapshots or seconds, and by up to so many
# times that while all is well. A few can be saved up for when the scene changes.
_SNAPSHOTS_PER_LOOK, _SECONDS_PER_LOOK, _MOST_TRUST = 1 << 23, 2.0, 8
_SAVED_LOOKS = 8

_UNFIT = frozenset({Flag.CLIPPED, Flag.NON_FINITE, Flag.INCOHERENT, Flag.UNCALIBRATED})


class _Table(NamedTuple):
    site: Site
    bands: list[BandSettings]
    spare: tuple[int, ...]
    finds_bearings: bool


class _Watch:
    """One tuning's examiner, the covariance that it last saw, and the samples for its next look."""

    basis: object = None
    examiner: Examiner
    seen: ComplexArray
    pieces: list[Samples]
    dead: tuple[int, ...] = ()
    due_at = 0
    _line: tuple[FloatArray, delays.DelayLine, int] | None = None  # and the sample that it expects

    def line_for(self, late: FloatArray, span: Span) -> delays.DelayLine:
        """Return the delay line for a span: the last one's, if it follows with the same delays."""
        known = self._line
        follows = known and known[0] is late and known[2] == span.first
        line = known[1] if known and follows else delays.DelayLine(late)
        self._line = late, line, span.first + span.frames * span.length
        return line


class Examine(Stage[_Table]):
    """Compares every frame's covariance with the last one looked at, and looks again if it is new.

    Frames get the verdict's flags. Images and delays are taken out of their samples, and bad
    channels join the dead ones.
    """

    _credit, _credited_at, _trust = float(_SAVED_LOOKS), 0, 1

    def table_of(self, setup: Setup, site: Site) -> _Table | None:
        spare = tuple({*setup.settings.spare_channels.values()} - {None})
        table = _Table(site, setup.settings.bands, spare, setup.finds_bearings)  # type: ignore[arg-type]
        return table if site.antennas.channels <= MOST_CHANNELS else None

    def warm_up(self, tools: _Table) -> None:
        from scipy import fft

        fft.fft(np.zeros(2, np.complex64))
        delays.warm_up(np.int16)
        delays.warm_up(np.complex64)
        none = np.zeros((1, 2, 2), np.complex128)
        _first_novel(none, none[0], 1.0)
        _without_images(np.zeros((1, 2), np.complex64), none[0, 0])

    def process(self, span: Span) -> Iterator[Span]:
        watch, start, frame = self._watch_of(span), 0, 0
        while frame < span.frames and (not span.flags or _UNFIT.isdisjoint(span.flags)):
            if (frame := self._next_look(span, frame, watch)) < span.frames:
                if frame > start:
                    yield self._judged(span.part(start, frame - start), watch)
                self._look(span.part(frame), watch)
                start, frame = frame, frame + 1
        yield self._judged(span.part(start, span.frames), watch)

    def _watch_of(self, span: Span) -> _Watch:
        watch, site, calibration = (
            self.shared.input_lane(span).state(_Watch),
            self.tools.site,
            span.calibration,
        )
        basis = site, calibration, span.tuning.sample_rate_hz
        if span.dead != watch.dead or not BREAKS.isdisjoint(span.flags):
            watch.pieces, watch.dead = [], span.dead
        if watch.basis != basis or Flag.NEW_PHASE in span.flags:
            center_hz = span.tuning.center_hz
            array = site.antennas.manifold(site.positions_m, center_hz)
            if calibration:
                array = calibration.patterned(array)
                array = array if calibration.coupling is None else array.then(calibration.coupling)
            gains, share = (
                calibration.gains if calibration else None,
                span.tuning.sample_rate_hz / center_hz,
            )
            watch.examiner = Examiner(array, site.view, gains, share)
            watch.basis, watch.pieces, watch.due_at = basis, [], span.first
        return watch

    def _next_look(self, span: Span, frame: int, watch: _Watch) -> int:
        """Return the first frame from this one on that is wanted, or else the number of frames."""
        if watch.pieces or watch.due_at <= span.first + frame * span.length:
            return frame
        due = -((span.first - watch.due_at) // span.length)
        afforded_at = self._credited_at + math.ceil((1 - self._credit) * self._period(span))
        frame = max(frame, -((span.first - afforded_at) // span.length))
        if frame < span.frames:
            frame += _first_novel(span.covariances[frame:due], watch.seen, float(span.snapshots))
        return min(frame, due, span.frames)

    def _look(self, frame: Span, watch: _Watch) -> None:
        """Judge the first frame at once, and short ones again when there are enough."""
        is_first = not watch.pieces
        if is_first:
            earned = max(frame.first - self._credited_at, 0) / self._period(frame)
            self._credit = max(min(self._credit + earned, _SAVED_LOOKS) - 1, 0.0)
            self._credited_at = frame.first
        watch.seen = frame.covariances[0].copy()
        watch.pieces.append(np.array(as_complex(_loudest(frame.samples))))
        count = sum(map(len, watch.pieces))
        if count >= _ENOUGH_SNAPSHOTS or (is_first and count >= LEAST_SNAPSHOTS):
            dead, rate_hz = (*frame.dead, *self.tools.spare), frame.tuning.sample_rate_hz
            heard = watch.pieces[0] if is_first else np.concatenate(watch.pieces)
            with suppress(np.linalg.LinAlgError):  # a look that fails tells nothing
                watch.examiner.examine(heard, dead, rate_hz, self._slices(frame))
        if count >= _ENOUGH_SNAPSHOTS:
            watch.pieces = []
        is_well = not watch.examiner.verdict.faults
        self._trust = min(2 * self._trust, _MOST_TRUST) if is_well else 1
        watch.due_at = frame.first + self._period(frame) * (2 if is_well else 1)

    def _period(self, span: Span) -> int:
        snapshots = min(_SNAPSHOTS_PER_LOOK, _SECONDS_PER_LOOK * span.tuning.sample_rate_hz)
        return self._trust * math.ceil(snapshots)

    def _slices(self, span: Span) -> list[tuple[float, float]]:
        """Return each band's offset and width, as shares of the sample rate."""
        rate_hz, center_hz, *_, lo_offset_hz = span.tuning
        return [
            (
                (
                    band.center_hz - center_hz
                    if band.center_hz
                    else (band.offset_hz or 0) - lo_offset_hz
                )
                / rate_hz,
                band.bandwidth_hz / rate_hz,
            )
            for band in self.tools.bands
        ]

    def _judged(self, span: Span, watch: _Watch) -> Span:
        verdict = watch.examiner.verdict
        if not (verdict.faults or verdict.has_ghosts):
            return span
        for flag, explanation in verdict.faults.items():
            if self.tools.finds_bearings or flag != Flag.UNCALIBRATED:
                span = self.shared.flagged(span, Flag(flag), explanation)
        if verdict.images is not None or verdict.delays_samples is not None:
            samples = span.samples
            if verdict.images is not None:
                samples = _without_images(as_complex(samples), verdict.images)
            if verdict.delays_samples is not None:
                line = watch.line_for(verdict.delays_samples, span)
                samples = np.concatenate(
                    [line.push(each)[0].copy() for each in np.split(samples, span.frames)]
                )
                span = span._replace(late_samples=span.late_samples + line.late_samples)
            covariances, means, _ = moments_each(samples, span.frames)
            if span.offsets is not None:
                covariances -= means[:, :, None] * means[:, None].conj()
            offsets = None if span.offsets is None else means
            span = span._replace(samples=samples, covariances=covariances, offsets=offsets)
        return span._replace(verdict=verdict, dead=tuple(sorted({*span.dead, *verdict.left_out})))


def _loudest(samples: Samples) -> Samples:
    """Return the part of a long frame with the most power, so that a burst is not missed."""
    parts = len(samples) // _MOST_SNAPSHOTS
    if parts < 2:
        return samples[:_MOST_SNAPSHOTS]
    some = np.abs(as_complex(samples[: parts * _MOST_SNAPSHOTS : _MOST_SNAPSHOTS // 64]))
    return samples[some.reshape(parts, -1).sum(axis=1).argmax() * _MOST_SNAPSHOTS :][
        :_MOST_SNAPSHOTS
    ]


@compiled
def _first_novel(covariances: ComplexArray, seen: ComplexArray, snapshots: float) -> int:
    """Return the first of some covariances whose shape is not that one's, or else their number."""
    channels, seen_trace = len(seen), 1e-300
    for one in range(channels):
        seen_trace += seen[one, one].real
    before, size, chance = np.empty_like(seen), 0.0, 6 / (snapshots + 1)
    for one in range(channels):
        for other in range(channels):
            before[one, other] = value = seen[one, other] * (1 / seen_trace)
            size += value.real**2 + value.imag**2
    for frame in range(len(covariances)):
        trace, apart, shared = 1e-300, 0.0, 0.0
        for one in range(channels):
            trace += covariances[frame, one, one].real
        for one in range(channels):
            for other in range(one + 1):
                now, twice = covariances[frame, one, other] * (1 / trace), 1 + (other < one)
                change = now - before[one, other]
                apart += twice * (change.real**2 + change.imag**2)
                shared += 2 * (other < one) * (now.real**2 + now.imag**2)
        # A signal that grows may lift a ghost out of the noise. A silence tells nothing.
        if (apart > NOVEL * size + chance or trace > 4 * seen_trace) and shared > chance:
            return frame
    return len(covariances)


@compiled
def _without_images(samples: Samples, images: ComplexArray) -> Samples:
    mended = np.empty(samples.shape, np.complex64)
    for snapshot in range(len(samples)):
        for channel in range(len(images)):
            value = samples[snapshot, channel]
            mended[snapshot, channel] = value - np.complex64(images[channel]) * value.conjugate()
    return mended
