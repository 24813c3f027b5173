"""The least-squares fit of plane waves to a few vectors, and its Gauss-Newton refinement.

The vectors are the rows of a `target`: a covariance's leading eigenvectors, each scaled by how far
it can be trusted. That is weighted subspace fitting (Viberg and Ottersten, 1991), which has the
accuracy of maximum likelihood, for coherent sources too.
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.respond import respond
from rtbf.doa.search.linear import inner, invert, normalise, take_out
from rtbf.doa.search.sphere import angles_rad, row_of, set_row, turned
from rtbf.jit import internal
from rtbf.ndarrays import ComplexArray, FloatArray

_MAX_STEPS = 40


class Waves(NamedTuple):
    """Plane waves from given directions, fitted to a target of shape (rows, channels).

    `basis` is (sources, channels), orthonormal, and spans their responses. `residual` is what they
    leave of the target, and `cost` its energy. `amplitudes` is (rows, sources), for unit responses.
    `slopes` is (sources · axes, channels): how each unit response leaves that span, per radian of
    arc. `apart` is the least share of a response's energy that the earlier ones do not span.
    """

    cost: float
    apart: float
    basis: ComplexArray
    residual: ComplexArray
    amplitudes: ComplexArray
    slopes: ComplexArray


@internal
def fit_waves(array: Manifold, axes: int, target: ComplexArray, directions: FloatArray) -> Waves:
    """Fit waves from (sources, 3) directions."""
    (rows, channels), sources = target.shape, len(directions)
    fitted = (1 + axes) * sources
    block = np.empty((fitted + rows + 1 + axes, channels), np.complex128)
    basis, slopes = block[:sources], block[sources:fitted]
    residual, response = block[fitted : fitted + rows], block[fitted + rows :]
    triangle = np.empty((sources, sources), np.complex128)
    apart = 1.0
    for source in range(sources):
        az_rad, el_rad = angles_rad(row_of(directions, source))
        respond(array, az_rad, el_rad, response)
        gain = max(normalise(response, 0), 1e-30)
        for channel in range(channels):
            basis[source, channel] = response[0, channel]
        for axis in range(axes):
            per_arc = 1 / (gain * math.cos(el_rad) if axis == 0 else gain)
            for channel in range(channels):
                slopes[source * axes + axis, channel] = response[1 + axis, channel] * per_arc
        for earlier in range(source):
            triangle[earlier, source] = take_out(basis, source, basis, earlier)
        length = normalise(basis, source)
        if length < 1e-6:  # a repeated direction adds nothing
            for channel in range(channels):
                basis[source, channel] = 0
        triangle[source, source] = 1 / max(length, 1e-6)
        apart = min(apart, length * length)
    for slope in range(len(slopes)):
        for source in range(sources):
            take_out(slopes, slope, basis, source)

    amplitudes = np.empty((rows, sources), np.complex128)
    cost = 0.0
    for row in range(rows):
        for channel in range(channels):
            residual[row, channel] = target[row, channel]
        for source in range(sources - 1, -1, -1):
            amplitude = take_out(residual, row, basis, source)
            for later in range(source + 1, sources):
                amplitude -= triangle[source, later] * amplitudes[row, later]
            amplitudes[row, source] = amplitude * triangle[source, source]
        cost += inner(residual, row, residual, row).real
    return Waves(cost, apart, basis, residual, amplitudes, slopes)


@internal
def inverse_curvature(waves: Waves, axes: int) -> FloatArray:
    """Return the inverse of half the cost's Hessian in the sources' arcs, to first order."""
    size = len(waves.slopes)
    curvature = np.empty((size, size))
    for one in range(size):
        for other in range(one + 1):
            shared = 0j
            for row in range(len(waves.amplitudes)):
                amplitude = waves.amplitudes[row, one // axes]
                shared += amplitude.conjugate() * waves.amplitudes[row, other // axes]
            value = (inner(waves.slopes, one, waves.slopes, other) * shared).real
            curvature[one, other] = curvature[other, one] = value
    invert(curvature)
    return curvature


@internal
def refine(
    array: Manifold, axes: int, reach_rad: float, target: ComplexArray, directions: FloatArray
) -> Waves:
    """Move `directions`, in place, down to the nearest least cost, `reach_rad` at most a step."""
    waves = fit_waves(array, axes, target, directions)
    steps, expected_gain = _newton_step(waves, axes)
    trial = directions.copy()
    for _ in range(_MAX_STEPS):
        if not expected_gain > 1e-5 * waves.cost / target.size + 1e-18 or reach_rad < 1e-6:
            break
        longest_rad = 0.0
        for step in steps:
            longest_rad = max(longest_rad, abs(step))
        scale = min(1.0, reach_rad / longest_rad)
        for source in range(len(directions)):
            up_rad = scale * steps[2 * source + 1] if axes == 2 else 0.0
            moved = turned(row_of(directions, source), scale * steps[axes * source], up_rad)
            set_row(trial, source, moved)
        tried = fit_waves(array, axes, target, trial)
        if tried.cost < waves.cost and tried.apart > 1e-5:
            waves = tried
            for source in range(len(directions)):
                set_row(directions, source, row_of(trial, source))
            steps, expected_gain = _newton_step(waves, axes)
        else:
            reach_rad = scale * longest_rad / 3
    return waves


@internal
def _newton_step(waves: Waves, axes: int) -> tuple[FloatArray, float]:
    size = len(waves.slopes)
    inverse = inverse_curvature(waves, axes)
    downhill, steps = np.empty(size), np.empty(size)
    for one in range(size):
        downhill[one] = 0.0
        for row in range(len(waves.residual)):
            along = inner(waves.slopes, one, waves.residual, row)
            downhill[one] += (waves.amplitudes[row, one // axes].conjugate() * along).real
    expected_gain = 0.0
    for one in range(size):
        steps[one] = 0.0
        for other in range(size):
            steps[one] += inverse[one, other] * downhill[other]
        expected_gain += steps[one] * downhill[one]
    return steps, expected_gain
