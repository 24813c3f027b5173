"""The [[bands]]: each one's share of every stretch, out of one filter bank."""

import logging
from collections import deque
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from rtbf.config.tables import Hertz, Name, PositiveHertz, Table
from rtbf.config.units import format_hertz
from rtbf.engine.framer import Stretch
from rtbf.engine.health import Inspected
from rtbf.errors import InputError
from rtbf.kernels.filter_bank import FilterBank
from rtbf.kernels.moments import moments
from rtbf.ndarrays import Samples

log = logging.getLogger(__name__)

# A stretch, and what each band that is within reach holds of it, by name.
Sliced = tuple[Stretch, dict[str, Inspected]]


class BandSettings(Table):
    """One of the [[bands]]."""

    name: Name
    offset_hz: Hertz | None = None
    center_hz: PositiveHertz | None = None
    bandwidth_hz: PositiveHertz

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if self.offset_hz is not None and self.center_hz is not None:
            raise ValueError("has both offset_hz and center_hz. Keep one")
        return self


class Slicer:
    """Holds each stretch back until the filters have seen enough of what follows it."""

    def __init__(self, bands: Sequence[BandSettings], channels: int) -> None:
        self.bands = bands
        self._channels = channels
        self._bank: FilterBank | None = None
        self._places: dict[str, tuple[float, float]] = {}
        self._follows: tuple[object, ...] | None = None
        self._waiting: deque[tuple[Stretch, Inspected]] = deque()

    @property
    def waiting_sample(self) -> int | None:
        """Where the first stretch that is held back starts."""
        return self._waiting[0][0].sample if self._waiting else None

    def check(
        self,
        sample_rate_hz: float,
        center_hz: float,
        lo_offset_hz: float,
        running: Container[BandSettings],
    ) -> dict[str, int]:
        """Return each band's decimation at this tuning. Raise InputError if one is out of reach.

        A pipeline may hop between bands of fixed frequency, so those `running` may lie outside.
        """
        places = self._places_at(center_hz, lo_offset_hz)
        for band in self.bands:
            if problem := _out_of_reach(band.name, places[band.name], sample_rate_hz, center_hz):
                if not (band in running and band.center_hz):
                    raise InputError(problem)
                del places[band.name]
        if not places:
            return {}
        bank = FilterBank(sample_rate_hz, self._channels, list(places.values()), 0)
        return dict(zip(places, bank.decimations, strict=True))

    def push(self, stretch: Stretch, signal: Inspected) -> list[Sliced]:
        """Take a stretch, and return those that are now whole."""
        tuning, whole = stretch.tuning, []
        kind = (*tuning._replace(steering_deg=None), stretch.stream, "incoherent" in stretch.flags)
        if (stretch.sample, kind) != self._follows or "gap" in stretch.flags:
            whole = self.finish()
            self._start(stretch)
        self._follows = (stretch.sample + len(stretch.samples), kind)
        if self._bank:
            self._bank.push(signal.samples, signal.offset)
            self._waiting.append((stretch, signal))
        return whole + self._take()

    def finish(self) -> list[Sliced]:
        """Return every stretch that is held back. Nothing more will follow them."""
        if self._bank:
            self._bank.finish()
        whole = self._take()
        self._bank, self._follows = None, ()
        return whole

    def _places_at(self, center_hz: float, lo_offset_hz: float) -> dict[str, tuple[float, float]]:
        return {
            band.name: (
                band.center_hz - center_hz
                if band.center_hz
                else (band.offset_hz or 0.0) - lo_offset_hz,
                band.bandwidth_hz,
            )
            for band in self.bands
        }

    def _start(self, stretch: Stretch) -> None:
        rate_hz, center_hz = stretch.tuning[:2]
        self._places = self._places_at(center_hz, stretch.tuning.lo_offset_hz)
        for name, place in list(self._places.items()):
            if problem := _out_of_reach(name, place, rate_hz, center_hz):
                log.warning("%s It has no frames until then.", problem)
                del self._places[name]
        if self._places:
            places = list(self._places.values())
            self._bank = FilterBank(rate_hz, self._channels, places, stretch.sample)

    def _take(self) -> list[Sliced]:
        bank, whole = self._bank, []
        while bank and self._waiting:
            stretch, signal = self._waiting[0]
            stop = stretch.sample + len(stretch.samples)
            if bank.ready_until < stop:
                break
            self._waiting.popleft()
            taken = zip(bank.take(stop), bank.decimations, bank.independent_shares, strict=True)
            bands = zip(self._places.items(), taken, strict=True)
            whole.append(
                (stretch, {name: _band_of(signal, at, *part) for (name, at), part in bands})
            )
        return whole


def _band_of(
    signal: Inspected, place: tuple[float, float], samples: Samples, decimation: int, share: float
) -> Inspected:
    covariance = moments(samples).covariance if len(samples) else np.zeros_like(signal.covariance)
    return replace(
        signal,
        samples=samples,
        covariance=covariance,
        offset=None,
        snapshots=max(len(samples) * share, min(len(samples), 1)),
        offset_hz=place[0],
        bandwidth_hz=place[1],
        decimation=decimation,
        independent_share=share,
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
