"""The keys that describe a train of pulses, to the radar and to the simulator alike."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rtbf.config.tables import Hertz, Table
from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray
from rtbf.radar import pulses

MAX_PULSE_SAMPLES = 1 << 18

_Seconds = Annotated[float, Field(ge=1e-10, le=1e3)]


class PulseSettings(Table):
    """One pulse leaves at `first_pulse_s` of signal time, and one every `interval_s` about it."""

    waveform: Literal["chirp", "barker", "frank", "p4"] | None = None
    pulse_s: _Seconds | None = None
    bandwidth_hz: Hertz | None = None
    chips: Annotated[int, Field(ge=2, le=MAX_PULSE_SAMPLES)] | None = None
    interval_s: _Seconds
    first_pulse_s: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0

    @model_validator(mode="after")
    def _describes_its_waveform(self) -> Self:
        name, chips = self.waveform, self.chips or 0
        needed = ("pulse_s", "bandwidth_hz" if name == "chirp" else "chips") if name else ()
        for key in ("pulse_s", "bandwidth_hz", "chips"):
            if key in needed and getattr(self, key) is None:
                raise ValueError(f'needs {key} for waveform = "{name}"')
            if key not in needed and getattr(self, key) is not None:
                fix = "Remove it" if name else 'Add one, such as waveform = "chirp", or remove it'
                raise ValueError(f"has {key}, but no waveform that uses it. {fix}")
        if name == "barker" and chips not in pulses.BARKER:
            lengths = ", ".join(map(str, pulses.BARKER))
            raise ValueError(f"has chips = {chips}, but no Barker code is so long. Use {lengths}")
        if name == "frank" and math.isqrt(chips) ** 2 != chips:
            raise ValueError(f"has chips = {chips}, but a Frank code needs a square, such as 16")
        if self.pulse_s and self.pulse_s > self.interval_s:
            raise ValueError("has pulses that overlap. Make pulse_s no longer than interval_s")
        return self

    def first_sample_s(self, rate_hz: float) -> float:
        """Return how long after a pulse begins `pulse` takes its first sample.

        The samples are centred on the pulse, so that its timing is the same at any rate.
        """
        samples = (self.pulse_s or 0.0) * rate_hz
        return (samples - round(samples) + 1) / (2 * rate_hz)

    def pulse(self, rate_hz: float, table: str) -> ComplexArray:
        """Return the named waveform's samples, of unit amplitude. Errors name the `table`."""
        samples = round((self.pulse_s or 0) * rate_hz)
        least, rate = self.chips or 1, format_hertz(rate_hz, "S/s")
        if not least <= samples <= MAX_PULSE_SAMPLES:
            raise InputError(
                f"{table} pulse_s = {self.pulse_s:g} is {samples} samples at {rate}. "
                f"Make it from {least / rate_hz:g} to {MAX_PULSE_SAMPLES / rate_hz:g}."
            )
        if self.waveform and self.chips:
            return pulses.held(pulses.code(self.waveform, self.chips), samples)
        sweep_hz = self.bandwidth_hz or 0.0
        if abs(sweep_hz) > rate_hz:
            raise InputError(
                f"{table} bandwidth_hz = {sweep_hz:g} does not fit in {rate}. "
                "Lower it, or raise the sample rate."
            )
        return pulses.chirp(samples, sweep_hz / (self.pulse_s or 1) * samples / rate_hz**2)
