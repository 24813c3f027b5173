"""`rtbf plot`."""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import open_capture
from rtbf.capture.track_log import is_track_log, read_track_log
from rtbf.cli.array_option import array_option, parse_array
from rtbf.cli.file_options import file_options, source_changes
from rtbf.cli.options import duration_option, picture_form, set_option
from rtbf.config.saving import replacing
from rtbf.config.tables import suggestion
from rtbf.errors import InputError
from rtbf.plot.history import History
from rtbf.stream.event import Event, is_event

log = logging.getLogger(__name__)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    "path",
    type=click.Path(path_type=Path),
    required=True,
    help="PNG, SVG or PDF.",
)
@click.option("--band", metavar="NAME", help="Draw only this band.")
@click.option("--true-bearing", is_flag=True, help="Draw a log's bearings from north.")
@array_option
@click.option("--pipeline", metavar="PIPELINE", help="Take all but the source from a pipeline.")
@file_options
@set_option
@duration_option
def plot(
    files: tuple[str, ...],
    path: Path,
    band: str | None,
    true_bearing: bool,
    duration_s: float | None,
    **capture_options: Any,
) -> None:
    """Draw track logs or event logs, one after another, or a capture.

    A capture shows its spectrum and, where its array is known, its directions and tracks.

    \b
      rtbf plot tracks.jsonl -o tracks.png
      rtbf plot capture.sigmf-meta --array line:4:0.0625 -o capture.svg
    """
    form = picture_form(path, "-o")
    from rtbf.plot.drawing import picture

    title = files[0] if len(files) == 1 else f"{files[0]} and {len(files) - 1} more"
    title = click.format_filename(title)  # a name need not be UTF-8
    if is_track_log(Path(files[0])):
        if any(capture_options.values()):
            raise InputError(f"{files[0]} is a track log. Remove the options that read a capture.")
        content = picture(title, form, _logged(files, band, true_bearing, duration_s))
    elif true_bearing:
        raise InputError("--true-bearing is for a track log. Make one with rtbf replay.")
    else:
        content = picture(title, form, *_replayed(files, band, duration_s, **capture_options))
    with replacing(path) as file:
        file.write(content)


def _logged(
    files: tuple[str, ...], band: str | None, true_bearing: bool, duration_s: float | None
) -> History:
    history, bands = History(true_bearing), set()
    for frame in (frame for file in files for frame in read_track_log(Path(file))):
        bands.add(frame["band"])
        if band in (None, frame["band"]) and is_event(frame):
            if not duration_s or frame["t"] - min(history.start_s, frame["t"]) < duration_s:
                history.add_event(frame)
        elif band in (None, frame["band"]) and not is_event(frame):
            if duration_s and history.time_s(frame) - history.start_s >= duration_s:
                break
            history.add(frame)
    _check_band(band, sorted(bands))
    return history


def _replayed(
    files: tuple[str, ...],
    band: str | None,
    duration_s: float | None,
    array: str | None,
    pipeline: str | None,
    channel_files: bool | None,
    overrides: dict[str, Any],
    **keys: Any,
) -> tuple[Any, ...]:
    """Return the capture's history, its waterfall and its spatial spectra, as far as known."""
    from rtbf.cli.showing import expected_snapshots
    from rtbf.outputs.progress import ProgressOutput
    from rtbf.outputs.sink import EventTap
    from rtbf.plan.pipeline import PipelineFile, read_pipeline
    from rtbf.plan.replaying import NoArray, replay_plan
    from rtbf.plot.captures import SpatialSpectra, waterfall
    from rtbf.runtime.run import Run
    from rtbf.stages.site import build_site

    if len(files) > 1 and not channel_files:
        raise InputError("Draw one capture at a time, or add --channel-files if these are one.")
    base = read_pipeline(pipeline).quiet() if pipeline else PipelineFile({}, "plot")
    flags = source_changes(keys)
    changes = {**flags, **overrides, "source.paced": None}
    try:
        plan = replay_plan(base, files, parse_array(array) if array else None, changes)
    except NoArray:
        log.info("Drawing only the spectrum. For directions too, add --array or --pipeline.")
        options = ReadOptions(
            keys["channels"],
            keys["dtype"],
            keys["variable"] or (),
            keys["order"],
            real=keys["real"],
        )
        channels = len(keys["select"] or ()) or open_capture([*map(Path, files)], options).channels
        any_line = {"layout": "line", "elements": channels, "spacing_wl": 0.5}
        plan = replay_plan(base, files, any_line, changes)
        return None, waterfall(plan, expected_snapshots(plan, duration_s) or 1)
    names, snapshots = plan.settings.band_names, expected_snapshots(plan, duration_s) or 1
    if not plan.settings.survey:  # whose bands are named only as they are found
        _check_band(band, names)
    view = build_site(plan.settings, plan.stream.center_hz).view
    alone = names[0] if len(names) == 1 and not plan.settings.survey else ""
    history, spatial = History(), SpatialSpectra(band or alone, view, snapshots)
    progress = ProgressOutput(snapshots, by_itself=sys.stderr.isatty())
    heard = set(names)

    def take(event: Event) -> None:
        if band in (None, event["band"]):
            history.add_event(event)

    try:
        for frame in Run(plan, [spatial, progress, EventTap(take)], duration_s).frames():
            heard.add(frame["band"])
            if band in (None, frame["band"]):
                half_s = frame["samples"] / (plan.stream.sample_rate_hz or 1) / 2
                history.add(frame, half_s)
    finally:
        progress.close()
    _check_band(band, sorted(heard))
    return history, waterfall(plan, snapshots), spatial.sheet


def _check_band(band: str | None, names: list[str]) -> None:
    if band is not None and band not in names:
        raise InputError(f"There is no band {band!r}. {suggestion(band, names)}")
