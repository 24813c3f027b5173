"""From eigenvalues to sources: dropping what is no plane wave, and adding coherent ones."""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.counting.clusters import clusters_of
from rtbf.doa.counting.rank import Eigen
from rtbf.doa.counting.subspace import (
    Subspace,
    fits_the_noise,
    freedom,
    most_by_chance,
    subspace_of,
    target_of,
    weight,
)
from rtbf.doa.search.lobes import add_source, check_lobes
from rtbf.doa.search.scan import Scan, phase_gap_rad
from rtbf.doa.search.sphere import Vector, row_of, set_row, turned
from rtbf.doa.search.waves import Waves, refine
from rtbf.doa.thresholds import CLEAN_ECHO, CLEAN_FIT, DISTINCT, ECHO, FAINT, RESOLVED, SEARCH_ERROR
from rtbf.jit import leaf, outer
from rtbf.ndarrays import ComplexArray, FloatArray

MAX_COUNTED = 16

_LOOK_AHEAD = 3
_MAX_JOINT = 5
_TRIAL_ELEVATION_RAD = 0.5


@outer
def count_sources(
    array: Manifold,
    scan: Scan,
    eigen: Eigen,
    rank: int,
    snapshots: float,
    least: int,
    array_error: float,
    bandwidth: float,
    strongest: float,
) -> tuple[Subspace, FloatArray]:
    """Return the signal subspace and the (sources, 3) directions of its sources.

    `rank` eigenvalues stand above the noise. `least` is the count that the user gave, or 0.
    `strongest` is the frame's first eigenvalue, which may have been nulled.
    """
    channels = eigen.vectors.shape[1]
    none = np.empty((0, 3))
    while True:
        count = max(rank, least, 1)
        space = subspace_of(eigen, count, snapshots)
        target = target_of(space, SEARCH_ERROR)
        directions, waves = _grow(array, scan, space, target, none, count, math.inf)
        unit = weight(space, 0, SEARCH_ERROR)
        faint = eigen.values[count - 1] < FAINT * strongest
        if count == least or (count == 1 and not faint):
            break
        plane = _chance(scan, channels, count, waves.cost / unit) < 1e-3
        apart = waves.apart > DISTINCT or clusters_of(scan, directions, bandwidth, 1)[1] < count
        if apart and (not faint or plane or fits_the_noise(space, waves, SEARCH_ERROR)):
            break
        if count == 1:
            return space, none
        rank -= 1
    if least:
        return space, directions

    best = directions
    if rank == 0 and not _chance(scan, channels, count, waves.cost / _energy(space)) < 1e-3:
        best = none
    most = most_with_echoes(scan, space)
    echo = max(ECHO, 4 * array_error)
    while count < min(most, len(best) + _LOOK_AHEAD):
        before = waves.cost
        if before < unit * (CLEAN_ECHO if count == len(best) else echo):
            break
        if fits_the_noise(space, waves, SEARCH_ERROR):
            break
        if count == len(best) and _is_off_level(array, scan, target, directions, before):
            break
        count += 1
        directions, waves = _grow(array, scan, space, target, directions, count, before)
        chance = _chance(scan, channels, count, waves.cost / before)
        explained = (before - waves.cost) / unit
        if fits_the_noise(space, waves, SEARCH_ERROR):
            clean = chance < 1e-3 and waves.cost < CLEAN_FIT * before and explained > array_error
            real = clean or (chance < 2e-2 and explained > echo)
        else:
            real = chance < 1e-3 and explained > echo
        if real and (len(best) > 0 or chance < 1e-4) and waves.apart > DISTINCT:
            best = directions
    return space, best


@outer
def is_resolved(array: Manifold, scan: Scan, space: Subspace) -> bool:
    """Return whether a plane wave for each vector fits, and no two of them are close."""
    target, count = target_of(space, SEARCH_ERROR), len(space.vectors)
    directions, waves = _grow(array, scan, space, target, np.empty((0, 3)), count, math.inf)
    for one in range(count):
        if is_near(scan, row_of(directions, one), directions[:one]):
            return False
    return waves.cost < most_by_chance(space, freedom(space, waves))


@leaf
def is_near(scan: Scan, direction: Vector, others: FloatArray) -> bool:
    """Return whether a direction is well within half a beamwidth of any of (count, 3) others."""
    least = math.inf
    for other in range(len(others)):
        least = min(least, phase_gap_rad(scan.spread, direction, row_of(others, other)))
    return least < RESOLVED


@leaf
def most_with_echoes(scan: Scan, space: Subspace) -> int:
    """Return how many sources the data can fix, if some are coherent."""
    rank, channels = space.vectors.shape
    return min(min((channels + rank - scan.axes) // 2, channels - 2), MAX_COUNTED)


@outer
def _grow(
    array: Manifold,
    scan: Scan,
    space: Subspace,
    target: ComplexArray,
    known: FloatArray,
    count: int,
    cost_before: float,
) -> tuple[FloatArray, Waves]:
    """Add sources one by one until there are `count`, and check their lobes if that may pay."""
    while True:
        known, waves = add_source(array, scan, target, known)
        if len(known) == count:
            break
    left = waves.cost / cost_before
    if count == 1 or (left > 0.5 and _chance(scan, target.shape[1], count, left) > 1e-3):
        return known, waves
    uncertain = count > len(target) or not fits_the_noise(space, waves, SEARCH_ERROR)
    return check_lobes(array, scan, target, known, uncertain and count <= _MAX_JOINT)


@outer
def _is_off_level(
    array: Manifold, scan: Scan, target: ComplexArray, directions: FloatArray, cost: float
) -> bool:
    """Return whether elevations, where they are taken to be 0, explain most of a fit's cost."""
    if scan.axes == 2 or scan.flat:
        return False
    raised = directions.copy()
    for source in range(len(raised)):
        set_row(raised, source, turned(row_of(raised, source), 0.0, _TRIAL_ELEVATION_RAD))
    return refine(array, scan.axes + 1, scan.step_rad, target, raised).cost < cost / 4


@leaf
def _chance(scan: Scan, channels: int, count: int, left: float) -> float:
    """Return the chance that the last of `count` waves leaves so little of a random vector."""
    beams = max(channels, len(scan.points) / (5 if scan.axes == 1 else 25))
    return (
        beams
        * math.sqrt(channels**scan.axes)
        * math.pow(left, max(channels - count - scan.axes / 2, 0.0))
    )


@leaf
def _energy(space: Subspace) -> float:
    energy = 0.0
    for row in range(len(space.vectors)):
        energy += weight(space, row, SEARCH_ERROR)
    return energy
