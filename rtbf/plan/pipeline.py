"""From a pipeline file or preset to checked settings and a driver, with nothing started."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rtbf.array.calibration_file import read_calibration
from rtbf.config.overrides import with_overrides
from rtbf.config.policy import EFFECT, without
from rtbf.config.presets import presets
from rtbf.config.resources import Resources, read_once
from rtbf.config.tables import RelativePath, Table, check_table, suggestion
from rtbf.config.text import read_toml
from rtbf.design.stored import read_design
from rtbf.errors import InputError
from rtbf.plan.room import room_bytes
from rtbf.settings.pipeline import PipelineSettings
from rtbf.sources.driver import Driver, SourceSettings, StreamInfo, find_driver
from rtbf.sources.scanner import Schedule, check_scan
from rtbf.stages.stage import Expected, Setup


@dataclass(frozen=True)
class PipelineFile:
    """A pipeline's tables as typed. `origin` names it, and its paths start at `folder`.

    `path` is the file or the preset that they were read from, if any.
    """

    tables: Mapping[str, Any]
    origin: str
    folder: Path = Path()
    path: Path | None = None

    def changed(self, overrides: Mapping[str, Any]) -> "PipelineFile":
        """Return it with some dotted keys set."""
        return replace(self, tables=with_overrides(self.tables, overrides))

    def quiet(self) -> "PipelineFile":
        """Return it without its sockets, its logs and its recordings."""
        return replace(self, tables=without(EFFECT, PipelineSettings, self.tables))


@dataclass(frozen=True)
class Plan:
    """A pipeline whose settings have been checked.

    `names_captures` says that each stream is a capture, whose name its frames should carry.
    `laid_out_at_hz` is the frequency at the start, at which lengths in wavelengths are read.
    `only_streams` says that its streams are all that the run is for. If those are blind too, it
    has no need of `finds_bearings`.
    """

    file: PipelineFile
    settings: PipelineSettings
    driver: Driver
    stream: StreamInfo
    names_captures: bool = False
    laid_out_at_hz: float | None = None
    resources: Resources = field(default_factory=Resources)
    only_streams: bool = False
    finds_bearings: bool = True

    @functools.cached_property
    def setup(self) -> Setup:
        """What an engine needs of it."""
        stream = Expected(
            self.stream.sample_rate_hz, self.stream.center_hz, self.stream.lo_offset_hz
        )
        setup = setup_of(self.settings, self.file.origin, stream, self.resources)
        setup = replace(
            setup, visited_hz=self.stream.visited_hz, finds_bearings=self.finds_bearings
        )
        return replace(setup, live=self.driver.live, names_captures=self.names_captures)

    @property
    def schedule(self) -> Schedule | None:
        """What [scan] asks of the radio. A capture has taken its steps already."""
        if (scan := self.settings.scan) is None or self.stream.files:
            return None
        centers_hz = functools.cache(self.settings.tunings_hz)
        return Schedule(centers_hz, scan.dwell_s, scan.stay_s, scan.longest_stay_s)


def read_pipeline(name: str | Path) -> PipelineFile:
    """Read a TOML file, or else the preset of that name."""
    path, known = Path(name), presets()
    if str(name) in known and not path.is_file():
        return PipelineFile(read_toml(known[str(name)]), str(name), path=known[str(name)])
    try:
        is_there = path.exists()
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}. Check the path.") from error
    if not is_there:
        nearby = [*known, *(str(file) for file in sorted(path.parent.glob("*.toml"))[:20])]
        raise InputError(f"{name} is neither a file nor a preset. {suggestion(str(name), nearby)}")
    return PipelineFile(read_toml(path), str(name), path.parent, path)


def plan_pipeline(file: PipelineFile) -> Plan:
    """Check a pipeline, and make its driver."""
    resources = Resources()
    settings, source = check_pipeline(file, resources)
    driver = find_driver(source.driver)(source, settings.antennas)
    stream = driver.describe()
    if mismatch := channel_mismatch(settings, source, stream.channels, stream.name):
        raise InputError(f"{file.origin}: {mismatch}")
    plan = Plan(file, settings, driver, stream, False, stream.center_hz, resources)
    try:
        if plan.schedule:
            check_scan(driver, plan.schedule)
    except InputError as error:
        raise InputError(f"{file.origin}: {error}") from error
    return plan


def check_pipeline(
    file: PipelineFile, resources: Resources
) -> tuple[PipelineSettings, SourceSettings]:
    """Return a pipeline's settings and its driver's, reporting the mistakes in both at once."""
    mistakes = []
    try:
        if isinstance(file.tables.get("source"), dict):
            source = _check_source(file)
    except InputError as error:
        mistakes.append(str(error))
    try:
        settings = check_settings(file, resources)
    except InputError as error:
        mistakes.append(str(error))
    if mistakes:
        raise InputError("\n".join(mistakes))
    return settings, source


def check_settings(file: PipelineFile, resources: Resources) -> PipelineSettings:
    """Return all of a pipeline's settings but its driver's."""
    with resources.in_use():
        return check_table(PipelineSettings, _with_designed_array(file), file.origin, file.folder)


def setup_of(
    settings: PipelineSettings, origin: str, stream: Expected, resources: Resources
) -> Setup:
    """Read the files that only an engine needs. A calibration may not exist until it is run."""
    calibration = pulse = route = None
    try:
        with resources.in_use():
            if path := settings.array.calibration:
                read = functools.partial(read_calibration, path, settings.antennas)
                calibration = read_once("calibration", read, path)
            if settings.station and (path := settings.station.log):
                from rtbf.capture.route_logs import read_route

                route = read_once("route", functools.partial(read_route, path), path)
            if settings.radar and (path := settings.radar.waveform_file):
                from rtbf.plan.pulse_file import read_pulse

                data = path.with_name(f"{path.stem}.sigmf-data")
                pulse = read_once("pulse", functools.partial(read_pulse, path), path, data)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error
    return Setup(
        settings,
        origin,
        stream,
        calibration=calibration,
        pulse=pulse,
        route=route,
        room_bytes=room_bytes(),
    )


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


def _check_source(file: PipelineFile) -> SourceSettings:
    table = file.tables["source"]
    try:
        driver_class = find_driver(table.get("driver"))
    except InputError as error:
        raise InputError(f"{file.origin}: {error}") from error
    is_a_radio = driver_class.tunes and driver_class.change is not Driver.change
    if is_a_radio and "center_hz" not in table and (start_hz := _scan_start_hz(file)):
        table = table | {"center_hz": start_hz}
    return check_table(driver_class.Settings, table, file.origin, file.folder, "source")


def _scan_start_hz(file: PipelineFile) -> Any:
    """Return a frequency of the scan's, as it was typed, so that [source] need not give one."""
    match file.tables:
        case {"scan": {"centers_hz": [hz, *_]} | {"range_hz": [hz, _]}}:
            return hz
        case {"scan": dict(), "bands": list(bands)}:
            return next(
                (b["center_hz"] for b in bands if isinstance(b, dict) and "center_hz" in b), None
            )
    return None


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
