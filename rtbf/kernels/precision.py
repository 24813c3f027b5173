"""When single precision is enough for a covariance."""

import math

import numpy as np

from rtbf.jit import compiled
from rtbf.ndarrays import ComplexArray, FloatArray

# Between these peaks, float32 products and their sums neither overflow nor vanish.
_SMALLEST_PEAK, _LARGEST_PEAK = 2.0**-40, 2.0**56
# float32 errs by some 1e-7 of a channel's power. That is about 1% of a part which is 50 dB down.
_WEAKEST_PART = 1e-5
_NEIGHBOURS = 16  # channels are judged in groups, so the cost grows only with their number


@compiled
def suits_float32(covariance: ComplexArray, mean: ComplexArray, peak: FloatArray) -> bool:
    """Say whether moments summed in float32 keep their weakest part, such as noise under a jammer.

    The Cholesky pivots of the covariance about the mean are the powers that the channels have
    beyond DC and beyond what they share with those before. Silent and non-finite channels, which
    more precision would not mend, are left out.
    """
    channels = len(peak)
    size = min(channels, _NEIGHBOURS)
    factor = np.empty((size, size), np.complex128)
    scales = np.empty(size)
    for group in range(0, channels, size):
        first = min(group, channels - size)
        for row in range(size):
            one = first + row
            scales[row] = 0.0
            if not 0 < peak[one] < np.inf:
                continue
            if not _SMALLEST_PEAK < peak[one] < _LARGEST_PEAK:
                return False
            left = 0j
            for column in range(row + 1):
                left = 0j
                if column == row or scales[column] > 0:
                    other = first + column
                    left = covariance[one, other] - mean[one] * mean[other].conjugate()
                    for earlier in range(column):
                        left -= factor[row, earlier] * factor[column, earlier].conjugate()
                factor[row, column] = left * scales[column]
            if left.real < _WEAKEST_PART * covariance[one, one].real:
                return False
            scales[row] = 1 / math.sqrt(left.real)
    return True
