"""Telling the receivers' DC from a carrier on the very centre, and taking it out."""

from collections.abc import Sequence

import numpy as np

from rtbf.events import thresholds as limit
from rtbf.events.cells import TILE, UNSETTLED, Box
from rtbf.events.transmission import Sight, Transmission

_DC_WEIGHT = 0.1  # of each step's mean


def follow_dc(sight: Sight, since: int, known: Sequence[Transmission]) -> None:
    """DC is learned while nothing else is at 0 Hz, or when a transmission proves to be DC."""
    cells, middle = sight.cells, sight.cells.bins // 2
    box = Box(since, cells.rows, middle, middle + 1)
    over = [each for each in known if each.box.low <= middle < each.box.high and not each.is_over]
    searched = box._replace(start=sight.first, stop=cells.rows - UNSETTLED)
    if searched.stop > since and not any(searched.meets(c) for e in known for c in e.claims):
        series = cells.patch(searched._replace(start=since))[:, 0]
        cells.remove_dc(_DC_WEIGHT * series.sum(axis=0) / len(series))
    for each in over:
        start, stop, low, high = each.box
        was_hidden = any(abs(other.box.stop - start) <= TILE for other in known)
        is_faint = each.peak < limit.FAINT_DC * sight.noise.floor[middle]
        each.is_ghost |= is_faint and abs(each.center - middle) < 0.3 and high - low <= 3
        is_long = (stop - start) * cells.row_s > limit.DC_S
        if stop > since and (start <= 3 or was_hidden or is_long):
            _take_if_dc(sight, each, box)


def _take_if_dc(sight: Sight, each: Transmission, middle: Box) -> None:
    """A carrier with any modulation has sidebands, and DC has none."""
    cells, noise, _ = sight
    weights, wide = (
        each.weights(sight),
        middle._replace(low=middle.low - 3, high=middle.high + 3),
    )
    beam = cells.patch(wide) @ weights.conj()
    floor = noise.floor[middle.low] * np.vdot(weights / noise.gains, weights / noise.gains).real
    mean = beam[:, 3].mean()
    rest = np.mean(abs(beam - mean * np.array([0, 0, -0.5, 1, -0.5, 0, 0])) ** 2)
    if abs(mean) ** 2 > floor / 4 and rest < 1.5 * floor + limit.DC_RIPPLE * abs(mean) ** 2:
        near = each.spectrum[middle.low - 1 : middle.high + 1].sum()
        each.is_ghost |= bool(near >= 0.9 * each.spectrum.sum())
        # Its share along another's response cannot be told from that one's carrier.
        along = weights / noise.gains**2
        cells.remove_dc(mean * along / np.vdot(weights, along))
