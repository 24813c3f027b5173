"""`rtbf info`: what a capture holds, what it lacks, and the command that plays it."""

import json
import math
import shlex
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import click

from rtbf.capture.levels import measure_levels
from rtbf.capture.model import Capture, ReadOptions, cut_off, no_snapshot
from rtbf.capture.opening import open_capture
from rtbf.capture.sigmf_meta import format_utc
from rtbf.cli.file_options import file_options
from rtbf.config.units import format_hertz
from rtbf.errors import InputError

_FLAGS = {"sample_rate_hz": "--rate", "center_hz": "--center"}
_MISSING = {
    "sample_rate_hz": ("the sample rate", ["--rate", "HZ"]),
    "center_hz": ("the centre frequency", ["--center", "HZ"]),
    "array": ("the array's geometry", ["--array", "line:{channels}:SPACING_M"]),
}
_NEEDS_MORE = (
    "needs two channels or more. Name a file for each, with --channel-files. "
    "If its I and Q are two real channels, add --real"
)


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@file_options
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["text", "json"]),
    default="text",
    help="json prints one object a line, for each capture.",
)
def info(
    files: tuple[Path, ...], output_format: str, channel_files: bool | None, **given: Any
) -> None:
    """Tell what capture files hold, what is missing, and how to replay them."""
    problems = []
    for paths in [list(files)] if channel_files else [[file] for file in files]:
        try:
            report = _report(paths, given)
        except InputError as error:
            problems.append(str(error))
            continue
        if output_format == "json":
            click.echo(json.dumps(report, allow_nan=False))
        else:
            click.echo("\n".join(map(_printable, _lines(report))) + "\n")
    if problems:
        raise InputError("\n".join(problems))


def _report(paths: list[Path], given: dict[str, Any]) -> dict[str, Any]:
    select = given["select"] or ()
    options = ReadOptions(
        given["channels"],
        given["dtype"],
        given["variable"] or (),
        given["order"],
        select=select,
        real=given["real"],
    )
    capture = open_capture(paths, options)
    if max(select, default=0) >= capture.channels:
        raise InputError(
            f"{capture.name} has no channel {max(select)}. "
            f"Give --select numbers from 0 to {capture.channels - 1}."
        )
    levels = measure_levels(capture, given["bits"])
    if not levels.snapshots:
        raise no_snapshot(capture.name)
    snapshots = levels.snapshots if levels.is_whole else capture.snapshots
    ends_early = snapshots < capture.snapshots and not capture.estimated
    rate_hz = given["sample_rate_hz"] or capture.sample_rate_hz
    center_hz = given["center_hz"] or capture.center_hz
    known = {"sample_rate_hz": rate_hz, "center_hz": center_hz, "array": capture.positions_m}
    missing = [key for key, value in known.items() if value is None]
    return {
        "v": 1,
        "name": capture.name,
        "format": capture.format,
        "dtype": capture.datatype,
        "bits": given["bits"] or capture.bits,
        "channels": capture.channels,
        "snapshots": snapshots,
        "estimated": capture.estimated and not levels.is_whole,
        "duration_s": snapshots / rate_hz if rate_hz else None,
        "sample_rate_hz": rate_hz,
        "center_hz": center_hz,
        "utc_ns": capture.segments[0].utc_ns,
        **_breaks(capture),
        "positions_m": None if capture.positions_m is None else capture.positions_m.tolist(),
        "heading_deg": capture.heading_deg,
        "measured_snapshots": levels.snapshots,
        "power_db": [_decibels(level) for level in levels.power_db],
        "peak_db": [_decibels(level) for level in levels.peak_db],
        "non_finite": levels.non_finite,
        "warnings": [cut_off(capture.name, snapshots)] if ends_early else list(capture.warnings),
        "missing": missing,
        "replay": _replay_line(paths, given, missing, len(select) or capture.channels),
    }


def _breaks(capture: Capture) -> dict[str, int]:
    steps = list(pairwise(capture.segments))
    losses = [
        (after.sample - before.sample) - (after.start - before.start)
        for before, after in steps
        if after.restarts == before.restarts
    ]
    return {
        "gaps": sum(loss > 0 for loss in losses),
        "lost_samples": sum(losses),
        "restarts": len(steps) - len(losses),
        "retunes": sum(before.center_hz != after.center_hz for before, after in steps),
    }


def _decibels(level_db: float) -> float | None:
    return round(float(level_db), 2) if math.isfinite(level_db) else None


def _replay_line(
    paths: list[Path], given: dict[str, Any], missing: list[str], count: int
) -> str | None:
    if count < 2:  # one antenna tells no direction
        return None
    words = ["rtbf", "replay"]
    words += [f"./{path}" if str(path).startswith("-") else str(path) for path in paths]
    words += ["--channel-files"] * (len(paths) > 1)
    for key, value in given.items():
        if key == "real" and value is not None:
            words.append("--real" if value else "--iq")
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [_FLAGS.get(key, f"--{key}"), text.removesuffix(".0")]
    words += [word.format(channels=count) for key in missing for word in _MISSING[key][1]]
    return shlex.join(words)


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield report["name"]
    for label, text in _facts(report):
        yield f"  {label:<10}{text}"


def _facts(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    rate_hz, center_hz, bits = report["sample_rate_hz"], report["center_hz"], report["bits"]
    length = "about " * report["estimated"] + _counted(report["snapshots"], "snapshot")
    yield "format", report["format"]
    yield "type", report["dtype"] + (f", {bits} bits" if bits else "")
    yield "channels", str(report["channels"])
    yield "length", length + (f", {report['duration_s']:.6g} s" if rate_hz else "")
    yield "rate", format_hertz(rate_hz, "S/s") if rate_hz else "not stored"
    yield "centre", format_hertz(center_hz) if center_hz else "not stored"
    if report["utc_ns"] is not None:
        yield "start", format_utc(report["utc_ns"])
    lost = f", {_counted(report['lost_samples'], 'snapshot')} lost" * bool(report["gaps"])
    restarts = f"; {_counted(report['restarts'], 'restart')}" * bool(report["restarts"])
    yield "gaps", f"{report['gaps']:,}{lost}{restarts}"
    yield "retunes", f"{report['retunes']:,}"
    yield "geometry", _geometry(report["positions_m"], report["heading_deg"])
    measured = _counted(report["measured_snapshots"], "snapshot")
    yield "levels", f"in dB against full scale, over the first {measured}"
    for channel, (power, peak) in enumerate(
        zip(report["power_db"], report["peak_db"], strict=True)
    ):
        yield (
            f"  {channel}",
            "silent" if power is None else f"{power:6.1f}, largest I or Q {peak:6.1f}",
        )
    if report["non_finite"]:
        yield "warning", f"{_counted(report['non_finite'], 'sample')} not finite"
    for warning in report["warnings"]:
        yield "warning", warning
    if report["missing"]:
        needs = (_MISSING[key] for key in report["missing"])
        yield "missing", ", ".join(f"{what} ({words[0]})" for what, words in needs)
    yield "replay", report["replay"] or _NEEDS_MORE


def _geometry(positions_m: list[list[float]] | None, heading_deg: float | None) -> str:
    if positions_m is None:
        return "not stored"
    spans = " × ".join(f"{max(axis) - min(axis):.4g}" for axis in zip(*positions_m, strict=True))
    heading = "" if heading_deg is None else f", heading {heading_deg:g}°"
    return f"{_counted(len(positions_m), 'element')} over {spans} m in x, y, z{heading}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _printable(line: str) -> str:
    """Keep names from a file from acting as terminal controls."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in line)
