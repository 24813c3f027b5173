"""Options that several commands share."""

import importlib.util
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from rtbf.config.overrides import parse_assignments
from rtbf.config.saving import check_writable
from rtbf.config.units import parse_hertz
from rtbf.errors import InputError
from rtbf.stream.keys import Keys, read_keys


def positive_seconds(_context: click.Context, _option: click.Parameter, value: float | None) -> Any:
    """Check an option that is a time."""
    if value is not None and not (value > 0 and math.isfinite(value)):
        raise click.BadParameter("give a time above 0, in seconds")
    return value if value is None else min(value, 1e12)


def hertz(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    """Read an option that is a frequency."""
    try:
        return None if text is None else parse_hertz(text)
    except ValueError as error:
        raise click.BadParameter(f"{error}.") from error


def picture_form(path: Path, option: str) -> str:
    """Return the format, such as "png", of a picture that can be drawn and written there."""
    form = path.suffix.lower().removeprefix(".")
    if form not in ("png", "svg", "pdf"):
        raise InputError(f"Cannot draw {path}. End its name with .png, .svg or .pdf.")
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("Drawing needs matplotlib. Install it with: pip install 'rtbf[plot]'")
    check_writable(path, option)
    return form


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
    type=click.Choice(["table", "jsonl", "csv", "events", "none"], case_sensitive=False),
    help="What standard output gets.  [default: table on a terminal, otherwise jsonl]",
)
KEY_FILE = click.Path(path_type=Path)
secret_key_option = click.option(
    "--secret-key", type=KEY_FILE, metavar="FILE", help="Our own NAME.key_secret, to encrypt."
)


def chosen_form(form: str | None) -> str:
    """Return the --format, or the one that suits standard output."""
    return form or ("table" if sys.stdout.isatty() else "jsonl")


def client_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the key files of a command that connects."""
    server_key_option = click.option(
        "--server-key", type=KEY_FILE, metavar="FILE", help="The other side's NAME.key."
    )
    return secret_key_option(server_key_option(command))


def client_keys(secret_key: Path | None, server_key: Path | None) -> Keys | None:
    """Read the files that `client_options` name."""
    return read_keys(secret_key, [server_key], ("--secret-key", "--server-key"))


def place(_: click.Context, __: click.Parameter, text: str | None) -> tuple[float, float] | None:
    """Read LAT,LON."""
    if text is None:
        return None
    try:
        lat_deg, lon_deg = map(float, text.replace("−", "-").split(","))
    except ValueError:
        lat_deg = lon_deg = math.nan
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180):
        raise click.BadParameter(f"{text!r} is not a latitude and longitude, like 52.1,-0.35.")
    return lat_deg, lon_deg
