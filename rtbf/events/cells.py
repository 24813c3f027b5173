"""The spectrogram that transmissions are found in.

A cell is one bin of one row, and holds every channel. Rows are Hann windows that overlap by half,
about 0.4 ms apart. A tile is eight rows of one bin, and a step is the rows searched at one time.
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.jit import compiled
from rtbf.kernels.columns import padded, transform, twiddles_of
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

TILE, STEP = 8, 128
UNSETTLED = STEP // 2  # the newest rows, which are judged again with what follows
_KEPT_ROWS = 3 * STEP
_SHORTEST_ROW_S = 0.3e-3
_FEWEST_BINS, _MOST_BINS, _MOST_CELLS = 8, 8192, 1 << 15
# Neighbouring cells share noise, so it takes this many to make an independent one.
CELLS_PER_SNAPSHOT = 2.05


class Box(NamedTuple):
    """The rows from `start` up to `stop`, in the bins from `low` up to `high`."""

    start: int
    stop: int
    low: int
    high: int

    def meets(self, other: "Box") -> bool:
        """Whether the two have a cell in common."""
        start, stop, low, high = self
        return start < other[1] and other[0] < stop and low < other[3] and other[2] < high


class Cells:
    """The latest rows. `ring` is (rows, bins, channels), with 0 Hz in the middle bin.

    Row r is centred on sample (r + 1) × bins / 2. White noise has the same power in a cell as in
    a sample.
    """

    def __init__(self, sample_rate_hz: float, channels: int) -> None:
        bins = 2 ** math.ceil(math.log2(2 * _SHORTEST_ROW_S * sample_rate_hz))
        most = min(_MOST_BINS, 2 ** int(math.log2(_MOST_CELLS * 2 // channels)))
        self.bins = bins = max(min(bins, most), _FEWEST_BINS)
        self.channels, self.rows = channels, 0
        self.row_s, self.bin_hz = bins / 2 / sample_rate_hz, sample_rate_hz / bins
        # Rows that are a power of two apart in memory would fight for the same lines of the cache.
        self.ring = padded(_KEPT_ROWS, bins + 8, channels)
        self._powers = padded(STEP // TILE, bins * channels).view(np.float32)
        self._dc = np.zeros((3, channels), np.complex64)
        window = np.sin(np.pi * np.arange(bins) / bins) ** 2
        self.window_scale = 1 / float(np.linalg.norm(window))
        window *= self.window_scale * (-1) ** np.arange(bins)
        self._window = padded(bins * channels).view(np.float32)
        self._window[:] = np.repeat(window, 2 * channels)
        self._work = padded(bins, channels), padded(bins, channels), twiddles_of(bins)
        self._held, self._filled = padded(bins * channels).view(np.float32), 0

    def room(self) -> int:
        """Return how many more snapshots end the step."""
        hop = self.bins // 2
        return (STEP - self.rows % STEP + 1) * hop - self._filled // (2 * self.channels)

    def push(self, samples: Samples) -> None:
        """Take contiguous int16 or complex64 snapshots, no more than there is `room` for."""
        numbers = (samples if samples.ndim == 3 else samples.view(np.float32)).reshape(-1)
        numbers.flags.writeable = False  # one compiled version serves, whoever owns them
        first = self.rows
        self.rows, self._filled = _add_rows(
            numbers,
            self._held,
            self._filled,
            self._window,
            *self._work,
            self.ring,
            self._powers,
            first,
        )
        at, middle = first % _KEPT_ROWS, self.bins // 2
        self.ring[at : at + self.rows - first, middle - 1 : middle + 2] -= self._dc

    def remove_dc(self, more: ComplexArray) -> None:
        """Take this much more out of the middle bin, and its share out of those beside it."""
        self._dc += np.outer([-0.5, 1, -0.5], more)

    def tile_powers(self, since: int, gains: FloatArray) -> Samples:
        """Return the (tiles, bins) mean power over all channels, in the step from row `since`."""
        tiles, middle = (self.rows - since) // TILE, self.bins // 2
        weights = (np.repeat(gains, 2) ** 2 / TILE).astype(np.float32)
        powers = (self._powers[:tiles].reshape(-1, len(weights)) @ weights).reshape(-1, self.bins)
        less_dc = self.patch(Box(since, since + tiles * TILE, middle - 1, middle + 2))
        squares = (less_dc.view(np.float32) ** 2 @ weights).reshape(tiles, TILE, 3)
        powers[:, middle - 1 : middle + 2] = squares.sum(axis=1)
        return powers

    def rough_level(self) -> float:
        """Return a typical power of the latest step, from a few of its bins."""
        some = self._powers[:, :: self._powers.shape[1] // 200 | 1].sum(axis=0)
        return float(np.partition(some, len(some) // 2)[len(some) // 2])

    def patch(self, box: Box) -> Samples:
        """Return a copy of a box's (rows, bins, channels) cells."""
        return self.ring[np.arange(box.start, box.stop) % _KEPT_ROWS, box.low : box.high]


@compiled(fastmath=True)
def _add_rows(
    numbers: Samples,
    held: Samples,
    filled: int,
    window: Samples,
    work: Samples,
    spare: Samples,
    twiddles: Samples,
    ring: Samples,
    powers: Samples,
    row: int,
) -> tuple[int, int]:
    """`held` is two halves, which take turns to be the older."""
    half, flat = len(held) // 2, work.reshape(-1).view(np.float32)
    while len(numbers):
        count = min(half - filled % half, len(numbers))
        target = held[(row * half + filled) % len(held) :]
        for index in range(count):
            target[index] = numbers[index]
        numbers, filled = numbers[count:], filled + count
        if filled == len(held):
            for part in range(2):
                source, weights = held[(row + part) % 2 * half :], window[part * half :]
                target = flat[part * half :]
                for index in range(half):
                    target[index] = source[index] * weights[index]
            source = transform(work, spare, twiddles).reshape(-1).view(np.float32)
            target = ring[row % len(ring)].reshape(-1).view(np.float32)
            sums = powers[row % STEP // TILE]
            keep = np.float32(row % TILE > 0)
            for index in range(len(source)):
                target[index] = source[index]
                sums[index] = keep * sums[index] + source[index] * source[index]
            row, filled = row + 1, half
    return row, filled
