"""The one steering function: what each channel receives from a direction."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbf.jit import compiled
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

# The first azimuth, its step, the first elevation and its step.
Grid = tuple[float, float, float, float]
_Four = tuple[float, float, float, float]

# What a tabulated array hears from beyond its table: nothing, but a different nothing from each
# direction, so that a search finds no two of them alike.
_UNHEARD = 1e-7


class Manifold(NamedTuple):
    """An array at one wavelength. Build it with `manifold`; compiled code takes it whole.

    `positions_wl` is (elements, 3). `mix` is (channels, elements) and turns the elements' signals
    into the channels', or is empty where each element is a channel.

    `pattern` is (polarisations, elevations, azimuths, elements), each element's complex gain on
    `pattern_grid_rad`, or is empty. Its first polarisation is the array's own, and any second is
    `cross`. `facing` is (elements, 5), from `with_facing`, or is empty. If `tabulated`, the pattern
    is the whole response, and the positions say only how fast that changes with direction.
    """

    positions_wl: FloatArray
    mix: ComplexArray
    pattern: ComplexArray = np.empty((0, 0, 0, 0), np.complex128)
    pattern_grid_rad: Grid = (0.0, 1.0, 0.0, 1.0)
    facing: FloatArray = np.empty((0, 5))
    tabulated: bool = False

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
        az, el = np.broadcast_arrays(
            np.radians(az_deg, dtype=float), np.radians(el_deg, dtype=float)
        )
        out = np.empty((az.size, rows, self.channels), np.complex128)
        _respond_to_each(self, az.flatten(), el.flatten(), out)
        return out.reshape(*az.shape, rows, self.channels)


def manifold(positions_wl: ArrayLike) -> Manifold:
    """Return the manifold of ideal elements at (elements, 3) positions, in wavelengths."""
    return Manifold(np.array(positions_wl, np.float64, order="C"), np.empty((0, 0), np.complex128))


@compiled
def respond(array: Manifold, az_rad: float, el_rad: float, out: ComplexArray) -> None:
    """Fill `out`, of shape (1 to 3, channels), with the response and its az and el slopes.

    An element at p receives exp(+j 2π p·u), with u = (sin az cos el, cos az cos el, sin el),
    times its pattern and its gain that far from where it faces.
    """
    sin_az, cos_az = math.sin(az_rad), math.cos(az_rad)
    sin_el, cos_el = math.sin(el_rad), math.cos(el_rad)
    rows, mixed = out.shape[0], array.mix.shape[0]
    for row in range(rows):
        for channel in range(mixed):
            out[row, channel] = 0
    elevations, azimuths = array.pattern.shape[1], array.pattern.shape[2]
    az_first = el_first = 0
    level, placed = 1.0, True
    az_weights = az_slopes = el_weights = el_slopes = (0.0, 0.0, 0.0, 0.0)
    if elevations:
        az_start, az_step, el_start, el_step = array.pattern_grid_rad
        az_first, az_weights, az_slopes, az_in = _cubic(az_rad - az_start, az_step, azimuths)
        el_first, el_weights, el_slopes, el_in = _cubic(el_rad - el_start, el_step, elevations)
        if array.tabulated and az_in and el_in:
            placed = False
        elif array.tabulated:
            level, elevations = _UNHEARD, 0
    for element in range(array.positions_wl.shape[0]):
        wave, az_slope, el_slope = 1 + 0j, 0j, 0j
        if placed:
            x = math.tau * array.positions_wl[element, 0]
            y = math.tau * array.positions_wl[element, 1]
            z = math.tau * array.positions_wl[element, 2]
            along = x * sin_az + y * cos_az
            phase = along * cos_el + z * sin_el
            wave = complex(level * math.cos(phase), level * math.sin(phase))
            az_slope = wave * 1j * (x * cos_az - y * sin_az) * cos_el
            el_slope = wave * 1j * (z * cos_el - along * sin_el)
        if array.facing.shape[0]:
            x, y, z = array.facing[element, 0], array.facing[element, 1], array.facing[element, 2]
            exponent, field = array.facing[element, 3], array.facing[element, 4]
            along = x * sin_az + y * cos_az
            cosine, rate = along * cos_el + z * sin_el, 0.0
            if cosine > 1e-9:
                lobe = (1 - field) * math.pow(cosine, exponent)
                field, rate = field + lobe, exponent * lobe / cosine
            az_slope = az_slope * field + wave * (rate * (x * cos_az - y * sin_az) * cos_el)
            el_slope = el_slope * field + wave * (rate * (z * cos_el - along * sin_el))
            wave *= field
        if elevations:
            gain = by_az = by_el = 0j
            for point in range(4 * min(elevations, 4)):
                up, across = point >> 2, point & 3
                entry = array.pattern[
                    0, (el_first + up) % elevations, (az_first + across) % azimuths, element
                ]
                gain += entry * (el_weights[up] * az_weights[across])
                by_az += entry * (el_weights[up] * az_slopes[across])
                by_el += entry * (el_slopes[up] * az_weights[across])
            az_slope, el_slope = az_slope * gain + wave * by_az, el_slope * gain + wave * by_el
            wave *= gain
        values = (wave, az_slope, el_slope)
        for row in range(rows):
            if mixed == 0:
                out[row, element] = values[row]
            for channel in range(mixed):
                out[row, channel] += array.mix[channel, element] * values[row]


@compiled
def _cubic(angle_rad: float, step_rad: float, count: int) -> tuple[int, _Four, _Four, bool]:
    """Return the first of four grid points, their weights, and the weights' slopes per radian.

    The angle is from the grid's start. Points past the end of a grid that does not wrap weigh 0.
    Last comes whether the angle is on the grid.
    """
    middle_rad = step_rad * (count - 1) / 2
    angle_rad -= math.tau * np.floor((angle_rad - middle_rad) / math.tau + 0.5)
    place, rate = angle_rad / step_rad, 1 / step_rad
    if count == 1 or not math.isfinite(place):
        return 0, (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0), True
    wraps = abs(step_rad * count - math.tau) < 1e-4
    cell = math.floor(place)
    if not wraps:
        if not -1e-9 <= place <= count - 1 + 1e-9:
            place, rate = min(max(place, 0.0), count - 1.0), 0.0
        cell = min(max(math.floor(place), 0), count - 2)
    t = place - cell
    u = 1 - t
    # A straight line between the middle two points, bent by the second difference at each.
    left = 0.5 if wraps or cell > 0 else 0.0
    right = 0.5 if wraps or cell < count - 2 else 0.0
    a, b = -left * t * u * u, -right * t * t * u
    da, db = left * u * (2 * t - u) * rate, right * t * (t - 2 * u) * rate
    weights = (a, u - 2 * a + b, t + a - 2 * b, b)
    slopes = (da, db - 2 * da - rate, rate + da - 2 * db, db)
    if left:
        return cell - 1, weights, slopes, rate > 0
    return 0, (weights[1], weights[2], b, 0.0), (slopes[1], slopes[2], db, 0.0), rate > 0


@compiled
def _respond_to_each(
    array: Manifold, az_rad: FloatArray, el_rad: FloatArray, out: ComplexArray
) -> None:
    for index in range(len(az_rad)):
        respond(array, az_rad[index], el_rad[index], out[index])
