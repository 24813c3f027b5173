"""The one place where angles wrap."""

from typing import TypeVar

from rtbf.ndarrays import FloatArray

_Angle = TypeVar("_Angle", float, FloatArray)


def wrap_deg(angle_deg: _Angle) -> _Angle:
    """Return the same direction in (-180, 180]."""
    return 180.0 - compass_deg(180.0 - angle_deg)


def compass_deg(angle_deg: _Angle) -> _Angle:
    """Return the same direction in [0, 360)."""
    return angle_deg % 360.0 % 360.0  # a tiny negative angle rounds to 360 the first time
