"""`rtbf fix`."""

import itertools
import logging
import math
import os
import sys
from pathlib import Path
from typing import Any

import click

from rtbf.cli.options import (
    KEY_FILE,
    chosen_form,
    client_keys,
    duration_option,
    place,
    positive_seconds,
    secret_key_option,
)
from rtbf.errors import InputError
from rtbf.fix.joining import Joiner
from rtbf.outputs.fixes import FORMS, write_fixes
from rtbf.runtime import stations
from rtbf.runtime.signals import Signals

log = logging.getLogger(__name__)


def _places(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
    return [place(_, __, text) for text in texts]


def _time_option(name: str, default_s: float, text: str) -> Any:
    return click.option(
        f"--{name}",
        f"{name}_s",
        type=float,
        default=default_s,
        show_default=True,
        metavar="S",
        callback=positive_seconds,
        help=text,
    )


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option(
    "--at",
    "places",
    metavar="LAT,LON",
    multiple=True,
    callback=_places,
    help="Where each SOURCE stood, in order, if its frames do not say.",
)
@click.option(
    "--error",
    "error_deg",
    type=float,
    default=0.0,
    metavar="DEG",
    help="The rms error that the tracks' sigma leaves out, such as that of the headings.",
)
@_time_option("every", 1.0, "Time between fixes.")
@_time_option("age", 5.0, "How long a bearing counts.")
@_time_option("memory", 600.0, "How long a moving station's earlier bearings count.")
@duration_option
@click.option(
    "--format",
    "form",
    type=click.Choice(FORMS, case_sensitive=False),
    help="[default: table on a terminal, otherwise jsonl]",
)
@secret_key_option
@click.option(
    "--server-key",
    "server_keys",
    type=KEY_FILE,
    metavar="FILE",
    multiple=True,
    help="Each station's NAME.key, in order.",
)
def fix(
    sources: tuple[str, ...],
    places: list[tuple[float, float]],
    error_deg: float,
    every_s: float,
    age_s: float,
    memory_s: float,
    duration_s: float | None,
    form: str | None,
    secret_key: Path | None,
    server_keys: tuple[Path, ...],
) -> None:
    """Cross the bearings of several stations, or of one that moves, into positions.

    Each SOURCE is a track log, an event log, or the endpoint where a pipeline publishes.

    \b
      rtbf fix north.jsonl east.jsonl south.jsonl
      rtbf fix tcp://north:5556 tcp://east:5556
    """
    if not 0 <= error_deg <= 90:
        raise InputError(f"--error is {error_deg}. Give 0 to 90 degrees.")
    for flag, given in (("--at", places), ("--server-key", server_keys)):
        if given and len(given) != len(sources):
            raise InputError(f"There are {len(sources)} sources. Give {flag} once for each.")
    if len({s if "://" in s else os.path.realpath(s) for s in sources}) < len(sources):
        raise InputError("A source is named twice, which would count it twice. Name each once.")
    kinds = {"://" in source for source in sources}
    if len(kinds) > 1:
        raise InputError(
            "Logs and live endpoints share no time. Give only logs, or only endpoints."
        )
    with Signals() as signals:
        if True in kinds:
            keys = [client_keys(secret_key, key) for key in server_keys or [None] * len(sources)]
            heard = stations.live(dict(zip(sources, keys, strict=True)), signals.stop)
        else:
            heard = itertools.takewhile(
                lambda _: not signals.stop.is_set(), stations.logged(sources)
            )
        joiner, by_source = (
            Joiner(age_s, memory_s, error_deg),
            dict(zip(sources, places, strict=False)),
        )
        rounds = stations.fixes(heard, joiner, by_source, every_s, duration_s or math.inf)
        if not write_fixes(rounds, chosen_form(form), sys.stdout):
            log.warning(
                "No fix. It takes tracks or events on one frequency, within %g s of each other, "
                "from two known places whose bearings cross.",
                age_s,
            )
