"""Maximum likelihood for any frame: the count, the directions and their uncertainties."""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.counting.clusters import as_one_wave, clusters_of
from rtbf.doa.counting.count import count_sources, is_near, is_resolved
from rtbf.doa.counting.rank import FLOOR, Eigen
from rtbf.doa.counting.spread import may_be_spread, spread_vectors
from rtbf.doa.counting.subspace import (
    Subspace,
    fits_the_noise,
    freedom,
    implied_array_error,
    subspace_of,
    target_of,
    weight,
)
from rtbf.doa.ml.deflation import deflate
from rtbf.doa.ml.uncertainty import (
    Errors,
    candidates,
    deviations_rad,
    harmful,
    misfit_harm,
    off_the_plane,
    student,
)
from rtbf.doa.search.choice import Window, choose, copy_rows, write_rows
from rtbf.doa.search.lobes import check_lobes, most_rivals, moved
from rtbf.doa.search.scan import Scan
from rtbf.doa.search.sphere import row_of, set_row
from rtbf.doa.search.waves import fit_waves, inverse_curvature, refine
from rtbf.doa.thresholds import PULL, RULED_OUT, SEARCH_ERROR
from rtbf.jit import outer
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray


@outer
def locate(
    array: Manifold,
    scan: Scan,
    window: Window,
    eigen: Eigen,
    rank: int,
    snapshots: float,
    sources: int,
    errors: Errors,
    bandwidth: float,
    start: FloatArray,
) -> tuple[FloatArray, float]:
    """Return one frame's rows, in no order of strength, and the array error that they imply.

    The arguments are as for `locate_each`.
    """
    array_error, misfit = errors.variance, 0.0
    rows, nulled = np.empty((0, 6)), np.empty((0, 3))
    strongest = eigen.values[0]
    # Errors of phase alone put all their variance where it moves an estimate, so they count twice.
    error = 2 * array_error
    while True:
        whole, space, directions, nulls = _strongest(
            array, scan, eigen, rank, snapshots, sources, array_error, bandwidth, strongest
        )
        kept, left = len(space.vectors), len(whole.vectors) - len(nulls)
        if len(directions):
            directions = _better_of(array, scan, space, directions, start)
            # A given count can take in eigenvectors of noise, whose misfit says nothing.
            signals = whole if sources > rank else space
            misfit = max(misfit, _measured_error(array, scan, signals, directions))
            error = max(error, misfit)
            refine(array, scan.axes, scan.step_rad, target_of(space, error), directions)
            fewest = max(min(sources, len(directions)), 1)
            if len(whole.vectors) == 1 or not whole.noise:
                fewest = len(directions)
            firsts, _ = clusters_of(scan, directions, bandwidth, fewest)
            for wave in range(len(directions)):
                if is_near(scan, row_of(directions, wave), nulled):  # what is left of a spread
                    firsts[wave] = -1
            rows = _report_each(array, scan, window, space, directions, firsts, error, errors, rows)
        if len(nulls) == kept or left == 0:
            return rows, misfit
        array, scan, eigen = deflate(array, scan, whole, nulls)
        nulled, rank, sources = directions, left, max(sources - kept, min(sources, 1))


@outer
def _strongest(
    array: Manifold,
    scan: Scan,
    eigen: Eigen,
    rank: int,
    snapshots: float,
    sources: int,
    array_error: float,
    bandwidth: float,
    strongest: float,
) -> tuple[Subspace, Subspace, FloatArray, ComplexArray]:
    """Find the sources down to the first eigenvalue that is their spread, or all if none is.

    Return the whole signal subspace, theirs, their directions, and their vectors and spread's.
    """
    whole, kept = subspace_of(eigen, max(rank, 1), snapshots), 1
    while True:
        last = len(whole.vectors) if whole.noise else 0
        while kept < last and not may_be_spread(scan, whole, kept, bandwidth):
            kept += 1
        counted, least = (kept, min(sources, kept)) if kept < last else (rank, sources)
        space, directions = count_sources(
            array, scan, eigen, counted, snapshots, least, array_error, bandwidth, strongest
        )
        if kept >= last:
            if not 1 < len(space.vectors) < last:
                return whole, space, directions, space.vectors
            whole, rank, kept = space, len(space.vectors), 0  # the rest was distortion
        elif len(space.vectors) == kept and len(directions):
            nulls = spread_vectors(array, scan, whole, kept, directions, bandwidth)
            left = last - len(nulls)
            # Among several sources, a real one can pass for a spread.
            if len(nulls) > kept and kept + left >= sources:
                if kept + left == 1 or not is_resolved(array, scan, whole):
                    return whole, _less_the_rest(whole, kept, left > 0), directions, nulls
                kept = last
        kept += 1


@outer
def _better_of(
    array: Manifold, scan: Scan, space: Subspace, directions: FloatArray, start: FloatArray
) -> FloatArray:
    """Return the directions, or those reached from `start` if they fit better."""
    if len(start) == len(directions):
        target = target_of(space, SEARCH_ERROR)
        other, waves = check_lobes(array, scan, target, start.copy(), len(start) > 1)
        if waves.cost <= fit_waves(array, scan.axes, target, directions).cost:
            directions = other
    return directions


@outer
def _less_the_rest(whole: Subspace, kept: int, others: bool) -> Subspace:
    """Return the first vectors. The rest shakes them by chance, and turns them towards `others`."""
    variances = whole.variances[:kept].copy()
    for row in range(kept):
        share = whole.powers[kept] / whole.powers[row]
        variances[row] += 2 * share / whole.snapshots + (PULL * share) ** 2 * (others or kept > 1)
    return Subspace(
        whole.vectors[:kept], whole.powers[:kept], variances, whole.noise, whole.snapshots
    )


@outer
def _report_each(
    array: Manifold,
    scan: Scan,
    window: Window,
    space: Subspace,
    directions: FloatArray,
    firsts: IntArray,
    array_error: float,
    errors: Errors,
    earlier: FloatArray,
) -> FloatArray:
    """Return the `earlier` rows, and those of one source for each cluster of waves."""
    used = len(earlier)
    rows = np.empty((used + len(directions) * (2 * most_rivals(scan, 1) + 2), 6))
    copy_rows(earlier, 0, used, rows, 0)
    for source in range(len(directions)):
        members = 0
        for first in firsts:
            members += first == source
        if members:
            seen, fitted, which, crowding = space, directions, source, 1.0
            if members > 1:
                seen, fitted, crowding = as_one_wave(array, scan, space, directions, firsts, source)
                which = 0
            error = crowding * array_error, crowding * harmful(errors, array_error)
            used += _report(array, scan, window, seen, fitted, which, error, rows[used:])
    return rows[:used]


@outer
def _measured_error(array: Manifold, scan: Scan, space: Subspace, directions: FloatArray) -> float:
    """Return the array error that the data show, or 0 if a perfect array explains them."""
    if not space.noise:
        return 0.0
    ideal = refine(array, scan.axes, scan.step_rad, target_of(space, 0.0), directions.copy())
    if fits_the_noise(space, ideal, 0.0):
        return 0.0
    target = target_of(space, SEARCH_ERROR)
    waves = fit_waves(array, scan.axes, target, directions)
    harm = misfit_harm(target, waves.residual, len(directions), freedom(space, waves))
    return harm * implied_array_error(space, waves, SEARCH_ERROR)


@outer
def _report(
    array: Manifold,
    scan: Scan,
    window: Window,
    space: Subspace,
    directions: FloatArray,
    source: int,
    error: tuple[float, float],
    rows: FloatArray,
) -> int:
    """Start `rows` with one of the fitted sources, and return how many it takes.

    `error` is the array error, and the part of it that moves a bearing.
    """
    array_error, for_sigma = error[0], target_of(space, error[1])
    rank, channels = space.vectors.shape
    target = target_of(space, array_error)
    waves = fit_waves(array, scan.axes, target, directions)
    if space.noise:
        noise, scale = space.noise, student((channels - rank) * (space.snapshots - rank))
    else:
        noise = max(waves.cost / freedom(space, waves), FLOOR)
        known_error = array_error / (channels * space.variances[0])
        scale = max(noise * student(freedom(space, waves)), known_error)
    margin = RULED_OUT * scale

    found = candidates(array, scan, target, directions, source, waves.cost, margin)
    here = off_the_plane(scan, row_of(directions, source))
    inverse = _inverse_at(array, scan, for_sigma, directions)
    sigma, sigma_el = deviations_rad(scan, here, inverse, source, scale / 2)
    best, gain = choose(array, window, found, margin, sigma, waves.residual[:1])
    if best > 0:
        here = off_the_plane(scan, row_of(found, best))
        inverse = _inverse_at(array, scan, for_sigma, moved(directions, source, here))
        sigma, sigma_el = deviations_rad(scan, here, inverse, source, scale / 2)
    power = 0.0
    for row in range(rank):
        amplitude = waves.amplitudes[row, source]
        share = (amplitude.real**2 + amplitude.imag**2) / weight(space, row, array_error)
        power += share * space.powers[row]
    snr_db = 10 * math.log10(max(power / (max(gain, 1e-12) * noise), 1e-12))
    return write_rows(window, found, best, margin, (sigma, sigma_el, snr_db), rows)


@outer
def _inverse_at(
    array: Manifold, scan: Scan, target: ComplexArray, directions: FloatArray
) -> FloatArray:
    """Return the Cramér-Rao matrix, up to a scale, at the fitted directions and powers."""
    nudged = directions.copy()
    for other in range(len(nudged)):
        set_row(nudged, other, off_the_plane(scan, row_of(nudged, other)))
    return inverse_curvature(fit_waves(array, scan.axes, target, nudged), scan.axes)
