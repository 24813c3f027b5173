"""Power against time."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtbf.jit import compiled, specialised
from rtbf.kernels.inputs import array_type, part_of
from rtbf.ndarrays import ComplexArray, Samples

_NO_OFFSETS = np.empty((0, 0), complex)


def cell_energies(samples: Samples, offset: ComplexArray | None, cell: int) -> NDArray[np.float32]:
    """Return the sum of |x − offset|² over all channels, for each whole run of `cell` snapshots."""
    offsets = None if offset is None else offset[None]
    energies: NDArray[np.float32] = cell_energies_each(samples, 1, offsets, cell)[0]
    return energies


def cell_energies_each(
    samples: Samples, frames: int, offsets: ComplexArray | None, cell: int
) -> NDArray[np.float32]:
    """Return the (frames, cells) energies of equal frames, end to end, each with its own offset."""
    energies = np.empty((frames, len(samples) // frames // cell), np.float32)
    _kernel(part_of(samples))(samples, _NO_OFFSETS if offsets is None else offsets, cell, energies)
    return energies


@compiled(fastmath={"reassoc", "contract"})
def _sum_cells(values: Any, offsets: Any, energies: Any) -> None:
    length = len(offsets)
    for cell in range(len(energies)):
        run = values[cell * length :]
        energy = np.float32(0)
        for place in range(length):
            value = np.float32(run[place]) - offsets[place]
            energy += value * value
        energies[cell] = energy


@functools.cache
def _kernel(part: str) -> Callable[..., None]:
    kind = np.dtype(part).type

    def measure(samples: Samples, offsets: ComplexArray, cell: int, energies: Any) -> None:
        values, channels = samples.reshape(-1).view(kind), samples.shape[1]
        tiled, pitch = np.zeros(2 * channels * cell, np.float32), len(values) // len(energies)
        for frame in range(len(energies)):
            for channel in range(min(channels, offsets.shape[1])):
                offset = offsets[frame, channel]
                for place in range(2 * channel, len(tiled), 2 * channels):
                    tiled[place], tiled[place + 1] = offset.real, offset.imag
            _sum_cells(values[frame * pitch :], tiled, energies[frame])

    offset_type = types.Array(types.complex128, 2, "A", readonly=True)
    return specialised(
        measure, (array_type(part), offset_type, types.intp, types.float32[:, ::1]), part
    )
