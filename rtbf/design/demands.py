"""The keys that the array methods share, and the sentences for what a design has missed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rtbf.config.tables import Elevation, SidelobeLevel, Table
from rtbf.design.result import LEVEL_TOLERANCE_DB, Design, plain
from rtbf.design.specs import FrontAzimuth

Seed = Annotated[int, Field(ge=0)]
Ceiling = Annotated[float, Field(ge=-200, lt=0)]
TaperName = Literal["uniform", "cosine", "gauss", "taylor", "chebyshev"]

_LEAST_EFFICIENCY = 0.01


class Tapered(Table):
    """A taper for sidelobes at `taper_db`. Taylor's holds `nbar` - 1 of them at that level."""

    taper: TaperName = "uniform"
    taper_db: SidelobeLevel = -30.0
    nbar: Annotated[int, Field(ge=2, le=64)] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_taper(self) -> Self:
        if self.taper == "uniform" and "taper_db" in self.model_fields_set:
            raise ValueError('has taper_db but no taper. Add one, such as taper = "taylor"')
        if self.nbar and self.taper != "taylor":
            raise ValueError('has nbar, which only taper = "taylor" uses. Remove it')
        return self


class Nulled(Table):
    """Directions to null, and how deep against the beam's peak."""

    nulls_az_deg: Annotated[list[FrontAzimuth], Field(max_length=256)] = []
    nulls_el_deg: list[Elevation] | None = None
    null_depth_db: Ceiling = -100.0

    @model_validator(mode="after")
    def _has_an_elevation_for_each_null(self) -> Self:
        if self.nulls_el_deg is not None and len(self.nulls_el_deg) != len(self.nulls_az_deg):
            raise ValueError("needs one of nulls_el_deg for each of nulls_az_deg")
        return self

    @property
    def nulls_deg(self) -> list[tuple[float, float]]:
        """Each null's (az, el)."""
        el_deg = self.nulls_el_deg or [0.0] * len(self.nulls_az_deg)
        return list(zip(self.nulls_az_deg, el_deg, strict=True))

    def missed_nulls(self, depths_db: Sequence[float]) -> list[str]:
        """Return a sentence for each null that is too shallow."""
        return [
            f"The null at {az_deg:g}°, {el_deg:g}° reaches {depth_db:.1f} dB, not "
            f"{self.null_depth_db:g}. Ask for fewer nulls, or further from the beam."
            for (az_deg, el_deg), depth_db in zip(self.nulls_deg, depths_db, strict=True)
            if not depth_db <= self.null_depth_db
        ]


@dataclass(frozen=True)
class GroupedDesign(Design):
    """A design whose file also holds its `groups`, as a pipeline's [subarrays] table."""

    subarray_keys: dict[str, Any] = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        """Return the design file's map."""
        if len(self.groups) < 2:
            return super().as_json()
        return super().as_json() | {
            "subarrays": plain({"groups": self.groups, **self.subarray_keys})
        }


def missed_sidelobes(
    what: str, level_db: float | None, most_db: float | None, fix: str
) -> list[str]:
    """Return a sentence if there is a ceiling, and a sidelobe above it."""
    if most_db is None or level_db is None or level_db <= most_db + LEVEL_TOLERANCE_DB:
        return []
    return [f"{what} reach {level_db:.2f} dB, above sidelobe_db = {most_db:g}. {fix}"]


def missed_beam(efficiency: float, look_db: float, fix: str) -> list[str]:
    """Return a sentence if the weights give no useful beam where it should look.

    `look_db` is the level in that direction against the pattern's peak.
    """
    if look_db < -3 - LEVEL_TOLERANCE_DB:
        return [f"The beam is {-look_db:.1f} dB below its peak where it should look. {fix}"]
    if efficiency < _LEAST_EFFICIENCY:
        return [f"The weights keep only {efficiency:.2g} of the SNR. {fix}"]
    return []
