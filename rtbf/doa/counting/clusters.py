"""Several waves that are one source, too wide to be fitted as one or beside a fainter one."""

import math

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.respond import respond
from rtbf.doa.counting.spread import ORIGIN, motion_gap
from rtbf.doa.counting.subspace import Subspace
from rtbf.doa.search.linear import inner, normalise
from rtbf.doa.search.scan import Scan, phase_gap_rad
from rtbf.doa.search.sphere import Vector, angles_rad, dot, plus, row_of, set_row
from rtbf.doa.search.waves import fit_waves
from rtbf.doa.thresholds import BAND_GAP
from rtbf.jit import outer
from rtbf.ndarrays import FloatArray, IntArray


@outer
def clusters_of(
    scan: Scan, directions: FloatArray, bandwidth: float, least: int
) -> tuple[IntArray, int]:
    """Return the first wave of each wave's cluster, and how many there are: `least` or more."""
    count = len(directions)
    firsts = np.empty(count, np.int64)
    for wave in range(count):
        firsts[wave] = wave
    while count > least:
        kept, joined, nearest = 0, 0, 1.0
        for one in range(len(firsts)):
            for other in range(len(firsts)):
                if firsts[one] < firsts[other]:
                    gap = _gap(scan, row_of(directions, one), row_of(directions, other), bandwidth)
                    if gap < nearest:
                        kept, joined, nearest = firsts[one], firsts[other], gap
        if joined == 0:
            break
        for wave in range(len(firsts)):
            if firsts[wave] == joined:
                firsts[wave] = kept
        count -= 1
    return firsts, count


@outer
def _gap(scan: Scan, one: Vector, other: Vector, bandwidth: float) -> float:
    """Return the gap that frequency cannot close, over the most that motion could."""
    step = plus(one, -1.0, other)
    middle, along, length = plus(other, 0.5, step), 0.0, 1e-30
    for axis in scan.spread:
        along += dot(axis, step) * dot(axis, middle)
        length += dot(axis, middle) ** 2
    shift = min(max(along / length, -BAND_GAP * bandwidth), BAND_GAP * bandwidth)
    rate = phase_gap_rad(scan.spread, one, other) / math.sqrt(dot(step, step) + 1e-30)
    return phase_gap_rad(scan.spread, plus(one, -shift, middle), other) / motion_gap(rate)


@outer
def as_one_wave(
    array: Manifold,
    scan: Scan,
    space: Subspace,
    directions: FloatArray,
    firsts: IntArray,
    first: int,
) -> tuple[Subspace, FloatArray, float]:
    """Return a cluster as a single source at its centre of power: its subspace and its direction.

    Last comes the factor by which the other sources raise its variance.
    """
    amplitudes = fit_waves(array, scan.axes, space.vectors, directions).amplitudes
    middle, start = ORIGIN, row_of(directions, first)
    for element in range(len(array.positions_wl)):
        middle = plus(
            middle, math.tau / len(array.positions_wl), row_of(array.positions_wl, element)
        )
    power, squares, moment = 1e-300, 0.0, ORIGIN
    for row in range(len(amplitudes)):
        # The signal in the middle of the array, and its gradient there.
        signal, real, imag = 0j, ORIGIN, ORIGIN
        for wave in range(len(directions)):
            if firsts[wave] == first:
                step = plus(row_of(directions, wave), -1.0, start)
                phase = dot(middle, step)
                part = amplitudes[row, wave] * complex(math.cos(phase), math.sin(phase))
                signal += part
                real, imag = plus(real, part.real, step), plus(imag, part.imag, step)
        share = space.powers[row]
        power += share * (signal.real**2 + signal.imag**2)
        moment = plus(plus(moment, share * signal.real, real), share * signal.imag, imag)
        for axis in scan.spread:
            squares += share * (dot(axis, real) ** 2 + dot(axis, imag) ** 2)
    centre = plus(start, 1 / power, moment)
    width = max(squares / power - phase_gap_rad(scan.spread, centre, start) ** 2, 0.0)
    direction = np.empty((1, 3))
    set_row(direction, 0, _on_the_sphere(scan, centre, start))

    responses, likeness = np.empty((2, space.vectors.shape[1]), np.complex128), 0.0
    for wave in range(-1, len(directions)):
        if wave < 0 or firsts[wave] != first:
            row = 0 if wave < 0 else 1
            az_rad, el_rad = angles_rad(row_of(directions, wave) if row else row_of(direction, 0))
            respond(array, az_rad, el_rad, responses[row : row + 1])
            normalise(responses, row)
            likeness = max(likeness, row * abs(inner(responses, 0, responses, row)) ** 2)
    crowding = 1 / max(1 - likeness, 1e-3) ** 2
    noise, powers, variances = space.noise or 1.0, np.empty(1), np.empty(1)
    powers[0] = power
    variances[0] = crowding * (noise * (power + noise) / power**2 + 2 * width) / space.snapshots
    single = Subspace(responses[:1], powers, variances, space.noise, space.snapshots)
    return single, direction, crowding


@outer
def _on_the_sphere(scan: Scan, mean: Vector, side: Vector) -> Vector:
    """A flat array measures only the part in its plane, so that is kept."""
    if scan.flat:
        mean = plus(mean, -dot(mean, scan.normal), scan.normal)
        height = math.sqrt(max(1 - dot(mean, mean), 0.0))
        mean = plus(mean, math.copysign(height, dot(side, scan.normal)), scan.normal)
    return plus(ORIGIN, 1 / math.sqrt(dot(mean, mean)), mean)
