"""Plays a capture file."""

import logging
import time
from collections.abc import Generator, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveInt, field_validator

from rtbf.capture.model import Capture, Order, ReadOptions
from rtbf.capture.opening import open_capture
from rtbf.capture.real import analytic_center_hz, is_mixed, part_of
from rtbf.config.tables import RelativePath
from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.limits import MAX_ELEMENTS
from rtbf.sources.driver import Abilities, Driver, SourceSettings, StreamInfo
from rtbf.stream.block import Block
from rtbf.stream.datatypes import snapshot_bytes

log = logging.getLogger(__name__)

_PACED_BLOCK_S = 0.05
_LONGEST_WAIT_S = 0.2
_MAPPED_BLOCK_BYTES = 64 << 20
_WORKING_TYPES = ("ci16_le", "cf32_le")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


_OneOrMore = Field(min_length=1, max_length=MAX_ELEMENTS)


class ReplaySettings(SourceSettings):
    """The [source] keys of `replay`."""

    path: Annotated[list[RelativePath], _OneOrMore, BeforeValidator(_as_list)]
    channels: Annotated[int, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    dtype: str | None = None
    variable: Annotated[list[str], _OneOrMore, BeforeValidator(_as_list)] | None = None
    order: Order | None = None
    real: bool | None = None
    block_samples: PositiveInt | None = None
    paced: bool = False

    @field_validator("dtype")
    @classmethod
    def _is_a_sigmf_type(cls, dtype: str | None) -> str | None:
        if dtype is not None:
            part_of(dtype)
        return dtype


class ReplayDriver(Driver):
    """Sends a file's samples as fast as the engine takes them, or in real time if `paced`."""

    Settings = ReplaySettings
    settings: ReplaySettings
    flat_out = {"paced": False}

    @property
    def abilities(self) -> Abilities:
        return Abilities(live=self.settings.paced)

    @property
    def tunes(self) -> bool:  # type: ignore[override]
        """Real samples are played at half their rate, so the settings must not be applied again."""
        return self._capture.is_real

    def describe(self) -> StreamInfo:
        capture = self._capture
        capture.block_samples(self.settings.block_samples)
        rate_hz, center_hz = self._tuning()
        offset_hz = capture.segments[0].lo_offset_hz
        snapshots = capture.snapshots
        if capture.is_real:
            offset_hz = analytic_center_hz(rate_hz, center_hz) - center_hz
            rate_hz, snapshots = rate_hz / 2, snapshots // 2
        elif center_hz == capture.center_hz:  # a file stores where the LO was
            center_hz -= offset_hz
        return StreamInfo(
            *(capture.name, capture.channels, rate_hz, center_hz, snapshots),
            lo_offset_hz=offset_hz,
            files=tuple(self.settings.path),
            visited_hz=tuple({each.center_hz for each in capture.segments if each.center_hz}),
        )

    def blocks(self) -> Generator[Block | None, None, None]:
        rate_hz, center_hz = self._tuning()
        size = self.settings.block_samples
        if self._capture.is_real and is_mixed(rate_hz, center_hz):
            log.warning(
                "%s is over half the rate of these real samples, so it is taken for the LO of a "
                "mixer, with the signal above it. If their spectrum is inverted, every azimuth is "
                "mirrored.",
                format_hertz(center_hz),
            )
        if not self.settings.paced:
            yield from self._capture.blocks(rate_hz, center_hz, size or self._flat_out_samples())
            return
        size = size or min(self._capture.block_samples(), max(1, int(rate_hz * _PACED_BLOCK_S)))
        played_hz = rate_hz / 2 if self._capture.is_real else rate_hz
        yield from _paced(self._capture.blocks(rate_hz, center_hz, size), played_hz)

    @cached_property
    def _capture(self) -> Capture:
        settings = self.settings
        options = ReadOptions(
            settings.channels,
            settings.dtype,
            settings.variable or (),
            settings.order,
            self.antennas.channels,
            settings.select or (),
            settings.real,
        )
        capture = open_capture(settings.path, options)
        if not capture.is_real:
            return capture
        return replace(
            capture,
            sample_rate_hz=settings.sample_rate_hz or capture.sample_rate_hz,
            bits=settings.bits or capture.bits,
            segments=tuple(
                replace(each, center_hz=settings.center_hz or each.center_hz)
                for each in capture.segments
            ),
        )

    def _flat_out_samples(self) -> int:
        """Make blocks long where nothing will copy them: each costs as much as a MiB of samples."""
        capture = self._capture
        usual = capture.block_samples()
        if (
            self.settings.select
            or capture.datatype not in _WORKING_TYPES
            or not capture.is_mapped()
        ):
            return usual
        usual_bytes = usual * snapshot_bytes(capture.datatype, capture.channels)
        return usual * max(_MAPPED_BLOCK_BYTES // usual_bytes, 1)

    def _tuning(self) -> tuple[float, float]:
        """Return the rate and centre frequency: the settings' if given, or else the file's."""
        rate_hz = self.settings.sample_rate_hz or self._capture.sample_rate_hz
        center_hz = self.settings.center_hz or self._capture.center_hz
        if rate_hz and center_hz:
            return rate_hz, center_hz
        facts = [
            (rate_hz, "sample rate", "sample_rate_hz (--rate)"),
            (center_hz, "centre frequency", "center_hz (--center)"),
        ]
        missing = " or ".join(fact for value, fact, _ in facts if not value)
        keys = " and ".join(key for value, _, key in facts if not value)
        raise InputError(f"{self._capture.name} does not store its {missing}. Set {keys}.")


def _paced(blocks: Iterable[Block], rate_hz: float) -> Generator[Block | None, None, None]:
    """Hold each block until a radio would have had all of it. Gaps take no time."""
    due_s = time.monotonic()
    for block in blocks:
        due_s += block.snapshots / rate_hz
        while (wait_s := due_s - time.monotonic()) > _LONGEST_WAIT_S:
            time.sleep(_LONGEST_WAIT_S)
            yield None
        time.sleep(max(0.0, wait_s))
        yield block
