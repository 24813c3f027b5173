"""The direction finder, fitted to a front."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable
from operator import itemgetter

import numpy as np

from rtbf.array.geometry import wavelength_m
from rtbf.array.manifold import Manifold
from rtbf.detect.bursts import burst_samples
from rtbf.doa.finder import Finder
from rtbf.doa.found import Found, found_of
from rtbf.doa.pairing import nearest_pairs, vectors_of
from rtbf.doa.pencils.published import spread_evenly
from rtbf.doa.search.sphere import angles_deg
from rtbf.engine.front import Front
from rtbf.engine.health import Inspected
from rtbf.engine.station import Station
from rtbf.errors import InputError
from rtbf.kernels.moments import moments
from rtbf.ndarrays import ComplexArray, Samples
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
        self._station, self._in_bands = station, bool(settings.bands or settings.survey)
        # A retune changes the array's size in wavelengths.
        size_wl, size_m = (
            np.ptp(p, axis=0).max() if len(p) else 0.0
            for p in (array.positions_wl, station.positions_m)
        )
        self._center_hz = station.laid_out_at_hz
        if size_m and size_wl and not array.tabulated:
            self._center_hz *= float(size_wl / size_m) * wavelength_m(station.laid_out_at_hz)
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
        # For a covariance that comes without its samples, such as a radar's.
        self._sampleless = self.finder
        if self.finder and self.finder.needs_samples:
            self._sampleless = finder("pencil", sources)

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
        self._take_bandwidth(signal.bandwidth_hz)
        steady = self._find(covariance, signal.snapshots, signal.samples, signal.offset)
        return self._joined(steady, self._bursts(signal)) if self._gates else steady

    def find_each(
        self,
        covariances: ComplexArray,
        snapshots: float,
        signal_of: Callable[[int], Inspected],
        bursty: Iterable[int] | None = None,
    ) -> Found:
        """Return what `find` would for each of (frames, outputs, outputs) covariances.

        All stand on as many `snapshots`. `signal_of(frame)` is asked for only where samples are
        needed: by a method that works on them, and by the burst gate. That looks at every frame,
        unless `bursty` lists those that might hold a burst. In a band, the first frame's gives
        the width.
        """
        frames = range(len(covariances))
        if self.finder is None or self.finder.needs_samples:
            return found_of(self.find(covariances[frame], signal_of(frame)) for frame in frames)
        self._take_bandwidth(signal_of(0).bandwidth_hz if self._in_bands and frames else None)
        found = self.finder.find_each(covariances, snapshots)
        gated = (frames if bursty is None else bursty) if self._gates else ()
        bursts = {frame: seen for frame in gated if (seen := self._bursts(signal_of(frame)))}
        if not bursts:
            return found
        return found_of(
            self._joined(steady, bursts.get(frame, []))
            for frame, steady in enumerate(found.detections())
        )

    def _take_bandwidth(self, bandwidth_hz: float | None) -> None:
        share = (bandwidth_hz or self._station.rate_hz) / self._center_hz
        for finder in filter(None, (self.finder, self._sampleless)):
            finder.bandwidth = share

    def _find(
        self,
        covariance: ComplexArray,
        snapshots: float,
        samples: Samples,
        offset: ComplexArray | None,
    ) -> list[Detection]:
        if self.finder and self.finder.needs_samples:
            picked = _picked(samples, offset, self._front)
            if len(picked):
                return self.finder.find(covariance, snapshots, picked)
        return self._sampleless.find(covariance, snapshots) if self._sampleless else []

    def _joined(self, steady: list[Detection], bursts: list[Detection]) -> list[Detection]:
        return _merged(steady, bursts, self._front.array)[: self._most] if bursts else steady

    def _bursts(self, signal: Inspected) -> list[Detection]:
        if not len(signal.samples):
            return []
        burst = burst_samples(signal.samples, signal.offset, signal.independent_share)
        if burst is None:
            return []
        gated, mean, _ = moments(burst)
        if signal.offset is not None:
            rest = mean - signal.offset
            gated = gated - np.outer(mean, mean.conj()) + np.outer(rest, rest.conj())
        snapshots = max(len(burst) * signal.independent_share, 1)
        return self._find(self._front.covariance(gated), snapshots, burst, signal.offset)


def _picked(samples: Samples, offset: ComplexArray | None, front: Front) -> ComplexArray:
    """Return (count, outputs): a few snapshots, less their DC, as the front puts them out.

    Those that stand in for NaN hold nothing but the DC, and are left out.
    """
    chosen = samples[spread_evenly(len(samples))]
    picked = chosen @ np.array([1, 1j]) if chosen.ndim == 3 else chosen.astype(np.complex128)
    if offset is not None:
        picked -= offset
    sizes = np.abs(picked).sum(axis=1)
    picked = picked[sizes > 1e-5 * sizes.max(initial=0)]
    return picked if front.matrix is None else picked @ front.matrix.T


def _merged(steady: list[Detection], bursts: list[Detection], array: Manifold) -> list[Detection]:
    """Join what the whole frame shows with what its bursts show, counting each source once.

    The bursts' snapshots hold the steady sources too, so detections in one beam are paired off,
    and the surer of each pair is kept.
    """
    if not steady:
        return bursts
    waves = [array.steering(*angles_deg(vectors_of(found))) for found in (steady, bursts)]
    first, second = (wave / np.linalg.norm(wave, axis=1, keepdims=True) for wave in waves)
    likeness = np.abs(first.conj() @ second.T) ** 2
    merged, unpaired = list(steady), dict(enumerate(bursts))
    for row, column in nearest_pairs(-likeness):
        if likeness[row, column] > 0.5:
            merged[row] = min(steady[row], unpaired.pop(column), key=itemgetter("sigma_deg"))
    merged += unpaired.values()
    return sorted(merged, key=itemgetter("snr_db"), reverse=True)
