"""Options that several commands share."""

import math
from typing import Any

import click

from rtbf.config.overrides import parse_assignments


def _seconds(_context: click.Context, _option: click.Parameter, value: float | None) -> Any:
    if value is not None and not (value > 0 and math.isfinite(value)):
        raise click.BadParameter("give a time above 0, in seconds")
    return value if value is None else min(value, 1e12)


set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="TABLE.KEY=VALUE",
    callback=lambda _context, _option, assignments: parse_assignments(assignments),
    help="Change one key of the pipeline. Repeat it for more.",
)
duration_option = click.option(
    "--duration",
    "duration_s",
    type=float,
    metavar="S",
    callback=_seconds,
    help="Stop after this many seconds of signal.",
)
format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["table", "jsonl", "csv", "none"], case_sensitive=False),
    help="What standard output gets.  [default: table on a terminal, otherwise jsonl]",
)
