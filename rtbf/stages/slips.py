"""Noticing that a channel has slipped, and that it is back in step."""

import math
from collections.abc import Callable

import numpy as np

from rtbf.array.geometry import SPEED_OF_LIGHT_M_S
from rtbf.calibrate.lags import is_mended, slip_between
from rtbf.calibrate.thresholds import MANY_CHANNELS, WEAK
from rtbf.jit import compiled
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray, Samples
from rtbf.stages.span import Flag, Span
from rtbf.stream.datatypes import as_complex

# An inquiry correlates a few pairs of channels over this many snapshots, in two frames or more.
_INQUIRY_SNAPSHOTS = 16384
_LEAST_SNAPSHOTS = 256
_EARLY_FRAMES = 3
_SUSPECTS = 3
# One inquiry is earned by so many snapshots, and a few can be saved up. Half of those are kept
# for changes that look just like a slip, so that a busy band cannot use them all.
_SNAPSHOTS_PER_INQUIRY = 1 << 20
_SAVED_INQUIRIES = 8
_ROUTINE_SNAPSHOTS = 1 << 23
# Two channels this coherent cannot be much more so at another lag.
_IN_STEP = 0.36
# Noise alone gives a coherence of one over the snapshots.
_ABOVE_CHANCE = 30.0

_NOW, _USUAL, _POWER, _USUAL_POWER, _SURPRISE = range(5)
_CALM, _ODD, _URGENT = range(3)


class SlipWatch:
    """Follows the coherence of neighbouring channels, and looks for a lag when it changes oddly.

    `slipped` holds from when a lag is found until a wide signal shows that it has gone.
    """

    def __init__(self, warn_once: Callable[[str, str], None]) -> None:
        self._warn_once, self._channels = warn_once, 0
        self._credit = float(_SAVED_INQUIRIES)
        self._credited_at = 0
        self._slips: dict[tuple[int, int], int] = {}

    def lay_out(self, channels: int, positions_m: FloatArray, advice: str, can_spare: bool) -> None:
        """Take the array's size, and the advice that ends the warning.

        With `can_spare`, a few of many channels may slip, to be left out by a later stage.
        """
        self._can_spare = can_spare
        self._crossing_s = float(np.linalg.norm(np.ptp(positions_m, axis=0))) / SPEED_OF_LIGHT_M_S
        self._advice = advice
        if channels != self._channels:
            self._channels = channels
            self._pair_up(())

    @property
    def slipped(self) -> bool:
        """Whether some channels are out of step."""
        return bool(self._slips)

    @staticmethod
    def warm_up() -> None:
        """Compile and import all that `watch` needs."""
        covariances = np.eye(2, dtype=np.complex128)[None]
        _first_concern(covariances, 1.0, np.array([[0, 1]]), np.zeros((5, 1)), False)
        slip_between(np.zeros((_LEAST_SNAPSHOTS, 2), np.complex64), 0.0)

    def forget(self) -> None:
        """Start afresh, because the channels have been aligned anew."""
        self._slips = {}
        self._pair_up(self._dead)

    def watch(self, span: Span) -> list[int]:
        """Take in some frames, and return those at which `slipped` changed."""
        if span.dead != self._dead:
            self._pair_up(span.dead)
        start, length, snapshots = span.first, span.length, float(span.snapshots)
        frame, changes = 0, []
        while frame < span.frames:
            slipped = bool(self._slips)
            due = 0 if self._suspects else -((start - self._routine_at) // length)
            covariances = span.covariances[frame : max(due, frame) + 1]
            calm, concern = _first_concern(
                covariances, snapshots, self._pairs, self._levels, slipped
            )
            frame += calm
            sample = start + frame * length
            if concern or (sample >= self._routine_at and not self._suspects):
                self._open_inquiry(sample, concern == _URGENT or slipped)
            if self._suspects:
                self._inquire(span.part(frame))
                if self.slipped != slipped:
                    changes.append(frame)
            frame += 1
        return changes

    def _pair_up(self, dead: tuple[int, ...]) -> None:
        """Pair each working channel with the next two, since two sources can cancel in one pair."""
        working = [channel for channel in range(self._channels) if channel not in dead]
        pairs = [pair for step in (1, 2) for pair in zip(working, working[step:], strict=False)]
        self._dead = dead
        self._pairs = np.array(pairs, np.int64).reshape(-1, 2)
        self._levels = np.zeros((5, len(pairs)))
        self._suspects: list[tuple[int, int]] = []
        self._pieces: list[Samples] = []
        self._frames = self._heard = 0
        self._routine_at = 0
        if len(working) > 1:
            self._slips = {pair: lag for pair, lag in self._slips.items() if pair in pairs}

    def _open_inquiry(self, sample: int, urgent: bool) -> None:
        earned = max(sample - self._credited_at, 0) / _SNAPSHOTS_PER_INQUIRY
        self._credit, self._credited_at = min(self._credit + earned, _SAVED_INQUIRIES), sample
        lacking = (1 if urgent else _SAVED_INQUIRIES / 2) - self._credit
        if lacking > 0:
            self._routine_at = sample + math.ceil(lacking * _SNAPSHOTS_PER_INQUIRY)
            return
        self._routine_at = sample + _ROUTINE_SNAPSHOTS
        levels = self._levels
        now, surprise = levels[_NOW], levels[_SURPRISE]
        order = np.lexsort([now, -surprise])
        doubted = order[(surprise[order] > 0) | (now[order] < _IN_STEP)][:_SUSPECTS]
        self._suspects = list(self._slips) or [(a, b) for a, b in self._pairs[doubted].tolist()]
        self._pieces, self._frames, self._heard = [], 0, 0
        self._credit -= bool(self._suspects)
        levels[_USUAL], levels[_USUAL_POWER] = now, levels[_POWER]

    def _inquire(self, span: Span) -> None:
        """Judge on each of the first frames, for speed, and again when there is plenty."""
        columns = [channel for pair in self._suspects for channel in pair]
        if Flag.GAP in span.flags:
            self._pieces, self._frames, self._heard = [], 0, 0
        self._pieces.append(as_complex(span.samples[-_INQUIRY_SNAPSHOTS:].take(columns, axis=1)))
        self._frames += 1
        self._heard += span.length
        is_last = self._frames > 1 and self._heard >= _INQUIRY_SNAPSHOTS
        if not is_last and self._frames > _EARLY_FRAMES:
            return
        heard = np.concatenate(self._pieces)[-_INQUIRY_SNAPSHOTS:]
        was_slipped = self.slipped
        if len(heard) >= _LEAST_SNAPSHOTS:
            self._judge(span, heard)
        if is_last or self.slipped != was_slipped:
            self._suspects, self._pieces = [], []
            if self._slips:
                self._routine_at = span.first + _SNAPSHOTS_PER_INQUIRY
            elif was_slipped:
                self._routine_at = 0  # other channels may have slipped too

    def _judge(self, span: Span, heard: Samples) -> None:
        least_samples = self._crossing_s * span.tuning.sample_rate_hz + 0.5
        for index, pair in enumerate(self._suspects):
            both = heard[:, 2 * index : 2 * index + 2]
            if lag := slip_between(both, least_samples):
                if pair in self._slips or self._dispensable(span).isdisjoint(pair):
                    self._slips[pair] = lag
            elif pair in self._slips and is_mended(both, self._slips[pair]):
                del self._slips[pair]
        if self._slips:
            (first, second), lag = next(iter(self._slips.items()))
            late, early = (second, first) if lag > 0 else (first, second)
            self._warn_once(
                Flag.INCOHERENT,
                f"incoherent at {span.t_s:.3f} s: Channel {late} is {abs(lag)} "
                f"sample{'s' * (abs(lag) > 1)} behind channel {early}. {self._advice}",
            )

    def _dispensable(self, frame: Span) -> set[int]:
        """Return the few channels whose slip does no harm: faint ones, and deaf ones among many."""
        covariance = frame.covariances[0]
        powers = covariance.diagonal().real + 1e-300
        is_odd = powers < WEAK * np.median(powers)
        if self._can_spare and self._channels >= MANY_CHANNELS:
            shared = np.mean(np.abs(covariance) ** 2 / np.outer(powers, powers), axis=1)
            shared -= 1 / self._channels
            is_odd |= shared < np.median(shared) / 4
        return set(np.flatnonzero(is_odd).tolist()) if is_odd.mean() <= 1 / 4 else set()


@compiled
def _first_concern(
    covariances: ComplexArray, snapshots: float, pairs: IntArray, levels: FloatArray, slipped: bool
) -> tuple[int, int]:
    """Take in frames up to the first that causes concern, or the last. Return it, and how much."""
    for frame in range(len(covariances)):
        concern = _concern(covariances[frame], snapshots, pairs, levels, slipped)
        if concern:
            return frame, concern
    return len(covariances) - 1, _CALM


@compiled(inline="always")
def _concern(
    covariance: ComplexArray, snapshots: float, pairs: IntArray, levels: FloatArray, slipped: bool
) -> int:
    """Update the (5, pairs) levels, and say how loudly any pair calls for an inquiry.

    A slip takes coherence away and leaves the power. A signal that starts on slipped channels
    brings power and no coherence. Channels that are back in step regain their coherence.
    """
    chance, concern = _ABOVE_CHANCE / snapshots, _CALM
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        power = covariance[first, first].real * covariance[second, second].real
        if not 0 < power < math.inf:
            continue
        cross = covariance[first, second]
        now = (cross.real**2 + cross.imag**2) / power
        usual, usual_power = levels[_USUAL, pair], levels[_USUAL_POWER, pair]
        surprise = 0.0
        if slipped:
            if now > 2 * usual + chance:
                surprise = now
        elif usual > 2 * now + chance and power > 0.5 * usual_power:
            surprise = usual - now
            if usual > 4 * now + chance and 0.7 < power / levels[_POWER, pair] < 1.4:
                concern = _URGENT
        elif power > (2 + 10 * chance) * usual_power and now < chance:
            surprise = chance - now
        if surprise > 0:
            concern = max(concern, _ODD)
        levels[_NOW, pair], levels[_POWER, pair], levels[_SURPRISE, pair] = now, power, surprise
        levels[_USUAL, pair] = max(now, usual + (now - usual) / 4)
        levels[_USUAL_POWER, pair] = max(power, usual_power + (power - usual_power) / 4)
    return concern
