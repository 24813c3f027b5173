"""The finder's compiled entry: a stack of covariances in, rows of detections out."""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.counting.count import MAX_COUNTED
from rtbf.doa.counting.rank import (
    FLOOR,
    Eigen,
    decompose,
    is_coherent,
    signal_rank,
    single_eigenvalue,
)
from rtbf.doa.counting.subspace import subspace_of
from rtbf.doa.ml.likelihood import locate
from rtbf.doa.ml.single_source import locate_single, scratch_for
from rtbf.doa.ml.uncertainty import Errors
from rtbf.doa.search.choice import ALSO, SOURCE, UNSEEN, Window, copy_rows
from rtbf.doa.search.scan import Scan
from rtbf.doa.thresholds import CROWD_CHANNELS, CROWD_MISFIT, CROWD_WAVES, FEW_SNAPSHOTS
from rtbf.jit import borrowed, compiled, leaf, outer
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

# On more channels, proving that one eigenvalue stands alone costs more than finding the others.
_MOST_FOR_PROOF = 256


@compiled
def locate_each(
    array: Manifold,
    scan: Scan,
    window: Window,
    sources: int,
    errors: Errors,
    covariances: ComplexArray,
    snapshots: float,
    bandwidth: float,
    start: FloatArray,
    whole: bool,
) -> tuple[FloatArray, IntArray, IntArray]:
    """Return the fields of a `Found`, for (frames, channels, channels) covariances.

    After them come each frame's count of waves if it may hold a crowd, or else 0.

    `sources` is the least count and the most reported, or 0 to count freely. `bandwidth` is a
    share of the frequency. `start` is (count, 3), directions that are tried as a second start if
    there are as many as were counted.
    `whole` reports all that were counted, those out of view too.
    """
    frames, channels, _ = covariances.shape
    array, scan, snapshots = borrowed(array), borrowed(scan), max(snapshots, 1.0)
    may_be_single = sources < 2 and snapshots >= FEW_SNAPSHOTS and channels <= _MOST_FOR_PROOF
    needs_coherence = sources == 0 and snapshots >= max(channels, FEW_SNAPSHOTS)
    matrix, powers = np.empty((channels, channels), np.complex128), np.empty(channels)
    work = np.empty((channels if may_be_single else 0, channels), np.complex128)
    values, vectors = np.empty(1), np.empty((2, channels), np.complex128)
    scratch, single_rows = scratch_for(scan), np.empty((2, 6))
    rows, starts = np.empty((frames, 6)), np.empty(frames + 1, np.int64)
    starts[0], crowds = 0, np.empty(frames, np.int64)
    for frame in range(frames):
        starts[frame + 1], crowds[frame] = starts[frame], 0
        trace = _scale(covariances, frame, matrix, powers)
        coherent = trace > 0 and is_coherent(matrix, powers, snapshots)
        if trace == 0 or (needs_coherence and not coherent):
            continue
        values[0], eigen, rank, count = 0.0, Eigen(values, vectors[:1], trace), 1, 0
        if coherent and may_be_single:
            values[0] = single_eigenvalue(matrix, trace, snapshots, vectors, work)
        if values[0] == 0:
            eigen, rank = _ranked(matrix, powers, scan.axes, snapshots, sources, coherent)
        elif len(start) == 0:
            space = subspace_of(eigen, rank, snapshots)
            count = locate_single(array, scan, window, space, sources, errors, scratch, single_rows)
        if count:
            found = single_rows[:count]
        else:
            found, misfit = locate(
                array, scan, window, eigen, rank, snapshots, sources, errors, bandwidth, start
            )
            for row in range(len(found)):
                count += found[row, 0] != ALSO
            fits = (misfit - 2 * errors.variance) * count**2 < CROWD_MISFIT
            if rank >= CROWD_WAVES and not (fits and count < min(CROWD_CHANNELS, channels - 3)):
                crowds[frame] = count
        if starts[frame] + len(found) > len(rows):
            earlier, rows = rows, np.empty((2 * len(rows) + len(found), 6))
            copy_rows(earlier, 0, starts[frame], rows, 0)
        most = len(found) if whole or sources == 0 else sources
        starts[frame + 1] = _append(found, most, whole, scan.axes, rows, starts[frame])
    return rows[: starts[frames]], starts, crowds


@leaf
def _scale(
    covariances: ComplexArray, frame: int, matrix: ComplexArray, powers: FloatArray
) -> float:
    """Copy a covariance with its strongest channel at 1, and its diagonal. Return its trace."""
    strongest = trace = 0.0
    for channel in range(len(matrix)):
        strongest = max(strongest, covariances[frame, channel, channel].real)
    if not strongest > 1e-305:
        return 0.0
    scale = 1 / strongest
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            value = covariances[frame, row, column]
            matrix[row, column] = complex(value.real * scale, value.imag * scale)
        matrix[row, row] = powers[row] = max(matrix[row, row].real, 0.0) + FLOOR
        trace += powers[row]
    return trace


@outer
def _ranked(
    matrix: ComplexArray,
    powers: FloatArray,
    axes: int,
    snapshots: float,
    sources: int,
    coherent: bool,
) -> tuple[Eigen, int]:
    """Return the leading eigenpairs, with the noise evened out, and how many are signals."""
    channels, ones = len(matrix), np.empty(len(matrix))
    for channel in range(channels):
        ones[channel] = 1.0
    most = max(min(min(channels - axes, MAX_COUNTED), int(min(snapshots, 1e6)) - 1), 1)
    kept = min(max(most + 1, sources), channels)
    eigen = decompose(matrix, ones, kept)
    rank, uneven = signal_rank(matrix, powers, eigen, snapshots, most) if coherent else (0, False)
    return decompose(matrix, ones, kept) if uneven else eigen, rank


@leaf
def _append(
    found: FloatArray, most: int, unseen_too: bool, axes: int, rows: FloatArray, used: int
) -> int:
    """Move the `most` strongest sources of `found` to `rows[used:]`, and return the new end."""
    for _ in range(most):
        best = -1
        for row in range(len(found)):
            wanted = found[row, 0] == SOURCE or (unseen_too and found[row, 0] == UNSEEN)
            if wanted and (best < 0 or found[row, 5] > found[best, 5]):
                best = row
        if best < 0:
            break
        count = 1
        while best + count < len(found) and found[best + count, 0] == ALSO:
            count += 1
        copy_rows(found, best, count, rows, used)
        for row in range(count if axes == 1 else 0):
            rows[used + row, 2] = rows[used + row, 4] = math.nan
        found[best, 0] = math.nan
        used += count
    return used
