"""A transmission's own beam, made from its cells at a rate that suits its width."""

import numpy as np

from rtbf.events.cells import STEP, Box, Cells
from rtbf.ndarrays import ComplexArray, Samples

_MARGIN_S = 0.02  # before its start, and after its end
_NARROWEST_HZ = 24e3  # a bare carrier may turn into speech
_MOST_SAMPLES = 1 << 22


class Clip:
    """The samples start at the stream's `start_s`, and are centred `offset_hz` from its middle."""

    def __init__(self, cells: Cells, box: Box) -> None:
        self._cells, middle = cells, cells.bins // 2
        wanted = max(2 * (box.high - box.low), _NARROWEST_HZ / cells.bin_hz)
        self._width = width = min(4 * int(wanted / 4 + 1), cells.bins)
        # An odd bin's phase would turn over from each row to the next.
        center = (box.low + box.high) // 4 * 2 if width < cells.bins else middle
        self._bins = (center + np.fft.ifftshift(np.arange(width) - width // 2)) % cells.bins
        self._margin = min(round(_MARGIN_S / cells.row_s), STEP // 2)
        self._first = self._row = max(box.start - self._margin, 0)
        self._tail = np.zeros(width // 2, np.complex64)
        self._parts: list[Samples] = []
        self.is_whole = True
        self.start_s = (self._first + 1) * cells.row_s
        self.offset_hz = (center - middle) * cells.bin_hz
        self.sample_rate_hz = width * cells.bin_hz

    def extend(self, stop: int, weights: ComplexArray, has_room: bool = True) -> None:
        """Add the rows up to `stop`, through (channels,) weights."""
        cells, half = self._cells, self._width // 2
        self.is_whole &= has_room and (self._row - self._first) * half < _MOST_SAMPLES
        if stop <= self._row or not self.is_whole:
            return
        rows = np.arange(self._row, stop)[:, None] % len(cells.ring)
        scale = self._width / (cells.bins * cells.window_scale)
        beam = cells.ring[rows, self._bins] @ (scale * weights.conj()).astype(np.complex64)
        segments = np.fft.ifft(beam)
        segments[1:, :half] += segments[:-1, half:]
        segments[0, :half] += self._tail
        self._parts.append(segments[:, :half].ravel())
        self._row, self._tail = stop, segments[-1, half:].copy()

    @property
    def size(self) -> int:
        """How many samples it holds."""
        return (self._row - self._first) * self._width // 2

    def finish(self, stop: int, weights: ComplexArray) -> Samples:
        """Return the complex64 samples of a transmission that ended at row `stop`."""
        stop = min(stop + 1 + self._margin, self._cells.rows)
        self.extend(stop, weights)
        half, whole = self._width // 2, np.concatenate([self._tail[:0], *self._parts])
        return whole[half : (stop - self._first) * half]
