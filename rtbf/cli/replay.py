"""`rtbf replay`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import click

from rtbf.capture.names import natural_key
from rtbf.cli.array_option import array_option, parse_array
from rtbf.cli.file_options import file_options, source_changes
from rtbf.cli.options import duration_option, format_option, set_option
from rtbf.cli.showing import run_and_show
from rtbf.cli.web_options import Watching, WebCommand, web_options
from rtbf.plan.pipeline import PipelineFile, Plan, read_pipeline
from rtbf.plan.replaying import replay_plan
from rtbf.sources.playlist import Playlist


@click.command(cls=WebCommand)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@array_option
@click.option("--pipeline", metavar="PIPELINE", help="Take all but the source from a pipeline.")
@file_options
@set_option
@duration_option
@format_option
@web_options
def replay(
    files: tuple[str, ...],
    array: str | None,
    pipeline: str | None,
    channel_files: bool | None,
    overrides: dict[str, Any],
    duration_s: float | None,
    form: str | None,
    watching: Watching,
    **source_keys: Any,
) -> None:
    """Play captures, one after another, with no loss: flat out, or in signal time with --web.

    \b
      rtbf replay capture.sigmf-meta --array line:4:0.0625
      rtbf replay sweep/*.mat --array line:4:0.5wl --rate 250M --center 4.5G
    """
    base = read_pipeline(pipeline) if pipeline else PipelineFile({}, "replay")
    geometry = parse_array(array) if array else None
    plan = captures_plan(
        base, files, geometry, channel_files, source_changes(source_keys) | overrides
    )
    run_and_show(plan, duration_s, form, watching)


def captures_plan(
    base: PipelineFile,
    files: Sequence[str],
    geometry: dict[str, Any] | None,
    channel_files: bool | None,
    changes: dict[str, Any],
) -> Plan:
    """Plan captures that play one after another, or one whose channels are in `files`."""
    if all(name.lower().endswith(".iqf") for name in files):  # a Kraken's numbers have no padding
        files = tuple(sorted(files, key=natural_key))
    captures = [files] if channel_files else [[name] for name in files]
    plans = [replay_plan(base, each, geometry, changes) for each in captures]
    plan = plans[0]
    if len(plans) > 1:
        playlist = Playlist([each.driver for each in plans])
        plan = replace(plan, driver=playlist, stream=playlist.describe(), names_captures=True)
    return plan
