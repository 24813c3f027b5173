"""The commonest frames, compiled: every target has one detection in its gate, and none is spare.

The filter's steps and the gate's terms are those of `Target`, so the tracks are the same to the
last bit. The first frame that calls for any judgement ends the run, and is left to the tracker.
"""

import math
import operator
from typing import Any

import numpy as np

from rtbf.array.angles import compass_deg, wrap_deg
from rtbf.array.view import View
from rtbf.jit import compiled
from rtbf.ndarrays import FloatArray, IntArray
from rtbf.stream.frame import Track
from rtbf.track.kalman import Axis, Kalman, error_var, measure, predict
from rtbf.track.target import (
    STEADY_SLACK_VAR,
    Target,
    is_vague,
    smoothed_db,
    spread_of,
    variance_of,
)
from rtbf.track.thresholds import GATE

_FIELDS = (*Kalman.__slots__, *Axis.__slots__)
_RECORD = np.dtype([(name, np.float64) for name in _FIELDS], align=True)
_fields_of = operator.attrgetter(*_FIELDS)
_wrap_deg = compiled(inline="always")(wrap_deg)


def follow_steady(
    targets: list[Target],
    times_s: FloatArray,
    figures: FloatArray,
    starts: IntArray,
    heading_deg: float,
    view: View,
) -> list[list[Track]]:
    """Take steady targets through as many frames as are plain, and return those frames' tracks.

    `times_s` begins with the time of their last frame. The rest is as for `Tracker.update_each`.
    """
    axes = np.array([_fields_of(target.motion.across) for target in targets], _RECORD)
    levels_db = np.array([target.snr_db for target in targets], float)
    reports = np.empty((len(targets), 4, len(times_s) - 1))
    limits_deg = (-math.inf, math.inf) if view.all_round else tuple(map(float, view.az_range_deg))
    count = _follow(axes, levels_db, times_s, figures, starts, heading_deg, limits_deg, reports)
    if not count:
        return []
    tracks = []
    for target, fields, report in zip(targets, axes.tolist(), reports[..., :count], strict=True):
        for name, value in zip(_FIELDS, fields, strict=True):
            setattr(target.motion.across, name, value)
        target.catch_up(count, float(times_s[count]), float(report[3, -1]))
        tracks.append(_tracks(target.report(heading_deg, target.hit_frame), report, heading_deg))
    return list(map(list, zip(*tracks, strict=True)))


def warm_up() -> None:
    """Compile all that `follow_steady` needs."""
    follow_steady([], np.zeros(1), np.zeros((0, 3)), np.zeros(1, np.int64), 0.0, View((0.0, 1.0)))


def _tracks(model: Track, report: FloatArray, heading_deg: float) -> list[Track]:
    angles_deg = wrap_deg(report[0]).tolist(), compass_deg(report[0] + heading_deg).tolist()
    tracks = []
    for az_deg, bearing_deg, rate, sigma, snr_db in zip(
        *angles_deg, *report[1:].tolist(), strict=True
    ):
        track = model.copy()
        track["az_deg"], track["bearing_deg"], track["rate_deg_s"] = az_deg, bearing_deg, rate
        track["sigma_deg"], track["snr_db"], track["also"] = sigma, snr_db, []
        tracks.append(track)
    return tracks


@compiled
def _follow(
    axes: Any,
    levels_db: FloatArray,
    times_s: FloatArray,
    figures: FloatArray,
    starts: IntArray,
    heading_deg: float,
    limits_deg: Any,
    reports: FloatArray,
) -> int:
    """Fill in (targets, 4, frames) azimuths, rates, sigmas and levels. Return the frames done."""
    count = len(axes)
    trials, rows = np.empty(count, axes.dtype), np.empty(count, np.int64)
    for frame in range(len(times_s) - 1):
        dt_s = times_s[frame + 1] - times_s[frame]
        if starts[frame + 1] - starts[frame] != count or not dt_s > 0:
            return frame
        for one in range(count):
            trials[one] = axes[one]
            axis, fits, miss, variance = trials[one], 0, 0.0, 0.0
            predict(axis, dt_s)
            for row in range(starts[frame], starts[frame + 1]):
                across = _wrap_deg(figures[row, 0] + heading_deg - axis.angle)
                stated = variance_of(figures[row, 1])
                if across * across / (spread_of(axis, stated) + STEADY_SLACK_VAR) <= GATE:
                    fits, rows[one], miss, variance = fits + 1, row, across, stated
            if fits != 1 or (count > 1 and is_vague(axis, variance)):
                return frame
            for other in range(one):
                if rows[other] == rows[one]:
                    return frame
            measure(axis, miss, variance, dt_s)
            az_deg, heard_db = axis.angle - heading_deg, figures[rows[one], 2]
            if not (limits_deg[0] < az_deg < limits_deg[1] and abs(heard_db) < 1e9):
                return frame
            sigma_deg = math.sqrt(error_var(axis))
            reports[one, 0, frame], reports[one, 1, frame] = az_deg, axis.rate
            reports[one, 2, frame] = sigma_deg if sigma_deg < 180.0 else 180.0
            reports[one, 3, frame] = smoothed_db(levels_db[one], heard_db)
        for one in range(count):
            axes[one], levels_db[one] = trials[one], reports[one, 3, frame]
    return len(times_s) - 1
