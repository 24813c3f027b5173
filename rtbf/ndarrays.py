"""Names for the array types in signatures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

# I/Q as integers of shape (snapshots, channels, 2), or complex of shape (snapshots, channels).
Samples = NDArray[Any]
