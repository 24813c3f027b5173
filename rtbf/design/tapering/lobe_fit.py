"""Moving a pattern's zeros until each sidelobe and dip has its level (Ha and Park, 2008).

Newton's method replaces the paper's conjugate gradients. Lobe k follows null k, counting from 0.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtbf.design.result import Progress, unwatched
from rtbf.design.tapering.zeros import ZeroPattern
from rtbf.ndarrays import FloatArray

_DB_PER_NEPER = 20 / math.log(10)
_SOLVED_DB = 1e-6
_MOST_STEPS = 100
_LARGEST_LOG_STEP = 0.7
_MOST_MOVED_ON_A_SOURCE = 256


def main_peak(pattern: ZeroPattern) -> float:
    """Return the z of the main lobe's peak."""
    if not pattern.is_difference:
        return 0.0
    return float(_extremes(pattern, np.zeros(1), pattern.nulls(1), 1)[0])


def lobe_peaks(pattern: ZeroPattern, count: int) -> FloatArray:
    """Return the z of the peaks of the first `count` sidelobes."""
    nulls = pattern.nulls(count + 1)
    peaks = _extremes(pattern, nulls[:-1], nulls[1:], 1)
    if count and count == pattern.pairs and not pattern.ends_in_null:
        peaks[-1] = nulls[-1]
    return peaks


def dip_floors(pattern: ZeroPattern, peaks: FloatArray, nulls: Sequence[int]) -> FloatArray:
    """Return the z of the lowest point of each of these filled nulls, given `lobe_peaks`."""
    index = np.array(nulls, int)
    return _extremes(pattern, np.append(main_peak(pattern), peaks)[index], peaks[index], -1)


def levels_db(pattern: ZeroPattern, z: FloatArray) -> FloatArray:
    """Return the pattern's levels against its main peak."""
    logs = pattern.log_amplitude(np.append(z, main_peak(pattern)))
    return _DB_PER_NEPER * (logs[:-1] - logs[-1])


def lobes_worth_checking(pattern: ZeroPattern) -> int:
    """Return how many sidelobes an array has, or after how many a line source's only fall."""
    return int(pattern.pairs) if pattern.elements else 4 * len(pattern.moved) + 16


def fit_under_last(
    form: str,
    elements: int | None,
    lobes_db: Sequence[float],
    dips_db: Mapping[int, float],
    progress: Progress = unwatched,
) -> ZeroPattern:
    """Return the pattern with these sidelobes and dips, and no later lobe above the last.

    More zeros move, up to all, until the lobes that are left to themselves are low enough.
    Their fall keeps the efficiency that a pattern of level lobes would lose.
    """
    pattern = ZeroPattern(form, elements, np.empty(0, np.complex128))
    most = int(pattern.pairs) if elements else max(_MOST_MOVED_ON_A_SOURCE, len(lobes_db))
    count = len(lobes_db)
    while True:
        targets_db = np.pad(np.array(lobes_db, float), (0, count - len(lobes_db)), mode="edge")
        pattern = fit(pattern, targets_db, dips_db)
        if count == most or _later_lobes_are_under(pattern, lobes_db[-1]):
            return pattern
        progress(count / most)
        count = min(count + 1 + count // 8, most)


def fit(start: ZeroPattern, lobes_db: FloatArray, dips_db: Mapping[int, float]) -> ZeroPattern:
    """Move one pair of zeros for each of `lobes_db`, and fill the nulls that `dips_db` names.

    The result is the nearest that was found, so check its levels.
    """
    count, filled = len(lobes_db), list(dips_db)
    zeros = start.nulls(max(count, len(start.moved))).astype(np.complex128)
    zeros[: len(start.moved)] = start.moved
    if start.elements and count == start.pairs:  # the last pair may be one, at the half period
        zeros.real[-1] = min(zeros.real[-1], start.elements / 2 - 0.25)
    zeros.imag[filled] = np.maximum(zeros.imag[filled], 1e-3)
    pattern = best = replace(start, moved=zeros)
    targets_db, least_db = np.append(lobes_db, list(dips_db.values())), math.inf
    for _ in range(_MOST_STEPS):
        places = lobe_peaks(pattern, count)
        places = np.append(places, dip_floors(pattern, places, filled))
        errors_db = levels_db(pattern, places) - targets_db
        if np.abs(errors_db).max() < least_db:
            best, least_db = pattern, np.abs(errors_db).max()
        if least_db < _SOLVED_DB or not np.isfinite(errors_db).all():
            break
        pattern = _stepped(pattern, places, errors_db, filled)
    return best


def _stepped(
    pattern: ZeroPattern, places: FloatArray, errors_db: FloatArray, filled: list[int]
) -> ZeroPattern:
    """Take a Newton step in the logarithms of the gaps and dips, so that no zeros cross."""
    count, zeros = len(places) - len(filled), pattern.moved.copy()
    slopes = pattern.sensitivity(np.append(places, main_peak(pattern)))[:, :count]
    slopes = _DB_PER_NEPER * (slopes[:-1] - slopes[-1])
    jacobian = np.hstack([slopes.real, -slopes.imag[:, filled] * zeros.imag[filled]])
    step = np.linalg.lstsq(jacobian, -errors_db)[0]
    gaps = np.diff(pattern.nulls(count + 1), prepend=0)
    log_steps = np.append(np.diff(step[:count], prepend=0, append=0) / gaps, step[count:])
    log_steps /= max(1.0, np.abs(log_steps).max() / _LARGEST_LOG_STEP)
    new_gaps = gaps * np.exp(log_steps[: count + 1])
    zeros.real[:count] = np.cumsum(new_gaps)[:-1] * gaps.sum() / new_gaps.sum()
    zeros.imag[filled] *= np.exp(log_steps[count + 1 :])
    return replace(pattern, moved=zeros)


def _later_lobes_are_under(pattern: ZeroPattern, ceiling_db: float) -> bool:
    moved, every = len(pattern.moved), lobes_worth_checking(pattern)
    return all(  # the next few are quick to check, and usually decide
        levels_db(pattern, lobe_peaks(pattern, count)[moved:]).max() <= ceiling_db
        for count in sorted({min(moved + 8, every), every})
    )


def _extremes(pattern: ZeroPattern, lows: FloatArray, highs: FloatArray, sign: int) -> FloatArray:
    """Return the z of the maximum (`sign` 1) or minimum (−1) inside each interval."""
    rows, places = np.arange(len(lows)), lows
    for samples in (33, 9, 9, 9, 9, 9) if pattern.moved.imag.any() else (9,) * 7:
        z = np.linspace(lows, highs, samples, axis=1)
        values = sign * pattern.log_amplitude(z)
        inner = values[:, 1:-1]
        turning = (inner >= values[:, :-2]) & (inner >= values[:, 2:])
        turning |= ~turning.any(axis=1, keepdims=True)
        best = np.where(turning, inner, -np.inf).argmax(axis=1)
        lows, places, highs = z[rows, best], z[rows, best + 1], z[rows, best + 2]
    return places
