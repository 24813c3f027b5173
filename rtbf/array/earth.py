"""Places and bearings on the WGS 84 ellipsoid. A place is (latitude, longitude) in degrees."""

import numpy as np
from numpy.typing import ArrayLike

from rtbf.array.angles import compass_deg
from rtbf.ndarrays import FloatArray

_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def offset_m(origin_deg: ArrayLike, place_deg: ArrayLike) -> FloatArray:
    """Return (..., 2): how far east and north each place lies, in the plane level at its origin."""
    position, east, north = _frame(origin_deg)
    chord = _frame(place_deg)[0] - position
    return np.stack([(chord * east).sum(axis=-1), (chord * north).sum(axis=-1)], axis=-1)


def bearing_deg(origin_deg: ArrayLike, place_deg: ArrayLike) -> FloatArray:
    """Return the true bearing of each place from its origin."""
    offset = offset_m(origin_deg, place_deg)
    return compass_deg(np.degrees(np.arctan2(offset[..., 0], offset[..., 1])))


def moved(origin_deg: ArrayLike, east_north_m: ArrayLike) -> FloatArray:
    """Return the (..., 2) places that lie under points of the plane level at the origin."""
    position, east, north = _frame(origin_deg)
    step = np.asarray(east_north_m, float)
    x, y, z = np.moveaxis(position + step[..., :1] * east + step[..., 1:] * north, -1, 0)
    latitude = np.arctan2(z, np.hypot(x, y) * (1 - _ECCENTRICITY_SQUARED))
    return np.degrees(np.stack([latitude, np.arctan2(y, x)], axis=-1))


def _frame(place_deg: ArrayLike) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a place's position, and its east and north, in (..., 3) Earth-centred coordinates."""
    latitude, longitude = np.moveaxis(np.radians(np.asarray(place_deg, float)), -1, 0)
    sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
    sin_lon, cos_lon = np.sin(longitude), np.cos(longitude)
    radius_m = _RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * sin_lat**2)
    polar = (1 - _ECCENTRICITY_SQUARED) * sin_lat
    return (
        np.stack(
            [cos_lat * cos_lon * radius_m, cos_lat * sin_lon * radius_m, polar * radius_m], -1
        ),
        np.stack([-sin_lon, cos_lon, np.zeros_like(sin_lon)], -1),
        np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], -1),
    )
