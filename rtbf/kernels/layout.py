"""How a snapshot's channels are shared out among vectors and registers."""

from dataclasses import dataclass

import numpy as np

from rtbf.kernels.vectors import REGISTERS, VECTOR_BYTES
from rtbf.ndarrays import IntArray

_MAX_HEIGHT = 16 if REGISTERS == 32 else 10  # running sums, leaving registers for the factors


@dataclass(frozen=True)
class Layout:
    """All that a kernel is compiled for. Many channel counts share one layout.

    The matrix of products is made in blocks of `height` rows by `lanes` columns. Where a count is
    no multiple of those, the last block reaches back and repeats some channels.
    """

    part: str  # the type of I or Q: "int16", "float32" or "float64"
    height: int
    is_one_block: bool  # a vector holds one or more whole snapshots, and `height` is the count

    @property
    def is_exact(self) -> bool:
        """Whether the arithmetic is on integers."""
        return self.part == "int16"

    @property
    def sample_bytes(self) -> int:
        """The size of an I and a Q."""
        return 2 * np.dtype(self.part).itemsize

    @property
    def lanes(self) -> int:
        """How many samples a vector holds."""
        return VECTOR_BYTES // self.sample_bytes

    @property
    def per_step(self) -> int:
        """How many snapshots one step of the inner loop takes."""
        return self.lanes // self.height if self.is_one_block else 1


def layout_for(part: str, channels: int) -> Layout:
    """Return the layout that wastes the least work."""
    blocks = -(-channels // _MAX_HEIGHT)
    snapshot_bytes = channels * 2 * np.dtype(part).itemsize
    return Layout(part, -(-channels // blocks), snapshot_bytes <= VECTOR_BYTES)


def rows_of(layout: Layout, channels: int) -> IntArray:
    """Return the row of the matrix that holds each channel, as (channels,)."""
    return _places(channels, layout.height)


def columns_of(layout: Layout, channels: int) -> IntArray:
    """Return the columns that add up to each channel, as (channels, per_step)."""
    if layout.is_one_block:
        return np.arange(layout.per_step * channels).reshape(-1, channels).T.copy()
    return _places(channels, layout.lanes).reshape(-1, 1)


def _places(channels: int, block: int) -> IntArray:
    places = np.arange(channels)
    places[-block:] += -channels % block
    return places
