"""Putting channels back in step: a streaming delay of whole and fractional samples."""

import numpy as np
from numba import uint64
from numpy.typing import DTypeLike, NDArray

from rtbf.jit import compiled
from rtbf.kernels.inputs import part_of, silence
from rtbf.ndarrays import FloatArray, IntArray, Samples

# No filter can delay half the sample rate by a fraction. So every channel gets the same low-pass,
# flat to 0.4 of the rate, and even a signal that fills the band stays the same on all of them.
_TAPS = 32
_CUTOFF = 0.455
_KAISER_BETA = 5.5
_TILE = 1024

_Singles = NDArray[np.float32]


class DelayLine:
    """Holds each channel back until the latest one, given how late each is, in (channels,) samples.

    Whole delays keep the samples' type. Any fraction makes them complex64, in the same units.
    `peak` is then the (channels,) largest |I| or |Q| that went in lately, which filtering blurs.
    `late_samples` is how late they all then are.
    """

    def __init__(self, delays_samples: FloatArray) -> None:
        delays = delays_samples - delays_samples[0]
        whole = np.rint(delays)
        self._starts = (whole - whole.min()).astype(np.int64)
        self._taps = None if np.abs(delays - whole).max() < 1e-6 else _taps_for(delays - whole)
        self._memory = int(self._starts.max()) + (0 if self._taps is None else _TAPS - 1)
        ahead = self._starts[0] + (0 if self._taps is None else _TAPS // 2 - 1)
        self.late_samples = float(self._memory - ahead + delays_samples[0])
        self._joined: Samples = np.empty(0)  # what is remembered, then the newest samples
        self._out: Samples = np.empty(0)
        self._remembered = 0
        self.peak: FloatArray | None = None

    def forget(self) -> None:
        """Start afresh, because the next samples do not follow the last."""
        self._remembered = 0

    def push(self, samples: Samples) -> tuple[Samples, int]:
        """Return as many snapshots as came, and how many at their start are only filling.

        Until every channel has something to give, all give their mean. The result is written over
        by the next call.
        """
        part_of(samples)
        count, memory = len(samples), self._memory
        self._make_room(samples)
        joined, out = self._joined[: memory + count], self._out[:count]
        joined[memory:] = samples
        if self._taps is None:
            _shift(_as_words(joined), self._starts, _as_words(out))
        else:
            self.peak = np.zeros(samples.shape[1])
            _filter(_as_parts(joined), self._starts, self._taps, _as_parts(out), self.peak)
        joined[:memory] = joined[count:]
        filling = min(memory - self._remembered, count)
        self._remembered += filling
        if filling:
            parts = np.nan_to_num(_as_parts(samples), posinf=0, neginf=0)
            _as_parts(out)[:filling] = parts.mean(axis=0, dtype=float)
        return out, filling

    def _make_room(self, samples: Samples) -> None:
        count, channels = samples.shape[:2]
        if self._joined.dtype != samples.dtype:
            self.forget()
        elif len(self._out) >= count:
            return
        joined = silence(self._memory + count, channels, samples.dtype)
        if self._remembered:
            joined[: self._memory] = self._joined[: self._memory]
        self._joined = joined
        self._out = silence(count, channels, samples.dtype if self._taps is None else np.complex64)


def warm_up(dtype: DTypeLike) -> None:
    """Compile all that a delay line needs for such samples."""
    for delay in (1.0, 0.5):
        DelayLine(np.array([0.0, delay])).push(silence(1, 2, dtype))


def _taps_for(fractions: FloatArray) -> _Singles:
    """Return (channels, taps) windowed sincs, which read `fractions` past their common middle."""
    times = np.arange(_TAPS) - (_TAPS // 2 - 1) - fractions[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (times / (_TAPS / 2)) ** 2, 0)))
    taps = np.sinc(2 * _CUTOFF * times) * (window - 1)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def _as_parts(samples: Samples) -> Samples:
    """View samples as (snapshots, 2 × channels) of I and Q."""
    parts = samples.view(np.float32) if samples.dtype.kind == "c" else samples
    return parts.reshape(len(samples), 2 * samples.shape[1])


def _as_words(samples: Samples) -> Samples:
    """View samples as (snapshots, channels) integers, each an I with its Q."""
    return _as_parts(samples).view(np.int64 if samples.dtype.kind == "c" else np.int32)


@compiled
def _shift(words: Samples, starts: IntArray, out: Samples) -> None:
    for first in range(0, len(out), _TILE):
        for channel in range(out.shape[1]):
            for row in range(uint64(first), uint64(min(first + _TILE, len(out)))):
                out[row, channel] = words[row + uint64(starts[channel]), channel]


@compiled(fastmath={"contract"})
def _filter(
    parts: Samples, starts: IntArray, taps: _Singles, out: _Singles, peak: FloatArray
) -> None:
    """Work on a tile of one part of one channel at a time, so that the sums vectorise."""
    tile, sums = np.empty(_TILE + _TAPS, np.float32), np.empty(_TILE, np.float32)
    for first in range(0, len(out), _TILE):
        count = min(_TILE, len(out) - first)
        for column in range(out.shape[1]):
            channel = column >> 1
            start = uint64(first + starts[channel])
            for row in range(uint64(count + _TAPS - 1)):
                tile[row] = parts[start + row, column]
            sizes, largest = tile.view(np.int32), np.int32(0)  # these sort as the floats do
            for row in range(uint64(count + _TAPS - 1)):
                largest = max(largest, np.int32(sizes[row] & 0x7FFFFFFF))
            for row in range(uint64(count)):
                total = np.float32(0)
                for tap in range(_TAPS):
                    total += taps[channel, tap] * tile[row + uint64(tap)]
                sums[row] = total
            for row in range(uint64(count)):
                out[uint64(first) + row, column] = sums[row]
            sizes[0] = largest
            if peak[channel] < tile[0] < np.inf:
                peak[channel] = tile[0]
