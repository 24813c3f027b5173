"""What is not certain about a fitted source: its deviation, and its other possible directions."""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.search.lobes import moved, rivals
from rtbf.doa.search.scan import Scan, phase_gap_rad
from rtbf.doa.search.sphere import Vector, dot, mirrored, plus, row_of, set_row, tangents
from rtbf.doa.search.waves import refine
from rtbf.doa.thresholds import SAME_PHASE_RAD, SINGLE_GAIN_HARM
from rtbf.jit import internal, leaf, outer
from rtbf.ndarrays import ComplexArray, FloatArray

MAX_SIGMA_RAD = math.pi / 2
GRAZING = 1e-4


class Errors(NamedTuple):
    """What is known of an array's errors. A variance is that of each channel's phase, in rad².

    A calibration that has been tried on angles left out knows how far misfit really moves a
    bearing. That is `harm`, as a share of what random errors would do. It spares the `stated`
    variance, which is a part of `variance`.
    """

    variance: float = 0.0
    harm: float = 1.0
    stated: float = 0.0


@internal
def harmful(errors: Errors, array_error: float) -> float:
    """Return the part of an array error that moves a bearing."""
    return array_error + (errors.harm - 1) * max(array_error - 2 * errors.stated, 0.0)


@internal
def student(degrees: float) -> float:
    """Return the factor on a variance, estimated from few values, that keeps 95% in two sigma."""
    return 1 + 1.5 / degrees


@leaf
def misfit_harm(target: ComplexArray, residual: ComplexArray, sources: int, free: float) -> float:
    """Return the factor on the array error implied by a residual of `free` degrees of freedom.

    Errors of phase put all their variance where it moves an estimate, so they count twice.
    """
    phase = whole = 1e-300
    for row in range(len(target)):
        for channel in range(target.shape[1]):
            left = residual[row, channel]
            error = left * (target[row, channel] - left).conjugate()
            phase += error.imag**2
            whole += error.imag**2 + error.real**2
    in_phase = phase / whole
    harm = 2 * in_phase + (SINGLE_GAIN_HARM if sources == 1 else 1.0) * (1 - in_phase)
    return harm * student(max(free / 2, 0.5))


@leaf
def off_the_plane(scan: Scan, direction: Vector) -> Vector:
    """Nudge a direction out of a flat array's own plane, in which its slope is zero."""
    height = dot(direction, scan.normal)
    if scan.flat and abs(height) < GRAZING:
        return plus(direction, math.copysign(GRAZING, height) - height, scan.normal)
    return direction


@leaf
def deviations_rad(
    scan: Scan, direction: Vector, covariance: FloatArray, source: int, scale: float
) -> tuple[float, float]:
    """Return one source's deviations in azimuth and elevation.

    `scale` times `covariance` is the first-order covariance of all sources' arcs. Towards a flat
    array's plane it grows without limit, whereas the true error stops at the square root of the
    direction cosine's. So the part towards the plane is rescaled.
    """
    first, last = source * scan.axes, (source + 1) * scan.axes - 1
    across, both, up = covariance[first, first] * scale, 0.0, 0.0
    if last > first:
        both, up = covariance[first, last] * scale, covariance[last, last] * scale
    height = abs(dot(direction, scan.normal))
    if scan.flat and height < 0.9:
        to_across, to_up = tangents(direction)
        slant = math.sqrt(1 - height * height)
        x, y = dot(to_across, scan.normal) / slant, dot(to_up, scan.normal) / slant
        towards = x * x * across + 2 * x * y * both + y * y * up
        along = y * y * across - 2 * x * y * both + x * x * up
        mixed = x * y * (up - across) + (x * x - y * y) * both
        cosine_error = math.sqrt(abs(towards)) * height
        shrink = height / math.sqrt(max(height * height - 2 * cosine_error, cosine_error))
        towards, mixed = towards * shrink * shrink, mixed * shrink
        across = x * x * towards - 2 * x * y * mixed + y * y * along
        up = y * y * towards + 2 * x * y * mixed + x * x * along
    level = max(direction[0] ** 2 + direction[1] ** 2 - 4 * up, 1e-30)  # perhaps at a pole
    return _bounded(across / level), _bounded(up)


@internal
def _bounded(variance: float) -> float:
    return max(math.sqrt(variance), 1e-9) if 0 <= variance < MAX_SIGMA_RAD**2 else MAX_SIGMA_RAD


@outer
def candidates(
    array: Manifold,
    scan: Scan,
    target: ComplexArray,
    directions: FloatArray,
    source: int,
    cost: float,
    margin: float,
) -> FloatArray:
    """Return (count, 4): each direction in which a source costs under `margin` more, and that cost.

    The first is the fitted direction itself. A nearly flat array adds its mirror image whatever
    that costs, since small errors in the positions decide which side fits better.
    """
    lobes = rivals(array, scan, target, directions, source, cost + margin, False)
    found = np.empty((2 * len(lobes) + 2, 4))
    set_row(found, 0, row_of(directions, source))
    found[0, 3] = cost
    count = 1
    for lobe in range(len(lobes)):
        trial = moved(directions, source, row_of(lobes, lobe))
        tried = refine(array, scan.axes, 2 * scan.step_rad, target, trial)
        direction = row_of(trial, source)
        new = tried.cost < cost + margin or (lobe == 0 and scan.flat and not scan.mirrors)
        for known in range(count):
            new = new and not same_lobe(scan, direction, row_of(found, known))
        for known in range(len(directions)):
            new = new and not same_lobe(scan, direction, row_of(directions, known))
        if new:
            set_row(found, count, direction)
            found[count, 3] = tried.cost
            count += 1
    for index in range(count if scan.mirrors else 0):
        if abs(dot(row_of(found, index), scan.normal)) > 10 * GRAZING:
            set_row(found, count, mirrored(row_of(found, index), scan.normal))
            found[count, 3] = found[index, 3]
            count += 1
    return found[:count]


@leaf
def same_lobe(scan: Scan, one: Vector, other: Vector) -> bool:
    """A thin array's two sides are near in phase, yet they are different answers."""
    opposite = dot(one, scan.normal) * dot(other, scan.normal) < 0 and dot(one, other) < 0.9999
    near = phase_gap_rad(scan.spread, one, other) < SAME_PHASE_RAD
    return near and (scan.mirrors or not opposite)
