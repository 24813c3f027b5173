"""From a spectrum of covariances to its emitters.

An emitter is a run of coherent bins with one signature: the same phases between the channels.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtbf.detect.coherence import are_coherent, coherences, noise_limit
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray, IntArray

TONE_BINS = 3.4  # the window spreads 99% of a tone's power over so many

_WIDE_BINS = (8, 32)  # faint, wide signals are sought in means over so many
_EDGE_BINS = 4  # a signature at an edge is the mean of so many, which is as far as a tone leaks
_GUARD_BINS = 2  # left out on each side of where two emitters meet
_ALIKE = 0.9
_OUTSIDE_SHARE = 0.005  # of an emitter's power, on each side of its occupied bandwidth


@dataclass(frozen=True)
class Sighting:
    """An emitter in one look. Bins count from the lowest frequency, and wrap round."""

    bins: IntArray  # those that hold 99% of its power
    center_bins: float
    width_bins: float
    power: float
    signature: ComplexArray  # (pairs,)


def find_emitters(sums: ComplexArray, independent: Callable[[int], float]) -> list[Sighting]:
    """Return the emitters in (channels, channels, bins) cross-spectra.

    `independent` gives the number of independent snapshots in so many adjacent bins.
    """
    coherence, power = coherences(sums)
    occupied = _occupied(coherence, len(sums), independent)
    if not occupied.any():
        return []
    # What straddles the two ends of the spectrum is one emitter, so start where there is none.
    origin = int(np.argmin(occupied)) if occupied[0] and occupied[-1] else 0
    coherence, power, occupied = (
        np.roll(each, -origin, 0) for each in (coherence, power, occupied)
    )
    coherence[~occupied] = 0
    noise = noise_limit(coherence.shape[1]) / independent(_EDGE_BINS)
    pieces = _pieces(occupied, _changes(coherence, noise))
    groups = _joined(pieces, coherence, noise)
    return [_measured(bins, coherence, power, origin) for bins in groups]


def are_alike(one: ComplexArray, other: ComplexArray) -> bool:
    """Tell whether two signatures could be of one direction."""
    return bool(np.vdot(one, other).real >= _ALIKE * np.linalg.norm(one) * np.linalg.norm(other))


def _occupied(
    coherence: ComplexArray, channels: int, independent: Callable[[int], float]
) -> BoolArray:
    occupied = are_coherent(coherence, channels, independent(1))
    for width in _WIDE_BINS:
        rest = np.where(occupied[:, None], 0, coherence)
        means = _running_sums(rest, width) / width
        hits = are_coherent(means, channels, independent(width))
        if hits.any():
            # Of the bins in such a mean, take those near which its signature shows.
            along = np.einsum("bp,bp->b", _running_sums(rest, _EDGE_BINS), means.conj()).real
            shows = along > _EDGE_BINS / 2 * _energy(means)
            near = _running_sums(hits[:, None], width)[:, 0] > 0
            occupied |= (hits if width > _WIDE_BINS[0] else near) & shows
    return occupied


def _running_sums(values: np.ndarray, width: int, lead: int | None = None) -> np.ndarray:
    """Return for each row the sum of `width` rows that start `lead` before it: half, by default."""
    lead = width // 2 if lead is None else lead
    padded = np.zeros((len(values) + width + abs(lead) + 1, values.shape[1]), values.dtype)
    padded[max(lead, 0) + 1 :][: len(values)] = values
    totals = padded.cumsum(axis=0)[max(-lead, 0) :]
    return totals[width:][: len(values)] - totals[: len(values)]


def _energy(signatures: ComplexArray) -> FloatArray:
    energy: FloatArray = (signatures.real**2 + signatures.imag**2).sum(axis=-1)
    return energy


def _differ(left: ComplexArray, right: ComplexArray, noise: float) -> BoolArray:
    """Tell where mean signatures differ, both clearly and by more than `noise` can explain."""
    left_energy, right_energy = _energy(left), _energy(right)
    sizes = np.sqrt(left_energy * right_energy) + 1e-30
    likeness = (left * right.conj()).real.sum(axis=-1) / sizes
    # The scatter of a coherence falls as it nears one.
    weaker = np.minimum(left_energy, right_energy)
    scatter = noise * np.maximum(1 - weaker / left.shape[-1], 0)
    differ: BoolArray = (likeness < _ALIKE) & (weaker * (1 - likeness) > scatter / 2 + 1e-9)
    return differ


def _changes(coherence: ComplexArray, noise: float) -> list[int]:
    """Return the bins at which one signature gives way to another."""
    below = _running_sums(coherence, _EDGE_BINS, _EDGE_BINS) / _EDGE_BINS
    above = _running_sums(coherence, _EDGE_BINS, 0) / _EDGE_BINS
    strength = np.minimum(_energy(below), _energy(above))
    contrast = np.sqrt(strength) * np.sqrt(_energy(_unit(below) - _unit(above)))
    runs = _runs(_differ(below, above, noise))
    return [start + int(np.argmax(contrast[start:stop])) for start, stop in runs]


def _unit(signatures: ComplexArray) -> ComplexArray:
    return signatures / (np.sqrt(_energy(signatures))[:, None] + 1e-30)


def _runs(flags: BoolArray) -> list[list[int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    runs: list[list[int]] = edges.reshape(-1, 2).tolist()
    return runs


def _pieces(occupied: BoolArray, changes: list[int]) -> list[IntArray]:
    """Return the runs of occupied bins, cut apart at the changes."""
    clear = occupied.copy()
    for change in changes:
        clear[max(change - _GUARD_BINS + 1, 0) : change + _GUARD_BINS - 1] = False
    return [np.arange(start, stop) for start, stop in _runs(clear)]


def _joined(pieces: list[IntArray], coherence: ComplexArray, noise: float) -> list[IntArray]:
    """Join pieces with one signature that only a notch, or a narrower emitter, keeps apart."""
    groups: list[IntArray] = []
    for piece in pieces:
        start = coherence[piece[: 2 * _EDGE_BINS]].mean(axis=0)
        for back in range(1, min(len(groups), 2) + 1):
            earlier = groups[-back]
            gap = piece[0] - earlier[-1] - 1
            between = len(groups[-1]) if back == 2 else 0
            end = coherence[earlier[-2 * _EDGE_BINS :]].mean(axis=0)
            if gap - between <= _EDGE_BINS * back and not _differ(start, end, noise / 4):
                groups.append(np.concatenate([groups.pop(-back), piece]))
                break
        else:
            groups.append(piece)
    return groups


def _measured(bins: IntArray, coherence: ComplexArray, power: FloatArray, origin: int) -> Sighting:
    powers = power[bins]
    shares = np.cumsum(powers) / powers.sum()
    first, last = np.searchsorted(shares, [_OUTSIDE_SHARE, 1 - _OUTSIDE_SHARE])
    ends = np.array([_OUTSIDE_SHARE, 1 - _OUTSIDE_SHARE])
    low, high = (
        bins[[first, last]] - (shares[[first, last]] - ends) * powers.sum() / powers[[first, last]]
    )
    core = bins[first : last + 1]
    return Sighting(
        (core + origin) % len(power),
        float(bins @ powers / powers.sum() + origin) % len(power),
        float(np.sqrt(max((high - low) ** 2 - TONE_BINS**2, 1))),
        float(powers.sum()),
        coherence[core].mean(axis=0),
    )
