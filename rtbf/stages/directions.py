"""The stage that finds directions, and the finder fitted to a front."""

import contextlib
import functools
import math
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from rtbf.array.front import Front
from rtbf.array.manifold import Manifold
from rtbf.detect.bursts import burst_samples
from rtbf.doa.finder import Finder
from rtbf.doa.pairing import nearest_pairs, vectors_of
from rtbf.doa.pencils.published import spread_evenly
from rtbf.doa.search.sphere import angles_deg
from rtbf.errors import InputError
from rtbf.kernels.moments import moments
from rtbf.ndarrays import ComplexArray, Samples
from rtbf.settings.pipeline import DoaSettings
from rtbf.stages.site import Site
from rtbf.stages.span import Span
from rtbf.stages.stage import Recipe, Setup, Stage
from rtbf.stream.frame import Detection


class FrontFinder:
    """Finds the directions in a front's outputs.

    Settings that do not suit the whole array are an error. Where it is only dead channels that
    stand in their way, it does what it still can.
    """

    def __init__(self, site: Site, doa: DoaSettings, front: Front) -> None:
        array, parts = front.array, site.antennas.subarrays
        sources = None if doa.sources == "auto" else doa.sources
        # The errors of a digital subarray's receivers average out.
        receivers = min(map(len, parts.groups)) if parts and not parts.analog else 1
        calibration, share = front.calibration, 1 / math.sqrt(receivers)
        trial = calibration and calibration.trial
        finder = functools.partial(
            Finder,
            array,
            site.view,
            phase_error_deg=site.antennas.array.phase_error_deg * share,
            residual_deg=calibration.residual_deg * share if calibration else 0.0,
            harm=trial.harm if trial else 1.0,
            further_deg=np.where(calibration.covered, 0.0, trial.elsewhere_deg)
            if calibration and trial
            else None,
            noise_shape=front.noise_shape,
        )
        self._array, self._matrix = array, front.matrix
        self._center_hz = site.laid_out_at_hz if array.tabulated else front.frequency_hz
        self._most = sources or array.channels - 1
        self.finder: Finder | None = None
        if not front.degraded:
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

    def take_bandwidth(self, span: Span) -> None:
        """Allow for the width of a span's band, in what is found from here on."""
        share = (span.band.bandwidth_hz or span.tuning.sample_rate_hz) / self._center_hz
        if self.finder and self._sampleless:
            self.finder.bandwidth = self._sampleless.bandwidth = share

    def find(
        self,
        covariance: ComplexArray,
        snapshots: float,
        samples: Samples | None = None,
        offset: ComplexArray | None = None,
    ) -> list[Detection]:
        """Return the sources in the outputs' covariance, strongest first."""
        if samples is not None and self.finder and self.finder.needs_samples:
            picked = _picked(samples, offset, self._matrix)
            if len(picked):
                return self.finder.find(covariance, snapshots, picked)
        return self._sampleless.find(covariance, snapshots) if self._sampleless else []

    def with_bursts(self, steady: list[Detection], frame: Span) -> list[Detection]:
        """Add what one frame's bursts show to what the whole of it does."""
        samples, offset, share = frame.samples, frame.offset, frame.band.independent_share
        if not len(samples) or (burst := burst_samples(samples, offset, share)) is None:
            return steady
        gated, mean, _ = moments(burst)
        if offset is not None:
            rest = mean - offset
            gated = gated - np.outer(mean, mean.conj()) + np.outer(rest, rest.conj())
        covariance = _without_ghosts(frame, gated[None])[0]
        bursts = self.find(covariance, max(len(burst) * share, 1), burst, offset)
        return _merged(steady, bursts, self._array)[: self._most] if bursts else steady


class _Table(NamedTuple):
    site: Site
    doa: DoaSettings
    gates_bursts: bool
    radar_band: str | None
    fronts: dict[str, Front]


class Directions(Stage[tuple[_Table, Recipe[FrontFinder]]]):
    """Finds the detections of every band but a radar's."""

    @property
    def method(self) -> str | None:
        """The method in use."""
        table, finders = self.tools
        finder = finders.on(next(iter(table.fronts.values()))).finder
        return finder.method if finder else None

    def table_of(self, setup: Setup, site: Site) -> _Table | None:
        if not setup.finds_bearings:
            return None
        settings = setup.settings
        gates = settings.frames.gate_bursts
        return _Table(site, settings.doa, gates, settings.radar_band, setup.fronts(site))

    def prepare(self, table: _Table) -> tuple[_Table, Recipe[FrontFinder]]:
        finders = Recipe.of(FrontFinder, table.site, table.doa)
        for front in table.fronts.values():
            finders.on(front)
        return table, finders

    def warm_up(self, tools: tuple[_Table, Recipe[FrontFinder]]) -> None:
        if finder := tools[1].on(next(iter(tools[0].fronts.values()))).finder:
            finder.warm_up()

    def process(self, span: Span) -> Iterable[Span]:
        (table, finders), found = self.tools, span.found
        if not found.usable or span.band.name == table.radar_band:
            return (span,)
        fitted = finders.on(found.front)
        fitted.take_bandwidth(span)
        has_ghosts = span.verdict.has_ghosts
        covariances = _without_ghosts(span, span.covariances) if has_ghosts else found.covariances
        if span.frames > 1 and fitted.finder and not fitted.finder.needs_samples:
            found.rows = fitted.finder.find_each(covariances, span.snapshots)
            found.detections = found.rows.detections()
        else:
            found.detections = [
                fitted.find(covariance, span.snapshots, each.samples, each.offset)
                for covariance, each in zip(covariances, span.parts(), strict=True)
            ]
        gated = range(span.frames) if span.bursty is None else span.bursty
        for frame in gated if table.gates_bursts else ():
            steady = found.detections[frame]
            if (joined := fitted.with_bursts(steady, span.part(frame))) is not steady:
                found.detections[frame], found.rows = joined, None
        return (span,)


def _without_ghosts(span: Span, covariances: ComplexArray) -> ComplexArray:
    """Return the outputs' covariances, less what the array's faults add to the channels'."""
    if span.verdict.has_ghosts:
        width = (span.band.bandwidth_hz or math.inf) / span.tuning.sample_rate_hz
        covariances = span.verdict.without_ghosts(covariances, span.dead, min(width, 1.0))
    return span.found.front.covariance(covariances)


def _picked(
    samples: Samples, offset: ComplexArray | None, matrix: ComplexArray | None
) -> ComplexArray:
    """Return (count, outputs): a few snapshots, less their DC, through a front's `matrix`.

    Those that stand in for NaN hold nothing but the DC, and are left out.
    """
    chosen = samples[spread_evenly(len(samples))]
    picked = chosen @ np.array([1, 1j]) if chosen.ndim == 3 else chosen.astype(np.complex128)
    if offset is not None:
        picked -= offset
    sizes = np.abs(picked).sum(axis=1)
    picked = picked[sizes > 1e-5 * sizes.max(initial=0)]
    return picked if matrix is None else picked @ matrix.T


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
