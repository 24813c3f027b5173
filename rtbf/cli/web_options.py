"""The options of the commands that can be watched in a browser."""

import functools
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click

from rtbf.errors import InputError
from rtbf.web.address import DEFAULT_HOST, DEFAULT_PORT, Address, parse_address

_MEANT_AS_ADDRESS = re.compile(r"[\d.]+|localhost|\*|[^/]*:.*")


class Watching(NamedTuple):
    """`speed` is a multiple of signal time. It and `address` are None where not given."""

    address: Address | None = None
    token_file: Path | None = None
    hosts: tuple[str, ...] = ()
    speed: float | None = None
    look_token_file: Path | None = None
    tiles: str | None = None


class WebCommand(click.Command):
    """Lets --web stand before a file's name, which it would otherwise take for its address."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [
            "--web=" if word == "--web" and not _is_an_address(after) else word
            for word, after in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, words)


def _is_an_address(word: str) -> bool:
    is_other = word.startswith("-") or os.path.lexists(word)
    return bool(_MEANT_AS_ADDRESS.fullmatch(word)) and not is_other


def _speed(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        speed = math.inf if text.lower() == "max" else float(text.lower().rstrip("x×"))
    except ValueError:
        speed = math.nan
    if not speed >= 1e-9:
        raise click.BadParameter("give a factor above 0, such as 0.5 or 10, or max")
    return speed


def web_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add them to a `WebCommand`, which gets them as one argument, `watching`."""

    @click.option(
        "--web",
        metavar="[HOST:PORT]",
        help=f"Serve the page, metrics and feeds.  [default: {DEFAULT_HOST}:{DEFAULT_PORT}]",
    )
    @click.option(
        "--web-token-file",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Ask for the token in FILE. RTBF_WEB_TOKEN does the same.",
    )
    @click.option(
        "--web-look-token-file",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Let the token in FILE look, and change nothing. Or set RTBF_WEB_LOOK_TOKEN.",
    )
    @click.option(
        "--web-tiles", metavar="URL", help="Draw the map on tiles from .../{z}/{x}/{y}.png"
    )
    @click.option(
        "--web-host", multiple=True, metavar="NAME", help="Answer to this host name as well."
    )
    @click.option(
        "--speed",
        metavar="FACTOR|max",
        callback=_speed,
        help="Play a capture at this multiple of signal time.  [default: 1 for --web or a socket]",
    )
    @functools.wraps(command)
    def with_watching(
        web: str | None,
        web_token_file: Path | None,
        web_look_token_file: Path | None,
        web_tiles: str | None,
        web_host: tuple[str, ...],
        speed: float | None,
        **others: Any,
    ) -> None:
        if web is None and (web_token_file or web_look_token_file or web_tiles or web_host):
            raise InputError("The options that start with --web- are for the page. Add --web.")
        address = None if web is None else parse_address(web)
        rest = web_host, speed, web_look_token_file, web_tiles
        command(watching=Watching(address, web_token_file, *rest), **others)

    return with_watching
