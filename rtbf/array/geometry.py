"""Element positions of the usual layouts, each (elements, 3) and in the unit that it was given."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtbf.ndarrays import FloatArray

SPEED_OF_LIGHT_M_S = 299_792_458.0


def wavelength_m(frequency_hz: float) -> float:
    """Return the wavelength in free space."""
    return SPEED_OF_LIGHT_M_S / frequency_hz


def line(elements: int, spacing: float) -> FloatArray:
    """Along +x in channel order, centred on the origin."""
    return grid(elements, 1, spacing, spacing)


def grid(columns: int, rows: int, spacing_x: float, spacing_z: float) -> FloatArray:
    """In the xz plane with x running fastest, centred on the origin."""
    row, column = np.divmod(np.arange(columns * rows), columns)
    x = (column - (columns - 1) / 2) * spacing_x
    z = (row - (rows - 1) / 2) * spacing_z
    return np.column_stack([x, np.zeros_like(x), z])


def circle(
    elements: int, radius: float, clockwise: bool = True, arc_deg: float | None = None
) -> FloatArray:
    """In the xy plane, with element 0 on +y; or from end to end of an arc centred on +y."""
    az_rad = np.arange(elements) * (2 * np.pi / elements)
    if arc_deg is not None:
        az_rad = np.radians(arc_deg) * line(elements, 1 / max(elements - 1, 1))[:, 0]
    az_rad = az_rad if clockwise else -az_rad
    return radius * np.column_stack([np.sin(az_rad), np.cos(az_rad), np.zeros(elements)])


def stacked(ring: FloatArray, rows: int, spacing: float) -> FloatArray:
    """Copies of (elements, 3) positions one above another, bottom first, centred in height."""
    return (grid(1, rows, spacing, spacing)[:, None] + ring).reshape(-1, 3)


def towards(az_deg: ArrayLike, el_deg: ArrayLike = 0.0) -> FloatArray:
    """Return the unit vector of each direction, (*directions, 3)."""
    az, el = np.broadcast_arrays(np.radians(az_deg), np.radians(el_deg))
    return np.stack([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)], axis=-1)


def disc(radius: float, spacing: float) -> FloatArray:
    """The points of a triangular lattice in the xz plane that lie within `radius` of the origin.

    Rows run along x, bottom row first, and the origin is midway between two neighbours in a row.
    A radius of 15.76 spacings holds 902 elements, as many as the array of Nickel (2007).
    """
    reach = int(radius / spacing / np.sqrt(0.75)) + 1
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    x, z = (column + (row + 1) % 2 / 2) * spacing, row * np.sqrt(0.75) * spacing
    return np.column_stack([x, np.zeros_like(x), z])[np.hypot(x, z) <= radius * (1 + 1e-9)]


def distributed(sizes: Sequence[int], centers: Sequence[float], spacing: float) -> FloatArray:
    """Evenly spaced subarrays along +x, each about its own centre."""
    parts = [
        line(size, spacing) + np.array([x, 0, 0]) for size, x in zip(sizes, centers, strict=True)
    ]
    return np.concatenate(parts)
