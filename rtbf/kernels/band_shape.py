"""The filter that cuts out one band: its response, its length and its decimation."""

import functools
import math

import numpy as np

from rtbf.ndarrays import FloatArray

TRANSITION = 0.1  # of the bandwidth, centred on each edge of the band

# Each edge is the running sum of a Kaiser window, whose transform confines the impulse response.
_KAISER_BETA = 9.5
_EDGE_POINTS = 2048


def decimation_for(width: float) -> int:
    """Return the largest power of two that aliases nothing. `width` is in cycles a snapshot."""
    return 2 ** max(0, math.floor(-math.log2(width * (1 + TRANSITION))))


def reach_of(width: float) -> int:
    """Return how many snapshots the impulse response extends to either side, to its first null."""
    return math.ceil(math.hypot(_KAISER_BETA, math.pi) / (math.pi * TRANSITION * width))


def response(distances: FloatArray, width: float) -> FloatArray:
    """Return the real gain at `distances` from the band's centre, all in cycles a snapshot."""
    places, edge = _edge()
    nearest = np.abs(distances)
    # The edges of a band that is almost as wide as the sample rate meet round the back.
    gains: FloatArray = np.interp(0.5 - nearest / width, places, edge)
    return gains + np.interp(0.5 - (1 - nearest) / width, places, edge)


@functools.cache
def _edge() -> tuple[FloatArray, FloatArray]:
    """Return distances inside a band's edge, in bandwidths, and the gain at each."""
    window = np.kaiser(_EDGE_POINTS, _KAISER_BETA)
    gains = np.concatenate([[0.0], np.cumsum(window) / window.sum()])
    return np.linspace(-TRANSITION / 2, TRANSITION / 2, len(gains)), gains
