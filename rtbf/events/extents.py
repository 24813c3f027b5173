"""How far a transmission reaches in time and in frequency, from the maps that `project` makes."""

import numpy as np

from rtbf.events.cells import CELLS_PER_SNAPSHOT
from rtbf.events.thresholds import (
    CORE_SHARE,
    LEAST_EXCESS,
    LOUDER,
    OFF_SHARE,
    OFF_SHARE_IN_COMPANY,
    SKIRT_RISE,
    VALLEY_RISE,
)
from rtbf.jit import compiled
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray, Samples

_SIGMAS = 4.0
_ANOTHER = -1e30  # the evidence of a row that a louder transmission from the same place has
_MOST_NUMBERS = 1 << 13  # in one covariance. More cells than that add only time


@compiled
def _is_foreign(along: float, rest: float, looks: float, channels: int, impurity: float) -> bool:
    """Whether more power lies outside a response than noise and its own impurity explain."""
    noise = _SIGMAS * np.sqrt(channels / looks) + LEAST_EXCESS * channels
    return rest > noise + impurity * along


@compiled(fastmath=True)
def row_evidence(
    maps: Samples, low: int, levels: FloatArray, noise: float, channels: int, impurity: float
) -> tuple[FloatArray, BoolArray]:
    """Return each row's log-likelihood that a signal is on, and whether nothing else is there.

    The signal has the SNRs `levels` in the maps' bins from `low`, and its beam has that `noise`.
    """
    rows = maps.shape[1]
    evidence, pure = np.empty(rows), np.empty(rows, np.bool_)
    snrs, knee = levels.astype(np.float32), np.float32(1)
    for snr in snrs:  # a strong signal's edges are where its neighbours are
        knee = max(knee, snr * snr / np.float32(9))
    for row in range(rows):
        alongs, rests, kept = maps[0, row, low:], maps[1, row, low:], maps[2, row, low:]
        weights = squares = along = rest = expected = np.float32(1e-12)
        for n in range(len(snrs)):
            snr = snrs[n] * kept[n]
            weight = snr * snr / (knee + snr * snr)
            weights += weight
            squares += weight * weight
            along += weight * alongs[n]
            rest += weight * rests[n]
            expected += weight * snr
        looks = max(float(weights * weights / squares) / CELLS_PER_SNAPSHOT, 1.0)
        heard, other = float(along / weights) / noise, float(rest / weights)
        level = max(float(expected / weights) / noise, LEAST_EXCESS)
        bar = max((1 + level) * np.log1p(level) / level, 1 + OFF_SHARE * level)
        pure[row] = not _is_foreign(heard, other, looks, channels, impurity)
        if not pure[row]:
            bar = max(bar, 1 + min(2 * other, OFF_SHARE_IN_COMPANY * level))
        evidence[row] = looks * level / (1 + level) * (heard - bar) if expected > 1e-5 else -1.0
        if pure[row] and heard > LOUDER * (1 + level):
            evidence[row] = _ANOTHER
    return evidence, pure


@compiled
def run_on(evidence: FloatArray, at: int, way: int, length: int, rule: FloatArray) -> int:
    """Return the last row that a transmission reaches from row `at`, going one `way`.

    `evidence` is each row's log-likelihood that it is on, and `length` its rows so far. `rule` is
    the evidence that is sure, then the share of its length and the bounds of a silence.
    """
    sure, share, least, most = rule[0], rule[1], rule[2], rule[3]
    score, last = 0.0, at
    row = at + way
    if way > 0 and row < 0:
        score, row = -sure, 0
    while 0 <= row < len(evidence) and evidence[row] != _ANOTHER:
        score = max(score + evidence[row], -sure)
        if score >= 0:
            score, last = 0.0, row
        elif score <= -sure:
            hang = min(max(share * (length + abs(last - at)), least), most)
            if abs(row - last) > hang:
                break
        row += way
    return last


@compiled(fastmath=True)
def profile(maps: Samples, start: int, stop: int, noise: float) -> FloatArray:
    """Return (3, bins) over some rows: the SNR, the other power, and the beam's own SNR."""
    means = np.zeros((3, maps.shape[2]))
    for kind in range(3):
        sums = means[kind]
        for row in range(start, stop):
            source = maps[kind, row]
            for n in range(len(sums)):
                sums[n] += source[n]
    for n in range(means.shape[1]):
        heard = means[0, n] / (stop - start) - noise
        means[0, n] = heard * (stop - start) / max(means[2, n], 1e-3)
        means[1, n], means[2, n] = means[1, n] / (stop - start), heard
    return means


@compiled
def spread(
    means: FloatArray, rows: int, low: int, high: int, channels: int, impurity: float, bridges: bool
) -> tuple[int, int, int, int]:
    """Grow the bins from `low` to `high` of a `profile`. Return its core, then its skirts."""
    levels, rests, heard = means[0], means[1], means[2]
    peak, faint = 0.0, max(_SIGMAS / np.sqrt(rows), LEAST_EXCESS)
    for n in range(low, high):
        peak = max(peak, levels[n])
    while high - low > 1 and (heard[low] < faint / 2 or levels[low] < CORE_SHARE * peak / 4):
        low += 1
    while high - low > 1 and (
        heard[high - 1] < faint / 2 or levels[high - 1] < CORE_SHARE * peak / 4
    ):
        high -= 1
    total = moment = 1e-9
    for n in range(low, high):
        total, moment = total + max(levels[n], 0.0), moment + n * max(levels[n], 0.0)
    middle, half_width = moment / total, 0.6 * total / max(peak, 1e-9)
    edges = np.empty(4, np.int64)
    for side in range(2):
        way = 2 * side - 1
        core = skirt = n = high - 1 if side else low
        lowest = levels[n]
        while 0 <= (n := n + way) < len(levels):
            is_lit = heard[n] > faint
            if _is_foreign(heard[n] + 1, rests[n], rows, channels, impurity):
                break
            bridge = 3 + (high - low) // 8
            is_joined = abs(n - core) <= (bridge if bridges else 1)
            is_joined &= bridges or levels[n] < VALLEY_RISE * lowest or lowest > OFF_SHARE * peak
            if is_lit and levels[n] > CORE_SHARE * peak and is_joined:
                core = skirt = n
                peak, lowest = max(peak, levels[n]), min(lowest, levels[n])
            elif abs(n - skirt) > max(bridge, half_width):
                break
            elif levels[n] > max(
                SKIRT_RISE * max(lowest, 1.0), peak * (half_width / (n - middle)) ** 2
            ):
                break  # it is more than the sidelobes of hard keying
            elif is_lit:
                skirt, lowest = n, min(lowest, levels[n])
        edges[side], edges[2 + side] = core + side, skirt + side
    return edges[0], edges[1], edges[2], edges[3]


@compiled(fastmath=True)
def gather(
    ring: Samples,
    box: tuple[int, int, int, int],
    chosen: BoolArray,
    kept: Samples,
    pure: BoolArray,
) -> tuple[ComplexArray, FloatArray]:
    """Sum x xᴴ over a box's `chosen` bins, apart for its own cells and those that it shares.

    A cell is shared if its beam has not `kept` all, and left out if its row is not `pure`.
    Return (2, channels, channels) sums, and (2, 3) sums of 1, of the power and of its square.
    """
    start, stop, low, _ = box
    channels = ring.shape[2]
    sums, counts = np.zeros((2, channels, channels), np.complex128), np.zeros((2, 3))
    bins = np.flatnonzero(chosen)
    stride = (stop - start) * len(bins) * channels // _MOST_NUMBERS + 1
    for row in range(stop - start):
        for index in range(row * 7 % stride, len(bins) if pure[row] else 0, stride):
            x = ring[(start + row) % len(ring), low + bins[index]]
            kind, power = int(kept[row, bins[index]] < 0.99), 0.0
            for i in range(channels):
                power += x[i].real * x[i].real + x[i].imag * x[i].imag
                for j in range(i + 1):
                    sums[kind, i, j] += x[i] * x[j].conjugate()
            counts[kind, 0] += 1
            counts[kind, 1] += power
            counts[kind, 2] += power * power
    # From here on, the first count is of independent snapshots, and the sums are of those.
    share = 1 / CELLS_PER_SNAPSHOT if stride == 1 and len(bins) > 1 else 0.9
    for kind in range(2):
        counts[kind, 0] *= share
        counts[kind, 1] *= np.sqrt(share)
        for i in range(channels):
            for j in range(i + 1):
                sums[kind, i, j] *= share
                sums[kind, j, i] = sums[kind, i, j].conjugate()
    return sums, counts
