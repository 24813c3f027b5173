"""The stages of one set of settings: stretches in, frames out."""

from collections.abc import Container, Iterator

import numpy as np

from rtbf.detect import bursts
from rtbf.engine.band import Band, Result
from rtbf.engine.calibrating import Calibrator
from rtbf.engine.framer import Stack, Stretch
from rtbf.engine.health import Batch, Inspector
from rtbf.engine.plan import Plan
from rtbf.engine.pointing import Pointing, has_drifted
from rtbf.engine.radar import with_ranges
from rtbf.engine.settings import SURVEY_BAND, WHOLE_BAND
from rtbf.engine.slicer import BandSettings, Sliced, Slicer
from rtbf.engine.station import build_station
from rtbf.engine.surveyor import Surveyor
from rtbf.errors import InputError
from rtbf.kernels import beams, interleave, moments
from rtbf.kernels.filter_bank import FilterBank


class Chain:
    """Making one raises InputError if the settings do not suit the array or the stream.

    `steering_deg` is where subarrays that follow a track should point. `running` are the bands
    of the settings that it replaces.
    """

    def __init__(
        self,
        plan: Plan,
        laid_out_at_hz: float | None,
        track_ids: Iterator[int],
        running: Container[BandSettings] = (),
    ) -> None:
        self._settings = settings = plan.settings
        self._names_captures = plan.names_captures
        self._is_one_band = not (settings.bands or settings.survey)
        gates = settings.frames.gate_bursts and self._is_one_band and not settings.radar
        self._inspector = Inspector(settings.frames.remove_dc, not settings.antennas.analog, gates)
        self._stream = plan.stream
        channels = settings.antennas.channels
        self._slicer = Slicer(settings.bands, channels) if settings.bands else None
        try:
            self.station = station = build_station(
                settings, laid_out_at_hz, plan.stream.sample_rate_hz
            )
            self._center_hz = plan.stream.center_hz or station.laid_out_at_hz
            path = settings.array.calibration
            self._calibrator = Calibrator(
                path, settings.pilot, settings.antennas, station.positions_m
            )
            self._calibrated_by = (settings.array, settings.pilot, path and path.stat().st_mtime_ns)
            self._bands = {name: Band(name, station, track_ids) for name in settings.band_names}
            # Beams are checked in their own bands; a survey's bands do not exist yet.
            self._checked = [*self._bands.values()] or [Band(SURVEY_BAND, station, track_ids)]
            for band in self._checked:
                self.method = band.check(self._center_hz, self._calibrator.current)
            self._check_rates(plan, running)
        except InputError as error:
            raise InputError(f"{plan.file.origin}: {error}") from error
        self._surveyor = settings.survey and Surveyor(settings.survey, station, track_ids)
        parts = settings.subarrays
        self._pointing = parts and Pointing(parts.az_deg, parts.el_deg, parts.follow)
        self.steering_deg: tuple[float, float] | None = None

    @property
    def waiting_sample(self) -> int | None:
        """Where the first stretch starts that has been taken but has no frames yet."""
        return self._slicer.waiting_sample if self._slicer else None

    @property
    def takes_stacks(self) -> bool:
        """Whether `process` takes many stretches at once: not if one's results shape the next."""
        parts = self._settings.subarrays
        return self._calibrator.takes_stacks and not (parts and parts.follow)

    def warm_up(self) -> None:
        """Compile everything, including what only a later change of settings would need."""
        channels = self._settings.antennas.channels
        for dtype in (np.int16, np.complex64):
            moments.warm_up(channels, dtype)
            beams.warm_up(channels, dtype)
            bursts.warm_up(channels, dtype)
            interleave.warm_up(channels, dtype)
        self._inspector.warm_up(channels)
        self._calibrator.warm_up()
        FilterBank(1.0, channels, [(0.0, 0.1)], 0).warm_up()
        if self._surveyor:
            self._surveyor.warm_up(self._stream.sample_rate_hz or 1e6)
        for band in self._checked:
            band.warm_up(self._center_hz, self._calibrator.current)

    def has_the_bands_of(self, other: "Chain") -> bool:
        """Whether it can take over the other's filters, with the stretches that wait in them."""
        return (self._slicer and self._slicer.bands) == (other._slicer and other._slicer.bands)

    def carry_on(self, old: "Chain") -> None:
        """Take over from the chain of earlier settings, keeping what still holds."""
        for name in self._bands.keys() & old._bands.keys():
            self._bands[name].carry_on(old._bands[name])
        if self.has_the_bands_of(old):
            self._slicer = old._slicer
        if self._calibrated_by == old._calibrated_by:
            self._calibrator = old._calibrator
        if self._surveyor and old._surveyor:
            self._surveyor.carry_on(old._surveyor)
        parts = self._settings.subarrays
        if parts == old._settings.subarrays:
            self._pointing, self.steering_deg = old._pointing, old.steering_deg
        elif parts:
            self.steering_deg = (parts.az_deg, parts.el_deg)

    def forget(self) -> None:
        """Drop the tracks, because what comes next is another scene."""
        for band in self._bands.values():
            band.forget()
        if self._surveyor:
            self._surveyor.forget()

    def process(self, stack: Stack, sampled: Container[str]) -> Iterator[list[Result]]:
        """Yield the frames that `stack` completes, with samples for the `sampled` beams."""
        first, parts = stack.first, self._settings.subarrays
        if self.steering_deg and not self._settings.antennas.analog:
            first.tuning = first.tuning._replace(steering_deg=self.steering_deg)
        self._calibrator.align(first)
        process_each = self._bands[WHOLE_BAND].process_each if self._is_one_band else self._sliced
        for inspected in self._inspector.inspect(stack):
            for batch in self._calibrator.watch(inspected):
                for results in process_each(batch, sampled):
                    if self._names_captures and self._is_one_band:
                        self._labelled(results, first)
                    if parts and parts.follow:
                        self._turn_subarrays(results, first.tuning.center_hz)
                    yield results

    def drain(self, sampled: Container[str]) -> list[Result]:
        """Return the frames of the stretches that still wait in the filters."""
        return self._frames_of(self._slicer.finish(), sampled) if self._slicer else []

    def _check_rates(self, plan: Plan, running: Container[BandSettings]) -> None:
        rate_hz, decimations = plan.stream.sample_rate_hz, dict.fromkeys(self._bands, 1)
        if not rate_hz or (self._slicer and not plan.stream.center_hz):
            return
        if self._slicer:
            lo_offset_hz = plan.stream.lo_offset_hz
            tuned_hz = self._center_hz + lo_offset_hz
            decimations = self._slicer.check(rate_hz, tuned_hz, lo_offset_hz, running)
        for name, decimation in decimations.items():
            self._bands[name].check_rate(rate_hz / decimation)

    def _sliced(self, batch: Batch, sampled: Container[str]) -> Iterator[list[Result]]:
        for index in range(batch.stack.count):
            stretch, signal = batch.stack.stretch(index), batch.signal_of(index)
            sliced = self._slicer.push(stretch, signal) if self._slicer else []
            results = self._frames_of(sliced, sampled)
            if self._surveyor:
                results += self._labelled(self._surveyor.process(stretch, signal), stretch)
            yield results

    def _frames_of(self, sliced: list[Sliced], sampled: Container[str]) -> list[Result]:
        results = []
        for stretch, signals in sliced:
            made = [self._bands[name].process(stretch, signals[name], sampled) for name in signals]
            results += self._labelled(made, stretch)
        return results

    def _labelled(self, results: list[Result], stretch: Stretch) -> list[Result]:
        if self._names_captures:
            for result in results:
                result.frame["capture"] = stretch.stream
        return results

    def _turn_subarrays(self, results: list[Result], center_hz: float) -> None:
        tracks = [track for result in results for track in result.frame["tracks"]]
        tracks = with_ranges(tracks) if self._settings.radar else tracks
        pointing = self._pointing
        if pointing and tracks:
            before = self.steering_deg or (pointing.az_deg, pointing.el_deg)
            pointing.follow(tracks)
            elements = self._settings.antennas.elements(self.station.positions_m, center_hz)
            drifted = has_drifted(self._settings.antennas, elements, before, pointing)
            self.steering_deg = (pointing.az_deg, pointing.el_deg) if drifted else before
