"""Where an emitter is, and how strong, at any time."""

import math
from typing import NamedTuple

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.ndarrays import BoolArray, FloatArray
from rtbf.sim.settings import Emitter


class Truth(NamedTuple):
    """One emitter at one instant. `snr_db` includes any fade, and holds only while it is `on`."""

    name: str
    az_deg: float
    el_deg: float
    snr_db: float
    on: bool


def direction_deg(emitter: Emitter, t_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return azimuth and elevation, neither of them wrapped."""
    swing_deg = emitter.swing_deg * np.sin(math.tau / emitter.swing_period_s * t_s)
    az_deg = emitter.az_deg + emitter.rate_deg_s * t_s + swing_deg
    return az_deg, emitter.el_deg + emitter.el_rate_deg_s * t_s


def motion_bounds(emitter: Emitter) -> tuple[float, float]:
    """Return the most that its angles change, in rad/s, and that this rate changes, in rad/s²."""
    pace = math.tau / emitter.swing_period_s
    swing_deg_s = abs(emitter.swing_deg) * pace
    speed_deg_s = abs(emitter.rate_deg_s) + abs(emitter.el_rate_deg_s) + swing_deg_s
    return math.radians(speed_deg_s), math.radians(swing_deg_s * pace)


def is_steady(emitter: Emitter) -> bool:
    """Whether it is always on, at one level."""
    return not (emitter.start_s or emitter.stop_s or emitter.on_s or emitter.fades)


def is_on(emitter: Emitter, t_s: FloatArray) -> BoolArray:
    """Return whether it transmits."""
    on = _within(t_s, emitter.start_s, emitter.on_s or math.inf, emitter.burst_period_s)
    return on & _within(t_s, 0.0, emitter.stop_s or math.inf, None)


def fade_db(emitter: Emitter, t_s: FloatArray) -> FloatArray:
    """Return how far it is below its full level."""
    depth_db = np.zeros_like(t_s)
    for fade in emitter.fades:
        depth_db += fade.depth_db * _within(t_s, fade.start_s, fade.duration_s, fade.period_s)
    return depth_db


def truth_at(name: str, emitter: Emitter, t_s: float) -> Truth:
    """Return its state, with an elevation that has passed overhead coming down the far side."""
    time_s = np.array(t_s, float)
    az_deg, el_deg = (wrap_deg(float(angle)) for angle in direction_deg(emitter, time_s))
    if abs(el_deg) > 90:
        az_deg, el_deg = wrap_deg(az_deg + 180), wrap_deg(180 - el_deg)
    snr_db = emitter.snr_db - float(fade_db(emitter, time_s))
    return Truth(name, az_deg, el_deg, snr_db, bool(is_on(emitter, time_s)))


def _within(t_s: FloatArray, start_s: float, length_s: float, period_s: float | None) -> BoolArray:
    # The nudge keeps an edge that falls on a sample from rounding to either side of it.
    since_s = t_s * (1 + 1e-15) - start_s
    phase_s = since_s - period_s * np.floor(since_s / period_s) if period_s else since_s
    # What starts at 0 has always been going, so that a delayed channel does not begin silent.
    return (phase_s < length_s) & ((since_s >= 0) | (start_s == 0))
