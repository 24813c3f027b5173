"""`rtbf calibrate`."""

import logging
import math
import os
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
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
from rtbf.calibrate.lags import as_complex
from rtbf.calibrate.measure import Measurement, PoorReference, measure
from rtbf.cli.options import duration_option, set_option
from rtbf.config.tables import suggestion
from rtbf.config.text import read_text
from rtbf.config.units import format_hertz, parse_hertz
from rtbf.engine.framer import Framer, Stretch, Tuning
from rtbf.engine.health import clips
from rtbf.engine.intake import Intake
from rtbf.engine.plan import Plan, plan_pipeline, read_pipeline
from rtbf.errors import InputError
from rtbf.ndarrays import Samples
from rtbf.runtime.link import Link

log = logging.getLogger(__name__)

_STRETCH_SNAPSHOTS = 16384
_USUAL_SNAPSHOTS = 1 << 18
_SLICE_BINS = 4096
_MOST_SAMPLES = 1 << 23
_PATIENCE_S = 10.0
_POLL_S = 0.1
_BREAKS = frozenset({"gap", "retuned", "new_phase"})
# Delays this uncertain turn the phase by some degrees, half a band away from the reference.
_VAGUE_SAMPLES = 0.02


@dataclass(frozen=True)
class _Slice:
    """Where to listen: at `center_hz`, or else `offset_hz` from the pipeline's centre."""

    bandwidth_hz: float
    offset_hz: float | None = None
    center_hz: float | None = None

    def within(self, tuning: Tuning) -> tuple[float, float]:
        """Return its offset from the middle of the samples, and its width."""
        if self.center_hz is not None:
            return self.center_hz - tuning.center_hz, self.bandwidth_hz
        return (self.offset_hz or 0.0) - tuning.lo_offset_hz, self.bandwidth_hz


@dataclass
class _Take:
    """Unbroken snapshots. `fickle` says that the radio takes new phases whenever it starts."""

    tuning: Tuning
    stream: str
    fickle: bool
    pieces: list[Samples] = field(default_factory=list)
    snapshots: int = 0


def _hertz(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else parse_hertz(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from error


@click.command()
@click.argument("pipeline")
@click.option("--az", "az_deg", type=float, metavar="DEG", help="The beacon's azimuth.")
@click.option("--el", "el_deg", type=float, metavar="DEG", help="Its elevation.  [default: 0]")
@click.option("--splitter", is_flag=True, help="One signal is cabled to every channel alike.")
@click.option("-o", "--output", "path", required=True, type=Path, help="The file to write.")
@click.option("--add", is_flag=True, help="Add this angle to those already in the file.")
@click.option("--band", metavar="NAME", help="Listen only in this band of the pipeline.")
@click.option("--bandwidth", metavar="HZ", callback=_hertz, help="Listen only in so wide a slice.")
@click.option("--offset", metavar="HZ", callback=_hertz, help="The slice's offset.  [default: 0]")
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

    take = _listen(plan, where, duration_s)
    tuning = take.tuning
    positions_m = settings.array.place_m(tuning.center_hz - tuning.lo_offset_hz)
    rig = Rig(
        settings.antennas, positions_m, tuning.center_hz, tuning.sample_rate_hz, tuning.gain_db
    )
    try:
        found = _measured(take, where, settings.frames.remove_dc)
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
) -> _Slice | None:
    if name is None:
        if offset_hz is None and bandwidth_hz is None:
            return None
        if bandwidth_hz is None or bandwidth_hz <= 0:
            raise InputError("A slice needs a --bandwidth above 0, such as 25k.")
        return _Slice(bandwidth_hz, offset_hz)
    if offset_hz is not None or bandwidth_hz is not None:
        raise InputError("--band already has an offset and a width. Give it, or those.")
    bands = {band.name: band for band in plan.settings.bands}
    if name not in bands:
        fix = suggestion(name, bands) if bands else "Use --offset and --bandwidth."
        raise InputError(f"{plan.file.origin} has no band named {name!r}. {fix}")
    return _Slice(bands[name].bandwidth_hz, bands[name].offset_hz, bands[name].center_hz)


def _check_output(path: Path) -> None:
    """Refuse now what could not be written later, and any file that is not ours to replace."""
    folder = path.resolve().parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{path} cannot be written. Name a file in a folder that can.")
    if not path.exists():
        return
    try:
        is_ours = path.is_file() and (not path.stat().st_size or '"phase_deg"' in read_text(path))
    except InputError:
        is_ours = False
    if not is_ours:
        raise InputError(f"{path} exists, and is not a calibration. Name another file.")


def _stretches(plan: Plan, duration_s: float) -> Generator[Stretch, None, None]:
    intake, framer = Intake(plan, duration_s), Framer(_STRETCH_SNAPSHOTS)
    with Link(plan.driver) as link:
        while not (intake.finished or link.ended):
            received = link.receive(_POLL_S)
            if received and (block := intake.admit(received)):
                yield from framer.push(block)
    yield from framer.flush()


def _listen(plan: Plan, where: _Slice | None, duration_s: float | None) -> _Take:
    """Return the first unbroken run of snapshots that is long enough, or else the longest."""
    most = _MOST_SAMPLES // plan.settings.antennas.channels
    best: _Take | None = None
    take: _Take | None = None
    fickle = False
    with closing(_stretches(plan, duration_s or _PATIENCE_S)) as stretches:
        for stretch in stretches:
            fickle |= "new_phase" in stretch.flags
            if "incoherent" in stretch.flags:
                take = None
                continue
            follows = take and (take.tuning, take.stream) == (stretch.tuning, stretch.stream)
            if not (take and follows and _BREAKS.isdisjoint(stretch.flags)):
                take = _Take(stretch.tuning, stretch.stream, fickle)
            wanted = most if duration_s else min(_usual_snapshots(take.tuning, where), most)
            take.pieces.append(as_complex(stretch.samples[: wanted - take.snapshots]).copy())
            take.snapshots += len(take.pieces[-1])
            if best is None or take.snapshots >= best.snapshots:
                best = take
            if take.snapshots >= wanted:
                if duration_s:
                    held_s = wanted / take.tuning.sample_rate_hz
                    log.warning(f"Only the first {held_s:.3g} s are used, to limit the memory.")
                break
    if best is None:
        raise InputError(f"{plan.stream.name} gave no coherent samples. Check it with rtbf run.")
    return best


def _usual_snapshots(tuning: Tuning, where: _Slice | None) -> int:
    share = max(where.bandwidth_hz / tuning.sample_rate_hz, 1e-9) if where else 1.0
    return max(_USUAL_SNAPSHOTS, 1 << math.ceil(_SLICE_BINS / share).bit_length())


def _measured(take: _Take, where: _Slice | None, remove_dc: bool) -> Measurement:
    samples, tuning = np.concatenate(take.pieces), take.tuning
    take.pieces.clear()
    peak = np.maximum(np.abs(samples.real), np.abs(samples.imag)).max(axis=0).astype(float)
    if np.isfinite(peak).all() and clips(peak, tuning):
        raise PoorReference(
            f"The reference is clipped: channel {peak.argmax()} reaches full scale. Make it weaker."
        )
    slice_hz = where.within(tuning) if where else None
    try:
        return measure(samples, tuning.sample_rate_hz, slice_hz, remove_dc)
    except PoorReference as error:
        if remove_dc and np.isfinite(peak).all() and _is_mostly_dc(samples):
            hint = "If the reference is at DC, add --set frames.remove_dc=false."
            raise PoorReference(f"{error} {hint}") from error
        raise


def _is_mostly_dc(samples: Samples) -> bool:
    return bool((np.abs(samples.mean(axis=0)) ** 2).sum() > samples.var(axis=0).sum())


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
