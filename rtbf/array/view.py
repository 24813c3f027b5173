"""Which directions an array can tell apart, and so where it looks."""

import math
from dataclasses import dataclass

import numpy as np

from rtbf.errors import InputError
from rtbf.ndarrays import FloatArray

# An array thinner than this share of its length is flat: positions are typed to a few digits.
_FLAT = 1e-3
# One whose heights vary less than this share of its length stands on the ground, which slopes.
_LEVEL = 0.03


@dataclass(frozen=True)
class View:
    """The directions searched.

    Azimuth runs upwards from its first limit to its second, which may lie past 180°.
    `el_range_deg` is None where elevation is not measured, and is taken to be 0.
    """

    az_range_deg: tuple[float, float]
    el_range_deg: tuple[float, float] | None = None

    @property
    def all_round(self) -> bool:
        """Whether azimuth has no edge."""
        return self.az_range_deg[1] - self.az_range_deg[0] >= 360


def view_of(
    positions: FloatArray,
    elevation: bool | None = None,
    az_range_deg: tuple[float, float] | None = None,
    el_range_deg: tuple[float, float] | None = None,
) -> View:
    """Return the view of (elements, 3) positions, with the user's choices where there are any.

    A line or an upright plane cannot tell front from back, so it looks at the half nearer to +y.
    A level array cannot tell up from down, and measures elevation, upwards, only when asked.
    """
    centred = positions - positions.mean(axis=0)
    _, extents, _ = np.linalg.svd(centred, full_matrices=False)
    _, ground_extents, ground_axes = np.linalg.svd(centred[:, :2], full_matrices=False)
    thin = _FLAT * extents[0]
    if ground_extents[0] <= thin:
        raise InputError(
            "[array] has no width, so it cannot measure azimuth. Spread the elements along x or y."
        )
    is_line = extents[1] <= thin
    is_level = bool(np.linalg.norm(centred[:, 2]) <= _LEVEL * extents[0])
    if elevation is None:
        elevation = el_range_deg is not None or not (is_line or is_level)
    if elevation and is_line:
        raise InputError(
            "[doa] asks for elevation, but a line of elements measures only one angle. "
            "Remove elevation and el_range_deg, or use a grid or a circle."
        )
    if az_range_deg is not None:
        low, high = az_range_deg
        az_range_deg = (low, high if high > low else high + 360)
    elif ground_extents[1] <= thin:
        az_range_deg = _front_half(ground_axes[0])
    else:
        az_range_deg = (-180.0, 180.0)
    if not elevation:
        return View(az_range_deg)
    return View(az_range_deg, el_range_deg or (0.0 if is_level else -90.0, 90.0))


def _front_half(axis_xy: FloatArray) -> tuple[float, float]:
    axis_deg = round(math.degrees(math.atan2(axis_xy[0], axis_xy[1])), 9)
    end_deg = axis_deg % 180 or 180.0
    return end_deg - 180, end_deg
