"""The commonest frame, by a short way: one source, on one lobe, with no sign of an echo.

With one eigenvector and one wave, the weights of `likelihood` only scale the cost. So one climb
serves where it fits many times over, and nothing is allocated. Any other frame is left to it.
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.respond import respond
from rtbf.doa.counting.count import most_with_echoes
from rtbf.doa.counting.subspace import Subspace, most_by_chance, weight
from rtbf.doa.ml.uncertainty import (
    GRAZING,
    Errors,
    deviations_rad,
    harmful,
    misfit_harm,
    same_lobe,
    student,
)
from rtbf.doa.search.choice import Window, choose, write_rows
from rtbf.doa.search.linear import inner, invert, normalise, take_out
from rtbf.doa.search.lobes import hides_an_image
from rtbf.doa.search.scan import GRID_SHARE, Scan, clear_lobe, highest_point, table_power
from rtbf.doa.search.sphere import Vector, angles_rad, dot, mirrored, row_of, set_row, turned
from rtbf.doa.thresholds import CLEAN_ECHO, RULED_OUT
from rtbf.jit import internal, leaf
from rtbf.ndarrays import ComplexArray, FloatArray

_MAX_STEPS = 12


class Scratch(NamedTuple):
    """Arrays to work in. `_fit` leaves its residual, and its inverse curvature, in two of them."""

    heights: FloatArray
    sums: FloatArray
    response: ComplexArray
    residual: ComplexArray
    inverse: FloatArray
    found: FloatArray


@internal
def scratch_for(scan: Scan) -> Scratch:
    """Return arrays for any number of frames."""
    _, channels, points = scan.table.shape
    return Scratch(
        np.empty(points),
        np.empty((2, points)),
        np.empty((1 + scan.axes, channels), np.complex128),
        np.empty((1, channels), np.complex128),
        np.empty((scan.axes, scan.axes)),
        np.empty((2 if scan.mirrors else 1, 4)),
    )


@leaf
def locate_single(
    array: Manifold,
    scan: Scan,
    window: Window,
    space: Subspace,
    sources: int,
    errors: Errors,
    scratch: Scratch,
    rows: FloatArray,
) -> int:
    """Write the one or two `rows` that `locate` would give, and return how many. 0 gives up."""
    heights, vector, found = scratch.heights, space.vectors, scratch.found
    if len(heights) == 0 or (scan.flat and not scan.mirrors):
        return 0
    table_power(scan.table, vector, scratch.sums, heights)
    peak = highest_point(heights)
    highest = heights[peak]
    here, miss = _climb(array, scan, vector, row_of(scan.points, peak), scratch)
    if not miss < 1 or (scan.flat and abs(dot(here, scan.normal)) <= 10 * GRAZING):
        return 0

    channels, variance = vector.shape[1], space.variances[0]
    free = max(channels - 1 - scan.axes / 2, 0.5)
    array_error = 2 * errors.variance
    if miss >= variance * most_by_chance(space, free):
        if sources == 0 and miss >= CLEAN_ECHO and most_with_echoes(scan, space) > 1:
            return 0
        harm = misfit_harm(vector, scratch.residual, 1, free)
        array_error = max(array_error, harm * channels * (miss / free - variance))
    widening = student((channels - 1) * (space.snapshots - 1))
    margin = RULED_OUT * widening / weight(space, 0, array_error)
    scale = widening / weight(space, 0, harmful(errors, array_error))
    sigma, sigma_el = deviations_rad(scan, here, scratch.inverse, 0, scale / 2)

    clear_lobe(scan, heights, here)
    least = min(max(1 - miss - margin, highest / 2), highest)
    if heights[highest_point(heights)] > GRID_SHARE * least:
        return 0
    image = mirrored(here, scan.normal)
    if hides_an_image(scan, here):
        other, other_miss = _climb(array, scan, vector, image, scratch)
        if not (other_miss >= miss + margin or same_lobe(scan, other, here)):
            return 0

    for row in range(len(found)):
        set_row(found, row, image if row else here)
        found[row, 3] = miss
    best, gain = choose(array, window, found, margin, sigma, scratch.residual)
    if best > 0 and scan.axes == 2:
        _fit(array, vector, image, scratch)
        sigma, sigma_el = deviations_rad(scan, image, scratch.inverse, 0, scale / 2)
    snr = (1 - miss) * space.powers[0] / (max(gain, 1e-12) * space.noise)
    figures = sigma, sigma_el, 10 * math.log10(max(snr, 1e-12))
    return write_rows(window, found, best, margin, figures, rows)


@leaf
def _climb(
    array: Manifold, scan: Scan, vector: ComplexArray, here: Vector, scratch: Scratch
) -> tuple[Vector, float]:
    """Return the nearest best fit and the share that it misses, or NaN if the way is not smooth."""
    last = math.inf
    for _ in range(_MAX_STEPS):
        miss, across_rad, up_rad, expected_gain = _fit(array, vector, here, scratch)
        if not miss < last:
            break
        if not expected_gain > 1e-5 * miss / vector.size + 1e-22:
            return here, miss
        scale = min(1.0, 2 * scan.step_rad / max(abs(across_rad), abs(up_rad)))
        here, last = turned(here, scale * across_rad, scale * up_rad), miss
    return (math.nan, math.nan, math.nan), math.nan


@leaf
def _fit(
    array: Manifold, vector: ComplexArray, direction: Vector, scratch: Scratch
) -> tuple[float, float, float, float]:
    """Return the share of a unit vector that one wave misses, the step from there, and its gain."""
    response, residual, inverse = scratch.response, scratch.residual, scratch.inverse
    az_rad, el_rad = angles_rad(direction)
    respond(array, az_rad, el_rad, response)
    length = max(normalise(response, 0), 1e-30)
    for channel in range(vector.shape[1]):
        residual[0, channel] = vector[0, channel]
    amplitude = take_out(residual, 0, response, 0)
    last = len(inverse) - 1
    for axis in range(last + 1):
        per_arc = amplitude * (1 / (length if axis else length * math.cos(el_rad)))
        take_out(response, 1 + axis, response, 0)
        for channel in range(vector.shape[1]):
            response[1 + axis, channel] *= per_arc
        for other in range(axis + 1):
            curvature = inner(response, 1 + axis, response, 1 + other).real
            inverse[axis, other] = inverse[other, axis] = curvature
    invert(inverse)
    across = inner(response, 1, residual, 0).real
    up = inner(response, 2, residual, 0).real if last else 0.0
    across_rad = inverse[0, 0] * across + inverse[0, last] * up
    up_rad = inverse[last, 0] * across + inverse[last, last] * up if last else 0.0
    miss = inner(residual, 0, residual, 0).real
    return miss, across_rad, up_rad, across_rad * across + up_rad * up
