"""The modified matrix pencil of Feng (2013), for evenly spaced runs of channels on a line."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.doa.search.sphere import angles_deg, unit_vectors
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

# Positions are typed to a few digits: gaps within this share of each other are equal.
_TOLERANCE = 0.01
_MAX_WINDOW = 128


@dataclass(frozen=True)
class Line:
    """Channels on a line, in order along it. A cosine is a direction's component along `axis`.

    `order` picks the channels, `places_wl` says where they then stand, and `gains` is each one's
    constant factor. `runs` are the stretches in which they are `spacing_wl` apart.
    """

    axis: FloatArray
    order: IntArray
    places_wl: FloatArray
    gains: ComplexArray
    spacing_wl: float
    runs: Sequence[range]

    @property
    def most_sources(self) -> int:
        """How many sources the pencil can find."""
        return max(map(len, self.runs)) - 1

    def arrange(self, covariance: ComplexArray) -> ComplexArray:
        """Return the covariance of ideal elements at `places_wl`, scaled to 1 at most."""
        scale = max(covariance.diagonal().real.max(), 1e-300)
        ordered = covariance[np.ix_(self.order, self.order)] / scale
        return ordered / np.outer(self.gains, self.gains.conj())

    def arrange_samples(self, samples: ComplexArray) -> ComplexArray:
        """Return (snapshots, channels) as ideal elements would receive them, scaled likewise."""
        return samples[:, self.order] / max(np.abs(samples).max(), 1e-300) / self.gains

    def directions(self, cosines: FloatArray) -> FloatArray:
        """Return (count, 3) level directions, all on one side of the line."""
        along = np.clip(cosines, -1, 1)[:, None]
        return along * self.axis + np.sqrt(1 - along**2) * np.cross([0, 0, 1], self.axis)


def line_of(array: Manifold) -> Line | None:
    """Return the array as a line, or None unless its channels are alike and stand on one."""
    centres = array.centers_wl * [1, 1, 0]
    _, extents, axes = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)
    if not extents[1] < _TOLERANCE / 10 * extents[0]:
        return None
    order = np.argsort(centres @ axes[0])
    places_wl = centres[order] @ axes[0]
    gaps = np.diff(places_wl)
    alike = np.abs(gaps - gaps[:, None]) < _TOLERANCE * gaps[:, None]
    even = alike[np.lexsort([gaps, -alike.sum(axis=1)])[0]]  # the commonest gap, or the least
    ends = [0, *(np.flatnonzero(~even) + 1), len(order)]
    runs = [range(start, end) for start, end in itertools.pairwise(ends)]
    gains = _constant_gains(array, centres)
    if gains is None:
        return None
    return Line(axes[0], order, places_wl, gains[order], float(gaps[even].mean()), runs)


def _constant_gains(array: Manifold, centres: FloatArray) -> ComplexArray | None:
    """Return each channel's gain, if all have one pattern about their centres."""
    probes = unit_vectors(np.arange(1.0, 33.0), 0.0)
    patterns = array.steering(*angles_deg(probes)) * np.exp(-2j * np.pi * probes @ centres.T)
    _, strengths, shapes = np.linalg.svd(patterns, full_matrices=False)
    usable = strengths[1] < _TOLERANCE * strengths[0] and np.abs(shapes[0]).min() > 1e-6
    return shapes[0] if usable else None


def pencil_cosines(
    covariance: ComplexArray, runs: Sequence[range], spacing_wl: float, sources: int
) -> FloatArray:
    """Return the sources' direction cosines, each within ±1 / (2 · spacing), ascending.

    The covariances of all windows inside the runs are pooled. That equals stacking the runs' Hankel
    matrices, so it parts coherent sources, and it uses no phase between one run and another.
    """
    window = max(min(usual_length(runs) // 2 + 1, _MAX_WINDOW), sources + 1)
    pooled = np.zeros((window, window), np.complex128)
    for run in runs:
        for first in range(run.start, run.stop - window + 1):
            pooled += covariance[first : first + window, first : first + window]
    signal = leading_vectors(pooled, sources)
    return shift_cosines(signal[:-1], signal[1:], spacing_wl)


def leading_vectors(matrix: ComplexArray, count: int) -> ComplexArray:
    """Return (size, count): the eigenvectors of a Hermitian matrix's largest eigenvalues."""
    from scipy.linalg.lapack import zheevx  # several times faster than finding them all

    size = len(matrix)
    return np.asarray(zheevx(matrix, range="I", il=size - count + 1, iu=size)[1])


def usual_length(runs: Sequence[range]) -> int:
    """Return the length of the run that the median channel is in."""
    lengths = np.array([len(run) for run in runs])
    return int(np.median(np.repeat(lengths, lengths)))


def shift_cosines(here: ComplexArray, next_along: ComplexArray, spacing_wl: float) -> FloatArray:
    """Return ascending cosines from (..., rows, sources) signal vectors and their neighbours."""
    shifts = np.linalg.eigvals(np.linalg.pinv(here) @ next_along)
    return np.sort(np.angle(shifts)) / (2 * np.pi * spacing_wl)
