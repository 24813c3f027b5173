"""A whole receiver: it tunes within a signal, demodulates if asked to, and sets the level."""

from typing import Literal

import numpy as np

from rtbf.audio.demodulator import Demodulator
from rtbf.audio.gain import BurstGain
from rtbf.audio.modes import Mode
from rtbf.audio.resampling import Signal
from rtbf.audio.thresholds import PACKET_PAUSE_S, SPEECH_PAUSE_S
from rtbf.audio.tuner import Tuner


class Receiver:
    """Gives complex64 I/Q at `out_hz`, or float32 audio if it has a `mode`. Full scale is 1.

    The output lasts as long as the input, through any retuning. FM's audio does not depend on the
    signal's strength, so its automatic gain is 0 dB. The last three arguments are `Demodulator`'s.
    """

    def __init__(
        self,
        out_hz: float,
        mode: Mode | None = None,
        gain_db: float | Literal["auto"] = "auto",
        bandwidth_hz: float | None = None,
        squelch: bool = True,
        deemphasis_s: float | None = None,
    ) -> None:
        self.out_hz, self._mode = out_hz, mode
        self._audio_options = (bandwidth_hz, squelch, deemphasis_s)
        self._scale = np.float32(1 if gain_db == "auto" else 10 ** (gain_db / 20))
        self._gain: BurstGain | None = None
        if gain_db == "auto" and mode not in ("nfm", "wfm"):
            self._gain = BurstGain(out_hz, SPEECH_PAUSE_S if mode else PACKET_PAUSE_S, not mode)
        self._tuning: tuple[float, float] | None = None
        self._front: Tuner | Demodulator | None = None
        self._owed = 0.0  # output samples, for the input so far

    @property
    def is_deaf(self) -> bool:
        """Whether it is tuned outside the signal, and so is silent."""
        return self._front is not None and self._front.heard_hz is None

    def push(self, samples: Signal, in_hz: float, offset_hz: float = 0.0) -> Signal:
        """Take complex64 samples, and return what is now known of `offset_hz` within them."""
        rest = None
        if (in_hz, offset_hz) != self._tuning or not self._front:
            rest, self._tuning = self._rest(), (in_hz, offset_hz)
            self._front = (
                Demodulator(self._mode, in_hz, self.out_hz, offset_hz, *self._audio_options)
                if self._mode
                else Tuner(in_hz, self.out_hz, offset_hz)
            )
        out = self._front.push(samples)
        self._owed += len(samples) * self.out_hz / in_hz - len(out)
        return self._levelled(out if rest is None else np.concatenate([rest, out]))

    def pause(self, seconds: float) -> Signal:
        """Return as `push` would for so much silence, without the work of filtering it."""
        self._owed += seconds * self.out_hz
        return self._levelled(self._rest())

    def flush(self) -> Signal:
        """Return the rest."""
        out = self.pause(0)
        return np.concatenate([out, self._gain.flush()]) if self._gain else out

    def _rest(self) -> Signal:
        """Empty the filters, and give all that is owed."""
        out = np.zeros(max(round(self._owed), 0), np.float32 if self._mode else np.complex64)
        if self._front:
            tail, self._front = self._front.flush()[: len(out)], None
            out[: len(tail)] = tail
        self._owed -= len(out)
        return out

    def _levelled(self, samples: Signal) -> Signal:
        if self._gain:
            return self._gain.push(samples)
        return samples if self._scale == 1 else samples * self._scale
