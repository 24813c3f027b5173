"""What a front end implements, and how the core finds it."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field, NonNegativeInt, field_validator

from rtbf.array.settings import Antennas
from rtbf.config.policy import RESTART
from rtbf.config.tables import PositiveHertz, Table, suggestion
from rtbf.errors import InputError, RunError
from rtbf.stream.block import Block
from rtbf.stream.datatypes import is_samples


class SourceSettings(Table):
    """The [source] keys of every driver. A driver's own settings extend it.

    The core applies `select`, so a driver sends all of its channels. The core also lets
    `sample_rate_hz`, `center_hz` and `bits` override the blocks', unless the driver `tunes`.
    """

    driver: Annotated[str, RESTART]
    sample_rate_hz: PositiveHertz | None = None
    center_hz: PositiveHertz | None = None
    bits: Annotated[int, Field(ge=2, le=32), RESTART] | None = None
    select: Annotated[list[NonNegativeInt], Field(min_length=1), RESTART] | None = None

    @field_validator("select")
    @classmethod
    def _names_each_channel_once(cls, select: list[int] | None) -> list[int] | None:
        if select and len(set(select)) < len(select):
            raise ValueError("names a channel twice. Name each once")
        return select


@dataclass(frozen=True)
class StreamInfo:
    """What is known of a stream before it starts. `name` is what messages call the source.

    The receivers are tuned `lo_offset_hz` away from `center_hz`. `files` are the paths it reads.
    A capture that steps lists its receivers' centres in `visited_hz`.
    """

    name: str
    channels: int | None = None
    sample_rate_hz: float | None = None
    center_hz: float | None = None
    snapshots: int | None = None
    lo_offset_hz: float = 0.0
    files: tuple[Path, ...] = ()
    visited_hz: tuple[float, ...] = ()


@dataclass(frozen=True)
class Abilities:
    """What a driver says of itself, before it has met its source."""

    live: bool = True  # samples come at their own pace, so an engine that lags loses blocks
    live_keys: tuple[str, ...] = ()  # the [source] keys that `change` can move
    center_range_hz: tuple[float, float] | None = None  # None where it is not known
    settle_s: float = 0.0  # from asking for a new centre to its first usable sample
    keeps_phase: bool = False  # back at a tuning, the channels have the phases that they had
    steers: bool = False
    leave_s: float = 0.5  # how long it is given to release its source, once told to stop


class Driver(ABC):
    """A front end, registered under the `rtbf.drivers` entry points.

    Making one touches no hardware and no socket. Wrong settings raise InputError.
    """

    Settings: ClassVar[type[SourceSettings]] = SourceSettings
    # Whether the settings tune the source, so that its blocks tell the true rate and frequency.
    tunes: ClassVar[bool] = False
    # Whether it runs in a process of its own, which is started again if it fails, hangs or dies.
    supervised: ClassVar[bool] = False
    # Whether it has checked every field of its blocks, so that they need not be checked again.
    checks_blocks: ClassVar[bool] = False
    # For a source that needs no radio: the keys that make it run at full speed and write nothing.
    flat_out: ClassVar[Mapping[str, Any] | None] = None

    def __init__(self, settings: Any, antennas: Antennas) -> None:
        self.settings = settings
        self.antennas = antennas
        self.malformed = 0  # messages from the source that made no sense, and were skipped
        self.problem: str | None = None  # why no samples are coming, for the status

    @property
    def abilities(self) -> Abilities:
        """What it can do. By default, that is read from the members that it overrides."""
        own = type(self)
        return Abilities(
            live=own.live is Driver.live or self.live,
            live_keys=() if own.change is Driver.change else tuple(own.Settings.model_fields),
            steers=own.steer is not Driver.steer,
        )

    @property
    def live(self) -> bool:
        """Whether samples come at their own pace, as `abilities` says."""
        return type(self).abilities is Driver.abilities or self.abilities.live

    @property
    def can_wait(self) -> bool:
        """Whether the source loses nothing by being kept waiting. It may change as it runs."""
        return not self.live

    def describe(self) -> StreamInfo:
        """Say what the stream will be, as far as that is known without starting it."""
        settings = self.settings
        return StreamInfo(settings.driver, None, settings.sample_rate_hz, settings.center_hz)

    def foresee(self, settings: Any) -> StreamInfo:
        """Say what the stream would be after a `change`, or raise InputError to refuse it."""
        for key, value in settings:
            if key not in self.abilities.live_keys and value != getattr(self.settings, key, None):
                raise InputError(
                    f"The {self.settings.driver} driver cannot change its {key} while it runs. "
                    "Restart rtbf."
                )
        changed = copy.copy(self)
        changed.settings = settings
        return changed.describe()

    @abstractmethod
    def blocks(self) -> Generator[Block | None, None, None]:
        """Open the source and yield its blocks, returning at its end.

        While there is nothing to send, yield None a few times a second, so that the run can stop.
        The generator is closed when the run stops: release the source in a `finally`.
        Raise InputError if the settings can never work, and RunError if the source fails.
        """

    @classmethod
    def libraries(cls) -> list[str]:
        """Name its libraries and their versions, for `rtbf doctor`. A missing one is InputError."""
        return []

    def change(self, settings: Any) -> int:
        """Move the running source to new settings, and return the sample from which they hold.

        It is called while `blocks` is paused at a yield. InputError refuses the change, and must
        leave the source as it was.
        """
        raise InputError(f"The {self.settings.driver} driver cannot change while it runs.")

    def steer(self, az_deg: float, el_deg: float) -> int:
        """Point the analog subarrays. It is called, and it answers, as `change` does."""
        raise InputError(f"The {self.settings.driver} driver cannot steer analog subarrays.")


def driver_names() -> list[str]:
    """Name the installed drivers."""
    return sorted(entry_points(group="rtbf.drivers").names)


def find_driver(name: Any) -> type[Driver]:
    """Return the driver class installed under `name`."""
    installed = entry_points(group="rtbf.drivers")
    if not isinstance(name, str):
        raise InputError(f"[source] needs a driver: {', '.join(sorted(installed.names))}.")
    if name not in installed.names:
        fix = suggestion(name, sorted(installed.names))
        raise InputError(f"[source] driver = {name!r} is not installed. {fix}")
    try:
        driver: type[Driver] = installed[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"[source] driver {name!r} cannot load: {error}. Reinstall it.") from error
    if not (isinstance(driver, type) and issubclass(driver, Driver)) or inspect.isabstract(driver):
        raise InputError(f"Driver {name!r} must extend rtbf.Driver, and have a blocks method.")
    return driver


def checked(block: Any, driver: Driver) -> Block | None:
    """Return what a driver has yielded, or raise RunError if it is no block that can be sent."""
    if block is None or (isinstance(block, Block) and is_samples(block.samples)):
        return block
    samples = getattr(block, "samples", block)
    kind = (
        f"{samples.dtype} {samples.shape}" if hasattr(samples, "dtype") else type(samples).__name__
    )
    raise RunError(
        f"The {driver.settings.driver} driver yielded {kind}. Yield an rtbf.Block of integers of "
        "shape (snapshots, channels, 2), or of complex numbers of shape (snapshots, channels)."
    )
