"""`rtbf compile`."""

from typing import Any

import click

from rtbf.cli.options import set_option
from rtbf.config.resources import Resources
from rtbf.errors import InputError
from rtbf.jit import has_a_cache
from rtbf.outputs.streams import feed
from rtbf.plan.compiling import compile_for
from rtbf.plan.pipeline import check_settings, read_pipeline

_USUAL = ("demo", "pluto", "kraken")


@click.command()
@click.argument("pipeline", required=False)
@set_option
def compile(pipeline: str | None, overrides: dict[str, Any]) -> None:
    """Compile all that PIPELINE, and any live change to it, could need. No radio is opened.

    With no PIPELINE, do so for the demo, a Pluto and a Kraken.
    """
    files = [
        read_pipeline(name).changed(overrides) for name in ([pipeline] if pipeline else _USUAL)
    ]
    counts = sorted({check_settings(file, Resources()).antennas.channels for file in files})
    if not has_a_cache():
        raise InputError(
            "There is nowhere to keep compiled code. Set NUMBA_CACHE_DIR to a folder that can be "
            "written to."
        )
    for channels in counts:
        compile_for(channels)
    feed.warm_up()
    click.echo(f"Ready for {', '.join(map(str, counts))} channels.", err=True)
