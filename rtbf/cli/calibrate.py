"""`rtbf calibrate`."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.array.calibration import Calibration, Reference
from rtbf.array.calibration_file import read_calibration, write_calibration
from rtbf.calibrate.cables import hidden_swap
from rtbf.calibrate.channels import Rig, mean_delays
from rtbf.calibrate.fit import fit_calibration
from rtbf.calibrate.measure import Measurement
from rtbf.cli.options import duration_option, hertz, set_option
from rtbf.config.saving import check_writable
from rtbf.config.tables import suggestion
from rtbf.config.text import read_text
from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.plan.pipeline import Plan, plan_pipeline, read_pipeline
from rtbf.runtime.reference import Slice, listen, measured

log = logging.getLogger(__name__)

# Delays this uncertain turn the phase by some degrees, half a band away from the reference.
_VAGUE_SAMPLES = 0.02


@click.command()
@click.argument("pipeline")
@click.option("--az", "az_deg", type=float, metavar="DEG", help="The beacon's azimuth.")
@click.option("--el", "el_deg", type=float, metavar="DEG", help="Its elevation.  [default: 0]")
@click.option("--splitter", is_flag=True, help="One signal is cabled to every channel alike.")
@click.option("-o", "--output", "path", required=True, type=Path, help="The file to write.")
@click.option("--add", is_flag=True, help="Add this angle to those already in the file.")
@click.option("--band", metavar="NAME", help="Listen only in this band of the pipeline.")
@click.option("--bandwidth", metavar="HZ", callback=hertz, help="Listen only in so wide a slice.")
@click.option("--offset", metavar="HZ", callback=hertz, help="The slice's offset.  [default: 0]")
@set_option
@duration_option
def calibrate(
    pipeline: str,
    az_deg: float | None,
    el_deg: float | None,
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
    swapped cables, the coupling and the elements' response.
    """
    direction_deg = _direction(az_deg, el_deg, splitter)
    plan = plan_pipeline(read_pipeline(pipeline).changed(overrides))
    settings = plan.settings
    where = _slice(plan, band, offset, bandwidth)
    _check_output(path)
    earlier = read_calibration(path, settings.antennas) if add and path.exists() else None

    take = listen(plan, where, duration_s)
    tuning = take.tuning
    positions_m = settings.array.place_m(tuning.center_hz - tuning.lo_offset_hz)
    rig = Rig(
        settings.antennas, positions_m, tuning.center_hz, tuning.sample_rate_hz, tuning.gain_db
    )
    try:
        found = measured(take, where, settings.frames.remove_dc)
        new = replace(
            found.reference, direction_deg=direction_deg, steering_deg=tuning.steering_deg
        )
        kept = _still_good(earlier, rig, take.fickle) if earlier else []
        kept = [each for each in kept if each.direction_deg != direction_deg]
        calibration = fit_calibration(rig, [*kept, new])
    except InputError as error:
        raise InputError(f"{error}\n{path} was not written.") from error
    write_calibration(path, calibration)
    _warn_of_limits(rig, calibration, take.fickle)
    for line in _report(path, rig, calibration, found):
        click.echo(line)


def _direction(
    az_deg: float | None, el_deg: float | None, splitter: bool
) -> tuple[float, float] | None:
    if splitter == (az_deg is not None) or (splitter and el_deg is not None):
        raise InputError("Say where the reference is: either --az DEG [--el DEG], or --splitter.")
    if az_deg is None:
        return None
    if not (abs(az_deg) <= 360 and abs(el_deg or 0) <= 90):
        raise InputError("Give --az from -360 to 360, and --el from -90 to 90.")
    return wrap_deg(az_deg), el_deg or 0.0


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


def _still_good(earlier: Calibration, rig: Rig, fickle: bool) -> list[Reference]:
    if mismatch := earlier.mismatch(rig.center_hz, rig.sample_rate_hz, rig.gain_db):
        raise InputError(f"The file was made {mismatch}. Tune as it was, or leave out --add.")
    if fickle:
        raise InputError(
            "This radio takes new phases at each start, so its runs cannot be joined. Record every "
            "angle in one run, and add each part of that recording."
        )
    if not earlier.references:
        raise InputError("The file holds no references to add to. Leave out --add.")
    return list(earlier.references)


def _warn_of_limits(rig: Rig, calibration: Calibration, fickle: bool) -> None:
    delays = mean_delays(rig, calibration.references)
    if delays is None:
        log.warning(
            "The reference is a tone, so delay cannot be measured. If the channels' delays differ, "
            "the phases hold only near its frequency: use a wide signal."
        )
    elif delays[1].max() > _VAGUE_SAMPLES:
        log.warning(
            f"The delays are known only to {delays[1].max():.2g} samples, so the phases hold best "
            "near the reference's frequency. A wider or stronger signal does better."
        )
    if fickle:
        log.warning("This radio takes new phases at each start. Give the pipeline a [pilot].")


def _report(path: Path, rig: Rig, calibration: Calibration, found: Measurement) -> Iterator[str]:
    new = found.reference
    kind = (
        "a tone" if new.delays_samples is None else f"{format_hertz(_rough(found.width_hz))} wide"
    )
    offset = format_hertz(_rough(new.offset_hz, found.width_hz / 20))
    yield f"reference  {kind}, {offset} from the centre, SNR {found.snr_db:.1f} dB"
    yield "channel    gain_db  phase_deg  delay_samples"
    for channel, gain in enumerate(calibration.gains):
        gain_db, phase_deg = 20 * math.log10(abs(gain)), np.angle(gain, deg=True)
        delay = calibration.delays_samples[channel]
        yield f"{channel:<10} {gain_db:z7.2f} {phase_deg:z10.2f} {delay:z14.3f}"
    beacons = [each for each in calibration.references if each.direction_deg is not None]
    angles = len(beacons)
    if angles > 1:
        hidden = hidden_swap(np.array([rig.expected(each) for each in beacons]))
        doubt = ", but these angles could hide one of {} and {}".format(*hidden) if hidden else ""
        yield f"cables     no swap seen{doubt}"
    source = f"{angles} angle{'s' * (angles > 1)}" if angles else "a splitter"
    model = "gains and coupling" if calibration.coupling is not None else "gains"
    yield f"model      {'measured response' if calibration.response else model}, from {source}"
    yield f"residual   {calibration.residual_deg:.2f}° rms"
    yield f"written    {path}"


def _rough(value_hz: float, step_hz: float = 0.0) -> float:
    """Round to three figures, and to 0 if that is within `step_hz`."""
    return float(f"{value_hz:.3g}") if abs(value_hz) > step_hz else 0.0
