"""Angles from sum and difference beams, plain or corrected for adaptation (Nickel, 1993).

`beams` is (1 + axes, channels): the sum beam's weights, then a difference beam's for each axis.
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.beam.small import overlap
from rtbf.beam.steering import energy, likeness, response_at, step_along
from rtbf.jit import in_place, inner_part
from rtbf.ndarrays import ComplexArray, FloatArray

# An angle is believed while a matched beam keeps this power gain to it: 0.85 beamwidths off.
_MAIN_LOBE = 0.07
_SETTLED_RAD = 0.02
_ROUNDING = 1e-12
_SWEEPS = 5  # of Jacobi's method, which settle three beams. One is exact for two.
_WHITE = np.empty((0, 0), np.complex128)


class Reading(NamedTuple):
    """Re(Δ/Σ) for each axis, and whether it is a source's or only the noise's."""

    ratios: FloatArray
    has_source: bool
    noise: float
    snr: float = 0.0


def warm_up() -> None:
    """Compile all that this module needs."""
    pair = np.eye(2, dtype=np.complex128)
    read(difference_beams(pair[0], pair[1:], pair), pair, 1.0)
    _step(pair, np.zeros(1), np.zeros(2), pair)


def difference_beams(
    sum_weights: ComplexArray, differences: ComplexArray, response: ComplexArray
) -> ComplexArray:
    """Return `beams` from (axes, channels) difference weights of any scale and phase.

    Each difference beam gets a null in the look direction, the sum beam's noise gain, and a ratio
    that rises along its axis. `response` is from `response_at`. The first axis that has no slope,
    and those after it, are left out.
    """
    beams = np.empty(response.shape, np.complex128)
    beams[0], beams[1:] = sum_weights, differences
    return beams[: _shape_differences(beams, response)]


@in_place
def _shape_differences(beams: ComplexArray, response: ComplexArray) -> int:
    """Turn the raw rows of `beams` into difference beams, and return how many rows are good."""
    per_gain = _reciprocal(overlap(beams, 0, response, 0))
    for row in range(1, len(beams)):
        raw_energy = overlap(beams, row, beams, row).real
        share = (overlap(beams, row, response, 0) * per_gain).conjugate()
        for channel in range(beams.shape[1]):
            beams[row, channel] -= share * beams[0, channel]
        left = overlap(beams, row, beams, row).real
        if not left > 1e-12 * raw_energy or overlap(response, row, response, row).real < 1e-12:
            return row
        scale = math.sqrt(overlap(beams, 0, beams, 0).real / left)
        factor = scale * _phase(overlap(beams, row, response, row) * per_gain)
        for channel in range(beams.shape[1]):
            beams[row, channel] *= factor
    return len(beams)


@inner_part
def _reciprocal(value: complex) -> complex:
    size = abs(value)
    return value.conjugate() * (1 / size) * (1 / size) if size else 1 + 0j


@inner_part
def _phase(value: complex) -> complex:
    size = abs(value)
    return complex(value.real / size, value.imag / size) if size else 1 + 0j


def read(
    beams: ComplexArray,
    covariance: ComplexArray,
    snapshots: float,
    background: ComplexArray | None = None,
) -> Reading | None:
    """Return the ratios of the source that stands out in the beams; None if they are dependent.

    `covariance` has unit trace. `background` is what it would be without that source, in units of
    the noise, or None if there is only noise.
    The source's outputs are the principal eigenvector of the beams' own small covariance, against
    the background's. So noise does not pull the ratio towards zero, and its level is not needed.
    """
    count = len(beams)
    work, ratios = np.zeros((3, count, count), np.complex128), np.empty(count - 1)
    background, chance = (
        _WHITE if background is None else background,
        _chance_ratio(count, snapshots),
    )
    noise, excess = _read(beams, covariance, background, chance, work, ratios)
    if not noise:
        return None
    return Reading(ratios, True, noise, excess - 1) if excess else Reading(ratios, False, noise)


@in_place
def _read(
    beams: ComplexArray,
    covariance: ComplexArray,
    background: ComplexArray,
    chance: float,
    work: ComplexArray,
    ratios: FloatArray,
) -> tuple[float, float]:
    """Fill `ratios`, and return the noise and the source's power over it. Either is 0 if absent.

    `work` takes the beams' covariance, and twice the background's. The beams are then mixed until
    the second is the identity (Cholesky) and the first is diagonal (Jacobi), strongest first.
    The third has only its columns mixed, which leaves the source's outputs in its first.
    """
    count, channels = beams.shape
    for second in range(count):
        for row in range(channels):
            heard, expected = 0j, 0j if len(background) else beams[second, row]
            for column in range(channels):
                heard += covariance[row, column] * beams[second, column]
            for column in range(len(background)):
                expected += background[row, column] * beams[second, column]
            for first in range(count):
                work[0, first, second] += beams[first, row].conjugate() * heard
                work[1, first, second] += beams[first, row].conjugate() * expected
                work[2, first, second] = work[1, first, second]
    for row in range(1, count):
        ratios[row - 1] = work[0, row, 0].real / work[0, 0, 0].real
    if not work[0, 0, 0].real > 0:
        return 0.0, 0.0
    for second in range(count):
        for first in range(second):
            _mix(work, first, second, (1 + 0j, 0j, -work[1, first, second], 1 + 0j))
        if not work[1, second, second].real > 0:
            return 0.0, 0.0
        scale = complex(1 / math.sqrt(work[1, second, second].real))
        _mix(work, second, second, (scale, 0j, scale, 0j))
    for _ in range(1 if count == 2 else _SWEEPS):
        for second in range(count):
            for first in range(second):
                gap = work[0, first, first].real - work[0, second, second].real
                angle = math.atan2(2 * abs(work[0, first, second]), gap) / 2
                cosine, sine = complex(math.cos(angle)), complex(math.sin(angle))
                turn = _phase(work[0, first, second]).conjugate()
                _mix(work, first, second, (cosine, sine * turn, -sine, cosine * turn))
    others = 0.0
    for row in range(1, count):
        others += abs(work[0, row, row].real)
    noise = max(others / (count - 1), _ROUNDING)
    if not (work[0, 0, 0].real > chance * noise and abs(work[2, 0, 0]) > 0):
        return noise, 0.0
    for row in range(1, count):
        ratios[row - 1] = (work[2, row, 0] * _reciprocal(work[2, 0, 0])).real
    return noise, work[0, 0, 0].real / noise


@inner_part
def _mix(work: ComplexArray, first: int, second: int, shares: tuple[complex, ...]) -> None:
    """Put a·first + b·second and c·first + d·second in the place of two beams."""
    a, b, c, d = shares
    for layer in range(3):
        for index in range(work.shape[1]):
            x, y = work[layer, index, first], work[layer, index, second]
            work[layer, index, first], work[layer, index, second] = a * x + b * y, c * x + d * y
    a, b, c, d = a.conjugate(), b.conjugate(), c.conjugate(), d.conjugate()
    for layer in range(2):
        for index in range(work.shape[1]):
            x, y = work[layer, first, index], work[layer, second, index]
            work[layer, first, index], work[layer, second, index] = a * x + b * y, c * x + d * y


def plain_direction(
    array: Manifold, beams: ComplexArray, ratios: FloatArray, look_rad: FloatArray
) -> tuple[FloatArray, ComplexArray] | None:
    """Return the (az, el) in the main lobe at which fixed beams give `ratios`, and its response."""
    direction_rad = look_rad
    response = look = response_at(array, look_rad, len(ratios))
    for _ in range(10):
        direction_rad, moved = _step(beams, ratios, direction_rad, response)
        if moved < _SETTLED_RAD / 4:
            return direction_rad, response[0]
        response = response_at(array, direction_rad, len(ratios))
        if likeness(response[0], look[0]) < _MAIN_LOBE / 4:
            break
    return None


def corrected_direction(
    array: Manifold,
    covariance: ComplexArray,
    snapshots: float,
    background: ComplexArray,
    inverse: ComplexArray,
    start_rad: FloatArray,
    axes: int,
) -> FloatArray | None:
    """Return the (az, el) of the source near `start_rad`, from beams adapted to the background.

    `inverse` is the background's inverse, less any fixed nulls. Each step steers new beams to the
    last estimate; two are usually enough.
    """
    direction_rad = start_rad
    response = start = response_at(array, start_rad, axes)
    for _ in range(6):
        beams = response.dot(inverse.T)
        reading = read(beams, covariance, snapshots, background)
        if reading is None or not reading.has_source:
            break
        direction_rad, moved = _step(beams, reading.ratios, direction_rad, response)
        if moved < _SETTLED_RAD:
            return direction_rad
        response = response_at(array, direction_rad, axes)
        if likeness(response[0], start[0]) < _MAIN_LOBE:
            break
    return None


def is_leakage(
    sum_weights: ComplexArray, covariance: ComplexArray, noise: float, response: ComplexArray
) -> bool:
    """Whether most of a beam's signal is one source that is unlike the unit-norm `response`.

    Such a source is in a sidelobe, where it gives the same ratios as one in the main lobe.
    """
    source = covariance.dot(sum_weights) - noise * sum_weights
    size = energy(source)
    if likeness(source, response) >= 0.25 * size:
        return False
    strength = np.vdot(source, covariance.dot(source)).real - noise * size
    return bool(size**2 > 0.5 * strength * np.vdot(sum_weights, source).real)


def _chance_ratio(beams: int, snapshots: float) -> float:
    """Return the ratio of one eigenvalue to the rest that noise passes about once in 1,000."""
    return math.exp(2 * (math.sqrt(beams) + 1.5) / math.sqrt(snapshots))


def _step(
    beams: ComplexArray, ratios: FloatArray, direction_rad: FloatArray, response: ComplexArray
) -> tuple[FloatArray, float]:
    """Correct the ratios for the beams' own bias and slope at a direction, and move by the rest."""
    system = np.empty((len(ratios), len(beams)))
    _fill_system(beams, ratios, response, system)
    az_rad, el_rad, moved = step_along(response, system)
    return direction_rad + np.array((az_rad, el_rad)), moved


@in_place
def _fill_system(
    beams: ComplexArray, ratios: FloatArray, response: ComplexArray, system: FloatArray
) -> None:
    axes, per_gain = len(ratios), _reciprocal(overlap(beams, 0, response, 0))
    for axis in range(axes):
        bias = overlap(beams, axis + 1, response, 0) * per_gain
        system[axis, axes] = ratios[axis] - bias.real
        for along in range(1, axes + 1):
            own, shared = (
                overlap(beams, axis + 1, response, along),
                overlap(beams, 0, response, along),
            )
            system[axis, along - 1] = ((own - bias * shared) * per_gain).real
