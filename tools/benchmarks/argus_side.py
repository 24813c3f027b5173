"""Runs in the rivals' environment: pyArgus on the first frames of a file of int16 samples."""

import json
import sys
import time

import numpy as np
from pyargus import directionEstimation


def timed_bearings(
    path: str, channels: int, snapshots: int, frames: int, method: str, step_deg: float
) -> tuple[float, list[float]]:
    """Return the seconds for each frame, and each frame's bearing on a half-wavelength line."""
    scan_deg = np.arange(-90, 90 + step_deg / 2, step_deg)
    scan = np.exp(1j * np.pi * np.outer(np.arange(channels), np.sin(np.radians(scan_deg))))
    spectrum_of = getattr(directionEstimation, f"DOA_{method}")
    sources = (1,) if method == "MUSIC" else ()
    stored = np.asarray(np.memmap(path, np.int16, "r")).reshape(-1, snapshots, channels, 2)
    bearings_deg, started_at = [], 0.0
    for number, frame in enumerate(stored[: frames + 1]):
        if number == 1:  # the first is its start-up
            started_at = time.perf_counter()
        samples = frame.astype(np.float32).view(np.complex64)[..., 0]
        covariance = directionEstimation.corr_matrix_estimate(samples, imp="fast")
        spectrum = spectrum_of(covariance, scan, *sources)
        bearings_deg.append(float(scan_deg[np.abs(spectrum).argmax()]))
    return (time.perf_counter() - started_at) / frames, bearings_deg


if __name__ == "__main__":
    json.dump([timed_bearings(*job) for job in json.load(sys.stdin)], sys.stdout)
