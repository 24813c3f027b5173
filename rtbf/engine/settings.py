"""The tables of a pipeline file, and the rules that join them."""

import functools
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rtbf.array.settings import Antennas, ArraySettings, SubarraySettings
from rtbf.config.tables import (
    Azimuth,
    Elevation,
    Follow,
    Name,
    RelativePath,
    SidelobeLevel,
    Table,
    suggestion,
)
from rtbf.design.tapers import TAPERS, taper_for
from rtbf.doa.finder import METHODS
from rtbf.engine.output_settings import ControlSettings, OutputSettings
from rtbf.limits import MAX_BEAMS, MAX_ELEMENTS, MAX_FRAME_BYTES
from rtbf.track.settings import TrackSettings

PIPELINE_VERSION = 1
WHOLE_BAND = "all"


def _one_of(value: str, known: tuple[str, ...]) -> str:
    if value not in known:
        raise ValueError(f"is not known. {suggestion(value, known)}")
    return value


class FrameSettings(Table):
    """The [frames] table."""

    samples: Annotated[int, Field(ge=1)] = 65536
    remove_dc: bool = True


class DoaSettings(Table):
    """The [doa] table."""

    method: str = "auto"
    sources: Literal["auto"] | int = "auto"
    elevation: bool | None = None
    az_range_deg: tuple[Azimuth, Azimuth] | None = None
    el_range_deg: tuple[Elevation, Elevation] | None = None

    @field_validator("method")
    @classmethod
    def _is_a_method(cls, method: str) -> str:
        return _one_of(method, METHODS)

    @field_validator("sources", mode="plain")
    @classmethod
    def _is_auto_or_a_count(cls, sources: Any) -> Any:
        if sources != "auto" and not (type(sources) is int and sources >= 1):
            raise ValueError('should be "auto", or a count from 1')
        return sources

    @model_validator(mode="after")
    def _has_room_to_look(self) -> Self:
        if self.az_range_deg:
            span_deg = self.az_range_deg[1] - self.az_range_deg[0]
            if span_deg == 0 or not -360 < span_deg <= 360:
                raise ValueError("az_range_deg must span up to one turn, clockwise: [-60, 60]")
        if self.el_range_deg and self.el_range_deg[0] >= self.el_range_deg[1]:
            raise ValueError("el_range_deg must rise, as in [0, 60]")
        if self.el_range_deg and self.elevation is False:
            raise ValueError("has el_range_deg but elevation = false. Remove one")
        return self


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
        return _one_of(taper, TAPERS)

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


class PipelineSettings(Table):
    """A whole pipeline file. The driver checks [source], since it owns those keys."""

    v: int = PIPELINE_VERSION
    source: dict[str, Any]
    array: ArraySettings
    subarrays: SubarraySettings | None = None
    frames: FrameSettings = Field(default_factory=FrameSettings)
    doa: DoaSettings = Field(default_factory=DoaSettings)
    tracks: TrackSettings = Field(default_factory=TrackSettings)
    beams: Annotated[list[BeamSettings], Field(max_length=MAX_BEAMS)] = []
    output: OutputSettings = Field(default_factory=OutputSettings)
    control: ControlSettings | None = None

    @functools.cached_property
    def antennas(self) -> Antennas:
        """The elements, and how they are combined."""
        parts = self.subarrays
        if parts is None or parts.taper == "uniform":
            return Antennas(self.array, parts)
        # A taper depends on the array's shape and not on its size, so any frequency will do.
        taper = taper_for(self.array.place_m(1e9), parts.taper, parts.sidelobe_db)
        return Antennas(self.array, parts, taper)

    @field_validator("subarrays")
    @classmethod
    def _has_a_known_taper(cls, parts: SubarraySettings | None) -> SubarraySettings | None:
        if parts and parts.taper not in TAPERS:
            raise ValueError(
                f"taper = {parts.taper!r} is not known. {suggestion(parts.taper, TAPERS)}"
            )
        return parts

    @field_validator("v")
    @classmethod
    def _is_our_version(cls, version: int) -> int:
        if version != PIPELINE_VERSION:
            raise ValueError(f"this rtbf reads pipelines of version {PIPELINE_VERSION}. Upgrade it")
        return version

    @model_validator(mode="after")
    def _groups_name_real_elements(self) -> Self:
        count = self.array.count
        if self.subarrays and (last := max(map(max, self.subarrays.groups))) >= count:
            raise ValueError(
                f"[subarrays] names element {last}, but [array] has {count}. "
                f"Number them from 0 to {count - 1}"
            )
        return self

    @model_validator(mode="after")
    def _frames_fit_in_memory(self) -> Self:
        most = MAX_FRAME_BYTES // (8 * self.antennas.channels)
        if self.frames.samples > most:
            raise ValueError(
                f"[frames] samples = {self.frames.samples} makes a frame of over "
                f"{MAX_FRAME_BYTES >> 30} GiB. Use at most {most}"
            )
        return self

    @model_validator(mode="after")
    def _beams_are_distinct(self) -> Self:
        for key in ("name", "record"):
            uses = Counter(getattr(beam, key) for beam in self.beams if getattr(beam, key))
            for value, count in uses.items():
                if count > 1:
                    raise ValueError(f"{count} [[beams]] have {key} = '{value}'. Give each its own")
        for beam in self.beams:
            if beam.band not in (None, WHOLE_BAND):
                raise ValueError(
                    f"beam {beam.name!r} names no band that exists. "
                    f"{suggestion(beam.band or '', [WHOLE_BAND])}"
                )
        return self
