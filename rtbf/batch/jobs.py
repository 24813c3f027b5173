"""One replay or one simulation, as a value that can be sent to a worker, and the rows it gives."""

import contextlib
import csv
import hashlib
import io
import json
import logging
import os
import re
import threading
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from rtbf.array.geometry import towards
from rtbf.config.tables import CommandLineText, home_expanded
from rtbf.errors import InputError, RunError
from rtbf.outputs.lines import CSV_COLUMNS, EVENT_COLUMNS, csv_cell, csv_rows, event_row
from rtbf.outputs.sink import EventTap
from rtbf.plan.pipeline import PipelineFile, Plan, plan_pipeline
from rtbf.plan.replaying import replay_plan
from rtbf.runtime.run import Run
from rtbf.sources.driver import find_driver
from rtbf.stream.event import Event, is_event
from rtbf.stream.frame import Frame

VERSION = version("rtbf")

_TRUTH_COLUMNS = ("emitter", "true_az_deg", "true_el_deg")
_KIND, _AZ, _EL = map(CSV_COLUMNS.index, ("kind", "az_deg", "el_deg"))
# Columns that came after the first release follow `error`, so that none has moved.
_LATER = slice(CSV_COLUMNS.index(EVENT_COLUMNS[0]), len(CSV_COLUMNS))
_MOST_WARNINGS = 5


class Outcome(NamedTuple):
    """A job's rows as compressed CSV, with what it warned of. `error` says why it failed."""

    rows: bytes
    warnings: tuple[str, ...] = ()
    error: str | None = None


@dataclass(frozen=True)
class Job:
    """`labels` are the values of the table's first columns. Without a `file` it is a simulation."""

    labels: Mapping[str, Any]
    pipeline: PipelineFile
    changes: Mapping[str, Any]
    file: str | None = None
    array: Mapping[str, Any] | None = None
    duration_s: float | None = None
    last_only: bool = False

    @property
    def name(self) -> str:
        """What a message calls it."""
        labels = self.labels.items()
        return ", ".join(str(value) if key == "file" else f"{key}={value}" for key, value in labels)

    def anywhere(self) -> "Job":
        """Return it with paths that do not depend on the working folder of a worker."""
        pipeline = replace(self.pipeline, folder=self.pipeline.folder.resolve())
        changes = {key: _placed(value) for key, value in self.changes.items()}
        file = self.file and str(home_expanded(Path(self.file)).absolute())
        return replace(self, pipeline=pipeline, changes=changes, file=file)

    def key(self) -> str:
        """Return a name that changes with anything that could change the rows."""
        values = [self.pipeline.tables, self.changes]
        named = [self.pipeline.folder / text for text in _texts(values)]
        if self.file:  # a SigMF recording is two files, and goes by either or by their stem
            stem = re.sub(r"\.sigmf-(meta|data)$", "", self.file, flags=re.IGNORECASE)
            named += map(Path, (self.file, f"{stem}.sigmf-meta", f"{stem}.sigmf-data"))
        stamps = []
        for path in named:
            with contextlib.suppress(OSError, ValueError):
                if path.is_file():
                    stamps.append((path.stat().st_size, path.stat().st_mtime_ns))
        return hashlib.sha256(repr((VERSION, self, stamps)).encode()).hexdigest()[:32]

    def plan(self) -> Plan:
        """Check it. It will send nothing, and write no file of its own."""
        base = self.pipeline.quiet()
        if self.file:
            plan = replay_plan(
                base, [self.file], self.array, {**self.changes, "source.paced": None}
            )
        else:
            plan = _simulation(base.changed(self.changes), self.duration_s)
        settings = plan.settings
        if settings.station and settings.station.gpsd:
            raise InputError("A batch cannot use [station] gpsd. Give lat_deg and lon_deg instead.")
        if plan.file.quiet().tables != plan.file.tables:
            raise InputError("A batch writes only its table. Set no [output], [control] or record.")
        return plan

    def failure(self, error: str) -> Outcome:
        """Return the outcome whose one row gives the reason."""
        cells = ["error" if column == "kind" else None for column in CSV_COLUMNS]
        reason = " ".join(error.split())
        return Outcome(self._packed(iter([cells]), reason), error=error)

    def _packed(self, rows: Iterator[list[Any]], error: str | None = None) -> bytes:
        text, packer, packed = io.StringIO(), zlib.compressobj(1), []
        writer = csv.writer(text, lineterminator="\n")
        labels = [csv_cell(_plain(value)) for value in self.labels.values()]
        width = len(CSV_COLUMNS) + (0 if self.file else len(_TRUTH_COLUMNS))
        for row in rows:
            row += [None] * (width - len(row))
            later = row[_LATER]
            del row[_LATER]
            writer.writerow([*labels, *row, csv_cell(error), *later])
            packed.append(packer.compress(text.getvalue().encode(errors="replace")))
            text.truncate(text.seek(0))
        return b"".join([*filter(None, packed), packer.flush()])


def columns_of(job: Job) -> list[str]:
    """Return the header of a table of jobs like this one."""
    labels = [csv_cell(label) for label in job.labels]
    truth = () if job.file else _TRUTH_COLUMNS
    last = (f"{name}_id" if name in truth else name for name in CSV_COLUMNS[_LATER])
    return [*labels, *CSV_COLUMNS[: _LATER.start], *truth, "error", *last]


def run_job(job: Job) -> Outcome:
    """Run it to its end. Whatever goes wrong is an outcome too."""
    try:
        with _warnings() as warnings:
            plan = job.plan()
            rows = (row for message in _messages(job, plan) for row in _rows_of(message, plan))
            return Outcome(job._packed(rows), tuple(warnings)[:_MOST_WARNINGS])
    except (InputError, RunError) as error:
        return job.failure(str(error))
    except Exception as error:
        return job.failure(f"rtbf failed: {type(error).__name__}: {error}")


def _messages(job: Job, plan: Plan) -> Iterator[Frame | Event]:
    events: list[Event] = []
    last: dict[str, Frame] = {}
    for frame in Run(plan, [EventTap(events.append)], job.duration_s).frames():
        if job.last_only:
            last[frame["band"]] = frame
        else:
            yield frame
        yield from events
        events.clear()
    yield from events
    yield from last.values()


def _simulation(file: PipelineFile, duration_s: float | None) -> Plan:
    source = file.tables.get("source")
    keys = find_driver(source.get("driver")).flat_out if isinstance(source, dict) else None
    plan = keys is not None and plan_pipeline(file.changed({f"source.{k}": keys[k] for k in keys}))
    if not plan or plan.stream.files:
        raise InputError(f'{file.origin} is no simulation. Name captures, or set driver = "sim".')
    if not (duration_s or plan.stream.snapshots):
        raise InputError(f"{file.origin} runs for ever. Add --duration, or [source] duration_s.")
    return plan


def _rows_of(frame: Frame | Event, plan: Plan) -> Iterator[list[Any]]:
    """Yield its rows. In a simulation, each direction has the nearest emitter's beside it."""
    truths = []
    if (truth_at := getattr(plan.driver, "truth", None)) and plan.stream.sample_rate_hz:
        length_s = (
            frame["duration_s"]
            if is_event(frame)
            else frame["samples"] / plan.stream.sample_rate_hz
        )
        truths = truth_at(frame["t"] + length_s / 2)
    for row in [event_row(frame)] if is_event(frame) else csv_rows(dict(frame)):
        if truths and row[_KIND] != "frame" and row[_AZ] is not None:
            nearest = max(
                truths,
                key=lambda truth: (
                    towards(row[_AZ], truth.el_deg if row[_EL] is None else row[_EL])
                    @ towards(truth.az_deg, truth.el_deg)
                ),
            )
            row += [csv_cell(nearest.name), nearest.az_deg, nearest.el_deg]
        yield row


@contextlib.contextmanager
def _warnings() -> Iterator[dict[str, None]]:
    """Gather this thread's warnings, since a worker may be running other jobs too."""
    heard: dict[str, None] = {}
    thread = threading.get_ident()

    class Gather(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and len(heard) < _MOST_WARNINGS:
                heard[record.getMessage()] = None

    logger, handler = logging.getLogger("rtbf"), Gather(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield heard
    finally:
        logger.removeHandler(handler)


def _placed(value: Any) -> Any:
    is_a_file = isinstance(value, CommandLineText) and os.path.isfile(value)  # noqa: PTH113
    return CommandLineText(Path(value).absolute()) if is_a_file else value


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _plain(value: Any) -> Any:
    return json.dumps(value, default=str) if isinstance(value, list | dict) else value
