"""Broadening a beam and placing nulls with phases alone, as a transmitter must (Nickel, 2007)."""

import numpy as np

from rtbf.design.result import Progress
from rtbf.ndarrays import ComplexArray, FloatArray

_LONGEST_STEP_RAD = 0.3
_STEPS = 200
_SCATTERS_RAD = (0.0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.3, 0.3, 0.5, 0.5, 1.0)
_EXACT = 1e-12  # of the sum of the amplitudes


def broadening_profile(positions_wl: FloatArray, shape: str) -> FloatArray:
    """Return each element's phase, as a share of the phase at the aperture's edge.

    "quadratic" defocuses the beam. "quadrants" squints each quarter of the aperture, or each half
    of a line, its own way, so that the phase is a pyramid.
    """
    places = (positions_wl - positions_wl.mean(axis=0))[:, [0, 2]]
    places = places[:, np.ptp(places, axis=0) > 1e-6]
    apart = np.linalg.norm(places - places[0], axis=1)
    edges = np.abs(places).max(axis=0) + apart[apart > 0].min() / 2
    return (np.abs(places / edges) ** {"quadratic": 2, "quadrants": 1}[shape]).sum(axis=1)


def null_by_phase(weights: ComplexArray, nulls: ComplexArray) -> ComplexArray:
    """Return weights of the same sizes that null the (elements, count) responses, if it finds any.

    Gauss-Newton, by the shortest steps. Where it stalls, the deepest nulls met are returned.
    """
    best, least = weights, np.inf
    for _ in range(_STEPS):
        terms = nulls.T * weights.conj()
        left = terms.sum(axis=1)
        if (worst := np.abs(left).max(initial=0)) < least:
            best, least = weights, worst
        if worst <= _EXACT * np.abs(weights).sum():
            break
        slopes = np.vstack([terms.imag, -terms.real])
        step = np.linalg.lstsq(slopes, -np.concatenate([left.real, left.imag]), rcond=1e-9)[0]
        weights = weights * np.exp(1j * step / max(np.abs(step).max() / _LONGEST_STEP_RAD, 1))
    return best


def phase_only_nulls(
    weights: ComplexArray, nulls: ComplexArray, rng: np.random.Generator, progress: Progress
) -> ComplexArray:
    """Return the result of `null_by_phase` that keeps most of the beam, from several starts.

    Nulls on opposite sides of the beam stall from the given phases, but not from scattered ones.
    """

    def merit(trial: ComplexArray) -> tuple[float, float]:
        left = np.abs(trial.conj() @ nulls).max(initial=0)
        return -max(left, _EXACT * np.abs(weights).sum() * 2), float(abs(np.vdot(weights, trial)))

    found = []
    for done, scatter_rad in enumerate(_SCATTERS_RAD):
        progress(done / len(_SCATTERS_RAD))
        start = weights * np.exp(1j * rng.normal(0, scatter_rad, len(weights)))
        found.append(null_by_phase(start, nulls))
    return max(found, key=merit)
