"""From a pipeline file or preset to checked settings and a driver, with nothing started."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtbf.config.overrides import with_overrides
from rtbf.config.presets import presets
from rtbf.config.tables import RelativePath, Table, check_table, suggestion
from rtbf.config.text import read_toml
from rtbf.engine.designs import read_design
from rtbf.engine.settings import PipelineSettings
from rtbf.errors import InputError
from rtbf.sources.driver import Driver, SourceSettings, StreamInfo, find_driver


@dataclass(frozen=True)
class PipelineFile:
    """A pipeline's tables as typed. `origin` names it, and its paths start at `folder`."""

    tables: Mapping[str, Any]
    origin: str
    folder: Path = Path()

    def changed(self, overrides: Mapping[str, Any]) -> "PipelineFile":
        """Return it with some dotted keys set."""
        return PipelineFile(with_overrides(self.tables, overrides), self.origin, self.folder)


@dataclass(frozen=True)
class Plan:
    """A pipeline whose settings have been checked.

    `names_captures` says that each stream is a capture, whose name its frames should carry.
    """

    file: PipelineFile
    settings: PipelineSettings
    driver: Driver
    stream: StreamInfo
    names_captures: bool = False


def read_pipeline(name: str | Path) -> PipelineFile:
    """Read a TOML file, or else the preset of that name."""
    path, known = Path(name), presets()
    if str(name) in known and not path.is_file():
        return PipelineFile(read_toml(known[str(name)]), str(name))
    try:
        is_there = path.exists()
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}. Check the path.") from error
    if not is_there:
        nearby = [*known, *(str(file) for file in sorted(path.parent.glob("*.toml"))[:20])]
        raise InputError(f"{name} is neither a file nor a preset. {suggestion(str(name), nearby)}")
    return PipelineFile(read_toml(path), str(name), path.parent)


def plan_pipeline(file: PipelineFile) -> Plan:
    """Check a pipeline, reporting the mistakes in all of its tables at once."""
    mistakes, tables = [], _with_designed_array(file)
    try:
        if isinstance(file.tables.get("source"), dict):
            driver_class, source = _check_source(file)
    except InputError as error:
        mistakes.append(str(error))
    try:
        settings = check_table(PipelineSettings, tables, file.origin, file.folder)
    except InputError as error:
        mistakes.append(str(error))
    if mistakes:
        raise InputError("\n".join(mistakes))
    driver = driver_class(source, settings.antennas)
    stream = driver.describe()
    if mismatch := channel_mismatch(settings, source, stream.channels, stream.name):
        raise InputError(f"{file.origin}: {mismatch}")
    return Plan(file, settings, driver, stream)


class _DesignedArray(Table):
    design: RelativePath


def _with_designed_array(file: PipelineFile) -> Mapping[str, Any]:
    """Fill in an [array] that names a design file, and a [subarrays] that has no groups."""
    array = file.tables.get("array")
    if not isinstance(array, dict) or "design" not in array:
        return file.tables
    own = dict(array)
    named = {"design": own.pop("design")}
    design = read_design(
        check_table(_DesignedArray, named, file.origin, file.folder, "array").design
    )
    array = design.array
    if dish := design.reflector:
        array = {"layout": "reflector", "reflector": dish.model_dump()}
    if array is None:
        raise InputError(f"{file.origin}: {design.path} lays out no array. Describe it in [array].")
    if clashes := sorted(own.keys() & array.keys()):
        raise InputError(f"{file.origin}: [array] has {clashes[0]}, as its design does. Remove it.")
    tables, subarrays = {**file.tables, "array": array | own}, file.tables.get("subarrays")
    if isinstance(subarrays, dict) and "groups" not in subarrays:
        if design.subarrays is None:
            raise InputError(
                f"{file.origin}: [subarrays] has no groups, and nor has {design.path}. Add them."
            )
        tables["subarrays"] = design.subarrays | subarrays
    return tables


def _check_source(file: PipelineFile) -> tuple[type[Driver], SourceSettings]:
    table = file.tables["source"]
    try:
        driver_class = find_driver(table.get("driver"))
    except InputError as error:
        raise InputError(f"{file.origin}: {error}") from error
    source = check_table(driver_class.Settings, table, file.origin, file.folder, "source")
    return driver_class, source


def channel_mismatch(
    settings: PipelineSettings, source: SourceSettings, channels: int | None, name: str
) -> str | None:
    """Say why a source called `name`, with so many channels, cannot feed the array, if so."""
    needed, select = settings.antennas.channels, source.select
    analog = settings.antennas.analog
    has = f"[subarrays] has {needed} groups" if analog else f"[array] has {needed} elements"
    if select and len(select) != needed:
        return f"{has}, but [source] select names {len(select)} channels. Name one for each."
    if channels is None:
        return None
    if select and max(select) >= channels:
        return (
            f"[source] select names channel {max(select)}, but {name} holds {channels}. "
            f"Number them from 0 to {channels - 1}."
        )
    if not select and channels != needed:
        fix = ", or name the channels in use with [source] select" if channels > needed else ""
        return f"{has}, but {name} holds {channels} channels.\nGive the array {channels}{fix}."
    return None
