"""The [tracks] table."""

from typing import Annotated

from pydantic import Field

from rtbf.config.tables import Table


class TrackSettings(Table):
    """How tracks start and end, and how sharply sources are expected to turn."""

    confirm_frames: Annotated[int, Field(ge=1, le=1000)] = 3
    coast_s: Annotated[float, Field(ge=0, le=86400)] = 2.0
    acceleration_deg_s2: Annotated[float, Field(ge=1e-6, le=1e6)] = 5.0
    acceleration_m_s2: Annotated[float, Field(ge=1e-6, le=1e6)] = 20.0
