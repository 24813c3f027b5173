"""An array's response about one direction, and distances measured against its beam."""

import math

import numpy as np

from rtbf.array.manifold import Manifold, respond
from rtbf.ndarrays import ComplexArray, FloatArray

# Steps in angle trust the slopes this far: in phase across the array (rms), and in angle itself.
_LONGEST_STEP_PHASE_RAD = 0.6
_LONGEST_STEP_RAD = 0.4


def response_at(array: Manifold, direction_rad: FloatArray, axes: int) -> ComplexArray:
    """Return (1 + axes, channels): the unit-norm response at (az, el), then its slopes per radian.

    The slopes are taken about the phase centre, which makes them orthogonal to the response.
    """
    rows = np.empty((1 + axes, array.channels), np.complex128)
    respond(array, direction_rad[0], direction_rad[1], rows)
    rows *= 1 / (math.sqrt(energy(rows[0])) or 1.0)
    rows[1:] -= rows[1:].dot(rows[0].conj())[:, None] * rows[0]
    return rows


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

    Also return the full step's length, as rms phase across the array: half a beamwidth is 0.8 rad.
    Where `slope` is singular, only azimuth moves, or nothing does.
    """
    (first, *_), (wanted, *_) = slope.tolist(), error.tolist()
    step = [wanted / first[0] if abs(first[0]) > 1e-12 else 0.0, 0.0]
    if len(error) == 2:
        (a, b), (c, d) = slope.tolist()
        determinant = a * d - b * c
        if abs(determinant) > 1e-9 * (a * a + d * d) + 1e-24:
            step = [
                (d * error[0] - b * error[1]) / determinant,
                (a * error[1] - c * error[0]) / determinant,
            ]
    change = np.array(step)
    phase_rad = math.sqrt(energy(change[: len(error)].dot(response[1:])))
    excess = max(1.0, phase_rad / _LONGEST_STEP_PHASE_RAD, math.hypot(*step) / _LONGEST_STEP_RAD)
    return direction_rad + change / excess, phase_rad


def spread_of(array: Manifold) -> tuple[int, bool]:
    """Return in how many dimensions the elements are spread, and whether they are all level."""
    centred = array.positions_wl - array.positions_wl.mean(axis=0)
    extents = np.linalg.svd(centred, compute_uv=False)
    thin = 1e-3 * extents[0]
    return int(np.count_nonzero(extents > thin)), bool(np.linalg.norm(centred[:, 2]) <= thin)
