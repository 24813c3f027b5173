"""Fixes: plain maps, the same in Python and in JSON."""

from typing import TypedDict

FIX_VERSION = 1


class Place(TypedDict):
    """A point on the WGS 84 ellipsoid."""

    lat_deg: float
    lon_deg: float


class Support(TypedDict):
    """A station's track or emitter that a fix rests on, with the latest of its `bearings`."""

    station: str
    track: int | None
    emitter: int | None
    bearing_deg: float
    bearings: int


class Fix(TypedDict):
    """One emitter's position at one time, with its 95% ellipse."""

    v: int
    t: float
    utc_ns: int | None
    band: str
    center_hz: float
    lat_deg: float
    lon_deg: float
    major_m: float
    minor_m: float
    major_bearing_deg: float
    also: list[Place]
    bearings: int
    stations: list[str]
    rejected: list[str]
    flags: list[str]
    id: int
    support: list[Support]
