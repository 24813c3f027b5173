"""Radar pulses as samples, and the windows that lower their sidelobes."""

import math
from typing import NamedTuple

import numpy as np

from rtbf.ndarrays import ComplexArray, FloatArray


class RecordedPulse(NamedTuple):
    """A pulse from a file, with its peak at 1, and its rate if the file gives one."""

    samples: tuple[complex, ...]
    sample_rate_hz: float | None


BARKER = {
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+++---+--+-",
    13: "+++++--++-+-+",
}
_COSINE_TERMS = {
    "uniform": (1.0,),
    "hamming": (0.54, 0.46),
    "hann": (0.5, 0.5),
    "blackman": (0.42, 0.5, 0.08),
}
WINDOWS = tuple(_COSINE_TERMS)


def chirp(samples: int, sweep: float) -> ComplexArray:
    """Return a linear sweep about zero, through `sweep` times the sample rate; upwards if > 0."""
    from_middle = np.arange(samples) - (samples - 1) / 2
    return np.exp(1j * np.pi * sweep / samples * from_middle**2)


def code(name: str, chips: int) -> ComplexArray:
    """Return the chips of a "barker", "frank" or "p4" code (Lewis and Kretschmer, 1982)."""
    index = np.arange(chips)
    if name == "barker":
        return np.array([1 if sign == "+" else -1 for sign in BARKER[chips]], np.complex128)
    if name == "frank":
        side = math.isqrt(chips)
        return np.exp(2j * np.pi / side * (index // side) * (index % side))
    return np.exp(1j * np.pi * index * (index / chips - 1))


def held(chips: ComplexArray, samples: int) -> ComplexArray:
    """Return a code with its chips held so that they fill so many samples."""
    return chips[(2 * np.arange(samples) + 1) * len(chips) // (2 * samples)]


def window(name: str, length: int) -> FloatArray:
    """Return one of `WINDOWS`, sampled at the middles of its steps so that no weight is zero."""
    phase = 2 * np.pi * (np.arange(length) - (length - 1) / 2) / length
    terms = np.array(_COSINE_TERMS[name])
    return terms @ np.cos(np.outer(np.arange(len(terms)), phase))


def delayed(pulse: ComplexArray, delays: FloatArray, length: int) -> ComplexArray:
    """Return (delays, length): the band-limited pulse, starting so many samples into each row."""
    turns = np.outer(delays, np.fft.fftfreq(length))
    return np.fft.ifft(np.fft.fft(pulse, length) * np.exp(-2j * np.pi * turns))
