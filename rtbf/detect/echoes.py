"""The detection chain on one dwell: from the channels' samples to echoes (Nickel, 2007)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.beam.steering import energy
from rtbf.detect.cfar import Detector
from rtbf.detect.echo_angles import Background, Bearing, bearing_of
from rtbf.detect.range_doppler import Peak, RangeDoppler
from rtbf.kernels.beams import beam_samples
from rtbf.kernels.moments import moments
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

MAX_ECHOES = 32
# Echoes are cut out of the background's samples while this share of them is left.
_LEAST_QUIET = 0.25
# A reference pulse stands this far over the likelihood-ratio test's threshold.
_CLEAR_REFERENCE = 4.0


class Dwell(NamedTuple):
    """Every channel's samples, int16 or complex64, and where each pulse's row starts in them."""

    samples: Samples
    starts: FloatArray


@dataclass(frozen=True)
class Aperture:
    """The outputs that a beam is formed on. `matrix` makes them from the channels, if they differ."""

    array: Manifold
    matrix: ComplexArray | None = None
    axes: int = 1
    phase_error_rad: float = 0.0
    remove_dc: bool = False


class Echo(NamedTuple):
    """A delay in samples and a Doppler shift in turns a pulse, with their variances."""

    delay: float
    delay_var: float
    turns: float
    turns_var: float
    bearing: Bearing


class Findings(NamedTuple):
    """A dwell's echoes, and the outputs' covariance without and with them."""

    echoes: list[Echo]
    background: Background
    covariance: ComplexArray


# From the outputs' covariance and its count of snapshots to a beam's (outputs,) weights.
Weigher = Callable[[ComplexArray, int], ComplexArray]


@dataclass(frozen=True)
class EchoFinder:
    """Finds the echoes in a beam, those in its sidelobes included."""

    maps: RangeDoppler
    detector: Detector

    def find(
        self, dwell: Dwell, aperture: Aperture, look_rad: FloatArray, weigh: Weigher
    ) -> Findings | None:
        """Return what the beam that `weigh` gives holds, strongest first; None if it is nothing."""
        maps, detector, matrix = self.maps, self.detector, aperture.matrix
        covariance, mean = _covariance(dwell.samples, aperture)
        weights = weigh(covariance, len(dwell.samples))
        on_channels = weights if matrix is None else matrix.conj().T @ weights
        # Unit power keeps the map within float32, whatever the samples' scale.
        scale = math.sqrt(max(np.vdot(weights, covariance @ weights).real, 0.0)) or 1.0
        beam = beam_samples(dwell.samples, on_channels[None] / scale, mean)[0]
        power = maps.power(beam, dwell.starts)
        crossings = detector.crossings(power)
        if not crossings.any():
            return None
        threshold = detector.known_noise_factor * detector.noise(power)
        summits = maps.summits(power, crossings, threshold, MAX_ECHOES)
        peaks = [maps.refine(beam, dwell.starts, *summit) for summit in summits]
        cells = [self._cell(dwell.samples, mean, matrix, peak) for peak in peaks]
        background = Background(_without_echoes(dwell.samples, aperture, peaks, cells))
        expected = maps.looks * np.vdot(weights, background.covariance @ weights).real / scale**2
        echoes = []
        for peak, cell in zip(peaks, cells, strict=True):
            # Clutter, and noise that is not white in time, change the level from row to row.
            noise = detector.noise(power[peak.row])
            level = noise / expected if noise > 0 and expected > 0 else 1.0
            bearing = bearing_of(
                cell,
                aperture.array,
                background.whitener / math.sqrt(level),
                look_rad,
                aperture.axes,
                aperture.phase_error_rad,
            )
            height = energy(cell @ weights.conj()) / scale**2
            echoes.append(self._echo(peak, height, noise, bearing))
        return Findings(echoes, background, covariance)

    def direct_pulse(self, dwell: Dwell, channel: int) -> Peak | None:
        """Return the strongest train of pulses in one channel, if any stands clear."""
        signal = _as_complex(dwell.samples[:, channel])
        signal = signal - signal.mean()
        signal /= np.abs(signal).max() or 1.0
        power = self.maps.power(signal, dwell.starts)
        threshold = self.detector.known_noise_factor * self.detector.noise(power)
        if not power.max() > _CLEAR_REFERENCE * threshold:
            return None
        row, cell = divmod(int(power.argmax()), power.shape[1])
        return self.maps.refine(signal, dwell.starts, row, cell)

    def _cell(
        self, samples: Samples, mean: ComplexArray, matrix: ComplexArray | None, peak: Peak
    ) -> ComplexArray:
        """Return a peak's (looks, outputs) values."""
        looks = self.maps.looks
        taps = peak.taps.reshape(looks, 1, -1).conj()
        values = _as_complex(samples[peak.places.reshape(looks, -1)])
        cell = (taps @ values)[:, 0] - taps.sum(axis=2) * mean
        return np.asarray(cell if matrix is None else cell @ matrix.T)

    def _echo(self, peak: Peak, power: float, noise: float, bearing: Bearing) -> Echo:
        looks = self.maps.looks
        snr = max(looks * (power / max(noise, 1e-12 * power) - 1), 1.0)
        doubt = (1 + looks / snr) / snr
        maps = self.maps
        return Echo(peak.delay, maps.delay_var * doubt, peak.turns, maps.turns_var * doubt, bearing)


def _as_complex(samples: Samples) -> Samples:
    if samples.dtype.kind == "c":
        return samples
    return samples.astype(np.float32, order="C").view(np.complex64)[..., 0]


def _covariance(samples: Samples, aperture: Aperture) -> tuple[ComplexArray, ComplexArray]:
    """Return the outputs' covariance, and the mean that has been taken from the channels."""
    covariance, mean, _ = moments(samples)
    mean = mean if aperture.remove_dc else np.zeros_like(mean)
    covariance, matrix = covariance - np.outer(mean, mean.conj()), aperture.matrix
    return covariance if matrix is None else matrix @ covariance @ matrix.conj().T, mean


def _without_echoes(
    samples: Samples, aperture: Aperture, peaks: list[Peak], cells: list[ComplexArray]
) -> ComplexArray:
    """Return the covariance between the echoes. One too long to be cut out is subtracted."""
    quiet = np.ones(len(samples), np.bool_)
    left_in = []
    for peak, cell in zip(peaks, cells, strict=True):
        trial = quiet.copy()
        trial[peak.places] = False
        if np.count_nonzero(trial) >= _LEAST_QUIET * len(samples):
            quiet = trial
        else:
            left_in.append((peak, cell))
    covariance, _ = _covariance(samples.compress(quiet, axis=0), aperture)
    for peak, cell in left_in:
        share = quiet[peak.places].mean() / np.count_nonzero(quiet)
        covariance -= share * (cell.T @ cell.conj())
    return covariance
