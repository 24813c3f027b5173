"""A first parting of sources: the turn of their whitened mixture that makes them least dependent.

It diagonalises the cells' covariances and some fourth-order cumulants together, by the Jacobi
rotations of Cardoso and Souloumiac (1996).
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtbf.beam.excerpt import Baseband, Cells
from rtbf.beam.thresholds import CHANCE_SIGMAS
from rtbf.ndarrays import ComplexArray

_MOST_SWEEPS = 6
_SETTLED = 0.03


def parting_turn(
    cells: Sequence[Cells], run: Baseband | None, is_held: NDArray[np.bool_]
) -> ComplexArray:
    """Return the unitary matrix whose columns are the sources, given whitened cells and samples.

    A pair is left as it is if it `is_held`, or no turn suits it better than chance makes it.
    """
    layers = [
        (each.covariances - each.covariances.mean(axis=0)) * math.sqrt(each.snapshots)
        for each in cells
    ]
    stack = np.concatenate(layers if run is None else [*layers, _cumulants(run)])
    size = stack.shape[1]
    turn = np.eye(size, dtype=np.complex128)
    for _ in range(_MOST_SWEEPS if size > 2 else 1):
        largest = 0.0
        for first, second in itertools.combinations(range(size), 2):
            if is_held[first, second]:
                continue
            cross, gap = (
                2 * stack[:, first, second],
                stack[:, first, first] - stack[:, second, second],
            )
            parts = np.array([gap.real, cross.real, cross.imag])
            values, vectors = np.linalg.eigh(parts @ parts.T)
            x, y, z = vectors[:, 2] * math.copysign(1, vectors[0, 2])
            if values[2] < 2 * values[1] + 2 * CHANCE_SIGMAS**2 or 1 - x < _SETTLED**2:
                continue
            cosine = math.sqrt((1 + x) / 2)
            sine = complex(y, -z) / (2 * cosine)
            step, pair = np.array([[cosine, -sine.conjugate()], [sine, cosine]]), [first, second]
            stack[:, :, pair] = stack[:, :, pair] @ step
            stack[:, pair] = step.conj().T @ stack[:, pair]
            turn[:, pair] = turn[:, pair] @ step
            largest = max(largest, abs(sine))
        if largest < _SETTLED:
            break
    return turn


def _cumulants(run: Baseband) -> ComplexArray:
    """Return Hermitian slices, of each row with itself and the next, whose noise is about 1."""
    size, length = run.shape
    conjugate = run.conj()
    covariance, pseudo = run @ conjugate.T / length, run @ run.T / length
    slices = []
    for first in range(size):
        for second in range(first, min(first + 2, size)):
            moment = (run * (conjugate[first] * run[second])) @ conjugate.T / length
            moment -= covariance[second, first] * covariance
            moment -= np.outer(covariance[:, first], covariance[second])
            moment -= np.outer(pseudo[:, second], pseudo[first].conj())
            slices.append((moment + moment.conj().T) / 2)
            if second != first:
                slices.append((moment - moment.conj().T) / 2j)
    energies = (run * conjugate).real.sum(axis=0, dtype=float)
    tails = max(float(np.mean(energies**3)) / (size * (size + 1) * (size + 2)), 1.0)
    return np.array(slices, np.complex128) * math.sqrt(length / tails / 2)
