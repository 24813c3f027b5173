"""The [radar] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from rtbf.config.tables import Name, RelativePath, Word, one_of, suggestion
from rtbf.radar.pulse_settings import PulseSettings
from rtbf.radar.pulses import WINDOWS
from rtbf.settings.beams import BeamSettings


class RadarSettings(PulseSettings):
    """Pulses to listen for in one of the [[beams]], and how their echoes are detected."""

    beam: Name
    waveform_file: RelativePath | None = None
    reference_channel: NonNegativeInt | None = None
    reference_in_array: bool = True
    weighting: Word = "uniform"
    pulses: Annotated[int, Field(ge=1, le=65536)] = 16
    doppler_weighting: Word = "uniform"
    looks: Annotated[int, Field(ge=1, le=1024)] = 1
    detector: Literal["ca", "go", "os", "lrt"] = "os"
    false_alarm_rate: Annotated[float, Field(ge=1e-15, le=0.1)] = 1e-6
    reference_cells: Annotated[int, Field(ge=4, le=1024, multiple_of=2)] = 32
    blanker: bool = True
    min_range_m: Annotated[float, Field(ge=0, le=1e12)] | None = None

    @field_validator("weighting", "doppler_weighting")
    @classmethod
    def _is_a_window(cls, name: str) -> str:
        return one_of(name, WINDOWS)

    @model_validator(mode="after")
    def _has_one_pulse_and_one_clock(self) -> Self:
        if (self.waveform is None) == (self.waveform_file is None):
            raise ValueError('needs either a waveform, such as "chirp", or a waveform_file')
        if self.waveform == "barker" and self.weighting != "uniform":
            raise ValueError("has a weighting, which raises a Barker code's sidelobes. Remove it")
        if self.reference_channel is not None and self.first_pulse_s:
            raise ValueError("has first_pulse_s, but reference_channel times the pulses. Keep one")
        if self.reference_channel is None and not self.reference_in_array:
            raise ValueError("has reference_in_array, but no reference_channel. Name the channel")
        return self

    def check_against(self, beams: list[BeamSettings], channels: int) -> None:
        """Raise ValueError unless its beam and its reference channel are there to be used."""
        named = {beam.name: beam for beam in beams}
        if self.beam not in named:
            fix = suggestion(self.beam, named) if named else "Add it to [[beams]]"
            raise ValueError(f"[radar] listens to beam {self.beam!r}, which is not there. {fix}")
        beam = named[self.beam]
        if beam.fill or beam.multiply or beam.subbands > 1 or beam.monopulse == "rooting":
            raise ValueError(
                f"[radar] needs a plain beam. Remove fill, multiply, subbands and rooting from "
                f"{self.beam!r}, or give the radar a beam of its own"
            )
        if beam.is_blind or beam.follow == "each" or beam.freeze or beam.nulls_follow:
            raise ValueError(
                f'[radar] steers and adapts its beam itself. Remove "blind", "each", freeze and '
                f"nulls_follow from {self.beam!r}, or give the radar a beam of its own"
            )
        if beam.is_difference:
            raise ValueError(f"[radar] needs a sum beam, but {self.beam!r} is a difference pattern")
        if (self.reference_channel or 0) >= channels:
            raise ValueError(
                f"[radar] reference_channel = {self.reference_channel}, but the channels are "
                f"0 to {channels - 1}. Choose one of them"
            )
