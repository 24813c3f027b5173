"""The keys that describe a simulated radar transmitter and its targets."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeInt, model_validator

from rtbf.config.tables import Azimuth, Elevation, Name, Table
from rtbf.radar.pulse_settings import PulseSettings

MAX_TARGETS = 64

_Decibels = Annotated[float, Field(ge=-100, le=100)]
_Rate = Annotated[float, Field(ge=-1e5, le=1e5)]
_Time = Annotated[float, Field(ge=0, le=1e9)]
_Period = Annotated[float, Field(ge=1e-9, le=1e9)]


class RadarTarget(Table):
    """One of [[source.radar.targets]]."""

    name: Name | None = None
    az_deg: Azimuth
    el_deg: Elevation = 0.0
    range_m: Annotated[float, Field(ge=1e-3, le=1e9)]
    rcs_m2: Annotated[float, Field(ge=1e-12, le=1e18)] = 1.0
    rate_deg_s: _Rate = 0.0
    range_rate_m_s: _Rate = 0.0
    swing_deg: Azimuth = 0.0
    swing_m: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    swing_period_s: _Period = 20.0
    fluctuation_s: _Period | None = None
    start_s: _Time = 0.0
    stop_s: _Time | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("would never be there. Make stop_s later than start_s")
        if abs(self.swing_m) > 1e4 * self.swing_period_s:
            raise ValueError("moves too fast. Lower swing_m, or raise swing_period_s")
        return self


class SimulatedRadar(PulseSettings):
    """The [source.radar] table: a transmitter at the array's origin."""

    power_w: Annotated[float, Field(ge=1e-12, le=1e12)]
    transmit_gain_db: _Decibels = 0.0
    element_gain_db: _Decibels = 0.0
    noise_figure_db: Annotated[float, Field(ge=0, le=100)] = 0.0
    reference_channel: NonNegativeInt | None = None
    reference_snr_db: _Decibels = 20.0
    targets: list[RadarTarget] = Field(default=[], max_length=MAX_TARGETS)

    @model_validator(mode="after")
    def _has_a_waveform(self) -> Self:
        if self.waveform is None:
            raise ValueError('needs a waveform, such as waveform = "chirp"')
        return self
