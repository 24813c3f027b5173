"""Where a station stands and which way it faces: the [station] table."""

import re
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from rtbf.array.angles import compass_deg
from rtbf.config.policy import RESTART
from rtbf.config.tables import Name, Table
from rtbf.stream.frame import StationReport

_GPSD_PORT = 2947


class Pose(NamedTuple):
    """What a GPS knows of the vehicle at one moment."""

    lat_deg: float | None = None
    lon_deg: float | None = None
    heading_deg: float | None = None
    speed_m_s: float | None = None


def _address(text: str) -> str:
    match = re.fullmatch(r"((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)(?::(\d{1,5}))?", text, re.ASCII)
    if not match or not 0 < int(match[2] or _GPSD_PORT) < 65536:
        raise ValueError('should be a host and port, such as "127.0.0.1:2947"')
    return f"{match[1]}:{match[2] or _GPSD_PORT}"


class StationSettings(Table):
    """The [station] table. With `gps_heading`, [array] heading_deg is from the vehicle's nose."""

    name: Name | None = None
    lat_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    gpsd: Annotated[str, AfterValidator(_address), RESTART] | None = None
    gps_heading: bool = True

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.lat_deg is None) != (self.lon_deg is None):
            raise ValueError("needs both lat_deg and lon_deg, or neither")
        if self.gpsd and self.lat_deg is not None:
            raise ValueError("has both gpsd and a fixed position. Keep one")
        return self

    def report(self, array_heading_deg: float, gps: Pose) -> StationReport:
        """Return a frame's `station`, given the vehicle's pose at mid-frame."""
        pose = gps if self.gpsd else Pose(self.lat_deg, self.lon_deg)
        nose_deg = gps.heading_deg if self.gpsd and self.gps_heading else 0.0
        return {
            "name": self.name,
            "lat_deg": pose.lat_deg,
            "lon_deg": pose.lon_deg,
            "heading_deg": None if nose_deg is None else compass_deg(nose_deg + array_heading_deg),
            "speed_m_s": pose.speed_m_s,
        }
