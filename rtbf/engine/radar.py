"""The [radar] stage: one band's samples in, and detections and tracks with ranges out."""

import logging
import math
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from rtbf.array.geometry import SPEED_OF_LIGHT_M_S, wavelength_m
from rtbf.engine.framer import Stretch
from rtbf.engine.health import Inspected
from rtbf.engine.pointing import Pointing
from rtbf.engine.radar_beams import RadarFront
from rtbf.engine.radar_dwells import Dwells
from rtbf.engine.radar_pulse import build_finder
from rtbf.engine.radar_settings import RadarSettings
from rtbf.engine.station import Station
from rtbf.engine.tracking import Tracking
from rtbf.errors import InputError
from rtbf.ndarrays import Samples
from rtbf.radar.echoes import Dwell, Echo, EchoFinder, Findings, warm_up
from rtbf.radar.radar_beam import Background
from rtbf.stream.datatypes import as_complex
from rtbf.stream.frame import Detection, Frame, Track
from rtbf.track.echo_target import Ranging

log = logging.getLogger(__name__)


def with_ranges(tracks: list[Track]) -> list[Track]:
    """Return the tracks of a radar's targets, which are the only ones that its beam follows."""
    return [track for track in tracks if "range_m" in track]


class Radar:
    """Works dwell by dwell, whatever the frames' length. A frame gets the dwells that end in it.

    `steady` tracks the sources that have no range.
    """

    def __init__(
        self, settings: RadarSettings, station: Station, ids: Iterator[int], steady: Tracking
    ) -> None:
        self.settings, self._station, self._ids = settings, station, ids
        beam = next(beam for beam in station.settings.beams if beam.name == settings.beam)
        self._pointing = Pointing(beam.az_deg, beam.el_deg, beam.follow)
        self._dwell_s = settings.pulses * settings.looks * settings.interval_s
        self._rate_hz = 0.0
        self._finder: EchoFinder | None = None
        self._dwells: Dwells | None = None
        self._timing: tuple[float, float] | None = None
        self._learned: tuple[RadarFront, Background] | None = None
        self._warned = False
        self._echoes = Tracking(station, ids)
        self._steady = steady
        self._earlier: Tracking | None = None
        self._tracks: list[Track] = []

    def check(self, rate_hz: float) -> None:
        """Make ready for the band's own sample rate. Raise InputError if it does not suit."""
        self._finder, self._rate_hz = None, rate_hz
        self._finder = build_finder(
            self.settings, rate_hz, self._station.settings.antennas.channels
        )

    def warm_up(self) -> None:
        """Compile and import all that `process` needs."""
        warm_up()

    def carry_on(self, old: "Radar") -> None:
        """Take over the tracks of earlier settings, as far as they turn out to hold."""
        self._earlier = old._earlier or old._echoes
        self._pointing.follow(old._tracks)

    def process(
        self, stretch: Stretch, signal: Inspected, front: RadarFront | None, frame: Frame
    ) -> None:
        """Fill in the frame's detections and tracks. Without a `front`, the tracks coast."""
        finder = self._ready_for(stretch, signal, frame["center_hz"])
        if finder and front and self._dwells:
            dwells = self._dwells.push(
                _at_baseband(stretch, signal),
                -(-stretch.sample // signal.decimation),
                (stretch.tuning, stretch.stream),
                "gap" in stretch.flags,
            )
            ended = [self._take(finder, front, dwell, stretch, signal, frame) for dwell in dwells]
            if ended:
                frame["detections"] += self._steady_sources(ended, front, stretch, signal)
                frame["detections"].sort(key=itemgetter("snr_db"), reverse=True)
        self._tracks = self._echoes.tracks_in(stretch)
        self._pointing.follow(self._tracks)
        tracks = self._tracks + self._steady.tracks_in(stretch)
        frame["tracks"] = sorted(tracks, key=itemgetter("id"))

    def _ready_for(
        self, stretch: Stretch, signal: Inspected, center_hz: float
    ) -> EchoFinder | None:
        settings, tuning = self.settings, stretch.tuning
        rate_hz = tuning.sample_rate_hz / signal.decimation
        if rate_hz != self._rate_hz:
            try:
                self.check(rate_hz)
            except InputError as error:
                if self._timing is None:
                    raise
                log.warning("%s There are no echoes until then.", error)
        if self._finder is None:
            return None
        maps = self._finder.maps
        # Signal time and the sample count part when the rate changes.
        timing = (rate_hz, round(stretch.t_s - stretch.sample / tuning.sample_rate_hz, 9))
        if self._timing is None or not np.allclose(timing, self._timing, 0, 1e-7):
            self._timing = timing
            first_s = settings.first_pulse_s + settings.first_sample_s(rate_hz) - timing[1]
            self._dwells = Dwells(maps, first_s * rate_hz)
        ranging = Ranging(
            wavelength_m(center_hz if signal.bandwidth_hz else center_hz - tuning.lo_offset_hz),
            self._metres(maps.interval),
            self._metres(maps.resolution),
            1 / settings.interval_s,
            1 / (settings.interval_s * settings.pulses),
        )
        if ranging != self._echoes.basis[2]:
            self._echoes = Tracking(self._station, self._ids, ranging)
            self._echoes.carry_on(self._earlier or self._echoes)
            self._earlier = None
        return self._finder

    def _take(
        self,
        finder: EchoFinder,
        front: RadarFront,
        dwell: Dwell,
        stretch: Stretch,
        signal: Inspected,
        frame: Frame,
    ) -> tuple[float, Findings]:
        """Detect and track one dwell's echoes. Return its middle, and what it held."""
        settings, maps = self.settings, finder.maps
        known = self._learned[1] if self._learned and self._learned[0] is front else None
        beam = front.beam(self._pointing.az_deg, self._pointing.el_deg)
        findings = finder.find(dwell, front.aperture, beam, known)
        self._learned = front, findings.background
        echoes = [echo for echo in findings.echoes if echo.bearing.in_beam or not settings.blanker]
        if settings.reference_channel is not None:
            direct = finder.direct_pulse(dwell, settings.reference_channel)
            echoes = [echo.after(direct, maps.interval) for echo in echoes] if direct else []
            if direct is None:
                self._flag_no_reference(frame)
        t_s = settings.first_pulse_s + dwell.pulse * settings.interval_s + self._dwell_s / 2
        nearest_m = settings.min_range_m
        nearest_m = self._metres(maps.pulse_samples) if nearest_m is None else nearest_m
        # The transmitter's own pulse may be timed a little early, which is the far end.
        farthest = maps.interval - (maps.resolution if nearest_m else 0)
        detections = [
            self._with_range(front.detection(echo.bearing, signal), echo, t_s)
            for echo in echoes
            if self._metres(echo.delay) >= nearest_m and echo.delay <= farthest
        ]
        self._echoes.update(stretch, t_s, self._dwell_s, detections)
        frame["detections"] += detections
        return t_s, findings

    def _with_range(self, direction: Detection, echo: Echo, t_s: float) -> Detection:
        interval_s, has_doppler = self.settings.interval_s, self.settings.pulses > 1
        return {
            **direction,
            "range_m": self._metres(echo.delay),
            "sigma_range_m": self._metres(math.sqrt(echo.delay_var)),
            "doppler_hz": echo.turns / interval_s if has_doppler else None,
            "sigma_doppler_hz": math.sqrt(echo.turns_var) / interval_s if has_doppler else None,
            "dwell_t": t_s,
        }

    def _steady_sources(
        self,
        ended: list[tuple[float, Findings]],
        front: RadarFront,
        stretch: Stretch,
        signal: Inspected,
    ) -> list[Detection]:
        """Find and track what is heard between the echoes, such as jammers."""
        count = sum(found.snapshots for _, found in ended)
        covariance = np.sum([found.of_channels * found.snapshots for _, found in ended], axis=0)
        sources = front.steady_sources(covariance / count, count * signal.independent_share, signal)
        duration_s = max(self._dwell_s, len(stretch.samples) / stretch.tuning.sample_rate_hz)
        self._steady.update(stretch, (ended[0][0] + ended[-1][0]) / 2, duration_s, sources)
        return sources

    def _flag_no_reference(self, frame: Frame) -> None:
        frame["flags"] = sorted({*frame["flags"], "no_reference"})
        if not self._warned:
            self._warned = True
            log.warning(
                f"no_reference at {frame['t']:.3f} s: Channel {self.settings.reference_channel} "
                "holds no such pulses, so nothing has a range. Check the transmitter, and "
                "[radar]'s waveform and interval_s."
            )

    def _metres(self, delay_samples: float) -> float:
        return float(delay_samples * SPEED_OF_LIGHT_M_S / (2 * self._rate_hz))


def _at_baseband(stretch: Stretch, signal: Inspected) -> Samples:
    """Return the samples with the wanted frequency at 0 Hz, where the LO stands beside it."""
    tuning = stretch.tuning
    if signal.bandwidth_hz or not tuning.lo_offset_hz:
        return signal.samples
    samples = as_complex(signal.samples) - (0 if signal.offset is None else signal.offset)
    step = tuning.lo_offset_hz / tuning.sample_rate_hz
    turns = step * stretch.sample % 1 + step * np.arange(len(samples))
    return np.asarray(samples * np.exp(2j * np.pi * turns)[:, None], np.complex64)
