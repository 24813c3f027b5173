"""`rtbf design`."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtbf.cli.options import picture_form
from rtbf.config.overrides import parse_assignments, with_overrides
from rtbf.config.presets import design_examples, listing
from rtbf.config.saving import check_writable, replacing
from rtbf.config.tables import suggestion
from rtbf.config.text import read_toml
from rtbf.errors import InputError, RunError

if TYPE_CHECKING:
    from rtbf.design.result import Progress

_QUIET_S = 1.0  # a design that is done by then shows no progress
_LINE_EVERY_S = 5.0


@click.command()
@click.argument("spec", required=False)
@click.option("-o", "--output", metavar="FILE", help="Where to write the design's JSON.")
@click.option("--plot", metavar="PNG", help="Draw the pattern and the weights; or SVG, or PDF.")
@click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a key of SPEC.")
def design(
    spec: str | None, output: str | None, plot: str | None, changes: tuple[str, ...]
) -> None:
    """Turn SPEC, a TOML file or an example's name, into weights. With no SPEC, list the examples.

    The exit status is 0 if SPEC is met, 1 if the result misses it, and 2 if it is wrong or
    impossible.
    """
    if spec is None:
        if output or plot or changes:
            raise InputError("SPEC is missing. Name a file, or an example that rtbf design lists.")
        click.echo(listing(design_examples()))
        click.echo(
            "Try one: rtbf design NAME. Write it out to edit: rtbf init --design NAME", err=True
        )
        return
    source = _find(spec)
    values = with_overrides(read_toml(source), parse_assignments(changes))
    file = None if output in (None, "-") else _writable(output, "-o", [source])
    picture = None if plot is None else _writable(plot, "--plot", [source, file])
    form = picture_form(picture, "--plot") if picture else ""
    try:
        _design(values, spec, file, picture, form)
    except KeyboardInterrupt:
        click.echo("Stopped before the end.", err=True)
        raise


def _design(
    values: dict[str, Any], origin: str, file: Path | None, picture: Path | None, form: str
) -> None:
    from rtbf.design.display.report import json_text, summary
    from rtbf.design.methods import run_design

    with _shown_progress() as progress:
        result = run_design(values, origin, progress)
    if file:
        with replacing(file) as written:
            written.write(json_text(result).encode())
    else:
        click.echo(json_text(result), nl=False)
    if picture:
        from rtbf.design.display.plots import picture_of

        with replacing(picture) as written:
            written.write(picture_of(result, form))
    for line in summary(result):
        click.echo(line, err=True)
    if names := [str(path) for path in (file, picture) if path]:
        click.echo(f"Wrote {' and '.join(names)}.", err=True)
    if result.unmet:
        raise RunError("\n  ".join([f"{origin} is not met:", *result.unmet]))


def _find(spec: str) -> Path:
    path, known = Path(spec), design_examples()
    if spec in known and not os.path.isfile(path):  # noqa: PTH113
        return known[spec]
    if not os.path.exists(path):  # noqa: PTH110  (Path's raises on a name that is too long)
        nearby = [*known, *map(str, sorted(Path().glob("*.toml"))[:20])]
        raise InputError(f"{spec} is neither a file nor an example. {suggestion(spec, nearby)}")
    return path


def _writable(name: str, option: str, in_use: list[Path | None]) -> Path:
    path = Path(name)
    check_writable(path, option)
    if path.suffix.lower() == ".toml":
        problem = "that is a name for a specification"
    elif path.resolve() in [other.resolve() for other in in_use if other]:
        problem = "this command already uses that file"
    else:
        return path
    raise InputError(f"Cannot write {name}: {problem}. Name another file with {option}.")


@contextmanager
def _shown_progress() -> Iterator["Progress"]:
    """A bar on a terminal, and elsewhere a line now and then."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    bar = Bar(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, due_at = bar.add_task("Designing", total=1), time.monotonic() + _QUIET_S

    def show(done: float) -> None:
        nonlocal due_at
        bar.update(task, completed=done)
        if time.monotonic() < due_at:
            return
        due_at = time.monotonic() + _LINE_EVERY_S
        if sys.stderr.isatty():
            bar.start()
        else:
            click.echo(f"Designing: {done:.0%}", err=True)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
