"""A digital receiver: one part of a signal's spectrum, moved to 0 Hz, at any rate."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from rtbf.audio.resampling import Resampler, Signal
from rtbf.jit import compiled

_RUN = 1024  # samples for each sine that is worked out
# A smaller share of what was asked for would need a very long filter, and is all filter edge.
_SLIVER = 0.05


class Tuner:
    """Gives the complex64 signal about `offset_hz`, at `out_hz`.

    Only what lies between `edges_hz`, counted from the offset, comes out: by default, all that the
    new rate holds. What the input does not hold is silent, and never wraps round from its far side.
    `heard_hz` is the (low, high) that is left, or None.
    """

    def __init__(
        self,
        in_hz: float,
        out_hz: float,
        offset_hz: float = 0.0,
        edges_hz: tuple[float, float] | None = None,
    ) -> None:
        low_hz, high_hz = edges_hz or (-out_hz / 2, out_hz / 2)
        least_hz = _SLIVER * min(high_hz - low_hz, in_hz)
        low_hz, high_hz = max(low_hz, -in_hz / 2 - offset_hz), min(high_hz, in_hz / 2 - offset_hz)
        self.heard_hz = (low_hz, high_hz) if high_hz - low_hz >= least_hz else None
        self._ratio, self._taken = Fraction(out_hz) / Fraction(in_hz), 0
        self._resampler: Resampler | None = None
        if self.heard_hz and (in_hz != out_hz or offset_hz or edges_hz):
            middle_hz = (low_hz + high_hz) / 2
            self._down = _Mixer(-Fraction(offset_hz + middle_hz) / Fraction(in_hz))
            self._resampler = Resampler(in_hz, out_hz, high_hz - middle_hz, is_complex=True)
            self._up = _Mixer(Fraction(middle_hz) / Fraction(out_hz))

    def push(self, samples: Signal) -> Signal:
        """Take samples, and return those that are now known."""
        if self._resampler:
            return self._up.push(self._resampler.push(self._down.push(samples)))
        if self.heard_hz:
            return samples
        given = math.ceil(self._taken * self._ratio)
        self._taken += len(samples)
        return np.zeros(math.ceil(self._taken * self._ratio) - given, np.complex64)

    def flush(self) -> Signal:
        """Return the rest."""
        if self._resampler:
            return self._up.push(self._resampler.flush())
        return np.zeros(0, np.complex64)


class _Mixer:
    """Raises every frequency by `cycles` a sample. Its phase is exact however long it runs."""

    def __init__(self, cycles: Fraction) -> None:
        self._run_turns, self._parts = (cycles * _RUN).as_integer_ratio()
        self._run = np.exp(2j * np.pi * float(cycles) * np.arange(_RUN)).astype(np.complex64)
        self._taken = 0

    def push(self, samples: Signal) -> Signal:
        if not self._run_turns:
            return samples
        first, skipped = divmod(self._taken, _RUN)
        self._taken += len(samples)
        runs = range(first, self._taken // _RUN + 1)
        turns = np.array([run * self._run_turns % self._parts / self._parts for run in runs])
        out = np.array(samples)
        _rotate(out, turns, self._run, skipped)
        return out


@compiled
def _rotate(samples: Any, turns: Any, run: Any, skipped: int) -> None:
    for index in range(len(turns)):
        angle, first = math.tau * turns[index], index * len(run) - skipped
        start = np.complex64(complex(math.cos(angle), math.sin(angle)))
        for place in range(max(first, 0), min(first + len(run), len(samples))):
            samples[np.uint64(place)] *= start * run[np.uint64(place - first)]
