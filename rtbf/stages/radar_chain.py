"""From the [radar] table to the detection chain at one sample rate."""

import math

import numpy as np

from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.limits import MAX_FRAME_BYTES
from rtbf.radar.cfar import Detector
from rtbf.radar.echoes import EchoFinder
from rtbf.radar.pulses import RecordedPulse
from rtbf.radar.range_doppler import RangeDoppler
from rtbf.settings.radar import RadarSettings

# A dwell is copied once, and its map takes as much room as this many more channels.
_MAP_CHANNELS = 8
_LEAST_INTERVAL_SAMPLES = 16


def build_finder(
    settings: RadarSettings, recorded: RecordedPulse | None, rate_hz: float, channels: int
) -> EchoFinder:
    """Return the chain for samples at `rate_hz`. Raise InputError if the settings do not suit."""
    interval, rate = settings.interval_s * rate_hz, format_hertz(rate_hz, "S/s")
    pulse = np.array(recorded.samples) if recorded else settings.pulse(rate_hz, "[radar]")
    if recorded and not math.isclose(
        theirs := recorded.sample_rate_hz or rate_hz, rate_hz, rel_tol=1e-4
    ):
        raise InputError(
            f"[radar] waveform_file: {settings.waveform_file} is at {format_hertz(theirs, 'S/s')}, "
            f"but the signal is at {rate}. Resample it."
        )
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
