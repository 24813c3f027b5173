"""Maximum likelihood for any frame: the count, the directions and their doubts."""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.choice import Window, choose, write_rows
from rtbf.doa.count import SEARCH_ERROR, count_sources
from rtbf.doa.doubt import (
    RULED_OUT,
    candidates,
    deviations_rad,
    misfit_harm,
    off_the_plane,
    student,
)
from rtbf.doa.internal import internal
from rtbf.doa.lobes import check_lobes, most_rivals, moved
from rtbf.doa.rank import FLOOR, Eigen
from rtbf.doa.scan import Scan
from rtbf.doa.sphere import row_of, set_row
from rtbf.doa.subspace import (
    Subspace,
    fits_the_noise,
    freedom,
    implied_array_error,
    subspace_of,
    target_of,
    weight,
)
from rtbf.doa.waves import fit_waves, inverse_curvature, refine
from rtbf.ndarrays import ComplexArray, FloatArray


@internal
def locate(
    array: Manifold,
    scan: Scan,
    window: Window,
    eigen: Eigen,
    rank: int,
    snapshots: float,
    sources: int,
    array_error: float,
    start: FloatArray,
) -> FloatArray:
    """Return one frame's rows, in no order of strength. The arguments are as for `locate_each`."""
    space, directions = count_sources(array, scan, eigen, rank, snapshots, sources, array_error)
    if len(directions) == 0:
        return np.empty((0, 6))
    if len(start) == len(directions):
        target = target_of(space, SEARCH_ERROR)
        other, waves = check_lobes(array, scan, target, start.copy(), len(start) > 1)
        if waves.cost <= fit_waves(array, scan.axes, target, directions).cost:
            directions = other
    # A given count can take in eigenvectors of noise, whose misfit says nothing of the array.
    signals = subspace_of(eigen, max(rank, 1), snapshots) if sources > rank else space
    # Errors of phase alone put all their variance where it moves an estimate, so they count twice.
    array_error = max(2 * array_error, _measured_error(array, scan, signals, directions))
    return _report(array, scan, window, space, directions, array_error)


@internal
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


@internal
def _report(
    array: Manifold,
    scan: Scan,
    window: Window,
    space: Subspace,
    directions: FloatArray,
    array_error: float,
) -> FloatArray:
    count, (rank, channels) = len(directions), space.vectors.shape
    target = target_of(space, array_error)
    waves = refine(array, scan.axes, scan.step_rad, target, directions)
    if space.noise:
        noise, scale = space.noise, student((channels - rank) * (space.snapshots - rank))
    else:
        noise = max(waves.cost / freedom(space, waves), FLOOR)
        known_error = array_error / (channels * space.variances[0])
        scale = max(noise * student(freedom(space, waves)), known_error)
    margin = RULED_OUT * scale

    rows = np.empty((count * (2 * most_rivals(scan, count) + 2), 6))
    response, used = np.empty((1, channels), np.complex128), 0
    inverse = _inverse_at(array, scan, target, directions)
    for source in range(count):
        found = candidates(array, scan, target, directions, source, waves.cost, margin)
        here = off_the_plane(scan, row_of(directions, source))
        sigma, sigma_el = deviations_rad(scan, here, inverse, source, scale / 2)
        best, gain = choose(array, window, found, margin, sigma, response)
        if best > 0:
            here = off_the_plane(scan, row_of(found, best))
            there = _inverse_at(array, scan, target, moved(directions, source, here))
            sigma, sigma_el = deviations_rad(scan, here, there, source, scale / 2)
        power = 0.0
        for row in range(rank):
            amplitude = waves.amplitudes[row, source]
            share = (amplitude.real**2 + amplitude.imag**2) / weight(space, row, array_error)
            power += share * space.powers[row]
        snr_db = 10 * math.log10(max(power / (max(gain, 1e-12) * noise), 1e-12))
        used += write_rows(window, found, best, margin, (sigma, sigma_el, snr_db), rows[used:])
    return rows[:used]


@internal
def _inverse_at(
    array: Manifold, scan: Scan, target: ComplexArray, directions: FloatArray
) -> FloatArray:
    """Return the Cramér-Rao matrix, up to a scale, at the fitted directions and powers."""
    nudged = directions.copy()
    for other in range(len(nudged)):
        set_row(nudged, other, off_the_plane(scan, row_of(nudged, other)))
    return inverse_curvature(fit_waves(array, scan.axes, target, nudged), scan.axes)
