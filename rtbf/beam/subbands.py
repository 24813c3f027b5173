"""Beams on wide signals: a set of weights for each sub-band, joined into a filter for each channel.

Sub-bands tile the sampled band, lowest first, and overlap as the bins of a Hann window do. The
filters blend their weights in the same shares in which the sub-bands hear each frequency. So
whatever a sub-band's weights let through, its covariance has shown them.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtbf.array.angles import wrap_deg
from rtbf.array.manifold import Manifold
from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.kernels.moments import moments
from rtbf.ndarrays import ComplexArray, FloatArray

Baseband = NDArray[np.complex64]

_CHUNK_VALUES = 1 << 18  # transformed at a time, to stay in the cache
_KEPT_VALUES = 1 << 21  # of the sub-bands' own samples
_LEAST_FREQUENCY = 1e-3  # of the centre's, where a band is so wide that it reaches 0 Hz


def subband_centers(count: int) -> FloatArray:
    """Return each sub-band's centre, in cycles per sample."""
    return (np.arange(count) + 0.5) / count - 0.5


def subbands_of(samples: Baseband, count: int) -> tuple[ComplexArray, int, Baseband]:
    """Return (count, channels, channels) covariances, their snapshots, and the first of those.

    `samples` is (snapshots, channels). The sub-bands' covariances sum to that of the whole band.
    """
    from scipy import fft

    length, channels = samples.shape
    window = _window(count) * np.exp(-2j * np.pi * subband_centers(count)[0] * np.arange(count))
    if length < count:
        before = (count - length) // 2
        samples = np.pad(samples, [(before, count - length - before), (0, 0)])
        window /= np.linalg.norm(window[before : before + length])
    shaping = (window / np.sqrt(count)).astype(np.complex64)[:, None, None]
    segments = sliding_window_view(samples, count, axis=0)[:: count // 2].transpose(2, 0, 1)
    total, step = segments.shape[1], max(_KEPT_VALUES // (count * channels), 256)
    covariances = np.zeros((count, channels, channels), np.complex128)
    for start in reversed(range(0, total, step)):
        shaped = np.multiply(segments[:, start : start + step], shaping, order="C")
        parts = fft.fft(shaped, axis=0, overwrite_x=True)
        for covariance, part in zip(covariances, parts, strict=True):
            covariance += moments(part).covariance * (len(part) / total)
    return covariances, total, parts


def filter_taps(weights: ComplexArray) -> ComplexArray:
    """Return (2 count - 1, channels) taps, centred on no delay, for (count, channels) weights."""
    return _blending(len(weights)) @ weights.conj()


class SubbandFormer:
    """Forms one beam in each of `count` sub-bands, at that sub-band's own wavelength.

    `former_on` makes the beam's former for an array. With fixed weights this is true time delay.
    """

    def __init__(
        self, array: Manifold, count: int, former_on: Callable[[Manifold], BeamFormer]
    ) -> None:
        self.count = count
        self._array, self._former_on = array, former_on
        self.central = former_on(array)
        self._formers, self._fractional_rate = [self.central] * count, 0.0

    def warm_up(self) -> None:
        """Compile and import all that `form` and the filters need."""
        self.central.warm_up()
        subbands_of(np.zeros((2, 1), np.complex64), 2)

    def formers(self, fractional_rate: float) -> list[BeamFormer]:
        """Return each sub-band's former, given the sample rate over the centre frequency."""
        if fractional_rate != self._fractional_rate:
            scales = np.maximum(1 + fractional_rate * subband_centers(self.count), _LEAST_FREQUENCY)
            self._formers = [
                self._former_on(self._array._replace(positions_wl=self._array.positions_wl * scale))
                for scale in scales
            ]
            self._fractional_rate = fractional_rate
        return self._formers


def pooled(parts: Sequence[BeamSolution]) -> BeamSolution:
    """Return the sub-bands' beams as one, with a row of weights for each."""
    return dataclasses.replace(
        _pooled_monopulse(parts),
        weights=np.array([part.weights for part in parts]),
        power=sum(part.power for part in parts),
    )


class FilterAndSum:
    """Filters each channel and adds them, from frame to frame without a seam.

    An output needs the `count` - 1 snapshots after it, so a frame's last ones come with the next.
    """

    def __init__(self, count: int) -> None:
        self._reach = count - 1
        self._history: Baseband | None = None
        self._next_sample = 0
        self._owed = 0

    def restart(self) -> None:
        """Forget the snapshots so far, because the next ones do not follow from them."""
        self._history = None

    def push(
        self, samples: Baseband, sample: int, weights: ComplexArray, is_last: bool = False
    ) -> tuple[int, Baseband]:
        """Return the index of the first output that is now due, and those outputs.

        `samples` is (snapshots, channels), from index `sample`. `weights` is (count, channels).
        With `is_last` nothing is held back, and silence is taken to follow.
        """
        reach = self._reach
        silence = np.zeros((2 * reach, samples.shape[1]), np.complex64)
        if self._history is None or sample != self._next_sample:
            self._history, self._owed = silence, 0
        joined = np.concatenate([self._history, samples, silence[: reach * is_last]])
        outputs = _filtered(joined, filter_taps(weights))[reach - self._owed :]
        first = sample - self._owed
        self._history = None if is_last else joined[-2 * reach :].copy()
        self._next_sample = sample + len(samples)
        self._owed = self._next_sample - first - len(outputs)
        return first, outputs


def _window(count: int) -> FloatArray:
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    return window / np.linalg.norm(window)


@functools.cache
def _blending(count: int) -> ComplexArray:
    """Return the (taps, sub-bands) filters whose responses are the sub-bands' power responses."""
    window, lags = _window(count), np.arange(1 - count, count)
    envelope = np.correlate(window, window, "full") / count
    carriers: ComplexArray = np.exp(2j * np.pi * np.outer(lags, subband_centers(count)))
    return carriers * envelope[:, None]


def _filtered(samples: Baseband, taps: ComplexArray) -> Baseband:
    """Return the sum of the channels' convolutions where they are whole, by overlap and save."""
    from scipy import fft

    overlap, channels = len(taps) - 1, samples.shape[1]
    size = 1 << (8 * overlap).bit_length()
    hop, length = size - overlap, len(samples) - overlap
    padded = np.pad(samples, [(0, -length % hop), (0, 0)])
    pieces = sliding_window_view(padded, size, axis=0)[::hop]
    responses = fft.fft(taps.T.astype(np.complex64), size)
    outputs = np.empty((len(pieces), hop), np.complex64)
    step = max(_CHUNK_VALUES // (size * channels), 1)
    for start in range(0, len(pieces), step):
        spectra = fft.fft(pieces[start : start + step])
        spectra *= responses
        outputs[start : start + step] = fft.ifft(spectra.sum(axis=1))[:, overlap:]
    return outputs.ravel()[:length]


def _pooled_monopulse(parts: Sequence[BeamSolution]) -> BeamSolution:
    """Return the clearest sub-band's solution, with the mean monopulse of those that have angles.

    Each counts by its information, which goes as snr² / (1 + snr).
    """
    measured = [part for part in parts if part.monopulse_az_deg is not None]
    clearest = max(measured or parts, key=lambda part: part.monopulse_snr)
    means: dict[str, Any] = {}
    for key in ("monopulse_ratio", "monopulse_az_deg", "monopulse_el_ratio", "monopulse_el_deg"):
        origin = getattr(clearest, key)
        having = [part for part in measured if getattr(part, key) is not None]
        if origin is not None and having:
            wrap = wrap_deg if key.endswith("_deg") else float
            offsets = [wrap(getattr(part, key) - origin) for part in having]
            trust = [1e-12 + part.monopulse_snr**2 / (1 + part.monopulse_snr) for part in having]
            means[key] = wrap(origin + float(np.average(offsets, weights=trust)))
    return dataclasses.replace(clearest, **means)
