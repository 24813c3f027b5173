"""Maximum likelihood for a whole frame, in one compiled call."""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.choice import Window, choose, into_view
from rtbf.doa.count import MAX_COUNTED, SEARCH_ERROR, count_sources
from rtbf.doa.doubt import RULED_OUT, candidates, deviations_rad, off_the_plane
from rtbf.doa.internal import internal, leaf
from rtbf.doa.lobes import check_lobes, most_rivals, moved
from rtbf.doa.rank import FLOOR, decompose, is_coherent, signal_rank
from rtbf.doa.scan import Scan
from rtbf.doa.sphere import angles_rad, row_of, set_row
from rtbf.doa.subspace import (
    FEW_SNAPSHOTS,
    Subspace,
    fits_the_noise,
    freedom,
    implied_array_error,
    target_of,
    weight,
)
from rtbf.doa.waves import fit_waves, inverse_curvature, refine
from rtbf.jit import compiled
from rtbf.ndarrays import ComplexArray, FloatArray

# What a row of `locate`'s result is: a source in view, another direction for the last such source,
# or a source out of view.
SOURCE, ALSO, UNSEEN = 0.0, 1.0, 2.0
# Uneven amplitudes do not move a lone source, but they hint at an echo, or at errors of phase that
# no fit can see. They count by this share.
_LONE_GAIN_HARM = 0.25


@compiled
def locate(
    array: Manifold,
    scan: Scan,
    window: Window,
    covariance: ComplexArray,
    snapshots: float,
    sources: int,
    array_error: float,
    start: FloatArray,
) -> FloatArray:
    """Return rows of (kind, az_deg, el_deg, sigma_deg, sigma_el_deg, snr_db).

    `sources` is the least count, or 0 to count freely. `array_error` is the variance of each
    channel's phase, in rad². `start` is (count, 3), directions that are tried as a second start
    if there are as many as were counted.
    """
    channels, snapshots = len(covariance), max(snapshots, 1.0)
    matrix, powers, ones = _scaled(covariance)
    coherent = len(matrix) > 0 and is_coherent(matrix, powers, snapshots)
    if len(matrix) == 0 or not (coherent or sources or snapshots < max(channels, FEW_SNAPSHOTS)):
        return np.empty((0, 6))
    most = max(min(channels - scan.axes, MAX_COUNTED, int(min(snapshots, 1e6)) - 1), 1)
    kept = min(max(most + 1, sources), channels)
    eigen = decompose(matrix, ones, kept)
    rank, uneven = signal_rank(matrix, powers, eigen, snapshots, most) if coherent else (0, False)
    if uneven:
        eigen = decompose(matrix, ones, kept)
    space, directions = count_sources(array, scan, eigen, rank, snapshots, sources, array_error)
    if len(directions) == 0:
        return np.empty((0, 6))
    if len(start) == len(directions):
        target = target_of(space, SEARCH_ERROR)
        other, waves = check_lobes(array, scan, target, start.copy(), len(start) > 1)
        if waves.cost <= fit_waves(array, scan.axes, target, directions).cost:
            directions = other
    # Errors of phase alone put all their variance where it moves an estimate, so they count twice.
    array_error = max(2 * array_error, _measured_error(array, scan, space, directions))
    return _report(array, scan, window, space, directions, array_error)


@internal
def _scaled(covariance: ComplexArray) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Return the covariance with its strongest channel at 1, its diagonal, and a row of ones.

    All are empty if it is zero.
    """
    strongest = 0.0
    for channel in range(len(covariance)):
        strongest = max(strongest, covariance[channel, channel].real)
    size = len(covariance) if strongest > 1e-305 else 0
    matrix, powers, ones = np.empty((size, size), np.complex128), np.empty(size), np.empty(size)
    scale = 1 / strongest
    for row in range(size):
        for column in range(size):
            matrix[row, column] = covariance[row, column] * scale
        matrix[row, row] = powers[row] = max(matrix[row, row].real, 0.0) + FLOOR
        ones[row] = 1.0
    return matrix, powers, ones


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
    in_phase = _phase_share(target, waves.residual)
    harm = 2 * in_phase + (_LONE_GAIN_HARM if len(directions) == 1 else 1.0) * (1 - in_phase)
    unsure = _student(max(freedom(space, waves) / 2, 0.5))
    return harm * implied_array_error(space, waves, SEARCH_ERROR) * unsure


@leaf
def _phase_share(target: ComplexArray, residual: ComplexArray) -> float:
    """Return the share of a residual that is an error of phase, and not of amplitude."""
    phase = whole = 1e-300
    for row in range(len(target)):
        for channel in range(target.shape[1]):
            left = residual[row, channel]
            error = left * (target[row, channel] - left).conjugate()
            phase += error.imag**2
            whole += error.imag**2 + error.real**2
    return phase / whole


@internal
def _student(degrees: float) -> float:
    """Return the factor on a variance, estimated from few values, that keeps 95% in two sigma."""
    return 1 + 1.5 / degrees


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
        noise, scale = space.noise, _student((channels - rank) * (space.snapshots - rank))
    else:
        noise = max(waves.cost / freedom(space, waves), FLOOR)
        known_error = array_error / (channels * space.variances[0])
        scale = max(noise * _student(freedom(space, waves)), known_error)
    margin = RULED_OUT * scale

    rows = np.empty((count * (2 * most_rivals(scan, count) + 2), 6))
    used = 0
    for source in range(count):
        found = candidates(array, scan, target, directions, source, waves.cost, margin)
        sigma, sigma_el = _sigmas(array, scan, target, directions, source, scale)
        best, gain = choose(array, window, found, channels, margin, sigma)
        if best > 0:
            there = moved(directions, source, row_of(found, best))
            sigma, sigma_el = _sigmas(array, scan, target, there, source, scale)
        power = 0.0
        for row in range(rank):
            amplitude = waves.amplitudes[row, source]
            share = (amplitude.real**2 + amplitude.imag**2) / weight(space, row, array_error)
            power += share * space.powers[row]
        snr_db = 10 * math.log10(max(power / (max(gain, 1e-12) * noise), 1e-12))
        for turn in range(len(found) if best >= 0 else 1):
            index = (max(best, 0) + turn) % len(found)
            az_rad, el_rad, outside_rad = into_view(window, row_of(found, index))
            if best < 0:
                az_rad, el_rad = angles_rad(row_of(found, index))
            if turn == 0 or (outside_rad < 1e-6 and found[index, 3] < found[best, 3] + margin):
                rows[used, 0] = UNSEEN if best < 0 else ALSO if turn else SOURCE
                rows[used, 1], rows[used, 2] = math.degrees(az_rad), math.degrees(el_rad)
                rows[used, 3], rows[used, 4] = math.degrees(sigma), math.degrees(sigma_el)
                rows[used, 5] = snr_db
                used += 1
    return rows[:used]


@internal
def _sigmas(
    array: Manifold,
    scan: Scan,
    target: ComplexArray,
    directions: FloatArray,
    source: int,
    scale: float,
) -> tuple[float, float]:
    """Return one source's Cramér-Rao deviations, at the fitted directions and powers."""
    nudged = directions.copy()
    for other in range(len(nudged)):
        set_row(nudged, other, off_the_plane(scan, row_of(nudged, other)))
    inverse = inverse_curvature(fit_waves(array, scan.axes, target, nudged), scan.axes)
    return deviations_rad(scan, row_of(nudged, source), inverse, source, scale / 2)
