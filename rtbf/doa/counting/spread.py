"""Whether faint eigenvalues are only the spread of stronger sources, in frequency or by motion.

A spread is measured as the rms phase across the elements, in which a 3 dB beamwidth is about 1.6.
It puts about its square, as a share of the source's power, into a second eigenvalue.
"""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.respond import respond
from rtbf.doa.counting.subspace import Subspace
from rtbf.doa.search.linear import (
    add_outer,
    add_row,
    inner,
    is_definite,
    normalise,
    take_out,
    zeros,
)
from rtbf.doa.search.scan import Scan, phase_gap_rad
from rtbf.doa.search.sphere import Vector, angles_rad, dot, row_of, tangents, turned
from rtbf.doa.search.waves import Waves, fit_waves
from rtbf.doa.thresholds import (
    ABSORBED,
    ALIKE,
    LEAST_GAP,
    LEAST_MISS,
    MOST_GAP,
    MOST_MISS,
    MOTION_RAD,
    WIDEST_SPREAD,
)
from rtbf.jit import internal, leaf, outer
from rtbf.ndarrays import ComplexArray, FloatArray

ORIGIN = (0.0, 0.0, 0.0)
# The rms offset from the middle of a band, as a share of its width, with all power at the edges.
_BAND_EDGES = 0.5
# Each source's spread is sampled at 13 points of a lattice in frequency, azimuth and elevation.
_SIDE, _NODES, _NODES_RMS = 6, 13, math.sqrt(14)


@internal
def motion_gap(phase_per_rad: float) -> float:
    """Return the phase gap within which two waves are taken for one that moves."""
    return min(max(MOTION_RAD * phase_per_rad, LEAST_GAP), MOST_GAP)


@leaf
def may_be_spread(scan: Scan, whole: Subspace, kept: int, bandwidth: float) -> bool:
    """Return whether the eigenvalue after the first `kept` is faint enough to be their spread."""
    longest = scan.spread[scan.axes]
    extent = math.sqrt(dot(longest, longest))
    share = (_BAND_EDGES * bandwidth * extent) ** 2 + (motion_gap(extent) / 2) ** 2
    return whole.powers[kept] < min(share, WIDEST_SPREAD) * whole.powers[0]


@outer
def spread_vectors(
    array: Manifold,
    scan: Scan,
    whole: Subspace,
    kept: int,
    directions: FloatArray,
    bandwidth: float,
) -> ComplexArray:
    """Return orthonormal rows: the first `kept` vectors, and the spread of the sources in them.

    The spread is what lies within the covariance that they would have at their widest. It is
    sought only if the very next vector is part of it.
    """
    rank, channels = whole.vectors.shape
    waves = fit_waves(array, scan.axes, whole.vectors[:kept], directions)
    widest = _widest(array, scan, whole, waves, directions, bandwidth)
    errors = min(LEAST_MISS + 2 * waves.cost / kept, MOST_MISS / 4)
    rest, found, count = whole.vectors.copy(), whole.vectors.copy(), kept
    for row in range(rank):
        power, free = whole.powers[row], channels - rank
        if row >= kept:
            miss = errors + whole.variances[row] * (free + 3 * math.sqrt(free) + 2)
            if _lies_within(widest, min(miss, MOST_MISS) * power, rest, whole.powers, row):
                for channel in range(channels):
                    found[count, channel] = rest[row, channel]
                count += 1
            elif row == kept:
                break
        add_outer(widest, 100 * power, rest, row)  # the others are at right angles to it
    return found[:count]


@outer
def _lies_within(
    widest: ComplexArray, slack: float, vectors: ComplexArray, powers: FloatArray, row: int
) -> bool:
    """Return whether a vector, at its power, fits into `widest` plus `slack` in every dimension.

    A spread and a source of like power share their eigenvectors. If a blend with the later
    vectors fits, it takes this one's place, and they are turned to stay at right angles to it.
    """
    rank, channels = vectors.shape
    factor, blends, whitened = widest.copy(), vectors.copy(), vectors.copy()
    for channel in range(channels):
        factor[channel, channel] += slack
    is_definite(factor)
    end = row
    while end < rank and powers[end] > ALIKE**2 * powers[row]:
        for channel in range(channels):
            left = whitened[end, channel]
            for earlier in range(channel):
                left -= factor[channel, earlier] * whitened[end, earlier]
            whitened[end, channel] = left * factor[channel, channel].real
        end += 1
    if inner(whitened, row, whitened, row).real * powers[row] < 1:
        return True
    for later in range(end - 1, row, -1):
        energy = inner(whitened, later, whitened, later).real
        for other in range(row, later):
            part = inner(whitened, later, whitened, other) * (-1 / energy)
            add_row(whitened, other, part, whitened, later)
            add_row(blends, other, part, blends, later)
    length, rarity = normalise(blends, row), 0.0
    for other in range(row, end):
        part = inner(vectors, other, blends, row)
        rarity += (part.real**2 + part.imag**2) * powers[row] / powers[other]
    fits = inner(whitened, row, whitened, row).real * powers[row] < length * length
    if not (fits and max(rarity, length * length) < 1 / ALIKE):
        return False
    for channel in range(channels):
        vectors[row, channel] = blends[row, channel]
    for later in range(row + 1, end):
        for other in range(row, later):
            take_out(vectors, later, vectors, other)
        normalise(vectors, later)
    return True


@outer
def _widest(
    array: Manifold,
    scan: Scan,
    whole: Subspace,
    waves: Waves,
    directions: FloatArray,
    bandwidth: float,
) -> ComplexArray:
    """Return the covariance of `waves`, fitted to the first vectors, at their widest."""
    kept, channels = waves.residual.shape
    gains = _gains(whole, waves.residual)
    widest, vector = zeros(channels, channels), zeros(1, channels)
    positions = array.positions_wl.copy()
    retuned = Manifold(positions, *array[1:])
    for source in range(len(directions)):
        power, here = 1e-300, row_of(directions, source)
        for row in range(kept):
            amplitude = waves.amplitudes[row, source]
            power += (amplitude.real**2 + amplitude.imag**2) * whole.powers[row]
        # A wider spread than shows would hide faint neighbours behind its higher derivatives.
        shown = 2 * math.sqrt(whole.powers[kept] / power)
        band = min(
            _BAND_EDGES * bandwidth, ABSORBED * shown / phase_gap_rad(scan.spread, here, ORIGIN)
        )
        to_across, to_up = tangents(here)
        across = _motion_rad(scan, to_across, shown)
        up = _motion_rad(scan, to_up, shown) if scan.axes == 2 else 0.0
        for node in range(-_SIDE, _SIDE + 1):
            for element in range(len(positions)):
                for axis in range(3):
                    place = array.positions_wl[element, axis]
                    positions[element, axis] = place * (1 + band * _offset(node))
            there = turned(here, across * _offset(5 * node), up * _offset(3 * node))
            az_rad, el_rad = angles_rad(there)
            respond(retuned, az_rad, el_rad, vector)
            for channel in range(channels):
                vector[0, channel] *= gains[0, channel]
            normalise(vector, 0)
            add_outer(widest, power / _NODES, vector, 0)
    return widest


@outer
def _gains(space: Subspace, residual: ComplexArray) -> ComplexArray:
    """Return (1, channels): the gain errors that best explain what waves leave of the vectors."""
    gains = np.empty((1, residual.shape[1]), np.complex128)
    for channel in range(residual.shape[1]):
        shared, energy = 0j, 1e-3 / residual.shape[1]
        for row in range(len(residual)):
            fitted = space.vectors[row, channel] - residual[row, channel]
            shared += fitted.conjugate() * residual[row, channel]
            energy += fitted.real**2 + fitted.imag**2
        gains[0, channel] = 1 + shared * (1 / energy)
    return gains


@outer
def _motion_rad(scan: Scan, tangent: Vector, shown: float) -> float:
    """Return the rms arc that a source may cover along a tangent."""
    rate = phase_gap_rad(scan.spread, tangent, ORIGIN) + 1e-9
    return min(min(motion_gap(rate) / 2, shown) / rate, 5 * MOTION_RAD)


@internal
def _offset(node: int) -> float:
    return ((node + _SIDE) % _NODES - _SIDE) / _NODES_RMS
