"""Real-valued channels, as an oscilloscope or a sound card gives them, and their analytic signal.

The positive frequencies are moved down to straddle zero, and every other sample is kept. The result
has half the rate, and its noise fills its band, as the estimators expect.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbf.ndarrays import Samples
from rtbf.stream.datatypes import dtype_of, full_scale

# The new centre, as a share of the real rate. It is just off a quarter, since that is the usual
# place for a signal, and a steady one at the centre would be taken for a DC offset.
_CENTER, _PERIOD = 255 / 1024, 1024
_REACH = 2048  # taps on each side of the filter's middle
_EDGE = 0.0013  # its transitions, as a share of the rate: Kaiser's figure for 80 dB
_STEP = 16 * _PERIOD
_FADE = 256


def is_real(datatype: str) -> bool:
    """Whether SigMF's name for a type is that of real samples."""
    return datatype.startswith("r")


def complex_twin(datatype: str) -> str:
    """Return the name of the complex type that is made of the same numbers."""
    return "c" + datatype[1:] if is_real(datatype) else datatype


def part_of(datatype: str) -> np.dtype[Any]:
    """Return the NumPy type of one real sample, or of one I or Q."""
    dtype = dtype_of(complex_twin(datatype))
    return np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}") if dtype.kind == "c" else dtype


def stored_bytes(datatype: str, channels: int) -> int:
    """Return the size of one snapshot, real or complex."""
    return channels * part_of(datatype).itemsize * (1 if is_real(datatype) else 2)


def against_full_scale(samples: NDArray[Any], bits: int | None) -> NDArray[np.float32]:
    """Return real samples as floats whose full scale is 1."""
    with np.errstate(over="ignore"):
        floats = samples.astype(np.float32)
    if samples.dtype.kind == "f":
        return floats
    return floats / np.float32(full_scale(samples.dtype, bits)) - (samples.dtype.kind == "u")


def analytic_center_hz(real_rate_hz: float, named_hz: float) -> float:
    """Return the frequency on air at the analytic signal's centre.

    A frequency named below half the rate was sampled as it is. A higher one is a mixer's LO.
    """
    return _CENTER * real_rate_hz + (named_hz if is_mixed(real_rate_hz, named_hz) else 0.0)


def is_mixed(real_rate_hz: float, named_hz: float) -> bool:
    """Whether a frequency is too high to have been sampled as it is."""
    return named_hz >= real_rate_hz / 2


def analytic(chunks: Iterable[NDArray[np.float32]]) -> Iterator[Samples]:
    """Turn an unbroken run of real (snapshots, channels) into half as many complex ones.

    A full-scale sine has a magnitude of 1. How the run was cut makes no difference. Its two ends
    are faded, since a sudden edge would leak each source's mirror image.
    """
    held: NDArray[np.float32] | None = None  # with `_REACH` earlier snapshots in front
    for piece, is_last in _steps(chunks):
        fade = np.hanning(2 * min(_FADE, len(piece) // 8))[:, None].astype(np.float32)
        half = len(fade) // 2
        if held is None:
            offset = np.nan_to_num(piece, posinf=0, neginf=0).mean(axis=0)
        piece = piece - offset
        if held is None:
            piece[:half] *= fade[:half]
            held = np.zeros((_REACH, piece.shape[1]), np.float32)
        if is_last:
            piece[len(piece) - half :] *= fade[half:]
            piece = np.pad(piece, ((0, _REACH), (0, 0)))
        held = np.concatenate([held, piece])
        yield _mixed_down(held)
        held = held[-2 * _REACH :]


def _steps(chunks: Iterable[NDArray[np.float32]]) -> Iterator[tuple[NDArray[np.float32], bool]]:
    """Yield pieces of `_STEP`, and then a last one of up to twice that."""
    parts, count = [], 0
    for chunk in chunks:
        parts.append(chunk)
        count += len(chunk)
        if count >= 2 * _STEP:
            rest = np.concatenate(parts)
            while len(rest) >= 2 * _STEP:
                yield rest[:_STEP], False
                rest = rest[_STEP:]
            parts, count = [rest], len(rest)
    if count:
        yield np.concatenate(parts), True


def _mixed_down(real: NDArray[np.float32]) -> Samples:
    """Return the outputs whose whole reach lies in `real`. It starts at a whole `_PERIOD`."""
    from scipy import fft

    length, count = fft.next_fast_len(len(real)), (len(real) - 2 * _REACH) // 2
    turns = np.exp(-4j * np.pi * _CENTER * np.arange(count)).astype(np.complex64)
    result, response = np.empty((count, real.shape[1]), np.complex64), _response(length)
    for channel, samples in enumerate(real.T):
        filtered = fft.ifft(fft.fft(samples, length) * response)
        result[:, channel] = filtered[2 * _REACH :: 2][:count] * turns
    return result


@functools.lru_cache(maxsize=4)
def _response(length: int) -> NDArray[np.complex64]:
    """Return the spectrum of a filter that passes only what lies above DC and will not alias."""
    low, high = _EDGE / 2, _CENTER + 0.25 - _EDGE / 2
    lags = np.arange(-_REACH, _REACH + 1)
    taps = 2 * (high - low) * np.sinc((high - low) * lags) * np.kaiser(len(lags), 7.9)
    return np.fft.fft(taps * np.exp(1j * np.pi * (low + high) * lags), length).astype(np.complex64)


def may_be_pairs(parts: NDArray[Any]) -> bool:
    """Whether real (snapshots, 2 × channels) could be I and Q in turn.

    A receiver's I and Q have like power and no correlation. Two antennas' signals seldom do.
    """
    with np.errstate(all="ignore"):
        values = parts.astype(float)
        values -= values.mean(axis=0)
        pairs = values[:, ::2] + 1j * values[:, 1::2]
        lopsided = abs((pairs**2).sum(axis=0)) / (abs(pairs) ** 2).sum(axis=0)
    return not (lopsided > 0.2 + 4 / len(parts) ** 0.5).any()
