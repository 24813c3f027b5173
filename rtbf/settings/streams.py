"""The keys of a stream."""

import ipaddress
import logging
import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeInt,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from rtbf.audio.modes import AUDIO_RATE_HZ, Mode, channel_of
from rtbf.config.policy import EFFECT, LIVE, RESTART, Excludes
from rtbf.config.tables import (
    Hertz,
    Name,
    PositiveHertz,
    Table,
    Word,
    beside_the_file,
    one_of,
    suggestion,
)
from rtbf.settings.beams import BeamSettings
from rtbf.stream.datatypes import DATATYPES
from rtbf.stream.sockets import check_endpoint, is_loopback

log = logging.getLogger(__name__)

STANDARD_OUTPUT = "-"
RTL_TCP = "rtl_tcp://"
STREAM_BAND = "stream/"  # with a beam's name, the band that its streams carry
_WAV_TYPES = ("u8", "i16_le", "i32_le", "f32_le", "f64_le")
_ADDRESS = re.compile(r"\w[\w+.-]*://|(rtl_?tcp|tcp|udp)[:=]|(localhost|[\d.*]*):\d+$", re.I)


def _destination(to: Any, info: ValidationInfo) -> Path | str:
    """Return a path for a file or a FIFO, and text for anything else."""
    if to in (STANDARD_OUTPUT, "/dev/stdout"):
        return STANDARD_OUTPUT
    if not (isinstance(to, str) and _ADDRESS.match(to)):
        return beside_the_file(to, info)
    try:
        check_endpoint(to.replace(RTL_TCP, "tcp://", 1))
    except ValueError:
        raise ValueError(
            "is no address that rtbf can serve. "
            "Write rtl_tcp://127.0.0.1:1234, or tcp://127.0.0.1:5558 for ZeroMQ"
        ) from None
    return str(to)


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text.strip(), strict=False))
    except ValueError:
        raise ValueError("should be an address, like 192.168.1.20 or 192.168.1.0/24") from None


_Network = Annotated[str, AfterValidator(_network)]
_Rate = Annotated[Hertz, Field(ge=100, le=1e9)]
_Width = Annotated[Hertz, Field(ge=50, le=1e6)]
_Delay = Annotated[float, Field(ge=0, le=0.01)]


class StreamSettings(Table):
    """One of the [[streams]]. The table is an effect, so a client sets only what is marked live."""

    name: Name | None = None
    beam: Name | None = None
    antenna: Annotated[NonNegativeInt | None, LIVE] = None
    to: Annotated[Path | str, PlainValidator(_destination)]
    enabled: Annotated[bool, LIVE] = True
    sample_rate_hz: Annotated[_Rate | None, LIVE] = None
    dtype: Word | None = None
    gain_db: Annotated[Literal["auto"] | float | None, LIVE] = None
    center_hz: Annotated[PositiveHertz | None, LIVE] = None
    offset_hz: Annotated[Hertz, LIVE, Excludes({"center_hz"})] = 0.0
    demodulate: Annotated[Mode | None, LIVE] = None
    bandwidth_hz: Annotated[_Width | None, LIVE] = None
    squelch: Annotated[bool, LIVE] = True
    deemphasis_s: Annotated[_Delay | None, LIVE] = None
    allowed_hosts: Annotated[list[_Network], EFFECT | RESTART] = []
    retune: bool = False

    @property
    def label(self) -> str:
        """What messages call it."""
        return "standard output" if self.to == STANDARD_OUTPUT else str(self.to)

    @property
    def is_rtl_tcp(self) -> bool:
        """Whether it is a server that stands in for a dongle."""
        return isinstance(self.to, str) and self.to.startswith(RTL_TCP)

    @property
    def is_served(self) -> bool:
        """Whether it goes to a socket."""
        return isinstance(self.to, str) and self.to != STANDARD_OUTPUT

    @property
    def is_fifo(self) -> bool:
        """Whether its name is, at this moment, a FIFO's."""
        return isinstance(self.to, Path) and _is_fifo(self.to)

    @property
    def is_wav(self) -> bool:
        """Whether its name is a WAV file's."""
        return isinstance(self.to, Path) and self.to.suffix.lower() == ".wav"

    @property
    def datatype(self) -> str:
        """`dtype`, or its default."""
        return self.dtype or (
            "ri16_le" if self.demodulate else "cu8" if self.is_rtl_tcp else "cf32_le"
        )

    @property
    def rate_hz(self) -> float | None:
        """`sample_rate_hz`, or its default. None is the beam's own."""
        return self.sample_rate_hz or (AUDIO_RATE_HZ if self.demodulate else None)

    @property
    def gain(self) -> Literal["auto"] | float:
        """`gain_db`, or its default."""
        if self.gain_db is not None:
            return self.gain_db
        return 0.0 if self.datatype[1] == "f" else "auto"

    def edges_hz(self, center_hz: float) -> tuple[float, float]:
        """Return the lowest and highest that it carries, counted from its beam's `center_hz`."""
        tuned_hz = self.center_hz - center_hz if self.center_hz else self.offset_hz
        half_hz = (self.sample_rate_hz or math.inf) / 2
        zero_hz, (low_hz, high_hz) = (
            channel_of(self.demodulate, self.bandwidth_hz)
            if self.demodulate
            else (0.0, (-half_hz, half_hz))
        )
        return tuned_hz + zero_hz + low_hz, tuned_hz + zero_hz + high_hz

    @field_validator("gain_db", mode="plain")
    @classmethod
    def _is_auto_or_decibels(cls, gain_db: Any) -> Any:
        if gain_db != "auto" and not (type(gain_db) in (int, float) and abs(gain_db) <= 200):
            raise ValueError('should be "auto", or a number from -200 to 200')
        return gain_db

    @field_validator("dtype")
    @classmethod
    def _is_a_datatype(cls, dtype: str) -> str:
        return one_of(dtype, [kind + name[1:] for kind in "cr" for name in DATATYPES])

    @model_validator(mode="after")
    def _suits_its_signal(self) -> Self:
        if self.beam and self.antenna is not None:
            raise ValueError("has both beam and antenna. Keep one")
        if (self.datatype[0] == "r") != bool(self.demodulate):
            what, kind = ("audio", "r") if self.demodulate else ("I/Q, with no demodulate", "c")
            raise ValueError(f'is {what}. Set dtype = "{kind}{self.datatype[1:]}"')
        if (self.bandwidth_hz or not self.squelch) and not self.demodulate:
            key = "bandwidth_hz" if self.bandwidth_hz else "squelch"
            raise ValueError(f"has {key}, which is for audio. Remove it, or add demodulate")
        if self.deemphasis_s is not None and self.demodulate not in ("nfm", "wfm"):
            raise ValueError('has deemphasis_s, which is for FM. Set demodulate = "nfm" or "wfm"')
        return self

    @model_validator(mode="after")
    def _suits_its_destination(self) -> Self:
        if self.is_wav and self.datatype[1:] not in _WAV_TYPES:
            known = ", ".join(self.datatype[0] + each for each in _WAV_TYPES)
            raise ValueError(f"is a WAV file, which cannot hold {self.dtype}. Choose from {known}")
        if self.is_wav and not (self.rate_hz or 1.0).is_integer():
            raise ValueError("is a WAV file, whose rate is a whole number. Round sample_rate_hz")
        if not self.is_rtl_tcp:
            if self.allowed_hosts or self.retune:
                key = "retune" if self.retune else "allowed_hosts"
                raise ValueError(f"has {key}, which is for rtl_tcp alone. Remove it")
        elif self.datatype != "cu8":
            raise ValueError("is rtl_tcp, which carries cu8 I/Q alone. Remove demodulate and dtype")
        elif not (self.allowed_hosts or is_loopback(str(self.to).removeprefix("rtl_"))):
            raise ValueError(
                f"serves {self.to}, and rtl_tcp has no keys, so anyone on the network could use "
                'it. Serve 127.0.0.1, or add allowed_hosts = ["192.168.1.20"]'
            )
        return self


def check_streams(
    streams: Sequence[StreamSettings], beams: Sequence[BeamSettings], channels: int
) -> None:
    """Raise ValueError unless each stream has something to carry, and a destination of its own."""
    names = [stream.name or str(place) for place, stream in enumerate(streams)]
    places = [os.path.realpath(s.to) if isinstance(s.to, Path) else s.to for s in streams]
    for key, values in (("name", names), ("to", places)):
        for value, count in Counter(values).items():
            if count > 1:
                raise ValueError(f"{count} [[streams]] have {key} = '{value}'. Give each its own")
    known = {beam.name: beam for beam in beams}
    for stream in streams:
        it = f"the stream to {stream.label}"
        if stream.antenna is not None:
            if stream.antenna >= channels:
                raise ValueError(f"{it} has antenna = {stream.antenna}. Give 0 to {channels - 1}")
        elif not beams:
            raise ValueError(f"{it} has no beam to carry. Add [[beams]]")
        elif stream.beam not in known and (stream.beam or len(beams) > 1):
            problem = f"names beam {stream.beam!r}" if stream.beam else "needs a beam"
            raise ValueError(f"{it} {problem}. {suggestion(stream.beam or '', known)}")
        elif known[stream.beam or beams[0].name].follow == "each" and isinstance(stream.to, str):
            raise ValueError(f'{it} has one signal, and follow = "each" has many. Name a file')


def check_record(beam: BeamSettings) -> None:
    """Point to [[streams]] from a `record` that was meant for another program."""
    if not (path := beam.record):
        return
    is_address = any(part.endswith(":") and _ADDRESS.match(f"{part}//") for part in path.parts)
    it = f"beam {beam.name!r} has record = '{path}', which makes a SigMF recording"
    is_fifo = _is_fifo(path) or _is_fifo(Path(f"{path}.sigmf-data"))
    if path.name == STANDARD_OUTPUT or str(path) == "/dev/stdout" or is_address or is_fifo:
        raise ValueError(f"{it}. For a pipe or a socket, use [[streams]] or rtbf listen")
    if path.suffix.lower() == ".wav":  # released pipelines may have such a name, so it still works
        log.warning("The %s. For a WAV file, use [[streams]] or rtbf listen.", it)


def _is_fifo(path: Path) -> bool:
    try:
        return path.is_fifo()
    except OSError:  # opening it will say why
        return False
