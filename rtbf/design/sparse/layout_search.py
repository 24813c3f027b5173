"""A seeded search for the sizes, gaps and rotations that give a row of subarrays low sidelobes.

Feng (2013) takes the best of random layouts. This anneals, with a limit on the beamwidth.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rtbf.design.result import Progress
from rtbf.ndarrays import FloatArray, IntArray

_ROUGH_SAMPLES_PER_LOBE, _FINE_SAMPLES_PER_LOBE = 8, 64
_HOT_DB, _COLD_DB = 0.3, 0.015
_DB_PER_EXCESS = 60.0  # the cost of a beam, or a row, twice as wide as allowed
_STEPS_PER_SUBARRAY = 600
_MARGIN = 1e-3  # of the widest beam allowed, for rounding


@dataclass(frozen=True)
class Row:
    """Subarrays along x: their columns, the clear gaps between them, and their rotations.

    Each element takes up a square cell, so subarrays with no gap between them just touch.
    """

    sizes: IntArray
    gaps_wl: FloatArray
    rotations_rad: FloatArray
    rows: int
    spacing_wl: float

    @property
    def widths_wl(self) -> FloatArray:
        """How much of the x axis each subarray covers."""
        cos, sin = np.cos(self.rotations_rad), np.sin(self.rotations_rad)
        return self.spacing_wl * (self.sizes * np.abs(cos) + self.rows * np.abs(sin))

    @property
    def length_wl(self) -> float:
        """From the first subarray's outer edge to the last one's."""
        return float(self.widths_wl.sum() + self.gaps_wl.sum())

    @property
    def centers_wl(self) -> FloatArray:
        """Where each subarray is, with the row centred on the origin."""
        widths_wl = self.widths_wl
        ends_wl = np.cumsum(widths_wl)
        ends_wl[1:] += np.cumsum(self.gaps_wl)
        return ends_wl - (widths_wl + ends_wl[-1]) / 2

    def power(self, u: FloatArray) -> FloatArray:
        """Return the azimuth cut's power with uniform weights, at sines `u` that begin with 0.

        It adds each subarray's closed form, in single precision for speed.
        """
        turns = math.tau * u.astype(np.float32)
        factors = _lines(self.sizes, self.spacing_wl * np.cos(self.rotations_rad), turns)
        if self.rotations_rad.any():
            rows = np.full(len(self.sizes), self.rows)
            factors *= _lines(rows, self.spacing_wl * np.sin(self.rotations_rad), turns)
        phases = self.centers_wl.astype(np.float32)[:, None] * turns
        power = (factors * np.cos(phases)).sum(0) ** 2 + (factors * np.sin(phases)).sum(0) ** 2
        return power / power[0]


def _lines(counts: IntArray, spacings_wl: FloatArray, turns: NDArray[np.floating]) -> FloatArray:
    """Return the patterns of even lines, (lines, directions)."""
    half = (spacings_wl / 2).astype(np.float32)[:, None] * turns + np.float32(1e-9)
    if np.abs(half).max() > 3:  # at a grating lobe, single precision would divide 0 by 0
        half = half.astype(float)
    return np.sin(counts.astype(np.float32)[:, None] * half) / np.sin(half)


@dataclass(frozen=True)
class Freedom:
    """What a search may change, and how far. `reach` is the largest |sin az − sin az₀| in view.

    Whatever `max_length_wl` says, a row grows to no more than twice its first length.
    """

    vary: tuple[str, ...]
    beamwidth_ratio: float
    min_size: int = 1
    min_gap_wl: float = 0.0
    max_rotation_rad: float = 0.0
    max_length_wl: float = math.inf
    reach: float = 1.0


class _Judge:
    """Scores rows by their azimuth cut."""

    def __init__(self, start: Row, freedom: Freedom, per_lobe: int) -> None:
        self.longest_wl = min(freedom.max_length_wl, 2 * start.length_wl)
        count = max(math.ceil(per_lobe * start.length_wl * freedom.reach) + 1, 256)
        near = np.linspace(0, min(2 / start.length_wl, 1), 8192)
        half_rad = math.asin(near[(start.power(near) < 0.5).argmax() - 1])
        widest = math.sin(min(half_rad * freedom.beamwidth_ratio * (1 - _MARGIN), math.pi / 2))
        even = np.linspace(0, freedom.reach, count)
        self.u = np.append(even, widest)
        self.within = np.append(np.flatnonzero(even < widest), count)

    def __call__(self, row: Row) -> tuple[float, float]:
        """Return the share by which the row oversteps its limits, and its peak sidelobe in dB."""
        power = row.power(self.u)
        # The main lobe is near to a parabola, so its fall by the widest allowed tells its width.
        fall = max(1 - math.sqrt(power[self.within].min()), 1e-9)
        too_wide = max(math.sqrt((1 - math.sqrt(0.5)) / fall) - 1, 0)
        too_long = max(row.length_wl / self.longest_wl - 1, 0)
        return too_wide + too_long, _sidelobe_db(power[:-1])


def _sidelobe_db(power: FloatArray) -> float:
    rising = power[1:] > power[:-1]
    if not rising.any():  # no sidelobe is in view
        rising[-1] = True
    top = (edge := int(rising.argmax())) + int(power[edge:].argmax())
    peak = float(power[top])
    if 0 < top < len(power) - 1:  # the top of the parabola through three samples
        before, after = float(power[top - 1]), float(power[top + 1])
        peak += (after - before) ** 2 / max(8 * (2 * peak - before - after), 1e-12)
    return 10 * math.log10(peak + 1e-12)


def _resized(row: Row, freedom: Freedom, rng: np.random.Generator) -> Row:
    """Move some columns from one subarray to another."""
    giver, taker = rng.integers(len(row.sizes), size=2)
    moved = min(rng.geometric(0.6), row.sizes[giver] - freedom.min_size)
    sizes = row.sizes.copy()
    sizes[giver] -= moved
    sizes[taker] += moved
    return replace(row, sizes=sizes)


def _displaced(row: Row, freedom: Freedom, rng: np.random.Generator) -> Row:
    """Slide one subarray between its neighbours, or widen or narrow one gap."""
    gaps_wl, index = row.gaps_wl.copy(), rng.integers(len(row.gaps_wl))
    step_wl = rng.normal() * 10 ** rng.uniform(-1.3, 0)
    gaps_wl[index] += step_wl
    if rng.random() < 0.5:
        gaps_wl[index + 1 : index + 2] -= step_wl
    return replace(row, gaps_wl=np.maximum(gaps_wl, freedom.min_gap_wl))


def _rotated(row: Row, freedom: Freedom, rng: np.random.Generator) -> Row:
    """Turn one subarray about its own centre."""
    rotations_rad, most_rad = row.rotations_rad.copy(), freedom.max_rotation_rad
    rotations_rad[rng.integers(len(row.sizes))] += rng.normal() * most_rad / 3
    return replace(row, rotations_rad=np.clip(rotations_rad, -most_rad, most_rad))


_MOVES = {"sizes": _resized, "displacements": _displaced, "rotations": _rotated}


def anneal(
    start: Row, freedom: Freedom, goal_db: float, rounds: int, seed: int, progress: Progress
) -> Row:
    """Return the best row within the limits, or the nearest to them if none is within.

    Each round cools afresh from `start`, and the search ends with the first that reaches `goal_db`.
    """
    roughly = _Judge(start, freedom, _ROUGH_SAMPLES_PER_LOBE)
    finely = _Judge(start, freedom, _FINE_SAMPLES_PER_LOBE)  # rough samples can hide 0.2 dB
    rng, best = np.random.default_rng(seed), start
    moves = [_MOVES[name] for name in freedom.vary]
    heats_db = np.geomspace(_HOT_DB, _COLD_DB, _STEPS_PER_SUBARRAY * len(start.sizes))
    for done in range(rounds):
        row, cost, found, record = start, math.inf, start, (math.inf, math.inf)
        for step, heat_db in enumerate(heats_db):
            trial = moves[rng.integers(len(moves))](row, freedom, rng)
            excess, level_db = roughly(trial)
            if (trial_cost := level_db + _DB_PER_EXCESS * excess) < cost + rng.exponential(heat_db):
                row, cost = trial, trial_cost
            if (excess, level_db) < record:
                found, record = trial, (excess, level_db)
            if step % 200 == 0:
                progress((done + step / len(heats_db)) / rounds)
        best = min(best, found, key=finely)
        if finely(best) <= (0, goal_db):
            break
    return best
