"""The stage that takes each frame's covariance, and finds what is wrong with its samples."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtbf.calibrate.faults.signals import is_fade
from rtbf.detect import bursts
from rtbf.detect.bursts import cell_of, might_burst
from rtbf.jit import compiled
from rtbf.kernels import interleave
from rtbf.kernels import moments as moments_kernel
from rtbf.kernels.inputs import silence
from rtbf.kernels.moments import Moments, moments, moments_and_energies, moments_each
from rtbf.kernels.sharing import shared_map
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray, Samples
from rtbf.stages.site import Site
from rtbf.stages.span import Flag, Span, Tuning
from rtbf.stages.stage import Setup, Stage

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


class _Table(NamedTuple):
    """`dead_share` is zero unless the channels should see the same power, as plain elements do."""

    channels: int
    remove_dc: bool
    dead_share: float
    seeks_bursts: bool


# A span, its (frames, channels) peaks, and each frame's troubles unless none has any.
_Measured = tuple[Span, FloatArray, list[int]]


class Measure(Stage[_Table]):
    """Takes the covariances, flags their health, and cuts a span where that changes.

    Where the input is the one band, it looks for bursts too, while the samples are in the cache.
    """

    def table_of(self, setup: Setup, site: Site) -> _Table:
        settings, antennas = setup.settings, site.antennas
        is_plain = not (settings.bands or settings.survey or settings.radar)
        dead_share = 0.0 if antennas.analog else _DEAD_SHARE
        frames = settings.frames
        return _Table(
            antennas.channels, frames.remove_dc, dead_share, frames.gate_bursts and is_plain
        )

    def warm_up(self, tools: _Table) -> None:
        for dtype in (np.int16, np.complex64):
            for kernel in (moments_kernel, bursts, interleave):
                kernel.warm_up(tools.channels, dtype)
        found = moments_each(silence(1, tools.channels, np.int16), 1)
        _assess(*found, False, 1.0, 1.0, 0.0, 0.0, np.empty(1, np.int64))

    def process(self, span: Span) -> Iterator[Span]:
        for measured, peaks, troubles in self._measure_in_parts(span):
            if not troubles:
                yield measured
                continue
            states = [self._state(measured, *frame) for frame in enumerate(troubles)]
            firsts = [n for n, state in enumerate(states) if not n or state != states[n - 1]]
            for first, alike in zip(firsts, measured.cut(firsts), strict=True):
                yield self._flagged(alike, peaks[first], troubles[first])

    def paused(self, span: Span) -> tuple[()]:
        return ()

    def _measure_in_parts(self, span: Span) -> Iterable[_Measured]:
        """Other cores work ahead."""
        if span.frames == 1:
            return (self._measure(span),)
        fitting = _MOST_SAMPLE_BYTES * span.frames // span.samples.nbytes
        fitting = min(fitting, _MOST_PRODUCTS // span.samples.shape[1] ** 2, _MOST_FRAMES)
        return shared_map(self._measure, list(span.parts(max(fitting, 1))))

    def _measure(self, span: Span) -> _Measured:
        """Do all that touches the samples. It changes nothing, so any thread may."""
        samples, frames = span.samples, span.frames
        if not (self.tools.seeks_bursts and (cell := cell_of(span.length))):
            return self._assessed(span, moments_each(samples, frames), span.length)
        found, energies = moments_and_energies(samples, frames, cell, self.tools.remove_dc)
        return self._assessed(span, found, span.length, might_burst(energies))

    def _assessed(
        self, span: Span, found: Moments, snapshots: int, bursty: list[int] | None = None
    ) -> _Measured:
        removes, enough = self.tools.remove_dc and snapshots > 1, snapshots >= _ENOUGH_SNAPSHOTS
        dead_share, least_left = (self.tools.dead_share, 0.5) if enough else (0.0, -math.inf)
        (covariances, means, peaks), (counts, share) = found, _limits(span.tuning)
        troubles = np.empty(span.frames, np.int64)
        is_troubled = _assess(
            covariances, means, peaks, removes, counts, share, dead_share, least_left, troubles
        )
        span = span._replace(
            covariances=covariances,
            offsets=means if removes else None,
            snapshots=snapshots - removes,
            bursty=bursty,
        )
        return span, peaks, troubles.tolist() if is_troubled else []

    def _state(self, span: Span, frame: int, trouble: int) -> tuple[int, ...]:
        """Return what frames must share to stay together. One that needs mending is alone."""
        if trouble & _NON_FINITE:
            return trouble, frame
        return trouble, *(self._dead_in(span, frame) if trouble & _QUIET else ())

    def _dead_in(self, span: Span, frame: int) -> tuple[int, ...]:
        enough = span.snapshots + (span.offsets is not None) >= _ENOUGH_SNAPSHOTS
        power = span.covariances[frame].diagonal().real.tolist()
        quiet = _dead_channels(power, self.tools.dead_share if enough else 0.0)
        return () if quiet and is_fade(span.covariances[frame], quiet) else quiet

    def _flagged(self, span: Span, peak: FloatArray, trouble: int) -> Span:
        flagged = self.shared.flagged
        if trouble & _NON_FINITE:
            channel = np.isfinite(span.covariances[0].diagonal()).argmin()
            reason = f"Some samples are NaN or infinite, and are left out. Check channel {channel}."
            span = flagged(span, Flag.NON_FINITE, reason)
            samples, snapshots, found = _without_non_finite(span.samples)
            stacked = Moments(found.covariance[None], found.mean[None], found.peak[None])
            span = span._replace(samples=samples)
            span, (peak,), troubles = self._assessed(span, stacked, snapshots)
            trouble = sum(troubles)
        if trouble & _CLIPPED:
            span = flagged(
                span,
                Flag.CLIPPED,
                f"Channel {peak.argmax()} reaches full scale. Lower the gain, or correct `bits`.",
            )
        if trouble & _STRONG_DC:
            span = flagged(
                span,
                Flag.STRONG_DC,
                "Most of the power is at DC, and is being removed. If that is your signal, "
                "set remove_dc = false in [frames] (--set frames.remove_dc=false).",
            )
        if trouble & _QUIET and (dead := self._dead_in(span, 0)):
            reason = f"No signal on channel {', '.join(map(str, dead[:8]))}. Check its cable."
            span = flagged(span._replace(dead=dead), Flag.DEAD_CHANNEL, reason)
        return span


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
