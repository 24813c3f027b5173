"""Which bins of a spectrum hold a wave, judged by the coherence between channels.

Receivers' noise is independent whatever its level, so the test's false-alarm rate depends neither
on the shape of the noise floor nor on the channels' gains (Leshem and van der Veen 2001).
"""

import functools
from typing import Any

import numpy as np

from rtbf.detect.thresholds import FALSE_ALARM, LEAST_COHERENCE
from rtbf.jit import compiled
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray, Samples

_LOADING = 1e-5  # keeps a noiseless signal's matrix positive definite


@compiled(fastmath={"contract"})
def add_cross_spectra(spectra: Samples, sums: Any) -> None:
    """Add x xᴴ of (channels, segments, bins) to (channels, channels, bins), lower half only."""
    channels, segments, bins = spectra.shape
    for segment in range(segments):
        for one in range(channels):
            for other in range(one + 1):
                left, right, total = (
                    spectra[one, segment],
                    spectra[other, segment],
                    sums[one, other],
                )
                for place in range(bins):
                    total[place] += np.complex128(left[place]) * right[place].conjugate()


def coherences(sums: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Return each pair's complex coherence as (bins, pairs), and the (bins,) coherent power."""
    one, other = np.tril_indices(len(sums), -1)
    amplitudes = np.sqrt(sums.diagonal().real)
    scales = amplitudes[:, one] * amplitudes[:, other]
    products = sums[one, other].T
    coherence = np.ascontiguousarray(products / np.where(scales > 0, scales, 1))
    return coherence, np.abs(products).mean(axis=1)


def are_coherent(coherence: ComplexArray, channels: int, snapshots: float) -> BoolArray:
    """Tell which rows of (bins, pairs), each from so many snapshots, are more than noise."""
    # With Bartlett's correction, −log det is gamma-distributed, with a term for each pair.
    freedom = snapshots - (channels + 1) / 3
    least = channels * (channels - 1) / 2 * LEAST_COHERENCE**2
    threshold = max(noise_limit(coherence.shape[1]) / freedom, least)
    return _dependence(coherence, channels) > threshold


@functools.cache
def noise_limit(pairs: int) -> float:
    """Return what the sum of so many unit exponentials almost never exceeds."""
    from scipy.special import gammainccinv

    return float(gammainccinv(pairs, FALSE_ALARM))


@compiled
def _dependence(coherence: ComplexArray, channels: int) -> FloatArray:
    """Return −log det of each bin's coherence matrix, by Cholesky's method."""
    result = np.empty(len(coherence))
    factor = np.empty((channels, channels), np.complex128)
    for place in range(len(coherence)):
        determinant, pair = 1.0, 0
        for row in range(channels):
            rest = 1.0
            for column in range(row):
                value = coherence[place, pair] * (1 - _LOADING)
                for inner in range(column):
                    value -= factor[row, inner] * factor[column, inner].conjugate()
                value *= 1 / factor[column, column].real
                factor[row, column] = value
                rest -= value.real**2 + value.imag**2
                pair += 1
            rest = max(rest, _LOADING)
            factor[row, row] = np.sqrt(rest)
            determinant *= rest
        result[place] = -np.log(determinant)
    return result
