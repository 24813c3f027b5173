"""Combining elements into subarrays, and the correlated noise that overlap leaves."""

from collections.abc import Sequence

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.ndarrays import ComplexArray, FloatArray


def subarray_matrix(
    elements: Manifold,
    groups: Sequence[Sequence[int]],
    az_deg: float = 0.0,
    el_deg: float = 0.0,
    taper: FloatArray | None = None,
) -> ComplexArray:
    """Return the (groups, elements) matrix that forms each steered subarray.

    `taper` is an (elements,) amplitude. The heaviest row has unit norm, so that subarray's output
    has one element's noise power.
    """
    phases = np.exp(-1j * np.angle(elements.steering(az_deg, el_deg)))
    weights = phases if taper is None else phases * taper
    matrix = np.zeros((len(groups), elements.channels), np.complex128)
    for row, members in enumerate(groups):
        matrix[row, list(members)] = weights[list(members)]
    return matrix / np.linalg.norm(matrix, axis=1).max()


def whitener(noise_shape: ComplexArray) -> ComplexArray:
    """Return W, of shape (rank, channels), such that `W @ noise_shape @ Wᴴ` is the identity.

    At full rank it is the inverse square root, which keeps each output nearest its own channel.
    """
    values, vectors = np.linalg.eigh(noise_shape)
    kept = values > 1e-9 * values[-1]
    scaled = (vectors[:, kept] / np.sqrt(values[kept])).conj().T
    return vectors @ scaled if kept.all() else scaled
