"""`rtbf run`."""

from typing import Any

import click

from rtbf.cli.options import duration_option, format_option, set_option
from rtbf.cli.showing import run_and_show
from rtbf.cli.web_options import Watching, WebCommand, web_options
from rtbf.plan.pipeline import PipelineFile, plan_pipeline, read_pipeline


@click.command(cls=WebCommand)
@click.argument("pipeline")
@set_option
@duration_option
@format_option
@web_options
def run(
    pipeline: str,
    overrides: dict[str, Any],
    duration_s: float | None,
    form: str | None,
    watching: Watching,
) -> None:
    """Run PIPELINE, a TOML file or a preset's name, until its source ends or Ctrl-C.

    SIGHUP makes it read PIPELINE again.
    """

    def read() -> PipelineFile:
        return read_pipeline(pipeline).changed(overrides)

    run_and_show(plan_pipeline(read()), duration_s, form, watching, reread=read)
