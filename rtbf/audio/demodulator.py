"""AM, FM, single sideband and Morse, from I/Q to audio."""

import math
from typing import Any

import numpy as np

from rtbf.audio import thresholds
from rtbf.audio.modes import Mode, channel_of
from rtbf.audio.resampling import Resampler, Signal
from rtbf.audio.squelch import Squelch
from rtbf.audio.thresholds import FLAT_SHARE
from rtbf.audio.tuner import Tuner
from rtbf.jit import compiled

_BROADCAST_AUDIO_HZ = 15e3  # its filter has ended by the stereo pilot, at 19 kHz
_BROADCAST_DEEMPHASIS_S = 75e-6
# The channel's rate over its farthest edge. An FM detector needs twice the bandwidth.
_OVERSAMPLING = 3.2


class Demodulator:
    """Gives float32 audio at `out_hz`, in step with the complex64 input, from `offset_hz` in it.

    FM's full scale is a deviation of half the bandwidth, and its polarity is the frequency's.
    Narrow FM is flat from 1 Hz up, as data decoders need, unless it is given a de-emphasis. The
    other modes keep the signal's own level.
    """

    def __init__(
        self,
        mode: Mode,
        in_hz: float,
        out_hz: float,
        offset_hz: float = 0.0,
        bandwidth_hz: float | None = None,
        squelch: bool = True,
        deemphasis_s: float | None = None,
    ) -> None:
        zero_hz, edges_hz = channel_of(mode, bandwidth_hz)
        edge_hz = max(map(abs, edges_hz))
        rate_hz = _OVERSAMPLING * edge_hz
        self._is_fm, self._has_carrier = mode in ("nfm", "wfm"), mode in ("nfm", "wfm", "am")
        self._tuner = Tuner(in_hz, rate_hz, offset_hz + zero_hz, edges_hz)
        self.heard_hz = self._tuner.heard_hz
        self._squelch = self._squelch_at(rate_hz, self.heard_hz or edges_hz) if squelch else None
        self._last = np.zeros(1, np.complex64)
        self._per_radian = np.float32(rate_hz / (math.tau * FLAT_SHARE * edge_hz))
        lowest_hz = thresholds.FM_LOWEST_HZ if self._is_fm else thresholds.AM_LOWEST_HZ
        self._mean = _Smoother(1 / (math.tau * lowest_hz), rate_hz)
        if deemphasis_s is None and mode == "wfm":
            deemphasis_s = _BROADCAST_DEEMPHASIS_S
        self._deemphasis = _Smoother(deemphasis_s, rate_hz) if deemphasis_s else None
        stop_hz = edge_hz if self._has_carrier else edge_hz / FLAT_SHARE
        if mode == "wfm":
            stop_hz = min(stop_hz, _BROADCAST_AUDIO_HZ / FLAT_SHARE)
        self._resampler = Resampler(rate_hz, out_hz, min(stop_hz, out_hz / 2), is_complex=False)
        self._owed, self._ratio = 0.0, out_hz / in_hz

    def push(self, samples: Signal) -> Signal:
        """Take I/Q, and return the audio that is now known."""
        audio = self._hear(self._tuner.push(samples))
        self._owed += len(samples) * self._ratio - len(audio)
        return audio

    def flush(self) -> Signal:
        """Return the rest. In all, the audio lasts as long as the I/Q, to the nearest sample."""
        parts = [self._hear(self._tuner.flush())]
        if self._squelch:
            parts.append(self._detect(*self._squelch.flush()))
        return np.concatenate([*parts, self._resampler.flush()])[: max(round(self._owed), 0)]

    def _squelch_at(self, rate_hz: float, heard_hz: tuple[float, float]) -> Squelch:
        skirt_hz = (1 - FLAT_SHARE) / 2 * (heard_hz[1] - heard_hz[0])
        flat_hz = (heard_hz[0] + skirt_hz, heard_hz[1] - skirt_hz)
        hang_s = thresholds.CARRIER_HANG_S if self._has_carrier else thresholds.SPEECH_HANG_S
        return Squelch(rate_hz, flat_hz, self._is_fm, hang_s)

    def _hear(self, channel: Signal) -> Signal:
        if self._squelch:
            return self._detect(*self._squelch.push(channel))
        return self._detect(channel, np.ones(len(channel), np.float32))

    def _detect(self, channel: Signal, gate: Signal) -> Signal:
        if self._is_fm:
            joined = np.concatenate([self._last, channel])
            self._last = joined[-1:]
            # Adding 0 turns a gap's negative zeros, whose angle is π, into plain ones.
            audio = np.angle(joined[1:] * joined[:-1].conj() + 0) * self._per_radian
        else:
            audio = np.abs(channel) if self._has_carrier else channel.real
        if self._has_carrier:
            audio = audio - self._mean.push(audio, gate)
        if self._deemphasis:
            audio = self._deemphasis.push(audio, np.ones_like(gate))
        return self._resampler.push(audio * gate)


class _Smoother:
    """A one-pole low-pass filter, which stands still where its gate is 0."""

    def __init__(self, time_s: float, rate_hz: float) -> None:
        self._share, self._level = -math.expm1(-1 / (time_s * rate_hz)), 0.0

    def push(self, audio: Signal, gate: Signal) -> Signal:
        out = np.array(audio)
        self._level = _smooth(out, gate, self._share, self._level)
        return out


@compiled
def _smooth(audio: Any, gate: Any, share: float, level: float) -> float:
    for index in range(len(audio)):
        level += share * gate[index] * (audio[index] - level)
        audio[index] = level
    return level
