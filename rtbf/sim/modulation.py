"""Signals that a receiver can make sense of: FM and AM of a tune or a WAV, and FSK packets."""

import functools
import math
import struct
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray, Samples
from rtbf.sim.noise import Purpose, generator
from rtbf.sim.settings import Emitter

# The signal, of unit power, at any times in seconds.
_Signal = Callable[[FloatArray], ComplexArray]

_AM_DEPTH = 0.8
_RANDOM_BITS = 1 << 16
_LONGEST_AUDIO_S = 120
# Cubic splines between samples at this many times the highest pitch leave images 65 dB down.
_OVERSAMPLING = 8
# Beethoven's Ode to Joy, in semitones above the first C, and in half beats.
_NOTES = (4, 4, 5, 7, 7, 5, 4, 2, 0, 0, 2, 4, 4, 2, 2, 4, 4, 5, 7, 7, 5, 4, 2, 0, 0, 2, 4, 2, 0, 0)
_LENGTHS = 2 * (*12 * (2,), 3, 1, 4)
_C_HZ, _HALF_BEAT_S, _TUNE_RATE_HZ = 523.25, 0.2, 8000
# Each emitter starts this much further into its audio, or two that play one tune would be coherent.
_STAGGER_S = 1.37


class Modulated:
    """One emitter's signal, in parts for its `nodes_hz`, as `waveforms` describes them.

    The parts are mixed from copies up to `spread_s` early and late, so that weighting them
    interpolates between those delays.
    """

    def __init__(
        self, emitter: Emitter, seed: int, owner: int, rate_hz: float, nodes: int, spread_s: float
    ) -> None:
        random = generator(seed, Purpose.WAVEFORM, owner)
        phase = np.exp(2j * np.pi * random.random())
        self._signal = _fsk(emitter, random) if emitter.signal == "fsk" else _voice(emitter, owner)
        places = np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
        self.nodes_hz = emitter.width_hz(rate_hz) / 2 * places
        self._leads_s, self._rate_hz = spread_s * places[:, np.newaxis], rate_hz
        self._mix = phase * np.linalg.inv(np.exp(2j * np.pi * self._leads_s * self.nodes_hz))

    def read(self, start: int, count: int) -> Samples:
        """Return (nodes, count) complex64."""
        t_s = (float(start) + np.arange(count)) / self._rate_hz
        return (self._mix @ self._signal(t_s + self._leads_s)).astype(np.complex64)


def _fsk(emitter: Emitter, random: np.random.Generator) -> _Signal:
    """A 1 is the higher frequency, a byte's highest bit goes first, and the phase never jumps."""
    if emitter.packets:
        size = max(map(len, emitter.packets))
        octets = b"".join(packet.ljust(size, b"\0") for packet in emitter.packets)
        rows = np.unpackbits(np.frombuffer(octets, np.uint8)).reshape(-1, 8 * size)
    else:
        rows = random.integers(0, 2, (1, _RANDOM_BITS), np.uint8)
    signs = 2.0 * rows.ravel() - 1
    sums = np.concatenate([[0], np.cumsum(signs)])
    period_s = emitter.burst_period_s if emitter.packets else None

    def signal(t_s: FloatArray) -> ComplexArray:
        since_s = t_s - emitter.start_s
        bits = since_s * emitter.baud
        if period_s:
            # The nearest packet, so that a copy that is a little early belongs to the same one.
            packet = np.rint((since_s - rows.shape[1] / emitter.baud / 2) / period_s)
            bits = packet * rows.shape[1] + (since_s - packet * period_s) * emitter.baud
        whole = np.floor(bits)
        rounds, index = np.divmod(whole.astype(np.int64), len(signs))
        total = rounds * sums[-1] + sums[index] + (bits - whole) * signs[index]
        return np.exp(2j * np.pi * emitter.deviation_hz / emitter.baud * total)

    return signal


def _voice(emitter: Emitter, owner: int) -> _Signal:
    from scipy.ndimage import map_coordinates

    path, is_fm = emitter.audio, emitter.signal == "fm"
    try:
        version = path.stat().st_mtime_ns if path else 0
        spline, rate_hz, power = _spline(path, version, emitter.highest_pitch_hz, is_fm)
    except OSError as error:
        raise InputError(f"[source] audio {path}: {error.strerror}. Check the path.") from error

    def signal(t_s: FloatArray) -> ComplexArray:
        places = (t_s + (owner * _STAGGER_S - emitter.start_s)) * rate_hz % len(spline)
        level = map_coordinates(spline, places[np.newaxis], mode="grid-wrap", prefilter=False)
        if is_fm:
            return np.exp(2j * np.pi * emitter.deviation_hz * level)
        return (1 + _AM_DEPTH * level) / math.sqrt(1 + _AM_DEPTH**2 * power)

    return signal


@functools.lru_cache(maxsize=8)
def _spline(
    path: Path | None, _version: int, highest_hz: float, integrates: bool
) -> tuple[FloatArray, float, float]:
    """Return a loop of audio with a peak of 1, or its integral, as the coefficients of a spline.

    With them come their rate, and the audio's mean square.
    """
    from scipy import fft
    from scipy.ndimage import spline_filter1d

    rate_hz, audio = _read_wav(path) if path else (_TUNE_RATE_HZ, _tune())
    duration_s = len(audio) / rate_hz
    highest_hz = min(highest_hz, rate_hz / 2)
    spectrum = fft.rfft(audio)[: int(highest_hz * duration_s) + 1]
    spectrum[0] = 0
    count = fft.next_fast_len(math.ceil(_OVERSAMPLING * highest_hz * duration_s), real=True)
    audio = fft.irfft(spectrum, count)
    peak = np.abs(audio).max() or 1.0
    power = float(np.mean((audio / peak) ** 2))
    if integrates:
        spectrum[1:] /= 2j * np.pi * np.arange(1, len(spectrum)) / duration_s
        audio = fft.irfft(spectrum, count)
    return spline_filter1d(audio / peak, mode="grid-wrap"), count / duration_s, power


def _tune() -> FloatArray:
    parts = []
    for note, length in zip(_NOTES, _LENGTHS, strict=True):
        t_s = np.arange(round(length * _HALF_BEAT_S * _TUNE_RATE_HZ)) / _TUNE_RATE_HZ
        angle = math.tau * _C_HZ * 2 ** (note / 12) * t_s
        envelope = np.exp(-2 * t_s) * np.minimum(np.minimum(t_s, t_s[::-1]) / 0.02, 1)
        parts.append(envelope * (np.sin(angle) + np.sin(2 * angle) / 3 + np.sin(3 * angle) / 6))
    return np.concatenate(parts)


def _read_wav(path: Path) -> tuple[int, FloatArray]:
    """Return the rate, and the mean of the file's channels."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
            rate_hz, audio = wavfile.read(path)
        if not (rate_hz and len(audio) and np.isfinite(audio).all()):
            raise ValueError("no sound")
    except (ValueError, TypeError, ArithmeticError, UnboundLocalError, struct.error) as error:
        raise InputError(
            f"[source] audio {path} holds no sound that rtbf can read. Save it as a PCM WAV."
        ) from error
    if len(audio) > _LONGEST_AUDIO_S * rate_hz:
        raise InputError(f"[source] audio {path} lasts over {_LONGEST_AUDIO_S} s. Cut it shorter.")
    return rate_hz, audio.reshape(len(audio), -1).mean(axis=1, dtype=float)
