"""The direction finder, fitted to a front."""

import contextlib

from rtbf.array.subarrays import whitener
from rtbf.array.view import View
from rtbf.doa.finder import Finder
from rtbf.engine.front import Front
from rtbf.engine.settings import PipelineSettings
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray
from rtbf.stream.frame import Detection


class DirectionStage:
    """Whitens the outputs' noise, which overlapping subarrays correlate, and finds directions.

    Settings that do not suit the whole array are an error. Where it is only dead channels that
    stand in their way (`degraded`), the stage does what it still can.
    """

    def __init__(
        self, settings: PipelineSettings, front: Front, view: View, degraded: bool = False
    ) -> None:
        self._whitener = None if front.noise_shape is None else whitener(front.noise_shape)
        array = front.array if self._whitener is None else front.array.then(self._whitener)
        doa, phase_error_deg = settings.doa, settings.array.phase_error_deg
        sources = None if doa.sources == "auto" else doa.sources
        self._finder: Finder | None = None
        if not degraded:
            self._finder = Finder(array, view, doa.method, sources, phase_error_deg)
        elif array.channels > 1:
            sources = sources and min(sources, array.channels - 1)
            for method in (doa.method, "auto"):
                with contextlib.suppress(InputError):
                    self._finder = Finder(array, view, method, sources, phase_error_deg)
                    break

    @property
    def method(self) -> str | None:
        """The method in use."""
        return self._finder.method if self._finder else None

    def warm_up(self) -> None:
        """Compile all that `find` needs."""
        if self._finder:
            self._finder.warm_up()

    def find(self, covariance: ComplexArray, snapshots: float) -> list[Detection]:
        """Return the sources in the outputs' (outputs, outputs) covariance, strongest first."""
        if self._finder is None:
            return []
        if self._whitener is not None:
            covariance = self._whitener @ covariance @ self._whitener.conj().T
        return self._finder.find(covariance, snapshots)
