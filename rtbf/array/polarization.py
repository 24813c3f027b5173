"""Polarisations as users name them, and as the two parts of a field."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from rtbf.ndarrays import ComplexArray

_HALF = math.sqrt(0.5)
# Towards greater elevation, then towards greater azimuth. The hands are those of IEEE Std 145.
_NAMED = {
    "vertical": (1, 0),
    "horizontal": (0, 1),
    "right": (_HALF, 1j * _HALF),
    "left": (_HALF, -1j * _HALF),
}


def _checked(value: Any) -> str | float:
    if isinstance(value, str) and value in _NAMED:
        return value
    if type(value) in (int, float) and abs(value) <= 180:
        return float(value)
    names = ", ".join(f'"{name}"' for name in _NAMED)
    raise ValueError(f"should be {names}, or a slant from vertical of up to ±180 degrees")


Polarization = Annotated[str | float, PlainValidator(_checked)]


def field_of(polarization: str | float) -> ComplexArray:
    """Return a unit wave's vertical and horizontal parts. A slant leans towards greater azimuth."""
    if isinstance(polarization, str):
        return np.array(_NAMED[polarization], np.complex128)
    slant_rad = math.radians(polarization)
    return np.array([math.cos(slant_rad), math.sin(slant_rad)], np.complex128)


def basis_of(polarization: str | float) -> ComplexArray:
    """Return the (2, 2) fields of a polarisation and of the one that is orthogonal to it."""
    vertical, horizontal = field_of(polarization)
    return np.array([[vertical, horizontal], [-horizontal.conjugate(), vertical.conjugate()]])
