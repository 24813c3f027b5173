"""The keys of a beam."""

import functools
from collections.abc import Mapping
from importlib import import_module
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, NonNegativeInt, field_validator, model_validator

from rtbf.config.policy import EFFECT, LIVE, Excludes, KeysOf
from rtbf.config.tables import (
    Azimuth,
    Elevation,
    Follow,
    Name,
    RelativePath,
    SidelobeLevel,
    Table,
    Word,
    one_of,
)
from rtbf.design.fitting import DesignedWeights
from rtbf.design.tapers import TAPERS
from rtbf.limits import MAX_ELEMENTS

MAX_SUBBANDS = 256

_Channels = Annotated[list[NonNegativeInt], Field(min_length=1, max_length=MAX_ELEMENTS)]
_OWN_SHAPE = ("fill", "multiply")
_ON_COVARIANCES = ("subbands", "adapt", "monopulse")


def _spec_model(spec: Mapping[str, Any]) -> type[BaseModel] | None:
    from rtbf.design.methods import METHODS

    module = METHODS.get(str(spec.get("method")))
    return import_module(module).Spec if module else None


class BeamSettings(Table):
    """One of the [[beams]]."""

    name: Name
    band: Name | None = None
    az_deg: Azimuth | None = None
    el_deg: Elevation = 0.0
    follow: Follow = None
    taper: Word = "uniform"
    sidelobe_db: SidelobeLevel = -30.0
    taper_power: Annotated[float, Field(ge=0, le=20), Excludes({"taper", *_OWN_SHAPE})] = 0.0
    weights: Annotated[
        RelativePath | dict[str, Any] | None,
        KeysOf(_spec_model, LIVE),
        Excludes({"taper", "taper_power", *_OWN_SHAPE}),
    ] = None
    nulls_az_deg: Annotated[list[Azimuth], Field(max_length=MAX_ELEMENTS)] = []
    nulls_el_deg: list[Elevation] | None = None
    null_width_deg: Annotated[float, Field(ge=0, le=45)] = 0.0
    adapt: Literal["none", "gsc"] = "none"
    pattern_constraint: bool = True
    subbands: Annotated[int, Field(ge=1, le=MAX_SUBBANDS)] = 1
    monopulse: bool | Literal["rooting"] = False
    fill: Annotated[bool, Excludes({"multiply", *_ON_COVARIANCES})] = False
    multiply: Annotated[tuple[_Channels, _Channels] | None, Excludes(_ON_COVARIANCES)] = None
    record: Annotated[RelativePath | None, EFFECT] = None
    recording: Annotated[bool, LIVE | EFFECT] = False

    @field_validator("taper")
    @classmethod
    def _is_a_taper(cls, taper: Word) -> str:
        return one_of(taper, TAPERS)

    @field_validator("monopulse", mode="plain")
    @classmethod
    def _is_a_kind_of_monopulse(cls, monopulse: Any) -> Any:
        if not isinstance(monopulse, bool) and monopulse != "rooting":
            raise ValueError('should be true, false or "rooting"')
        return monopulse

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
        if not self.pattern_constraint and self.adapt != "gsc":
            raise ValueError('has pattern_constraint, which is the canceller\'s. Add adapt = "gsc"')
        if self.follow is None and (self.az_deg, self.el_deg) in self.nulls_deg:
            raise ValueError("has a null where it points. Move one of them")
        return self

    @model_validator(mode="after")
    def _can_form_its_pattern(self) -> Self:
        if self.monopulse == "rooting":
            if self.weights is None:
                raise ValueError('has monopulse = "rooting". Add an overlap design as weights')
            fields = type(self).model_fields
            for other in ("adapt", "nulls_az_deg", "subbands"):
                if getattr(self, other) != fields[other].default:
                    raise ValueError(f"has {other}, which spoils rooting. Use monopulse = true")
        if self.is_difference and self.adapt == "gsc":
            raise ValueError(
                "cannot adapt weights that hold only a difference pattern. "
                "Remove adapt, or add monopulse = true"
            )
        return self

    @functools.cached_property
    def design(self) -> DesignedWeights | None:
        """The design in `weights`. It is read or made once, when the table is checked."""
        return None if self.weights is None else DesignedWeights(self.weights)

    @property
    def is_difference(self) -> bool:
        """Whether the beam itself is a design's difference pattern, with no gain on its axis."""
        return self.design is not None and self.design.file.sum is None and not self.monopulse

    @property
    def nulls_deg(self) -> list[tuple[float, float]]:
        """The fixed nulls as (azimuth, elevation). Without elevations they take the beam's."""
        elevations = self.nulls_el_deg or [self.el_deg] * len(self.nulls_az_deg)
        return list(zip(self.nulls_az_deg, elevations, strict=True))
