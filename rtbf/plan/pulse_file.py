"""A radar's pulse, read from a capture."""

import logging
from pathlib import Path

import numpy as np

from rtbf.capture.model import ReadOptions, reading
from rtbf.capture.opening import READERS, open_capture
from rtbf.errors import InputError
from rtbf.radar.pulse_settings import MAX_PULSE_SAMPLES
from rtbf.radar.pulses import RecordedPulse
from rtbf.stream.datatypes import as_complex, working_form

log = logging.getLogger(__name__)


def read_pulse(path: Path) -> RecordedPulse:
    """Return the one channel of any capture, or of bare cf32_le."""
    is_raw = path.is_file() and path.suffix.lower() not in READERS
    options = ReadOptions(1, "cf32_le") if is_raw else ReadOptions(array_channels=1, real=False)
    try:
        capture = open_capture(path, options)
        if capture.channels != 1 or capture.snapshots > MAX_PULSE_SAMPLES:
            raise InputError(
                f"{path} holds {capture.snapshots:,} samples on {capture.channels} channels. "
                f"Save one pulse, of up to {MAX_PULSE_SAMPLES:,} samples, as one channel."
            )
        for warning in capture.warnings:
            log.warning("%s", warning)
        with reading(path):
            chunks = [as_complex(working_form(c, capture.bits)) for c in capture.chunks(1 << 16)]
        pulse = np.concatenate([np.empty((0, 1), np.complex128), *chunks])[:, 0]
        if not (pulse.any() and np.isfinite(pulse).all()):
            raise InputError(f"{path} is all zeros, or holds NaN. Save the pulse again.")
    except InputError as error:
        raise InputError(f"[radar] waveform_file: {error}") from error
    samples = np.trim_zeros(pulse, "b") / np.abs(pulse).max()
    return RecordedPulse(tuple(samples.tolist()), capture.sample_rate_hz)
