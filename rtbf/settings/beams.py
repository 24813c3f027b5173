"""The keys of a beam."""

import functools
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from rtbf.config.policy import EFFECT, LIVE, Excludes, KeysOf
from rtbf.config.tables import (
    Azimuth,
    Elevation,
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
_ON_COVARIANCES = ("subbands", "adapt", "monopulse", "nulls_follow")
_BY_GEOMETRY = (
    *("taper", "taper_power", "weights", "nulls_az_deg", "nulls_follow", "null_width_deg"),
    *("pattern_constraint", "protect_width_deg", "monopulse"),
)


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
    follow: Literal["strongest", "each"] | int | None = None
    rank: Annotated[int, Field(ge=1, le=MAX_ELEMENTS)] = 1
    follow_range_deg: tuple[Azimuth, Azimuth] | None = None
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
    nulls_follow: Annotated[list[PositiveInt], Field(max_length=MAX_ELEMENTS)] = []
    adapt: Literal["none", "gsc", "blind"] = "none"
    memory_s: Annotated[float, Field(ge=0, le=1e6)] | None = None
    freeze: bool = False
    protect_width_deg: Annotated[float, Field(gt=0, le=360)] | None = None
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

    @field_validator("follow", mode="plain")
    @classmethod
    def _is_a_target(cls, follow: Any) -> Any:
        if follow not in ("strongest", "each", None) and not (type(follow) is int and follow >= 1):
            raise ValueError('should be "strongest", "each", or a track\'s id')
        return follow

    @field_validator("monopulse", mode="plain")
    @classmethod
    def _is_a_kind_of_monopulse(cls, monopulse: Any) -> Any:
        if not isinstance(monopulse, bool) and monopulse != "rooting":
            raise ValueError('should be true, false or "rooting"')
        return monopulse

    @model_validator(mode="after")
    def _has_a_target(self) -> Self:
        if self.is_blind and (keys := self._changed(_BY_GEOMETRY)):
            raise ValueError(f"is blind, so it has no use for {' or '.join(keys)}. Remove that")
        if self.az_deg is None and self.pointing[2] is None:
            raise ValueError(
                'points nowhere. Give it az_deg, follow = "strongest", or adapt = "blind"'
            )
        if self.rank > 1 and self.pointing[2] != "strongest":
            raise ValueError('has rank, which needs follow = "strongest" or adapt = "blind" alone')
        if (sector := self.follow_range_deg) and self.follow is None:
            raise ValueError('has follow_range_deg, but follows nothing. Add follow = "strongest"')
        if sector and sector[0] == sector[1]:
            raise ValueError("has an empty follow_range_deg. Give two azimuths, going clockwise")
        if self.protect_width_deg and self.adapt != "gsc":
            raise ValueError('has protect_width_deg, which is the canceller\'s. Add adapt = "gsc"')
        return self

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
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
            for other in self._changed(("adapt", "nulls_az_deg", "nulls_follow", "subbands")):
                raise ValueError(f"has {other}, which spoils rooting. Use monopulse = true")
        if self.is_difference and self.adapt == "gsc":
            raise ValueError(
                "cannot adapt weights that hold only a difference pattern. "
                "Remove adapt, or add monopulse = true"
            )
        return self

    def _changed(self, keys: Iterable[str]) -> list[str]:
        fields = type(self).model_fields
        return [key for key in keys if getattr(self, key) != fields[key].default]

    @property
    def is_blind(self) -> bool:
        """Whether it goes by measured responses alone."""
        return self.adapt == "blind"

    @property
    def pointing(
        self,
    ) -> tuple[float | None, float, str | int | None, int, tuple[float, float] | None]:
        """The arguments of its `Pointing`."""
        follow = self.follow or ("strongest" if self.is_blind else None)
        return self.az_deg, self.el_deg, follow, self.rank, self.follow_range_deg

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
