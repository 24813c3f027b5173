"""The one steering function, apart from `Manifold` so that settings load without numba."""

import math

import numpy as np

from rtbf.array.model import ArrayModel
from rtbf.jit import compiled
from rtbf.ndarrays import ComplexArray, FloatArray

_Four = tuple[float, float, float, float]

# What a tabulated array hears from beyond its table: nothing, but a different nothing from each
# direction, so that a search finds no two of them alike.
_UNHEARD = 1e-7


@compiled
def respond(array: ArrayModel, az_rad: float, el_rad: float, out: ComplexArray) -> None:
    """Fill `out`, of shape (1 to 3, channels), with the response and its az and el slopes.

    An element at p receives exp(+j 2π p·u), with u = (sin az cos el, cos az cos el, sin el),
    times its pattern and its gain that far from where it faces.
    """
    sin_az, cos_az = math.sin(az_rad), math.cos(az_rad)
    sin_el, cos_el = math.sin(el_rad), math.cos(el_rad)
    rows, mixed = out.shape[0], array.mix.shape[0]
    for row in range(rows):
        for channel in range(mixed):
            out[row, channel] = 0
    elevations, azimuths = array.pattern.shape[1], array.pattern.shape[2]
    az_first = el_first = 0
    level, placed = 1.0, True
    az_weights = az_slopes = el_weights = el_slopes = (0.0, 0.0, 0.0, 0.0)
    if elevations:
        az_start, az_step, el_start, el_step = array.pattern_grid_rad
        az_first, az_weights, az_slopes, az_in = _cubic(az_rad - az_start, az_step, azimuths)
        el_first, el_weights, el_slopes, el_in = _cubic(el_rad - el_start, el_step, elevations)
        if array.tabulated and az_in and el_in:
            placed = False
        elif array.tabulated:
            level, elevations = _UNHEARD, 0
    for element in range(array.positions_wl.shape[0]):
        wave, az_slope, el_slope = 1 + 0j, 0j, 0j
        if placed:
            x = math.tau * array.positions_wl[element, 0]
            y = math.tau * array.positions_wl[element, 1]
            z = math.tau * array.positions_wl[element, 2]
            along = x * sin_az + y * cos_az
            phase = along * cos_el + z * sin_el
            wave = complex(level * math.cos(phase), level * math.sin(phase))
            az_slope = wave * 1j * (x * cos_az - y * sin_az) * cos_el
            el_slope = wave * 1j * (z * cos_el - along * sin_el)
        if array.facing.shape[0]:
            x, y, z = array.facing[element, 0], array.facing[element, 1], array.facing[element, 2]
            exponent, field = array.facing[element, 3], array.facing[element, 4]
            along = x * sin_az + y * cos_az
            cosine, rate = along * cos_el + z * sin_el, 0.0
            if cosine > 1e-9:
                lobe = (1 - field) * math.pow(cosine, exponent)
                field, rate = field + lobe, exponent * lobe / cosine
            az_slope = az_slope * field + wave * (rate * (x * cos_az - y * sin_az) * cos_el)
            el_slope = el_slope * field + wave * (rate * (z * cos_el - along * sin_el))
            wave *= field
        if elevations:
            gain = by_az = by_el = 0j
            for point in range(4 * min(elevations, 4)):
                up, across = point >> 2, point & 3
                entry = array.pattern[
                    0, (el_first + up) % elevations, (az_first + across) % azimuths, element
                ]
                gain += entry * (el_weights[up] * az_weights[across])
                by_az += entry * (el_weights[up] * az_slopes[across])
                by_el += entry * (el_slopes[up] * az_weights[across])
            az_slope, el_slope = az_slope * gain + wave * by_az, el_slope * gain + wave * by_el
            wave *= gain
        values = (wave, az_slope, el_slope)
        for row in range(rows):
            if mixed == 0:
                out[row, element] = values[row]
            for channel in range(mixed):
                out[row, channel] += array.mix[channel, element] * values[row]


@compiled
def _cubic(angle_rad: float, step_rad: float, count: int) -> tuple[int, _Four, _Four, bool]:
    """Return the first of four grid points, their weights, and the weights' slopes per radian.

    The angle is from the grid's start. Points past the end of a grid that does not wrap weigh 0.
    Last comes whether the angle is on the grid.
    """
    middle_rad = step_rad * (count - 1) / 2
    angle_rad -= math.tau * np.floor((angle_rad - middle_rad) / math.tau + 0.5)
    place, rate = angle_rad / step_rad, 1 / step_rad
    if count == 1 or not math.isfinite(place):
        return 0, (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0), True
    wraps = abs(step_rad * count - math.tau) < 1e-4
    cell = math.floor(place)
    if not wraps:
        if not -1e-9 <= place <= count - 1 + 1e-9:
            place, rate = min(max(place, 0.0), count - 1.0), 0.0
        cell = min(max(math.floor(place), 0), count - 2)
    t = place - cell
    u = 1 - t
    # A straight line between the middle two points, bent by the second difference at each.
    left = 0.5 if wraps or cell > 0 else 0.0
    right = 0.5 if wraps or cell < count - 2 else 0.0
    a, b = -left * t * u * u, -right * t * t * u
    da, db = left * u * (2 * t - u) * rate, right * t * (t - 2 * u) * rate
    weights = (a, u - 2 * a + b, t + a - 2 * b, b)
    slopes = (da, db - 2 * da - rate, rate + da - 2 * db, db)
    if left:
        return cell - 1, weights, slopes, rate > 0
    return 0, (weights[1], weights[2], b, 0.0), (slopes[1], slopes[2], db, 0.0), rate > 0


@compiled
def respond_to_each(
    array: ArrayModel, az_rad: FloatArray, el_rad: FloatArray, out: ComplexArray
) -> None:
    """Fill `out`, of shape (directions, 1 to 3, channels), as `respond` does."""
    for index in range(len(az_rad)):
        respond(array, az_rad[index], el_rad[index], out[index])
