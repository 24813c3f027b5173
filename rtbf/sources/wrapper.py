"""The base of a driver that stands in for another."""

from typing import Any

from rtbf.sources.driver import Abilities, Driver, StreamInfo


class Wrapper(Driver):
    """Answers as `inner` does. A subclass gives the blocks."""

    def __init__(self, inner: Driver) -> None:
        super().__init__(inner.settings, inner.antennas)
        self.inner = inner

    @property
    def tunes(self) -> bool:  # type: ignore[override]
        return self.inner.tunes

    @property
    def abilities(self) -> Abilities:
        return self.inner.abilities

    def describe(self) -> StreamInfo:
        return self.inner.describe()

    def foresee(self, settings: Any) -> StreamInfo:
        return self.inner.foresee(settings)

    def change(self, settings: Any) -> int:
        sample = self.inner.change(settings)
        self.settings = self.inner.settings
        return sample

    def steer(self, az_deg: float, el_deg: float) -> int:
        return self.inner.steer(az_deg, el_deg)
