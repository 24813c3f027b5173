"""Element positions of the usual layouts, each (elements, 3) and in the unit that it was given."""

from collections.abc import Sequence

import numpy as np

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


def circle(elements: int, radius: float, clockwise: bool = True) -> FloatArray:
    """In the xy plane, with element 0 on +y."""
    az_rad = np.arange(elements) * (2 * np.pi / elements) * (1 if clockwise else -1)
    return radius * np.column_stack([np.sin(az_rad), np.cos(az_rad), np.zeros(elements)])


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
