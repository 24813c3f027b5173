"""A change of sample rate by any ratio, with the same result however the input is split."""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbf.audio.thresholds import FLAT_SHARE, REJECTION_DB
from rtbf.jit import compiled

# One signal: float32 audio, or complex64 I/Q, of shape (samples,).
Signal = NDArray[Any]
_Rows = NDArray[np.float32]  # (1, samples) of audio, or (2, samples) of I and Q

# Straight lines between so many phases of a filter leave errors 94 dB down.
_PHASES = 256
_MOST_DECIMATION = 64


class Resampler:
    """Output sample k is the input at time k / `out_hz`: the filters' delay is taken out.

    Nothing passes beyond ±`stop_hz`, which is at most half of either rate, and the response is flat
    over `FLAT_SHARE` of that. The one sharp filter runs at a low rate, between cheap ones.
    """

    def __init__(self, in_hz: float, out_hz: float, stop_hz: float, is_complex: bool) -> None:
        self._rows = 2 if is_complex else 1
        self._ratio = Fraction(out_hz) / Fraction(in_hz)
        self._taken = self._given = 0
        self._filters: list[_Polyphase] = []
        self.ahead_s = 0.0  # how far the input must run ahead of the output
        rate_hz, flat_hz = Fraction(in_hz), FLAT_SHARE * stop_hz

        def add(next_hz: Fraction, edge_hz: float) -> None:
            nonlocal rate_hz
            edges = (flat_hz / rate_hz, edge_hz / rate_hz)
            self._filters.append(_Polyphase(rate_hz / next_hz, *edges, self._rows))
            self.ahead_s += (self._filters[-1].reach + 1) / float(rate_hz)
            rate_hz = next_hz

        while (factor := min(int(rate_hz / (4 * stop_hz)), _MOST_DECIMATION)) > 1:
            add(rate_hz / factor, rate_hz / factor - stop_hz)
        if out_hz > 8 * stop_hz:
            add(rate_hz * math.ceil(4 * stop_hz / rate_hz), stop_hz)
            add(Fraction(out_hz), rate_hz - stop_hz)
        else:
            add(Fraction(out_hz), stop_hz)
        self._tail = math.ceil(self.ahead_s * in_hz)

    def push(self, samples: Signal) -> Signal:
        """Take samples, and return those that are now known."""
        self._taken += len(samples)
        out = self._filter(samples.reshape(-1, 1).view(np.float32).T)
        self._given += len(out)
        return out

    def flush(self) -> Signal:
        """Return the rest, as if silence followed. The whole lasts as long as the input."""
        owed = math.ceil(self._taken * self._ratio) - self._given
        return self._filter(np.zeros((self._rows, self._tail), np.float32))[:owed]

    def _filter(self, rows: _Rows) -> Signal:
        for each in self._filters:
            rows = each.push(rows)
        if self._rows == 1:
            return rows[0]
        out = np.empty(rows.shape[1], np.complex64)
        out.real, out.imag = rows
        return out


class _Polyphase:
    """A low-pass filter that is read every `step` samples. Its edges are in cycles a sample."""

    def __init__(self, step: Fraction, flat: float, stop: float, rows: int) -> None:
        step = step.limit_denominator(1 << 32)
        self._step, self._parts = step.numerator, step.denominator
        self._taps = _taps(flat, stop, min(self._parts, _PHASES))
        self.reach = self._taps.shape[1] // 2
        self._kept = np.zeros((rows, self.reach - 1), np.float32)
        self._place = 0  # of the next output's first tap within `_kept`, in parts of a sample

    def push(self, rows: _Rows) -> _Rows:
        kept = self._kept.shape[1]
        held = np.empty((len(rows), kept + rows.shape[1]), np.float32)
        held[:, :kept], held[:, kept:] = self._kept, rows
        starts = held.shape[1] - 2 * self.reach + 1
        count = max(-((self._place - starts * self._parts) // self._step), 0)
        out = np.empty((len(rows), count), np.float32)
        _convolve(held, self._taps, self._place, self._step, self._parts, out)
        used, self._place = divmod(self._place + count * self._step, self._parts)
        self._kept = held[:, used:]  # a filter is always longer than its step
        return out


@functools.lru_cache(maxsize=32)
def _taps(flat: float, stop: float, phases: int) -> _Rows:
    """Return (phases + 1, taps) of a Kaiser-windowed sinc. Row p is read p / `phases` late."""
    length = (REJECTION_DB - 7.95) / (2.285 * math.tau * (stop - flat))
    reach = 4 * math.ceil((length + 1) / 8)  # whole vectors
    times = np.arange(1 - reach, reach + 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(0.1102 * (REJECTION_DB - 8.7) * np.sqrt(1 - (times / reach) ** 2))
    taps = np.sinc((flat + stop) * times) * window
    scaled: _Rows = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    return scaled


@compiled(fastmath={"reassoc", "contract"})
def _convolve(held: Any, taps: Any, place: int, step: int, parts: int, out: Any) -> None:
    """Each output is summed by the same code in the same order, wherever it lies in a call."""
    phases, length = len(taps) - 1, np.uint64(taps.shape[1])
    whole_step, part_step = step // parts, step % parts
    scale = phases / parts
    for row in range(len(out)):
        first, part = place // parts, place % parts
        for index in range(out.shape[1]):
            start, total = np.uint64(first), np.float32(0)
            if parts == phases:
                phase = np.uint64(part)
                for tap in range(length):
                    total += taps[phase, tap] * held[row, start + tap]
            else:
                phase = np.uint64(part * scale)
                later, share = phase + np.uint64(1), np.float32(part * scale - phase)
                for tap in range(length):
                    weight = taps[phase, tap] + share * (taps[later, tap] - taps[phase, tap])
                    total += weight * held[row, start + tap]
            out[row, index] = total
            first, part = first + whole_step, part + part_step
            if part >= parts:
                first, part = first + 1, part - parts
