"""The loops over a radar's range and Doppler cells. A map is float32 (Doppler, range)."""

import numpy as np

from rtbf.jit import compiled
from rtbf.ndarrays import BoolArray, IntArray, Samples


@compiled
def cut_rows(samples: Samples, starts: IntArray, length: int, rows: Samples) -> None:
    """Copy `length` samples from each start into a row, and zero the rest of it."""
    for row in range(len(starts)):
        source, target = samples[starts[row] :], rows[row]
        for index in range(length):
            target[index] = source[index]
        for index in range(length, len(target)):
            target[index] = 0


@compiled(fastmath=True)
def integrate(cube: Samples, power: Samples) -> None:
    """Add the squared magnitudes of (looks, Doppler, range) complex64 to a map."""
    for look in range(cube.shape[0]):
        for row in range(cube.shape[1]):
            values, sums = cube[look, row], power[row]
            for cell in range(len(sums)):
                sums[cell] += values[cell].real ** 2 + values[cell].imag ** 2


@compiled
def above_reference(
    power: Samples, offsets: IntArray, factor: float, greatest: bool, rank: int, out: BoolArray
) -> None:
    """Mark the cells over `factor` times a level taken from those `offsets` to either side.

    The level is the cell that is `rank`th from the weakest. With a rank of 0 it is the mean of
    them all, or the `greatest` of the two sides' means. Range wraps round.
    """
    cells, reach = power.shape[1], offsets[-1]
    ring = np.empty(cells + 2 * reach, np.float32)
    near, far = np.empty(cells, np.float32), np.empty(cells, np.float32)
    scale = np.float32(factor)
    for row in range(power.shape[0]):
        tested = power[row]
        for cell in range(cells):
            ring[reach + cell] = tested[cell]
            near[cell] = far[cell] = 0
        for cell in range(reach):
            ring[cell], ring[reach + cells + cell] = tested[cells - reach + cell], tested[cell]
        for offset in offsets:
            _tally(ring[reach - offset :], tested, scale, rank > 0, near)
            _tally(ring[reach + offset :], tested, scale, rank > 0, far)
        for cell in range(cells):
            both = near[cell] + far[cell]
            level = max(near[cell], far[cell]) if greatest else both / 2
            out[row, cell] = both >= rank if rank else tested[cell] * len(offsets) > scale * level


@compiled
def _tally(
    reference: Samples, tested: Samples, scale: np.float32, ranked: bool, sums: Samples
) -> None:
    """Add up the reference cells, or count those that are beaten: a rank needs no sorting."""
    if ranked:
        for cell in range(len(sums)):
            sums[cell] += np.float32(scale * reference[cell] < tested[cell])
    else:
        for cell in range(len(sums)):
            sums[cell] += reference[cell]


@compiled
def keep_summits(power: Samples, marks: BoolArray) -> None:
    """Unmark each cell that has a stronger neighbour. Both axes wrap round."""
    rows, cells = power.shape
    for row in range(rows):
        for cell in range(cells):
            if marks[row, cell]:
                for up in range(-1, 2):
                    for across in range(-1, 2):
                        if power[(row + up) % rows, (cell + across) % cells] > power[row, cell]:
                            marks[row, cell] = False
