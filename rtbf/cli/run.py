"""`rtbf run`."""

from typing import Any

import click

from rtbf.cli.options import duration_option, format_option, set_option
from rtbf.cli.showing import run_and_show
from rtbf.engine.plan import PipelineFile, plan_pipeline, read_pipeline


@click.command()
@click.argument("pipeline")
@set_option
@duration_option
@format_option
def run(
    pipeline: str, overrides: dict[str, Any], duration_s: float | None, form: str | None
) -> None:
    """Run PIPELINE, a TOML file or a preset's name, until its source ends or Ctrl-C.

    SIGHUP makes it read PIPELINE again.
    """

    def read() -> PipelineFile:
        return read_pipeline(pipeline).changed(overrides)

    run_and_show(plan_pipeline(read()), duration_s, form, reread=read)
