"""Short transforms of a stream, and the covariance of a slice of them."""

import numpy as np

from rtbf.kernels.rows import fill_rows, tapered_mean
from rtbf.ndarrays import ComplexArray, Samples

_KAISER_BETA = 12.0  # sidelobes of −90 dB, from 4 bins away
_HOP_SHARE = 3 / 8  # so that no snapshot counts for much less than another


class Spectrogram:
    """Cuts a stream into overlapping, windowed segments of `bins` snapshots."""

    def __init__(self, bins: int, channels: int) -> None:
        self._bins, self.hop = bins, round(bins * _HOP_SHARE)
        window = np.kaiser(bins + 1, _KAISER_BETA)[:-1]
        window /= np.linalg.norm(window)
        # Alternating signs put DC in the middle. The scale makes the bins' powers sum to the power.
        self._window = (window * (-1) ** np.arange(bins) / np.sqrt(bins)).astype(np.complex64)
        self._segment_overlap = float(window[self.hop :] @ window[: -self.hop]) ** 2
        self._bin_overlaps = np.abs(np.fft.fft(window**2)[1:8]) ** 2
        self._left_over = np.empty((channels, 0), np.complex64)

    def cut(self) -> None:
        """Forget the unfinished segment, because what comes next does not carry on from it."""
        self._left_over = self._left_over[:, :0]

    def push(self, samples: Samples, remove_dc: bool) -> Samples:
        """Return the (channels, segments, bins) spectra that `samples` complete. DC is central."""
        from scipy import fft

        channels, held = self._left_over.shape
        rows = np.empty((channels, held + len(samples)), np.complex64)
        rows[:, :held] = self._left_over
        fill_rows(samples, rows[:, held:])
        count = max(0, (rows.shape[1] - self._bins) // self.hop + 1)
        self._left_over = rows[:, count * self.hop :].copy()
        if not count:
            return np.empty((channels, 0, self._bins), np.complex64)
        if remove_dc:
            rows -= tapered_mean(rows)[:, None]
        segments = np.lib.stride_tricks.sliding_window_view(rows, self._bins, 1)[:, :: self.hop]
        return fft.fft(np.multiply(segments, self._window, order="C"), overwrite_x=True)

    def independent(self, segments: int, bins: int) -> float:
        """Return how many independent snapshots of noise so many adjacent cells are worth."""
        if not segments or not bins:
            return 0.0
        in_time = 1 + 2 * self._segment_overlap * (1 - 1 / segments)
        lags = np.arange(1, len(self._bin_overlaps) + 1)
        in_frequency = 1 + 2 * float(self._bin_overlaps @ np.maximum(1 - lags / bins, 0))
        return segments * bins / (in_time * in_frequency)


def slice_covariance(spectra: Samples, bins: list[int]) -> ComplexArray:
    """Return the (channels, channels) covariance of the part of the signal in those bins."""
    channels, segments, _ = spectra.shape
    cells = spectra.take(bins, axis=2).reshape(channels, segments * len(bins)).astype(complex)
    covariance: ComplexArray = cells @ cells.conj().T / max(segments, 1)
    return covariance
