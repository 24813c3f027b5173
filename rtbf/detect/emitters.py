"""From a spectrum of covariances to its emitters.

An emitter is a run of coherent bins with one signature: the same phases between the channels.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtbf.detect.coherence import are_coherent, coherences, noise_limit
from rtbf.detect.thresholds import ALIKE, FAINT, LEAKAGE, NOTCH_BINS, SAME, SHOWING, VALLEY
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray, IntArray

TONE_BINS = 3.4  # the window spreads 99% of a tone's power over so many

_WIDE_BINS = (8, 32)  # faint, wide signals are sought in means over so many
_EDGE_BINS = 4  # as far as a tone leaks: changes are sought between means of so many
_END_BINS = 8  # the signature at a piece's end is the mean of so many
_GUARD_BINS = 1  # left out on each side of where two emitters meet
_TINY = 1e-12
_OUTSIDE_SHARE = 0.005  # of an emitter's power, on each side of its occupied bandwidth


@dataclass(frozen=True)
class Sighting:
    """An emitter in one look. Bins count from the lowest frequency, and wrap round."""

    bins: frozenset[int]  # those that hold 99% of its power
    center_bins: float
    width_bins: float
    power: float
    signature: ComplexArray  # (pairs,)


def find_emitters(sums: ComplexArray, independent: Callable[[int], float]) -> list[Sighting]:
    """Return the emitters in (channels, channels, bins) cross-spectra.

    `independent` gives the number of independent snapshots in so many adjacent bins.
    """
    coherence, power = coherences(sums)
    occupied = _occupied(coherence, len(sums), independent) & (power > LEAKAGE * power.max())
    if not occupied.any():
        return []
    # What straddles the two ends of the spectrum is one emitter, so start where there is none.
    origin = int(np.argmin(occupied)) if occupied[0] and occupied[-1] else 0
    order = np.roll(np.arange(len(power)), -origin)
    coherence, power, occupied = coherence[order], power[order], occupied[order]
    # Half of what noise can add to the squared length of a mean of 1, 2, 3 … bins' coherences.
    limit = noise_limit(coherence.shape[1]) / 2
    noises = [limit / independent(count) for count in range(1, max(_WIDE_BINS) + 1)]
    clear = occupied & ~_valleys(power)
    for change in _changes(coherence * clear[:, None], 2 * noises[_EDGE_BINS - 1]):
        clear[max(change - _GUARD_BINS, 0) : change + _GUARD_BINS] = False
    pieces = [np.arange(start, stop) for start, stop in _runs(clear)]
    groups = _without_skirts(_joined(pieces, coherence, noises), coherence, power, noises)
    return [_measured(bins, coherence, power, origin) for bins in groups]


def are_alike(one: ComplexArray, other: ComplexArray) -> bool:
    """Tell whether two signatures are roughly of one direction."""
    return bool(_likeness(one, other) >= ALIKE)


def _occupied(
    coherence: ComplexArray, channels: int, independent: Callable[[int], float]
) -> BoolArray:
    occupied = are_coherent(coherence, channels, independent(1))
    for width in _WIDE_BINS:
        rest = coherence * ~occupied[:, None]
        means = _running_means(rest, width, width // 2)
        hits = are_coherent(means, channels, independent(width))
        if hits.any():  # take only those bins of a mean near which its signature shows
            nearby = _running_means(rest, _EDGE_BINS, _EDGE_BINS // 2)
            occupied |= hits & (_along(nearby, means) > _along(means, means) / 2)
    return occupied


def _valleys(power: FloatArray) -> BoolArray:
    """Tell which bins lie far below something close by on each side."""
    reach = 2 * _EDGE_BINS
    padded = np.pad(power, reach)
    peaks = np.max([padded[step:][: len(power) + reach + 1] for step in range(reach)], axis=0)
    valleys: BoolArray = power < VALLEY * np.minimum(peaks[: len(power)], peaks[reach + 1 :])
    return valleys


def _changes(coherence: ComplexArray, noise: float) -> list[int]:
    """Return the bins at which one signature gives way to another."""
    below = _running_means(coherence, _EDGE_BINS, _EDGE_BINS)
    above = _running_means(coherence, _EDGE_BINS, 0)
    contrast = _contrast(below, above)
    runs = _runs(_differ(below, above, ALIKE, noise))
    return [start + int(np.argmax(contrast[start:stop])) for start, stop in runs]


def _joined(pieces: list[IntArray], coherence: ComplexArray, noises: list[float]) -> list[IntArray]:
    """Join the pieces of one emitter, which may lie on both sides of another."""
    groups: list[IntArray] = []
    for piece in pieces:
        if groups and _are_one(groups[-1], piece, 0, coherence, noises):
            groups[-1] = np.concatenate([groups[-1], np.arange(groups[-1][-1], piece[-1]) + 1])
        elif len(groups) > 1 and _are_one(groups[-2], piece, len(groups[-1]), coherence, noises):
            groups.append(np.concatenate([groups.pop(-2), piece]))
        else:
            groups.append(piece)
    return groups


def _are_one(
    lower: IntArray, upper: IntArray, taken: int, coherence: ComplexArray, noises: list[float]
) -> bool:
    """Tell whether two pieces are one emitter's. Another has `taken` of the bins between them."""
    ends = lower[-_END_BINS:], upper[:_END_BINS]
    below, above = (coherence[end].mean(axis=0) for end in ends)
    noise = sum(noises[len(end) - 1] for end in ends)
    if _differ(below, above, ALIKE, noise):
        return False
    gap = coherence[lower[-1] + 1 : upper[0]]
    if taken:
        return len(gap) - taken <= 2 * NOTCH_BINS
    fainter = min(below, above, key=np.linalg.norm)
    strength = _along(fainter, fainter)
    if strength > FAINT**2 * len(fainter):
        return len(gap) <= NOTCH_BINS and not _differ(below, above, SAME, noise)
    # A faint signal is found only in patches, but it still shows in the bins between them.
    return len(gap) <= _END_BINS or _shows_in(gap, fainter)


def _shows_in(gap: ComplexArray, signature: ComplexArray) -> bool:
    return bool(_along(gap.mean(axis=0), signature) > SHOWING * _along(signature, signature))


def _without_skirts(
    groups: list[IntArray], coherence: ComplexArray, power: FloatArray, noises: list[float]
) -> list[IntArray]:
    """Drop what runs on from an emitter with its signature, outside its occupied bandwidth."""
    skirts = set()
    for lower, pair in enumerate(itertools.pairwise(groups)):
        powers = [power[bins].sum() for bins in pair]
        if min(powers) < _OUTSIDE_SHARE * max(powers):
            weaker = int(np.argmin(powers))
            signatures = [coherence[bins].mean(axis=0) for bins in pair]
            gap = coherence[pair[0][-1] + 1 : pair[1][0]]
            runs_on = len(gap) <= NOTCH_BINS or (
                len(gap) <= max(_WIDE_BINS) and _shows_in(gap, signatures[weaker])
            )
            noise = noises[min(len(pair[weaker]), len(noises)) - 1]
            if runs_on and not _differ(signatures[0], signatures[1], ALIKE, noise):
                skirts.add(lower + weaker)
    return [bins for place, bins in enumerate(groups) if place not in skirts]


def _measured(bins: IntArray, coherence: ComplexArray, power: FloatArray, origin: int) -> Sighting:
    total = power[bins].sum()
    shares = power[bins] / total
    so_far = np.cumsum(shares)
    limits = np.array([_OUTSIDE_SHARE, 1 - _OUTSIDE_SHARE])
    ends = np.searchsorted(so_far, limits)
    low, high = bins[ends] - (so_far[ends] - limits) / shares[ends]
    core = bins[ends[0] : ends[1] + 1]
    return Sighting(
        frozenset(((core + origin) % len(power)).tolist()),
        float(bins @ shares + origin) % len(power),
        float(np.sqrt(max((high - low) ** 2 - TONE_BINS**2, 1))),
        float(total),
        coherence[core].mean(axis=0),
    )


def _differ(one: ComplexArray, other: ComplexArray, alike: float, noise: float) -> BoolArray:
    """Tell where signatures are less than `alike`, and by more than `noise` can explain."""
    weaker = np.minimum(_along(one, one), _along(other, other))
    scatter = noise * np.maximum(1 - weaker / one.shape[-1], 0)  # it falls as coherence nears 1
    differ: BoolArray = (_likeness(one, other) < alike) & (_contrast(one, other) > scatter + _TINY)
    return differ


def _contrast(one: ComplexArray, other: ComplexArray) -> FloatArray:
    """Return the squared distance between signatures, with the stronger scaled to the weaker."""
    return 2 * np.minimum(_along(one, one), _along(other, other)) * (1 - _likeness(one, other))


def _likeness(one: ComplexArray, other: ComplexArray) -> FloatArray:
    return _along(one, other) / (np.sqrt(_along(one, one) * _along(other, other)) + _TINY)


def _along(one: ComplexArray, other: ComplexArray) -> FloatArray:
    products: FloatArray = np.einsum("...p,...p", one.view(float), other.view(float))
    return products


def _running_means(rows: ComplexArray, width: int, lead: int) -> ComplexArray:
    """Return for each row the mean of the `width` rows that start `lead` before it."""
    padded = np.zeros((len(rows) + width, rows.shape[1]), complex)
    padded[lead + 1 :][: len(rows)] = rows[: len(padded) - lead - 1]
    totals = padded.cumsum(axis=0)
    return (totals[width:] - totals[:-width]) * (1 / width)


def _runs(flags: BoolArray) -> list[list[int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    runs: list[list[int]] = edges.reshape(-1, 2).tolist()
    return runs
