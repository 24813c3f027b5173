"""How a snapshot's channels are shared out among vectors and registers."""

from dataclasses import astuple, dataclass

import numpy as np

from rtbf.kernels.vectors import REGISTERS, VECTOR_BYTES, PairSums
from rtbf.ndarrays import IntArray

_SUM_REGISTERS = 24 if REGISTERS == 32 else 10  # the rest are for the factors
_TALLEST = 16
_STRIP_COST = 6  # instructions for each vector of a snapshot


@dataclass(frozen=True)
class Layout:
    """All that a kernel is compiled for. Many channel counts share one layout.

    The matrix of products is made in blocks of `height` rows by `width` vectors. Where a count is
    no multiple of those, the last block reaches back and repeats some channels.
    """

    part: str  # the type of I or Q: "int16", "float32" or "float64"
    height: int
    width: int
    is_one_block: bool  # a vector holds one or more whole snapshots, and `height` is the count
    has_strip: bool  # the columns are prepared once, for the blocks of all rows

    @property
    def name(self) -> str:
        """It as one word, which compiled code can take as a constant."""
        return "_".join(str(each) for each in astuple(self))

    @classmethod
    def named(cls, name: str) -> "Layout":
        """Return the layout of that name."""
        part, height, width, *flags = name.split("_")
        return cls(part, int(height), int(width), *(flag == "True" for flag in flags))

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
    def columns(self) -> int:
        """How many channels a block is wide."""
        return self.lanes * self.width

    @property
    def per_step(self) -> int:
        """How many snapshots one step of the inner loop takes."""
        return self.lanes // self.height if self.is_one_block else 1


def layout_for(part: str, channels: int) -> Layout:
    """Return the layout that wastes the least work."""
    if channels <= (lanes := VECTOR_BYTES // (2 * np.dtype(part).itemsize)):
        return Layout(part, channels, 1, True, False)
    sums, work = _SUM_REGISTERS // (PairSums.REGISTERS if part == "int16" else 1), {}
    for width in (1, 2) if channels >= 2 * lanes else (1,):
        for height in range(1, min(sums // width, channels, _TALLEST) + 1):
            # Each vector of a row is a multiply and an add, and loads cost about half as much.
            blocks = -(-channels // height) * -(-channels // (width * lanes))
            step = 2 * height * width + (height + width) / 2 + 2
            strip = _STRIP_COST * channels / lanes * (height < channels)
            work[Layout(part, height, width, False, height < channels)] = blocks * step + strip
    return min(work, key=work.__getitem__)


def rows_of(layout: Layout, channels: int) -> IntArray:
    """Return the row of the matrix that holds each channel, as (channels,)."""
    return _places(channels, layout.height)


def columns_of(layout: Layout, channels: int) -> IntArray:
    """Return the columns that add up to each channel, as (channels, per_step)."""
    if layout.is_one_block:
        return np.arange(layout.per_step * channels).reshape(-1, channels).T.copy()
    return _places(channels, layout.columns).reshape(-1, 1)


def _places(channels: int, block: int) -> IntArray:
    places = np.arange(channels)
    places[-block:] += -channels % block
    return places
