"""`rtbf record`."""

import re
import sys
from pathlib import Path
from typing import Any

import click

from rtbf.cli.options import duration_option, set_option
from rtbf.cli.showing import expected_snapshots
from rtbf.outputs.recorder import SourceRecorder
from rtbf.outputs.sink import Sink
from rtbf.outputs.summary import Summary
from rtbf.plan.pipeline import plan_pipeline, read_pipeline
from rtbf.runtime.daemon import Daemon

_SIZE = re.compile(r"(\d{1,15}(?:\.\d*)?(?:e\d{1,2})?) ?(?:([kmgt])(i?))?b?", re.IGNORECASE)
_SMALLEST_PART_BYTES = 1000


def _bytes(_context: click.Context, _option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    if size := _SIZE.fullmatch(text.strip()):
        power = " kmgt".index((size[2] or " ").lower())
        count = round(float(size[1]) * (1024 if size[3] else 1000) ** power)
        if count >= _SMALLEST_PART_BYTES:
            return count
    raise click.BadParameter("give a size from 1 kB, such as 500M, 2GB or 4GiB")


@click.command()
@click.argument("pipeline")
@click.option(
    "-o",
    "--output",
    "name",
    required=True,
    metavar="NAME",
    help="Writes NAME.sigmf-data and -meta.",
)
@click.option(
    "--rotate",
    "rotate_bytes",
    metavar="SIZE",
    callback=_bytes,
    help="Write NAME-part0000 and so on, none larger than this, such as 2GB.",
)
@click.option("--force", is_flag=True, help="Replace a recording of that name.")
@set_option
@duration_option
def record(
    pipeline: str,
    name: str,
    rotate_bytes: int | None,
    force: bool,
    overrides: dict[str, Any],
    duration_s: float | None,
) -> None:
    """Record PIPELINE's source, bit for bit, until it ends or Ctrl-C."""
    plan, summary = plan_pipeline(read_pipeline(pipeline).changed(overrides)), Summary()
    recorder = SourceRecorder(Path(name), plan, force, rotate_bytes)
    outputs: list[Sink] = [summary, recorder]
    if sys.stderr.isatty() and (total := expected_snapshots(plan, duration_s)):
        from rtbf.outputs.progress import ProgressOutput

        outputs.append(ProgressOutput(total, by_itself=True))
    Daemon(outputs, duration_s, source_only=True).run(plan)
    click.echo(summary.text(), err=True)
    for path in recorder.writer.paths if recorder.writer else ():
        click.echo(path)
