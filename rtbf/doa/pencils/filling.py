"""Virtual filling (Feng, 2013): estimating what elements in an array's gaps would have received."""

import numpy as np

from rtbf.doa.pencils.pooled import Line, pencil_cosines
from rtbf.ndarrays import ComplexArray, FloatArray

MAX_SITES = 4096
_REFILLS = 2


def sites_of(line: Line) -> FloatArray:
    """Return the places of a gapless line, in wavelengths, that spans the real one."""
    steps = round((line.places_wl[-1] - line.places_wl[0]) / line.spacing_wl)
    return line.places_wl[0] + line.spacing_wl * np.arange(steps + 1)


def filling_matrix(
    places_wl: FloatArray, sites_wl: FloatArray, cosines: FloatArray
) -> ComplexArray:
    """Return T, (sites, elements): T x is the filled line's snapshot, and T R Tᴴ its covariance.

    Elements and evenly spaced sites are given along one line, and the sources by their direction
    cosines. An empty site gets the sources' fitted waves. A site with an element on it gets that
    element's sample, and one with an element beside it gets the sample with the waves moved over.
    Weights w on the filled line are Tᴴw on the real one.
    """
    real = np.exp(2j * np.pi * np.outer(places_wl, cosines))
    virtual = np.exp(2j * np.pi * np.outer(sites_wl, cosines))
    gaps = np.abs(sites_wl[:, None] - places_wl)
    taken = np.flatnonzero(gaps.min(axis=1) < (sites_wl[1] - sites_wl[0]) / 2)
    kept = np.zeros(gaps.shape)
    kept[taken, gaps[taken].argmin(axis=1)] = 1
    return kept + (virtual - kept @ real) @ np.linalg.pinv(real)


def filled_cosines(covariance: ComplexArray, line: Line, sources: int) -> FloatArray:
    """Return the direction cosines by the pencil on the runs, then twice on the filled line.

    `covariance` comes from `line.arrange`. The result can be a grating lobe away from the truth.
    """
    cosines = pencil_cosines(covariance, line.runs, line.spacing_wl, sources)
    sites_wl = sites_of(line)
    for _ in range(_REFILLS):
        fill = filling_matrix(line.places_wl, sites_wl, cosines)
        filled = fill @ covariance @ fill.conj().T
        cosines = pencil_cosines(filled, [range(len(sites_wl))], line.spacing_wl, sources)
    return cosines
