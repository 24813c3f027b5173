"""What the IIO drivers share: their keys, and a radio whose settings are written and read back."""

import errno
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from pydantic import Field, field_validator

from rtbf.config.tables import Hertz, PositiveHertz
from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.sources.driver import SourceSettings

from .iio_access import Uri

log = logging.getLogger(__name__)

_RANGE = re.compile(r"\[(-?[\d.]+) [\d.]+ (-?[\d.]+)\]")
_TUNING_TIMEOUT_MS = 4000  # a chip calibrates itself before it answers


class RadioSettings(SourceSettings):
    """The [source] keys of every IIO radio."""

    uri: Uri = ""
    center_hz: PositiveHertz
    lo_offset_hz: Hertz = 0.0
    bandwidth_hz: PositiveHertz | None = None
    gain_db: float | tuple[float, ...] | None = None
    block_samples: Annotated[int, Field(ge=256)] | None = None

    @field_validator("gain_db", mode="plain")
    @classmethod
    def _is_manual(cls, gain_db: Any) -> Any:
        several = isinstance(gain_db, list | tuple)
        gains = gain_db if several else [gain_db]
        if gains and all(type(gain) in (int, float) and abs(gain) <= 100 for gain in gains):
            return tuple(map(float, gains)) if several else float(gain_db)
        if gain_db is None:
            return None
        raise ValueError(
            "should be a gain within ±100 dB, or a list of one for each channel. "
            "Automatic gain would move the channels' phases"
        )

    @property
    def lo_hz(self) -> int:
        """The frequency that lands in the middle of the samples."""
        return round(self.center_hz + self.lo_offset_hz)

    def gains_db(self, channels: int) -> tuple[float, ...] | None:
        """Return each channel's gain, if one is set."""
        if not isinstance(self.gain_db, tuple):
            return None if self.gain_db is None else (self.gain_db,) * channels
        if len(self.gain_db) != channels:
            raise InputError(
                f"[source] gain_db has {len(self.gain_db)} values, but the radio has {channels} "
                "channels. Give one number, or one for each."
            )
        return self.gain_db


class Tuning(NamedTuple):
    """What a radio says that it is set to. `gain_db` is the mean over its channels."""

    sample_rate_hz: float
    center_hz: float
    gain_db: float | None


class Radio(ABC):
    """A connected radio. `device` is the IIO device at `uri` that holds its samples.

    `writes` counts the settings that have been changed, and `several_chips` says that each such
    change leaves new phases between the channels.
    """

    more_channels = "Describe only as many elements as it has."

    def __init__(self, uri: str, context: Any, device: Any, several_chips: bool) -> None:
        self.uri, self.context, self.device = uri, context, device
        self.several_chips = several_chips
        self.writes = 0
        self._held: dict[str, Any] = {}
        self._as_tuned: list[Any] = []

    def tune(self, settings: Any, channels: int) -> Tuning:
        """Write the settings that differ from the last ones. InputError is the radio's refusal."""
        self.context.set_timeout(_TUNING_TIMEOUT_MS)
        tuning = self._tune(settings, channels)
        self._as_tuned = self._readings()
        return tuning

    def is_as_tuned(self) -> bool:
        """Say whether the radio still stands where `tune` left it."""
        return self._readings() == self._as_tuned

    @abstractmethod
    def _readings(self) -> list[Any]:
        """Read the settings that labels and calibrations depend on."""

    @abstractmethod
    def _tune(self, settings: Any, channels: int) -> Tuning: ...

    def _set(self, key: str, value: Any, write: Callable[[Any], None], limits: Any = None) -> bool:
        """Write a value unless it holds already, and say whether it was written.

        `limits` is the IIO attribute that gives its range, where there is one.
        """
        if self._held.get(key) == value:
            return False
        values = value if isinstance(value, tuple) else (value,)
        refusal = f"[source] {key}: the radio refuses {', '.join(_shown(key, v) for v in values)}."
        if limits is not None and (match := _RANGE.match(limits.value)):
            low, high = map(float, match.groups())
            if min(values) < low or max(values) > high:
                raise InputError(f"{refusal} Use {_shown(key, low)} to {_shown(key, high)}.")
        self._held.pop(key, None)
        self.writes += 1
        try:
            write(value)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ERANGE):
                raise
            # A garbled reply gives the same error, but then the next exchange fails too.
            self.context.set_timeout(_TUNING_TIMEOUT_MS)
            raise InputError(f"{refusal} Choose a value within its range.") from None
        self._held[key] = value
        return True


def warn_if_moved(key: str, wanted: float, actual: float) -> None:
    """Tell the user of a setting that the radio changed by more than its synthesisers' steps."""
    if abs(actual - wanted) > (100 if key.endswith("_hz") else 0.01):
        log.warning(
            "[source] %s: asked for %s, but the radio is at %s.",
            *(key, _shown(key, wanted), _shown(key, actual)),
        )


def _shown(key: str, value: float) -> str:
    return format_hertz(value) if key.endswith("_hz") else f"{value:g} dB"
