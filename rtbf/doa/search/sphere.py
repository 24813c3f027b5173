"""Directions as unit vectors, which have no trouble at the zenith or at 180°."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtbf.jit import internal, leaf
from rtbf.ndarrays import FloatArray

Vector = tuple[float, float, float]


def unit_vectors(az_rad: ArrayLike, el_rad: ArrayLike) -> FloatArray:
    """Return (*directions, 3) unit vectors."""
    az, el = np.broadcast_arrays(az_rad, el_rad)
    return np.stack([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)], axis=-1)


def angles_deg(directions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the azimuths and elevations of (*directions, 3) vectors."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.degrees(np.arctan2(x, y)), np.degrees(np.arctan2(z, np.hypot(x, y)))


@leaf
def row_of(directions: FloatArray, row: int) -> Vector:
    """Return one row of a (count, 3) array."""
    return directions[row, 0], directions[row, 1], directions[row, 2]


@leaf
def set_row(directions: FloatArray, row: int, direction: Vector) -> None:
    """Set one row of a (count, 3) array."""
    directions[row, 0], directions[row, 1], directions[row, 2] = direction


@internal
def dot(left: Vector, right: Vector) -> float:
    """Return the scalar product."""
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@internal
def plus(start: Vector, times: float, step: Vector) -> Vector:
    """Return start + times · step."""
    return start[0] + times * step[0], start[1] + times * step[1], start[2] + times * step[2]


@internal
def angles_rad(direction: Vector) -> tuple[float, float]:
    """Return azimuth and elevation, the latter a hair short of the poles."""
    x, y, z = direction
    return math.atan2(x, y), math.atan2(z, max(math.sqrt(x * x + y * y), 1e-9)) if z else 0.0


@internal
def tangents(direction: Vector) -> tuple[Vector, Vector]:
    """Return the unit vectors towards greater azimuth and greater elevation."""
    x, y, z = direction
    level = math.sqrt(x * x + y * y)
    sin_az, cos_az = (x / level, y / level) if level else (0.0, 1.0)
    return (cos_az, -sin_az, 0.0), (-z * sin_az, -z * cos_az, level)


@internal
def turned(direction: Vector, across_rad: float, up_rad: float) -> Vector:
    """Return a direction moved by small arcs along its two tangents."""
    across, up = tangents(direction)
    x, y, z = plus(plus(direction, across_rad, across), up_rad, up)
    scale = 1 / math.sqrt(x * x + y * y + z * z)
    return x * scale, y * scale, z * scale


@internal
def mirrored(direction: Vector, normal: Vector) -> Vector:
    """Return a direction's image in the plane with the given unit normal."""
    return plus(direction, -2 * dot(direction, normal), normal)
