"""Models of how an array departs from the ideal, each fitted to references at several angles.

Every function takes (angles, channels) amplitudes, each angle's at an unknown scale and phase.
"""

import itertools
import math

import numpy as np

from rtbf.array.calibration import Response, normalised
from rtbf.doa.search.sphere import unit_vectors
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray

_SAME_DISTANCE = 1.05
_FLAT = 1e-3
# Response: the lengths, in direction cosines, and the shares of noise that are tried.
_LENGTHS = np.geomspace(0.1, 3.2, 11)
_NOISE_SHARES = np.geomspace(1e-6, 1, 7)
_STEPS_DEG = (2.5, 5.0, 10.0, 15.0, 30.0)
_MOST_TABLE_ENTRIES = 50_000


def common_gains(ratios: ComplexArray) -> ComplexArray:
    """Return the (channels,) gains that best explain ratios of received to expected amplitudes."""
    logs = np.log(np.abs(ratios))
    phases = np.linalg.svd(ratios / np.abs(ratios), full_matrices=False)[2][0]
    return normalised(np.exp(logs.mean(axis=0) + 1j * np.angle(phases)))


def errors_of(ratios: ComplexArray) -> ComplexArray:
    """Return how ratios differ from being the same on every channel: nepers + j radians."""
    common = np.exp(1j * np.angle((ratios / np.abs(ratios)).sum(axis=-1, keepdims=True)))
    logs = np.log(ratios / common)
    return logs - logs.mean(axis=-1, keepdims=True)


def neighbours_of(positions: FloatArray, rings: int) -> FloatArray:
    """Return up to (rings, elements, elements) of 0 and 1: nearest neighbours, the next, and on."""
    distances = np.array([np.linalg.norm(positions - place, axis=1) for place in positions])
    np.fill_diagonal(distances, np.inf)
    found: list[BoolArray] = []
    while len(found) < rings and np.isfinite(distances).any():
        found.append(distances <= _SAME_DISTANCE * distances.min())
        distances[found[-1]] = np.inf
    return np.array(found, float)


def fit_leaks(received: ComplexArray, expected: ComplexArray, heard: ComplexArray) -> ComplexArray:
    """Return the (rings,) shares in which an element hears each ring of its neighbours.

    `heard` is (rings, angles, channels), the expected amplitudes summed over each ring. Elements
    equally far apart couple equally (Friedlander and Weiss, 1991). In logarithms the unknown gains
    and scales are only means, which leaves the shares to a few Gauss-Newton steps.
    """
    leaks = np.zeros(len(heard), np.complex128)
    for _ in range(20):
        coupled = expected + np.tensordot(leaks, heard, 1)
        ratios = received / coupled
        errors = errors_of(ratios / common_gains(ratios))
        slopes = heard / coupled
        slopes -= slopes.mean(axis=1, keepdims=True)
        slopes -= slopes.mean(axis=2, keepdims=True)
        step = np.linalg.lstsq(slopes.reshape(len(heard), -1).T, errors.ravel(), rcond=1e-4)[0]
        size = float(np.abs(step).max())
        leaks += step * 0.1 / max(size, 0.1)
        if size < 1e-6:
            break
    return leaks


def fit_response(
    ratios: ComplexArray, directions_deg: FloatArray, positions: FloatArray
) -> tuple[Response, ComplexArray]:
    """Return a smooth response through the ratios, and each one's error when it is left out.

    It is a Gaussian process, whose length and noise are chosen by that error (Rasmussen and
    Williams, 2006, 5.4.2). Directions that the array cannot tell apart get the same response, and
    far from every reference the response returns to their mean.
    """
    _, extents, axes = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False)
    axes = axes[extents > _FLAT * extents[0]]
    known = unit_vectors(*np.radians(directions_deg.T)) @ axes.T
    departures = np.exp(errors_of(ratios)) - 1

    trials = []
    for length, noise_share in itertools.product(_LENGTHS, _NOISE_SHARES):
        inverse = np.linalg.inv(_likeness(known, known, length) + noise_share * np.eye(len(known)))
        weights = inverse @ departures
        trials.append((weights / inverse.diagonal()[:, None], weights, length))
    misses, weights, length = min(trials, key=lambda trial: np.linalg.norm(trial[0]))

    azimuths, elevations, step_deg = _grid(directions_deg[:, 1], len(positions))
    az, el = np.radians(np.meshgrid(azimuths, elevations))
    places = unit_vectors(az.ravel(), el.ravel()) @ axes.T
    gains = (1 + _likeness(places, known, length) @ weights).reshape(*az.shape, -1)
    grid_deg = (float(azimuths[0]), step_deg, float(elevations[0]), step_deg)
    return Response(gains, grid_deg), errors_of((1 + departures) / (1 + departures - misses))


def _likeness(these: FloatArray, those: FloatArray, length: float) -> FloatArray:
    """The constant stands for the channels' gains, which every direction shares."""
    return 1 + np.exp(-((these[:, None] - those) ** 2).sum(axis=2) / (2 * length**2))


def _grid(elevations_deg: FloatArray, elements: int) -> tuple[FloatArray, FloatArray, float]:
    """Return the finest azimuths and elevations, and their step, that keep the file small."""
    is_level = np.ptp(elevations_deg) < 1
    for step_deg in _STEPS_DEG:
        azimuths = np.arange(-180, 180, step_deg)
        elevations = elevations_deg[:1] if is_level else np.arange(-90, 90.1, step_deg)
        if math.prod((len(azimuths), len(elevations), elements)) <= _MOST_TABLE_ENTRIES:
            break
    return azimuths, elevations, step_deg
