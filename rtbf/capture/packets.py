"""Arrays of three axes, which hold one short capture, or packet, after another."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbf.capture.arrays import StoredArray
from rtbf.capture.model import ReadOptions, Segment, check_channels
from rtbf.errors import InputError

_MAX_PACKETS = 1 << 18
_HELD_BYTES = 64 << 20
_CLEARLY_LONGER = 8


class Packets(StoredArray):
    """The packets end to end, as (snapshots, channels). `axes` are time, channels and packets."""

    def __init__(self, name: str, stored: StoredArray, options: ReadOptions) -> None:
        self._stored, self.axes = stored, _axes(name, stored.shape, options)
        self.length, channels, self.count = (stored.shape[axis] for axis in self.axes)
        self.shape = (self.length * self.count, check_channels(name, channels))
        self.dtype = stored.dtype
        if self.count > _MAX_PACKETS:
            raise InputError(f"{name} has over {_MAX_PACKETS:,} packets. Save it in parts.")

    @property
    def segments(self) -> tuple[Segment, ...]:
        """A break of unknown length comes before each packet but the first."""
        starts = range(0, self.shape[0], self.length)
        return tuple(Segment(start, start, flags=("gap",) * bool(start)) for start in starts)

    def present(self, axis: int) -> int:
        return self._stored.present(self.axes[2]) * self.length

    def slabs(self, axis: int, size: int) -> Iterator[NDArray[Any]]:
        """Yield it in slices of time, each at most `size` long."""
        for run in self._runs():
            yield from (run[start : start + size] for start in range(0, len(run), size))

    def _runs(self) -> Iterator[NDArray[Any]]:
        stored, (time_axis, _, packet_axis) = self._stored, self.axes
        snapshot_bytes = self.shape[1] * self.dtype.itemsize
        group = _HELD_BYTES // (self.length * snapshot_bytes)
        if group and (packet_axis > time_axis) == stored.fortran:  # each packet lies together
            for slab in stored.slabs(packet_axis, group):
                yield self._ordered(slab).reshape(-1, self.shape[1])
            return
        # The packets are interleaved, or huge, so it takes one pass for each group of them.
        step = max(_HELD_BYTES // (4 * self.count * snapshot_bytes), 1)
        whole = stored.present(packet_axis)
        for first in range(0, whole, group or 1):
            chosen = slice(first, min(first + (group or 1), whole))
            parts = (self._ordered(slab)[chosen].copy() for slab in stored.slabs(time_axis, step))
            for part in [np.concatenate(list(parts), axis=1)] if group else parts:
                yield part.reshape(-1, self.shape[1])

    def _ordered(self, slab: NDArray[Any]) -> NDArray[Any]:
        """Return a slab as (packets, snapshots, channels)."""
        moved = np.moveaxis(slab, self.axes, (1, 2, 0))
        return moved.reshape(moved.shape[:3])


def _axes(name: str, shape: tuple[int, ...], options: ReadOptions) -> tuple[int, int, int]:
    first, middle, last = (axis for axis, length in enumerate(shape) if length > 1)
    fitting = [axis for axis in (middle, last, first) if shape[axis] == options.likely_channels]
    if not fitting and shape[middle] == max(shape):
        fitting = sorted((last, first), key=shape.__getitem__)
    if fitting and fitting[0] != middle:
        other = first + last - fitting[0]
        longer, shorter = (middle, other) if shape[middle] >= shape[other] else (other, middle)
        return longer, fitting[0], shorter
    if options.order is None and shape[last] >= _CLEARLY_LONGER * shape[first]:
        raise InputError(
            f"{name} has shape {shape}, so either end could be time. Set order (--order) to "
            "interleaved for (snapshots, channels, packets), or to planar for (packets, channels, "
            "snapshots)."
        )
    return (last, middle, first) if options.order == "planar" else (first, middle, last)
