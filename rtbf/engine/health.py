"""What is wrong with a stretch of samples, and how to carry on in spite of it."""

import logging
from dataclasses import dataclass

import numpy as np

from rtbf.array.calibration import Calibration
from rtbf.engine.framer import Stretch, Tuning
from rtbf.kernels.moments import moments
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

log = logging.getLogger(__name__)

# Working receivers have been seen 25 dB apart. One 40 dB below its peers carries no signal.
_DEAD_SHARE = 1e-4
# With fewer snapshots than this, chance alone makes a channel quiet or a mean large.
_ENOUGH_SNAPSHOTS = 16
# A channel with more than this share of NaN or infinity is dropped, not mended.
_HOPELESS_SHARE = 0.25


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


class Inspector:
    """Takes a stretch's covariance, adds the health flags to it, and explains each flag once.

    `alike` says that the channels should see the same power, as plain elements do.
    """

    def __init__(self, remove_dc: bool, alike: bool) -> None:
        self._remove_dc = remove_dc
        self._dead_share = _DEAD_SHARE if alike else 0.0
        self._explained: set[str] = set()

    def inspect(self, stretch: Stretch) -> Inspected:
        """Return what the estimators need of `stretch`."""
        samples, snapshots = stretch.samples, len(stretch.samples)
        covariance, mean, peak = moments(samples, stretch.tuning.bits)
        power = covariance.diagonal().real.tolist()
        if not sum(power) < np.inf:
            self._flag(stretch, "non_finite", "Some samples are NaN or infinite, and are left out.")
            samples, snapshots, (covariance, mean, peak) = _without_non_finite(samples)
            power = covariance.diagonal().real.tolist()
        if clips(peak, stretch.tuning):
            self._flag(
                stretch,
                "clipped",
                f"Channel {peak.argmax()} reaches full scale. Lower the gain, or correct `bits`.",
            )
        offset, enough = None, snapshots >= _ENOUGH_SNAPSHOTS
        if self._remove_dc and snapshots > 1:
            offset, snapshots, whole_power = mean, snapshots - 1, sum(power)
            covariance = covariance - mean[:, None] * mean.conj()
            power = covariance.diagonal().real.tolist()
            if enough and sum(power) < whole_power / 2:
                self._flag(
                    stretch,
                    "strong_dc",
                    "Most of the power is at DC, and is being removed. If that is your signal, "
                    "set remove_dc = false in [frames] (--set frames.remove_dc=false).",
                )
        dead = _dead_channels(power, self._dead_share if enough else 0.0)
        if dead:
            names = ", ".join(map(str, dead[:8]))
            self._flag(stretch, "dead_channel", f"No signal on channel {names}. Check its cable.")
        return Inspected(samples, covariance, offset, snapshots, dead)

    def _flag(self, stretch: Stretch, flag: str, explanation: str) -> None:
        stretch.flags.add(flag)
        if flag not in self._explained:
            self._explained.add(flag)
            log.warning(f"{flag} at {stretch.t_s:.3f} s: {explanation}")


def clips(peak: FloatArray, tuning: Tuning) -> bool:
    """Say whether any of the (channels,) peaks is at the converter's limit."""
    highest = max(peak.tolist())
    if tuning.dtype.kind != "c":
        return highest >= tuning.full_scale - 1
    if tuning.bits is None:
        return False
    counts = 2.0 ** (tuning.bits - 1)  # floats come either as the converter's counts or within ±1
    return highest >= counts - 1 or 1 - 1 / counts <= highest <= 1


def _dead_channels(power: list[float], share: float) -> tuple[int, ...]:
    if min(power) > share * max(power):
        return ()
    working = sorted(level for level in power if level > 0)
    floor = share * working[len(working) // 2] if working else 0.0
    return tuple(channel for channel, level in enumerate(power) if level <= floor)


def _without_non_finite(
    samples: Samples,
) -> tuple[Samples, int, tuple[ComplexArray, ComplexArray, FloatArray]]:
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
