"""More sources than eigenvectors can count: plane waves fitted to the covariance itself.

Sources that are not coherent add their covariances, so M channels give M² numbers to fit. The fit
is weighted by the inverse covariance (Ottersten, Stoica and Roy, 1998). Sources are added while
they stand out of what is left, and what is left in the end widens every sigma.
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.search.scan import LOBE_PHASE_RAD, Scan, unit_responses
from rtbf.doa.search.sphere import angles_deg
from rtbf.doa.thresholds import CROWD_LOADING, CROWD_PEAK, CROWD_SIGNIFICANT, RESOLVED
from rtbf.ndarrays import ComplexArray, FloatArray

_MOST_SOURCES = 64
_ROUNDS = 12
_STEPS = 4


class Crowd(NamedTuple):
    """(sources, 3) directions, their (sources, axes) deviations as arcs, and their powers.

    A power is that of a unit response, over the mean noise.
    """

    directions: FloatArray
    sigmas_rad: FloatArray
    powers: FloatArray


class _Fit(NamedTuple):
    """`inverse` is the covariance of the powers, the noises and the arcs, for a unit `cost`."""

    directions: FloatArray
    powers: FloatArray
    noise: float
    residual: ComplexArray
    cost: float
    inverse: FloatArray
    steps_rad: FloatArray


def fit_crowd(array: Manifold, scan: Scan, covariance: ComplexArray, snapshots: float) -> Crowd:
    """Return the sources in a (channels, channels) covariance, in any direction."""
    channels = len(covariance)
    values, vectors = np.linalg.eigh(covariance * (channels / covariance.trace().real))
    shape = values / (values + CROWD_LOADING)
    whitener = (vectors / np.sqrt(values + CROWD_LOADING)).conj().T
    grid = (scan.table[0] + 1j * scan.table[1]).astype(np.complex64)
    grid = whitener.astype(np.complex64) @ grid
    grid /= np.linalg.norm(grid, axis=0) + 1e-30
    spread = np.array(scan.spread).T
    places, most = scan.points @ spread, min(_MOST_SOURCES, channels**2 // 8)

    def settled(directions: FloatArray) -> _Fit:
        fit = _fit(array, scan.axes, whitener, shape, directions)
        reach_rad = scan.step_rad
        for _ in range(_STEPS if len(directions) else 0):
            steps = fit.steps_rad.clip(-reach_rad, reach_rad)
            tried = _fit(array, scan.axes, whitener, shape, _turned(fit.directions, steps))
            fit, reach_rad = (tried, reach_rad) if tried.cost < fit.cost else (fit, reach_rad / 3)
        return fit

    def level(fit: _Fit) -> float:
        """Return the variance of each number in the residual."""
        return max(fit.cost / (channels**2 - len(fit.inverse)), shape.mean() ** 2 / snapshots)

    fit = settled(np.empty((0, 3)))
    for _ in range(_ROUNDS):
        before = fit.cost
        heights = np.sum(grid.conj() * (fit.residual.astype(np.complex64) @ grid), axis=0).real
        least = max(CROWD_PEAK * math.sqrt(level(fit)), heights.max() / 3)
        found = list(fit.directions)
        while len(found) < most and heights[peak := heights.argmax()] > least:
            found.append(scan.points[peak])
            alike = np.abs(grid[:, peak].conj() @ grid) ** 2 > 0.3
            heights[alike | (np.linalg.norm(places - places[peak], axis=1) < LOBE_PHASE_RAD)] = 0
        fit = settled(np.reshape(found, (-1, 3)))
        while len(fit.powers):  # the least certain goes first, since its twin may then be sure
            sure = fit.powers / np.sqrt(level(fit) * fit.inverse.diagonal()[: len(fit.powers)])
            if sure.min() > 1:
                break
            fit = settled(np.delete(fit.directions, sure.argmin(), axis=0))
        if fit.cost > 0.98 * before:
            break

    count, variances = len(fit.powers), level(fit) * fit.inverse.diagonal()
    sigmas_rad = np.sqrt(variances[count + channels :]).reshape(scan.axes, count).T
    # Any of them may be two that are too close to part. The fit would show a pair whose spread,
    # as an rms phase, had a square of more than the error in its power.
    doubt = np.sqrt(variances[:count]) / np.maximum(fit.powers, 1e-30)
    hidden = np.minimum(np.sqrt(doubt), RESOLVED) / 2
    for axis, tangent in enumerate(_tangents(fit.directions)[: scan.axes]):
        rate = np.linalg.norm(tangent @ spread, axis=1) + 1e-9
        sigmas_rad[:, axis] = np.hypot(sigmas_rad[:, axis], hidden / rate)
    kept = doubt < 1 / CROWD_SIGNIFICANT
    return Crowd(fit.directions[kept], sigmas_rad[kept], fit.powers[kept] / fit.noise)


def _fit(
    array: Manifold, axes: int, whitener: ComplexArray, shape: FloatArray, directions: FloatArray
) -> _Fit:
    """Fit powers and each channel's noise, and find the Gauss-Newton step from there.

    The whitened covariance is diag(`shape`). Each term of the model is l rᴴ + r lᴴ.
    """
    count, channels = len(directions), len(shape)
    az_deg, el_deg = angles_deg(directions)
    waves = array.steering_and_slopes(az_deg, el_deg)
    waves[:, 1] /= np.maximum(np.cos(np.radians(el_deg)), 1e-9)[:, None]
    waves[:, 1:] /= np.linalg.norm(waves[:, :1], axis=2, keepdims=True) + 1e-150
    waves[:, 0] = unit_responses(waves[:, 0])
    heard, *slopes = np.moveaxis(waves @ whitener.T, 1, 0)[: axes + 1]
    plain = np.vstack([heard, whitener.T])
    left, right = np.vstack([plain / 2, *slopes]), np.vstack([plain, *[heard] * axes])
    across = left.conj() @ right.T
    gram = 2 * ((left.conj() @ left.T) * (right @ right.conj().T) + across * across.T).real

    linear = slice(count + channels)
    sizes = _inverse(gram[linear, linear]) @ (np.abs(plain) ** 2 @ shape)
    residual = np.diag(shape) - (plain.T * sizes) @ plain.conj()
    scales = np.concatenate([np.ones(len(plain)), np.tile(sizes[:count], axes)])
    inverse = _inverse(gram * np.outer(scales, scales))
    downhill = 2 * scales * np.sum((left.conj() @ residual) * right, axis=1).real
    steps_rad = (inverse @ downhill)[len(plain) :].reshape(axes, count).T
    noise = max(float(sizes[count:].mean()), 1e-6)
    cost = float(np.linalg.norm(residual)) ** 2
    return _Fit(directions, sizes[:count], noise, residual, cost, inverse, steps_rad)


def _inverse(gram: FloatArray) -> FloatArray:
    scales = 1 / np.sqrt(gram.diagonal() + 1e-100)
    both = np.outer(scales, scales)
    return np.linalg.inv(gram * both + 1e-9 * np.eye(len(gram))) * both


def _tangents(directions: FloatArray) -> FloatArray:
    """Return (2, sources, 3): the unit vectors towards greater azimuth and greater elevation."""
    az = np.arctan2(directions[:, 0], directions[:, 1])
    across = np.column_stack([np.cos(az), -np.sin(az), np.zeros_like(az)])
    return np.array([across, np.cross(across, directions)])


def _turned(directions: FloatArray, steps_rad: FloatArray) -> FloatArray:
    tangents = _tangents(directions)[: steps_rad.shape[1]]
    moved = directions + np.einsum("sa,asx->sx", steps_rad, tangents)
    return np.asarray(moved / np.linalg.norm(moved, axis=1, keepdims=True))
