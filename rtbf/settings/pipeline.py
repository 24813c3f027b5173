"""The tables of a pipeline file, and the rules that join them."""

import functools
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from rtbf.array.settings import Antennas, ArraySettings, SubarraySettings
from rtbf.config.policy import EFFECT, RESTART, KeysOf
from rtbf.config.tables import (
    Azimuth,
    Elevation,
    Hertz,
    Name,
    PositiveHertz,
    Table,
    Word,
    one_of,
    suggestion,
)
from rtbf.design.tapers import TAPERS, taper_for
from rtbf.detect.survey import SurveySettings
from rtbf.doa.finder import METHODS
from rtbf.errors import InputError
from rtbf.limits import MAX_BANDS, MAX_BEAMS, MAX_FRAME_BYTES, MAX_STREAMS
from rtbf.settings.beams import BeamSettings
from rtbf.settings.events import EventSettings, ScanSettings
from rtbf.settings.output import ControlSettings, OutputSettings
from rtbf.settings.radar import RadarSettings
from rtbf.settings.station import StationSettings
from rtbf.settings.streams import STANDARD_OUTPUT, StreamSettings, check_record, check_streams
from rtbf.sources.driver import SourceSettings, find_driver
from rtbf.track.settings import TrackSettings

PIPELINE_VERSION = 1
WHOLE_BAND = "all"
SURVEY_BAND = "survey"


class FrameSettings(Table):
    """The [frames] table."""

    samples: Annotated[int, Field(ge=1)] = 65536
    remove_dc: bool = True
    gate_bursts: bool = True


class BandSettings(Table):
    """One of the [[bands]]."""

    name: Name
    offset_hz: Hertz | None = None
    center_hz: PositiveHertz | None = None
    bandwidth_hz: PositiveHertz

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if self.offset_hz is not None and self.center_hz is not None:
            raise ValueError("has both offset_hz and center_hz. Keep one")
        return self


class PilotSettings(Table):
    """The [pilot] table: a transmitter at a known angle, alone in its slice of the spectrum."""

    az_deg: Azimuth
    el_deg: Elevation = 0.0
    offset_hz: Hertz = 0.0
    bandwidth_hz: PositiveHertz | None = None

    @model_validator(mode="after")
    def _has_a_whole_slice(self) -> Self:
        if self.offset_hz and self.bandwidth_hz is None:
            raise ValueError("has offset_hz but no bandwidth_hz. Add the width to listen in")
        return self


class DoaSettings(Table):
    """The [doa] table."""

    method: Word = "auto"
    sources: Literal["auto"] | int = "auto"
    elevation: bool | None = None
    az_range_deg: tuple[Azimuth, Azimuth] | None = None
    el_range_deg: tuple[Elevation, Elevation] | None = None

    @field_validator("method")
    @classmethod
    def _is_a_method(cls, method: str) -> str:
        return one_of(method, METHODS)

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


def _source_model(table: Mapping[str, Any]) -> type[SourceSettings]:
    try:
        return find_driver(table.get("driver")).Settings
    except InputError:
        return SourceSettings


class PipelineSettings(Table):
    """A whole pipeline file. The driver checks [source], since it owns those keys."""

    v: int = PIPELINE_VERSION
    source: Annotated[dict[str, Any], KeysOf(_source_model)]
    array: ArraySettings
    station: StationSettings | None = None
    subarrays: SubarraySettings | None = None
    pilot: PilotSettings | None = None
    frames: FrameSettings = Field(default_factory=FrameSettings)
    bands: Annotated[list[BandSettings], Field(max_length=MAX_BANDS)] = []
    survey: SurveySettings | None = None
    events: EventSettings | None = None
    scan: ScanSettings | None = None
    doa: DoaSettings = Field(default_factory=DoaSettings)
    tracks: TrackSettings = Field(default_factory=TrackSettings)
    beams: Annotated[list[BeamSettings], Field(max_length=MAX_BEAMS)] = []
    radar: RadarSettings | None = None
    streams: Annotated[list[StreamSettings], Field(max_length=MAX_STREAMS), EFFECT] = []
    output: Annotated[OutputSettings, EFFECT] = Field(default_factory=OutputSettings)
    control: Annotated[ControlSettings | None, EFFECT | RESTART] = None
    _stream_bands: list[BandSettings] = PrivateAttr([])

    @functools.cached_property
    def antennas(self) -> Antennas:
        """The elements, and how they are combined."""
        parts = self.subarrays
        if parts is None or parts.taper == "uniform":
            return Antennas(self.array, parts)
        # A taper depends on the array's shape and not on its size, so any frequency will do.
        taper = taper_for(self.array.place_m(1e9), parts.taper, parts.sidelobe_db)
        return Antennas(self.array, parts, taper)

    @property
    def band_names(self) -> list[str]:
        """The bands that are always there."""
        if self.bands or self.survey:
            return [band.name for band in self.bands]
        return [WHOLE_BAND, *(band.name for band in self.stream_bands)]

    @property
    def stream_bands(self) -> list[BandSettings]:
        """The bands that the engine has made for narrow streams. Nobody types these."""
        return self._stream_bands

    def with_stream_bands(self, bands: Mapping[str, BandSettings]) -> Self:
        """Return it with some beams, by name, moved to such bands."""
        beams = [
            beam.model_copy(update={"band": bands[beam.name].name}) if beam.name in bands else beam
            for beam in self.beams
        ]
        moved = self.model_copy(update={"beams": beams})
        moved._stream_bands = list(bands.values())
        return moved

    @property
    def takes_standard_output(self) -> bool:
        """Whether a stream goes there, or could be started."""
        return any(stream.to == STANDARD_OUTPUT for stream in self.streams)

    def beam_of(self, stream: StreamSettings) -> BeamSettings | None:
        """Return the beam that a stream carries, or None if it carries an antenna."""
        named = (beam for beam in self.beams if stream.beam in (None, beam.name))
        return next(named) if stream.antenna is None else None

    def tunings_hz(self, rate_hz: float) -> list[float]:
        """Return the centres that [scan] visits at a sample rate."""
        fixed = [(band.center_hz, band.bandwidth_hz) for band in self.bands if band.center_hz]
        return self.scan.tunings_hz(rate_hz, fixed) if self.scan else []

    @property
    def beam_bands(self) -> list[str]:
        """The bands that a beam may name. The survey's stands for each emitter that it finds."""
        return self.band_names + [SURVEY_BAND] * bool(self.survey)

    def is_many(self, beam: BeamSettings) -> bool:
        """Whether a beam stands for one on each emitter, named NAME/ID."""
        return beam.follow == "each" or bool(self.survey and beam in self.beams_of(SURVEY_BAND))

    def beams_of(self, band: str) -> list[BeamSettings]:
        """Return the beams that listen to a band."""
        return [beam for beam in self.beams if (beam.band or self.beam_bands[0]) == band]

    @property
    def radar_beam(self) -> BeamSettings | None:
        """The beam that the radar listens to."""
        return next((b for b in self.beams if self.radar and b.name == self.radar.beam), None)

    @property
    def radar_band(self) -> str | None:
        """The band of that beam."""
        return (beam.band or self.beam_bands[0]) if (beam := self.radar_beam) else None

    @property
    def spare_channels(self) -> dict[str, int | None]:
        """By band, a channel that is no part of the array."""
        radar, band = self.radar, self.radar_band
        is_spare = radar and not radar.reference_in_array
        return {band: radar.reference_channel} if radar and band and is_spare else {}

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
    def _names_are_distinct(self) -> Self:
        for table, key in (("bands", "name"), ("beams", "name"), ("beams", "record")):
            uses = Counter(filter(None, (getattr(entry, key) for entry in getattr(self, table))))
            for value, count in uses.items():
                if count > 1:
                    raise ValueError(
                        f"{count} [[{table}]] have {key} = '{value}'. Give each its own"
                    )
        for band in self.bands if self.survey else ():
            if band.name.partition("/")[0] == SURVEY_BAND:
                raise ValueError(f"band {band.name!r} has a name that [survey] uses. Rename it")
        return self

    @model_validator(mode="after")
    def _beams_have_bands(self) -> Self:
        names = self.beam_bands
        for beam in self.beams_of(SURVEY_BAND) if self.survey else ():
            if beam.subbands > 1 or beam is self.radar_beam:
                raise ValueError(
                    f"beam {beam.name!r} is on the survey's emitters, so it can have neither "
                    "subbands nor a radar. Give it one of [[bands]]"
                )
        for beam in self.beams:
            if beam.band not in names and (beam.band or len(self.band_names) > 1):
                problem = f"names band {beam.band!r}" if beam.band else "needs a band"
                raise ValueError(
                    f"beam {beam.name!r} {problem}. {suggestion(beam.band or '', names)}"
                )
        return self

    @model_validator(mode="after")
    def _recordings_have_a_folder(self) -> Self:
        records = self.output.recording or any(beam.recording for beam in self.beams)
        if records and not self.output.folder:
            raise ValueError(
                "there is nowhere to put a recording. Give [output] a folder in the pipeline file"
            )
        return self

    @model_validator(mode="after")
    def _streams_have_beams(self) -> Self:
        check_streams(self.streams, self.beams, self.antennas.channels)
        for beam in filter(None, map(self.beam_of, self.streams if self.survey else ())):
            if beam in self.beams_of(SURVEY_BAND):
                raise ValueError(
                    f"beam {beam.name!r} is on the survey's emitters, so it has no one signal to "
                    "stream. Use record, or give it one of [[bands]]"
                )
        for beam in self.beams:
            check_record(beam)
        return self

    @model_validator(mode="after")
    def _logs_are_apart(self) -> Self:
        if self.events and self.events.log and self.events.log == self.output.log:
            raise ValueError("[events] and [output] have the same log. Give each its own")
        return self

    @model_validator(mode="after")
    def _scan_has_places(self) -> Self:
        scan = self.scan
        if scan and not (scan.range_hz or scan.centers_hz or any(b.center_hz for b in self.bands)):
            raise ValueError(
                "[scan] has nowhere to go. Give it range_hz or centers_hz, or add [[bands]] that "
                "have a center_hz"
            )
        if scan and scan.stay_s and not self.events:
            raise ValueError("[scan] stay_s needs to know of activity. Add [events]")
        return self

    @model_validator(mode="after")
    def _radar_has_its_beam(self) -> Self:
        if self.radar:
            self.radar.check_against(self.beams, self.antennas.channels)
        return self
