"""What `rtbf calibrate` says of a calibration: what it found, and what it cannot know."""

import itertools
import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.array.calibration import Calibration
from rtbf.array.calibration_between import steps_between
from rtbf.calibrate.cables import hidden_swap
from rtbf.calibrate.channels import Rig, mean_delays
from rtbf.calibrate.measure import Measurement
from rtbf.config.units import format_hertz

log = logging.getLogger(__name__)

# Delays this uncertain turn the phase by some degrees, half a band away from the reference.
_VAGUE_SAMPLES = 0.02


def warn_of_limits(rig: Rig, calibration: Calibration, fickle: bool) -> None:
    """Log what the calibration cannot vouch for."""
    if sum(each.direction_deg is not None for each in calibration.references) == 1:
        log.warning(
            "One angle cannot tell the channels' phases from coupling, echoes or swapped cables. "
            "Bearings in other directions may be some degrees out, and even worse than before. "
            "Turn the array with --bearing, or --add more angles."
        )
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


def report(path: Path, rig: Rig, calibration: Calibration, found: Measurement) -> Iterator[str]:
    """Yield the lines for standard output."""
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
    scope = "on angles left out" if angles > 1 else "at this angle, and unknown at others"
    yield f"residual   {calibration.residual_deg:.2f}° rms" + f" {scope}" * bool(angles)
    if trial := calibration.trial:
        yield f"bearings   {trial.error_deg:.2f}° rms on angles left out"
        yield f"coverage   {_coverage(calibration)}"
    known = sorted((calibration, *calibration.others), key=lambda each: each.center_hz)
    for low, high in itertools.pairwise(known):
        ends = f"{format_hertz(low.center_hz)} and {format_hertz(high.center_hz)}"
        if steps_between(low, high) is None:
            yield f"serves     {ends}, but the phases differ too much for those between. Add one."
        else:
            yield f"serves     {ends}, and those between"
    yield f"written    {path}"


def _coverage(calibration: Calibration) -> str:
    covered = calibration.covered
    if covered.all():
        return "all round"
    starts, stops = (np.flatnonzero(covered & ~np.roll(covered, side)) * 1.0 for side in (1, -1))
    stops = np.roll(stops, -int(stops[0] < starts[0]))
    arcs = (f"{wrap_deg(a):.0f}° to {wrap_deg(b):.0f}°" for a, b in zip(starts, stops, strict=True))
    return f"azimuths {', '.join(arcs)}. Elsewhere sigma is wider"


def _rough(value_hz: float, step_hz: float = 0.0) -> float:
    """Round to three figures, and to 0 if that is within `step_hz`."""
    return float(f"{value_hz:.3g}") if abs(value_hz) > step_hz else 0.0
