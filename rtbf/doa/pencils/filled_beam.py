"""Beams on the virtually filled aperture (Feng, 2013)."""

from collections.abc import Callable, Sequence

import numpy as np

from rtbf.array.manifold import Manifold, manifold
from rtbf.beam.former import BeamFormer, BeamSolution, power_of
from rtbf.doa.pencils.filling import MAX_SITES, filling_matrix, sites_of
from rtbf.doa.pencils.pooled import line_of
from rtbf.doa.search.sphere import unit_vectors
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray


class FilledFormer:
    """Forms a beam on a line with gaps, as if the gaps held elements that heard the same sources.

    `former_on` makes the beam's former for the gapless line.
    """

    def __init__(self, array: Manifold, former_on: Callable[[Manifold], BeamFormer]) -> None:
        line = line_of(array)
        if line is None or not line.spacing_wl > 0:
            raise InputError(
                "fill = true needs like channels, evenly spaced on one line but for its gaps. "
                "Remove fill."
            )
        if np.ptp(line.places_wl) > MAX_SITES * line.spacing_wl:
            raise InputError(f"fill = true would make over {MAX_SITES} elements. Remove fill.")
        self._array, self._line, self._sites_wl = array, line, sites_of(line)
        self._virtual = former_on(manifold(np.outer(self._sites_wl, line.axis)))

    def warm_up(self) -> None:
        """Compile and import all that `form` needs."""
        self._virtual.warm_up()

    def form(
        self,
        covariance: ComplexArray,
        snapshots: float,
        az_deg: float,
        el_deg: float = 0.0,
        sources_deg: Sequence[tuple[float, float]] = (),
    ) -> BeamSolution:
        """Return the beam as weights on the real channels, given the (az, el) of the sources."""
        fill = self.filling(sources_deg) / self._channel_gain(az_deg, el_deg)
        weights = self._virtual.quiescent_weights(az_deg, el_deg) @ fill.conj()
        return BeamSolution(weights, power_of(weights, covariance))

    def filling(self, sources_deg: Sequence[tuple[float, float]]) -> ComplexArray:
        """Return the (sites, channels) matrix that turns a snapshot into the gapless line's."""
        line = self._line
        fill = filling_matrix(line.places_wl, self._sites_wl, self._cosines(sources_deg))
        return (fill / line.gains)[:, np.argsort(line.order)]

    def _cosines(self, directions_deg: Sequence[tuple[float, float]]) -> FloatArray:
        return unit_vectors(*np.radians(directions_deg).reshape(-1, 2).T) @ self._line.axis

    def _channel_gain(self, az_deg: float, el_deg: float) -> complex:
        """Return the pattern that the channels share, such as a subarray's, in one direction."""
        line = self._line
        ideal = np.exp(2j * np.pi * line.places_wl * self._cosines([(az_deg, el_deg)]))
        gain = np.mean(self._array.steering(az_deg, el_deg)[line.order] / (line.gains * ideal))
        return complex(gain) if abs(gain) > 1e-9 else 1e-9
