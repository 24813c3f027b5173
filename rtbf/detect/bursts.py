"""Picking out the snapshots that hold a burst.

The frame is cut into cells, and runs of 1, 2, 4 and 8 cells are tested for more power than the
frame's quieter runs can explain. Their scatter is measured rather than assumed, because the power
of a steady narrow signal wanders far more than that of white noise.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtbf.detect.thresholds import (
    DOUBT,
    FEWEST_WIGGLES,
    HEIGHT_TO_KEEP,
    HEIGHT_TO_OPEN,
    LEAST_RISE,
    SWELL,
)
from rtbf.jit import compiled
from rtbf.kernels.envelope import cell_energies
from rtbf.kernels.inputs import silence
from rtbf.ndarrays import ComplexArray, IntArray, Samples

_MOST_CELLS = 512
_FEWEST_CELLS = 64
_USUAL_CELL = 8  # snapshots: shorter cells cost more time, so only short frames have them
_SHORTEST_CELL = 2
_RUNS = (1, 2, 4, 8)


def burst_samples(
    samples: Samples, offset: ComplexArray | None, independent_share: float = 1.0
) -> Samples | None:
    """Return the snapshots that hold a burst, or None where gating would not help.

    `offset` is the (channels,) DC to disregard, and the result still has it. `independent_share`
    is how many independent snapshots each snapshot is worth.
    """
    if not (cell := cell_of(len(samples))):
        return None
    energies = cell_energies(samples, offset, cell)
    loud = _mark_each(energies[None], np.empty(1, np.int64))
    if not 0 < 2 * loud <= len(energies) or loud * cell * independent_share < _SHORTEST_CELL:
        return None
    if _is_a_swell(energies):
        return None
    cells = samples[: len(energies) * cell].reshape(len(energies), cell, *samples.shape[1:])
    return cells[energies < 0].reshape(-1, *samples.shape[1:])


def cell_of(snapshots: int) -> int:
    """Return the snapshots in each cell of a frame, or 0 if it is too short to be gated."""
    cell = max(snapshots // _MOST_CELLS, min(_USUAL_CELL, snapshots // _FEWEST_CELLS))
    return cell if cell >= _SHORTEST_CELL else 0


def might_burst(energies: NDArray[np.float32]) -> list[int]:
    """List the frames that are worth giving to `burst_samples` from (frames, cells) energies.

    The energies are written over.
    """
    marked = np.empty(len(energies), np.int64)
    return np.flatnonzero(marked).tolist() if _mark_each(energies, marked) else []


def warm_up(channels: int, dtype: DTypeLike) -> None:
    """Compile all that `burst_samples` needs for such samples."""
    burst_samples(silence(_MOST_CELLS, channels, dtype), None)


def _is_a_swell(energies: NDArray[np.float32]) -> bool:
    """Tell whether the marked cells are just the peaks of a narrow signal's slow rise and fall."""
    rest = energies[energies >= 0].astype(float)
    level = rest.mean()
    rest -= level
    by_chance = 2 * (rest @ rest) / math.sqrt(len(rest))
    wander = math.sqrt(max(rest[1:] @ rest[:-1] - by_chance, 0) / len(rest))
    return bool(-energies.min() - level < SWELL * wander)


@compiled
def _mark_each(frames: Any, marked: IntArray) -> int:
    """Negate the energy of each cell in a burst, count each frame's, and return the total."""
    size, total = frames.shape[1], 0
    levels, sums = np.empty(size, np.float32), np.empty(size, np.float32)
    cells = np.empty(size, np.int32)  # those not marked yet, to which `levels` belong
    for frame in range(len(frames)):
        energies, count = frames[frame], size
        for cell in range(count):
            # A power's fourth root is near normal, however few its terms (Hawkins and Wixley 1986).
            levels[cell] = np.sqrt(np.sqrt(energies[cell]))
            cells[cell] = cell
        for run in _RUNS:
            if 2 * count < size:
                break
            run_sums = sums[: count - run + 1]
            _sum_runs(levels, run, run_sums)
            gate = _gate(run_sums)
            if gate < math.inf:
                for first in range(len(run_sums)):
                    if run_sums[first] > gate:
                        for place in range(first, first + run):
                            energies[cells[place]] = -abs(energies[cells[place]])
                count = _drop_marked(energies, cells[:count], levels)
        marked[frame] = size - count
        total += size - count
    return total


@compiled
def _sum_runs(levels: Any, run: int, sums: Any) -> None:
    for first in range(len(sums)):
        sums[first] = 0
    for step in range(run):
        later = levels[step:]
        for first in range(len(sums)):
            sums[first] += later[first]


@compiled
def _drop_marked(energies: Any, cells: Any, levels: Any) -> int:
    kept = 0
    for place in range(len(cells)):
        if energies[cells[place]] >= 0:
            cells[kept], levels[kept] = cells[place], levels[place]
            kept += 1
    return kept


@compiled(fastmath={"reassoc", "contract"})
def _gate(sums: Any) -> float:
    """Return the level above which a run is in a burst: infinity, if none stands out enough."""
    zero, one = np.float32(0), np.float32(1)
    total = zero
    for place in range(len(sums)):
        total += sums[place]
    mean = total / np.float32(len(sums))
    count = shortfall = squares = zero
    for place in range(len(sums)):
        is_quiet = sums[place] < mean
        below = mean - sums[place] if is_quiet else zero
        count += one if is_quiet else zero
        shortfall += below
        squares += below * below
    quiet = mean - shortfall / count
    scatter = np.sqrt(max(squares / count - (shortfall / count) ** 2, zero))

    wiggles, later = 0, sums[1:]
    for place in range(len(later)):
        wiggles += (sums[place] < quiet) != (later[place] < quiet)
    if wiggles < FEWEST_WIGGLES:
        return math.inf
    height = HEIGHT_TO_OPEN * (1 + DOUBT / wiggles)
    opening = np.float32(max(quiet + height * scatter, quiet * LEAST_RISE))
    above = 0
    for place in range(len(sums)):
        above += sums[place] > opening
    return float(quiet + HEIGHT_TO_KEEP * scatter) if above else math.inf
