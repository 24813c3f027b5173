"""The compiled passes over cells. Every power here is against its bin's noise floor."""

import numpy as np

from rtbf.events.thresholds import LEAK, LEAST_KEPT
from rtbf.jit import compiled, in_place
from rtbf.kernels.columns import transform
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray, Samples

CHUNK = 8  # the bins that are transformed together
_BATCH = 256  # the cells that are projected together


@compiled(fastmath=True)
def strongest_lines(
    ring: Samples,
    stop: int,
    bins: IntArray,
    gains: FloatArray,
    work: Samples,
    spare: Samples,
    twiddles: Samples,
    shape: Samples,
) -> Samples:
    """Transform some bins again, along the `len(work)` rows before `stop`, a CHUNK at a time.

    Return each bin's strongest line, summed over the channels and times the noise's `shape`.
    """
    length, width = len(work), 2 * ring.shape[2]
    weights, sums = np.empty(CHUNK * width, np.float32), np.empty(CHUNK * width, np.float32)
    for k in range(len(weights)):
        weights[k] = gains[k % width // 2] ** 2
    tones = np.zeros(len(bins), np.float32)
    for low in range(0, len(bins), CHUNK):
        _pick_bins(ring, stop - length, bins[low:], work)
        fine = transform(work, spare, twiddles).view(np.float32)
        for line in range(length // 2):
            source = fine[(line - length // 4) % length]
            for k in range(len(sums)):
                sums[k] = source[k] * source[k] * weights[k]
            for n in range(CHUNK):
                total = np.float32(0)
                for k in range(width):
                    total += sums[np.uint64(n * width + k)]
                tones[low + n] = max(tones[low + n], total * shape[line])
    return tones


@in_place
def _pick_bins(ring: Samples, start: int, bins: IntArray, work: Samples) -> None:
    """Channel by channel, so that many reads from far-off memory are under way at once."""
    channels = ring.shape[2]
    for c in range(channels):
        for row in range(len(work)):
            source, target = ring[(start + row) % len(ring)], work[row]
            for n in range(CHUNK):
                x, sign = source[np.uint64(bins[n]), c], np.float32(1 - 2 * (bins[n] & row & 1))
                # An odd bin's phase turns over from each row to the next.
                target[np.uint64(n * channels + c)] = complex(sign * x.real, sign * x.imag)


@compiled(fastmath=True)
def project(
    ring: Samples,
    box: tuple[int, int, int, int],
    gains: FloatArray,
    floor: Samples,
    claims: IntArray,
    vectors: ComplexArray,
    own: ComplexArray,
) -> Samples:
    """Split a box's power between known transmissions, the response `own`, and the rest.

    Each row of `claims` is a box that holds that row of `vectors`. Return
    (3, rows, bins): the power in a beam on `own` that nulls the others; what is left, less its
    noise; and the share of `own` that the beam keeps. All vectors are of unit norm, after `gains`.
    """
    start, stop, low, high = box
    channels = ring.shape[2]
    out = np.empty((3, stop - start, high - low), np.float32)
    basis = np.empty((channels + 1, channels), np.complex128)
    beams = np.empty((channels + 1, channels), np.complex64)
    squares = (gains * gains).astype(np.float32)
    scratch = np.empty((2 * channels + 6, _BATCH), np.float32)
    first = start
    while first < stop:
        n, last = low, stop
        for index in range(len(claims)):
            for edge in (claims[index, 0], claims[index, 1]):
                last = edge if first < edge < last else last
        while n < high:
            until, count = high, 0
            for index in range(len(claims)):
                if claims[index, 0] <= first < claims[index, 1]:
                    if n < claims[index, 2]:
                        until = min(until, claims[index, 2])
                    elif n < claims[index, 3]:
                        until = min(until, claims[index, 3])
                        if count < channels:
                            count += _add(basis, count, vectors[index]) > 0
            kept = _add(basis, count, own)
            for k in range(count + 1):
                for c in range(channels):
                    beams[k, c] = basis[k, c].conjugate() * gains[c]
            for left in range(n, until, _BATCH):
                right = min(left + _BATCH, until)
                height = _BATCH // (right - left)
                for top in range(first, last, height):
                    part = top, min(top + height, last), left, right
                    corner = top - start, left - low
                    _split(ring, part, beams, count, kept, squares, floor, scratch, out, corner)
            n = until
        first = last
    return out


@in_place
def _split(
    ring: Samples,
    box: tuple[int, int, int, int],
    beams: Samples,
    count: int,
    kept: float,
    squares: Samples,
    floor: Samples,
    scratch: Samples,
    out: Samples,
    corner: tuple[int, int],
) -> None:
    """Do a batch that has one set of beams. Cells are laid side by side, to fill the vectors."""
    start, stop, low, high = box
    channels, width = ring.shape[2], high - low
    size, zero = (stop - start) * width, np.float32(0)
    for row in range(start, stop):
        cells, at = ring[row % len(ring), low:], (row - start) * width
        for c in range(channels):
            reals, imaginaries = scratch[2 * c, at:], scratch[2 * c + 1, at:]
            for n in range(width):
                reals[n], imaginaries[n] = cells[n, c].real, cells[n, c].imag
    total, others, along, real, imaginary = (
        scratch[-1],
        scratch[-2],
        scratch[-3],
        scratch[-4],
        scratch[-5],
    )
    for n in range(size):
        total[n] = others[n] = along[n] = zero
    for c in range(channels):
        reals, imaginaries, square = scratch[2 * c], scratch[2 * c + 1], squares[c]
        for n in range(size):
            total[n] += square * (reals[n] * reals[n] + imaginaries[n] * imaginaries[n])
    for k in range(count + (kept > 0)):
        for n in range(size):
            real[n] = imaginary[n] = zero
        for c in range(channels):
            reals, imaginaries, a, b = (
                scratch[2 * c],
                scratch[2 * c + 1],
                beams[k, c].real,
                beams[k, c].imag,
            )
            for n in range(size):
                real[n] += a * reals[n] - b * imaginaries[n]
                imaginary[n] += a * imaginaries[n] + b * reals[n]
        sums = others if k < count else along
        for n in range(size):
            sums[n] += real[n] * real[n] + imaginary[n] * imaginary[n]
    floors, share, leak = scratch[-6], np.float32(kept), np.float32(LEAK / channels)
    noise, own = np.float32(channels - count - (kept > 0)), floor[low:]
    for row in range(stop - start):
        target = floors[row * width :]
        for n in range(width):
            target[n] = own[n]
    for n in range(size):
        scale = np.float32(1) / (floors[n] + leak * others[n])
        total[n] = (total[n] - others[n] - along[n]) * scale - noise
        along[n], others[n] = along[n] * scale, share * floors[n] * scale
    for kind, values in enumerate((along, total, others)):
        for row in range(stop - start):
            source, target = values[row * width :], out[kind, corner[0] + row, corner[1] :]
            for n in range(width):
                target[n] = source[n]


@in_place
def _add(basis: ComplexArray, count: int, vector: ComplexArray) -> float:
    """Put what is new in a vector after `count` orthonormal rows, and return its share, or 0."""
    new = basis[count]
    for c in range(len(new)):
        new[c] = vector[c]
    for k in range(count):
        inner = 0j
        for c in range(len(new)):
            inner += basis[k, c].conjugate() * new[c]
        for c in range(len(new)):
            new[c] -= inner * basis[k, c]
    kept = 0.0
    for c in range(len(new)):
        kept += new[c].real ** 2 + new[c].imag ** 2
    if kept < LEAST_KEPT:
        return 0.0
    for c in range(len(new)):
        new[c] *= 1 / np.sqrt(kept)
    return kept


@compiled(fastmath=True)
def hottest_box(excess: Samples, limits: Samples) -> tuple[int, int, int, int]:
    """Return the box of (tiles, bins) `excess` with the highest mean that is over its limit.

    `limits[i, j]` is for 4^i tiles by 4^j bins. Boxes overlap by half. With none, it is empty.
    """
    best, found = np.float32(0), (0, 0, 0, 0)
    tiles, bins = excess.shape
    sums = np.empty(bins, np.float32)
    for i in range(limits.shape[0]):
        height = min(4**i, tiles)
        for first in range(0, tiles - height + 1, max(height // 4, 1)):
            sums[:] = 0
            for tile in range(first, first + height):
                source = excess[tile]
                for n in range(bins):
                    sums[n] += source[n]
            count, unit = bins, 1
            for j in range(limits.shape[1]):
                width = min(4**j, bins)
                while 2 * unit < width:
                    count, unit = count // 2, 2 * unit
                    for n in range(count):
                        sums[n] = sums[2 * n] + sums[2 * n + 1]
                later = sums[min(j, 1) :]
                bar = np.float32(max(limits[i, j], best) * height * 2 * unit)
                over = 0
                for n in range(count - min(j, 1)):
                    over += sums[n] + later[n] > bar
                for n in range(count - min(j, 1) if over else 0):
                    mean = np.float32((sums[n] + later[n]) / (height * 2 * unit))
                    if mean > max(limits[i, j], best):
                        best = mean
                        found = first, first + height, n * unit, n * unit + width
        if best > 2 * limits[0, 0]:
            break
    return found


@compiled(fastmath=True)
def best_gate(series: Samples, shortest: int) -> tuple[float, int, int]:
    """Return the most energy in an even sum of (lines, rows, channels), and its rows' range."""
    lines, rows, channels = series.shape
    sums = np.zeros((rows // 2 + 1, channels), np.complex64)
    best, start, stop = 0.0, 0, rows
    for line in range(lines):
        for k in range(rows // 2):
            for c in range(channels):
                sums[k + 1, c] = sums[k, c] + series[line, 2 * k, c] + series[line, 2 * k + 1, c]
        for first in range(len(sums)):
            for last in range(first + shortest // 2, len(sums)):
                energy = np.float32(0)
                for c in range(channels):
                    y = sums[last, c] - sums[first, c]
                    energy += y.real * y.real + y.imag * y.imag
                if energy > best * 2 * (last - first):
                    best, start, stop = float(energy) / (2 * (last - first)), 2 * first, 2 * last
    return best, start, stop
