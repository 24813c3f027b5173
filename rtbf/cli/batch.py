"""`rtbf batch`."""

import itertools
import logging
import math
import os
import sys
import time
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from rtbf.batch.cluster import outcomes
from rtbf.batch.jobs import Job, columns_of
from rtbf.batch.table import Table
from rtbf.cli.array_option import array_option, parse_array
from rtbf.cli.file_options import file_options, source_changes
from rtbf.cli.options import duration_option, set_option
from rtbf.config.overrides import parse_assignments
from rtbf.engine.engine import Engine
from rtbf.errors import InputError, RunError
from rtbf.plan.pipeline import PipelineFile, read_pipeline

log = logging.getLogger(__name__)

_MOST_JOBS = 1_000_000
_CHECKED_JOBS = 20
_TELL_EVERY_S = 10.0


def _sweeps(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[Any]]:
    sweeps: dict[str, list[Any]] = {}
    for text in texts:
        key, _equals, values = (part.strip() for part in text.partition("="))
        if not (key and values) or key in (*sweeps, "file"):
            raise click.BadParameter(f"give each key once, like doa.method=capon,music: {text!r}")
        listed = parse_assignments([f"key=[{values}]"])["key"]
        if not isinstance(listed, list):  # bare words
            listed = [parse_assignments([f"key={part}"])["key"] for part in values.split(",")]
        sweeps[key] = listed
    return sweeps


@click.command()
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option(
    "-o", "--output", "table", type=click.Path(path_type=Path), required=True, help="The CSV table."
)
@array_option
@click.option("--pipeline", metavar="PIPELINE", help="The settings; with no FILE, the simulation.")
@click.option(
    "--sweep",
    "sweeps",
    metavar="TABLE.KEY=A,B,...",
    multiple=True,
    callback=_sweeps,
    help="Run with each of these values. Several sweeps give every combination.",
)
@click.option(
    "--seeds", type=click.IntRange(1, _MOST_JOBS), metavar="N", help="Simulate with seeds 0 to N-1."
)
@click.option("--last", is_flag=True, help="Keep only each band's last frame.")
@click.option("--workers", type=click.IntRange(1, 1024), metavar="N", help="[default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, in place of local workers.")
@click.option("--force", "overwrite", is_flag=True, help="Replace the table if it exists.")
@file_options
@set_option
@duration_option
def batch(
    files: tuple[str, ...],
    table: Path,
    array: str | None,
    pipeline: str | None,
    sweeps: dict[str, list[Any]],
    seeds: int | None,
    last: bool,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    channel_files: bool | None,
    overrides: dict[str, Any],
    duration_s: float | None,
    **source_keys: Any,
) -> None:
    """Replay each FILE, or sweep a simulation, in parallel and into one table.

    After an interruption or a bad file, the same command does only what is left.

    \b
      rtbf batch captures/*.sigmf-meta --array line:4:0.0625 -o bearings.csv
      rtbf batch --pipeline demo --duration 1 --seeds 20 --sweep doa.method=capon,auto -o sweep.csv
    """
    flags = source_changes(source_keys)
    if channel_files:
        raise InputError(
            "A batch takes each FILE as a capture. Join channels in a SigMF collection."
        )
    if not (files or pipeline):
        raise InputError("There is nothing to run. Name captures, or a simulation with --pipeline.")
    if files and seeds:
        raise InputError("--seeds is for a simulation. Remove it, or the files.")
    if seeds and "source.seed" in {*sweeps, *overrides}:
        raise InputError("--seeds sets source.seed too. Keep one of them.")
    if scheduler and workers:
        raise InputError("A scheduler has its own workers. Remove --workers.")
    if os.path.realpath(table) in map(os.path.realpath, [*files, *filter(None, [pipeline])]):
        raise InputError(f"{table} is one of the inputs. Name another file with -o.")
    axes: dict[str, Any] = {"file": list(dict.fromkeys(files))} if files else {}
    axes |= sweeps | ({"source.seed": range(seeds)} if seeds else {})
    if math.prod(map(len, axes.values())) > _MOST_JOBS:
        raise InputError(f"That makes over {_MOST_JOBS:,} jobs. Split the sweep.")
    base = read_pipeline(pipeline) if pipeline else PipelineFile({}, "batch")
    geometry = parse_array(array) if array else None
    jobs = []
    for values in itertools.product(*axes.values()):
        labels = dict(zip(axes, values, strict=True))
        changes = {**({"array": geometry} if geometry and not files else {}), **flags, **overrides}
        changes |= {key: value for key, value in labels.items() if key != "file"}
        job = Job(labels, base, changes, labels.get("file"), geometry, duration_s, last)
        jobs.append(job)
    _check_that_some_can_run(jobs)
    by_key = {job.key(): job for job in map(Job.anywhere, jobs)}
    with closing(Table(table, by_key.keys(), overwrite)) as kept:
        _run(by_key, kept, table, scheduler, workers)


def _check_that_some_can_run(jobs: list[Job]) -> None:
    """A mistake that every job shares is the command's, and needs no cluster to find."""
    mistakes = []
    for job in jobs[:: max(len(jobs) // _CHECKED_JOBS, 1)]:
        try:
            logging.disable(logging.WARNING)  # each job reports its own
            Engine(job.plan().setup)
            return
        except InputError as error:
            mistakes.append(error)
        finally:
            logging.disable(logging.NOTSET)
    if len(mistakes) == len(jobs) or len(set(map(str, mistakes))) == 1:
        raise mistakes[0]


def _run(
    jobs: dict[str, Job], table: Table, path: Path, scheduler: str | None, workers: int | None
) -> None:
    left = {key: job for key, job in jobs.items() if not table.has(key)}
    failures: dict[str, bytes] = {}
    if len(left) < len(jobs):
        log.info(f"Resuming: {len(jobs) - len(left)} of {len(jobs)} jobs are done.")
    try:
        with (
            closing(outcomes(left, scheduler, workers)) as finished,
            closing(_progress(len(jobs) - len(left), len(jobs))) as steps,
        ):
            next(steps)
            for key, outcome in finished if left else ():
                for warning in outcome.warnings:
                    log.warning(f"{jobs[key].name}: {warning}")
                if outcome.error:
                    log.error(f"{jobs[key].name} failed. {outcome.error}")
                    failures[key] = outcome.rows
                else:
                    table.keep(key, outcome.rows)
                next(steps)
    except KeyboardInterrupt:
        log.info("Interrupted. Run the command again to resume.")
        raise
    table.write(columns_of(next(iter(jobs.values()))), [failures.get(key, key) for key in jobs])
    log.info(f"Wrote {path}, from {len(jobs) - len(failures)} of {len(jobs)} jobs.")
    if failures:
        raise RunError("The error column says why the rest failed. A new run repeats only those.")


def _progress(done: int, total: int) -> Generator[None, None, None]:
    """Count a job at each step: in a bar on a terminal, and otherwise in a line now and then."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console, told_at = Console(stderr=True), time.monotonic()
    with Progress(
        *columns, console=console, transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("", total=total, completed=done)
        for count in itertools.count(done):
            bar.update(task, completed=count)
            if bar.disable and time.monotonic() - told_at > _TELL_EVERY_S:
                told_at = time.monotonic()
                log.info(f"{count} of {total} jobs are done.")
            yield
