"""An array's response about one direction, and distances measured against its beam."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtbf.array.manifold import Manifold
from rtbf.array.respond import respond
from rtbf.jit import compiled, in_place
from rtbf.ndarrays import ComplexArray, FloatArray

# Steps in angle trust the slopes this far: in phase across the array (rms), and in angle itself.
_LONGEST_STEP_PHASE_RAD = 0.6
_LONGEST_STEP_RAD = 0.4


def response_at(array: Manifold, direction_rad: FloatArray, axes: int) -> ComplexArray:
    """Return (1 + axes, channels): the unit-norm response at (az, el), then its slopes per radian.

    The slopes are taken about the phase centre, which makes them orthogonal to the response.
    """
    rows = np.empty((1 + axes, array.channels), np.complex128)
    _fill_response(array, direction_rad[0], direction_rad[1], rows)
    return rows


@compiled
def _fill_response(array: Manifold, az_rad: float, el_rad: float, rows: ComplexArray) -> None:
    respond(array, az_rad, el_rad, rows)
    scale = 0.0
    for row in range(rows.shape[0]):
        along = 0j
        for channel in range(rows.shape[1]):
            along += rows[0, channel].conjugate() * rows[row, channel]
        if row == 0 and along.real > 0:
            scale = 1 / math.sqrt(along.real)
        for channel in range(rows.shape[1]):
            if row > 0:
                rows[row, channel] -= along * rows[0, channel]
            rows[row, channel] *= scale


def unit_responses(array: Manifold, az_deg: ArrayLike, el_deg: ArrayLike) -> ComplexArray:
    """Return (directions, channels) responses of unit norm, or zero where the array is blind."""
    responses = array.steering(az_deg, el_deg)
    sizes = np.linalg.norm(responses, axis=1, keepdims=True)
    return responses / np.where(sizes > 1e-9, sizes, np.inf)


def directions_needed(array: Manifold, axes: int) -> int:
    """Return how many of `spread_directions` it takes to land near the top of every lobe."""
    if array.tabulated:
        return math.prod(array.pattern.shape[1:3])
    centred = array.positions_wl - array.positions_wl.mean(axis=0)
    aperture_wl = max(2 * np.linalg.norm(centred, axis=1).max(), 1)
    return int(100 * aperture_wl if axes == 1 else 400 * aperture_wl**2)


def spread_directions(array: Manifold, axes: int, most: int) -> tuple[FloatArray, FloatArray]:
    """Return azimuths and elevations in degrees: round the horizon or the sphere, or on a table."""
    needed = directions_needed(array, axes)
    if array.tabulated:
        az, az_step, el, el_step = np.degrees(array.pattern_grid_rad)
        stride = math.ceil((needed / most) ** (1 / axes))
        rows, columns = np.indices(array.pattern.shape[1:3])[:, ::stride, ::stride].reshape(2, -1)
        return az + az_step * columns, el + el_step * rows
    count = min(needed, most)
    index = np.arange(count, dtype=float)
    if axes == 1:
        return index * (360 / count), np.zeros(count)
    golden_angle_deg = 180 * (3 - math.sqrt(5))
    return index * golden_angle_deg, np.degrees(np.arcsin((2 * index + 1) / count - 1))


def energy(vector: ComplexArray) -> float:
    """Return the squared norm."""
    return float(np.vdot(vector, vector).real)


def likeness(first: ComplexArray, second: ComplexArray) -> float:
    """Return a matched beam's power gain from one unit-norm response to another, 0 to 1."""
    return float(abs(np.vdot(first, second))) ** 2


def stepped(
    direction_rad: FloatArray, response: ComplexArray, slope: FloatArray, error: FloatArray
) -> tuple[FloatArray, float]:
    """Move a direction by the solution of `slope @ step = error`, as far as slopes can be trusted.

    Also return the full step's length in radians: its angle, or the rms change of phase across the
    array if that is more (half a beamwidth is 0.8). Where `slope` is singular, only azimuth moves.
    """
    az_rad, el_rad, moved = step_along(response, np.column_stack([slope, error]).astype(float, "C"))
    return direction_rad + np.array((az_rad, el_rad)), moved


@in_place
def step_along(response: ComplexArray, system: FloatArray) -> tuple[float, float, float]:
    """Return `stepped`'s move in azimuth and elevation, and its length, given [slope | error]."""
    axes = len(system)
    a, first = system[0, 0], system[0, axes]
    az_rad, el_rad = first / a if abs(a) > 1e-12 else 0.0, 0.0
    if axes == 2:
        b, c, d, second = system[0, 1], system[1, 0], system[1, 1], system[1, 2]
        determinant = a * d - b * c
        if abs(determinant) > 1e-9 * (a * a + d * d) + 1e-24:
            az_rad = (d * first - b * second) / determinant
            el_rad = (a * second - c * first) / determinant
    squared = 0.0
    for channel in range(response.shape[1]):
        change = az_rad * response[1, channel] + el_rad * response[axes, channel]
        squared += change.real * change.real + change.imag * change.imag
    phase_rad, angle_rad = math.sqrt(squared), math.sqrt(az_rad * az_rad + el_rad * el_rad)
    excess = max(1.0, phase_rad / _LONGEST_STEP_PHASE_RAD, angle_rad / _LONGEST_STEP_RAD)
    return az_rad / excess, el_rad / excess, max(phase_rad, angle_rad)


def spread_of(array: Manifold) -> tuple[int, bool]:
    """Return in how many dimensions the elements are spread, and whether they are all level."""
    centred = array.positions_wl - array.positions_wl.mean(axis=0)
    extents = np.linalg.svd(centred, compute_uv=False)
    thin = 1e-3 * extents[0]
    return int(np.count_nonzero(extents > thin)), bool(np.linalg.norm(centred[:, 2]) <= thin)
