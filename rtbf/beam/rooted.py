"""Monopulse by polynomial rooting (Lee and Tseng, 1993), on the beams of an `overlap` design."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtbf.array.front import Front
from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.beam.rooting import complex_ratio, rooted_offset, two_subarray_offset
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray


class RootingFormer:
    """Takes `former`'s beam, and where that has an angle, puts the rooted one in its place.

    `shapes` are the design's sum and difference weights, each (outputs,), and `combiners` are their
    factors, (2, subarrays).
    """

    def __init__(
        self, former: BeamFormer, front: Front, shapes: Sequence[Any], combiners: ComplexArray
    ) -> None:
        steps_wl = np.diff(front.all_centers_wl, axis=0)
        self._spacing_wl = float(steps_wl[:, 0].mean())
        if np.abs(steps_wl - [self._spacing_wl, 0, 0]).max() > 0.01 * abs(self._spacing_wl):
            raise InputError(
                'monopulse = "rooting" needs channels evenly spaced along x. Use monopulse = true.'
            )
        self._former, self._array = former, front.array
        self._shapes, self._combiners = np.array(shapes), combiners
        white = np.eye(front.array.channels, dtype=np.complex128)
        self._noise_shape = white if front.noise_shape is None else front.noise_shape
        self._offset = two_subarray_offset if combiners.shape[1] == 2 else rooted_offset

    def warm_up(self) -> None:
        """Compile and import all that `form` needs."""
        self._former.warm_up()

    def form(
        self,
        covariance: ComplexArray,
        snapshots: float,
        az_deg: float,
        el_deg: float = 0.0,
        sources_deg: Sequence[tuple[float, float]] = (),
    ) -> BeamSolution:
        """Return the beam, as `BeamFormer.form` does."""
        solution = self._former.form(covariance, snapshots, az_deg, el_deg, sources_deg)
        if solution.monopulse_az_deg is None:
            return solution
        beams = self._shapes * self._array.steering(az_deg, el_deg)
        ratio = complex_ratio(self._without_noise(covariance, beams), *beams)
        offset = None
        if ratio is not None:
            offset = self._offset(ratio, self._combiners[0], self._combiners[1], self._spacing_wl)
        return dataclasses.replace(solution, monopulse_az_deg=_moved_deg(az_deg, el_deg, offset))

    def _without_noise(self, covariance: ComplexArray, beams: ComplexArray) -> ComplexArray:
        """Take out as much noise as the two beams can hold, since it pulls their ratio to zero."""
        heard, noise = (beams.conj() @ each @ beams.T for each in (covariance, self._noise_shape))
        level = np.linalg.eigvals(np.linalg.solve(noise, heard)).real.min()
        return covariance - level * self._noise_shape


def _moved_deg(az_deg: float, el_deg: float, offset: float | None) -> float | None:
    """Return the azimuth whose direction cosine along x is `offset` greater, if there is one."""
    if offset is None:
        return None
    az_rad = math.radians(az_deg)
    sine = math.sin(az_rad) + offset / math.cos(math.radians(el_deg))
    if abs(sine) > 1:
        return None
    return math.degrees(math.atan2(sine, math.copysign(math.sqrt(1 - sine**2), math.cos(az_rad))))
