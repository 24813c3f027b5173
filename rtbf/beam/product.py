"""Multiplicative beams (Feng, 2013): the product of two beams, each on some of the channels."""

from collections.abc import Sequence

import numpy as np

from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.ndarrays import ComplexArray, IntArray


class ProductFormer:
    """Forms y₁ conj(y₂), whose pattern is the product of the two beams' patterns.

    `parts` are the two beams' formers, each with the numbers of the channels that it takes.
    """

    def __init__(self, parts: Sequence[tuple[BeamFormer, IntArray]]) -> None:
        self._parts = parts

    def warm_up(self) -> None:
        """Compile and import all that `form` needs."""
        for former, _ in self._parts:
            former.warm_up()

    def form(
        self,
        covariance: ComplexArray,
        snapshots: float,
        az_deg: float,
        el_deg: float = 0.0,
        sources_deg: Sequence[tuple[float, float]] = (),
    ) -> BeamSolution:
        """Return both beams' (2, channels) weights, with their mean product's size as power."""
        weights = np.zeros((2, len(covariance)), np.complex128)
        for row, (former, channels) in enumerate(self._parts):
            weights[row, channels] = former.quiescent_weights(az_deg, el_deg)
        return BeamSolution(weights, float(abs(np.vdot(weights[0], covariance @ weights[1]))))
