"""An array given by a table of its elements' responses, measured or worked out for a reflector."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rtbf.array import geometry
from rtbf.array.manifold import Grid, Manifold, manifold
from rtbf.array.polarization import basis_of
from rtbf.array.reflector import Reflector
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

MAX_TABLE_BYTES = 256 << 20

# Physical optics is worked out twice a sidelobe, and a spline makes the table twice as fine again.
_POINTS_PER_LOBE, _REFINEMENT = 2, 2
_LOBES_BEYOND_THE_FEED = 8
_WIDEST_DEG = 60.0
# Directions with less than this share of the greatest power do not set how fine a search is.
_FAINT = 1e-3


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """What each element receives from a unit wave, at `frequency_hz`: NaN if it serves any.

    `values` is (polarisations, elevations, azimuths, elements) on `grid_deg`. Two polarisations are
    the vertical and the horizontal; one is whichever the elements have.
    """

    values: ComplexArray
    grid_deg: Grid
    frequency_hz: float = math.nan

    @property
    def elements(self) -> int:
        """How many elements there are."""
        return self.values.shape[3]

    @property
    def az_deg(self) -> FloatArray:
        """The azimuth of each column."""
        return self.grid_deg[0] + self.grid_deg[1] * np.arange(self.values.shape[2])

    @property
    def el_deg(self) -> FloatArray:
        """The elevation of each row."""
        return self.grid_deg[2] + self.grid_deg[3] * np.arange(self.values.shape[1])

    @property
    def all_round(self) -> bool:
        """Whether the azimuths fill a turn."""
        return abs(self.grid_deg[1] * self.values.shape[2] - 360) < 1e-3

    def gains(self, polarization: str | float, positions_m: FloatArray) -> ComplexArray:
        """Return `values` for a polarisation and its opposite, less the positions' own phases."""
        values = self._polarized(polarization)
        ideal = manifold(positions_m / geometry.wavelength_m(self.frequency_hz))
        return values * ideal.steering(self.az_deg, self.el_deg[:, None]).conj()

    def alone(self, polarization: str | float) -> Manifold:
        """Return the array that the table describes with no help from positions."""
        values = self._polarized(polarization)
        array = manifold(_stand_ins_wl(values[0], self.grid_deg))._replace(tabulated=True)
        return array.with_pattern(values, self.grid_deg)

    def _polarized(self, polarization: str | float) -> ComplexArray:
        if len(self.values) == 1 or polarization == "vertical":
            return self.values
        return np.tensordot(basis_of(polarization), self.values, 1)


def _likeness_of_neighbours(values: ComplexArray, axis: int) -> FloatArray:
    """Return |cos| of the angle between responses one step apart, where both are not faint.

    `values` is (elevations, azimuths, elements), and `axis` is 0 or 1.
    """
    values = np.moveaxis(values, axis, 0)
    powers = (values.real**2 + values.imag**2).sum(axis=2)
    clear = np.minimum(powers[1:], powers[:-1]) > _FAINT * powers.max()
    shared = np.abs(np.einsum("abe,abe->ab", values[1:], values[:-1].conj()))
    return np.minimum(shared[clear] / np.sqrt((powers[1:] * powers[:-1])[clear]), 1)


def _stand_ins_wl(values: ComplexArray, grid_deg: Grid) -> FloatArray:
    """Return positions whose response turns about as fast with direction as the table's does."""
    rates = [1.0]
    for axis, step_deg in ((1, grid_deg[1]), (0, grid_deg[3])):
        if len(likeness := _likeness_of_neighbours(values, axis)):
            rates.append(np.quantile(np.arccos(likeness), 0.9) / math.radians(step_deg))
    count, dimensions = values.shape[2], 2 if len(values) == 1 else 3
    scattered = np.cos(np.outer(np.arange(count) ** 2, np.sqrt([2, 3, 5][:dimensions])))
    even = np.linalg.svd(scattered - scattered.mean(axis=0), full_matrices=False)[0][:, : count - 1]
    return np.pad(even, [(0, 0), (0, 3 - even.shape[1])]) * math.sqrt(count) * max(rates) / math.tau


@functools.lru_cache(maxsize=2)
def reflector_table(dish: Reflector) -> ResponseTable:
    """Return a dish's responses over all that its feed can see, and some sidelobes beyond."""
    from scipy.interpolate import make_interp_spline

    step_deg = math.degrees(1 / (_POINTS_PER_LOBE * dish.diameter_wl))
    seen_deg = math.degrees(max(dish.feed_shape) * dish.feed_spacing_wl / 2 / dish.focal_length_wl)
    reach = math.ceil(seen_deg / step_deg) + _LOBES_BEYOND_THE_FEED * _POINTS_PER_LOBE
    reach = min(reach, int(_WIDEST_DEG / step_deg))
    coarse_deg = step_deg * np.arange(-reach, reach + 1)
    fine_deg = step_deg / _REFINEMENT * np.arange(-reach * _REFINEMENT, reach * _REFINEMENT + 1)
    if 32 * len(fine_deg) ** 2 * math.prod(dish.feed_shape) > MAX_TABLE_BYTES:
        raise InputError(
            f"[array] needs a table of over {MAX_TABLE_BYTES >> 20} MiB for this reflector. "
            "Use a smaller feed_shape."
        )
    # The dish is symmetric in x: the left half mirrors the right, with the horizontal part negated.
    right = dish.responses(coarse_deg[reach:], coarse_deg[:, None])
    mirrored = np.arange(right.shape[3]).reshape(dish.feed_shape[::-1])[:, ::-1].ravel()
    left = right[:, :, :0:-1][..., mirrored] * np.array([1, -1])[:, None, None, None]
    values = np.concatenate([left, right], axis=2)
    # Phases against the middle of the dish change the least from one direction to the next.
    depth_wl = dish.offset_wl**2 / (4 * dish.focal_length_wl) - dish.focal_length_wl
    middle = manifold([[0, depth_wl, dish.offset_wl]])
    values *= middle.steering(coarse_deg, coarse_deg[:, None]).conj()
    refining = make_interp_spline(coarse_deg, np.eye(len(coarse_deg)), k=min(7, 2 * reach - 1))
    finer = refining(fine_deg)
    values = np.einsum("ai,bj,pije->pabe", finer, finer, values, optimize=True)
    first_deg, step_deg = float(fine_deg[0]), step_deg / _REFINEMENT
    return ResponseTable(np.ascontiguousarray(values), (first_deg, step_deg) * 2)
