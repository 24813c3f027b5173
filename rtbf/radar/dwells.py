"""Gathering frames of any length into a radar's dwells."""

import math
from collections.abc import Hashable, Iterator

import numpy as np

from rtbf.ndarrays import FloatArray, Samples
from rtbf.radar.echoes import Dwell
from rtbf.radar.range_doppler import RangeDoppler


class Dwells:
    """Cuts the same dwells however the samples come. A pulse leaves at the sample `origin`.

    After a break, the dwell in hand is dropped and the next begins at the next pulse.
    """

    def __init__(self, maps: RangeDoppler, origin: float) -> None:
        self._maps, self._origin = maps, origin
        self._rows = maps.pulses * maps.looks
        self._buffer: Samples = np.empty(0)
        self._expected: tuple[int, Hashable] | None = None
        self._pulse = self._filled = self._missing = 0

    def push(
        self, samples: Samples, sample: int, state: Hashable, is_break: bool
    ) -> Iterator[Dwell]:
        """Yield the dwells that `samples` complete, each good until the next is asked for.

        They start at the index `sample`. A change of `state` is a break too.
        """
        if is_break or (sample, state) != self._expected:
            self._begin(samples, sample)
        self._expected = (sample + len(samples), state)
        first, starts = self._layout()
        while True:
            length = int(starts[-1]) + self._maps.lead + self._maps.cells
            piece = samples[first + self._filled - sample :][: length - self._filled]
            self._buffer[self._filled : self._filled + len(piece)] = piece
            self._filled += len(piece)
            if self._filled < length:
                return
            whole = self._buffer[:length]
            if self._missing:
                whole[: self._missing] = whole[self._missing :].mean(axis=0)
            yield Dwell(whole, starts, self._pulse)
            self._pulse += self._rows
            end, (first, starts) = first + length, self._layout()
            self._filled, self._missing = end - first, 0
            self._buffer[: self._filled] = whole[length - self._filled :]

    def _begin(self, samples: Samples, sample: int) -> None:
        maps = self._maps
        shape = (math.ceil(self._rows * maps.interval) + maps.lead + 2, *samples.shape[1:])
        if (self._buffer.shape, self._buffer.dtype) != (shape, samples.dtype):
            self._buffer = np.empty(shape, samples.dtype)
        self._pulse = math.ceil((sample - self._origin) / maps.interval - 1e-9)
        self._filled = self._missing = max(sample - self._layout()[0], 0)

    def _layout(self) -> tuple[int, FloatArray]:
        """Return the index of the dwell's first sample, and its rows' starts from there."""
        leaves = self._origin + (self._pulse + np.arange(self._rows)) * self._maps.interval
        starts = leaves.round(4) - self._maps.lead
        first = math.floor(starts[0])
        return first, starts - first
