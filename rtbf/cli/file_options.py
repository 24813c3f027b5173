"""The options that say how to read a capture, shared by the commands that open one."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from rtbf.cli.options import hertz
from rtbf.limits import MAX_ELEMENTS

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _hertz(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    value_hz = hertz(context, option, text)
    if value_hz is not None and value_hz <= 0:
        raise click.BadParameter(f"{text!r} must be above zero.")
    return value_hz


def _names(
    _context: click.Context, _option: click.Parameter, texts: tuple[str, ...]
) -> list[str] | None:
    return [name.strip() for text in texts for name in text.split(",") if name.strip()] or None


def _indices(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> list[int] | None:
    if text is None:
        return None
    indices: list[int] = []
    for part in text.strip("[] ").split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", part)
        if not match or len(indices) > MAX_ELEMENTS:
            raise click.BadParameter(f"{text[:80]!r} is not a list of channels like 0,1,3 or 0-7.")
        first, last = int(match[1]), int(match[2] or match[1])
        step = 1 if last >= first else -1
        indices += range(first, last + step, step)
    return indices


_OPTIONS = (
    click.option(
        "--rate",
        "sample_rate_hz",
        metavar="HZ",
        callback=_hertz,
        help="Sample rate, such as 2.4M, where the file has none.",
    ),
    click.option(
        "--center",
        "center_hz",
        metavar="HZ",
        callback=_hertz,
        help="Centre frequency, such as 915M, where the file has none.",
    ),
    click.option(
        "--channels",
        type=click.IntRange(1, MAX_ELEMENTS),
        metavar="N",
        help="How many channels the file holds, where it does not say.",
    ),
    click.option("--dtype", metavar="TYPE", help="Sample type of a raw file, such as ci16_le."),
    click.option(
        "--bits", type=click.IntRange(2, 32), metavar="N", help="The converter's real width."
    ),
    click.option(
        "--variable",
        metavar="NAME,...",
        multiple=True,
        callback=_names,
        help="The array in an .npz or .mat file, or one for each channel.",
    ),
    click.option(
        "--order",
        type=click.Choice(["interleaved", "planar"]),
        help="interleaved is (snapshots, channels); planar is (channels, snapshots).",
    ),
    click.option(
        "--real/--iq",
        default=None,
        help="Whether each column is a real channel, or they are I and Q in turn.",
    ),
    click.option(
        "--select",
        metavar="LIST",
        callback=_indices,
        help="The channels to use, in array order, such as 0,1,3 or 0-15,70-85.",
    ),
    click.option(
        "--channel-files", is_flag=True, default=None, help="Take each file as one channel."
    ),
)


def file_options(command: _Command) -> _Command:
    """Add the options to a command.

    It receives `channel_files` and the [source] keys `sample_rate_hz`, `center_hz`, `channels`,
    `dtype`, `bits`, `variable`, `order`, `real` and `select`, each None where it was not given.
    """
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def source_changes(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the [source] keys that were given, as --set would name them."""
    return {f"source.{key}": value for key, value in keys.items() if value is not None}
