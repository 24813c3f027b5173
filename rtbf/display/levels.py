"""The power spectrum and the channels' levels, from the latest samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtbf.ndarrays import FloatArray, Samples
from rtbf.stream.block import Block
from rtbf.stream.datatypes import as_complex, full_scale, working_form

FLOOR_DB = -200.0
RECENT_SNAPSHOTS = 16384

_BINS = 1024
_MOST_VALUES = 1 << 17
_SPECTRUM_CHANNELS = 4


class Levels(NamedTuple):
    """Each channel's mean power, less its DC, and its largest I or Q, against full scale."""

    power_db: FloatArray
    peak_db: FloatArray


def decibels(power: FloatArray) -> FloatArray:
    """Return 10 log₁₀, kept within ±200 so that it is always a number."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(10 * np.log10(power), nan=FLOOR_DB).clip(FLOOR_DB, -FLOOR_DB)


def recent_samples(blocks: Sequence[Block]) -> Samples:
    """Return the blocks' last (snapshots, channels), complex, with full scale at 1."""
    last, parts = blocks[-1], []
    wanted = min(max(_MOST_VALUES // last.channels, _BINS), RECENT_SNAPSHOTS)
    for block in reversed(blocks):
        parts.append(block.samples[-wanted:])
        if not (wanted := wanted - len(parts[-1])):
            break
    samples = as_complex(working_form(np.concatenate(parts[::-1]), last.bits))
    samples = np.where(np.isfinite(samples), samples, np.complex64(0))
    return samples / np.float32(full_scale(last.samples.dtype, last.bits))


def channel_levels(samples: Samples) -> Levels:
    """Return the levels of (snapshots, channels) from `recent_samples`."""
    parts = np.ascontiguousarray(samples.T).view(np.float32).astype(np.float64)
    rows = parts.view(np.complex128)
    power = rows.var(axis=1) if len(samples) > 1 else np.abs(rows[:, 0]) ** 2
    return Levels(decibels(power), decibels(np.abs(parts).max(axis=1) ** 2))


def power_spectrum_db(samples: Samples, levels: Levels) -> FloatArray:
    """Return bins from minus half the rate upwards, in which a full-scale tone reads 0 dB.

    It is the mean over Hann windows, and over the first few channels that are not silent.
    """
    bins = min(_BINS, len(samples))
    channels = np.flatnonzero(levels.peak_db > FLOOR_DB)[:_SPECTRUM_CHANNELS].tolist() or [0]
    segments = samples[len(samples) % bins :, channels].T.reshape(-1, bins)
    window = np.hanning(bins + 2)[1:-1]
    spectra = np.fft.fft(segments * (window / window.sum()))
    return decibels(np.fft.fftshift(np.mean(spectra.real**2 + spectra.imag**2, axis=0)))
