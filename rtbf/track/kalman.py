"""A Kalman filter for one angle, which learns how its source moves and how its detections scatter.

The model is a constant rate disturbed by white acceleration (Bar-Shalom, Li and Kirubarajan, 2001).
Angles are in degrees and times in seconds.
"""

import math

# A source that holds its course earns a process noise this much lower than it started with.
_CALMEST = 1e-4
# The innovations' running mean, squared and in units of its own variance, that proves a turn: over
# the filter's whole memory, and over the last few frames.
_TURN = 9.0
_SHARP_TURN = 18.0
_LEARNING_RATE = 0.05
# The most that one detection may exceed the expected variance by, when scatter is learned from it.
_OUTLIER = 50.0
# So many detections at the start are taken at face value, so that gross scatter is learned at once.
_FIRST_LESSONS = 6


class Kalman:
    """Angle and rate, with their covariance. `agility` is the acceleration's spectral density."""

    __slots__ = ("agility", "angle", "angle_var", "cross_var", "rate", "rate_var")

    def __init__(self, angle: float, angle_var: float, rate_var: float, agility: float) -> None:
        self.angle, self.rate = angle, 0.0
        self.angle_var, self.cross_var, self.rate_var = angle_var, 0.0, rate_var
        self.agility = agility

    def predict(self, dt_s: float) -> None:
        """Move on in time."""
        stirred = self.agility * dt_s
        self.angle += self.rate * dt_s
        self.angle_var += dt_s * (2.0 * self.cross_var + dt_s * (self.rate_var + stirred / 3.0))
        self.cross_var += dt_s * (self.rate_var + stirred * 0.5)
        self.rate_var += stirred

    def correct(self, miss: float, variance: float) -> None:
        """Take in a measurement that lies `miss` from the angle."""
        cross_var = self.cross_var
        weight = 1.0 / (self.angle_var + variance)
        self.angle += self.angle_var * weight * miss
        self.rate += cross_var * weight * miss
        rate_var = self.rate_var - cross_var * cross_var * weight
        self.rate_var = rate_var if rate_var > 0.0 else 0.0
        self.cross_var = cross_var * variance * weight
        self.angle_var *= variance * weight


class Axis(Kalman):
    """A `Kalman` that tunes itself.

    Scatter shows in how far each measurement lies from the line through the two before it, whatever
    the filter makes of them. What exceeds the stated variance is `jitter_var`. A turn shows as
    innovations that keep to one side, and raises `agility`.
    """

    __slots__ = (
        "_count",
        "_last_bend",
        "_last_dt_s",
        "_last_vars",
        "_least_agility",
        "_proven_rate",
        "_scatter",
        "_swerve",
        "drift",
        "jitter_var",
        "last_angle",
        "last_rate",
        "usual_var",
    )

    def __init__(self, angle: float, variance: float, agility: float) -> None:
        super().__init__(angle, variance, 0.0, agility)
        self._least_agility = agility * _CALMEST
        self.jitter_var = self.drift = self.last_rate = self._last_bend = self._swerve = 0.0
        self.last_angle, self.usual_var = angle, variance
        self._last_dt_s, self._last_vars = 0.0, (variance, variance)
        self._count, self._scatter = 0.0, 1.0
        self._proven_rate: float | None = None

    @property
    def error_var(self) -> float:
        """The angle's variance, with any part of the stated error that averaging cannot remove.

        Measurements that scatter far less than they state share one error, such as the array's.
        """
        shared_var = self.usual_var * (1.0 - 3.0 * self._scatter)
        return self.angle_var if self.angle_var > shared_var else shared_var

    def measure(self, miss: float, variance: float, dt_s: float) -> None:
        """Take in a measurement of a stated variance, `dt_s` after the last one."""
        self._learn_scatter(self.angle + miss, variance, dt_s)
        self._proven_rate = None
        variance += self.jitter_var
        total_var = self.angle_var + variance
        pace = self.angle_var / total_var
        if pace > 0.3:
            pace = 0.3
        surprise = miss / math.sqrt(total_var)
        self.drift = drift = self.drift + pace * (surprise - self.drift)
        self._swerve = swerve = self._swerve + 0.25 * (surprise - self._swerve)
        lean = drift * drift * (2.0 - pace) / pace
        if 7.0 * swerve * swerve > _SHARP_TURN:
            self._open_up(0.5 * swerve * swerve * total_var / self.angle_var, miss, variance, dt_s)
        elif lean > _TURN:
            self._open_up(lean / 3.0, miss, variance, dt_s)
        else:
            agility = self.agility * (1.0 + pace * (lean - 1.0))
            self.agility = agility if agility > self._least_agility else self._least_agility
        self.correct(miss, variance)

    def fall_back(self, since_s: float) -> None:
        """Undo a change of rate that rests on the last measurement alone, which may be a stray."""
        if self._proven_rate is not None:
            self.angle += (self._proven_rate - self.rate) * since_s
            self.rate, self._proven_rate = self._proven_rate, None

    def _learn_scatter(self, angle: float, variance: float, dt_s: float) -> None:
        rate = (angle - self.last_angle) / dt_s
        older_var, last_var = self._last_vars
        usual_var = self.usual_var
        if self._last_dt_s:
            reach = dt_s / self._last_dt_s
            older, last = reach * reach, (1.0 + reach) * (1.0 + reach)
            weights = 1.0 + last + older
            bend = (rate - self.last_rate) * dt_s
            seen_var = bend * bend / weights
            stated_var = (variance + last * last_var + older * older_var) / weights
            excess = seen_var / (stated_var + self.jitter_var)
            self._count += 1.0
            capped = excess if excess < _OUTLIER else _OUTLIER
            self._scatter += _LEARNING_RATE * (capped - self._scatter)
            if self._count > _FIRST_LESSONS:
                # Scatter bends to and fro, while a curve keeps to one side.
                excess = 1.0 if excess > 1.0 and bend * self._last_bend > 0.0 else capped
            self._last_bend = bend
            self._learn_jitter(excess, stated_var if stated_var < usual_var else usual_var)
        # It falls quickly and rises slowly, so that a run of vague detections teaches little.
        self.usual_var = usual_var * 1.05 if variance > usual_var * 1.05 else variance
        self.last_angle, self.last_rate = angle, rate
        self._last_dt_s, self._last_vars = dt_s, (last_var, variance)

    def _learn_jitter(self, excess: float, stated_var: float) -> None:
        pace = 1.0 / self._count
        growth = (pace if pace > _LEARNING_RATE else _LEARNING_RATE) * (excess - 1.0)
        jitter_var = self.jitter_var + growth * (stated_var + self.jitter_var)
        self.jitter_var = jitter_var if jitter_var > 0.0 else 0.0
        if growth > 0.5:  # the measurements before were as poor, and were trusted too much
            growth = min(1.0 + growth, max(4.0 * jitter_var / self.angle_var, 1.0))
            self.angle_var *= growth
            self.cross_var *= growth
            self.rate_var *= growth

    def _open_up(self, factor: float, miss: float, variance: float, dt_s: float) -> None:
        """Widen the angle's variance by `factor`, but no more than would explain the whole miss.

        While the filter still averages, that is done as if its memory were so much shorter. No
        memory is shorter than `dt_s`, or the rate would change by more than the miss could show.
        """
        enough_var = 4.0 * miss * miss
        factor = max(min(factor, enough_var / self.angle_var), 1.0)
        memory_s = math.sqrt(self.angle_var / self.rate_var) if self.rate_var else math.inf
        shorter = max(min(factor, variance / self.angle_var, memory_s / dt_s), 1.0)
        self._proven_rate = self.rate
        self.angle_var *= factor
        self.cross_var *= factor * shorter
        self.rate_var *= factor * shorter**2
        wanted = min(self.agility * factor * shorter**3, enough_var / dt_s**3)
        self.agility = max(self.agility, wanted)
        self.drift, self._swerve = 0.0, 0.0
