"""The `ad9361` driver: Pluto, FMComms2/3/5, and other pyadi-iio receivers named by class."""

from dataclasses import replace
from typing import Self

from pydantic import model_validator

from rtbf.array.settings import Antennas
from rtbf.sources.driver import Abilities, StreamInfo

from .iio_ad9361 import LO_RANGE_HZ, USUAL_RATE_HZ, Ad9361Radio, check_baseband, check_range
from .iio_classes import connect_by_class, find_class
from .iio_driver import IioDriver
from .iio_radio import Radio, RadioSettings


class Ad9361Settings(RadioSettings):
    """The [source] table of the `ad9361` driver."""

    adi_class: str | None = None

    @model_validator(mode="after")
    def _suits_the_chip(self) -> Self:
        if self.adi_class is None:
            key = "center_hz + lo_offset_hz" if self.lo_offset_hz else "center_hz"
            check_range(key, self.lo_hz, LO_RANGE_HZ)
            check_baseband(self)
        return self


class Ad9361Driver(IioDriver):
    """Sends every receiver of the radio at `uri`. It never transmits."""

    Settings = Ad9361Settings
    settings: Ad9361Settings

    def __init__(self, settings: Ad9361Settings, antennas: Antennas) -> None:
        super().__init__(settings, antennas)
        if settings.adi_class is not None:
            find_class(settings.adi_class)

    @property
    def abilities(self) -> Abilities:
        """One chip's two receivers share an LO. Several chips take new phases at each retune."""
        if self.settings.adi_class is not None:
            return super().abilities
        low_hz, high_hz = (hz - self.settings.lo_offset_hz for hz in LO_RANGE_HZ)
        return replace(
            super().abilities, center_range_hz=(low_hz, high_hz), keeps_phase=self._needed <= 2
        )

    def describe(self) -> StreamInfo:
        """Say what the stream will be. The centre is the user's, wherever the LO is."""
        settings = self.settings
        rate_hz = settings.sample_rate_hz or (None if settings.adi_class else USUAL_RATE_HZ)
        return StreamInfo(
            f"the radio at {settings.uri}",
            None,
            rate_hz,
            settings.center_hz,
            None,
            settings.lo_offset_hz,
        )

    def _connect(self) -> Radio:
        settings = self.settings
        if settings.adi_class is None:
            return Ad9361Radio(settings.uri)
        return connect_by_class(settings.adi_class, settings.uri)
