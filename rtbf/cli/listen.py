"""`rtbf listen`."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import click

from rtbf.audio.modes import Mode
from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import open_capture
from rtbf.cli.array_option import array_option, parse_array
from rtbf.cli.file_options import file_options, source_changes
from rtbf.cli.options import duration_option, hertz, set_option
from rtbf.cli.replay import captures_plan
from rtbf.cli.showing import run_and_show
from rtbf.cli.web_options import Watching, WebCommand, web_options
from rtbf.config.presets import presets
from rtbf.config.tables import CommandLineText, home_expanded
from rtbf.errors import InputError
from rtbf.outputs.streams.opening import described
from rtbf.plan.pipeline import PipelineFile, Plan, plan_pipeline, read_pipeline
from rtbf.plan.replaying import NoArray
from rtbf.settings.streams import STANDARD_OUTPUT

log = logging.getLogger(__name__)

_BEAM = "listen"
_WITHOUT_BEARINGS = {"v", "source", "array", "frames", "bands", "beams", "streams", "output"}


def _gain(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        return text and (
            "auto" if text.lower() == "auto" else float(text.lower().removesuffix("db"))
        )
    except ValueError:
        raise click.BadParameter("give auto, or a number of dB") from None


def _hertz_option(*names: str, help: str) -> Any:
    return click.option(*names, metavar="HZ", callback=hertz, help=help)


# An option named out_KEY is that key of the stream.
@click.command(cls=WebCommand)
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    "out_to",
    metavar="TO",
    help="A file, a FIFO, rtl_tcp://HOST:PORT or tcp://HOST:PORT.  [default: standard output]",
)
@_hertz_option("-f", "--frequency", "out_center_hz", help="Tune to this, such as 433.92M.")
@_hertz_option("--offset", "out_offset_hz", help="Tune this far from the centre.")
@click.option(
    "-m",
    "--demodulate",
    "out_demodulate",
    type=click.Choice(get_args(Mode), case_sensitive=False),
    help="Send audio, and not I/Q.",
)
@_hertz_option("-s", "--out-rate", "out_sample_rate_hz", help="[default: the beam's; audio 48k]")
@click.option("-t", "--out-dtype", metavar="TYPE", help="Such as cu8.  [default: cf32_le; ri16_le]")
@click.option("-g", "--gain", "out_gain_db", metavar="DB|auto", callback=_gain, help="The level.")
@_hertz_option("--bandwidth", "out_bandwidth_hz", help="The width of the audio's channel.")
@click.option("--squelch/--no-squelch", "out_squelch", default=None, help="Whether to mute noise.")
@click.option("--deemphasis", "out_deemphasis_s", type=float, metavar="S", help="Such as 50e-6.")
@click.option("--beam", "out_beam", metavar="NAME", help="Listen to this beam of the pipeline.")
@click.option("--rank", type=int, metavar="N", help="Listen blind, to the Nth strongest signal.")
@click.option("--az", "az_deg", type=float, metavar="DEG", help="Listen in this direction.")
@click.option("--each", is_flag=True, help="Make a file for each emitter.")
@click.option("--antenna", "out_antenna", type=int, metavar="N", help="Listen to one antenna.")
@click.option(
    "--allow", "out_allowed_hosts", multiple=True, metavar="ADDRESS", help="An rtl_tcp client."
)
@click.option("--retune", "out_retune", is_flag=True, help="Let rtl_tcp clients retune the radio.")
@click.option("--force", is_flag=True, help="Replace a file of that name.")
@array_option
@click.option("--pipeline", metavar="PIPELINE", help="For captures: take all but the source.")
@file_options
@set_option
@duration_option
@web_options
def listen(
    sources: tuple[str, ...],
    rank: int | None,
    az_deg: float | None,
    each: bool,
    force: bool,
    array: str | None,
    pipeline: str | None,
    channel_files: bool | None,
    overrides: dict[str, Any],
    duration_s: float | None,
    watching: Watching,
    **keys: Any,
) -> None:
    """Send one beam of SOURCE, a preset, a pipeline or captures, to a pipe, a file or a socket.

    \b
      rtbf listen jammed -f 434.1M -m nfm | aplay -f S16_LE -r 48000
      rtbf listen capture.sigmf-meta --rank 2 -s 250k -t cu8 | rtl_433 -r cu8:-
      rtbf listen kraken.toml --az 20 -o rtl_tcp://127.0.0.1:1234

    -s and -t describe what is sent. --rate, --dtype and --center describe a capture.
    """
    stream = {key[4:]: keys.pop(key) for key in list(keys) if key.startswith("out_")}
    stream |= {
        "retune": stream["retune"] or None,
        "allowed_hosts": [*stream["allowed_hosts"]] or None,
    }
    stream = {key: value for key, value in stream.items() if value is not None}
    changes, geometry = source_changes(keys), parse_array(array) if array else None
    is_pipeline = len(sources) == 1 and _is_pipeline(sources[0])
    if is_pipeline and (changes or pipeline or channel_files):
        raise InputError(
            f"{sources[0]} is a pipeline, and some of these options describe a capture. "
            "Give the stream's rate and type with -s and -t, or change the source with --set."
        )
    name = sources[0] if is_pipeline else pipeline
    file = read_pipeline(name) if name else PipelineFile({}, "listen")
    changes = changes | overrides | ({"output.overwrite": True} if force else {})
    whole: dict[str, Any] = {
        table: changes.pop(table) for table in ("beams", "streams") if table in changes
    }
    beam = _asked_beam(stream, rank, az_deg, each)
    file = _listening(file.changed(whole), stream, beam)
    if is_pipeline:
        plan = plan_pipeline(file.changed(({"array": geometry} if geometry else {}) | changes))
    else:
        try:
            plan = captures_plan(file, sources, geometry, channel_files, changes)
        except NoArray:
            if az_deg is not None or watching.address or pipeline:
                raise
            geometry = _stand_in(sources if channel_files else sources[:1], keys)
            plan = captures_plan(file, sources, geometry, channel_files, changes)
    if [one.name for one in plan.settings.beams] == [_BEAM] and not (beam or overrides):
        log.info("Listening to the strongest signal. If that is a jammer, add --rank 2.")
    if not (streams := [one for one in plan.settings.streams if one.enabled]):
        raise InputError(f"{file.origin} has no stream that is enabled. Describe one, with -o.")
    for one in streams:
        log.info(f"Sending {described(one, plan)}.")
    plan = replace(plan, only_streams=True, finds_bearings=_uses_bearings(plan, watching))
    run_and_show(plan, duration_s, "none", watching, tells_tracks=False)


def _uses_bearings(plan: Plan, watching: Watching) -> bool:
    """Whether a beam or an output could. If not, there is no finder to compile and to run."""
    settings = plan.settings
    is_seen = watching.address or settings.output.publish or settings.output.log
    is_blind = all(beam.is_blind and not beam.follow_range_deg for beam in settings.beams)
    return bool(is_seen or not is_blind or settings.model_fields_set - _WITHOUT_BEARINGS)


def _is_pipeline(name: str) -> bool:
    """A bare word that is no capture's stem is taken for a preset, so that its error names them."""
    path = Path(name)
    if path.suffix or name in presets():
        return path.suffix.lower() in ("", ".toml")
    return not any(os.path.lexists(name + ending) for ending in ("", ".sigmf-meta", ".sigmf"))


def _asked_beam(
    stream: dict[str, Any], rank: int | None, az_deg: float | None, each: bool
) -> dict[str, Any] | None:
    """Return the keys of the beam that the options describe, if they describe one."""
    given = {
        "--beam": "beam" in stream,
        "--antenna": "antenna" in stream,
        "--rank": rank is not None,
        "--az": az_deg is not None,
        "--each": each,
    }
    if sum(given.values()) > 1:
        names = " and ".join(filter(given.__getitem__, given))
        raise InputError(f"{names} each say what to listen to. Keep one.")
    if az_deg is not None:
        return {"adapt": "gsc", "az_deg": az_deg}
    if each:
        return {"adapt": "blind", "follow": "each"}
    return None if rank is None else {"adapt": "blind", "rank": rank}


def _listening(
    file: PipelineFile, stream: dict[str, Any], beam: dict[str, Any] | None
) -> PipelineFile:
    """Return a pipeline with one stream, and its beam. Told nothing, it keeps its own streams."""
    beams, streams = (file.tables.get(table, []) for table in ("beams", "streams"))
    if not (isinstance(beams, list) and isinstance(streams, list)) or (
        streams and not (stream or beam)
    ):
        return file
    to = CommandLineText(stream.get("to", STANDARD_OUTPUT))
    if beam or not (beams or {"beam", "antenna"} & stream.keys()):
        bands = file.tables.get("bands")
        if "survey" in file.tables or (isinstance(bands, list) and len(bands) > 1):
            # The stream's own tuning says what to listen to, so these have no more use.
            beams, file = [], file.changed({"bands": None, "survey": None, "radar": None})
        beams = [*beams, {"name": _BEAM, **(beam or {"adapt": "blind"})}]
        stream = stream | {"beam": _BEAM}
    return file.changed({"beams": beams or None, "streams": [stream | {"to": to}]})


def _stand_in(files: tuple[str, ...], keys: dict[str, Any]) -> dict[str, Any]:
    """Return any array of as many elements as a capture has, since a blind beam ignores it."""
    options = ReadOptions(keys["channels"], keys["dtype"], keys["variable"] or (), keys["order"])
    capture = open_capture([home_expanded(Path(file)) for file in files], options)
    count = len(keys["select"] or ()) or capture.channels
    return {"layout": "line", "elements": count, "spacing_wl": 0.5}
