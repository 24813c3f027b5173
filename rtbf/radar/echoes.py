"""The detection chain on one dwell: from the channels' samples to echoes (Nickel, 2007)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbf.beam.former import power_of
from rtbf.beam.steering import energy, stepped
from rtbf.kernels.beams import beam_samples
from rtbf.kernels.moments import moments
from rtbf.ndarrays import ComplexArray, FloatArray, Samples
from rtbf.radar.cfar import Detector
from rtbf.radar.echo_angles import Bearing, bearing_of
from rtbf.radar.radar_beam import Aperture, Background, RadarBeam
from rtbf.radar.range_doppler import Peak, RangeDoppler
from rtbf.radar.thresholds import (
    AFRESH_EVERY,
    CLEAR_REFERENCE,
    FALSE_DC,
    LEAST_QUIET,
    WORTH_REPEATING,
)
from rtbf.stream.datatypes import as_complex

MAX_ECHOES = 64
_MOST_SEARCHES = 3


class Dwell(NamedTuple):
    """Every channel's samples, int16 or complex64, and where each pulse's row starts in them.

    `pulse` is the first one's number.
    """

    samples: Samples
    starts: FloatArray
    pulse: int = 0


class Echo(NamedTuple):
    """A delay in samples and a Doppler shift in turns a pulse, with their variances."""

    delay: float
    delay_var: float
    turns: float
    turns_var: float
    bearing: Bearing

    def after(self, direct: Peak, interval: float) -> "Echo":
        """Return it as measured against the transmitter's own pulses."""
        turns = math.remainder(self.turns - direct.turns, 1)
        return self._replace(delay=(self.delay - direct.delay) % interval, turns=turns)


class Findings(NamedTuple):
    """A dwell's echoes, and what is left without them: on the outputs, and on the channels."""

    echoes: list[Echo]
    background: Background
    of_channels: ComplexArray
    snapshots: int


class _Search(NamedTuple):
    """A beam's weights, its map, and each peak in that with its (looks, channels) cell."""

    weights: ComplexArray
    power: Samples
    peaks: list[Peak]
    cells: list[ComplexArray]


@dataclass(frozen=True)
class EchoFinder:
    """Finds the echoes in a beam, those in its sidelobes included."""

    maps: RangeDoppler
    detector: Detector

    def find(
        self, dwell: Dwell, aperture: Aperture, beam: RadarBeam, known: Background | None = None
    ) -> Findings:
        """Return what a dwell holds, strongest first. `known` is the last dwell's background."""
        samples, matrix = dwell.samples, aperture.matrix
        whole, mean = _covariance(samples, aperture.remove_dc)
        is_due = dwell.pulse // len(dwell.starts) % AFRESH_EVERY == 0
        weights = beam.weights(None if is_due else known)
        for _ in range(_MOST_SEARCHES):
            search = self._search(dwell, matrix, whole, mean, weights)
            quiet, quiet_mean, count = whole, mean, len(samples)
            if search.peaks:
                quiet, quiet_mean, count = _without_echoes(
                    samples, aperture.remove_dc, search, self.maps.interval
                )
            background = Background(matrix @ quiet @ matrix.conj().T, count)
            false_dc = len(samples) * abs(np.vdot(weights, matrix @ (mean - quiet_mean))) ** 2
            is_biased = false_dc > FALSE_DC * power_of(weights, background.covariance)
            merit, weights = beam.merit(weights, background), beam.weights(background)
            if not (is_biased or beam.merit(weights, background) > WORTH_REPEATING * merit):
                break
            mean = quiet_mean
        echoes = [
            self._echo(peak, cell @ matrix.T, search, background, aperture, beam.look_rad)
            for peak, cell in zip(search.peaks, search.cells, strict=True)
        ]
        return Findings(echoes, background, quiet, count)

    def direct_pulse(self, dwell: Dwell, channel: int) -> Peak | None:
        """Return the strongest train of pulses in one channel, if any stands clear."""
        signal = as_complex(dwell.samples[:, channel])
        signal = signal - signal.mean()
        signal /= np.abs(signal).max() or 1.0
        power = self.maps.power(signal, dwell.starts)
        threshold = self.detector.known_noise_factor * self.detector.noise(power)
        if not power.max() > CLEAR_REFERENCE * threshold:
            return None
        row, cell = divmod(int(power.argmax()), power.shape[1])
        return self.maps.refine(signal, dwell.starts, row, cell)

    def _search(
        self,
        dwell: Dwell,
        matrix: ComplexArray,
        covariance: ComplexArray,
        mean: ComplexArray,
        weights: ComplexArray,
    ) -> _Search:
        maps, detector = self.maps, self.detector
        on_channels = matrix.conj().T @ weights
        # Unit power keeps the map within float32, whatever the samples' scale.
        scale = math.sqrt(power_of(on_channels, covariance)) or 1.0
        beam = beam_samples(dwell.samples, on_channels[None] / scale, mean)[0]
        power = maps.power(beam, dwell.starts)
        crossings, peaks = detector.crossings(power), []
        if crossings.any():
            threshold = detector.known_noise_factor * detector.noise(power)
            summits = maps.summits(power, crossings, threshold, MAX_ECHOES)
            peaks = [maps.refine(beam, dwell.starts, *summit) for summit in summits]
        cells = [self._cell(dwell.samples, mean, peak) for peak in peaks]
        return _Search(weights / scale, power, peaks, cells)

    def _cell(self, samples: Samples, mean: ComplexArray, peak: Peak) -> ComplexArray:
        looks = self.maps.looks
        taps = peak.taps.reshape(looks, 1, -1).conj()
        values = as_complex(samples[peak.places.reshape(looks, -1)])
        return np.asarray((taps @ values)[:, 0] - taps.sum(axis=2) * mean)

    def _echo(
        self,
        peak: Peak,
        cell: ComplexArray,
        search: _Search,
        background: Background,
        aperture: Aperture,
        look_rad: FloatArray,
    ) -> Echo:
        maps, looks, weights = self.maps, self.maps.looks, search.weights
        # Clutter, and noise that is not white in time, change the level from row to row.
        noise = self.detector.noise(search.power[peak.row])
        expected = looks * power_of(weights, background.covariance)
        level = noise / expected if noise > 0 and expected > 0 else 1.0
        whitener = background.whitener / math.sqrt(level)
        bearing = bearing_of(
            cell, aperture.array, whitener, look_rad, aperture.axes, aperture.phase_error_rad
        )
        height = energy(cell @ weights.conj())
        snr = max(looks * (height / max(noise, 1e-12 * height, 1e-290) - 1), 1.0)
        doubt = (1 + looks / snr) / snr
        delay_var = min(maps.delay_var * doubt, maps.interval**2)
        return Echo(peak.delay, delay_var, peak.turns, maps.turns_var * doubt, bearing)


def warm_up() -> None:
    """Compile and import all that the chain adds to a pipeline."""
    maps, detector = RangeDoppler(np.ones(1, np.complex128), 64.0), Detector("os", 0.1)
    power = maps.power(np.ones(128, np.complex64), np.zeros(1))
    maps.summits(power, detector.crossings(power), 1.0, 1)
    stepped(np.zeros(2), np.eye(2, dtype=np.complex128), np.ones((1, 1)), np.ones(1))


def _covariance(samples: Samples, remove_dc: bool) -> tuple[ComplexArray, ComplexArray]:
    """Return the channels' covariance, and the mean that has been taken from them."""
    covariance, mean, _ = moments(samples)
    mean = mean if remove_dc else np.zeros_like(mean)
    return covariance - np.outer(mean, mean.conj()), mean


def _without_echoes(
    samples: Samples, remove_dc: bool, search: _Search, interval: float
) -> tuple[ComplexArray, ComplexArray, int]:
    """Return the covariance between the echoes, the mean taken from it, and its snapshots.

    An echo that is too long to be cut out is subtracted.
    """
    quiet = np.ones(len(samples), np.bool_)
    left_in = []
    for peak, cell in zip(search.peaks, search.cells, strict=True):
        trial = quiet.copy()
        # The dwell's ends hold parts of the echoes just before and after its own.
        beyond = np.append(peak.places[0] - round(interval), peak.places[-1] + round(interval))
        trial[peak.places] = trial[beyond[(beyond >= 0) & (beyond < len(trial))]] = False
        if np.count_nonzero(trial) >= LEAST_QUIET * len(samples):
            quiet = trial
        else:
            left_in.append((peak, cell))
    count = int(np.count_nonzero(quiet))
    covariance, mean = _covariance(samples.compress(quiet, axis=0), remove_dc)
    for peak, cell in left_in:
        covariance -= quiet[peak.places].mean() / count * (cell.T @ cell.conj())
    return covariance, mean, count
