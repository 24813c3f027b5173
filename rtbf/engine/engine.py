"""Blocks in, frames out. No sockets, files or clocks."""

import itertools
from collections.abc import Container, Iterable, Iterator

import numpy as np

from rtbf.array.geometry import wavelength_m
from rtbf.array.manifold import manifold
from rtbf.engine.band import Band, Result
from rtbf.engine.framer import Framer, Stretch
from rtbf.engine.health import Inspector
from rtbf.engine.plan import Plan
from rtbf.engine.pointing import Pointing, has_drifted
from rtbf.engine.settings import WHOLE_BAND
from rtbf.errors import InputError
from rtbf.kernels import beams, moments
from rtbf.stream.block import Block
from rtbf.stream.frame import Track


class Engine:
    """Runs a plan's stages. Making one raises InputError if they do not suit the array.

    `sampled_beams` names the beams whose samples are wanted; it may be changed between blocks.
    `steering_deg` is where subarrays that follow a track should point. The engine turns digital
    ones itself, and the driver must be told of it for analog ones.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        settings = plan.settings
        self._framer = Framer(settings.frames.samples)
        self._inspector = Inspector(settings.frames.remove_dc, alike=not settings.antennas.analog)
        self._track_ids = itertools.count(1)
        self._stream: str | None = None
        self.bands = self._build_bands(plan.stream.center_hz or self._plausible_center_hz())
        self.sampled_beams: Container[str] = ()
        self.steering_deg: tuple[float, float] | None = None
        parts = settings.subarrays
        self._pointing = (
            Pointing(parts.az_deg, parts.el_deg, parts.follow) if parts and parts.follow else None
        )

    @property
    def lost_samples(self) -> int:
        """Every snapshot lost so far, even after the latest frame."""
        return self._framer.lost_samples

    def warm_up(self) -> None:
        """Compile everything, so that a live source is never kept waiting."""
        settings = self._plan.settings
        for dtype in (np.int16, np.complex64):
            moments.warm_up(settings.antennas.channels, dtype)
            if settings.beams:
                beams.warm_up(settings.antennas.channels, dtype)
        for band in self.bands:
            band.warm_up()

    def push(self, block: Block) -> Iterator[Result]:
        """Yield the frames that a block from the intake completes."""
        return self._process(self._framer.push(block))

    def flush(self) -> Iterator[Result]:
        """Yield the last, shorter frames."""
        return self._process(self._framer.flush())

    def _process(self, stretches: Iterable[Stretch]) -> Iterator[Result]:
        for stretch in stretches:
            if stretch.stream != self._stream:
                self._begin_stream(stretch)
            if not self._plan.settings.antennas.analog:
                stretch.tuning = stretch.tuning._replace(steering_deg=self.steering_deg)
            signal = self._inspector.inspect(stretch)
            tracks = []
            for band in self.bands:
                result = band.process(stretch, signal, self.sampled_beams)
                if self._plan.names_captures:
                    result.frame["capture"] = stretch.stream
                tracks += result.frame["tracks"]
                yield result
            if self._pointing and tracks:
                self._turn_subarrays(self._pointing, tracks, stretch.tuning.center_hz)

    def _turn_subarrays(self, pointing: Pointing, tracks: list[Track], center_hz: float) -> None:
        before = self.steering_deg or (pointing.az_deg, pointing.el_deg)
        pointing.follow(tracks)
        elements = manifold(self._positions_m / wavelength_m(center_hz))
        drifted = has_drifted(self._plan.settings.antennas, elements, before, pointing)
        self.steering_deg = (pointing.az_deg, pointing.el_deg) if drifted else before

    def _begin_stream(self, stretch: Stretch) -> None:
        if self._stream is None and self._plan.stream.center_hz is None:
            self.bands = self._build_bands(stretch.tuning.center_hz)
        elif not self._plan.driver.live:
            for band in self.bands:
                band.forget()
        self._stream = stretch.stream

    def _build_bands(self, center_hz: float) -> list[Band]:
        settings = self._plan.settings
        self._positions_m = positions_m = settings.array.place_m(center_hz)
        try:
            return [Band(WHOLE_BAND, settings, positions_m, center_hz, self._track_ids)]
        except InputError as error:
            raise InputError(f"{self._plan.file.origin}: {error}") from error

    def _plausible_center_hz(self) -> float:
        """Return a frequency to check and compile with, until the stream tells the real one."""
        array = self._plan.settings.array
        width_m = float(np.ptp(array.place_m(1e9), axis=0).max())
        width_wl = width_m / wavelength_m(1e9)
        return 1e9 * (array.count - 1) ** 0.5 / 2 / width_wl if width_wl else 1e9
