"""Covariance, mean and peak of a run of snapshots, in one pass."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numba import config
from numpy.typing import ArrayLike, DTypeLike

from rtbf.errors import InputError
from rtbf.kernels.inputs import as_samples, part_of, silence
from rtbf.kernels.precision import suits_float32
from rtbf.kernels.sums import Sums
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

# A long run is cut into shares that threads can take. Each must be worth starting a thread for,
# and the cuts depend only on the samples' shape, so that the thread count changes no result.
_PRODUCTS_PER_SHARE = 1 << 26
_SNAPSHOTS_PER_SHARE = 4096
_MAX_SHARES = 8

_TRIAL_SNAPSHOTS = 256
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
    is_short = len(samples) < 32 * _TRIAL_SNAPSHOTS
    if is_short or suits_float32(*_sum_float32(samples[:_TRIAL_SNAPSHOTS]).means()):
        found = _reduce(_sum_float32, samples, threads)
        if suits_float32(*found):
            return found
    return _reduce(_sum_float64, samples, threads)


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


def _reduce(sum_up: Callable[[Samples], Sums], samples: Samples, threads: int | None) -> Moments:
    snapshots, channels = samples.shape[:2]
    worthwhile = snapshots * channels * channels // _PRODUCTS_PER_SHARE
    if worthwhile < 2 or snapshots < 2 * _SNAPSHOTS_PER_SHARE:
        return Moments(*sum_up(samples).means())
    count = min(worthwhile, snapshots // _SNAPSHOTS_PER_SHARE, _MAX_SHARES)
    shares = np.array_split(samples, 1 << (count.bit_length() - 1))
    total, *others = _map_on_threads(sum_up, shares, threads or _cores())
    for other in others:
        total.merge(other)
    return Moments(*total.means())


def _map_on_threads(
    sum_up: Callable[[Samples], Sums], shares: list[Samples], threads: int
) -> list[Sums]:
    """Sum each share. This thread works from the back, and the others from the front."""
    if threads < 2:
        return [sum_up(share) for share in shares]
    with ThreadPoolExecutor(threads - 1, "rtbf-moments") as pool:
        futures = [pool.submit(sum_up, share) for share in shares]
        own = {n: sum_up(shares[n]) for n in reversed(range(len(shares))) if futures[n].cancel()}
        return [own[n] if n in own else future.result() for n, future in enumerate(futures)]


def _cores() -> int:
    """Return how many cores the process may use now, or NUMBA_NUM_THREADS if that is fewer."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, config.NUMBA_NUM_THREADS)
