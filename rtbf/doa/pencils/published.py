"""The pencils and the three-step method as Feng (2013) published them.

Two errata are mended. Shifting the rows of the stacked Hankel matrices (eq 40 on eq 43 or 45) would
cross the seams between subarrays, so the shift is along the columns, or inside each subarray's
block. And the gaps are filled from the averaged directions, not from each snapshot's own.

Snapshots are (count, channels), from `Line.arrange_samples`. Every result is direction cosines,
each within ±1 / (2 · spacing), ascending.
"""

from collections.abc import Sequence

import numpy as np

from rtbf.doa.pencils.filling import filling_matrix, sites_of
from rtbf.doa.pencils.pooled import Line, leading_vectors, shift_cosines, usual_length
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

# Feng averages 30 or 40 snapshots. Each costs an eigendecomposition, so a frame gives no more.
MAX_SNAPSHOTS = 64
_MAX_COLUMNS = 256


def spread_evenly(available: int) -> IntArray:
    """Return the places of the snapshots to use, as far apart as they can be."""
    count = min(available, MAX_SNAPSHOTS)
    return (2 * np.arange(count) + 1) * available // (2 * count)


def most_in_a_snapshot(runs: Sequence[range]) -> int:
    """Return how many sources one snapshot can give: its Hankel matrix needs a row for each."""
    sources = 1
    while sum(max(len(run) - sources - 1, 0) for run in runs) > sources:
        sources += 1
    return sources


def single_cosines(snapshots: ComplexArray, line: Line, sources: int) -> FloatArray:
    """The modified pencil (eq 43) on the middle snapshot."""
    return averaged_cosines(snapshots[[len(snapshots) // 2]], line, sources)


def averaged_cosines(snapshots: ComplexArray, line: Line, sources: int) -> FloatArray:
    """The multiple single-snapshot pencil: the mean of each snapshot's sorted estimates."""
    columns = usual_length(line.runs) // 2
    return _mean_pencil(snapshots, line.runs, columns, line.spacing_wl, sources)


def three_steps(snapshots: ComplexArray, line: Line, sources: int) -> list[FloatArray]:
    """Return each step's estimates: from the subarrays, the filled line, and the refilled line.

    They take a half, a quarter and a quarter of the snapshots, or all of them if there are under
    four. The last two can lock onto a grating lobe.
    """
    count = len(snapshots)
    shares = np.split(snapshots, [count // 2, 3 * count // 4]) if count >= 4 else [snapshots] * 3
    sites_wl = sites_of(line)
    gapless, columns = [range(len(sites_wl))], len(sites_wl) // 3
    steps = [averaged_cosines(shares[0], line, sources)]
    for share in shares[1:]:
        filled = share @ filling_matrix(line.places_wl, sites_wl, steps[-1]).T
        steps.append(_mean_pencil(filled, gapless, columns, line.spacing_wl, sources))
    return steps


def three_step_cosines(snapshots: ComplexArray, line: Line, sources: int) -> FloatArray:
    """The three-step method's final estimates."""
    return three_steps(snapshots, line, sources)[-1]


def multi_snapshot_cosines(covariance: ComplexArray, line: Line, sources: int) -> FloatArray:
    """The multi-snapshot pencil (eq 45). Its Y Yᴴ is a sum of parts of the arranged covariance."""
    usual = usual_length(line.runs)
    columns = max(min(usual // 2, usual - sources, _MAX_COLUMNS), 1)
    blocks = [run[: len(run) - columns + 1] for run in line.runs if len(run) > columns]
    rows = np.concatenate(blocks)
    product = covariance[np.ix_(rows, rows)]
    for column in range(1, columns):
        product += covariance[np.ix_(rows + column, rows + column)]
    signal = leading_vectors(product, sources)
    inside = np.flatnonzero(~np.isin(rows, [block[-1] for block in blocks]))
    return shift_cosines(signal[inside], signal[inside + 1], line.spacing_wl)


def _mean_pencil(
    snapshots: ComplexArray, runs: Sequence[range], columns: int, spacing_wl: float, sources: int
) -> FloatArray:
    columns = max(min(columns, _MAX_COLUMNS), sources + 1)
    starts = np.array([first for run in runs for first in range(run.start, run.stop - columns + 1)])
    stacked = starts[:, None] + np.arange(columns)
    products = ((hankel := snapshot[stacked]).T @ hankel.conj() for snapshot in snapshots)
    signals = np.array([leading_vectors(product, sources) for product in products])
    return shift_cosines(signals[:, :-1], signals[:, 1:], spacing_wl).mean(axis=0)
