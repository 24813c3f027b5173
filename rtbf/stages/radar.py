"""The [radar] stage: one band's samples in, and detections and tracks with ranges out."""

import logging
import math
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from rtbf.array.front import Front
from rtbf.array.geometry import SPEED_OF_LIGHT_M_S, wavelength_m
from rtbf.beam.former import BeamFormer
from rtbf.beam.pointing import Pointing
from rtbf.errors import InputError
from rtbf.kernels.band_shape import decimation_for
from rtbf.ndarrays import Samples
from rtbf.radar import echoes
from rtbf.radar.dwells import Dwells
from rtbf.radar.echoes import Dwell, Echo, EchoFinder, Findings
from rtbf.radar.listening import RadarFront
from rtbf.radar.pulses import RecordedPulse
from rtbf.radar.radar_beam import Background
from rtbf.settings.beams import BeamSettings
from rtbf.settings.radar import RadarSettings
from rtbf.stages.directions import FrontFinder
from rtbf.stages.formers import Former, formers_of
from rtbf.stages.radar_chain import build_finder
from rtbf.stages.site import Site
from rtbf.stages.span import Flag, Span
from rtbf.stages.stage import Recipe, Setup, Stage
from rtbf.stages.tracks import Tracking, TrackTable, track_table
from rtbf.stream.datatypes import as_complex
from rtbf.stream.frame import Detection
from rtbf.track.echo_target import Ranging

log = logging.getLogger(__name__)


class _Chain(NamedTuple):
    """All that the detection chain depends on. The rate is the band's own."""

    settings: RadarSettings
    pulse: RecordedPulse | None
    rate_hz: float
    channels: int


class _Table(NamedTuple):
    band: str
    beam: BeamSettings
    chain: _Chain
    tracks: TrackTable
    finders: Recipe[FrontFinder]
    fronts: Recipe[RadarFront | None]


class _Echoes(Tracking):
    """The tracks that have ranges."""


class _Listening:
    """A lane's dwell in hand, and what the beam has learned between the echoes."""

    pointing = Pointing(None, 0.0, None)
    cut_for: tuple[EchoFinder, float] | None = None  # and the time of sample 0
    dwells: Dwells
    learned: tuple[RadarFront, Background] | None = None


class Radar(Stage[tuple[_Table, EchoFinder | None]]):
    """Works dwell by dwell, whatever the frames' length. A frame gets the dwells that end in it."""

    _chain: _Chain | None = None
    _finder: EchoFinder | None = None

    def table_of(self, setup: Setup, site: Site) -> _Table | None:
        settings = setup.settings
        radar, beam, band = settings.radar, settings.radar_beam, settings.radar_band
        if not (radar and beam and band):
            return None
        rate_hz = setup.stream.sample_rate_hz or 0.0
        for own in (each for each in settings.bands if each.name == band and rate_hz):
            rate_hz /= decimation_for(own.bandwidth_hz / rate_hz)
        chain = _Chain(radar, setup.pulse, rate_hz, site.antennas.channels)
        finders = Recipe.of(FrontFinder, site, settings.doa)
        parts = beam, site, formers_of(beam, site), finders, settings.frames.remove_dc
        return _Table(
            band, beam, chain, track_table(setup, site), finders, Recipe.of(_listening_on, *parts)
        )

    def prepare(self, table: _Table) -> tuple[_Table, EchoFinder | None]:
        is_new = table.chain.rate_hz and table.chain != self._chain
        return table, build_finder(*table.chain) if is_new else None

    def warm_up(self, tools: tuple[_Table, EchoFinder | None]) -> None:
        echoes.warm_up()

    def commit(self, tools: tuple[_Table, EchoFinder | None]) -> tuple[()]:
        self.tools = table, finder = tools
        if finder:
            self._chain, self._finder = table.chain, finder
        return ()

    def process(self, span: Span) -> Iterator[Span]:
        table, ids = self.tools[0], self.shared.track_ids
        if span.band.name != table.band:
            yield span
            return
        finder = self._finder_at(span.sample_rate_hz)
        state, steady = span.lane.state(_Listening), span.lane.state(Tracking)
        ranged = span.lane.state(_Echoes)
        if table.beam.pointing != state.pointing.told:
            state.pointing = Pointing(*table.beam.pointing)
        ranged.excuse(span.lane.away_s)
        steady.ready(span, table.tracks, ids)
        if finder:
            ranged.ready(span, table.tracks, ids, self._ranging(span, finder))
        front = table.fronts.on(span.found.front) if span.found.usable else None
        for frame in span.parts():
            if finder and front:
                frame = self._listened(frame, state, finder, front)
            tracks = ranged.tracks_in(frame) if finder else []
            state.pointing.follow(tracks)
            frame.found.tracks = [sorted(tracks + steady.tracks_in(frame), key=itemgetter("id"))]
            yield frame

    @property
    def _settings(self) -> RadarSettings:
        return self.tools[0].chain.settings

    @property
    def _dwell_s(self) -> float:
        return self._settings.pulses * self._settings.looks * self._settings.interval_s

    def _finder_at(self, rate_hz: float) -> EchoFinder | None:
        if self._chain is None or rate_hz != self._chain.rate_hz:
            self._chain, self._finder = self.tools[0].chain._replace(rate_hz=rate_hz), None
            try:
                self._finder = build_finder(*self._chain)
            except InputError as error:
                self.problem = f"{error} There are no echoes until then."
                log.warning("%s", self.problem)
        if self._finder:
            self.problem = None
        self._rate_hz = rate_hz
        return self._finder

    def _ranging(self, span: Span, finder: EchoFinder) -> Ranging:
        settings, beside_hz = (
            self._settings,
            0 if span.band.bandwidth_hz else span.tuning.lo_offset_hz,
        )
        return Ranging(
            wavelength_m(span.center_hz - beside_hz),
            self._metres(finder.maps.interval),
            self._metres(finder.maps.resolution),
            1 / settings.interval_s,
            1 / (settings.interval_s * settings.pulses),
        )

    def _listened(
        self, frame: Span, state: _Listening, finder: EchoFinder, front: RadarFront
    ) -> Span:
        """Fill in a frame's detections, from the dwells that end in it."""
        settings, rate_hz, found = self._settings, frame.sample_rate_hz, frame.found
        # Signal time and the sample count part when the rate changes, or channels are aligned.
        zero_s = round(
            frame.t_s - (frame.first + frame.late_samples) / frame.tuning.sample_rate_hz, 9
        )
        cut_for = state.cut_for
        if not (cut_for and cut_for[0] is finder and abs(cut_for[1] - zero_s) <= 1e-7):
            first_s = settings.first_pulse_s + settings.first_sample_s(rate_hz) - zero_s
            state.cut_for, state.dwells = (finder, zero_s), Dwells(finder.maps, first_s * rate_hz)
        steady = self.tools[0].finders.on(found.front)
        steady.take_bandwidth(frame)
        kind, is_break = (frame.tuning, frame.stream), Flag.GAP in frame.flags
        detections, ended = found.detections[0], []
        for dwell in state.dwells.push(_at_baseband(frame), frame.own_first, kind, is_break):
            t_s = settings.first_pulse_s + dwell.pulse * settings.interval_s + self._dwell_s / 2
            findings, ranged = self._echoes_in(dwell, t_s, state, finder, front)
            if ranged is None:
                frame = self.shared.flagged(
                    frame,
                    Flag.NO_REFERENCE,
                    f"Channel {settings.reference_channel} holds no such pulses, so nothing has a "
                    "range. Check the transmitter, and [radar]'s waveform and interval_s.",
                )
            frame.lane.state(_Echoes).update(t_s, self._dwell_s, ranged or [])
            detections += ranged or ()
            ended.append((t_s, findings))
        if ended:  # find and track what is heard between the echoes, such as jammers
            count = sum(each.snapshots for _, each in ended)
            total = np.sum([each.of_channels * each.snapshots for _, each in ended], axis=0)
            covariance = found.front.covariance(total / count)
            sources = steady.find(covariance, count * frame.band.independent_share)
            t_s, duration_s = (ended[0][0] + ended[-1][0]) / 2, max(self._dwell_s, frame.frame_s)
            frame.lane.state(Tracking).update(t_s, duration_s, sources)
            detections += sources
            detections.sort(key=itemgetter("snr_db"), reverse=True)
        return frame

    def _echoes_in(
        self, dwell: Dwell, t_s: float, state: _Listening, finder: EchoFinder, front: RadarFront
    ) -> tuple[Findings, list[Detection] | None]:
        """Return what a dwell held, and its echoes: None if the reference pulse is missing."""
        settings, maps = self._settings, finder.maps
        known = state.learned[1] if state.learned and state.learned[0] is front else None
        beam = front.beam(state.pointing.az_deg, state.pointing.el_deg)
        findings = finder.find(dwell, front.aperture, beam, known)
        state.learned = front, findings.background
        heard = [echo for echo in findings.echoes if echo.bearing.in_beam or not settings.blanker]
        if settings.reference_channel is not None:
            if (direct := finder.direct_pulse(dwell, settings.reference_channel)) is None:
                return findings, None
            heard = [echo.after(direct, maps.interval) for echo in heard]
        nearest_m = settings.min_range_m
        nearest_m = self._metres(maps.pulse_samples) if nearest_m is None else nearest_m
        # The transmitter's own pulse may be timed a little early, which is the far end.
        farthest = maps.interval - (maps.resolution if nearest_m else 0)
        return findings, [
            self._with_range(front.detection(echo.bearing), echo, t_s)
            for echo in heard
            if self._metres(echo.delay) >= nearest_m and echo.delay <= farthest
        ]

    def _with_range(self, direction: Detection, echo: Echo, t_s: float) -> Detection:
        interval_s, has_doppler = self._settings.interval_s, self._settings.pulses > 1
        return {
            **direction,
            "range_m": self._metres(echo.delay),
            "sigma_range_m": self._metres(math.sqrt(echo.delay_var)),
            "doppler_hz": echo.turns / interval_s if has_doppler else None,
            "sigma_doppler_hz": math.sqrt(echo.turns_var) / interval_s if has_doppler else None,
            "dwell_t": t_s,
        }

    def _metres(self, delay_samples: float) -> float:
        return float(delay_samples * SPEED_OF_LIGHT_M_S / (2 * self._rate_hz))


def _listening_on(
    beam: BeamSettings,
    site: Site,
    formers: Recipe[Former | None],
    finders: Recipe[FrontFinder],
    remove_dc: bool,
    front: Front,
) -> RadarFront | None:
    if not isinstance(former := formers.on(front), BeamFormer):
        return None
    return RadarFront(
        front,
        site.view,
        former,
        finders.on(front).find,
        nulls_deg=beam.nulls_deg,
        adapts=beam.adapt == "gsc",
        null_width_deg=beam.null_width_deg,
        remove_dc=remove_dc,
    )


def _at_baseband(frame: Span) -> Samples:
    """Return the samples with the wanted frequency at 0 Hz, where the LO stands beside it."""
    tuning = frame.tuning
    if frame.band.bandwidth_hz or not tuning.lo_offset_hz:
        return frame.samples
    samples = as_complex(frame.samples) - (0 if frame.offset is None else frame.offset)
    step = tuning.lo_offset_hz / tuning.sample_rate_hz
    turns = step * frame.first % 1 + step * np.arange(len(samples))
    return np.asarray(samples * np.exp(2j * np.pi * turns)[:, None], np.complex64)
