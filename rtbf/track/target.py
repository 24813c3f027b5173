"""One source as the tracker knows it: how a detection fits it, and how long it may be silent."""

import copy
import math
from typing import Self

from numba.extending import register_jitable

from rtbf.array.angles import compass_deg, wrap_deg
from rtbf.array.view import View
from rtbf.stream.frame import Detection, Direction, Track
from rtbf.track.heading import HeadingError
from rtbf.track.kalman import Axis
from rtbf.track.motion import Level, Sky
from rtbf.track.settings import TrackSettings
from rtbf.track.thresholds import (
    FIRST_RATE_DEG_S,
    FIRST_STEP_AFTER_SILENCE_DEG,
    FIRST_STEP_DEG,
    FRESH_FRAMES,
    FRESH_SLACK_VAR,
    GATE,
    LOBE_VOTES,
    LONGEST_SILENCE_S,
    PATIENCE,
    SLACK_VAR,
    TURN_SLACK_DEG,
    WIDEST_VAR,
    YOUNG_HITS,
    YOUNG_SLACK_VAR,
)

STEADY_SLACK_VAR = SLACK_VAR + FRESH_SLACK_VAR

# Cost, the misses across and up, their stated variances, and which lobe fits (0 is the main one).
Fit = tuple[float, float, float, float, float, int]


class Target:
    """A filtered direction and its history. Frames are counted as the tracker gets them."""

    def __init__(
        self,
        detection: Detection,
        heading_deg: float,
        t_s: float,
        frame: int,
        settings: TrackSettings,
        view: View,
        heading: HeadingError | None = None,
    ) -> None:
        self.settings, self.view = settings, view
        self._heading, self._measured_s = heading, t_s
        self._has_elevation = view.el_range_deg is not None
        self.id = 0
        self.t_s = self.born_s = self.hit_s = self.heard_s = self._run_start_s = t_s
        self.hit_frame = self.touched_frame = self.glimpsed_frame = frame
        self.duty = 1.0
        self.silence_s = self.hidden_until_s = self.blur_var = self.miss_deg = 0.0
        self.snr_db: float | None = None
        self._also: list[Direction] = []
        self._start(detection, heading_deg)
        self._hear_level(detection["snr_db"])

    @property
    def axes(self) -> tuple[Axis, ...]:
        """All of its filters, those of the direction first."""
        return self.motion.axes

    def copy(self) -> Self:
        """Return one that goes its own way from here."""
        twin = copy.copy(self)
        twin.motion = self.motion.copy()
        return twin

    def predict(self, t_s: float, frame: int) -> None:
        """Move on to a frame's time."""
        dt_s = t_s - self.t_s
        if self.t_s == self.hit_s and self.hits == 1:
            self._assume_motion(dt_s, silent=frame - self.hit_frame > 1)
        elif frame - self.hit_frame == 2 and not self.silence_s:
            for axis in self.motion.axes:
                axis.fall_back(self.t_s - self.hit_s)
        self.motion.predict(dt_s)
        self.t_s = t_s
        self.slack_var = SLACK_VAR + self.blur_var
        if frame - self.hit_frame <= (FRESH_FRAMES if self.id else 1):
            self.slack_var += FRESH_SLACK_VAR
            if self.hits < YOUNG_HITS:
                self.slack_var += YOUNG_SLACK_VAR / self.hits
        elif not self.silence_s and self.id:
            turn_deg = 0.5 * self.settings.acceleration_deg_s2 * (t_s - self.hit_s) ** 2
            self.slack_var += min(turn_deg, TURN_SLACK_DEG) ** 2 / GATE

    def fit(self, detection: Detection, heading_deg: float) -> Fit | None:
        """Return how a detection's nearest lobe fits, or None if it lies outside the gate.

        The cost is about twice a negative log-likelihood, with heavy tails.
        """
        motion = self.motion
        across, up, lobe = self.nearest_lobe(detection, heading_deg)
        across_var, up_var = self._variances(detection)
        spread = spread_of(motion.across, across_var)
        loose, tight = across * across / (spread + self.slack_var), across * across / spread
        if motion.up is not None:
            up_spread = spread_of(motion.up, up_var)
            loose += up * up / (up_spread + self.slack_var)
            tight += up * up / up_spread
            spread *= up_spread
        if not loose <= GATE:
            return None
        cost = loose + math.log(spread * (1.0 + tight / 3.0) ** 3) + (1.0 if lobe else 0.0)
        snr_db = detection["snr_db"]
        if snr_db is not None and self.snr_db is not None:
            change = (snr_db - self.snr_db) * (snr_db - self.snr_db) / 9.0
            cost += change if change < 12.0 else 12.0
        return cost, across, up, across_var, up_var, lobe

    def nearest_lobe(self, detection: Detection, heading_deg: float) -> tuple[float, float, int]:
        """Return the misses across and up of the detection's direction that lies nearest."""
        across, up = self.motion.miss(detection["az_deg"] + heading_deg, detection["el_deg"])
        lobe = 0
        if detection["also"]:
            for number, other in enumerate(detection["also"], 1):
                x, y = self.motion.miss(other["az_deg"] + heading_deg, other["el_deg"])
                if x * x + y * y < across * across + up * up:
                    across, up, lobe = x, y, number
        return across, up, lobe

    def rough_distance(
        self, detection: Detection, heading_deg: float, t_s: float, sigma_deg: float
    ) -> float:
        """Return about how many variances away a later detection lies, without predicting to it."""
        across, up, _ = self.nearest_lobe(detection, heading_deg)
        spread = FIRST_STEP_AFTER_SILENCE_DEG**2 + detection["sigma_deg"] ** 2 + sigma_deg**2
        return (across * across + up * up) / spread

    def nearness(self, detection: Detection, fit: Fit, extents_deg: list[float]) -> float:
        """Return the density of the miss, against that of a direction anywhere in view."""
        stated = wandering = 0.5
        for axis, miss, variance, extent_deg in zip(
            self.motion.axes, fit[1:3], fit[3:5], extents_deg, strict=False
        ):
            spread = axis.angle_var + axis.jitter_var + variance
            stated *= extent_deg * normal_density(miss, spread)
            wandering *= extent_deg * normal_density(miss, spread + self.slack_var)
        return stated + wandering

    def share_as_near(self, detection: Detection, fit: Fit, extents_deg: list[float]) -> float:
        """Return what share of false detections would fit as well as this one."""
        share = 1.0
        for miss, variance, extent_deg in zip(fit[1:3], fit[3:5], extents_deg, strict=False):
            share *= min(2 * (abs(miss) + math.sqrt(variance)) / extent_deg, 1.0)
        return share

    def distance_to(self, other: "Target") -> float:
        """Return how many of its own variances away another target lies."""
        misses = self.motion.miss(other.motion.bearing_deg, other.motion.el_deg)
        pairs = zip(self.motion.axes, misses, strict=False)
        return sum(miss * miss / axis.angle_var for axis, miss in pairs)

    def was_on_with(self, other: "Target") -> bool:
        """Whether the two were on the air together, when each was last heard."""
        return min(self.hit_s, other.hit_s) > max(self._run_start_s, other._run_start_s)

    def is_vague(self, fit: Fit) -> bool:
        """Whether a detection says far less than this target's usually do."""
        return is_vague(self.motion.across, fit[3])

    def hit(
        self, detection: Detection, fit: Fit, heading_deg: float, frame: int, duration_s: float
    ) -> None:
        """Take in a detection of the frame that it was last predicted to."""
        _, across, up, across_var, up_var, lobe = fit
        t_s, motion = self.t_s, self.motion
        since_s = t_s - self._measured_s
        if not (self._heading and self._heading.is_old_news(across_var, since_s)):
            motion.across.measure(across, across_var, since_s)
            self._measured_s = t_s
        if motion.up is not None:
            motion.up.measure(up, up_var, t_s - self.hit_s)
            motion.settle()
        if frame - self.hit_frame > 1 or self.silence_s:
            self._learn_silence((frame - self.touched_frame - 1) * duration_s, duration_s)
        self.hit_s = self.heard_s = t_s
        self._hit_deg = motion.bearing_deg
        self.hit_frame = self.touched_frame = frame
        self.hits += 1
        self.miss_deg = across
        self.hidden_until_s = self.blur_var = 0.0
        self._hear_level(detection["snr_db"])
        self._also = detection["also"]
        if lobe or self._lobe_votes:
            self._vote(detection, lobe, heading_deg)

    def is_steady(self, frame: int) -> bool:
        """Whether it is a bearing alone, long heard without a break or a doubt, up to `frame`."""
        is_heard = self.hit_frame == frame and self.hits >= YOUNG_HITS and self.snr_db is not None
        return is_heard and not (self._has_elevation or self.silence_s or self._lobe_votes)

    def catch_up(self, hits: int, t_s: float, snr_db: float) -> None:
        """Note steady hits, up to `t_s`, that its axis has already taken in."""
        self.t_s = self.hit_s = self.heard_s = self._measured_s = t_s
        self.hit_frame = self.touched_frame = self.hit_frame + hits
        self.hits += hits
        self.snr_db, self.slack_var = snr_db, STEADY_SLACK_VAR
        self._hit_deg, self._also = self.motion.bearing_deg, []

    def ends_s(self, duration_s: float) -> float:
        """Return the time after which it has been silent for too long."""
        patience_s = PATIENCE * max(duration_s, self.silence_s)
        return max(self.heard_s + max(self.settings.coast_s, patience_s), self.hidden_until_s)

    def report(self, heading_deg: float, frame: int) -> Track:
        """Return it as a frame's track, held within the view."""
        motion, view = self.motion, self.view
        az_deg = motion.bearing_deg - heading_deg
        low_deg, high_deg = view.az_range_deg
        if not (low_deg < az_deg < high_deg or view.all_round):
            middle_deg, half_deg = (low_deg + high_deg) / 2, (high_deg - low_deg) / 2
            # However far it coasts, it stays at the edge by which it left.
            off_deg = wrap_deg(self._hit_deg - heading_deg - middle_deg)
            off_deg += motion.bearing_deg - self._hit_deg
            az_deg = middle_deg + min(max(off_deg, -half_deg), half_deg)
        sigma_deg, rate_deg_s = math.sqrt(motion.across.error_var), motion.across.rate
        el_deg = sigma_el_deg = None
        if motion.up is not None and motion.el_deg is not None and view.el_range_deg:
            el_deg = float(min(max(motion.el_deg, view.el_range_deg[0]), view.el_range_deg[1]))
            sigma_el_deg = min(math.sqrt(motion.up.error_var), 90.0)
            shrink = max(math.cos(math.radians(motion.el_deg)), 1e-6)
            sigma_deg, rate_deg_s = sigma_deg / shrink, rate_deg_s / shrink
        return {
            "id": self.id,
            "az_deg": az_deg if -180.0 < az_deg <= 180.0 else wrap_deg(az_deg),
            "el_deg": el_deg,
            "bearing_deg": compass_deg(az_deg + heading_deg),
            "rate_deg_s": rate_deg_s,
            "sigma_deg": sigma_deg if sigma_deg < 180.0 else 180.0,
            "sigma_el_deg": sigma_el_deg,
            "snr_db": self.snr_db,
            "also": [other.copy() for other in self._also] if self._also else [],
            "coasting": frame != self.hit_frame,
        }

    def _start(self, detection: Detection, heading_deg: float) -> None:
        bearing_deg, variances = (
            float(detection["az_deg"] + heading_deg),
            self._variances(detection),
        )
        agility = self.settings.acceleration_deg_s2**2  # as if it lasted about a second
        self.motion: Level | Sky = (
            Sky(bearing_deg, detection["el_deg"] or 0.0, variances, agility)
            if self._has_elevation
            else Level(bearing_deg, variances[0], agility)
        )
        self._hit_deg = bearing_deg
        self.hits, self._lobe_votes, self.slack_var = 1, 0, SLACK_VAR
        self._also = detection["also"]

    def _variances(self, detection: Detection) -> tuple[float, float]:
        sigma_deg = detection["sigma_deg"]
        if not self._has_elevation:
            return variance_of(sigma_deg), 0.0
        sigma_deg = sigma_deg if sigma_deg < 180.0 else 180.0
        up_deg = detection["sigma_el_deg"] or sigma_deg
        up_deg = up_deg if up_deg < 90.0 else 90.0
        # Overhead, every azimuth is near: the error across is then about that in elevation.
        from_pole_deg = max(90.0 - abs(detection["el_deg"] or 0.0), min(up_deg, 1.0))
        across_deg = sigma_deg * math.sin(math.radians(from_pole_deg))
        return across_deg * across_deg + 1e-14, up_deg * up_deg + 1e-14

    def _assume_motion(self, dt_s: float, silent: bool) -> None:
        step_deg = FIRST_STEP_AFTER_SILENCE_DEG if silent else FIRST_STEP_DEG
        for axis in self.motion.axes:
            axis.rate_var = min(FIRST_RATE_DEG_S, step_deg / dt_s) ** 2
            axis.agility = min(axis.agility, (step_deg / 8) ** 2 / dt_s**3)

    def _hear_level(self, snr_db: float | None) -> None:
        if snr_db is not None and -1e9 < snr_db < 1e9:
            known_db = self.snr_db
            self.snr_db = snr_db if known_db is None else smoothed_db(known_db, snr_db)

    def _learn_silence(self, silence_s: float, duration_s: float) -> None:
        """Remember the longest recent silence, until it has been heard for as long unbroken."""
        if silence_s > 0:
            run_s = self.hit_s - self._run_start_s + duration_s
            self.duty += 0.5 * (run_s / (run_s + silence_s) - self.duty)
            self.silence_s = min(max(silence_s, 0.9 * self.silence_s), LONGEST_SILENCE_S)
            self._run_start_s = self.t_s
        elif self.t_s - self._run_start_s > 1.5 * self.silence_s:
            self.silence_s, self.duty = 0.0, 1.0

    def _vote(self, detection: Detection, lobe: int, heading_deg: float) -> None:
        self._lobe_votes = self._lobe_votes + 1 if lobe else max(self._lobe_votes - 2, 0)
        if self._lobe_votes >= LOBE_VOTES:
            self._start(detection, heading_deg)
        elif lobe:
            main: Direction = {"az_deg": detection["az_deg"], "el_deg": detection["el_deg"]}
            self._also = [main, *self._also[: lobe - 1], *self._also[lobe:]]


@register_jitable
def variance_of(sigma_deg: float) -> float:
    """Return the variance that a bearing's stated sigma is taken for."""
    sigma_deg = sigma_deg if sigma_deg < 180.0 else 180.0
    return sigma_deg * sigma_deg + 1e-14


@register_jitable
def spread_of(axis: Axis, variance: float) -> float:
    """Return the variance of a detection's miss, before any slack."""
    own_var = axis.angle_var if axis.angle_var < WIDEST_VAR else WIDEST_VAR
    return own_var + axis.jitter_var + variance


@register_jitable
def is_vague(axis: Axis, variance: float) -> bool:
    """Tell whether a detection says far less than the axis's usually do."""
    return variance > 16.0 * (axis.usual_var + axis.jitter_var)


@register_jitable
def smoothed_db(known_db: float, heard_db: float) -> float:
    """Return a level that has moved part of the way to the latest."""
    return known_db + 0.3 * (heard_db - known_db)


def normal_density(miss: float, variance: float) -> float:
    """Return the density of a Gaussian about zero."""
    return math.exp(-0.5 * miss * miss / variance) / math.sqrt(math.tau * variance)
