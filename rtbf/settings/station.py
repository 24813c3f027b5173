"""Where a station stands and which way it faces: the [station] table."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from rtbf.array.angles import compass_deg
from rtbf.config.policy import RESOURCE, RESTART
from rtbf.config.tables import Name, RelativePath, Table
from rtbf.stream.frame import StationReport
from rtbf.stream.route import Pose

_GPSD_PORT = 2947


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
    log: Annotated[RelativePath, RESTART | RESOURCE] | None = None
    gps_heading: bool = True

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.lat_deg is None) != (self.lon_deg is None):
            raise ValueError("needs both lat_deg and lon_deg, or neither")
        if (self.gpsd or self.log) and self.lat_deg is not None:
            source = "log" if self.log else "gpsd"
            raise ValueError(f"has both {source} and a fixed position. Keep one")
        return self

    def array_pose(self, array_heading_deg: float, vehicle: Pose) -> Pose:
        """Return the array's pose, given the vehicle's by its GPS or its log, if it has either."""
        if not (self.gpsd or self.log):
            return Pose(self.lat_deg, self.lon_deg, array_heading_deg, turns=False)
        if not self.gps_heading:
            return Pose(*vehicle[:2], array_heading_deg, vehicle.speed_m_s, turns=False)
        if vehicle.heading_deg is None:
            return vehicle
        return vehicle._replace(heading_deg=compass_deg(vehicle.heading_deg + array_heading_deg))

    def report(self, pose: Pose) -> StationReport:
        """Return a frame's `station`, given the array's pose at mid-frame."""
        return {
            "name": self.name,
            "lat_deg": pose.lat_deg,
            "lon_deg": pose.lon_deg,
            "heading_deg": None if pose.heading_deg is None else compass_deg(pose.heading_deg),
            "speed_m_s": pose.speed_m_s,
        }
