"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from rtbf.config.overrides import parse_assignments
from rtbf.stream.keys import Keys, read_keys


def positive_seconds(_context: click.Context, _option: click.Parameter, value: float | None) -> Any:
    """Check an option that is a time."""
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
    callback=positive_seconds,
    help="Stop after this many seconds of signal.",
)
format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["table", "jsonl", "csv", "none"], case_sensitive=False),
    help="What standard output gets.  [default: table on a terminal, otherwise jsonl]",
)
KEY_FILE = click.Path(path_type=Path)
secret_key_option = click.option(
    "--secret-key", type=KEY_FILE, metavar="FILE", help="Our own NAME.key_secret, to encrypt."
)


def client_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the key files of a command that connects."""
    server_key_option = click.option(
        "--server-key", type=KEY_FILE, metavar="FILE", help="The other side's NAME.key."
    )
    return secret_key_option(server_key_option(command))


def client_keys(secret_key: Path | None, server_key: Path | None) -> Keys | None:
    """Read the files that `client_options` name."""
    return read_keys(secret_key, [server_key], ("--secret-key", "--server-key"))
