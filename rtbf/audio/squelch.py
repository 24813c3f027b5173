"""A squelch with no level to set: it opens when a channel stops looking like noise.

Noise has a Rayleigh envelope and a flat spectrum, however strong it is. FM's envelope is steadier,
and the spectra of AM, speech and Morse have peaks.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbf.audio import thresholds
from rtbf.audio.resampling import Signal
from rtbf.ndarrays import BoolArray

_CELL_S = 0.002
# For noise: the mean envelope over its rms, and that ratio's standard deviation for one sample.
_RAYLEIGH = math.sqrt(math.pi) / 2
_RAYLEIGH_SPREAD = math.sqrt(1 - 5 * math.pi / 16)
_TINY = 1e-300


class Squelch:
    """Judges a complex channel whose noise is flat between the (low, high) `flat_hz`.

    It looks ahead by as long as it needs to notice a strong signal, so that no start is cut off.
    """

    def __init__(
        self, rate_hz: float, flat_hz: tuple[float, float], by_envelope: bool, hang_s: float
    ) -> None:
        width_hz = flat_hz[1] - flat_hz[0]
        window_s = max(thresholds.SQUELCH_SAMPLES / width_hz, thresholds.SQUELCH_S)
        self._cell = max(round(_CELL_S * rate_hz), 1)
        cells = math.ceil(window_s * rate_hz / self._cell)
        self._window, self._independent = cells * self._cell, window_s * width_hz
        bins_hz = np.fft.fftfreq(self._window, 1 / rate_hz)
        self._bins = (flat_hz[0] <= bins_hz) & (bins_hz <= flat_hz[1])
        self._judge = self._has_steady_envelope if by_envelope else self._has_peak
        self._ahead = cells if by_envelope else 1
        self._hang = self._ahead + math.ceil(hang_s * rate_hz / self._cell)
        self._ramp = np.arange(1, self._cell + 1, dtype=np.float32) / self._cell
        # A cell is judged by the window that ends `_ahead` cells after it.
        self._held = np.zeros(self._window, np.complex64)
        self._unborn = self._ahead * self._cell  # what would come out from before the start
        self._open_for = 0

    def push(self, samples: Signal) -> tuple[Signal, Signal]:
        """Take samples. Return those now judged, and a float32 gate for each, from 0 to 1."""
        self._held = held = np.concatenate([self._held, samples])
        count = (len(held) - self._window) // self._cell
        if not count:
            return held[:0], self._ramp[:0]
        windows = sliding_window_view(held[self._cell :], self._window)[:: self._cell]
        gates = [self._open_for > 0]
        for opens, stays in zip(*self._judge(windows), strict=True):
            is_signal = opens or (stays and self._open_for > 0)
            self._open_for = self._hang if is_signal else max(self._open_for - 1, 0)
            gates.append(self._open_for > 0)
        levels = np.array(gates, np.float32)[:, None]
        gate = (levels[:-1] + np.diff(levels, axis=0) * self._ramp).ravel()
        judged = held[self._window - self._ahead * self._cell :][: len(gate)]
        skipped = min(self._unborn, len(gate))
        self._held, self._unborn = held[len(gate) :], self._unborn - skipped
        return judged[skipped:], gate[skipped:]

    def flush(self) -> tuple[Signal, Signal]:
        """Return the rest."""
        owed = len(self._held) - self._window + self._ahead * self._cell - self._unborn
        judged, gate = self.push(np.zeros((self._ahead + 1) * self._cell, np.complex64))
        return judged[:owed], gate[:owed]

    def _has_steady_envelope(self, windows: Signal) -> tuple[BoolArray, BoolArray]:
        envelopes = np.abs(windows).astype(float)
        ratios = envelopes.mean(axis=1) / np.sqrt((envelopes**2).mean(axis=1) + _TINY)
        scores = (ratios - _RAYLEIGH) * math.sqrt(self._independent) / _RAYLEIGH_SPREAD
        return scores > thresholds.STEADY_OPENS, scores > thresholds.STEADY_STAYS

    def _has_peak(self, windows: Signal) -> tuple[BoolArray, BoolArray]:
        powers = np.abs(np.fft.fft(windows)[:, self._bins]).astype(float) ** 2
        scores = powers.max(axis=1) / (np.median(powers, axis=1) + _TINY)
        return scores > thresholds.PEAK_OPENS, scores > thresholds.PEAK_STAYS
