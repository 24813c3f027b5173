"""The filter bank, against mixing and `resample_poly` in SciPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import signal

from rtbf.kernels.filter_bank import FilterBank
from rtbf.ndarrays import FloatArray, Samples
from tools.benchmarks.timing import Comparison

_SNAPSHOTS, _CHANNELS, _BANDS = 65_536, 5, 16
_RATE_HZ, _WIDTH_HZ = 2.4e6, 25e3
_DECIMATION = 64
_HALF_TAPS = 10  # outputs to either side, as in resample_poly's own filter
_KAISER_BETA = 8.0  # rejects 80 dB. The default rejects 54 dB, at the same cost.
# The two filters differ outside the signals, where there is only 12-bit rounding noise.
_TOLERANCE = 1e-3


def comparisons() -> Iterator[Comparison]:
    """Yield a row for each kind of input."""
    # Signals and oscillators repeat from frame to frame, so one frame can stand for a stream.
    center_bins = np.random.default_rng(0).integers(-500, 500, _BANDS) + np.arange(_BANDS) * 3500
    centers = (center_bins - 26_000) / _SNAPSHOTS
    floats = _occupying(centers)
    integers = np.stack([floats.real, floats.imag], axis=-1).round().astype(np.int16)
    turns = np.outer(centers, np.arange(_SNAPSHOTS))
    oscillators = np.exp(-2j * np.pi * turns).astype(np.complex64)
    taps = signal.firwin(
        2 * _HALF_TAPS * _DECIMATION + 1, 1 / _DECIMATION, window=("kaiser", _KAISER_BETA)
    ).astype(np.float32)
    for kind, samples in (("12-bit", integers), ("complex64", floats)):
        yield Comparison(
            f"{_BANDS} bands of 25 kHz at 2.4 MS/s, {kind}, {_CHANNELS} channels",
            "SciPy, mixing and `resample_poly`",
            _Stream(samples, centers).next_frame,
            [partial(_with_scipy, samples, oscillators, taps)],
            _error,
            _TOLERANCE,
            10,
        )


class _Stream:
    """Feeds a bank the same frame again and again, and takes the one before, as the engine does."""

    def __init__(self, samples: Samples, centers: FloatArray) -> None:
        bands = [(center * _RATE_HZ, _WIDTH_HZ) for center in centers]
        self._bank = FilterBank(_RATE_HZ, _CHANNELS, bands, 0)
        self._samples, self._pushed = samples, 0
        self.next_frame()

    def next_frame(self) -> list[Samples]:
        self._bank.push(self._samples, np.zeros(_CHANNELS, complex))
        self._pushed += _SNAPSHOTS
        return [band for stack in self._bank.take(self._pushed - _SNAPSHOTS) for band in stack]


def _occupying(centers: FloatArray) -> Samples:
    """Return noise that fills the middle 80% of each band, at a fifth of 12-bit full scale."""
    distances = np.abs(np.fft.fftfreq(_SNAPSHOTS)[:, None] - centers).min(axis=1)
    spectra = np.random.default_rng(1).normal(size=(_SNAPSHOTS, _CHANNELS, 2)) @ [1, 1j]
    samples = np.fft.ifft(spectra * (distances < 0.4 * _WIDTH_HZ / _RATE_HZ)[:, None], axis=0)
    return np.ascontiguousarray(samples * 400 / samples.real.std(), np.complex64)


def _with_scipy(samples: Samples, oscillators: Samples, taps: Samples) -> list[Samples]:
    """Filter I and Q as real signals, which is twice as fast as passing them as complex."""
    if samples.dtype.kind != "c":
        samples = samples.astype(np.float32).view(np.complex64)[..., 0]
    rows, bands = np.ascontiguousarray(samples.T), []
    for oscillator in oscillators:
        parts = (rows * oscillator)[..., None].view(np.float32)
        slow = signal.resample_poly(parts, 1, _DECIMATION, axis=1, window=taps)
        bands.append((slow[..., 0] + 1j * slow[..., 1]).T)
    return bands


def _error(ours: list[Samples], theirs: list[Samples]) -> float:
    """Leave out the ends, where SciPy filters zeros and the bank's first frame has no past."""
    inner = np.s_[:, 5 * _HALF_TAPS : -_HALF_TAPS]
    expected = np.array(theirs)[inner]
    return float(np.linalg.norm(np.array(ours)[inner] - expected) / np.linalg.norm(expected))
