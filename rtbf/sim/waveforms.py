"""What emitters send, about their own carriers, as a function of the sample index.

An array's response changes across a wide signal's band. So a waveform comes split into parts, one
for each of a few `nodes_hz`, by the Lagrange polynomials through those frequencies. The parts add
up to the signal, and weighting each by the response at its node applies that response.
"""

import functools
import math

import numpy as np

from rtbf.ndarrays import FloatArray, Samples
from rtbf.sim.noise import Purpose, complex_noise, generator

_SIDE = 256
_SEGMENT = _SIDE * _SIDE
_HOP = _SEGMENT // 2
# Straight lines between samples at this many times the bandwidth leave images 96 dB down.
_OVERSAMPLING = 128


class Tone:
    """A bare carrier of unit power, with a random phase."""

    def __init__(self, seed: int, owner: int) -> None:
        self.nodes_hz = np.zeros(1)
        self._value = np.exp(2j * np.pi * generator(seed, Purpose.WAVEFORM, owner).random())

    def read(self, start: int, count: int) -> Samples:
        """Return (1, count) complex64."""
        return np.full((1, count), self._value, np.complex64)


class BandNoise:
    """Gaussian noise of unit power, flat across its width and with sharp edges.

    Segments with independent random spectra are cross-faded at constant power. A narrow signal is
    made at a lower rate, so that its edges are as sharp as a wide one's. Only frequencies within
    `heard_hz` come out. `paths` is at how many places it is read at once.
    """

    def __init__(
        self,
        seed: int,
        owner: int,
        width_hz: float,
        sample_rate_hz: float,
        nodes: int,
        paths: int,
        heard_hz: tuple[float, float],
    ) -> None:
        self._seed, self._owner = seed, owner
        self._step = max(int(sample_rate_hz / (_OVERSAMPLING * width_hz)), 1)
        bin_hz = sample_rate_hz / self._step / _SEGMENT
        last = min(int(width_hz / 2 / bin_hz), _HOP - 1)
        self._bins = np.arange(-last, last + 1)
        bins_hz = self._bins * bin_hz
        node_angles = np.pi * (np.arange(nodes) + 0.5) / nodes
        self.nodes_hz = width_hz / 2 * np.cos(node_angles)
        heard = (heard_hz[0] <= bins_hz) & (bins_hz <= heard_hz[1])
        shares = _lagrange(node_angles, bins_hz / (width_hz / 2)) * heard
        self._shares = (shares * math.sqrt(_SEGMENT / len(bins_hz))).astype(np.float32)
        self._segments: dict[int, Samples] = {}
        self._kept = 3 * paths

    def read(self, start: int, count: int) -> Samples:
        """Return (nodes, count) complex64."""
        if self._step == 1:
            return self._read_slow_rate(start, count)
        first, lead = divmod(start, self._step)
        position = (float(lead) + np.arange(count)) / float(self._step)
        index = position.astype(np.intp)
        coarse = self._read_slow_rate(first, int(index[-1]) + 2)
        fine = np.diff(coarse).take(index, axis=1)
        fine *= (position - index).astype(np.float32)
        fine += coarse.take(index, axis=1)
        return fine

    def _read_slow_rate(self, start: int, count: int) -> Samples:
        out = np.empty((len(self.nodes_hz), count), np.complex64)
        done = 0
        while done < count:
            hop, begin = divmod(start + done, _HOP)
            end = min(begin + count - done, _HOP)
            fading = self._segment(hop - 1)[:, _HOP + begin : _HOP + end]
            rising = self._segment(hop)[:, begin:end]
            np.add(fading, rising, out=out[:, done : done + end - begin])
            done += end - begin
        return out

    def _segment(self, index: int) -> Samples:
        segment = self._segments.pop(index) if index in self._segments else self._draw(index)
        self._segments[index] = segment
        if len(self._segments) > self._kept:
            del self._segments[next(iter(self._segments))]
        return segment

    def _draw(self, index: int) -> Samples:
        random = generator(self._seed, Purpose.WAVEFORM, self._owner, index)
        parts = self._shares * complex_noise(random, len(self._bins))
        last = self._bins[-1]
        spectrum = np.zeros((len(parts), _SEGMENT), np.complex64)
        spectrum[:, : last + 1], spectrum[:, -last:] = parts[:, last:], parts[:, :last]
        segment = _inverse_transform(spectrum)
        segment *= _window()
        return segment


def nodes_needed(turn_rad: float, tolerance: float, limit: int) -> int | None:
    """Return how many nodes follow a phase that turns by ±`turn_rad` across a band, if any do.

    The bound is that of interpolation at Chebyshev's nodes.
    """
    error = 2.0
    for nodes in range(1, limit + 1):
        error *= turn_rad / 2 / nodes
        if error <= tolerance:
            return nodes
    return None


def _lagrange(node_angles: FloatArray, x: FloatArray) -> FloatArray:
    """Return (nodes, len(x)): the polynomials that are 1 at one node's cosine and 0 at the rest."""
    orders = np.arange(len(node_angles))
    series = np.cos(np.outer(node_angles, orders)) * np.where(orders, 2, 1) / len(orders)
    return series @ np.polynomial.chebyshev.chebvander(x, len(orders) - 1).T


def _inverse_transform(spectra: Samples) -> Samples:
    """Return each row's unitary inverse FFT, in the four steps of Bailey (1990).

    NumPy runs many short transforms side by side, at about twice the speed of one long one.
    """
    square = np.fft.ifft(spectra.reshape(-1, _SIDE, _SIDE), axis=1, norm="ortho")
    square *= _twiddles()
    return np.fft.ifft(square.swapaxes(1, 2), axis=1, norm="ortho").reshape(spectra.shape)


@functools.cache
def _twiddles() -> Samples:
    turns = np.outer(np.arange(_SIDE), np.arange(_SIDE)) / _SEGMENT
    return np.exp(2j * np.pi * turns).astype(np.complex64)


@functools.cache
def _window() -> Samples:
    """The Kaiser-Bessel-derived window, whose overlapping halves add to constant power."""
    running = np.cumsum(np.kaiser(_HOP + 1, 6 * np.pi))
    rising = np.sqrt(running[:-1] / running[-1])
    return np.concatenate([rising, rising[::-1]]).astype(np.float32)
