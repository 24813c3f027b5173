"""An array-fed offset paraboloid, by physical optics (Shore, 1992).

The focus is the origin and the dish looks along +y, with its centre above the axis. Shore's
(x, y, z) is our (z, x, y), so his φ = 90° plane is the azimuth cut. There his θ polarisation is
our horizontal, and his φ polarisation is minus our vertical.
"""

import math
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from rtbf.array import geometry
from rtbf.array.manifold import manifold
from rtbf.config.tables import Table
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.ndarrays import ComplexArray, FloatArray

# The feed is of vertical dipoles, so the first is co-polar and the second cross-polar.

_MOST_CURRENTS = 4_000_000  # surface points times feed elements
_BATCH = 2_000_000  # directions times surface points

_Size = Annotated[float, Field(ge=2, le=1e4)]
_Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]


class Reflector(Table):
    """A dish and its feed, in wavelengths. `offset_wl` is from the axis to the dish's centre."""

    diameter_wl: _Size
    focal_length_wl: _Size
    offset_wl: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    feed_shape: tuple[_Count, _Count]
    feed_spacing_wl: Annotated[float, Field(ge=0.05, le=100)]

    @model_validator(mode="after")
    def _has_a_feed_that_fits(self) -> Self:
        if not 2 <= math.prod(self.feed_shape) <= MAX_ELEMENTS:
            raise ValueError(f"needs a feed_shape of 2 to {MAX_ELEMENTS} elements")
        if self.feed_radius_wl > self.focal_length_wl / 2:
            raise ValueError("has a feed wider than its focal length. Make the feed smaller")
        return self

    @property
    def feed_radius_wl(self) -> float:
        """How far the feed's corners are from the focus."""
        return math.hypot(*(count - 1 for count in self.feed_shape)) * self.feed_spacing_wl / 2

    @property
    def feed_tilt_rad(self) -> float:
        """How far above the axis the feed looks: midway between the dish's lower and upper rim."""
        rims_wl = (self.offset_wl - self.diameter_wl / 2, self.offset_wl + self.diameter_wl / 2)
        return sum(math.atan(rim_wl / (2 * self.focal_length_wl)) for rim_wl in rims_wl)

    @property
    def dipole(self) -> FloatArray:
        """The unit vector along every element, and along the feed's columns."""
        return np.array([0, math.sin(self.feed_tilt_rad), math.cos(self.feed_tilt_rad)])

    @property
    def feed_wl(self) -> FloatArray:
        """The elements' positions, (elements, 3), ordered as a grid's: x fastest, bottom first."""
        flat = geometry.grid(*self.feed_shape, self.feed_spacing_wl, self.feed_spacing_wl)
        return flat * [1, 0, 0] + np.outer(flat[:, 2], self.dipole)

    def responses(
        self, az_deg: ArrayLike, el_deg: ArrayLike = 0.0, taper_power: float = 0.0
    ) -> ComplexArray:
        """Return what the elements receive from a unit wave, (2, *directions, elements).

        The first axis is polarisation: the field points towards greater elevation, then towards
        greater azimuth. `taper_power` weights the aperture by that power of 1 − radius², which no
        real dish does: it serves to design weights with low sidelobes.
        """
        return self._radiate(np.eye(math.prod(self.feed_shape)), az_deg, el_deg, taper_power)

    def pattern(self, weights: ComplexArray, az_deg: ArrayLike, el_deg: ArrayLike) -> ComplexArray:
        """Return wᴴ times `responses`, (2, *directions), without working out each element's."""
        return self._radiate(weights.conj()[:, None], az_deg, el_deg, 0.0)[..., 0]

    def _radiate(
        self,
        drives: ComplexArray | FloatArray,
        az_deg: ArrayLike,
        el_deg: ArrayLike,
        taper_power: float,
    ) -> ComplexArray:
        """Return the far field of each column of (elements, beams), which is also its response."""
        az, el = np.broadcast_arrays(np.asarray(az_deg, float), np.asarray(el_deg, float))
        shape, az, el = az.shape, az.ravel(), el.ravel()
        points, areas = self._surface(_farthest_rad(az, el), taper_power)
        currents = self._currents(points) @ drives * areas[:, None, None]
        surface, step = manifold(points), max(_BATCH // len(points), 1)
        out = np.empty((2, len(az), drives.shape[1]), np.complex128)
        for start in range(0, len(az), step):
            part = slice(start, start + step)
            fields = np.tensordot(surface.steering(az[part], el[part]), currents, 1)
            out[:, part] = np.einsum("pcd,dce->pde", _field_axes(az[part], el[part]), fields)
        return -0.5j * out.reshape(2, *shape, drives.shape[1])

    def _surface(self, farthest_rad: float, taper_power: float) -> tuple[FloatArray, FloatArray]:
        """Return (points, 3) on the dish, and each one's share of the aperture's area.

        Gauss-Legendre rings and even spokes, enough for the phase that builds up from the centre
        to the rim for the farthest direction and the outermost element.
        """
        focal_wl, radius_wl = self.focal_length_wl, self.diameter_wl / 2
        steepest = (self.offset_wl + radius_wl) / (2 * focal_wl)
        slant = math.sin(min(farthest_rad, math.pi / 2)) + (1 - math.cos(farthest_rad)) * steepest
        phase_rad = math.tau * radius_wl * (slant + self.feed_radius_wl / focal_wl)
        rings = math.ceil(phase_rad / 3 + 8 + taper_power / 2)
        spokes = 2 * math.ceil(phase_rad / 2 + 2 * phase_rad ** (1 / 3) + 4)
        if rings * spokes * math.prod(self.feed_shape) > _MOST_CURRENTS:
            raise InputError(
                f"The reflector is too large to work out as far as {math.degrees(farthest_rad):.3g}"
                "° from its axis. Keep to directions nearer the axis, or use fewer feed elements."
            )
        nodes, shares = np.polynomial.legendre.leggauss(rings)
        rho = (nodes + 1) / 2
        across = np.outer(rho * radius_wl, np.exp(1j * math.tau * np.arange(spokes) / spokes))
        x, z = across.imag.ravel(), across.real.ravel() + self.offset_wl
        areas = shares * rho * (1 - rho**2) ** taper_power * (math.pi * radius_wl**2 / spokes)
        y = (x**2 + z**2) / (4 * focal_wl) - focal_wl
        return np.column_stack([x, y, z]), np.repeat(areas, spokes)

    def _currents(self, points: FloatArray) -> ComplexArray:
        """Return the current that each element induces, (points, 3, elements), by aperture area."""
        rays = points[:, None] - self.feed_wl
        lengths = np.linalg.norm(rays, axis=2, keepdims=True)
        normals = points * [-1, 0, -1] / (2 * self.focal_length_wl) + [0, 1, 0]
        magnetic = np.cross(rays / lengths, self.dipole)
        spreading = np.exp(-1j * math.tau * lengths) / lengths
        return (2 * np.cross(normals[:, None], magnetic) * spreading).transpose(0, 2, 1)


def _farthest_rad(az_deg: FloatArray, el_deg: FloatArray) -> float:
    return math.acos((np.cos(np.radians(az_deg)) * np.cos(np.radians(el_deg))).min(initial=1))


def _field_axes(az_deg: FloatArray, el_deg: FloatArray) -> FloatArray:
    """Return the unit vectors of the two polarisations, (2, 3, directions)."""
    az, el = np.radians(az_deg), np.radians(el_deg)
    vertical = [-np.sin(az) * np.sin(el), -np.cos(az) * np.sin(el), np.cos(el)]
    return np.array([vertical, [np.cos(az), -np.sin(az), np.zeros_like(az)]])
