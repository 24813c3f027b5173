"""`rtbf calibrate`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rtbf.array.angles import wrap_deg
from rtbf.array.calibration import Calibration, Reference
from rtbf.array.calibration_file import read_calibration, write_calibration
from rtbf.calibrate.channels import Rig
from rtbf.calibrate.fit import fit_calibration
from rtbf.calibrate.report import report, warn_of_limits
from rtbf.calibrate.turning import SECTORS, Turn, checked_references
from rtbf.cli.options import duration_option, hertz, place, set_option
from rtbf.config.saving import check_writable
from rtbf.config.tables import suggestion
from rtbf.config.text import read_text
from rtbf.errors import InputError
from rtbf.plan.pipeline import Plan, plan_pipeline, read_pipeline
from rtbf.runtime.reference import Slice, listen, measured, rig_of
from rtbf.runtime.turn import Beacon, listen_to_a_turn


@click.command()
@click.argument("pipeline")
@click.option("--az", "az_deg", type=float, metavar="DEG", help="The beacon's azimuth.")
@click.option("--el", "el_deg", type=float, metavar="DEG", help="Its elevation.  [default: 0]")
@click.option(
    "--bearing",
    "bearing_deg",
    type=float,
    metavar="DEG",
    help="The beacon's true bearing, while the array turns.",
)
@click.option(
    "--at",
    "place_deg",
    metavar="LAT,LON",
    callback=place,
    help="The beacon's place, while the array is driven.",
)
@click.option("--splitter", is_flag=True, help="One signal is cabled to every channel alike.")
@click.option("-o", "--output", "path", required=True, type=Path, help="The file to write.")
@click.option("--add", is_flag=True, help="Add this angle or frequency to the file.")
@click.option("--band", metavar="NAME", help="Listen only in this band of the pipeline.")
@click.option("--bandwidth", metavar="HZ", callback=hertz, help="Listen only in so wide a slice.")
@click.option("--offset", metavar="HZ", callback=hertz, help="The slice's offset.  [default: 0]")
@set_option
@duration_option
def calibrate(
    pipeline: str,
    az_deg: float | None,
    el_deg: float | None,
    bearing_deg: float | None,
    place_deg: tuple[float, float] | None,
    splitter: bool,
    path: Path,
    add: bool,
    band: str | None,
    bandwidth: float | None,
    offset: float | None,
    overrides: dict[str, Any],
    duration_s: float | None,
) -> None:
    """Measure the gain, phase and delay of PIPELINE's channels, from one known signal.

    Give --az for a beacon at a known angle, or --splitter. With --add, further angles reveal
    swapped cables, the coupling and the elements' response. With --bearing or --at, one turn of
    the array measures all of that: it listens to the end, or until Ctrl-C.
    """
    _check_reference(az_deg, el_deg, bearing_deg, place_deg, splitter)
    plan = plan_pipeline(read_pipeline(pipeline).changed(overrides))
    where = _slice(plan, band, offset, bandwidth)
    _check_output(path)
    earlier = read_calibration(path, plan.settings.antennas) if add and path.exists() else None
    turns = bearing_deg is not None or place_deg is not None
    take = None if turns else listen(plan, where, duration_s)
    try:
        if take:
            rig, fickle = rig_of(plan, take.tuning), take.fickle
            found = measured(take, where, plan.settings.frames.remove_dc)
            direction_deg = None if az_deg is None else (wrap_deg(az_deg), el_deg or 0.0)
            steering_deg = take.tuning.steering_deg
            new = [replace(found.reference, direction_deg=direction_deg, steering_deg=steering_deg)]
        else:
            beacon = Beacon(bearing_deg, place_deg, el_deg or 0.0)
            with _progress() as show:
                rig, turn, fickle = listen_to_a_turn(plan, beacon, where, duration_s, show)
            found, new = turn.measurement(), checked_references(rig, turn)
        calibration = _joined(earlier, rig, new, fickle)
    except InputError as error:
        raise InputError(f"{error}\n{path} was not written.") from error
    write_calibration(path, calibration)
    warn_of_limits(rig, calibration, fickle)
    for line in report(path, rig, calibration, found):
        click.echo(line)


def _check_reference(
    az_deg: float | None,
    el_deg: float | None,
    bearing_deg: float | None,
    place_deg: tuple[float, float] | None,
    splitter: bool,
) -> None:
    ways = sum(each is not None for each in (az_deg, bearing_deg, place_deg)) + splitter
    if ways != 1 or (splitter and el_deg is not None):
        raise InputError(
            "Say where the reference is: either --az DEG [--el DEG], or --splitter. "
            "If the array turns, give --bearing DEG or --at LAT,LON instead."
        )
    if not (abs(az_deg or 0) <= 360 and abs(el_deg or 0) <= 90):
        raise InputError("Give --az from -360 to 360, and --el from -90 to 90.")
    if not abs(bearing_deg or 0) <= 360:
        raise InputError("Give --bearing from 0 to 360, clockwise from true north.")


@contextmanager
def _progress() -> Iterator[Callable[[Turn], None]]:
    """Show the sectors that have been heard: on a terminal as they come, else by twelfths."""
    shown, is_terminal = 0, sys.stderr.isatty()

    def show(turn: Turn) -> None:
        nonlocal shown
        if len(turn.sectors) >= shown + (1 if is_terminal else SECTORS // 12):
            shown = len(turn.sectors)
            is_heard = (
                not turn.sectors.keys().isdisjoint((n, n + 1)) for n in range(0, SECTORS, 2)
            )
            bar = "".join("#" if heard else "." for heard in is_heard)
            line = f"0° {bar} 360°  heard in {shown} of {SECTORS} sectors"
            click.echo("\r" * is_terminal + line, err=True, nl=not is_terminal)

    try:
        yield show
    finally:
        click.echo(err=True, nl=bool(is_terminal and shown))


def _joined(file: Calibration | None, rig: Rig, new: list[Reference], fickle: bool) -> Calibration:
    """Fit the new references with the file's at this frequency, and keep its other frequencies."""
    if file is None:
        return fit_calibration(rig, new)
    if mismatch := file.mismatch(file.center_hz, rig.sample_rate_hz, rig.gain_db):
        raise InputError(f"The file was made {mismatch}. Tune as it was, or leave out --add.")
    if fickle:
        raise InputError(
            "This radio takes new phases at each start, so its runs cannot be joined. Record every "
            "angle in one run, and add each part of that recording."
        )
    directions_deg, kept, others = {each.direction_deg for each in new}, [], []
    for known in (replace(file, others=()), *file.others):
        if not known.is_for(rig.center_hz):
            others.append(known)
        elif not known.references:
            raise InputError("The file holds no references to add to. Leave out --add.")
        else:
            kept = [each for each in known.references if each.direction_deg not in directions_deg]
    return replace(fit_calibration(rig, [*kept, *new]), others=tuple(others))


def _slice(
    plan: Plan, name: str | None, offset_hz: float | None, bandwidth_hz: float | None
) -> Slice | None:
    if name is None:
        if offset_hz is None and bandwidth_hz is None:
            return None
        if bandwidth_hz is None or bandwidth_hz <= 0:
            raise InputError("A slice needs a --bandwidth above 0, such as 25k.")
        return Slice(bandwidth_hz, offset_hz)
    if offset_hz is not None or bandwidth_hz is not None:
        raise InputError("--band already has an offset and a width. Give it, or those.")
    bands = {band.name: band for band in plan.settings.bands}
    if name not in bands:
        fix = suggestion(name, bands) if bands else "Use --offset and --bandwidth."
        raise InputError(f"{plan.file.origin} has no band named {name!r}. {fix}")
    return Slice(bands[name].bandwidth_hz, bands[name].offset_hz, bands[name].center_hz)


def _check_output(path: Path) -> None:
    """Refuse now what could not be written later, and any file that is not ours to replace."""
    check_writable(path, "-o")
    if not path.exists():
        return
    try:
        is_ours = path.is_file() and (not path.stat().st_size or '"phase_deg"' in read_text(path))
    except InputError:
        is_ours = False
    if not is_ours:
        raise InputError(f"{path} exists, and is not a calibration. Name another file.")
