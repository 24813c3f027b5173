"""What each channel receives from a direction."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbf.array.model import ArrayModel, Grid
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray


class Manifold(ArrayModel):
    """An array at one wavelength. Build it with `manifold`; compiled code takes it whole."""

    __slots__ = ()

    @property
    def channels(self) -> int:
        """How many signals come out."""
        return len(self.mix) or len(self.positions_wl)

    @property
    def plain(self) -> bool:
        """Whether each channel is one ideal element, so that its position says everything."""
        return not (len(self.mix) or len(self.pattern) or len(self.facing))

    @property
    def cross(self) -> "Manifold | None":
        """The same channels' response to the other polarisation, if they are known to have one."""
        return self._replace(pattern=self.pattern[1:]) if len(self.pattern) > 1 else None

    @property
    def centers_wl(self) -> FloatArray:
        """Each channel's phase centre, (channels, 3): its elements' mean, weighted by amplitude."""
        if not len(self.mix):
            return self.positions_wl
        share = np.abs(self.mix)
        return share @ self.positions_wl / share.sum(axis=1, keepdims=True)

    def then(self, matrix: ComplexArray) -> "Manifold":
        """Return the manifold of `matrix @ x`, for a (new channels, channels) matrix."""
        mix = matrix @ self.mix if len(self.mix) else matrix
        return self._replace(mix=np.array(mix, np.complex128, order="C"))

    def only(self, channels: IntArray) -> "Manifold":
        """Return the manifold of some of the channels."""
        if len(self.mix):
            return self._replace(mix=self.mix[channels])
        if np.array_equal(channels, np.arange(self.channels)):
            return self
        return self._replace(
            positions_wl=self.positions_wl[channels],
            pattern=self.pattern.take(channels, axis=3) if len(self.pattern) else self.pattern,
            facing=self.facing[channels] if len(self.facing) else self.facing,
        )

    def with_facing(self, normals: ArrayLike, exponents: ArrayLike, back: float) -> "Manifold":
        """Return the manifold whose elements face along (elements, 3) unit `normals`.

        An element's field is `back` behind it, and rises to 1 on its normal as the cosine of the
        angle from there, to the power of its exponent.
        """
        facing = np.empty((len(self.positions_wl), 5))
        facing[:, :3], facing[:, 3], facing[:, 4] = normals, exponents, back
        return self._replace(facing=facing)

    def with_pattern(self, gains: ArrayLike, grid_deg: Grid) -> "Manifold":
        """Return the manifold whose elements have these (elevations, azimuths, elements) gains.

        They multiply the phase that an element's position gives it, and any earlier pattern, whose
        grid is then kept. A first pattern may have an axis of polarisations in front.
        Between grid points they follow a cubic (Keys, 1981). Azimuths that fill a turn wrap round.
        Beyond any other edge, the edge's gains hold, so one row serves every elevation.
        """
        pattern = np.array(gains, np.complex128, order="C", copy=None, ndmin=4)
        if pattern.shape[3:] != (len(self.positions_wl),) or not pattern.size:
            raise ValueError(f"{pattern.shape} is not (elevations, azimuths, elements)")
        az, az_step, el, el_step = map(math.radians, grid_deg)
        if not (az_step > 0 and el_step > 0):
            raise ValueError("a pattern's steps must be above 0")
        grid_rad = (az, az_step, el, el_step)
        if not len(self.pattern):
            return self._replace(pattern=pattern, pattern_grid_rad=grid_rad)
        alone = manifold(0 * self.positions_wl)._replace(pattern=pattern, pattern_grid_rad=grid_rad)
        az, az_step, el, el_step = np.degrees(self.pattern_grid_rad)
        rows, columns = np.indices(self.pattern.shape[1:3])
        factors = alone.steering(az + az_step * columns, el + el_step * rows)
        return self._replace(pattern=self.pattern * factors)

    def hears(self, az_deg: ArrayLike, el_deg: ArrayLike = 0.0) -> NDArray[np.bool_]:
        """Say for each direction whether it has a response: not so beyond a `tabulated` one."""
        az, el = np.broadcast_arrays(np.radians(az_deg), np.radians(el_deg))
        heard = np.ones(az.shape, bool)
        if self.tabulated:
            az_start, az_step, el_start, el_step = self.pattern_grid_rad
            rows, columns = self.pattern.shape[1:3]
            axes = (az - az_start, az_step, columns), (el - el_start, el_step, rows)
            for angle, step, count in axes:
                if count > 1 and abs(step * count - math.tau) >= 1e-4:
                    heard &= (angle / step + 1e-9) % (math.tau / step) <= count - 1 + 2e-9
        return heard

    def steering(self, az_deg: ArrayLike, el_deg: ArrayLike = 0.0) -> ComplexArray:
        """Return the response to each direction, of shape (*directions, channels)."""
        return self._evaluate(az_deg, el_deg, 1)[..., 0, :]

    def steering_and_slopes(self, az_deg: ArrayLike, el_deg: ArrayLike = 0.0) -> ComplexArray:
        """Return (*directions, 3, channels): the response and its az and el slopes per radian."""
        return self._evaluate(az_deg, el_deg, 3)

    def _evaluate(self, az_deg: ArrayLike, el_deg: ArrayLike, rows: int) -> ComplexArray:
        from rtbf.array.respond import respond_to_each

        az, el = np.broadcast_arrays(
            np.radians(az_deg, dtype=float), np.radians(el_deg, dtype=float)
        )
        out = np.empty((az.size, rows, self.channels), np.complex128)
        respond_to_each(self, az.flatten(), el.flatten(), out)
        return out.reshape(*az.shape, rows, self.channels)


def manifold(positions_wl: ArrayLike) -> Manifold:
    """Return the manifold of ideal elements at (elements, 3) positions, in wavelengths."""
    return Manifold(np.array(positions_wl, np.float64, order="C"), np.empty((0, 0), np.complex128))
