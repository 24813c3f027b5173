"""The global search: adding a source, and trying each source on every lobe that might fit."""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.search.scan import (
    GRID_SHARE,
    LOBE_PHASE_RAD,
    Scan,
    clear_lobe,
    phase_gap_rad,
    scan_power,
    take_peak,
)
from rtbf.doa.search.sphere import Vector, dot, mirrored, row_of, set_row
from rtbf.doa.search.waves import Waves, fit_waves, refine
from rtbf.jit import internal, leaf
from rtbf.ndarrays import ComplexArray, FloatArray

_MAX_RIVALS = 256
_STARTS = 4
_JOINT_HOPS = 4
_ROUNDS = 6
_MAX_TURNS = 24
# A grid point whose response is nearly spanned by known sources only magnifies their errors.
_SPANNED = 0.99


@internal
def resized(directions: FloatArray, leave_out: int, count: int) -> FloatArray:
    """Return `count` rows that start with `directions`, less row `leave_out` if there is one."""
    result = np.empty((count, 3))
    row = 0
    for source in range(len(directions)):
        if source != leave_out:
            set_row(result, row, row_of(directions, source))
            row += 1
    return result


@internal
def _gains(
    array: Manifold, scan: Scan, target: ComplexArray, known: FloatArray
) -> tuple[FloatArray, float]:
    """Return how much a further source at each point would lower the cost, and that cost."""
    waves = fit_waves(array, scan.axes, target, known)
    gains, spanned = scan_power(array, scan, waves.residual), scan_power(array, scan, waves.basis)
    for point in range(len(gains)):
        gains[point] /= 1 - min(spanned[point], _SPANNED)
    return gains, waves.cost


@internal
def add_source(
    array: Manifold, scan: Scan, target: ComplexArray, known: FloatArray
) -> tuple[FloatArray, Waves]:
    """Return the known directions and the one that helps them most, all refined together."""
    count = len(known)
    gains, _ = _gains(array, scan, target, known)
    peak, highest = take_peak(scan, gains)
    best = resized(known, count, count + 1)
    set_row(best, count, peak)
    waves = refine(array, scan.axes, 2 * scan.step_rad, target, best)
    for _ in range(_STARTS - 1):
        peak, height = take_peak(scan, gains)
        if height <= GRID_SHARE * highest:
            break
        trial = resized(known, count, count + 1)
        set_row(trial, count, peak)
        tried = refine(array, scan.axes, 2 * scan.step_rad, target, trial)
        if tried.cost < waves.cost:
            best, waves = trial, tried
    return best, waves


@leaf
def most_rivals(scan: Scan, sources: int) -> int:
    """Return how many other lobes are tried for each source: fewer, where each trial is dear."""
    return min(len(scan.points), _MAX_RIVALS, max(4 * _MAX_RIVALS // sources**2, _JOINT_HOPS))


@leaf
def hides_an_image(scan: Scan, direction: Vector) -> bool:
    """Return whether a rival may lie behind a thin array, where it makes no peak of its own."""
    gap_rad = phase_gap_rad(scan.spread, direction, mirrored(direction, scan.normal))
    return not scan.mirrors and (scan.flat or gap_rad < 2 * LOBE_PHASE_RAD)


@internal
def rivals(
    array: Manifold,
    scan: Scan,
    target: ComplexArray,
    directions: FloatArray,
    source: int,
    worst_cost: float,
    hopping: bool,
) -> FloatArray:
    """Return (rivals, 3): the other lobes on which one source might cost under `worst_cost`.

    With `hopping`, the few best lobes come too, if they are at all likely.
    """
    here = row_of(directions, source)
    gains, cost = _gains(array, scan, target, resized(directions, source, len(directions) - 1))
    highest = 0.0
    for gain in gains:
        highest = max(highest, gain)
    least = GRID_SHARE * max(cost - worst_cost, highest / 2)
    clear_lobe(scan, gains, here)
    found = np.empty((most_rivals(scan, len(directions)), 3))
    count = 0
    image = mirrored(here, scan.normal)
    if hides_an_image(scan, here):
        set_row(found, count, image)
        count += 1
    while count < len(found):
        peak, height = take_peak(scan, gains)
        if height <= (min(least, highest / 4) if hopping and count < _JOINT_HOPS else least):
            break
        set_row(found, count, peak)
        count += 1
    return found[:count]


@internal
def moved(directions: FloatArray, source: int, direction: Vector) -> FloatArray:
    """Return a copy with one source elsewhere."""
    result = resized(directions, len(directions), len(directions))
    set_row(result, source, direction)
    return result


@internal
def check_lobes(
    array: Manifold, scan: Scan, target: ComplexArray, directions: FloatArray, jointly: bool
) -> tuple[FloatArray, Waves]:
    """Refine the directions, and move sources to other lobes for as long as the fit improves.

    Coherent sources can hold each other on wrong lobes. So, `jointly`, when one source hops its
    nearest neighbour is sought afresh.
    """
    count = len(directions)
    hopping = jointly and count > 1
    waves = refine(array, scan.axes, 2 * scan.step_rad, target, directions)
    settled = 0
    for turn in range(min(_ROUNDS * count, max(_MAX_TURNS, count))):
        source, start = turn % count, directions
        settled += 1
        lobes = rivals(array, scan, target, start, source, waves.cost, hopping)
        for lobe in range(len(lobes)):
            for joint in range(2 if hopping and lobe < _JOINT_HOPS else 1):
                trial = moved(start, source, row_of(lobes, lobe))
                if joint:
                    rest = resized(trial, _nearest(start, source), count - 1)
                    trial, tried = add_source(array, scan, target, rest)
                else:
                    tried = refine(array, scan.axes, 2 * scan.step_rad, target, trial)
                if tried.cost < waves.cost * (1 - 1e-4):
                    directions, waves, settled = trial, tried, 0
        if settled == count:
            break
    return directions, waves


@leaf
def _nearest(directions: FloatArray, source: int) -> int:
    nearest, closeness = source, -math.inf
    for other in range(len(directions)):
        cosine = dot(row_of(directions, source), row_of(directions, other))
        if other != source and cosine > closeness:
            nearest, closeness = other, cosine
    return nearest
