"""An echo's direction, and whether it came through the main beam, from its cell on every channel.

The beams are adapted to a covariance that is free of echoes, and the monopulse ratio is corrected
for what that does to its bias and slope (Nickel, 1993).
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.beam.steering import energy, likeness, response_at, stepped
from rtbf.ndarrays import ComplexArray, FloatArray
from rtbf.radar.thresholds import MAIN_LOBE

_SETTLED_RAD = 0.003
_MOST_STEPS = 8


class Bearing(NamedTuple):
    """The (az, el) of an echo, and each measured axis's sigma.

    `snr` is that of a beam on the echo, summed over the looks. An echo that is not `in_beam` has
    the beam's own direction and width.
    """

    direction_rad: FloatArray
    sigmas_rad: FloatArray
    snr: float
    in_beam: bool


def bearing_of(
    cell: ComplexArray,
    array: Manifold,
    whitener: ComplexArray,
    look_rad: FloatArray,
    axes: int,
    phase_error_rad: float = 0.0,
) -> Bearing:
    """Measure a (looks, channels) cell whose background `whitener` makes white, with unit power.

    The sidelobe blanker's guard is all that the channels hold beside the sum beam. So it covers
    every sidelobe, and jammers are nulled in it as they are in the beam (Nickel, 2007).
    """
    white = cell @ whitener.T
    looks, channels = white.shape
    direction_rad = look_rad
    response = look = response_at(array, look_rad, axes)
    look_power = energy(white @ _adapted(look, whitener)[0].conj())
    for _ in range(_MOST_STEPS):
        beams = _adapted(response, whitener)
        outputs = white @ beams.conj().T
        power = max(energy(outputs[:, 0]), 1e-30)
        ratios = (outputs[:, 0].conj() @ outputs[:, 1:]).real / power
        direction_rad, moved = stepped(direction_rad, response, _slopes(beams), ratios)
        if moved < _SETTLED_RAD:
            break
        response = response_at(array, direction_rad, axes)
    guard_noise = looks * (channels - 1)
    guard = energy(white.ravel()) - power - guard_noise - 2 * math.sqrt(guard_noise)
    if power < guard or likeness(response[0], look[0]) < MAIN_LOBE:
        widths_rad = np.sqrt(_variances(look) / 4)
        return Bearing(look_rad, widths_rad, max(look_power - looks, 1.0), False)
    snr = max(power - looks, 1.0)
    variances = _variances(beams) * (1 + looks / snr) / (2 * snr)
    variances += _variances(response) * phase_error_rad**2 / channels
    return Bearing(direction_rad, np.sqrt(variances), snr, True)


def _adapted(response: ComplexArray, whitener: ComplexArray) -> ComplexArray:
    """Return the sum beam, of unit norm, and difference beams with a null where it points."""
    beams = response @ whitener.T
    beams /= math.sqrt(energy(beams[0])) or 1.0
    beams[1:] -= np.outer(beams[1:] @ beams[0].conj(), beams[0])
    return beams


def _slopes(beams: ComplexArray) -> FloatArray:
    """Return how each monopulse ratio changes with each angle."""
    return (beams[1:].conj() @ beams[1:].T).real


def _variances(beams: ComplexArray) -> FloatArray:
    """Return each angle's variance at an SNR of 1/2, which is vast on an axis with no slope."""
    slopes = _slopes(beams)
    return np.linalg.inv(slopes + 1e-9 * np.eye(len(slopes))).diagonal().astype(float)
