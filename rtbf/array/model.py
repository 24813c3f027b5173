"""The numbers from which an array's response is worked out."""

from typing import NamedTuple

import numpy as np

from rtbf.ndarrays import ComplexArray, FloatArray

# The first azimuth, its step, the first elevation and its step.
Grid = tuple[float, float, float, float]


class ArrayModel(NamedTuple):
    """The fields of a `Manifold`.

    `positions_wl` is (elements, 3). `mix` is (channels, elements) and turns the elements' signals
    into the channels', or is empty where each element is a channel.

    `pattern` is (polarisations, elevations, azimuths, elements), each element's complex gain on
    `pattern_grid_rad`, or is empty. Its first polarisation is the array's own, and any second is
    `cross`. `facing` is (elements, 5), from `with_facing`, or is empty. If `tabulated`, the pattern
    is the whole response, and the positions say only how fast that changes with direction.
    """

    positions_wl: FloatArray
    mix: ComplexArray
    pattern: ComplexArray = np.empty((0, 0, 0, 0), np.complex128)
    pattern_grid_rad: Grid = (0.0, 1.0, 0.0, 1.0)
    facing: FloatArray = np.empty((0, 5))
    tabulated: bool = False
