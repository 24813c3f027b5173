"""Listening to a beacon while the array turns or is driven, for a calibration."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from rtbf.array import earth
from rtbf.array.angles import wrap_deg
from rtbf.calibrate.channels import Rig
from rtbf.calibrate.thresholds import NEAREST_BEACON_M
from rtbf.calibrate.turning import Turn, moment_snapshots
from rtbf.capture.route_logs import read_route
from rtbf.errors import InputError
from rtbf.plan.pipeline import Plan
from rtbf.runtime.gps import Gps
from rtbf.runtime.reference import Slice, frames_of, rig_of
from rtbf.runtime.signals import Signals
from rtbf.stages.measure import clips
from rtbf.stages.place import Place, place_table
from rtbf.stages.span import Flag, Span
from rtbf.stages.stage import Shared
from rtbf.stream.datatypes import as_complex

_GPS_ERROR_M = 3.0
_WIDEST_STEP_DEG = 10.0  # a moment beside a greater step of the heading may hold both headings

_NO_HEADING = (
    "There is no heading. Give [station] a gpsd or a log, or play a recording that has headings."
)
_NO_PLACE = "There is no place to take the beacon's bearing from. Give [station] a gpsd or a log."
_TOO_NEAR = f"The beacon is within {NEAREST_BEACON_M:g} m, which is too near for a GPS. Move it."


class Beacon(NamedTuple):
    """It has a true bearing, or else a latitude and longitude."""

    bearing_deg: float | None
    place_deg: tuple[float, float] | None
    el_deg: float


def listen_to_a_turn(
    plan: Plan,
    beacon: Beacon,
    where: Slice | None,
    duration_s: float | None,
    show: Callable[[Turn], None],
) -> tuple[Rig, Turn, bool]:
    """Open the source, and listen as `hear_a_turn` does: to the end, or until Ctrl-C."""
    station, shared = plan.settings.station, Shared()
    with ExitStack() as stack:
        if station and station.gpsd and not station.log:
            shared.pose_of = stack.enter_context(Gps(station.gpsd)).pose_of
        stop = stack.enter_context(Signals()).stop
        frames = stack.enter_context(
            closing(frames_of(plan, duration_s, moment_snapshots, stop.is_set))
        )
        return hear_a_turn(frames, plan, beacon, where, show, shared)


def hear_a_turn(
    frames: Iterable[Span],
    plan: Plan,
    beacon: Beacon,
    where: Slice | None,
    show: Callable[[Turn], None],
    shared: Shared | None = None,
) -> tuple[Rig, Turn, bool]:
    """Take frames of `moment_snapshots`. Last comes whether the radio's phases are fickle."""
    settings, place, fickle = plan.settings, Place(shared or Shared()), False
    log = settings.station.log if settings.station else None
    place.commit(place_table(settings, read_route(log) if log else None))
    turn: Turn | None = None
    skipped: Counter[str] = Counter()
    last_deg = None
    for (frame,) in map(place.process, frames):
        if turn is None:
            first, rig = frame, rig_of(plan, frame.tuning)
            slice_hz = where.within(frame.tuning) if where else None
            turn = Turn(rig, slice_hz, settings.frames.remove_dc, beacon.el_deg)
            fickle = Flag.NEW_PHASE in frame.flags
        elif frame.tuning != first.tuning or Flag.NEW_PHASE in frame.flags:
            raise InputError(
                f"The radio was retuned or restarted at {frame.t_s:.1f} s, so the turn's parts "
                "cannot be joined. Do it again, or end before that with --duration."
            )
        if isinstance(seen := _azimuth(frame, beacon), str):
            skipped[seen] += 1
            continue
        turn.note(frame.t_s, seen[0])
        samples = as_complex(frame.samples)
        peak = np.abs(samples.view(np.float32)).max(keepdims=True)[0].astype(float)
        has_stepped = last_deg is not None and abs(wrap_deg(seen[0] - last_deg)) > _WIDEST_STEP_DEG
        is_spoilt = Flag.INCOHERENT in frame.flags or not np.isfinite(peak[0])
        if clips(peak, frame.tuning):
            skipped["The beacon is clipped. Make it weaker, or lower the gain."] += 1
        elif not (has_stepped or is_spoilt) and frame.length == first.length:
            turn.hear(samples, frame.t_s + frame.frame_s / 2, seen[1])
        last_deg = seen[0]
        show(turn)
    if turn is None or not turn.sectors:
        reasons = [reason for reason, _ in skipped.most_common(1)]
        raise InputError((turn and turn.refusal) or [*reasons, "No beacon was heard."][0])
    return rig, turn, fickle


def _azimuth(frame: Span, beacon: Beacon) -> tuple[float, float] | str:
    """Return the beacon's azimuth and its error, or else why that is not known."""
    pose = frame.pose
    if pose is None or pose.heading_deg is None or not (pose.turns or beacon.place_deg):
        return _NO_HEADING
    bearing_deg, sigma_deg = beacon.bearing_deg or 0.0, pose.heading_sigma_deg
    if beacon.place_deg:
        if pose.lat_deg is None or pose.lon_deg is None:
            return _NO_PLACE
        east_m, north_m = earth.offset_m((pose.lat_deg, pose.lon_deg), beacon.place_deg)
        if (distance_m := np.hypot(east_m, north_m)) < NEAREST_BEACON_M:
            return _TOO_NEAR
        bearing_deg = np.degrees(np.arctan2(east_m, north_m))
        sigma_deg = np.hypot(sigma_deg, np.degrees(_GPS_ERROR_M / distance_m))
    return float(wrap_deg(bearing_deg - pose.heading_deg)), float(sigma_deg)
