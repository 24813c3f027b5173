"""Rectangular subarrays that are displaced, rotated and tilted, with their elements' patterns."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbf.array import geometry
from rtbf.array.manifold import manifold
from rtbf.array.partitions import runs
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

_BATCH = 1 << 21  # directions times elements


@dataclass(frozen=True)
class Panels:
    """Subarrays of `sizes` columns and `rows` rows, each a grid about its centre (Feng, 2013).

    `centers_wl` is (subarrays, 3). Each is rotated about its own normal, from +x towards +z, and
    then tilted to face its (az, el) in `tilts_deg`. An element's field falls off as the cosine of
    the angle from that normal, to the power `element_exponent`; at 0 it is isotropic.
    """

    sizes: IntArray
    rows: int
    spacing_wl: float
    centers_wl: FloatArray
    rotations_deg: FloatArray
    tilts_deg: FloatArray
    element_exponent: float = 0.0

    @property
    def groups(self) -> list[list[int]]:
        """Each subarray's elements."""
        return runs(self.sizes * self.rows)

    @functools.cached_property
    def positions_wl(self) -> FloatArray:
        """The (elements, 3) positions: subarray after subarray, each in a grid's order."""
        grids = (geometry.grid(n, self.rows, self.spacing_wl, self.spacing_wl) for n in self.sizes)
        places = zip(grids, self._turns, self.centers_wl, strict=True)
        return np.concatenate([grid @ turn.T + center for grid, turn, center in places])

    @property
    def table(self) -> dict[str, Any]:
        """The layout, and any element pattern, as a pipeline's [array] table."""
        if not self.element_exponent:
            return self._layout()
        facing_deg = np.repeat(self.tilts_deg, self.sizes * self.rows, axis=0).tolist()
        return self._layout() | {
            "facing_deg": facing_deg,
            "element_exponent": self.element_exponent,
        }

    def _layout(self) -> dict[str, Any]:
        turned = self.rotations_deg.any() or self.tilts_deg.any()
        if self.rows > 1 or turned or self.centers_wl[:, 1:].any():
            return {"layout": "positions", "positions_wl": self.positions_wl.tolist()}
        return {
            "layout": "distributed",
            "sizes": self.sizes.tolist(),
            "centers_wl": self.centers_wl[:, 0].tolist(),
            "spacing_wl": self.spacing_wl,
        }

    def overlap(self) -> tuple[int, int] | None:
        """Return two subarrays whose elements come nearer than the spacing, if there are any."""
        from scipy.spatial import KDTree

        pairs = KDTree(self.positions_wl).query_pairs(self.spacing_wl * (1 - 1e-6))
        owners = np.repeat(np.arange(len(self.sizes)), self.sizes * self.rows)
        return tuple(owners[list(min(pairs))].tolist()) if pairs else None

    def element_gains(self, az_deg: ArrayLike, el_deg: ArrayLike = 0.0) -> FloatArray:
        """Return the field pattern of each subarray's elements, (directions, subarrays)."""
        az, el = np.broadcast_arrays(np.radians(np.ravel(az_deg)), np.radians(np.ravel(el_deg)))
        towards = np.column_stack([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)])
        return np.maximum(towards @ self._turns[:, :, 1].T, 0) ** self.element_exponent

    def subarray_patterns(
        self,
        weights: ComplexArray,
        az_deg: ArrayLike,
        el_deg: ArrayLike = 0.0,
        positions_wl: FloatArray | None = None,
    ) -> ComplexArray:
        """Return each subarray's part of wᴴa, (directions, subarrays). Their sum is the pattern.

        `positions_wl` says where the elements are, if errors have moved them.
        """
        array = manifold(self.positions_wl if positions_wl is None else positions_wl)
        az, el = np.broadcast_arrays(np.ravel(az_deg), np.ravel(el_deg))
        firsts = (np.cumsum(self.sizes) - self.sizes) * self.rows
        parts = [
            np.add.reduceat(array.steering(az[piece], el[piece]) * weights.conj(), firsts, axis=1)
            for piece in np.array_split(np.arange(len(az)), 1 + len(az) * len(weights) // _BATCH)
        ]
        return np.concatenate(parts) * self.element_gains(az, el)

    @functools.cached_property
    def _turns(self) -> FloatArray:
        """Each subarray's own axes, as the columns of (subarrays, 3, 3)."""
        from scipy.spatial.transform import Rotation

        az_deg, el_deg = self.tilts_deg.T
        angles_deg = np.column_stack([-self.rotations_deg, el_deg, -az_deg])
        return Rotation.from_euler("yxz", angles_deg, degrees=True).as_matrix()
