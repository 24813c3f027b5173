"""A grid of directions, fine enough to land on every lobe, and the search for peaks on it."""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.respond import respond
from rtbf.array.view import View
from rtbf.beam.steering import spread_directions
from rtbf.doa.search.linear import normalise
from rtbf.doa.search.sphere import Vector, angles_deg, angles_rad, dot, plus, row_of, unit_vectors
from rtbf.errors import InputError
from rtbf.jit import internal, leaf
from rtbf.ndarrays import ComplexArray, FloatArray

# Distances between directions are in radians of rms phase change across the elements. A main lobe
# is about 1.7 in radius, and grating lobes are at least π apart.
_STEP_PHASE_RAD = {1: 0.4, 2: 0.5}
LOBE_PHASE_RAD = 1.2
# The grid point nearest a peak has at least this share of its height.
GRID_SHARE = 0.8

_WIDEST_STEP_RAD = math.radians(10)
_MAX_POINTS = 2_000_000
_MAX_TABULATED = 50_000
_MAX_TABLE_BYTES = 64 << 20
_TABLE_STRIDE = 512
_FLAT = 0.02


class Scan(NamedTuple):
    """Where to search. Build it with `scan_of`.

    The search covers every direction, because a source outside the view disturbs those inside.
    `points` is (points, 3). `table` is (2, channels, points), the real and imaginary parts of their
    unit responses, or has no points where that would take too much memory. `spread` holds the
    array's principal axes, each 2π times its rms extent long, and `normal` is the thinnest one.
    `flat` says that the array lies nearly in the plane across `normal`, and `mirrors` that it
    cannot tell that plane's sides apart at all, so that `points` covers one side.
    """

    points: FloatArray
    table: np.ndarray
    axes: int
    step_rad: float
    spread: tuple[Vector, Vector, Vector]
    normal: Vector
    flat: bool
    mirrors: bool


def scan_of(array: Manifold, view: View) -> Scan:
    """Return the scan of an array, in as many angles as the view has."""
    axes, principal, extents_rad, step_rad = _shape_of(array.positions_wl, view)
    spread = np.zeros((3, 3))
    spread[: axes + 1, : axes + 1] = (principal * extents_rad).T
    normal = np.append(principal[:, 0], [0.0] * (2 - axes))
    mirrors = _cannot_tell_sides(array, normal, axes)
    if array.tabulated and axes == 2:  # it hears nothing beyond its table
        points = unit_vectors(*np.radians(spread_directions(array, axes, _MAX_TABULATED)))
    else:
        points = _points(normal, axes, step_rad, mirrors)
    first, second, third = ((x, y, z) for x, y, z in spread.tolist())
    return Scan(
        points,
        _table(array, points),
        axes,
        float(step_rad),
        (first, second, third),
        tuple(normal.tolist()),
        bool(extents_rad[0] <= _FLAT * extents_rad[-1]),
        mirrors,
    )


def scan_bytes(positions_wl: FloatArray, view: View, channels: int) -> int:
    """Return about how much memory the scan of an array keeps, without building it."""
    axes, _, extents_rad, step_rad = _shape_of(positions_wl, view)
    count = _point_count(axes, step_rad, one_side=extents_rad[0] <= 1e-6 * extents_rad[-1])
    if count > _MAX_POINTS:  # it will be refused
        return 0
    table_bytes = 8 * channels * count
    return round(24 * count + table_bytes * (table_bytes <= _MAX_TABLE_BYTES))


def _shape_of(positions_wl: FloatArray, view: View) -> tuple[int, FloatArray, FloatArray, float]:
    """Return the number of angles, the principal axes, the extents along them, and the step."""
    axes = 1 if view.el_range_deg is None else 2
    centred = (positions_wl - positions_wl.mean(axis=0))[:, : axes + 1]
    variances, principal = np.linalg.eigh(centred.T @ centred / len(centred))
    extents_rad = math.tau * np.sqrt(np.maximum(variances, 0))
    step_rad = min(_STEP_PHASE_RAD[axes] / max(extents_rad[-1], 1e-9), _WIDEST_STEP_RAD)
    return axes, principal, extents_rad, step_rad


def _point_count(axes: int, step_rad: float, one_side: bool) -> float:
    return (math.tau if axes == 2 else math.pi) * (2 - one_side) / step_rad**axes


def _cannot_tell_sides(array: Manifold, normal: FloatArray, axes: int) -> bool:
    probes = unit_vectors(np.arange(1.0, 9.0), np.linspace(-1.1, 1.3, 8) * (axes - 1))
    images = probes - 2 * np.outer(probes @ normal, normal)
    here, there = array.steering(*angles_deg(probes)), array.steering(*angles_deg(images))
    shared = np.abs(np.sum(here.conj() * there, axis=1))
    power = np.maximum(np.sum(np.abs(here) ** 2, axis=1), np.sum(np.abs(there) ** 2, axis=1))
    return bool(np.all(shared >= (1 - 1e-12) * power))


def _points(normal: FloatArray, axes: int, step_rad: float, one_side: bool) -> FloatArray:
    """Space points evenly round the horizon, or in rings about the normal."""
    if _point_count(axes, step_rad, one_side) > _MAX_POINTS:
        raise InputError(
            f"[array] is too many wavelengths across to search: its lobes are about "
            f"{math.degrees(5 * step_rad):.2g}° wide. Check the unit of its lengths, and center_hz."
        )
    reach_rad = math.pi / 2 if one_side else math.pi
    rings = math.ceil(reach_rad / step_rad)
    off_normal = (np.arange(rings) + 0.5) * reach_rad / rings
    if axes == 1:
        return unit_vectors(math.atan2(*normal[:2]) + np.append(-off_normal[::-1], off_normal), 0.0)
    sizes = np.ceil(math.tau * np.sin(off_normal) / step_rad).astype(int)
    around = np.concatenate([np.arange(size) * math.tau / size for size in sizes])
    frame = np.vstack([np.linalg.svd(normal[None])[2][1:], normal])
    return unit_vectors(around, math.pi / 2 - np.repeat(off_normal, sizes)) @ frame


def _table(array: Manifold, points: FloatArray) -> np.ndarray:
    if 8 * array.channels * len(points) > _MAX_TABLE_BYTES:
        return np.empty((2, array.channels, 0), np.float32)
    table = np.empty((2, array.channels, len(points)), np.float32)
    for first in range(0, len(points), _TABLE_STRIDE):
        part = slice(first, first + _TABLE_STRIDE)
        responses = unit_responses(array.steering(*angles_deg(points[part]))).T
        table[0, :, part], table[1, :, part] = responses.real, responses.imag
    return table


def unit_responses(steering: ComplexArray) -> ComplexArray:
    """Return (*directions, channels) responses, each scaled to unit length unless it is zero."""
    return steering / np.maximum(np.linalg.norm(steering, axis=-1, keepdims=True), 1e-150)


@internal
def tabulate(array: Manifold, points: FloatArray, first: int, table: np.ndarray) -> None:
    """Fill a table with the unit responses of the points from `first` on."""
    response = np.empty((1, table.shape[1]), np.complex128)
    for column in range(table.shape[2]):
        az_rad, el_rad = angles_rad(row_of(points, min(first + column, len(points) - 1)))
        respond(array, az_rad, el_rad, response)
        normalise(response, 0)
        for channel in range(table.shape[1]):
            table[0, channel, column] = response[0, channel].real
            table[1, channel, column] = response[0, channel].imag


@internal
def scan_power(array: Manifold, scan: Scan, vectors: ComplexArray) -> FloatArray:
    """Return Σ |aᴴv|² over the rows v of `vectors`, for each point's unit response a."""
    points, table = len(scan.points), scan.table
    stored = table.shape[2] > 0
    if not stored:
        table = np.empty((2, table.shape[1], 64), np.float32)
    width = table.shape[2]
    power, sums = np.empty(points), np.empty((2, width))
    for first in range(0, points, width):
        if not stored and len(vectors):
            tabulate(array, scan.points, first, table)
        table_power(table, vectors, sums, power[first:])
    return power


@leaf
def table_power(
    table: np.ndarray, vectors: ComplexArray, sums: FloatArray, power: FloatArray
) -> None:
    """Put `scan_power` for a table's columns at the start of `power`. `sums` is (2, columns)."""
    width = min(table.shape[2], len(power))
    for column in range(width):
        power[column] = 0.0
    for row in range(len(vectors)):
        for column in range(width):
            sums[0, column] = sums[1, column] = 0.0
        for channel in range(table.shape[1]):
            x, y = vectors[row, channel].real, vectors[row, channel].imag
            for column in range(width):
                real, imag = table[0, channel, column], table[1, channel, column]
                sums[0, column] += real * x + imag * y
                sums[1, column] += real * y - imag * x
        for column in range(width):
            power[column] += sums[0, column] * sums[0, column] + sums[1, column] * sums[1, column]


@internal
def phase_gap_rad(spread: tuple[Vector, Vector, Vector], one: Vector, other: Vector) -> float:
    """Return the rms phase across the elements by which two directions differ."""
    gap = plus(one, -1.0, other)
    along = dot(spread[0], gap), dot(spread[1], gap), dot(spread[2], gap)
    return math.sqrt(dot(along, along))


@leaf
def clear_lobe(scan: Scan, heights: FloatArray, direction: Vector) -> None:
    """Zero the heights of the points on the lobe about a direction."""
    for point in range(len(heights)):
        if phase_gap_rad(scan.spread, row_of(scan.points, point), direction) < LOBE_PHASE_RAD:
            heights[point] = 0.0


@leaf
def highest_point(heights: FloatArray) -> int:
    """Return the index of the first of the highest points."""
    best, height = 0, heights[0]
    for point in range(len(heights)):
        if heights[point] > height:
            best, height = point, heights[point]
    return best


@leaf
def take_peak(scan: Scan, heights: FloatArray) -> tuple[Vector, float]:
    """Return the highest point and its height, and clear its lobe."""
    best = highest_point(heights)
    direction, height = row_of(scan.points, best), heights[best]
    clear_lobe(scan, heights, direction)
    return direction, height
