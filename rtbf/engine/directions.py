"""The direction finder, fitted to a front."""

import contextlib
import functools
import math

from rtbf.doa.finder import Finder
from rtbf.engine.front import Front
from rtbf.engine.health import Inspected
from rtbf.engine.station import Station
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray
from rtbf.stream.frame import Detection


class DirectionStage:
    """Finds the directions in a front's outputs.

    Settings that do not suit the whole array are an error. Where it is only dead channels that
    stand in their way (`degraded`), the stage does what it still can.
    """

    def __init__(self, station: Station, front: Front, degraded: bool = False) -> None:
        settings, array = station.settings, front.array
        doa, parts = settings.doa, settings.subarrays
        sources = None if doa.sources == "auto" else doa.sources
        # The errors of a digital subarray's receivers average out.
        receivers = min(map(len, parts.groups)) if parts and not parts.analog else 1
        finder = functools.partial(
            Finder,
            array,
            station.view,
            phase_error_deg=settings.array.phase_error_deg / math.sqrt(receivers),
            noise_shape=front.noise_shape,
        )
        self.finder: Finder | None = None
        if not degraded:
            self.finder = finder(doa.method, sources)
        elif array.channels > 1:
            sources = sources and min(sources, array.channels - 1)
            for method in (doa.method, "auto"):
                with contextlib.suppress(InputError):
                    self.finder = finder(method, sources)
                    break

    @property
    def method(self) -> str | None:
        """The method in use."""
        return self.finder.method if self.finder else None

    def warm_up(self) -> None:
        """Compile all that `find` needs."""
        if self.finder:
            self.finder.warm_up()

    def find(self, covariance: ComplexArray, signal: Inspected) -> list[Detection]:
        """Return the sources in `signal`, whose outputs have `covariance`, strongest first."""
        if self.finder is None:
            return []
        return self.finder.find(covariance, signal.snapshots)
