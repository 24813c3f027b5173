"""From eigenvalues to sources: dropping what is no plane wave, and adding coherent ones."""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.lobes import add_source, check_lobes
from rtbf.doa.rank import Eigen
from rtbf.doa.scan import Scan
from rtbf.doa.subspace import Subspace, fits_the_noise, subspace_of, target_of, weight
from rtbf.doa.waves import Waves
from rtbf.jit import compiled
from rtbf.ndarrays import ComplexArray, FloatArray

MAX_COUNTED = 16
# The search assumes array errors of about 3°. Without, a weak source's direction would be spent
# on fitting a strong one's errors.
SEARCH_ERROR = 0.003

# An eigenvalue this far below the first may be the receiver's distortion of the strongest signal.
_FAINT = 3e-4
# Responses that differ by less, about a tenth of a beamwidth, are one source: wide or moving.
_DISTINCT = 0.02
# The share of the signal that an echo must explain, and the share if the fit then is perfect.
_ECHO, _CLEAN_ECHO = 0.03, 0.002
_LOOK_AHEAD = 3
_MAX_JOINT = 5


@compiled
def count_sources(
    array: Manifold,
    scan: Scan,
    eigen: Eigen,
    rank: int,
    snapshots: float,
    least: int,
    array_error: float,
) -> tuple[Subspace, FloatArray]:
    """Return the signal subspace and the (sources, 3) directions of its sources.

    `rank` eigenvalues stand above the noise. `least` is the count that the user gave, or 0.
    """
    channels = eigen.vectors.shape[1]
    none = np.empty((0, 3))
    while True:
        count = max(rank, least, 1)
        space = subspace_of(eigen, count, snapshots)
        target = target_of(space, SEARCH_ERROR)
        directions, waves = _grow(array, scan, space, target, none, count)
        unit = weight(space, 0, SEARCH_ERROR)
        if count == max(least, 1):
            break
        plane = _chance(scan, channels, count, waves.cost / unit) < 1e-3
        faint = eigen.values[count - 1] < _FAINT * eigen.values[0]
        if waves.apart > _DISTINCT and (
            not faint or plane or fits_the_noise(space, waves, SEARCH_ERROR)
        ):
            break
        rank -= 1
    if least:
        return space, directions

    best = directions
    if rank == 0 and not _chance(scan, channels, count, waves.cost / _energy(space)) < 1e-3:
        best = none
    most = min((channels + len(space.vectors) - scan.axes) // 2, channels - 2, MAX_COUNTED)
    echo = max(_ECHO, 4 * array_error)
    while count < min(most, len(best) + _LOOK_AHEAD):
        before = waves.cost
        if before < unit * (_CLEAN_ECHO if count == len(best) else echo):
            break
        if fits_the_noise(space, waves, SEARCH_ERROR):
            break
        count += 1
        directions, waves = _grow(array, scan, space, target, directions, count)
        chance = _chance(scan, channels, count, waves.cost / before)
        explained = (before - waves.cost) / unit
        if fits_the_noise(space, waves, SEARCH_ERROR):
            real = chance < (1e-2 if explained > echo else 1e-8)
        else:
            real = chance < 1e-3 and explained > echo
        if real and waves.apart > _DISTINCT:
            best = directions
    return space, best


@compiled
def _grow(
    array: Manifold,
    scan: Scan,
    space: Subspace,
    target: ComplexArray,
    known: FloatArray,
    count: int,
) -> tuple[FloatArray, Waves]:
    """Add sources one by one until there are `count`, then check their lobes."""
    while True:
        known, waves = add_source(array, scan, target, known)
        if len(known) == count:
            break
    if count == 1:
        return known, waves
    doubtful = count > len(target) or not fits_the_noise(space, waves, SEARCH_ERROR)
    return check_lobes(array, scan, target, known, doubtful and count <= _MAX_JOINT)


@compiled
def _chance(scan: Scan, channels: int, count: int, left: float) -> float:
    """Return the chance that the last of `count` waves leaves only this share of a random vector."""
    beams = max(channels, len(scan.points) / (5 if scan.axes == 1 else 25))
    return beams * math.pow(left, max(channels - count - scan.axes / 2, 0.0))


@compiled(inline="always")
def _energy(space: Subspace) -> float:
    energy = 0.0
    for row in range(len(space.vectors)):
        energy += weight(space, row, SEARCH_ERROR)
    return energy
