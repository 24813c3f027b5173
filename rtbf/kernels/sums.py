"""The pass over the samples: short runs in registers, added into sums of 64 bits."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from rtbf.jit import compiled, specialised
from rtbf.kernels.inputs import array_type
from rtbf.kernels.layout import Layout, columns_of, layout_for, rows_of
from rtbf.kernels.marks import energies_from, fetch, mark_totals
from rtbf.kernels.products import (
    add_everything,
    add_levels,
    add_products,
    padded_copy,
    turn_columns,
)
from rtbf.kernels.vectors import VECTOR_BYTES, scratch
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray, Samples

# A step adds at most 2·peak² to a 32-bit lane, so the peak says how long a run may be.
_LANE_LIMIT = 2**31 - 1
_TWELVE_BITS = 2048
_EXACT_STEPS = _LANE_LIMIT // (2 * _TWELVE_BITS**2)
# Where runs would be shorter than this, one factor is cut into its two bytes instead.
_SHORTEST_RUN = 6
_BYTE_STEPS = _LANE_LIMIT // (2 * 32768 * 255)
_FLOAT_STEPS = 128  # rounding errors grow with the run
# A cell's sums must fit 32 bits, and noting them must cost less than a second look at its samples.
_LONGEST_CELL = 1 << 15
_FEWEST_STEPS_IN_A_CELL = 16
# With short cells, the CPU's own reading ahead does not keep up.
_AHEAD_BYTES, _LINE_BYTES = 4096, 64
_NO_CELLS = np.empty((0, 0), np.int64), np.empty((0, 0, 0), np.int32)


class Sums:
    """Sums over snapshots: exact for "int16", and rounded for "float32" and "float64".

    They are kept apart for each of `frames`, and `snapshots` counts those of one.
    """

    __slots__ = ("_peaks", "_plan", "_products", "_totals", "snapshots")

    def __init__(self, part: str, channels: int, frames: int = 1) -> None:
        self._plan = plan = _plan(part, channels)
        rows, columns = plan.shape
        self._products = np.zeros((frames, rows, columns), plan.wide)
        self._totals = np.zeros((frames, columns, 2), plan.wide)
        self._peaks = np.zeros((frames, columns, 2), plan.magnitude)
        self.snapshots = 0

    def add(self, samples: Samples) -> "Sums":
        """Take in equal frames, end to end, of C-contiguous samples that suit `part`."""
        self._plan.add(samples, self._products, self._totals, self._peaks, 0, *_NO_CELLS)
        self.snapshots += len(samples) // len(self._peaks)
        return self

    def add_by_cells(self, samples: Samples, cell: int, less_mean: bool) -> NDArray[np.float32]:
        """Take in the first samples as `add` does, and return their (frames, cells) energies.

        Each is the sum of |x|², or of |x − mean|², over all channels and `cell` snapshots. They
        come from how the sums grow, so the samples are not read again.
        """
        frames, columns, _ = self._totals.shape
        self.snapshots = len(samples) // frames
        shape = frames, self.snapshots // cell
        marks = np.empty(shape, np.int64), np.empty((*shape, 2 * columns), np.int32)
        self._plan.add(samples, self._products, self._totals, self._peaks, cell, *marks)
        energies, weight = np.empty(shape, np.float32), less_mean / self.snapshots
        energies_from(*marks, self._totals, self._plan.columns, weight, cell, energies)
        return energies

    def merge(self, other: "Sums") -> None:
        """Take in all that `other` has."""
        with np.errstate(invalid="ignore"):
            self._products += other._products
            self._totals += other._totals
        np.maximum(self._peaks, other._peaks, out=self._peaks)
        self.snapshots += other.snapshots

    def means(self) -> tuple[ComplexArray, ComplexArray, FloatArray]:
        """Return each frame's mean of x xᴴ, its mean of x, and its channels' peaks."""
        plan = self._plan
        shape = len(self._peaks), len(plan.rows)
        results = np.empty((*shape, shape[1]), complex), np.empty(shape, complex)
        peak = np.empty(shape)
        sums = self._products, self._totals, self._peaks
        _unpack(*sums, plan.rows, plan.columns, self.snapshots, *results, peak)
        return *results, peak


class _Plan:
    """What is the same for all sums of one type and channel count."""

    def __init__(self, part: str, channels: int) -> None:
        layout = layout_for(part, channels)
        self.rows, self.columns = rows_of(layout, channels), columns_of(layout, channels)
        self.shape = channels + -channels % layout.height, channels + -channels % layout.columns
        diagonal = np.array([self.rows.repeat(layout.per_step), self.columns.ravel()], np.uint64)
        self.add = functools.partial(_kernel(layout), diagonal)
        self.wide, self.magnitude = _sum_types(layout)


_plan = functools.cache(_Plan)


def suits_cells(channels: int, cell: int) -> bool:
    """Tell whether `add_by_cells` is worth using on int16 with cells of so many snapshots."""
    per_step = _plan("int16", channels).columns.shape[1]
    return _FEWEST_STEPS_IN_A_CELL * per_step <= cell <= _LONGEST_CELL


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

    is_exact, width, columns = layout.is_exact, layout.width, layout.columns
    name, has_strip = layout.name, layout.has_strip
    strip_bytes = longest * width * VECTOR_BYTES

    def add_sums(
        diagonal: Any,
        samples: Samples,
        all_products: Any,
        all_totals: Any,
        all_peaks: Any,
        cell: int,
        traces: Any,
        marks: Any,
    ) -> None:
        """At the end of each cell, note the products' trace in `traces`, and totals in `marks`."""
        channels = height if is_one_block else samples.shape[1]
        stride = per_step * channels * sample_bytes
        last_row, last_column = channels - height, max(channels - columns, 0)
        strip_at = scratch(strip_bytes)

        def add_by_blocks(start: int, steps: int, products: Any, totals: Any, peaks: Any) -> int:
            """Find a run's peak, and then its products, with as many flushes as the peak needs."""
            peak = 1
            for column in range(0, channels + -channels % columns, lanes):
                within = column % columns
                place = min(column - within, last_column) + within
                run = start + place * sample_bytes, stride, steps
                peak = max(peak, add_levels(totals, peaks, run, column, part))
            pieces, safe = _safe_cut(peak) if is_exact else (1, steps)
            for column in range(0, channels, columns):
                to_columns = min(column, last_column) * sample_bytes
                for piece in range(pieces):
                    cut = 8 * piece, 255 if piece < pieces - 1 else -1
                    if has_strip:
                        turn_columns(strip_at, (start + to_columns, stride, steps), cut, name)
                    for row in range(0, channels, height):
                        rows_at = start + min(row, last_row) * sample_bytes
                        for done in range(0, steps, safe):
                            run = rows_at + done * stride, stride, min(safe, steps - done)
                            at = strip_at + done * width * VECTOR_BYTES if has_strip else to_columns
                            add_products(products, run, at, (row, column), cut, name)
            return peak

        size = len(samples) // len(all_peaks) * channels * sample_bytes
        noted = 2 * lanes if is_one_block else marks.shape[2]
        cell_size = cell * channels * sample_bytes
        reach = max(stride, VECTOR_BYTES)  # a step may read a little of the next one
        is_narrow = True  # a guess, that this run is within 12 bits if the last one was
        for frame in range(len(all_peaks)):
            products, totals, peaks = all_products[frame], all_totals[frame], all_peaks[frame]
            # The address is signed, like all that is added to it.
            start, cells = int(np.intp(samples.ctypes.data)) + frame * size, traces.shape[1]
            for number in range(cells + 1):
                address = start + number * cell_size
                left = cell_size if number < cells else size - number * cell_size
                if is_one_block and cell_size <= _AHEAD_BYTES and number < cells:
                    for line in range(0, cell_size, _LINE_BYTES):
                        fetch(address + _AHEAD_BYTES + line)
                while left > 0:
                    steps = min(longest, (left - reach) // stride + 1)
                    if is_one_block and left < reach:
                        address, steps = padded_copy(address, left), 1
                    if is_one_block and is_narrow:
                        run, top = (address, stride, steps), _TWELVE_BITS
                        is_narrow = add_everything(products, totals, peaks, run, top, name)
                    if needs_blocks and not (is_one_block and is_narrow):
                        peak = add_by_blocks(address, steps, products, totals, peaks)
                        is_narrow = peak <= _TWELVE_BITS
                    address, left = address + steps * stride, left - steps * stride
                if is_exact and number < cells:
                    trace = 0
                    for place in range(height * per_step if is_one_block else channels):
                        trace += products[diagonal[0, place], diagonal[1, place]]
                    traces[frame, number] = trace
                    for place in range(0, noted, lanes):
                        mark_totals(totals, marks, place, (frame * cells + number) * noted + place)

    wide, magnitude = (types.Array(from_dtype(kind), 3, "C") for kind in _sum_types(layout))
    cells = types.intp, types.int64[:, ::1], types.int32[:, :, ::1]
    signature = types.uint64[:, ::1], array_type(part), wide, wide, magnitude, *cells
    return specialised(add_sums, signature, name)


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
    for frame in range(len(peak)):
        for one in range(channels):
            in_phase = quadrature = 0
            largest = 0.0
            for copy in range(copies):
                column = columns[one, copy]
                in_phase += totals[frame, column, 0]
                quadrature += totals[frame, column, 1]
                for size in (peaks[frame, column, 0], peaks[frame, column, 1]):
                    if size > largest or size != size:
                        largest = size
            mean[frame, one] = complex(in_phase / snapshots, quadrature / snapshots)
            peak[frame, one] = largest

            for other in range(one + 1):
                forward = backward = 0
                for copy in range(copies):
                    forward += products[frame, rows[one], columns[other, copy]]
                    backward += products[frame, rows[other], columns[one, copy]]
                real = (forward + backward) / (2 * snapshots)
                imaginary = (forward - backward) / (2 * snapshots) if other < one else 0.0
                covariance[frame, other, one] = complex(real, -imaginary)
                covariance[frame, one, other] = complex(real, imaginary)
