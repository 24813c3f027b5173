"""The direction finder, fitted to a front."""

import contextlib
import functools
import math
from operator import itemgetter

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.detect.bursts import burst_samples
from rtbf.doa.finder import Finder
from rtbf.doa.pairing import nearest_pairs, vectors_of
from rtbf.doa.sphere import angles_deg
from rtbf.engine.front import Front
from rtbf.engine.health import Inspected
from rtbf.engine.station import Station
from rtbf.errors import InputError
from rtbf.kernels.moments import moments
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
            phase_error_deg=front.phase_error_deg / math.sqrt(receivers),
            noise_shape=front.noise_shape,
        )
        self._front, self._gates = front, settings.frames.gate_bursts
        self._most = sources or array.channels - 1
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
        steady = self.finder.find(covariance, signal.snapshots)
        if not (self._gates and len(signal.samples)):
            return steady
        burst = burst_samples(signal.samples, signal.offset, signal.independent_share)
        if burst is None:
            return steady
        gated, mean, _ = moments(burst)
        if signal.offset is not None:
            rest = mean - signal.offset
            gated = gated - np.outer(mean, mean.conj()) + np.outer(rest, rest.conj())
        snapshots = max(len(burst) * signal.independent_share, 1)
        bursts = self.finder.find(self._front.covariance(gated), snapshots)
        return _merged(steady, bursts, self._front.array)[: self._most]


def _merged(steady: list[Detection], bursts: list[Detection], array: Manifold) -> list[Detection]:
    """Join what the whole frame shows with what its bursts show, counting each source once.

    The bursts' snapshots hold the steady sources too, so detections in one beam are paired off,
    and the surer of each pair is kept.
    """
    if not (steady and bursts):
        return steady or bursts
    waves = [array.steering(*angles_deg(vectors_of(found))) for found in (steady, bursts)]
    first, second = (wave / np.linalg.norm(wave, axis=1, keepdims=True) for wave in waves)
    likeness = np.abs(first.conj() @ second.T) ** 2
    merged, unpaired = list(steady), dict(enumerate(bursts))
    for row, column in nearest_pairs(-likeness):
        if likeness[row, column] > 0.5:
            merged[row] = min(steady[row], unpaired.pop(column), key=itemgetter("sigma_deg"))
    merged += unpaired.values()
    return sorted(merged, key=itemgetter("snr_db"), reverse=True)
