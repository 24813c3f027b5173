"""Angles from sum and difference beams, plain or corrected for adaptation (Nickel, 1993).

`beams` is (1 + axes, channels): the sum beam's weights, then a difference beam's for each axis.
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.beam.steering import energy, likeness, response_at, stepped
from rtbf.ndarrays import ComplexArray, FloatArray

# An angle is believed while a matched beam keeps this power gain to it: 0.85 beamwidths off.
_MAIN_LOBE = 0.07
_SETTLED_RAD = 0.02
_ROUNDING = 1e-12


class Reading(NamedTuple):
    """Re(Δ/Σ) for each axis, and whether it is a source's or only the noise's."""

    ratios: FloatArray
    has_source: bool
    noise: float
    snr: float = 0.0


def difference_beams(
    sum_weights: ComplexArray, differences: ComplexArray, response: ComplexArray
) -> ComplexArray:
    """Return `beams` from (axes, channels) difference weights of any scale and phase.

    Each difference beam gets a null in the look direction, the sum beam's noise gain, and a ratio
    that rises along its axis. `response` is from `response_at`. The first axis that has no slope,
    and those after it, are left out.
    """
    gain = np.vdot(sum_weights, response[0])
    beams = [sum_weights]
    for raw, slope_of_response in zip(differences, response[1:], strict=False):
        weights = raw - sum_weights * (np.vdot(raw, response[0]) / gain).conjugate()
        if not energy(weights) > 1e-12 * energy(raw) or energy(slope_of_response) < 1e-12:
            break
        slope = np.vdot(weights, slope_of_response) / gain
        scale = math.sqrt(energy(sum_weights) / energy(weights))
        beams.append(weights * (scale * slope / abs(slope) if slope else scale))
    return np.array(beams)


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
    from scipy.linalg.lapack import zhegv

    rows, columns = beams.conj(), beams.T
    outputs = rows.dot(covariance).dot(columns)
    expected = (rows if background is None else rows.dot(background)).dot(columns)
    values, vectors, failed = zhegv(outputs, expected)
    *others, strongest = values.tolist()
    if failed or not outputs[0, 0].real > 0:
        return None
    noise = max(sum(map(abs, others)) / len(others), _ROUNDING)
    source = expected.dot(vectors[:, -1])
    if strongest > _chance_ratio(len(beams), snapshots) * noise and abs(source[0]) > 0:
        return Reading((source[1:] / source[0]).real, True, noise, strongest / noise - 1)
    return Reading(outputs[1:, 0].real / outputs[0, 0].real, False, noise)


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
    outputs = beams.conj().dot(response.T)
    outputs /= outputs[0, 0] or 1.0
    slope = (outputs[1:, 1:] - outputs[1:, :1] * outputs[0, 1:]).real
    return stepped(direction_rad, response, slope, ratios - outputs[1:, 0].real)
