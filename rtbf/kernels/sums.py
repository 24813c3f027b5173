"""The pass over the samples: short runs in registers, added into sums of 64 bits."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import from_dtype, types

from rtbf.jit import compiled, specialised
from rtbf.kernels.inputs import array_type
from rtbf.kernels.layout import Layout, columns_of, layout_for, rows_of
from rtbf.kernels.products import add_everything, add_levels, add_products, padded_copy
from rtbf.kernels.vectors import VECTOR_BYTES
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray, Samples

# A step adds at most 2·peak² to a 32-bit lane, so the peak says how long a run may be.
_LANE_LIMIT = 2**31 - 1
_TWELVE_BITS = 2048
_EXACT_STEPS = _LANE_LIMIT // (2 * _TWELVE_BITS**2)
# Where runs would be shorter than this, one factor is cut into its two bytes instead.
_SHORTEST_RUN = 6
_BYTE_STEPS = _LANE_LIMIT // (2 * 32768 * 255)
_FLOAT_STEPS = 128  # rounding errors grow with the run


class Sums:
    """Sums over snapshots: exact for "int16", and rounded for "float32" and "float64"."""

    __slots__ = ("_peaks", "_plan", "_products", "_totals", "snapshots")

    def __init__(self, part: str, channels: int) -> None:
        self._plan = plan = _plan(part, channels)
        self._products = np.zeros(plan.shape, plan.wide)
        self._totals = np.zeros((plan.shape[1], 2), plan.wide)
        self._peaks = np.zeros((plan.shape[1], 2), plan.magnitude)
        self.snapshots = 0

    def add(self, samples: Samples) -> "Sums":
        """Take in C-contiguous int16, complex64 or complex128, to suit `part`. Returns itself."""
        self._plan.add(samples, self._products, self._totals, self._peaks)
        self.snapshots += len(samples)
        return self

    def merge(self, other: "Sums") -> None:
        """Take in all that `other` has."""
        with np.errstate(invalid="ignore"):
            self._products += other._products
            self._totals += other._totals
        np.maximum(self._peaks, other._peaks, out=self._peaks)
        self.snapshots += other.snapshots

    def means(self) -> tuple[ComplexArray, ComplexArray, FloatArray]:
        """Return the mean of x xᴴ, the mean of x, and each channel's peak."""
        plan = self._plan
        channels = len(plan.rows)
        results = np.empty((channels, channels), complex), np.empty(channels, complex)
        peak = np.empty(channels)
        sums = self._products, self._totals, self._peaks
        _unpack(*sums, plan.rows, plan.columns, self.snapshots, *results, peak)
        return *results, peak


class _Plan:
    """What is the same for all sums of one type and channel count."""

    def __init__(self, part: str, channels: int) -> None:
        layout = layout_for(part, channels)
        self.add = _kernel(layout)
        self.rows, self.columns = rows_of(layout, channels), columns_of(layout, channels)
        self.shape = channels + -channels % layout.height, channels + -channels % layout.lanes
        self.wide, self.magnitude = _sum_types(layout)


_plan = functools.cache(_Plan)


def _sum_types(layout: Layout) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """Return the type of sums, and that of peaks."""
    wide, magnitude = ("int64", "uint16") if layout.is_exact else ("float64", layout.part)
    return np.dtype(wide), np.dtype(magnitude)


@compiled(inline="always")
def _safe_cut(peak: int) -> tuple[int, int]:
    """Return how many pieces an integer factor is cut into, and the longest run that then fits."""
    steps = _LANE_LIMIT // (2 * peak * peak)
    return (2, _BYTE_STEPS) if steps < _SHORTEST_RUN else (1, steps)


@functools.cache
def _kernel(layout: Layout) -> Callable[..., None]:
    """Compile for a layout. numba takes the outer names as constants, and inlines the helper."""
    part, height, is_one_block = layout.part, layout.height, layout.is_one_block
    lanes, per_step, sample_bytes = layout.lanes, layout.per_step, layout.sample_bytes
    needs_blocks = layout.is_exact or not is_one_block
    longest = _EXACT_STEPS if layout.is_exact else _FLOAT_STEPS

    def add_sums(samples: Samples, products: Any, totals: Any, peaks: Any) -> None:
        channels = height if is_one_block else samples.shape[1]
        stride = per_step * channels * sample_bytes
        last_row, last_column = channels - height, max(channels - lanes, 0)

        def add_by_blocks(start: int, steps: int) -> int:
            """Find a run's peak, and then its products, with as many flushes as the peak needs."""
            peak = 1
            for column in range(0, channels, lanes):
                run = start + min(column, last_column) * sample_bytes, stride, steps
                peak = max(peak, add_levels(totals, peaks, run, column, part))
            pieces, safe = _safe_cut(peak)
            for row in range(0, channels, height):
                for column in range(0, channels, lanes):
                    corner = row, column
                    to = min(row, last_row) * sample_bytes, min(column, last_column) * sample_bytes
                    for piece in range(pieces):
                        cut = 8 * piece, 255 if piece < pieces - 1 else -1
                        for done in range(0, steps, safe):
                            run = start + done * stride, stride, min(safe, steps - done)
                            add_products(products, run, to, corner, cut, part, height, is_one_block)
            return peak

        address = int(np.intp(samples.ctypes.data))  # signed, like all that is added to it
        left = len(samples) * channels * sample_bytes
        reach = max(stride, VECTOR_BYTES)  # a step may read a little of the next one
        is_narrow = True  # a guess, that this run is within 12 bits if the last one was
        while left > 0:
            steps = min(longest, (left - reach) // stride + 1)
            if is_one_block and left < reach:
                address, steps = padded_copy(address, left), 1
            if is_one_block and is_narrow:
                run, limit = (address, stride, steps), _TWELVE_BITS
                is_narrow = add_everything(products, totals, peaks, run, limit, part, height, True)
            if needs_blocks and not (is_one_block and is_narrow):
                is_narrow = add_by_blocks(address, steps) <= _TWELVE_BITS
            address, left = address + steps * stride, left - steps * stride

    wide, magnitude = (types.Array(from_dtype(kind), 2, "C") for kind in _sum_types(layout))
    signature = array_type(part), wide, wide, magnitude
    return specialised(add_sums, signature, part, height, is_one_block)


@compiled
def _unpack(
    products: Any,
    totals: Any,
    peaks: Any,
    rows: IntArray,
    columns: IntArray,
    snapshots: int,
    covariance: ComplexArray,
    mean: ComplexArray,
    peak: FloatArray,
) -> None:
    """Gather each channel's lanes, and part Re + Im into its symmetric and antisymmetric halves."""
    channels, copies = columns.shape
    for one in range(channels):
        in_phase = quadrature = 0
        largest = 0.0
        for copy in range(copies):
            column = columns[one, copy]
            in_phase += totals[column, 0]
            quadrature += totals[column, 1]
            for size in (peaks[column, 0], peaks[column, 1]):
                if size > largest or size != size:
                    largest = size
        mean[one] = complex(in_phase / snapshots, quadrature / snapshots)
        peak[one] = largest

        for other in range(one + 1):
            forward = backward = 0
            for copy in range(copies):
                forward += products[rows[one], columns[other, copy]]
                backward += products[rows[other], columns[one, copy]]
            real = (forward + backward) / (2 * snapshots)
            imaginary = (forward - backward) / (2 * snapshots) if other < one else 0.0
            covariance[other, one] = complex(real, -imaginary)
            covariance[one, other] = complex(real, imaginary)
