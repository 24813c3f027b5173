"""The keys of a beam."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from rtbf.config.tables import (
    Azimuth,
    Elevation,
    Follow,
    Name,
    RelativePath,
    SidelobeLevel,
    Table,
    one_of,
)
from rtbf.design.tapers import TAPERS
from rtbf.limits import MAX_ELEMENTS


class BeamSettings(Table):
    """One of the [[beams]]."""

    name: Name
    band: Name | None = None
    az_deg: Azimuth | None = None
    el_deg: Elevation = 0.0
    follow: Follow = None
    taper: str = "uniform"
    sidelobe_db: SidelobeLevel = -30.0
    nulls_az_deg: Annotated[list[Azimuth], Field(max_length=MAX_ELEMENTS)] = []
    nulls_el_deg: list[Elevation] | None = None
    null_width_deg: Annotated[float, Field(ge=0, le=45)] = 0.0
    adapt: Literal["none", "gsc"] = "none"
    monopulse: bool = False
    record: RelativePath | None = None

    @field_validator("taper")
    @classmethod
    def _is_a_taper(cls, taper: str) -> str:
        return one_of(taper, TAPERS)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.az_deg is None and self.follow is None:
            raise ValueError('points nowhere. Give it az_deg, or follow = "strongest"')
        if self.nulls_el_deg is not None and len(self.nulls_el_deg) != len(self.nulls_az_deg):
            raise ValueError("needs one of nulls_el_deg for each of nulls_az_deg")
        if "sidelobe_db" in self.model_fields_set and "taper" not in self.model_fields_set:
            raise ValueError('has sidelobe_db but no taper. Add taper = "chebyshev"')
        if self.null_width_deg and self.adapt != "gsc":
            raise ValueError('has null_width_deg, which widens adaptive nulls. Add adapt = "gsc"')
        if self.follow is None and (self.az_deg, self.el_deg) in self.nulls_deg:
            raise ValueError("has a null where it points. Move one of them")
        return self

    @property
    def nulls_deg(self) -> list[tuple[float, float]]:
        """The fixed nulls as (azimuth, elevation). Without elevations they take the beam's."""
        elevations = self.nulls_el_deg or [self.el_deg] * len(self.nulls_az_deg)
        return list(zip(self.nulls_az_deg, elevations, strict=True))
