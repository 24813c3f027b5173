"""The keys that describe a simulated scene and its receivers."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rtbf.array.polarization import Polarization
from rtbf.config.tables import Azimuth, Elevation, Hertz, Name, PositiveHertz, RelativePath, Table
from rtbf.config.units import format_hertz
from rtbf.sim.radar_settings import SimulatedRadar

MAX_EMITTERS = 256
MAX_DELAY_SAMPLES = 10_000

Seconds = Annotated[float, Field(ge=1e-9, le=1e9)]
_Time = Annotated[float, Field(ge=0, le=1e9)]
_Decibels = Annotated[float, Field(ge=-200, le=200)]
_ErrorDecibels = Annotated[float, Field(ge=-200, le=60)]
_Rate = Annotated[float, Field(ge=-1e6, le=1e6)]
_Delay = Annotated[float, Field(ge=-MAX_DELAY_SAMPLES, le=MAX_DELAY_SAMPLES)]
_Level = Annotated[float, Field(ge=-1, le=1)]

# The keys that only some signals have.
_SIGNALS_WITH = {
    "bandwidth_hz": ("noise", "fm", "am"),
    "audio": ("fm", "am"),
    "deviation_hz": ("fm", "fsk"),
    "baud": ("fsk",),
    "packets": ("fsk",),
}


def _from_hex(text: Any) -> bytes:
    try:
        return bytes.fromhex(text)
    except (TypeError, ValueError):
        raise ValueError('should be whole bytes in hexadecimal, such as "aa aa 2d d4"') from None


_Packet = Annotated[bytes, BeforeValidator(_from_hex), Field(min_length=1, max_length=4096)]


class Echo(Table):
    """A coherent copy of an emitter, from a fixed direction."""

    az_deg: Azimuth
    el_deg: Elevation = 0.0
    level_db: _ErrorDecibels = -6.0
    phase_deg: Azimuth = 0.0
    delay_s: Annotated[float, Field(ge=0, le=1e3)] = 0.0
    polarization: Polarization | None = None


class Fade(Table):
    """A stretch of time in which an emitter is weaker."""

    start_s: _Time
    duration_s: Seconds
    depth_db: Annotated[float, Field(ge=0, le=200)] = 20.0
    period_s: Seconds | None = None

    @model_validator(mode="after")
    def _ends_before_it_repeats(self) -> Self:
        if self.period_s is not None and self.period_s <= self.duration_s:
            raise ValueError("would never end. Make period_s longer than duration_s")
        return self


class Emitter(Table):
    """One of [[source.emitters]]."""

    name: Name | None = None
    az_deg: Azimuth
    el_deg: Elevation = 0.0
    snr_db: _Decibels = 10.0
    signal: Literal["noise", "tone", "fm", "am", "fsk"] = "noise"
    audio: RelativePath | None = None
    deviation_hz: PositiveHertz = 3000.0
    baud: PositiveHertz = 1200.0
    packets: list[_Packet] = Field(default=[], max_length=1024)
    polarization: Polarization | None = None
    offset_hz: Hertz = 0.0
    center_hz: PositiveHertz | None = None
    bandwidth_hz: PositiveHertz | None = None
    rate_deg_s: _Rate = 0.0
    el_rate_deg_s: _Rate = 0.0
    swing_deg: Azimuth = 0.0
    swing_period_s: Seconds = 20.0
    start_s: _Time = 0.0
    stop_s: _Time | None = None
    burst_s: Seconds | None = None
    burst_period_s: Seconds | None = None
    fades: list[Fade] = Field(default=[], max_length=256)
    echoes: list[Echo] = Field(default=[], max_length=16)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.signal == "tone" and self.bandwidth_hz is not None:
            raise ValueError('is a tone with a width. Remove bandwidth_hz, or set signal = "noise"')
        for key, signals in _SIGNALS_WITH.items():
            is_given = getattr(self, key) != type(self).model_fields[key].default
            if is_given and self.signal not in signals:
                raise ValueError(f'has {key}. Remove it, or set signal = "{signals[0]}"')
        if self.signal == "fm" and self.highest_pitch_hz <= 0:
            raise ValueError("has no room for audio. Make bandwidth_hz over twice deviation_hz")
        if self.center_hz and self.offset_hz:
            raise ValueError("has both offset_hz and center_hz. Keep one")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("would never be on. Make stop_s later than start_s")
        if self.packets:
            if self.burst_s:
                raise ValueError("has packets, which set how long a burst is. Remove burst_s")
            if self.on_s and self.burst_period_s and self.on_s > self.burst_period_s:
                raise ValueError(f"has packets of {self.on_s:.3g} s. Make burst_period_s longer")
        elif (self.burst_s is None) != (self.burst_period_s is None):
            raise ValueError("needs both burst_s and burst_period_s, or neither")
        if self.burst_s and self.burst_period_s and self.burst_s > self.burst_period_s:
            raise ValueError("has bursts that overlap. Make burst_s shorter than burst_period_s")
        return self

    @property
    def on_s(self) -> float | None:
        """How long each of its bursts lasts, if it has any."""
        if self.packets and self.burst_period_s:
            return 8 * max(map(len, self.packets)) / self.baud
        return self.burst_s

    @property
    def highest_pitch_hz(self) -> float:
        """Where its audio is cut off: for FM, by Carson's rule."""
        if self.signal == "am":
            return (self.bandwidth_hz or 9e3) / 2
        if self.bandwidth_hz:
            return self.bandwidth_hz / 2 - self.deviation_hz
        return max(self.deviation_hz / 5, 3e3)

    def width_hz(self, sample_rate_hz: float) -> float:
        """Return the band that it fills. Noise, by default, fills the widest that fits."""
        if self.signal == "tone":
            return 0.0
        if self.signal == "fsk":
            return 2 * self.deviation_hz + self.baud
        if self.signal != "noise":
            return 2 * (self.highest_pitch_hz + self.deviation_hz * (self.signal == "fm"))
        return self.bandwidth_hz or sample_rate_hz - 2 * abs(self.offset_hz)


class ChannelErrors(Table):
    """The [source.errors] table. A list gives each channel's error; an rms adds a random one."""

    gain_db: list[_ErrorDecibels] | None = None
    gain_rms_db: Annotated[float, Field(ge=0, le=20)] = 0.0
    phase_deg: list[Azimuth] | None = None
    phase_rms_deg: Annotated[float, Field(ge=0, le=360)] = 0.0
    delay_samples: list[_Delay] | None = None
    delay_rms_samples: Annotated[float, Field(ge=0, le=MAX_DELAY_SAMPLES / 5)] = 0.0
    noise_db: list[_ErrorDecibels] | None = None
    noise_rms_db: Annotated[float, Field(ge=0, le=20)] = 0.0
    dc: list[tuple[_Level, _Level]] | None = None
    dc_rms: Annotated[float, Field(ge=0, le=1)] = 0.0
    coupling_db: Annotated[float, Field(ge=-200, le=0)] | None = None
    coupling_phase_deg: Azimuth = 0.0


class SceneSettings(Table):
    """Everything that decides a scene's samples."""

    sample_rate_hz: PositiveHertz = 1e6
    center_hz: PositiveHertz = 2.4e9
    bits: Annotated[int, Field(ge=2, le=16)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    noise_db: Annotated[float, Field(ge=-200, le=20)] = -50.0
    errors: ChannelErrors = Field(default_factory=ChannelErrors)
    emitters: list[Emitter] = Field(default=[], max_length=MAX_EMITTERS)
    radar: SimulatedRadar | None = None

    @property
    def names(self) -> list[str]:
        """Each emitter's name, or its number where it has none."""
        return [each.name or f"emitter {number}" for number, each in enumerate(self.emitters, 1)]

    @model_validator(mode="after")
    def _holds_its_emitters(self) -> Self:
        names, edge_hz = self.names, self.sample_rate_hz / 2
        for name, emitter in zip(names, self.emitters, strict=True):
            if names.count(name) > 1:
                raise ValueError(f"has two emitters named {name!r}. Rename one")
            half_hz = max(emitter.width_hz(self.sample_rate_hz), 0) / 2
            offset_hz = abs(emitter.offset_hz)
            if offset_hz >= edge_hz or offset_hz + half_hz > edge_hz * (1 + 1e-12):
                raise ValueError(
                    f"{name!r} reaches {format_hertz(offset_hz + half_hz)} from the centre, but "
                    f"the sampled band ends at ±{format_hertz(edge_hz)}. "
                    "Lower its offset_hz or bandwidth_hz, raise sample_rate_hz, "
                    "or give it a center_hz"
                )
            if (emitter.center_hz or self.center_hz + emitter.offset_hz) - half_hz <= 0:
                raise ValueError(
                    f"{name!r} reaches below 0 Hz. Raise center_hz, or lower its bandwidth_hz"
                )
        return self
