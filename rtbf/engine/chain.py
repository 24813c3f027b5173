"""The stages of one set of settings: stretches in, frames out."""

from collections.abc import Container, Iterator

import numpy as np

from rtbf.array.geometry import wavelength_m
from rtbf.array.manifold import manifold
from rtbf.engine.band import Band, Result
from rtbf.engine.framer import Stretch
from rtbf.engine.health import Inspector
from rtbf.engine.plan import Plan
from rtbf.engine.pointing import Pointing, has_drifted
from rtbf.engine.station import build_station
from rtbf.errors import InputError
from rtbf.kernels import beams, moments
from rtbf.stream.frame import Track


class Chain:
    """Making one raises InputError if the settings do not suit the array or the stream.

    `steering_deg` is where subarrays that follow a track should point.
    """

    def __init__(self, plan: Plan, laid_out_at_hz: float | None, track_ids: Iterator[int]) -> None:
        self._settings = settings = plan.settings
        self._names_captures = plan.names_captures
        self._inspector = Inspector(settings.frames.remove_dc, alike=not settings.antennas.analog)
        try:
            self.station = build_station(settings, laid_out_at_hz)
            self._center_hz = plan.stream.center_hz or self.station.laid_out_at_hz
            self.bands = [Band(name, self.station, track_ids) for name in settings.band_names]
            self.methods = [band.check(self._center_hz) for band in self.bands]
        except InputError as error:
            raise InputError(f"{plan.file.origin}: {error}") from error
        parts = settings.subarrays
        self._pointing = parts and Pointing(parts.az_deg, parts.el_deg, parts.follow)
        self.steering_deg: tuple[float, float] | None = None

    def warm_up(self) -> None:
        """Compile everything, including what only a later change of settings would need."""
        for dtype in (np.int16, np.complex64):
            moments.warm_up(self._settings.antennas.channels, dtype)
            beams.warm_up(self._settings.antennas.channels, dtype)
        for band in self.bands:
            band.warm_up(self._center_hz)

    def carry_on(self, old: "Chain") -> None:
        """Take over from the chain of earlier settings, keeping what still holds."""
        old_bands = {band.name: band for band in old.bands}
        for band in self.bands:
            if band.name in old_bands:
                band.carry_on(old_bands[band.name])
        parts = self._settings.subarrays
        if parts == old._settings.subarrays:
            self._pointing, self.steering_deg = old._pointing, old.steering_deg
        elif parts:
            self.steering_deg = (parts.az_deg, parts.el_deg)

    def forget(self) -> None:
        """Drop the tracks, because what comes next is another scene."""
        for band in self.bands:
            band.forget()

    def process(self, stretch: Stretch, sampled: Container[str]) -> list[Result]:
        """Return the frames that `stretch` completes, with samples for the `sampled` beams."""
        if self.steering_deg and not self._settings.antennas.analog:
            stretch.tuning = stretch.tuning._replace(steering_deg=self.steering_deg)
        signal = self._inspector.inspect(stretch)
        results = [band.process(stretch, signal, sampled) for band in self.bands]
        if self._names_captures:
            for result in results:
                result.frame["capture"] = stretch.stream
        parts = self._settings.subarrays
        if parts and parts.follow:
            tracks = [track for result in results for track in result.frame["tracks"]]
            self._turn_subarrays(tracks, stretch.tuning.center_hz)
        return results

    def _turn_subarrays(self, tracks: list[Track], center_hz: float) -> None:
        pointing = self._pointing
        if pointing and tracks:
            before = self.steering_deg or (pointing.az_deg, pointing.el_deg)
            pointing.follow(tracks)
            elements = manifold(self.station.positions_m / wavelength_m(center_hz))
            drifted = has_drifted(self._settings.antennas, elements, before, pointing)
            self.steering_deg = (pointing.az_deg, pointing.el_deg) if drifted else before
