"""Which axis of a stored array is time, which is the channels, and which is I and Q."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbf.capture.arrays import StoredArray
from rtbf.capture.model import Capture, ReadOptions, check_channels, cut_off, no_snapshot
from rtbf.capture.packets import Packets
from rtbf.capture.real import part_of
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import Samples
from rtbf.stream.datatypes import DATATYPES, datatype_of

# With nothing else to go by, an axis this many times longer than the other is time.
_CLEARLY_LONGER = 8


def array_capture(name: str, format_name: str, array: StoredArray, options: ReadOptions) -> Capture:
    """Return an array as a capture, or say which option would settle its layout."""
    if not array.size:
        raise no_snapshot(name)
    is_real = bool(options.is_real) and not array.is_complex
    if (array.is_complex or is_real) and sum(length > 1 for length in array.shape) == 3:
        packets = Packets(name, array, options)
        joined = array_capture(name, format_name, packets, replace(options, order="interleaved"))
        reading = f"{packets.count:,} packets of {packets.length:,} snapshots"
        return replace(joined, format=f"{format_name}, {reading}", segments=packets.segments)
    if array.is_complex or is_real:
        pair_axis = None
        time_axis, channels = _orient(name, array.shape, list(range(len(array.shape))), options)
    else:
        pair_axis, time_axis, channels = _orient_real(name, array.shape, options)
    check_channels(name, channels)

    def as_samples(slab: NDArray[Any]) -> Samples:
        if time_axis < 0:
            slab = slab[..., None]
        if pair_axis is None:
            values = np.moveaxis(slab, time_axis, 0).reshape(-1, channels)
            return values.astype(part_of(datatype), copy=False) if is_real else _samples(values)
        pairs = np.moveaxis(slab, (time_axis, pair_axis), (0, -1))
        return from_pairs(pairs.reshape(-1, channels, 2))

    def chunks(size: int) -> Iterator[Samples]:
        if time_axis >= 0:
            return map(as_samples, array.slabs(time_axis, size))
        slabs = array.slabs(0, array.shape[0])
        return (as_samples(slab) for slab in slabs if slab.shape == array.shape)

    if time_axis < 0:  # a lone snapshot, which has no axis for time
        claimed, snapshots = 1, array.present(0) // array.shape[0]
    else:
        claimed, snapshots = array.shape[time_axis], array.present(time_axis)
    example = np.zeros((1, 1, 2), array.dtype)
    datatype = datatype_of(_samples(example[..., 0]) if array.is_complex else from_pairs(example))
    datatype = "r" + datatype[1:] if is_real else datatype
    warnings = (cut_off(name, snapshots),) if snapshots < claimed else ()
    return Capture(name, format_name, datatype, channels, snapshots, chunks, warnings=warnings)


def from_pairs(pairs: NDArray[Any]) -> Samples:
    """Turn real (snapshots, channels, 2) into `Samples`, as a view where the type allows."""
    dtype = pairs.dtype
    if dtype in DATATYPES.values():
        return pairs
    if dtype.kind != "f" or dtype.itemsize not in (4, 8):
        with np.errstate(all="ignore"):
            pairs = pairs.astype(np.float32 if dtype.itemsize < 4 else np.float64)
    if pairs.strides[-1] != pairs.itemsize:
        pairs = pairs.copy()
    return pairs.view(f"{pairs.dtype.byteorder}c{2 * pairs.itemsize}")[..., 0]


def _samples(values: NDArray[Any]) -> Samples:
    if values.dtype.names:
        pairs = values[..., None].view(values.dtype[0])
        return from_pairs(pairs[..., ::-1] if _is_q_first(values.dtype.names) else pairs)
    with np.errstate(all="ignore"):
        return values if values.dtype in DATATYPES.values() else values.astype(np.complex128)


def _is_q_first(fields: tuple[str, ...]) -> bool:
    return fields[0].lower().startswith(("q", "im"))


def _orient_real(name: str, shape: tuple[int, ...], options: ReadOptions) -> tuple[int, int, int]:
    """Return the axis of I and Q, the axis of time, and the channel count."""
    axes = [axis for axis, length in enumerate(shape) if length > 1]
    likely = options.likely_channels
    if likely and len(axes) == 2:  # I and Q in turn along the channels' axis
        for pair_axis, time_axis in (axes, axes[::-1]):
            if shape[pair_axis] == 2 * likely != shape[time_axis]:
                return pair_axis, time_axis, likely
    pair_axes = [axis for axis in (*axes[-1:], *axes) if shape[axis] == 2]
    if not pair_axes:
        raise InputError(
            f"{name} holds real numbers of shape {shape}, and rtbf needs I and Q. Save complex "
            "numbers, or I and Q on an axis of length 2. If its columns are I and Q in turn, set "
            "channels (--channels). If each is a real channel, set real (--real)."
        )
    others = [axis for axis in range(len(shape)) if axis != pair_axes[0]]
    return pair_axes[0], *_orient(name, shape, others, options)


def _orient(
    name: str, shape: tuple[int, ...], axes: list[int], options: ReadOptions
) -> tuple[int, int]:
    """Return which of `axes` is time, or -1 if they hold one snapshot, and the channel count."""
    for axis in [axis for axis in axes if shape[axis] == 1][: max(0, len(axes) - 2)]:
        axes.remove(axis)
    if len(axes) == 1:
        length = shape[axes[0]]
        picks = bool(options.select) and 0 < max(options.select) < length <= MAX_ELEMENTS
        is_snapshot = picks or (length > 1 and length == options.likely_channels)
        return (-1, length) if is_snapshot else (axes[0], 1)
    if len(axes) != 2:
        raise InputError(
            f"{name} has shape {shape}. Save it as (snapshots, channels), as (channels, snapshots) "
            "or as (snapshots, channels, packets)."
        )
    rows, columns = shape[axes[0]], shape[axes[1]]
    planar = options.order == "planar" if options.order else _is_planar(rows, columns, options)
    if planar is None:
        raise InputError(
            f"{name} has shape {shape}, so either axis could be the channels. Set order (--order) "
            "to interleaved for (snapshots, channels), or to planar for (channels, snapshots)."
        )
    return (axes[1], rows) if planar else (axes[0], columns)


def _is_planar(rows: int, columns: int, options: ReadOptions) -> bool | None:
    if rows == columns:
        return False if rows == 1 or rows > MAX_ELEMENTS else None
    if options.likely_channels in (rows, columns):
        return rows == options.likely_channels
    fewest = max(2, 1 + max(options.select, default=0))
    rows_fit, columns_fit = (fewest <= length <= MAX_ELEMENTS for length in (rows, columns))
    if rows_fit != columns_fit and options.likely_channels != 1:
        return rows_fit
    if not rows_fit or max(rows, columns) >= _CLEARLY_LONGER * min(rows, columns):
        return rows < columns
    return None
