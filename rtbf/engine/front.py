"""From the receivers' channels to the outputs that directions and beams are formed on."""

from dataclasses import dataclass

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.settings import Antennas
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray


@dataclass(frozen=True)
class Front:
    """The working channels, combined into any digital subarrays, at one frequency.

    `matrix` is (outputs, channels), or None where the outputs are the channels.
    `noise_shape` is the outputs' noise covariance up to a scale, or None where it is white.
    `kept` numbers the outputs among those that there are when every channel works, whose phase
    centres are `all_centers_wl`.
    """

    array: Manifold
    matrix: ComplexArray | None
    noise_shape: ComplexArray | None
    kept: IntArray
    all_centers_wl: FloatArray

    def covariance(self, of_channels: ComplexArray) -> ComplexArray:
        """Return the outputs' covariance."""
        if self.matrix is None:
            return of_channels
        return self.matrix @ of_channels @ self.matrix.conj().T

    def channel_weights(self, weights: ComplexArray) -> ComplexArray:
        """Return the (channels,) weights that give the same beam as these on the outputs."""
        return weights if self.matrix is None else self.matrix.conj().T @ weights


def build_front(
    antennas: Antennas, positions_m: FloatArray, frequency_hz: float, dead: tuple[int, ...] = ()
) -> Front:
    """Return the front with the `dead` channels left out."""
    receivers = antennas.manifold(positions_m, frequency_hz)
    if antennas.subarrays and not antennas.analog:
        whole = antennas.combiner(receivers)
        all_centers_wl = receivers.then(whole).centers_wl
    else:
        whole = np.eye(receivers.channels, dtype=np.complex128)
        all_centers_wl = receivers.centers_wl
    whole[:, list(dead)] = 0
    kept = np.flatnonzero(whole.any(axis=1))
    matrix = whole[kept]
    if antennas.subarrays is None:
        array = receivers.only(kept)
        return Front(array, matrix if dead else None, None, kept, all_centers_wl)
    array = receivers.then(matrix)
    noise_shape = array.mix @ array.mix.conj().T
    is_white = np.allclose(noise_shape, np.eye(len(kept)))
    return Front(array, matrix, None if is_white else noise_shape, kept, all_centers_wl)
