"""Runs in the rivals' environment: a function's name as its argument, and its jobs as JSON."""

import contextlib
import json
import sys
import warnings
from datetime import datetime
from typing import Any

import numpy as np


def music(
    covariances: np.ndarray, scan: np.ndarray, sources: int, smoothed: bool = False
) -> list[list[float]]:
    """Return the places of pyArgus's highest MUSIC peaks among a (channels, points) scan.

    pyArgus gives only the spectrum. So that its grid costs it nothing, a parabola is put through
    the reciprocal at each peak. A missing peak repeats the highest.
    """
    from pyargus.directionEstimation import DOA_MUSIC, spatial_smoothing

    found = []
    for covariance in covariances:
        if smoothed:  # it takes samples, and these have the same covariance
            root = np.linalg.cholesky(covariance).T
            covariance = spatial_smoothing(root, len(root) - 2, "forward-backward")
        depth = 1 / np.abs(DOA_MUSIC(covariance, scan[: len(covariance)], sources))
        left, middle, right = depth[:-2], depth[1:-1], depth[2:]
        dips = np.flatnonzero((middle < left) & (middle <= right))
        dips = dips[np.argsort(middle[dips])][:sources]
        places = dips + 1 + (left - right)[dips] / (2 * (left - 2 * middle + right)[dips])
        best = places.tolist() or [float(depth.argmin())]
        found.append(sorted(best + best[:1] * (sources - len(best))))
    return found


def mvdr(covariances: np.ndarray, steering: np.ndarray) -> list[list[list[float]]]:
    """Return the real and imaginary parts of pyArgus's weights for each covariance."""
    from pyargus.beamform import optimal_Wiener_beamform

    weights = np.array([optimal_Wiener_beamform(one, steering[:, None]) for one in covariances])
    return [weights.real.tolist(), weights.imag.tolist()]


def gospa(frames: list[list[list[float]]], cutoff: float) -> list[float]:
    """Return Stone Soup's GOSPA for each (estimates, truths)."""
    from stonesoup.metricgenerator.ospametric import GOSPAMetric
    from stonesoup.types.state import State

    metric, moment, distances = GOSPAMetric(c=cutoff, p=2), datetime(2000, 1, 1), []
    for frame in frames:
        states = [[State([value], timestamp=moment) for value in side] for side in frame]
        found = metric.compute_gospa_metric(*states)[0].value["distance"] if any(frame) else 0
        distances.append(float(found))
    return distances


def _decoded(entry: dict[str, Any]) -> Any:
    return np.array(entry["real"]) + 1j * np.array(entry["imag"]) if "imag" in entry else entry


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    function = {"music": music, "mvdr": mvdr, "gospa": gospa}[sys.argv[1]]
    with contextlib.redirect_stdout(sys.stderr):
        results = [function(**job) for job in json.load(sys.stdin, object_hook=_decoded)]
    json.dump(results, sys.stdout)
