"""A radar's beam, adapted to what is left once the echoes are cut out.

Such a covariance holds nothing that is wanted. So a jammer is cancelled even in the main beam, and
no target is (Nickel, 2007).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.subarrays import whitener
from rtbf.beam.steering import energy
from rtbf.ndarrays import ComplexArray, FloatArray


@dataclass(frozen=True)
class Aperture:
    """Outputs whose noise is white, and the (outputs, channels) `matrix` that makes them.

    `to_white` turns weights on the array as it was given into weights on these outputs.
    """

    array: Manifold
    matrix: ComplexArray
    to_white: ComplexArray
    axes: int = 1
    phase_error_rad: float = 0.0
    remove_dc: bool = False


def whitened(
    array: Manifold, matrix: ComplexArray | None, noise_shape: ComplexArray | None
) -> tuple[Manifold, ComplexArray, ComplexArray]:
    """Return the first three fields of an `Aperture`."""
    identity = np.eye(array.channels, dtype=np.complex128)
    matrix = identity if matrix is None else matrix
    if noise_shape is None:
        return array, matrix, identity
    white = whitener(noise_shape)
    return array.then(white), white @ matrix, np.linalg.pinv(white).conj().T.astype(np.complex128)


class Background:
    """Noise and jamming, from the mean of so many snapshots of an aperture's outputs.

    `whitener` makes the whole white, with unit power. Eigenvalues that noise alone could have
    given are levelled, which keeps an adapted beam's sidelobes.
    """

    def __init__(self, covariance: ComplexArray, snapshots: float) -> None:
        values, vectors = np.linalg.eigh(covariance)
        spread = (1 + math.sqrt(len(values) / snapshots)) ** 4
        least = max(values[(len(values) - 1) // 4], 1e-12 * values[-1], 1e-290)
        is_noise = values <= least * spread
        floor = max(values[is_noise].mean(), 1e-12 * values[-1], 1e-290)
        self.covariance = covariance
        self.whitener = (vectors / np.sqrt(np.where(is_noise, floor, values))).conj().T
        jammers = vectors[:, ~is_noise]
        self.jamming = jammers * (values[~is_noise] / floor - 1) @ jammers.conj().T


@dataclass(frozen=True)
class RadarBeam:
    """A beam's (az, el), and its weights on an aperture's outputs before it adapts.

    One that adapts keeps its (outputs, count) `nulls`. `widening` takes the jamming's covariance
    to that of wider jammers.
    """

    look_rad: FloatArray
    quiescent: ComplexArray
    adapt: bool = False
    nulls: ComplexArray | None = None
    widening: Callable[[ComplexArray], ComplexArray] | None = None

    def weights(self, background: Background | None) -> ComplexArray:
        """Return the weights nearest the quiescent ones that cancel a background's jammers."""
        if background is None or not self.adapt:
            return self.quiescent
        jamming = self.widening(background.jamming) if self.widening else background.jamming
        inverse = np.linalg.inv(jamming + np.eye(len(jamming)))
        if self.nulls is not None:
            held = inverse @ self.nulls
            inverse -= held @ np.linalg.pinv(self.nulls.conj().T @ held) @ held.conj().T
        return np.asarray(inverse @ self.quiescent)

    def merit(self, weights: ComplexArray, background: Background) -> float:
        """Return how well weights keep the quiescent beam's gain, against what else they pass."""
        passed = energy(weights) + np.vdot(weights, background.jamming @ weights).real
        return float(abs(np.vdot(weights, self.quiescent)) ** 2 / max(passed, 1e-290))
