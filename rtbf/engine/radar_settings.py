"""The [radar] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from rtbf.config.tables import Name, RelativePath, one_of
from rtbf.detect.pulse_settings import PulseSettings
from rtbf.detect.pulses import WINDOWS


class RadarSettings(PulseSettings):
    """Pulses to listen for in one of the [[beams]], and how their echoes are detected."""

    beam: Name
    waveform_file: RelativePath | None = None
    reference_channel: NonNegativeInt | None = None
    weighting: str = "uniform"
    pulses: Annotated[int, Field(ge=1, le=65536)] = 16
    doppler_weighting: str = "uniform"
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
        return self
