"""Arrays that stay in their file and are read a slab at a time, along any axis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbf.capture.cursors import Cursor


class StoredArray(ABC):
    """An array of numbers in a file. Complex integers have a type of two fields, I and then Q."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran = False  # whether the first axis runs fastest in the file

    @abstractmethod
    def slabs(self, axis: int, size: int) -> Iterator[NDArray[Any]]:
        """Yield it in slices along `axis`, all but the last of them `size` long."""

    def present(self, axis: int) -> int:
        """Return how far along `axis` the file goes, as far as that is known without reading."""
        return self.shape[axis]

    @property
    def size(self) -> int:
        """How many numbers it claims to hold."""
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        """Whether each item holds both I and Q."""
        return self.dtype.kind in "cV"


def pair_of(part: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type whose two fields are an I and a Q of type `part`."""
    return np.dtype([("real", part), ("imag", part)])


def holds_numbers(dtype: np.dtype[Any]) -> bool:
    """Whether a type is real, complex, or two like real fields with nothing between them."""
    if dtype.names is None:
        return dtype.kind in "iufc"
    if len(dtype.names) != 2:
        return False
    part = dtype[0]
    return part.kind in "iuf" and part == dtype[1] and dtype.itemsize == 2 * part.itemsize


@dataclass
class FlatArray(StoredArray):
    """Numbers one after another, with the last axis running fastest, or the first if `fortran`."""

    data: Cursor
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran: bool = False

    def present(self, axis: int) -> int:
        before, after = self._around(axis)
        steps = self.data.left // (math.prod(after) * self.dtype.itemsize)
        return max(0, min(self.shape[axis], steps - (math.prod(before) - 1) * self.shape[axis]))

    def slabs(self, axis: int, size: int) -> Iterator[NDArray[Any]]:
        before, after = self._around(axis)
        step_bytes = math.prod(after) * self.dtype.itemsize
        rows = self._rows(math.prod(before), self.shape[axis] * step_bytes)
        if len(rows) == 1:
            pieces = rows[0].pieces(size * step_bytes)
        else:
            pieces = _side_by_side(rows, size, step_bytes)
        for piece in pieces:
            if steps := len(piece) // (len(rows) * step_bytes):
                flat = np.frombuffer(piece, self.dtype, len(rows) * steps * math.prod(after))
                slab = flat.reshape(*before, steps, *after)
                yield slab.T if self.fortran else slab

    def _around(self, axis: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Return the axes that run slower than `axis` in the file, and those that run faster."""
        before, after = self.shape[:axis], self.shape[axis + 1 :]
        return (after[::-1], before[::-1]) if self.fortran else (before, after)

    def _rows(self, count: int, row_bytes: int) -> list[Cursor]:
        walker = self.data.fork()
        rows = [walker.fork(row_bytes)]
        for _ in range(count - 1):
            walker.skip(row_bytes)
            rows.append(walker.fork(row_bytes))
        return rows


def _side_by_side(rows: list[Cursor], size: int, step_bytes: int) -> Iterator[bytes | memoryview]:
    while True:
        parts = [row.read(size * step_bytes) for row in rows]
        whole = min(map(len, parts)) // step_bytes * step_bytes
        if not whole:
            return
        yield b"".join(part[:whole] for part in parts)


class SplitArray(StoredArray):
    """Complex numbers whose real and imaginary parts, of type `part`, are stored apart.

    `imaginary` is called only when it is needed, since finding it may mean inflating `real`.
    """

    def __init__(
        self, real: StoredArray, imaginary: Callable[[], StoredArray], part: np.dtype[Any]
    ) -> None:
        self._real, self._imaginary = real, imaginary
        self.shape, self.fortran = real.shape, real.fortran
        self.dtype = pair_of(part)

    def slabs(self, axis: int, size: int) -> Iterator[NDArray[Any]]:
        parts = self._real.slabs(axis, size), self._imaginary().slabs(axis, size)
        for real, imaginary in zip(*parts, strict=False):
            steps = min(real.shape[axis], imaginary.shape[axis])
            common = (*[slice(None)] * axis, slice(steps))
            slab = np.empty_like(real[common], self.dtype)
            with np.errstate(all="ignore"):
                slab["real"], slab["imag"] = real[common], imaginary[common]
            yield slab


class CastArray(StoredArray):
    """An array that is stored in a narrower type than it stands for."""

    def __init__(self, stored: StoredArray, dtype: np.dtype[Any]) -> None:
        self._stored = stored
        self.shape, self.dtype, self.fortran = stored.shape, dtype, stored.fortran

    def present(self, axis: int) -> int:
        return self._stored.present(axis)

    def slabs(self, axis: int, size: int) -> Iterator[NDArray[Any]]:
        for slab in self._stored.slabs(axis, size):
            with np.errstate(all="ignore"):
                cast = slab.astype(self.dtype, copy=False)
            yield cast
