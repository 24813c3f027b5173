"""An automatic gain for bursts: set just before each one starts, and held until it ends."""

from typing import Any

import numpy as np

from rtbf.audio.resampling import Signal
from rtbf.audio.thresholds import (
    CEILING,
    FADED_S,
    FADED_SHARE,
    GAIN_AHEAD_S,
    ONSET_RATIO,
    RECOVERY_DB_S,
    TARGET,
)
from rtbf.jit import compiled

_CELL_S = 0.001
_SILENT = 1e-15  # a smaller peak is a filter's tail, or a gap


class BurstGain:
    """Keeps peaks under full scale, which is 1. The result is the same for any split of the input.

    It looks a few milliseconds ahead. The gain changes when a peak is about to stand well above
    those of the last `pause_s`, or to clip. It creeps up only after seconds of weak signal, and
    holds through silence.
    """

    def __init__(self, rate_hz: float, pause_s: float, is_complex: bool) -> None:
        self._cell = max(round(_CELL_S * rate_hz), 1)
        cell_s = self._cell / rate_hz
        self._ahead, self._pause, self._faded = (
            max(round(time_s / cell_s), 2) for time_s in (GAIN_AHEAD_S, pause_s, FADED_S)
        )
        self._recovery = 10 ** (RECOVERY_DB_S * cell_s / 20)
        self._ramp = np.arange(1, self._cell + 1, dtype=np.float32) / self._cell
        self._waiting = np.zeros(0, np.complex64 if is_complex else np.float32)
        self._past = np.zeros(self._faded)  # the peaks of the cells that have left
        self._gain = 0.0

    def push(self, samples: Signal) -> Signal:
        """Take samples, and return those whose gain is now known."""
        self._waiting = waiting = np.concatenate([self._waiting, samples])
        whole = len(waiting) // self._cell
        if (count := whole - self._ahead) <= 0:
            return waiting[:0]
        cells = waiting[: whole * self._cell].reshape(whole, -1)
        peaks = np.concatenate([self._past, np.abs(cells).max(axis=1)])
        gains = np.full(count + 1, self._gain)
        _choose_gains(peaks, self._faded, self._pause, self._ahead, self._recovery, gains)
        self._gain, self._past = gains[-1], peaks[count : count + self._faded]
        self._waiting = waiting[count * self._cell :]
        before, after = gains[:-1, None].astype(np.float32), gains[1:, None].astype(np.float32)
        before = np.where(before, before, after)
        out: Signal = (cells[:count] * (before + (after - before) * self._ramp)).ravel()
        return out

    def flush(self) -> Signal:
        """Return the rest."""
        owed = len(self._waiting)
        return self.push(np.zeros((self._ahead + 1) * self._cell, self._waiting.dtype))[:owed]


@compiled
def _choose_gains(
    peaks: Any, past: int, pause: int, ahead: int, recovery: float, gains: Any
) -> None:
    """Fill in the gain at the end of each cell after the `past` ones. 0 means none as yet."""
    for index in range(len(gains) - 1):
        now, gain = past + index, gains[index]
        coming = _highest(peaks, now, now + ahead + 1)
        recent = _highest(peaks, now - pause, now + 1)
        if coming > _SILENT:
            # It falls as soon as a burst is in sight, but rises only once the burst has all shown.
            starts = peaks[now + 1] > ONSET_RATIO * recent
            nears = coming > ONSET_RATIO * recent and coming * gain > TARGET
            if starts or nears or not gain or coming * gain > CEILING:
                gain = TARGET / coming
            elif max(coming, recent) * gain < FADED_SHARE * TARGET:
                is_faded = _highest(peaks, now - past, now) * gain < FADED_SHARE * TARGET
                gain *= recovery if is_faded else 1.0
        gains[index + 1] = gain


@compiled
def _highest(peaks: Any, start: int, stop: int) -> float:
    highest = 0.0
    for index in range(start, stop):
        highest = max(highest, peaks[index])
    return highest
