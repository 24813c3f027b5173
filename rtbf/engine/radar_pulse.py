"""From the [radar] table to the detection chain at one sample rate."""

import logging
import math
from pathlib import Path

import numpy as np

from rtbf.config.units import format_hertz
from rtbf.engine.radar_settings import RadarSettings
from rtbf.errors import InputError
from rtbf.limits import MAX_FRAME_BYTES
from rtbf.ndarrays import ComplexArray
from rtbf.radar.cfar import Detector
from rtbf.radar.echoes import EchoFinder
from rtbf.radar.pulse_settings import MAX_PULSE_SAMPLES
from rtbf.radar.range_doppler import RangeDoppler
from rtbf.stream.datatypes import as_complex, working_form

log = logging.getLogger(__name__)

# A dwell is copied once, and its map takes as much room as this many more channels.
_MAP_CHANNELS = 8
_LEAST_INTERVAL_SAMPLES = 16


def build_finder(settings: RadarSettings, rate_hz: float, channels: int) -> EchoFinder:
    """Return the chain for samples at `rate_hz`. Raise InputError if the settings do not suit."""
    path, interval = settings.waveform_file, settings.interval_s * rate_hz
    pulse = _read_pulse(path, rate_hz) if path else settings.pulse(rate_hz, "[radar]")
    rate = format_hertz(rate_hz, "S/s")
    if interval < (least := max(len(pulse) - 0.5, _LEAST_INTERVAL_SAMPLES)):
        raise InputError(
            f"[radar] interval_s = {settings.interval_s:g} is only {interval:.4g} samples at "
            f"{rate}, for a pulse of {len(pulse)}. Make it {math.ceil(least) / rate_hz:g} or more."
        )
    most = MAX_FRAME_BYTES // (8 * (2 * channels + _MAP_CHANNELS))
    if (samples := settings.pulses * settings.looks * interval) > most:
        raise InputError(
            f"[radar] pulses × looks × interval_s is {samples:,.0f} samples at {rate}, and the "
            f"limit on {channels} channels is {most:,}. Use fewer pulses or looks."
        )
    maps = RangeDoppler(
        pulse,
        interval,
        settings.pulses,
        settings.looks,
        settings.weighting,
        settings.doppler_weighting,
    )
    cells = settings.reference_cells
    detector = Detector(
        settings.detector, settings.false_alarm_rate, cells, settings.looks, maps.stride
    )
    if detector.span > maps.cells:
        raise InputError(
            f"[radar] reference_cells = {cells} spans {detector.span} samples, but interval_s "
            f'holds {maps.cells}. Use fewer, or detector = "lrt".'
        )
    return EchoFinder(maps, detector)


def _read_pulse(path: Path, rate_hz: float) -> ComplexArray:
    from rtbf.capture.model import ReadOptions, reading
    from rtbf.capture.opening import READERS, open_capture

    is_raw = path.is_file() and path.suffix.lower() not in READERS
    options = ReadOptions(1, "cf32_le") if is_raw else ReadOptions(array_channels=1)
    try:
        capture = open_capture(path, options)
        if capture.channels != 1 or capture.snapshots > MAX_PULSE_SAMPLES:
            raise InputError(
                f"{path} holds {capture.snapshots:,} samples on {capture.channels} channels. "
                f"Save one pulse, of up to {MAX_PULSE_SAMPLES:,} samples, as one channel."
            )
        if not math.isclose(capture.sample_rate_hz or rate_hz, rate_hz, rel_tol=1e-4):
            theirs, ours = (format_hertz(r or 0, "S/s") for r in (capture.sample_rate_hz, rate_hz))
            raise InputError(f"{path} is at {theirs}, but the signal is at {ours}. Resample it.")
        for warning in capture.warnings:
            log.warning("%s", warning)
        with reading(path):
            chunks = [as_complex(working_form(c, capture.bits)) for c in capture.chunks(1 << 16)]
        pulse = np.concatenate([np.empty((0, 1), np.complex128), *chunks])[:, 0]
        if not (pulse.any() and np.isfinite(pulse).all()):
            raise InputError(f"{path} is all zeros, or holds NaN. Save the pulse again.")
    except InputError as error:
        raise InputError(f"[radar] waveform_file: {error}") from error
    return np.asarray(np.trim_zeros(pulse, "b") / np.abs(pulse).max())
