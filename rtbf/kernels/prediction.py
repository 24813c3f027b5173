"""Carrying samples on past a cut, so that the cut does not splash over the spectrum."""

import functools

import numpy as np
from numpy.typing import NDArray

from rtbf.ndarrays import ComplexArray, FloatArray, Samples

REACHES_TO_PREDICT_FROM = 4

_FEWEST_SNAPSHOTS = 16
_KAISER_BETA = 12.0
_DYNAMIC_RANGE = 1e-10
_BATCH_SAMPLES = 1 << 20  # channels are transformed in batches, to bound the memory


def continuation(past: Samples, count: int) -> Samples:
    """Return the (channels, count) linear prediction of what follows (channels, snapshots).

    The samples are whitened by a causal filter, cut, and coloured again (Wiener and Kolmogorov).
    So the cut's splash at each frequency is only as strong as what was there already. All channels
    share the filter, which keeps the phases between them. The prediction fades to nothing.
    """
    from scipy import fft

    channels, snapshots = past.shape
    following = np.zeros((channels, count), np.complex64)
    if snapshots < _FEWEST_SNAPSHOTS or not count:
        return following
    size = fft.next_fast_len(2 * max(snapshots, count))
    step = max(_BATCH_SAMPLES // size, 1)
    batches = [slice(first, first + step) for first in range(0, channels, step)]
    power = np.zeros(size)
    for batch in batches:
        power += _power_spectrum(past[batch], size)
    if not 0 < power.max() < np.inf:
        return following
    colour = _minimum_phase(power / power.max() + _DYNAMIC_RANGE).astype(np.complex64)
    half = snapshots // 2
    fade = np.pad(_rise(half), (0, snapshots - half), "edge")  # the far end is a cut too
    for batch in batches:
        white = fft.ifft(fft.fft(past[batch] * fade, size) / colour, overwrite_x=True)
        white[:, snapshots:] = 0
        coloured = fft.ifft(fft.fft(white, overwrite_x=True) * colour, overwrite_x=True)
        following[batch] = coloured[:, snapshots : snapshots + count]
    # A very pure tone's prediction grows as it goes on, and must not end in a cut of its own.
    following *= _rise(count)[::-1]
    return following


@functools.lru_cache(maxsize=4)
def _window(length: int) -> NDArray[np.float32]:
    return np.kaiser(length, _KAISER_BETA).astype(np.float32)


def _rise(length: int) -> NDArray[np.float32]:
    rise = np.cumsum(_window(length), dtype=float)
    scaled: NDArray[np.float32] = (rise / rise[-1]).astype(np.float32)
    return scaled


def _power_spectrum(past: Samples, size: int) -> FloatArray:
    """Return Welch's estimate at `size` frequencies, summed over the channels."""
    from scipy import fft

    length = past.shape[1] // 2
    power = np.zeros(size)
    for start in np.linspace(0, past.shape[1] - length, 4).astype(int):
        spectra = fft.fft(past[:, start : start + length] * _window(length), size)
        power += np.square(np.abs(spectra), dtype=float).sum(axis=0)
    return power


def _minimum_phase(power: FloatArray) -> ComplexArray:
    """Return the response with this power whose filter and inverse are both causal."""
    from scipy import fft

    cepstrum = fft.ifft(np.log(power))
    cepstrum[0] /= 2
    cepstrum[len(power) // 2 :] = 0
    causal: ComplexArray = np.exp(fft.fft(cepstrum))
    return causal
