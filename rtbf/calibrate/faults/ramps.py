"""Phases that change with frequency or with time, as no wave's can.

An echo or a second source changes a source's amplitudes as much as its phases. A delay, or an
oscillator of a channel's own, changes the phases alone.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rtbf.calibrate.thresholds import ALONE, LEVEL_SHARE, RAMP_SIGNIFICANT, SMOOTH
from rtbf.ndarrays import ComplexArray, FloatArray

PARTS = 8


class Course(NamedTuple):
    """One source's (parts, channels) logarithms of amplitude, unwrapped, about their means.

    `chance` is the variance that noise gives the real and the imaginary part of each.
    """

    logs: ComplexArray
    chance: float


def course_of(vectors: ComplexArray, chance: float) -> Course | None:
    """Return the course of (parts, channels) unit vectors, or None if it has a jump."""
    steps = vectors[1:] * vectors[:-1].conj()
    common = steps.sum(axis=1, keepdims=True)
    if np.abs(common).min() < SMOOTH or np.abs(vectors).min() < 1e-4:
        return None
    phases = np.vstack([np.zeros(vectors.shape[1]), np.angle(steps / common).cumsum(axis=0)])
    logs = np.log(np.abs(vectors)) + 1j * phases
    logs -= logs.mean(axis=0)
    return Course(logs - logs.mean(axis=1, keepdims=True), chance)


def course_in(parts: list[ComplexArray]) -> Course | None:
    """Return the course of the one source in some (channels, snapshots), if there is just one."""
    values, vectors = np.linalg.eigh(np.array([part @ part.conj().T for part in parts], complex))
    if not (values[:, -2] < ALONE * values[:, -1]).all():
        return None
    rest = values[:, :-1].sum(axis=1) / (values[:, -1] * [part.shape[1] for part in parts])
    return course_of(vectors[:, :, -1], float(rest.mean()))


def delays_in(spectra: ComplexArray) -> tuple[FloatArray, float] | None:
    """Return how late each channel is, in samples, and the variance of that by chance.

    `spectra` is (channels, bins), rising in frequency. None says that they cannot tell.
    """
    bins = spectra.shape[1]
    power = np.sum(spectra.real**2 + spectra.imag**2, axis=0)
    total = power.cumsum(dtype=float)
    cuts = np.searchsorted(total, total[-1] * np.linspace(0.03, 0.97, PARTS + 1))
    if np.diff(cuts).min() < 8:
        return None
    places = np.add.reduceat(power * np.arange(bins), cuts) / np.add.reduceat(power, cuts)
    slopes = math.tau / bins * (places[:-1] - places[:-1].mean())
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


def drift_of(course: Course, geometry: FloatArray) -> FloatArray | None:
    """Return each channel's rms drift of phase, beyond what a moving source would give.

    `geometry` is (channels, count), orthonormal: the phases that motion can change. None says that
    the amplitudes change too.
    """
    phases = course.logs.imag - course.logs.imag @ geometry @ geometry.T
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
