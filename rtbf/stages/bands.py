"""The stage that cuts the [[bands]] out of the input, with one filter bank."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtbf.config.units import format_hertz
from rtbf.detect.bursts import cell_of, might_burst
from rtbf.errors import InputError
from rtbf.kernels.envelope import cell_energies_each
from rtbf.kernels.filter_bank import FilterBank
from rtbf.kernels.moments import moments_each
from rtbf.ndarrays import Samples
from rtbf.settings.pipeline import BandSettings
from rtbf.stages.site import Site
from rtbf.stages.span import BREAKS, Flag, Slice, Span
from rtbf.stages.stage import Expected, Setup, Shared, Stage

log = logging.getLogger(__name__)

_PUSHED_SAMPLES = 1 << 23  # over all bands and channels: it bounds the filters' working arrays


class BandTable(NamedTuple):
    """With `passes_input`, each frame of the input goes on too, after those of the bands."""

    bands: list[BandSettings]
    channels: int
    stream: Expected
    passes_input: bool
    visited_hz: tuple[float, ...] = ()


class Bands(Stage[BandTable]):
    """Holds each frame back until the filters have seen enough of what follows it."""

    def __init__(self, shared: Shared) -> None:
        super().__init__(shared)
        self._bank: FilterBank | None = None
        self._slices: list[Slice] = []
        self._follows: tuple[object, ...] = ()
        self._waiting: deque[Span] = deque()
        self._running: list[BandSettings] = []

    @property
    def waiting_sample(self) -> int | None:
        """Where the first frame that is held back starts."""
        return self._waiting[0].first if self._waiting else None

    def table_of(self, setup: Setup, site: Site) -> BandTable | None:
        bands, is_surveyed = setup.settings.bands, setup.settings.survey is not None
        visited_hz = setup.visited_hz
        if not visited_hz and (rate_hz := setup.stream.sample_rate_hz):
            beside_hz = setup.stream.lo_offset_hz
            visited_hz = tuple(hz + beside_hz for hz in setup.settings.tunings_hz(rate_hz))
        table = BandTable(bands, site.antennas.channels, setup.stream, is_surveyed, visited_hz)
        return table if bands else None

    def prepare(self, table: BandTable) -> BandTable:
        """A pipeline may hop between bands of fixed frequency, so running ones may lie outside."""
        rate_hz, center_hz, lo_offset_hz = table.stream
        if rate_hz and center_hz:
            tuned_hz, places = center_hz + lo_offset_hz, []
            for band in table.bands:
                place = self._place(band, rate_hz, tuned_hz, lo_offset_hz)
                if not (problem := _out_of_reach(band.name, place, rate_hz, tuned_hz)):
                    places.append(place)
                elif _is_visited(band, rate_hz, table.visited_hz):
                    FilterBank(rate_hz, table.channels, [(0.0, band.bandwidth_hz)], 0)
                elif not (band.center_hz and band in self._running):
                    raise InputError(problem)
            if places:
                FilterBank(rate_hz, table.channels, places, 0)
        return table

    def warm_up(self, tools: BandTable) -> None:
        FilterBank.warm_up(tools.channels)

    def commit(self, tools: BandTable) -> Iterable[Span]:
        held = self.flush() if self._follows and tools.bands != self.tools.bands else ()
        self.tools, self._running = tools, tools.bands if all(tools.stream[:2]) else []
        return held

    def process(self, span: Span) -> Iterator[Span]:
        for frame in span.parts():
            kind = frame.tuning._replace(steering_deg=None), Flag.INCOHERENT in frame.flags
            if (frame.first, kind) != self._follows or not BREAKS.isdisjoint(frame.flags):
                yield from self.flush()
                self._start(frame)
            self._follows = (frame.first + frame.length, kind)
            if self._bank:
                step = max(_PUSHED_SAMPLES // (self.tools.channels * len(self._slices)), 1024)
                for start in range(0, len(frame.samples), step):
                    if start:  # the frame before may be whole by now, and need not be kept
                        yield from self._take()
                    self._bank.push(frame.samples[start : start + step], frame.offset)
                self._hold(frame, self._bank.lag)
            yield from self._take()
            if self.tools.passes_input:
                yield frame

    def paused(self, span: Span) -> Iterable[Span]:
        return (span,) if self.tools.passes_input else ()

    def flush(self) -> Iterator[Span]:
        if self._bank:
            self._bank.finish()
        rest = self._take()
        self._bank, self._follows, self._waiting = None, (), deque()
        return rest

    def _place(
        self, band: BandSettings, rate_hz: float, tuned_hz: float, lo_offset_hz: float
    ) -> tuple[float, float]:
        """Return a band's offset from the middle of the samples, and its width."""
        if band.center_hz:
            return band.center_hz - tuned_hz, band.bandwidth_hz
        return (band.offset_hz or 0.0) - lo_offset_hz, band.bandwidth_hz

    def _hold(self, frame: Span, lag: int) -> None:
        self._waiting.append(frame)

    def _start(self, frame: Span) -> None:
        (rate_hz, center_hz, *_, lo_offset_hz), places = frame.tuning, {}
        for band in self.tools.bands:
            place = self._place(band, rate_hz, center_hz, lo_offset_hz)
            if problem := _out_of_reach(band.name, place, rate_hz, center_hz):
                if not _is_visited(band, rate_hz, self.tools.visited_hz):
                    log.warning("%s It has no frames until then.", problem)
            else:
                places[band.name] = place
        self.problem = None if places or len(self.tools.visited_hz) > 1 else problem
        if places:
            bank = FilterBank(rate_hz, self.tools.channels, [*places.values()], frame.first)
            parts = zip(places, bank.decimations, bank.independent_shares, strict=True)
            self._bank = bank
            self._slices = [Slice(name, *places[name], step, share) for name, step, share in parts]

    def _take(self) -> Iterator[Span]:
        return _ready(self._bank, self._waiting, self._slices)


def _ready(bank: FilterBank | None, waiting: deque[Span], slices: list[Slice]) -> Iterator[Span]:
    """Yield the bands of each waiting frame that is whole. Each is copied only when asked for."""
    while bank and waiting and bank.ready_until >= waiting[0].first + waiting[0].length:
        frame, rest = waiting.popleft(), iter(slices)
        for stack in bank.take(frame.first + frame.length):
            yield from _bands_of(frame, [next(rest) for _ in stack], stack)


def _is_visited(band: BandSettings, rate_hz: float, visited_hz: tuple[float, ...]) -> bool:
    reach_hz = (rate_hz - band.bandwidth_hz) / 2
    return any(band.center_hz and abs(band.center_hz - hz) <= reach_hz for hz in visited_hz)


def _bands_of(frame: Span, slices: list[Slice], stack: Samples) -> Iterator[Span]:
    """Measure (bands, count, channels) all at once, and yield each band's span."""
    (bands, count, channels), bursty = stack.shape, list[int]()
    samples = stack.reshape(-1, channels)
    covariances = np.zeros((bands, channels, channels), np.complex128)
    if count:
        covariances = moments_each(samples, bands).covariance
    if cell := cell_of(count):
        bursty = might_burst(cell_energies_each(samples, bands, None, cell))
    for number, band in enumerate(slices):
        yield frame._replace(
            samples=stack[number],
            covariances=covariances[number : number + 1],
            offsets=None,
            snapshots=max(count * band.independent_share, min(count, 1)),
            bursty=[0] * (number in bursty),
            band=band,
        )


def _out_of_reach(name: str, place: tuple[float, float], rate_hz: float, center_hz: float) -> str:
    offset_hz, bandwidth_hz = place
    if abs(offset_hz) + bandwidth_hz / 2 <= rate_hz / 2 and center_hz + offset_hz > 0:
        return ""
    low, high = (format_hertz(center_hz + side * rate_hz / 2) for side in (-1, 1))
    width, place_hz = format_hertz(bandwidth_hz), format_hertz(center_hz + offset_hz)
    return (
        f"Band {name!r}, {width} wide at {place_hz}, lies outside what is sampled, "
        f"{low} to {high}. Move the band, or retune."
    )
