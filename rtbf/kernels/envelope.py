"""Power against time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbf.jit import compiled
from rtbf.kernels.inputs import part_of
from rtbf.ndarrays import ComplexArray, Samples

_NO_OFFSETS = np.empty((0, 0), complex)


def cell_energies(samples: Samples, offset: ComplexArray | None, cell: int) -> NDArray[np.float32]:
    """Return the sum of |x − offset|² over all channels, for each whole run of `cell` snapshots."""
    offsets = None if offset is None else np.array([offset], complex)
    energies: NDArray[np.float32] = cell_energies_each(samples, 1, offsets, cell)[0]
    return energies


def cell_energies_each(
    samples: Samples, frames: int, offsets: ComplexArray | None, cell: int
) -> NDArray[np.float32]:
    """Return the (frames, cells) energies of equal frames, end to end, each with its own offset."""
    part, channels = part_of(samples), samples.shape[1]
    energies = np.empty((frames, len(samples) // frames // cell), np.float32)
    tiled = np.zeros(2 * channels * cell, np.float32)
    values = (samples if samples.flags.aligned else samples.copy()).reshape(-1).view(part)
    values.setflags(write=False)  # or each kind of array would be compiled for
    _sum_cells(values, _NO_OFFSETS if offsets is None else offsets, tiled, energies)
    return energies


@compiled(fastmath={"reassoc", "contract"})
def _sum_cells(values: Any, offsets: ComplexArray, tiled: Any, energies: Any) -> None:
    """`tiled` is zeros, and has room for an offset beside each value of a cell."""
    channels, length, pitch = offsets.shape[1], len(tiled), len(values) // len(energies)
    for frame in range(len(energies)):
        for channel in range(channels):
            offset = offsets[frame, channel]
            for place in range(2 * channel, length, 2 * channels):
                tiled[place], tiled[place + 1] = offset.real, offset.imag
        for cell in range(energies.shape[1]):
            first, energy = np.uint64(frame * pitch + cell * length), np.float32(0)
            for step in range(np.uint64(length)):
                value = np.float32(values[first + step]) - tiled[step]
                energy += value * value
            energies[frame, cell] = energy
