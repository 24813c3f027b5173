"""Phases that change with frequency or with time, as no wave's can.

An echo or a second source changes a source's amplitudes as much as its phases. A delay, or an
oscillator of a channel's own, changes the phases alone.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rtbf.calibrate.thresholds import ALONE, LESSER, LEVEL_SHARE, RAMP_SIGNIFICANT, SMOOTH
from rtbf.ndarrays import ComplexArray, FloatArray

PARTS = 8
_GROUP = 16  # bins


class Course(NamedTuple):
    """A signal's (parts, channels) logarithms of amplitude, unwrapped, about their means.

    `chance` is the variance that noise gives the real and the imaginary part of each. `vectors`
    are the amplitudes themselves, if they are one source's.
    """

    logs: ComplexArray
    chance: float
    vectors: ComplexArray | None


def course_of(vectors: ComplexArray, chance: float) -> Course | None:
    """Return the course of (parts, channels) unit vectors, or None if it has a jump."""
    steps = vectors[1:] * vectors[:-1].conj()
    common = steps.sum(axis=1, keepdims=True)
    if np.abs(common).min() < SMOOTH or np.abs(vectors).min() < 1e-4:
        return None
    phases = np.vstack([np.zeros(vectors.shape[1]), np.angle(steps / common).cumsum(axis=0)])
    logs = np.log(np.abs(vectors)) + 1j * phases
    logs -= logs.mean(axis=0)
    return Course(logs - logs.mean(axis=1, keepdims=True), chance, vectors)


def course_in(parts: list[ComplexArray]) -> Course | None:
    """Return the course of the few sources in some (channels, snapshots), if they stand clear.

    Several are followed together, by the projector on to their subspace: it has each channel's
    phase in its entries, whatever their powers are.
    """
    values, vectors = np.linalg.eigh(np.array([part @ part.conj().T for part in parts], complex))
    values = values.clip(1e-9 * values.max() + 1e-300)
    above = (values - values[:, :1]).mean(axis=0)
    rank = max(min(int(np.sum(above > LESSER * above[-1])), len(above) // 2), 1)
    if not (values[:, -rank - 1] < ALONE * values[:, -rank]).all():
        return None
    rest = values[:, :-rank].sum(axis=1) / (values[:, -rank] * [part.shape[1] for part in parts])
    if rank == 1:
        return course_of(vectors[:, :, -1], float(rest.mean()))
    projectors = vectors[:, :, -rank:] @ vectors[:, :, -rank:].conj().swapaxes(1, 2)
    turns = projectors * projectors[len(parts) // 2].conj()
    strengths, phases = np.linalg.eigh(turns)
    # Channels that have nothing in common leave the phase between them open.
    gap = 1 - float(np.max(strengths[:, -2] / strengths[:, -1]))
    if gap < LESSER or np.abs(projectors).std(axis=0).max() > LEVEL_SHARE + 3 * rest.mean() ** 0.5:
        return None
    sizes = np.sqrt(projectors.diagonal(axis1=1, axis2=2).real / rank)
    course = course_of(
        sizes * np.exp(1j * np.angle(phases[:, :, -1])), 2 * float(rest.mean()) / gap
    )
    return course and course._replace(vectors=None)


def delays_in(spectra: ComplexArray) -> tuple[FloatArray, float] | None:
    """Return how late each channel is, in samples, and the variance of that by chance.

    `spectra` is (channels, bins), rising in frequency. None says that they cannot tell.
    """
    power = np.sum(spectra.real**2 + spectra.imag**2, axis=0)
    groups = power[: len(power) // _GROUP * _GROUP].reshape(-1, _GROUP).mean(axis=1)
    if not (level := np.sort(groups)[-4]) > 0:
        return None
    # A carrier says nothing of delay. Of several wide signals, the strongest is followed.
    is_carrier = np.convolve(groups > 4 * level, np.ones(3), "same") > 0
    is_loud = np.convolve(groups > level / 5, np.ones(3), "same") > 1
    runs = np.flatnonzero(np.diff(is_loud, prepend=False, append=False)).reshape(-1, 2)
    if not len(runs):
        return None
    start, stop = max(runs.tolist(), key=lambda run: (groups * ~is_carrier)[slice(*run)].sum())
    kept = np.flatnonzero(np.repeat(~is_carrier[start:stop], _GROUP)) + start * _GROUP
    return _delays_over(spectra[:, kept], power[kept], kept / len(power)) if len(kept) else None


def _delays_over(
    spectra: ComplexArray, power: FloatArray, cycles: FloatArray
) -> tuple[FloatArray, float] | None:
    total = power.cumsum(dtype=float)
    cuts = np.searchsorted(total, total[-1] * np.linspace(0.03, 0.97, PARTS + 1))
    if np.diff(cuts).min() < 8:
        return None
    places = np.add.reduceat(power * cycles, cuts) / np.add.reduceat(power, cuts)
    slopes = math.tau * (places[:-1] - places[:-1].mean())
    course = course_in([spectra[:, a:b] for a, b in itertools.pairwise(cuts)])
    # Signals far apart could lie on a line by chance.
    if course is None or np.diff(slopes).max() > np.ptp(slopes) / 3:
        return None
    delays = -slopes @ course.logs.imag / (slopes @ slopes)
    ramps = -1j * np.outer(slopes, delays)
    ramp, left = (float(np.mean(np.abs(each) ** 2)) for each in (ramps, course.logs - ramps))
    tilts, chance = slopes @ course.logs.real / (slopes @ slopes), course.chance / (slopes @ slopes)
    if left > 4 * LEVEL_SHARE * ramp + 3 * course.chance:
        return None
    if tilts.var() > LEVEL_SHARE * delays.var() + chance:
        return None
    return delays, RAMP_SIGNIFICANT * PARTS * chance


def drift_of(course: Course, geometry: FloatArray, places_wl: FloatArray) -> FloatArray | None:
    """Return each channel's rms drift of phase, beyond what a moving source would give.

    `geometry` is (channels, count), orthonormal: the phases that motion can change, on channels at
    (channels, 3) places. None says that the amplitudes change too.
    """
    steps = np.diff(course.logs.imag, axis=0)
    # Motion may turn a long baseline's phase by whole cycles. Short ones tell how many.
    apart_wl = np.linalg.norm(places_wl[:, None] - places_wl, axis=2)
    one, other = np.nonzero(np.triu(apart_wl < 1, 1))
    if not len(one):
        return None
    turns = np.angle(np.exp(1j * (steps[:, one] - steps[:, other])))
    moved = np.linalg.lstsq(places_wl[one] - places_wl[other], turns.T)[0].T @ places_wl.T
    rest = np.exp(1j * (steps - moved))
    both = np.array([steps, np.angle(rest * rest.sum(axis=1, keepdims=True).conj())])
    both -= both @ geometry @ geometry.T
    steps = both[np.linalg.norm(both, axis=2).argmin(axis=0), np.arange(len(steps))]
    phases = np.vstack([np.zeros(len(geometry)), steps.cumsum(axis=0)])
    phases -= phases.mean(axis=0)
    if np.mean(phases**2) < RAMP_SIGNIFICANT * course.chance:
        return np.zeros(len(geometry))
    if np.mean(course.logs.real**2) > LEVEL_SHARE * np.mean(phases**2) + 2 * course.chance:
        return None
    return np.asarray(phases.std(axis=0))


def offset_in(rows: ComplexArray) -> tuple[int, float] | None:
    """Return a channel whose signal is the first one's at another frequency, and by how much.

    `rows` is (channels, snapshots), and the offset is in cycles a sample. Two signals beat on both
    sides of zero, and leave a part on it.
    """
    from scipy import fft

    beats = np.abs(fft.fft(rows[1:] * rows[0].conj())) ** 2
    channels, peaks = np.arange(len(beats)), beats.argmax(axis=1)
    others = np.max([beats[:, 0], beats[channels, -peaks], beats.mean(axis=1) * 4], axis=0)
    heights = beats[channels, peaks] / (others + 1e-30)
    best = int(heights.argmax())
    is_clear = heights[best] > 1 / LEVEL_SHARE
    return (best + 1, float(np.fft.fftfreq(rows.shape[1])[peaks[best]])) if is_clear else None
