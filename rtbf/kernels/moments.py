"""Covariance, mean and peak of a run of snapshots, in one pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rtbf.errors import InputError
from rtbf.kernels.envelope import cell_energies_each
from rtbf.kernels.inputs import as_samples, part_of, silence
from rtbf.kernels.precision import suits_float32
from rtbf.kernels.sharing import shared_map
from rtbf.kernels.sums import Sums, suits_cells
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

# A long run is cut into shares that threads can take. Each must be worth starting a thread for,
# and the cuts depend only on the samples' shape, so that the thread count changes no result.
_PRODUCTS_PER_SHARE = 1 << 26
_SNAPSHOTS_PER_SHARE = 4096
_MAX_SHARES = 8

_TRIAL_SNAPSHOTS = 256
_WORTH_A_TRIAL = 32 * _TRIAL_SNAPSHOTS
_WIDENED_BYTES = 256 << 10  # samples are converted to double precision this much at a time


class Moments(NamedTuple):
    """What one pass over the samples yields, in the samples' own units."""

    covariance: ComplexArray  # (channels, channels): the mean of x xᴴ, with the mean left in
    mean: ComplexArray  # (channels,)
    peak: FloatArray  # (channels,): the largest |I| or |Q|


def moments(samples: Samples, bits: int | None = None, *, threads: int | None = None) -> Moments:
    """Reduce C-contiguous int16 (snapshots, channels, 2) or complex64 (snapshots, channels).

    Integer sums are exact. `bits` changes nothing: the kernel measures the range as it goes.
    Floats are multiplied in single precision, or in double where that would blur the noise floor.
    A NaN or an infinity spoils only its own channel's row and column.

    Large inputs use up to `threads` threads: by default, as many as the process has cores.
    """
    part = part_of(samples)
    if not len(samples):
        raise InputError("The samples hold no snapshots. A covariance needs at least one.")
    if part == "int16":
        return _reduce(_sum_int16, samples, threads)
    if len(samples) < _WORTH_A_TRIAL or suits_float32(
        *_only(_sum_float32(samples[:_TRIAL_SNAPSHOTS]))
    ):
        found = _reduce(_sum_float32, samples, threads)
        if suits_float32(*found):
            return found
    return _reduce(_sum_float64, samples, threads)


def moments_each(samples: Samples, frames: int) -> Moments:
    """Return what `moments` would for equal frames that lie end to end, stacked on a first axis."""
    part, (snapshots, channels) = part_of(samples), samples.shape[:2]
    length = snapshots // frames
    if _share_count(length, channels) > 1 or (part != "int16" and length >= _WORTH_A_TRIAL):
        each = [moments(samples[start : start + length]) for start in range(0, snapshots, length)]
        return Moments(*map(np.array, zip(*each, strict=True)))
    covariances, means, peaks = Sums(part, channels, frames).add(samples).means()
    for frame in range(0 if part == "int16" else frames):
        if not suits_float32(covariances[frame], means[frame], peaks[frame]):
            wide = _sum_float64(samples[frame * length : (frame + 1) * length])
            covariances[frame], means[frame], peaks[frame] = _only(wide)
    return Moments(covariances, means, peaks)


def moments_and_energies(
    samples: Samples, frames: int, cell: int, less_mean: bool
) -> tuple[Moments, NDArray[np.float32]]:
    """Return `moments_each` and `cell_energies_each`, from one pass where that is quicker."""
    channels = samples.shape[1]
    is_exact = samples.ndim == 3 and suits_cells(channels, cell) and part_of(samples) == "int16"
    if is_exact and _share_count(len(samples) // frames, channels) == 1:
        sums = Sums("int16", channels, frames)
        energies = sums.add_by_cells(samples, cell, less_mean)
        return Moments(*sums.means()), energies
    found = moments_each(samples, frames)
    return found, cell_energies_each(samples, frames, found.mean if less_mean else None, cell)


def covariance(x: ArrayLike, bits: int | None = None) -> ComplexArray:
    """Return the (channels, channels) mean of x xᴴ, in the units of `x`. DC is not removed.

    `x` is int16 of shape (snapshots, channels, 2) or complex64 of shape (snapshots, channels).
    Other complex types, other integers that fit int16, and non-contiguous arrays cost a copy.
    `bits`, the converter's width, may be left out: the result and the speed are the same.
    """
    return moments(as_samples(x), bits).covariance


def warm_up(channels: int, dtype: DTypeLike) -> None:
    """Compile all that `moments` needs for such samples, whatever their values and length."""
    samples = silence(1, channels, dtype)
    moments(samples)
    if samples.dtype.kind == "c":
        _sum_float64(samples).means()
    else:
        Sums("int16", channels).add_by_cells(samples, 1, True)


def _sum_int16(samples: Samples) -> Sums:
    return Sums("int16", samples.shape[1]).add(samples)


def _sum_float32(samples: Samples) -> Sums:
    return Sums("float32", samples.shape[1]).add(samples)


def _sum_float64(samples: Samples) -> Sums:
    channels = samples.shape[1]
    sums = Sums("float64", channels)
    length = max(_WIDENED_BYTES // (16 * channels), 128)
    with np.errstate(invalid="ignore"):  # converting a signalling NaN would warn
        for start in range(0, len(samples), length):
            sums.add(samples[start : start + length].astype(np.complex128))
    return sums


def _only(sums: Sums) -> Moments:
    covariances, means, peaks = sums.means()
    return Moments(covariances[0], means[0], peaks[0])


def _share_count(snapshots: int, channels: int) -> int:
    worthwhile = snapshots * channels * channels // _PRODUCTS_PER_SHARE
    if worthwhile < 2:
        return 1
    count = min(worthwhile, snapshots // _SNAPSHOTS_PER_SHARE or 1, _MAX_SHARES)
    return 1 << (count.bit_length() - 1)


def _reduce(sum_up: Callable[[Samples], Sums], samples: Samples, threads: int | None) -> Moments:
    count = _share_count(len(samples), samples.shape[1])
    if count == 1:
        return _only(sum_up(samples))
    total, *others = shared_map(sum_up, np.array_split(samples, count), threads)
    for other in others:
        total.merge(other)
    return _only(total)
