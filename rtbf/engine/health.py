"""What is wrong with a stretch of samples, and how to carry on in spite of it."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rtbf.array.calibration import Calibration
from rtbf.detect.bursts import cell_of, might_burst
from rtbf.engine.framer import Stack, Stretch, Tuning
from rtbf.jit import compiled
from rtbf.kernels.inputs import silence
from rtbf.kernels.moments import Moments, moments, moments_and_energies, moments_each
from rtbf.kernels.sharing import shared_map
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray, Samples

log = logging.getLogger(__name__)

# Working receivers have been seen 25 dB apart. One 40 dB below its peers carries no signal.
_DEAD_SHARE = 1e-4
# With fewer snapshots than this, chance alone makes a channel quiet or a mean large.
_ENOUGH_SNAPSHOTS = 16
# A channel with more than this share of NaN or infinity is dropped, not mended.
_HOPELESS_SHARE = 0.25
# Frames are measured so many at a time: enough to share the calls' cost, and few enough that
# their samples, their covariances and their results stay in the cache.
_MOST_FRAMES = 128
_MOST_SAMPLE_BYTES = 8 << 20
_MOST_PRODUCTS = 1 << 16

_NON_FINITE, _CLIPPED, _STRONG_DC, _QUIET = 1, 2, 4, 8


@dataclass(slots=True)
class Inspected:
    """A stretch made fit for the estimators.

    `covariance` is (channels, channels), of `samples` less `offset`, the (channels,) mean where
    that is removed. It stands on `snapshots` independent ones. `dead` lists channels to leave out.

    For a band, `samples` are at baseband and `decimation` times slower than the input, its centre
    lies `offset_hz` from the input's, and `independent_share` of its snapshots are independent.
    """

    samples: Samples
    covariance: ComplexArray
    offset: ComplexArray | None
    snapshots: float
    dead: tuple[int, ...]
    calibration: Calibration | None = None
    offset_hz: float = 0.0
    bandwidth_hz: float | None = None
    decimation: int = 1
    independent_share: float = 1.0


@dataclass(slots=True)
class Batch:
    """A stack made fit for the estimators, whose stretches are all in the same health.

    `signal` is that of the first. `covariances` and `offsets` have a row for each, and `bursty`
    lists those that might hold a burst, if that has been looked into.
    """

    stack: Stack
    signal: Inspected
    covariances: ComplexArray
    offsets: ComplexArray | None = None
    bursty: list[int] | None = None

    def signal_of(self, index: int) -> Inspected:
        """Return one stretch's signal."""
        if not index:
            return self.signal
        first, length = self.signal, len(self.signal.samples)
        samples = self.stack.samples[index * length : (index + 1) * length]
        offset = None if self.offsets is None else self.offsets[index]
        same = first.snapshots, first.dead, first.calibration
        return Inspected(samples, self.covariances[index], offset, *same)

    def cut(self, places: list[int]) -> list["Batch"]:
        """Return its parts, each after the first starting at one of `places`."""
        edges = sorted({0, *places, self.stack.count})
        if len(edges) == 2:
            return [self]
        return [
            Batch(
                self.stack.part(start, stop - start),
                replace(self.signal_of(start)),
                self.covariances[start:stop],
                None if self.offsets is None else self.offsets[start:stop],
                self.bursty and [each - start for each in self.bursty if start <= each < stop],
            )
            for start, stop in itertools.pairwise(edges)
        ]


# A batch, its (frames, channels) peaks, and each frame's troubles unless none has any.
_Measured = tuple[Batch, FloatArray, list[int]]


class Inspector:
    """Takes stretches' covariances, adds the health flags to them, and explains each flag once.

    `alike` says that the channels should see the same power, as plain elements do.
    `seeks_bursts` has it look for those too, while the samples are in the cache.
    """

    def __init__(self, remove_dc: bool, alike: bool, seeks_bursts: bool) -> None:
        self._remove_dc, self._seeks_bursts = remove_dc, seeks_bursts
        self._dead_share = _DEAD_SHARE if alike else 0.0
        self._explained: set[str] = set()

    @staticmethod
    def warm_up(channels: int) -> None:
        """Compile what `inspect` needs beside the kernels."""
        found = moments_each(silence(1, channels, np.int16), 1)
        _assess(*found, False, 1.0, 1.0, 0.0, 0.0, np.empty(1, np.int64))

    def inspect(self, stack: Stack) -> Iterator[Batch]:
        """Yield what the estimators need of `stack`, in order. Other cores work ahead."""
        for batch, peaks, troubles in self._measure_in_parts(stack):
            if not troubles:
                yield batch
                continue
            states = [self._state(batch, *frame) for frame in enumerate(troubles)]
            firsts = [n for n, state in enumerate(states) if not n or state != states[n - 1]]
            for first, alike in zip(firsts, batch.cut(firsts), strict=True):
                yield self._flagged(alike, peaks[first], troubles[first])

    def _measure_in_parts(self, stack: Stack) -> Iterable[_Measured]:
        if stack.count == 1:
            return (self._measure(stack),)
        samples = stack.first.samples
        fitting = min(_MOST_SAMPLE_BYTES // samples.nbytes, _MOST_PRODUCTS // samples.shape[1] ** 2)
        return shared_map(self._measure, stack.parts(max(min(fitting, _MOST_FRAMES), 1)))

    def _measure(self, stack: Stack) -> _Measured:
        """Do all that touches the samples. It changes nothing, so any thread may."""
        first = stack.first.samples
        if not (self._seeks_bursts and (cell := cell_of(len(first)))):
            return self._assessed(
                stack, moments_each(stack.samples, stack.count), first, len(first)
            )
        found, energies = moments_and_energies(stack.samples, stack.count, cell, self._remove_dc)
        measured = self._assessed(stack, found, first, len(first))
        measured[0].bursty = might_burst(energies)
        return measured

    def _assessed(self, stack: Stack, found: Moments, first: Samples, snapshots: int) -> _Measured:
        removes, enough = self._remove_dc and snapshots > 1, snapshots >= _ENOUGH_SNAPSHOTS
        dead_share, least_left = (self._dead_share, 0.5) if enough else (0.0, -math.inf)
        (covariances, means, peaks), (counts, share) = found, _limits(stack.first.tuning)
        troubles = np.empty(stack.count, np.int64)
        is_troubled = _assess(
            covariances, means, peaks, removes, counts, share, dead_share, least_left, troubles
        )
        offsets, offset = (means, means[0]) if removes else (None, None)
        signal = Inspected(first, covariances[0], offset, snapshots - removes, ())
        batch = Batch(stack, signal, covariances, offsets)
        return batch, peaks, troubles.tolist() if is_troubled else []

    def _state(self, batch: Batch, frame: int, trouble: int) -> tuple[int, ...]:
        """Return what stretches must share to stay together. One that needs mending is alone."""
        if trouble & _NON_FINITE:
            return trouble, frame
        return trouble, *(self._dead_in(batch.signal_of(frame)) if trouble & _QUIET else ())

    def _dead_in(self, signal: Inspected) -> tuple[int, ...]:
        enough = signal.snapshots + (signal.offset is not None) >= _ENOUGH_SNAPSHOTS
        power = signal.covariance.diagonal().real.tolist()
        return _dead_channels(power, self._dead_share if enough else 0.0)

    def _flagged(self, batch: Batch, peak: FloatArray, trouble: int) -> Batch:
        stretch = batch.stack.first
        if trouble & _NON_FINITE:
            self._flag(stretch, "non_finite", "Some samples are NaN or infinite, and are left out.")
            samples, snapshots, found = _without_non_finite(stretch.samples)
            stacked = Moments(found.covariance[None], found.mean[None], found.peak[None])
            batch, (peak,), troubles = self._assessed(batch.stack, stacked, samples, snapshots)
            trouble = sum(troubles)
        if trouble & _CLIPPED:
            self._flag(
                stretch,
                "clipped",
                f"Channel {peak.argmax()} reaches full scale. Lower the gain, or correct `bits`.",
            )
        if trouble & _STRONG_DC:
            self._flag(
                stretch,
                "strong_dc",
                "Most of the power is at DC, and is being removed. If that is your signal, "
                "set remove_dc = false in [frames] (--set frames.remove_dc=false).",
            )
        if trouble & _QUIET and (dead := self._dead_in(batch.signal)):
            batch.signal.dead, names = dead, ", ".join(map(str, dead[:8]))
            self._flag(stretch, "dead_channel", f"No signal on channel {names}. Check its cable.")
        return batch

    def _flag(self, stretch: Stretch, flag: str, explanation: str) -> None:
        stretch.flags.add(flag)
        if flag not in self._explained:
            self._explained.add(flag)
            log.warning(f"{flag} at {stretch.t_s:.3f} s: {explanation}")


def clips(peak: FloatArray, tuning: Tuning) -> bool:
    """Say whether any of the (channels,) peaks is at the converter's limit."""
    highest, (counts, share) = max(peak.tolist()), _limits(tuning)
    return highest >= counts or share <= highest <= 1


def _limits(tuning: Tuning) -> tuple[float, float]:
    """Return the converter's limit in counts, and within ±1. Floats may come either way."""
    if tuning.dtype.kind != "c":
        return tuning.full_scale - 1, math.inf
    if tuning.bits is None:
        return math.nan, math.nan
    counts = 2.0 ** (tuning.bits - 1)
    return counts - 1, 1 - 1 / counts


@compiled
def _assess(
    covariances: ComplexArray,
    means: ComplexArray,
    peaks: FloatArray,
    removes_dc: bool,
    top_counts: float,
    top_share: float,
    dead_share: float,
    least_left: float,
    troubles: IntArray,
) -> bool:
    """Take any DC out of a stack of covariances, note their troubles, and say if any has one."""
    (frames, channels), is_troubled = peaks.shape, False
    for frame in range(frames):
        whole = left = strongest = highest = 0.0
        weakest = math.inf
        for one in range(channels):
            whole += covariances[frame, one, one].real
            for other in range(channels if removes_dc else 0):
                covariances[frame, one, other] -= (
                    means[frame, one] * means[frame, other].conjugate()
                )
            power = covariances[frame, one, one].real
            left += power
            weakest, strongest = min(weakest, power), max(strongest, power)
            highest = max(highest, peaks[frame, one])
        troubles[frame] = (
            _NON_FINITE * (not whole < math.inf)
            + _CLIPPED * (highest >= top_counts or top_share <= highest <= 1)
            + _STRONG_DC * (left < least_left * whole)
            + _QUIET * (not weakest > dead_share * strongest)
        )
        is_troubled |= troubles[frame] != 0
    return is_troubled


def _dead_channels(power: list[float], share: float) -> tuple[int, ...]:
    working = sorted(level for level in power if level > 0)
    floor = share * working[len(working) // 2] if working else 0.0
    return tuple(channel for channel, level in enumerate(power) if level <= floor)


def _without_non_finite(samples: Samples) -> tuple[Samples, int, Moments]:
    """Return mended samples, how many snapshots were good, and the good ones' moments.

    A bad snapshot is replaced by the mean, which adds nothing once the mean is removed.
    """
    bad = ~np.isfinite(samples)
    hopeless = bad.mean(axis=0) > _HOPELESS_SHARE
    good = ~bad[:, ~hopeless].any(axis=1)
    mended = np.where(bad | hopeless, np.complex64(0), samples)
    found = moments(mended[good] if good.any() else np.zeros_like(mended[:1]))
    mended[~good] = found.mean
    return mended, max(int(good.sum()), 1), found
