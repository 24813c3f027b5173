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

_NO_OFFSET = np.empty(0, complex)


def cell_energies(samples: Samples, offset: ComplexArray | None, cell: int) -> NDArray[np.float32]:
    """Return the sum of |x − offset|² over all channels, for each whole run of `cell` snapshots."""
    energies = np.empty(len(samples) // cell, np.float32)
    _kernel(part_of(samples))(samples, _NO_OFFSET if offset is None else offset, cell, energies)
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

    def measure(samples: Samples, offset: ComplexArray, cell: int, energies: Any) -> None:
        channels = samples.shape[1]
        offsets = np.zeros(2 * channels * cell, np.float32)
        for channel in range(min(channels, len(offset))):
            for place in range(2 * channel, len(offsets), 2 * channels):
                offsets[place], offsets[place + 1] = offset[channel].real, offset[channel].imag
        _sum_cells(samples.reshape(-1).view(kind), offsets, energies)

    offset_type = types.Array(types.complex128, 1, "A", readonly=True)
    return specialised(
        measure, (array_type(part), offset_type, types.intp, types.float32[::1]), part
    )
