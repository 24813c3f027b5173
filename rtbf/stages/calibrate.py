"""The stages that keep the channels calibrated, and say when they are not."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtbf.array.calibration import Calibration
from rtbf.array.calibration_between import calibration_at
from rtbf.calibrate.channels import Rig
from rtbf.calibrate.measure import PoorReference, measure
from rtbf.calibrate.pilot import refreshed
from rtbf.kernels import delays
from rtbf.ndarrays import Samples
from rtbf.settings.pipeline import PilotSettings
from rtbf.stages.measure import clips
from rtbf.stages.site import Site
from rtbf.stages.slips import SlipWatch
from rtbf.stages.span import BREAKS, Flag, Span, Tuning
from rtbf.stages.stage import Setup, Shared, Stage
from rtbf.stream.datatypes import as_complex

log = logging.getLogger(__name__)

# The pilot is heard for so many snapshots, or for longer if its slice would hold too few.
_PILOT_SNAPSHOTS = 16384
_PILOT_BINS = 512
_MOST_PILOT_SAMPLES = 1 << 22
# Measuring is costly. So each try is followed by a longer rest, up to so many times its length.
_LONGEST_REST = 64
_SPOILING_FLAGS = frozenset({Flag.CLIPPED, Flag.NON_FINITE, Flag.INCOHERENT})

_REALIGN = "Restart the radio, or run rtbf calibrate if it is always so."
_LEAVE_IT_TO_THE_PILOT = "A wide pilot will put that right. With a tone, restart the radio."


class Align(Stage[tuple[Calibration | None]]):
    """Puts the channels' delays right, by the calibration in force."""

    _line: delays.DelayLine | None = None
    _by: Calibration | None = None

    def table_of(self, setup: Setup, site: Site) -> tuple[Calibration | None] | None:
        """Return the file's calibrations, unless a pilot renews them."""
        if setup.settings.pilot:
            return (None,)
        stored = setup.calibration
        return (stored,) if stored and any(map(_delays, (stored, *stored.others))) else None

    def warm_up(self, tools: tuple[Calibration | None]) -> None:
        delays.warm_up(np.int16)
        delays.warm_up(np.complex64)

    def process(self, span: Span) -> Iterator[Span]:
        stored = self.tools[0] and calibration_at(self.tools[0], span.tuning.center_hz)
        for frame in span.parts():
            if (calibration := stored or self.shared.calibration) is not self._by:
                if (late := _delays(calibration)) != _delays(self._by):
                    self._line = delays.DelayLine(np.array(late)) if late else None
                self._by = calibration
            yield self._aligned(frame, self._line) if self._line else frame

    def _aligned(self, frame: Span, line: delays.DelayLine) -> Span:
        if not BREAKS.isdisjoint(frame.flags):
            line.forget()
        samples, filling = line.push(frame.samples)
        if 2 * filling > len(samples):
            return frame.flagged(Flag.INCOHERENT)  # the latest channel has not caught up yet
        if line.peak is not None and clips(line.peak, frame.tuning):
            reason = f"Channel {line.peak.argmax()} reaches full scale. Lower the gain."
            frame = self.shared.flagged(frame, Flag.CLIPPED, reason)
        return frame._replace(samples=samples, late_samples=line.late_samples)


def _delays(calibration: Calibration | None) -> list[float]:
    """Return each channel's delay in samples, or nothing where they are all alike."""
    if calibration is None or not np.ptp(calibration.delays_samples):
        return []
    return list(calibration.delays_samples)


class _Table(NamedTuple):
    site: Site
    path: Path | None
    stored: Calibration | None
    pilot: PilotSettings | None


class _Learned:
    """What the pilot gave at one tuning, and what it started from."""

    basis: object = None
    calibration: Calibration | None = None


class Calibrate(Stage[_Table]):
    """Renews the calibration from a pilot, notices slips, and flags what it cannot vouch for.

    The calibration in force is replaced only when it really changes.
    """

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._slips = SlipWatch(shared.warn_once)
        self._listener: _Listener | None = None
        self._basis: object = None  # all that a pilot's calibration rests on
        self._new_phase = self._is_judged = False
        self._why_uncalibrated: str | None = None

    def table_of(self, setup: Setup, site: Site) -> _Table:
        return _Table(
            site, site.antennas.array.calibration, setup.calibration, setup.settings.pilot
        )

    def warm_up(self, tools: _Table) -> None:
        SlipWatch.warm_up()

    def commit(self, tools: _Table) -> Iterable[Span]:
        site, _, stored, pilot = tools
        advice = _LEAVE_IT_TO_THE_PILOT if pilot else _REALIGN
        self._slips.lay_out(site.antennas.channels, site.positions_m, advice, pilot is None)
        if (basis := (stored, pilot, pilot and site.positions_m.tolist())) != self._basis:
            self._basis, self._is_judged = basis, False
            self._listener = _Listener(pilot, site.antennas.channels) if pilot else None
            self._adopt(stored)
        return super().commit(tools)

    def process(self, span: Span) -> Iterable[Span]:
        if not (self._is_judged and BREAKS.isdisjoint(span.flags)):
            self._note_break(span)
        if reason := self._why_uncalibrated:
            span = self.shared.flagged(span, Flag.UNCALIBRATED, reason, subject=reason)
        slips, listener, was_slipped = self._slips, self._listener, self._slips.slipped
        changes = [] if Flag.INCOHERENT in span.flags else slips.watch(span)
        slipped = was_slipped != (0 in changes)
        if listener and slipped != was_slipped:
            listener.begin()
            if not slipped:
                self._why_uncalibrated = "A channel slipped. Waiting for the pilot."
                span = span.flagged(Flag.UNCALIBRATED)
        elif listener and listener.due and (heard := listener.hear(span)) is not None:
            span = self._recalibrated(listener, span, heard)
        if self.shared.calibration:
            span = span._replace(calibration=self.shared.calibration)
        if not (changes or slipped):
            return (span,)
        parts = enumerate(span.cut(changes), slipped)
        return [part.flagged(Flag.INCOHERENT) if number % 2 else part for number, part in parts]

    def _note_break(self, span: Span) -> None:
        flags, was_judged, self._is_judged = span.flags, self._is_judged, True
        self._new_phase |= Flag.NEW_PHASE in flags
        if Flag.NEW_PHASE in flags or Flag.NEW_STREAM in flags:
            self._slips.forget()
        stored = self.tools.stored
        if self._listener is None:
            self._adopt(stored and calibration_at(stored, span.tuning.center_hz))
            self._why_uncalibrated = self._fault_of_the_file(span.tuning)
        elif was_judged and BREAKS & flags == {Flag.GAP}:
            self._listener.interrupt()
        else:
            self._listener.begin()
            self._why_uncalibrated = "Waiting for the pilot."
            if (learned := self.shared.input_lane(span).state(_Learned)).basis == self._basis:
                self._adopt(learned.calibration)
            elif stored and stored.others:
                self._adopt(calibration_at(stored, span.tuning.center_hz))

    def _fault_of_the_file(self, tuning: Tuning) -> str | None:
        path, stored = self.tools.path, self.shared.calibration
        if stored and (mismatch := stored.mismatch(*_radio(tuning))):
            return f"{path} was made {mismatch}. Run rtbf calibrate with these settings."
        if not self._new_phase:
            return None
        stale = f"{path} was made before the radio restarted. " if stored else ""
        return f"{stale}The radio's chips take new phases at each start or retune. Add a [pilot]."

    def _recalibrated(self, listener: "_Listener", span: Span, heard: Samples) -> Span:
        site, tuning, pilot = self.tools.site, span.tuning, listener.pilot
        rig = Rig(site.antennas, site.positions_m, *_radio(tuning))
        working = np.setdiff1d(np.arange(site.antennas.channels), span.dead)
        offset_hz = pilot.offset_hz - tuning.lo_offset_hz
        slice_hz = (offset_hz, pilot.bandwidth_hz) if pilot.bandwidth_hz else None
        try:
            found = measure(
                heard[:, working], tuning.sample_rate_hz, slice_hz, span.offsets is not None
            )
            reference = replace(
                found.reference,
                direction_deg=(pilot.az_deg, pilot.el_deg),
                steering_deg=tuning.steering_deg,
            )
            calibration = refreshed(self.shared.calibration, rig, reference, working)
        except PoorReference as error:
            self.shared.warn_once("pilot", f"The pilot cannot be used at {span.t_s:.3f} s. {error}")
            return span
        listener.due, self._why_uncalibrated = False, None
        learned = self.shared.input_lane(span).state(_Learned)
        learned.basis, learned.calibration = self._basis, calibration
        if calibration is self.shared.calibration:
            return span
        self._adopt(calibration)
        log.info(
            f"Calibrated on the pilot at {span.t_s:.3f} s, "
            f"with a residual of {calibration.residual_deg:.2f}°."
        )
        return span.flagged(Flag.UNCALIBRATED)  # it was aligned by the old delays

    def _adopt(self, calibration: Calibration | None) -> None:
        if _delays(calibration) != _delays(self.shared.calibration):
            self._slips.forget()
        self.shared.calibration = calibration


def _radio(tuning: Tuning) -> tuple[float, float, float | None]:
    return tuning.center_hz, tuning.sample_rate_hz, tuning.gain_db


class _Listener:
    """Gathers unbroken snapshots of the pilot while it is `due`, resting between tries."""

    def __init__(self, pilot: PilotSettings, channels: int) -> None:
        self.pilot = pilot
        self._channels = channels
        self._dead: tuple[int, ...] = ()
        self.begin()

    def begin(self) -> None:
        """Listen at once."""
        self._rest, self._resume_at = 0, 0
        self.interrupt()

    def interrupt(self) -> None:
        """Listen again after a gap, once rested: an engine that lags must not be slowed further."""
        self.due = True
        self._pieces: list[Samples] = []
        self._count = 0

    def hear(self, span: Span) -> Samples | None:
        """Return complex (snapshots, channels) when there are enough of them."""
        if span.first < self._resume_at:
            return None
        spoilt = not _SPOILING_FLAGS.isdisjoint(span.flags)
        if spoilt or span.dead != self._dead:
            self._dead = span.dead
            self.interrupt()
        if spoilt or len(span.dead) > self._channels - 2:
            return None
        rate_hz = span.tuning.sample_rate_hz
        for_its_slice = int(_PILOT_BINS * rate_hz / (self.pilot.bandwidth_hz or rate_hz))
        wanted = max(_PILOT_SNAPSHOTS, 1 << for_its_slice.bit_length())
        wanted = min(wanted, _MOST_PILOT_SAMPLES // self._channels)
        piece = span.samples[: wanted - self._count] if self._count else span.samples[-wanted:]
        self._pieces.append(as_complex(piece).copy())
        self._count += len(self._pieces[-1])
        if self._count < wanted:
            return None
        heard = np.concatenate(self._pieces)
        self.interrupt()
        self._resume_at = span.first + self._rest * wanted
        self._rest = min(2 * self._rest + 1, _LONGEST_REST)
        return heard
