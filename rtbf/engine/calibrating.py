"""Keeping a running pipeline's channels calibrated, and saying when they are not."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import model_validator

from rtbf.array.calibration import Calibration
from rtbf.array.calibration_file import read_calibration
from rtbf.array.settings import Antennas
from rtbf.calibrate.channels import Rig
from rtbf.calibrate.measure import PoorReference, measure
from rtbf.calibrate.pilot import refreshed
from rtbf.config.tables import Azimuth, Elevation, Hertz, PositiveHertz, Table
from rtbf.engine.coherence import SlipWatch
from rtbf.engine.framer import Stretch, Tuning
from rtbf.engine.health import Batch, Inspected, clips
from rtbf.kernels import delays
from rtbf.ndarrays import FloatArray, Samples
from rtbf.stream.datatypes import as_complex

log = logging.getLogger(__name__)

# The pilot is heard for so many snapshots, or for longer if its slice would hold too few.
_PILOT_SNAPSHOTS = 16384
_PILOT_BINS = 512
_MOST_PILOT_SAMPLES = 1 << 22
# Measuring is costly. So each try is followed by a longer rest, up to so many times its length.
_LONGEST_REST = 64
_SPOILING_FLAGS = frozenset({"clipped", "non_finite", "incoherent"})

_REALIGN = "Restart the radio, or run rtbf calibrate if it is always so."
_LEAVE_IT_TO_THE_PILOT = "A wide pilot will put that right. With a tone, restart the radio."


class PilotSettings(Table):
    """The [pilot] table: a transmitter at a known angle, alone in its slice of the spectrum."""

    az_deg: Azimuth
    el_deg: Elevation = 0.0
    offset_hz: Hertz = 0.0
    bandwidth_hz: PositiveHertz | None = None

    @model_validator(mode="after")
    def _has_a_whole_slice(self) -> Self:
        if self.offset_hz and self.bandwidth_hz is None:
            raise ValueError("has offset_hz but no bandwidth_hz. Add the width to listen in")
        return self


class Calibrator:
    """Applies a calibration's delays, renews it from a pilot, and flags what it cannot vouch for.

    `current` is the calibration in force. It is replaced only when it really changes.
    """

    def __init__(
        self,
        path: Path | None,
        pilot: PilotSettings | None,
        antennas: Antennas,
        positions_m: FloatArray,
    ) -> None:
        self._path, self._antennas, self._positions_m = path, antennas, positions_m
        advice = _LEAVE_IT_TO_THE_PILOT if pilot else _REALIGN
        self._slips = SlipWatch(antennas.channels, positions_m, advice)
        self._listener = _Listener(pilot, antennas.channels) if pilot else None
        self._line: delays.DelayLine | None = None
        self._tuning: Tuning | None = None
        self._stream: str | None = None
        self._new_phase = False
        self._doubt: str | None = None  # why frames are uncalibrated
        self._explained: set[str] = set()
        self.current: Calibration | None = None
        if path is not None:
            self._adopt(read_calibration(path, antennas))

    @property
    def takes_stacks(self) -> bool:
        """Whether it can be given many stretches at once: not if it may change their samples."""
        return not (self._line or self._listener)

    def warm_up(self) -> None:
        """Compile all that `align` and `watch` need."""
        self._slips.warm_up()
        if self._line or self._listener:
            delays.warm_up(np.int16)
            delays.warm_up(np.complex64)

    def align(self, stretch: Stretch) -> None:
        """Put the delays right in `stretch.samples`, and flag it if the calibration is in doubt."""
        if stretch.flags or stretch.tuning != self._tuning or stretch.stream != self._stream:
            self._note_events(stretch)
        if self._doubt:
            self._flag(stretch, "uncalibrated", self._doubt)
        if self._line is None:
            return
        samples, filling = self._line.push(stretch.samples)
        if 2 * filling > len(samples):
            stretch.flags.add("incoherent")  # the latest channel has not caught up yet
            return
        stretch.samples = samples
        if self._line.peak is not None and clips(self._line.peak, stretch.tuning):
            self._flag(stretch, "clipped", "A channel reaches full scale. Lower the gain.")

    def watch(self, batch: Batch) -> list[Batch]:
        """Flag stretches whose channels have slipped, and listen to the pilot when that is due.

        The batch is cut where its flags come to differ.
        """
        slips, listener = self._slips, self._listener
        stretch, signal, was_slipped = batch.stack.first, batch.signal, slips.slipped
        changes = [] if "incoherent" in stretch.flags else slips.watch(batch)
        slipped = was_slipped != (0 in changes)
        if listener:
            if slipped != was_slipped:
                listener.begin()
                if not slipped:
                    self._doubt = "A channel slipped. Waiting for the pilot."
                    stretch.flags.add("uncalibrated")
            elif listener.due and (heard := listener.hear(stretch, signal)) is not None:
                self._recalibrate(listener, stretch, signal, heard)
        signal.calibration = self.current
        stretch.flags.discard("new_phase")  # a driver's word to the calibrator
        parts = batch.cut(changes) if changes else [batch]
        for part in parts[not slipped :: 2]:
            part.stack.first.flags.add("incoherent")
        return parts

    def _note_events(self, stretch: Stretch) -> None:
        tuning, flags = stretch.tuning, stretch.flags
        restarted = "new_phase" in flags or stretch.stream != self._stream
        retuned = self._tuning is None or _radio(tuning) != _radio(self._tuning)
        self._tuning, self._stream = tuning, stretch.stream
        self._new_phase |= "new_phase" in flags
        if not (restarted or retuned or "gap" in flags or "retuned" in flags):
            return
        if self._line:
            self._line.forget()
        if restarted:
            self._slips.forget()
        if self._listener is None:
            self._doubt = self._doubt_of_the_file(tuning)
        elif restarted or retuned:
            self._listener.begin()
            self._doubt = "Waiting for the pilot."
        else:
            self._listener.interrupt()

    def _doubt_of_the_file(self, tuning: Tuning) -> str | None:
        if self.current and (mismatch := self.current.mismatch(*_radio(tuning))):
            return f"{self._path} was made {mismatch}. Run rtbf calibrate with these settings."
        if not self._new_phase:
            return None
        stale = f"{self._path} was made before the radio restarted. " if self.current else ""
        return f"{stale}The radio's chips take new phases at each start or retune. Add a [pilot]."

    def _recalibrate(
        self, listener: "_Listener", stretch: Stretch, signal: Inspected, heard: Samples
    ) -> None:
        tuning, pilot = stretch.tuning, listener.pilot
        rig = Rig(self._antennas, self._positions_m, *_radio(tuning))
        working = np.setdiff1d(np.arange(self._antennas.channels), signal.dead)
        offset_hz = pilot.offset_hz - tuning.lo_offset_hz
        slice_hz = (offset_hz, pilot.bandwidth_hz) if pilot.bandwidth_hz else None
        try:
            found = measure(
                heard[:, working], tuning.sample_rate_hz, slice_hz, signal.offset is not None
            )
            reference = replace(
                found.reference,
                direction_deg=(pilot.az_deg, pilot.el_deg),
                steering_deg=tuning.steering_deg,
            )
            calibration = refreshed(self.current, rig, reference, working)
        except PoorReference as error:
            self._explain("pilot", f"The pilot cannot be used at {stretch.t_s:.3f} s. {error}")
            return
        listener.due, self._doubt = False, None
        if calibration is not self.current:
            self._adopt(calibration)
            stretch.flags.add("uncalibrated")  # it was aligned by the old delays
            log.info(
                f"Calibrated on the pilot at {stretch.t_s:.3f} s, "
                f"with a residual of {calibration.residual_deg:.2f}°."
            )

    def _adopt(self, calibration: Calibration) -> None:
        before, self.current = self.current, calibration
        late = calibration.delays_samples
        if not np.array_equal(late, before.delays_samples if before else np.zeros_like(late)):
            self._line = delays.DelayLine(late) if np.ptp(late) else None
            self._slips.forget()

    def _flag(self, stretch: Stretch, flag: str, reason: str) -> None:
        stretch.flags.add(flag)
        if reason not in self._explained:
            self._explain(reason, f"{flag} at {stretch.t_s:.3f} s: {reason}")

    def _explain(self, subject: str, message: str) -> None:
        if subject not in self._explained:
            self._explained.add(subject)
            log.warning(message)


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

    def hear(self, stretch: Stretch, signal: Inspected) -> Samples | None:
        """Return complex (snapshots, channels) when there are enough of them."""
        if stretch.sample < self._resume_at:
            return None
        spoilt = not _SPOILING_FLAGS.isdisjoint(stretch.flags)
        if spoilt or signal.dead != self._dead:
            self._dead = signal.dead
            self.interrupt()
        if spoilt or len(signal.dead) > self._channels - 2:
            return None
        rate_hz = stretch.tuning.sample_rate_hz
        for_its_slice = int(_PILOT_BINS * rate_hz / (self.pilot.bandwidth_hz or rate_hz))
        wanted = max(_PILOT_SNAPSHOTS, 1 << for_its_slice.bit_length())
        wanted = min(wanted, _MOST_PILOT_SAMPLES // self._channels)
        piece = signal.samples[: wanted - self._count] if self._count else signal.samples[-wanted:]
        self._pieces.append(as_complex(piece).copy())
        self._count += len(self._pieces[-1])
        if self._count < wanted:
            return None
        heard = np.concatenate(self._pieces)
        self.interrupt()
        self._resume_at = stretch.sample + self._rest * wanted
        self._rest = min(2 * self._rest + 1, _LONGEST_REST)
        return heard
