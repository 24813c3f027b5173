"""The one steering function: what each channel receives from a direction."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtbf.jit import compiled
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray


class Manifold(NamedTuple):
    """An array at one wavelength. Build it with `manifold`; compiled code takes it whole.

    `positions_wl` is (elements, 3). `mix` is (channels, elements) and turns the elements' signals
    into the channels', or is empty where each element is a channel.
    """

    positions_wl: FloatArray
    mix: ComplexArray

    @property
    def channels(self) -> int:
        """How many signals come out."""
        return len(self.mix) or len(self.positions_wl)

    @property
    def plain(self) -> bool:
        """Whether each channel is one ideal element, so that its position says everything."""
        return not len(self.mix)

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
        return self._replace(positions_wl=self.positions_wl[channels])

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

    An element at p receives exp(+j 2π p·u), with u = (sin az cos el, cos az cos el, sin el).
    """
    sin_az, cos_az = math.sin(az_rad), math.cos(az_rad)
    sin_el, cos_el = math.sin(el_rad), math.cos(el_rad)
    rows, mixed = out.shape[0], array.mix.shape[0]
    for row in range(rows):
        for channel in range(mixed):
            out[row, channel] = 0
    for element in range(array.positions_wl.shape[0]):
        x = math.tau * array.positions_wl[element, 0]
        y = math.tau * array.positions_wl[element, 1]
        z = math.tau * array.positions_wl[element, 2]
        along = x * sin_az + y * cos_az
        phase = along * cos_el + z * sin_el
        wave = complex(math.cos(phase), math.sin(phase))
        values = (
            wave,
            wave * 1j * (x * cos_az - y * sin_az) * cos_el,
            wave * 1j * (z * cos_el - along * sin_el),
        )
        for row in range(rows):
            if mixed == 0:
                out[row, element] = values[row]
            for channel in range(mixed):
                out[row, channel] += array.mix[channel, element] * values[row]


@compiled
def _respond_to_each(
    array: Manifold, az_rad: FloatArray, el_rad: FloatArray, out: ComplexArray
) -> None:
    for index in range(len(az_rad)):
        respond(array, az_rad[index], el_rad[index], out[index])
