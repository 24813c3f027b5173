"""`rtbf replay`."""

from pathlib import Path
from typing import Any

import click

from rtbf.capture.names import natural_key
from rtbf.capture.opening import stored_array
from rtbf.cli.array_option import FORMS, parse_array
from rtbf.cli.file_options import file_options
from rtbf.cli.options import duration_option, format_option, set_option
from rtbf.cli.showing import run_and_show
from rtbf.cli.web_options import Watching, WebCommand, web_options
from rtbf.config.tables import CommandLineText
from rtbf.engine.plan import PipelineFile, Plan, plan_pipeline, read_pipeline
from rtbf.engine.playlist import one_after_another
from rtbf.errors import InputError

_TUNING_KEYS = ("sample_rate_hz", "center_hz")
_NOT_GEOMETRY = ("heading_deg", "phase_error_deg", "calibration")


@click.command(cls=WebCommand)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--array", metavar="ARRAY", help=f"{FORMS}. Lengths are metres, or end in wl.")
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
    if array or "array" not in base.tables:
        base = base.changed({"array": _array_table(array, files[0], source_keys["select"], base)})
    flags = {f"source.{key}": value for key, value in source_keys.items() if value is not None}
    if all(name.lower().endswith(".iqf") for name in files):  # a Kraken's numbers have no padding
        files = tuple(sorted(files, key=natural_key))
    names = [CommandLineText(name) for name in files]
    paths = [names] if channel_files else names
    plans = [_plan(base, {"source.path": path, **flags, **overrides}) for path in paths]
    run_and_show(one_after_another(plans), duration_s, form, watching)


def _array_table(
    array: str | None, file: str, select: list[int] | None, base: PipelineFile
) -> dict[str, Any]:
    table = parse_array(array) if array else stored_array(Path(file), select)
    if table is None:
        raise InputError(
            f"{file} does not say where its antennas were. Add --array, such as "
            "--array line:4:0.0625 (metres) or line:4:0.5wl, or take them from a --pipeline."
        )
    before = base.tables.get("array")
    before = before if isinstance(before, dict) else {}
    return {key: before[key] for key in _NOT_GEOMETRY if key in before} | table


def _plan(base: PipelineFile, changes: dict[str, Any]) -> Plan:
    source = base.tables.get("source")
    source = source if isinstance(source, dict) else {}
    if source.get("driver") == "replay":
        return plan_pipeline(base.changed(changes))
    try:
        return plan_pipeline(base.changed({"source": {"driver": "replay"}, **changes}))
    except InputError:
        # A radio's tuning stands in for a file that is silent, but never overrides one that is not.
        tuning = {key: source[key] for key in _TUNING_KEYS if key in source}
        if not tuning:
            raise
        return plan_pipeline(base.changed({"source": {"driver": "replay", **tuning}, **changes}))
