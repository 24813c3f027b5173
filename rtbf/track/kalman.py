"""A Kalman filter for one angle, which learns how its source moves and how its detections scatter.

The model is a constant rate disturbed by white acceleration (Bar-Shalom, Li and Kirubarajan, 2001).
Angles are in degrees and times in seconds.

The steps are functions that run as plain Python on an `Axis`, and compiled on a record of its
fields. They use only arithmetic that gives the same bits either way.
"""

import math

from numba.extending import register_jitable

from rtbf.track.thresholds import CALMEST, FIRST_LESSONS, LEARNING_RATE, OUTLIER, SHARP_TURN, TURN


@register_jitable
def predict(axis: "Kalman", dt_s: float) -> None:
    """Move on in time."""
    stirred = axis.agility * dt_s
    axis.angle += axis.rate * dt_s
    axis.angle_var += dt_s * (2.0 * axis.cross_var + dt_s * (axis.rate_var + stirred / 3.0))
    axis.cross_var += dt_s * (axis.rate_var + stirred * 0.5)
    axis.rate_var += stirred


@register_jitable
def correct(axis: "Kalman", miss: float, variance: float) -> None:
    """Take in a measurement that lies `miss` from the angle."""
    cross_var = axis.cross_var
    weight = 1.0 / (axis.angle_var + variance)
    axis.angle += axis.angle_var * weight * miss
    axis.rate += cross_var * weight * miss
    rate_var = axis.rate_var - cross_var * cross_var * weight
    axis.rate_var = rate_var if rate_var > 0.0 else 0.0
    axis.cross_var = cross_var * variance * weight
    axis.angle_var *= variance * weight


@register_jitable
def error_var(axis: "Axis") -> float:
    """The angle's variance, with any part of the stated error that averaging cannot remove.

    Measurements that scatter far less than they state share one error, such as the array's. Until
    they have been seen to scatter, they are taken to.
    """
    shared_var = axis.usual_var * (1.0 - 3.0 * axis.scatter)
    return axis.angle_var if axis.angle_var > shared_var else shared_var


@register_jitable
def measure(axis: "Axis", miss: float, variance: float, dt_s: float) -> None:
    """Take in a measurement of a stated variance, `dt_s` after the last one."""
    _learn_scatter(axis, axis.angle + miss, variance, dt_s)
    axis.proven_rate = math.nan
    variance += axis.jitter_var
    total_var = axis.angle_var + variance
    pace = axis.angle_var / total_var
    if pace > 0.3:
        pace = 0.3
    surprise = miss / math.sqrt(total_var)
    axis.drift = drift = axis.drift + pace * (surprise - axis.drift)
    axis.swerve = swerve = axis.swerve + 0.25 * (surprise - axis.swerve)
    lean = drift * drift * (2.0 - pace) / pace
    if 7.0 * swerve * swerve > SHARP_TURN:
        _open_up(axis, 0.5 * swerve * swerve * total_var / axis.angle_var, miss, variance, dt_s)
    elif lean > TURN:
        _open_up(axis, lean / 3.0, miss, variance, dt_s)
    else:
        agility = axis.agility * (1.0 + pace * (lean - 1.0))
        axis.agility = agility if agility > axis.least_agility else axis.least_agility
    correct(axis, miss, variance)


@register_jitable
def _learn_scatter(axis: "Axis", angle: float, variance: float, dt_s: float) -> None:
    rate = (angle - axis.last_angle) / dt_s
    older_var, last_var = axis.older_var, axis.last_var
    usual_var = axis.usual_var
    if axis.last_dt_s:
        reach = dt_s / axis.last_dt_s
        older, last = reach * reach, (1.0 + reach) * (1.0 + reach)
        weights = 1.0 + last + older
        bend = (rate - axis.last_rate) * dt_s
        seen_var = bend * bend / weights
        stated_var = (variance + last * last_var + older * older_var) / weights
        excess = seen_var / (stated_var + axis.jitter_var)
        axis.count += 1.0
        capped = excess if excess < OUTLIER else OUTLIER
        axis.scatter += LEARNING_RATE * (capped - axis.scatter)
        if axis.count > FIRST_LESSONS:
            # Scatter bends to and fro, while a curve keeps to one side.
            excess = 1.0 if excess > 1.0 and bend * axis.last_bend > 0.0 else capped
        axis.last_bend = bend
        _learn_jitter(axis, excess, stated_var if stated_var < usual_var else usual_var)
    # It falls quickly and rises slowly, so that a run of vague detections teaches little.
    axis.usual_var = usual_var * 1.05 if variance > usual_var * 1.05 else variance
    axis.last_angle, axis.last_rate = angle, rate
    axis.last_dt_s, axis.older_var, axis.last_var = dt_s, last_var, variance


@register_jitable
def _learn_jitter(axis: "Axis", excess: float, stated_var: float) -> None:
    pace = 1.0 / axis.count
    growth = (pace if pace > LEARNING_RATE else LEARNING_RATE) * (excess - 1.0)
    jitter_var = axis.jitter_var + growth * (stated_var + axis.jitter_var)
    axis.jitter_var = jitter_var if jitter_var > 0.0 else 0.0
    if growth > 0.5:  # the measurements before were as poor, and were trusted too much
        growth = min(1.0 + growth, max(4.0 * jitter_var / axis.angle_var, 1.0))
        axis.angle_var *= growth
        axis.cross_var *= growth
        axis.rate_var *= growth


@register_jitable
def _open_up(axis: "Axis", factor: float, miss: float, variance: float, dt_s: float) -> None:
    """Widen the angle's variance by `factor`, but no more than would explain the whole miss.

    While the filter still averages, that is done as if its memory were so much shorter. No
    memory is shorter than `dt_s`, or the rate would change by more than the miss could show.
    """
    enough_var = 4.0 * miss * miss
    factor = max(min(factor, enough_var / axis.angle_var), 1.0)
    memory_s = math.sqrt(axis.angle_var / axis.rate_var) if axis.rate_var else math.inf
    shorter = max(min(factor, variance / axis.angle_var, memory_s / dt_s), 1.0)
    axis.proven_rate = axis.rate
    axis.angle_var *= factor
    axis.cross_var *= factor * shorter
    axis.rate_var *= factor * shorter * shorter
    wanted = min(
        axis.agility * factor * shorter * shorter * shorter, enough_var / (dt_s * dt_s * dt_s)
    )
    axis.agility = max(axis.agility, wanted)
    axis.drift, axis.swerve = 0.0, 0.0


class Kalman:
    """Angle and rate, with their covariance. `agility` is the acceleration's spectral density."""

    __slots__ = ("agility", "angle", "angle_var", "cross_var", "rate", "rate_var")

    def __init__(self, angle: float, angle_var: float, rate_var: float, agility: float) -> None:
        self.angle, self.rate = angle, 0.0
        self.angle_var, self.cross_var, self.rate_var = angle_var, 0.0, rate_var
        self.agility = agility

    predict = predict
    correct = correct


class Axis(Kalman):
    """A `Kalman` that tunes itself.

    Scatter shows in how far each measurement lies from the line through the two before it, whatever
    the filter makes of them. What exceeds the stated variance is `jitter_var`. A turn shows as
    innovations that keep to one side, and raises `agility`.
    """

    __slots__ = (
        "count",
        "drift",
        "jitter_var",
        "last_angle",
        "last_bend",
        "last_dt_s",
        "last_rate",
        "last_var",
        "least_agility",
        "older_var",
        "proven_rate",
        "scatter",
        "swerve",
        "usual_var",
    )

    def __init__(self, angle: float, variance: float, agility: float) -> None:
        super().__init__(angle, variance, 0.0, agility)
        self.least_agility = agility * CALMEST
        self.jitter_var = self.drift = self.last_rate = self.last_bend = self.swerve = 0.0
        self.last_angle, self.usual_var = angle, variance
        self.last_dt_s, self.older_var, self.last_var = 0.0, variance, variance
        self.count = self.scatter = 0.0
        self.proven_rate = math.nan

    measure = measure

    @property
    def error_var(self) -> float:
        """The variance to report."""
        return error_var(self)

    def fall_back(self, since_s: float) -> None:
        """Undo a change of rate that rests on the last measurement alone, which may be a stray."""
        if not math.isnan(self.proven_rate):
            self.angle += (self.proven_rate - self.rate) * since_s
            self.rate, self.proven_rate = self.proven_rate, math.nan
