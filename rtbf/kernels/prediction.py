"""Carrying samples on past a cut, so that the cut does not splash over the spectrum."""

import numpy as np

from rtbf.ndarrays import ComplexArray, FloatArray, Samples

_FEWEST_SNAPSHOTS = 16
_KAISER_BETA = 12.0
_DYNAMIC_RANGE = 1e-10


def continuation(past: Samples, count: int) -> ComplexArray:
    """Return the (channels, count) linear prediction of what follows (channels, snapshots).

    The samples are whitened by a causal filter, cut, and coloured again (Wiener and Kolmogorov).
    So the cut's splash at each frequency is only as strong as what was there already. All channels
    share the filter, which keeps the phases between them.
    """
    from scipy import fft

    channels, snapshots = past.shape
    if snapshots < _FEWEST_SNAPSHOTS or not past.any():
        return np.zeros((channels, count), complex)
    size = fft.next_fast_len(2 * max(snapshots, count))
    colour = _minimum_phase(_power_spectrum(past, size))
    rise = np.cumsum(np.kaiser(snapshots // 2, _KAISER_BETA))  # the far end is a cut too
    faded = past.astype(complex)
    faded[:, : len(rise)] *= rise / rise[-1]
    white = fft.ifft(fft.fft(faded, size) / colour)[:, :snapshots]
    coloured: ComplexArray = fft.ifft(fft.fft(white, size) * colour)
    return coloured[:, snapshots : snapshots + count]


def _power_spectrum(past: Samples, size: int) -> FloatArray:
    """Return Welch's estimate at `size` frequencies, summed over the channels."""
    from scipy import fft

    length = past.shape[1] // 2
    window = np.kaiser(length, _KAISER_BETA)
    starts = np.linspace(0, past.shape[1] - length, 4).astype(int)
    power = np.zeros(size)
    for start in starts:
        power += (np.abs(fft.fft(past[:, start : start + length] * window, size)) ** 2).sum(axis=0)
    return power + _DYNAMIC_RANGE * power.max()


def _minimum_phase(power: FloatArray) -> ComplexArray:
    """Return the response with this power whose filter and inverse are both causal."""
    from scipy import fft

    cepstrum = fft.ifft(np.log(power))
    cepstrum[0] /= 2
    cepstrum[len(power) // 2 :] = 0
    causal: ComplexArray = np.exp(fft.fft(cepstrum))
    return causal
