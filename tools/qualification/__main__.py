"""The qualification's command line."""

import os
from pathlib import Path

import click

from tools.qualification import (
    arrays,
    beams,
    events,
    faults,
    feng,
    peers,
    reception,
    recordings,
    report,
    tracks,
)
from tools.qualification.rivals import Rivals
from tools.qualification.section import Run

TOPICS = {
    "arrays": arrays,
    "peers": peers,
    "feng": feng,
    "recordings": recordings,
    "faults": faults,
    "beams": beams,
    "reception": reception,
    "tracks": tracks,
    "events": events,
}


@click.command()
@click.option("--only", multiple=True, type=click.Choice(TOPICS), help="Run this topic alone.")
@click.option("--quick", is_flag=True, help="Use few trials and no rivals, and write nothing.")
def main(only: tuple[str, ...], quick: bool) -> None:
    """Measure accuracy, and write docs/validation/accuracy.md. Exits with 1 on a missed target.

    The real captures are read from the folder that RTBF_CAPTURES names.
    """
    folder = os.environ.get("RTBF_CAPTURES")
    if folder and not Path(folder).is_dir():
        raise click.UsageError(f"RTBF_CAPTURES is {folder}, which is not a folder.")
    run = Run(quick, None if quick else Rivals(), Path(folder) if folder else None)
    missed = False
    for name in only or TOPICS:
        if name == "recordings" and not folder:
            click.echo("RTBF_CAPTURES is not set, so the recordings are left out.", err=True)
            continue
        section = TOPICS[name].measure(run)
        click.echo(f"## {name}\n\n{report.text_of(section)}\n")
        if not quick:
            report.write(name, section)
        missed = missed or bool(section.misses)
    raise SystemExit(missed)


main(prog_name="tools/qualify")
