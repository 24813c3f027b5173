"""How late one channel is against another, from the signal that they share."""

import math

import numpy as np

from rtbf.calibrate.thresholds import (
    ECHO_SHARE,
    LAG_SIGNIFICANT,
    LEAST_LAG_BINS,
    NEARER_SHARE,
    TONE_BINS,
)
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

MAX_LAG_SAMPLES = 16384

_GROUPS = 64
_BINS_PER_INDEPENDENT = 2.0


def spectra_of(samples: Samples, remove_dc: bool = True) -> ComplexArray:
    """Return the (channels, bins) Hann-windowed transforms of complex (snapshots, channels).

    Bins rise in frequency, as `frequencies_of` gives them.
    """
    rows = np.array(samples.T, np.complex128, order="C")
    window = np.hanning(len(samples) + 2)[1:-1]
    if remove_dc:
        rows -= (rows @ window)[:, None] / window.sum()
    rows *= window
    return np.fft.fftshift(np.fft.fft(rows, out=rows), axes=1)


def frequencies_of(bins: int) -> FloatArray:
    """Return each bin's frequency, in cycles a sample."""
    return (np.arange(bins) - bins // 2) / bins


def without_tones(cross: ComplexArray) -> ComplexArray:
    """Return a (bins,) cross-spectrum with its strongest few bins emptied."""
    rest = cross.copy()
    count = min(TONE_BINS, len(cross) // 8)
    rest[np.argpartition(-np.abs(cross), count)[:count]] = 0
    return rest


def whole_lag(cross: ComplexArray) -> int | None:
    """Return how late a channel is, or None if it shares no wide signal with the other.

    `cross` is its spectrum times the other's conjugate, `without_tones`.
    """
    found = _correlation(cross)
    return None if found is None else int(found.argmax()) - len(found) // 2


def fine_lag(cross: ComplexArray, frequencies: FloatArray) -> tuple[float, float]:
    """Return the lag at the correlation's peak nearest to 0, and its standard deviation."""
    weights = np.abs(cross)
    if np.count_nonzero(weights) < 2:
        return 0.0, math.inf
    slopes = math.tau * (frequencies - np.average(frequencies, weights=weights))
    longest_step = 0.5 / math.sqrt(np.average(slopes**2, weights=weights))
    lag = 0.0
    for _ in range(12):
        turned = cross * np.exp(1j * slopes * lag)
        turned *= np.exp(-1j * np.angle(turned.sum()))
        pulls = slopes * turned.imag
        curvature = max(float(slopes**2 @ turned.real), 1e-300)
        sigma = math.sqrt(_BINS_PER_INDEPENDENT * (pulls @ pulls)) / curvature
        step = min(max(-float(pulls.sum()) / curvature, -longest_step), longest_step)
        lag += step
        if abs(step) < 0.01 * longest_step:
            break
    return lag, sigma


def slip_between(pair: Samples, least_samples: float) -> int:
    """Return how far the second of two complex channels has slipped behind the first, or else 0.

    A lag of up to `least_samples` may be the wave's own. Echoes and several sources also put peaks
    away from 0. But they put them on both sides, or in each channel's correlation with itself, and
    a slip does neither.
    """
    spectra = spectra_of(pair)
    cross = without_tones(spectra[1] * spectra[0].conj())
    found = _correlation(cross)
    if found is None:
        return 0
    middle, peak = len(found) // 2, found.max()
    lag = int(found.argmax()) - middle
    nearer = (found if lag > 0 else found[::-1])[: middle + abs(lag) // 2 + 1]
    if abs(lag) <= least_samples or nearer.max() > NEARER_SHARE * peak:
        return 0
    if abs(lag) < _GROUPS / 4 and _roughness(cross, 0) < NEARER_SHARE * _roughness(cross, lag):
        return 0  # neighbouring signals, whose phases step up like a ramp but are level within each
    powers = np.abs(spectra) ** 2 * (cross != 0)
    totals = powers.sum(axis=1)
    own = np.abs(powers @ np.exp(1j * math.tau * lag * frequencies_of(len(cross)))) / totals
    return lag if own.max() < ECHO_SHARE * peak / math.sqrt(totals[0] * totals[1]) else 0


def _roughness(cross: ComplexArray, lag: int) -> float:
    """Return the usual step of phase along a cross-spectrum, once a lag is taken out."""
    turned = cross * np.exp(1j * math.tau * lag * frequencies_of(len(cross)))
    groups = turned[: len(cross) // _GROUPS * _GROUPS].reshape(_GROUPS, -1).sum(axis=1)
    steps = groups[1:] * groups[:-1].conj()
    return float(np.median(np.abs(np.angle(steps[np.abs(steps) >= np.abs(steps).mean() / 2]))))


def is_mended(pair: Samples, slip: int) -> bool:
    """Say whether two complex channels share a signal wide enough to show that a slip has gone.

    Each half must show it, since a single click is wide too.
    """
    for half in np.array_split(pair, 2):
        spectra = spectra_of(half)
        found = _correlation(without_tones(spectra[1] * spectra[0].conj()))
        if found is None:
            return False
        middle = len(found) // 2
        at_slip = found[middle + slip] if abs(slip) <= middle else 0.0
        if found[middle] < NEARER_SHARE * found.max() or at_slip > NEARER_SHARE * found[middle]:
            return False
    return True


def _correlation(cross: ComplexArray) -> FloatArray | None:
    """Return the correlation's size, with lag 0 in the middle, or None if it is only noise."""
    sizes = np.abs(cross)
    energy = float(sizes @ sizes)
    if not sizes.sum() ** 2 > LEAST_LAG_BINS * energy:
        return None
    reach = min(MAX_LAG_SAMPLES, (len(cross) - 1) // 2)
    found = np.abs(np.fft.ifft(cross, norm="forward")[np.arange(-reach, reach + 1)])
    return found if found.max() ** 2 > LAG_SIGNIFICANT**2 * _BINS_PER_INDEPENDENT * energy else None
