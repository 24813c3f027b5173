"""The one place where angles wrap."""

from typing import TypeVar

from rtbf.ndarrays import FloatArray

_Angle = TypeVar("_Angle", float, FloatArray)


def wrap_deg(angle_deg: _Angle) -> _Angle:
    """Return the same direction in (-180, 180]. An angle in that range is not even rounded."""
    wrapped_deg = angle_deg + 360.0 * ((180.0 - angle_deg) // 360.0)
    return wrapped_deg - 360.0 * (wrapped_deg > 180.0) + 360.0 * (wrapped_deg <= -180.0)


def compass_deg(angle_deg: _Angle) -> _Angle:
    """Return the same direction in [0, 360)."""
    return angle_deg % 360.0 % 360.0  # a tiny negative angle rounds to 360 the first time
