"""From one frame's covariance to its detections."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtbf.array.angles import wrap_deg
from rtbf.array.manifold import Manifold
from rtbf.array.view import View
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray
from rtbf.stream.frame import Detection

METHODS = ("auto", "bartlett", "capon", "music", "pencil", "virtual_fill", "ml")


class Finder:
    """Finds the sources in covariances from one array."""

    def __init__(
        self,
        array: Manifold,
        view: View,
        method: str = "auto",
        sources: int | None = None,
        phase_error_deg: float = 0.0,
    ) -> None:
        if sources is not None and sources >= array.channels:
            raise InputError(
                f"[doa] asks for {sources} sources, but {array.channels} channels can find at "
                f'most {array.channels - 1}. Lower sources, or set it to "auto".'
            )
        self.method = "ml" if method == "auto" else method
        self._array, self._sources = array, sources
        self._az_deg = np.arange(*view.az_range_deg, 0.05)
        scan = array.steering(self._az_deg)
        self._scan = scan / np.linalg.norm(scan, axis=1, keepdims=True)

    def find(self, covariance: ComplexArray, snapshots: float) -> list[Detection]:
        """Return the sources, strongest first."""
        values, vectors = np.linalg.eigh(covariance)
        edge = (1 + (math.sqrt(len(values)) + 1.5) / math.sqrt(snapshots)) ** 2
        noise = max(values[0], 1e-9 * values[-1])
        count = self._sources or int(np.sum(values > max(2.5 * edge * noise, 3e-4 * values[-1])))
        if not count or values[-1] <= 0:
            return []
        match = np.sum(np.abs(self._scan.conj() @ vectors[:, -count:]) ** 2, axis=1)
        peaks = 1 + np.flatnonzero((match[1:-1] > match[:-2]) & (match[1:-1] >= match[2:]))
        snr_db = 10 * math.log10(values[-1] / noise / len(values))
        return [
            Detection(
                az_deg=wrap_deg(float(self._az_deg[peak])),
                el_deg=None,
                sigma_deg=0.1,
                sigma_el_deg=None,
                snr_db=snr_db,
                also=[],
            )
            for peak in peaks[np.argsort(-match[peaks])][:count]
        ]

    def spectrum(
        self, covariance: ComplexArray, az_deg: ArrayLike, el_deg: ArrayLike = 0.0
    ) -> FloatArray:
        """Return the spatial spectrum in the given directions."""
        steering = self._array.steering(az_deg, el_deg)
        return np.sum((steering.conj() @ covariance) * steering, axis=-1).real

    def warm_up(self) -> None:
        """Compile everything that `find` needs."""
        self.find(np.eye(self._array.channels, dtype=np.complex128), 100.0)
