"""How much memory a pipeline will take, worked out before any of it is built.

The factors are the peaks that `tools/soak limits` measures, rounded up.
"""

import math

import numpy as np

from rtbf.array.view import View
from rtbf.doa.search.scan import scan_bytes
from rtbf.errors import InputError
from rtbf.kernels.band_shape import decimation_for, reach_of
from rtbf.ndarrays import FloatArray
from rtbf.settings.pipeline import BandSettings
from rtbf.stages.site import Site
from rtbf.stages.stage import Setup

_PROGRAM_BYTES = 300 << 20  # Python, numba and the compiled code
_QUEUE_BYTES = 64 << 20
# In covariance matrices: what one frame's work takes, and what each thing keeps.
_WORKING_MATRICES, _PILOT_MATRICES = 8, 80
_BAND_MATRICES, _ADAPTIVE_MATRICES = 3, 6
# In vectors, for a beam or each of its subbands. An adaptive one holds its pattern over many
# directions, and over more where there is elevation.
_FORMER_VECTORS, _PATTERN_VECTORS = 100, (800, 2200)
# In frames of complex64.
_SURVEY_FRAMES = 8
_SURVEYED_EMITTERS = 8  # a guess, since only the air decides
_EVENT_SAMPLES = 1 << 17  # the spectra that the detector of events keeps, on each channel
_BAND_COPIES = 3  # of one frame's band samples: 256 wide bands on 16 channels take about 2
_DWELL_CHANNELS = 8  # a radar's map takes as much as this many more channels

_FIXES = {
    "frames": "Lower [frames] samples.",
    "direction finding": "Use fewer bands or elements, or combine elements in [subarrays].",
    "bands' filters": "Widen the narrowest band, use fewer wide ones, or lower [frames] samples.",
    "survey": "Lower [frames] samples, or use fewer elements.",
    "events": "Use fewer elements.",
    "beams": "Use fewer beams or subbands, or combine elements in [subarrays].",
    "pilot": "Use fewer elements.",
    "radar": "Use fewer pulses or looks.",
}


def needs(setup: Setup, site: Site) -> dict[str, int]:
    """Return the bytes that each part takes at its peak."""
    settings, channels = setup.settings, site.antennas.channels
    rate_hz, center_hz, _ = setup.stream
    parts = settings.subarrays
    outputs = len(parts.groups) if parts else channels
    matrix, frame = 16 * channels**2, 8 * channels * settings.frames.samples
    bands = settings.bands or settings.stream_bands
    center_hz = center_hz or site.laid_out_at_hz
    centers_hz = {band.center_hz or center_hz + (band.offset_hz or 0) for band in bands}
    finder = front_bytes(site.positions_wl(max(centers_hz, default=center_hz)), site.view, outputs)
    adaptive = sum(beam.subbands for beam in settings.beams if beam.adapt != "none")
    formers = sum(beam.subbands for beam in settings.beams)
    each_adaptive = _ADAPTIVE_MATRICES * outputs + _PATTERN_VECTORS[bool(site.view.el_range_deg)]
    beams = 16 * outputs * (_FORMER_VECTORS * formers + each_adaptive * adaptive)
    dwell_s = radar.pulses * radar.looks * radar.interval_s if (radar := settings.radar) else 0
    radar_hz = rate_hz or 0.0
    for band in (band for band in bands if rate_hz and band.name == settings.radar_band):
        radar_hz /= decimation_for(band.bandwidth_hz / radar_hz)
    return {
        "program": _PROGRAM_BYTES + _QUEUE_BYTES,
        "frames": frame * (1 + bool(settings.beams) + bool(settings.pilot or setup.calibration)),
        "direction finding": _WORKING_MATRICES * matrix + max(len(centers_hz), 1) * finder,
        "bands' filters": _bands_bytes(bands, rate_hz, settings.frames.samples) * channels,
        "survey": (_SURVEY_FRAMES * frame + _SURVEYED_EMITTERS * finder) * bool(settings.survey),
        "events": (_EVENT_SAMPLES * 8 * channels + _SURVEYED_EMITTERS * finder)
        * bool(settings.events),
        "beams": beams,
        "pilot": _PILOT_MATRICES * matrix * bool(settings.pilot),
        "radar": round(dwell_s * radar_hz) * 8 * (2 * channels + _DWELL_CHANNELS),
    }


def front_bytes(positions_wl: FloatArray, view: View, outputs: int) -> int:
    """Return what is kept for one band at one frequency, given its (elements, 3) positions."""
    return _BAND_MATRICES * 16 * outputs**2 + scan_bytes(positions_wl, view, outputs)


def check_fits(setup: Setup, site: Site) -> None:
    """Raise InputError, naming the largest part, if the host has no room for a pipeline."""
    parts = needs(setup, site)
    if (total := sum(parts.values())) > setup.room_bytes:
        largest = max(_FIXES, key=parts.__getitem__)
        raise InputError(
            f"it needs about {format_bytes(total)} of memory, and this host allows "
            f"{format_bytes(setup.room_bytes)}. The most, {format_bytes(parts[largest])}, is for "
            f"the {largest}. {_FIXES[largest]}"
        )


def format_bytes(count: float) -> str:
    """Write an amount of memory, to about the precision of the estimate."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{math.ceil(count / 1e7) * 10} MB"


def _bands_bytes(bands: list[BandSettings], rate_hz: float | None, frame_samples: int) -> int:
    """For one channel: the frames that wait for the narrowest filter, and what is made of them."""
    if not (bands and rate_hz):
        return 0
    widths = np.clip([band.bandwidth_hz / rate_hz for band in bands], 1 / 20_000, 1)
    waiting = frame_samples + 8 * reach_of(widths.min())
    return round(8 * waiting * (1 + _BAND_COPIES * sum(1 / decimation_for(w) for w in widths)))
