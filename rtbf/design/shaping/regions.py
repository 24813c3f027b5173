"""Weights that take the least power from weighted regions of the sky (Nickel, 2007).

Arrays are lines along x, or flat in the xz plane. A direction is given by its cosines with those
axes, u = sin az cos el and v = sin el. A region's matrix C is the integral of a aᴴ over it, as a
share of the visible region, so that wᴴCw is the power that the region adds to the pattern's mean.
"""

import math

import numpy as np

from rtbf.array.manifold import manifold
from rtbf.beam.gsc import lcmv_weights, quiescent_weights, span_of
from rtbf.design.analysis.patterns import is_planar
from rtbf.ndarrays import ComplexArray, FloatArray


def interval_matrix(positions_wl: FloatArray, low_u: float, high_u: float) -> ComplexArray:
    """Return a line's matrix for the directions from `low_u` to `high_u`."""
    apart_wl, width = positions_wl[:, :1] - positions_wl[:, 0], high_u - low_u
    shift: ComplexArray = np.exp(1j * np.pi * apart_wl * (low_u + high_u))
    return shift * np.sinc(apart_wl * width) * (width / 2)


def disc_matrix(positions_wl: FloatArray, radius: float) -> ComplexArray:
    """Return the matrix for the directions within `radius` of boresight. 1 takes in all of them."""
    from scipy.spatial.distance import cdist
    from scipy.special import j1

    if not is_planar(positions_wl):
        return interval_matrix(positions_wl, -radius, radius)
    phase = np.maximum(math.tau * radius * cdist(positions_wl, positions_wl), 1e-12)
    return (radius**2 * 2 * j1(phase) / phase).astype(complex)


def sector_matrix(
    positions_wl: FloatArray, az_range_deg: tuple[float, float], el_range_deg: tuple[float, float]
) -> ComplexArray:
    """Return the matrix for a range of azimuth and, unless the array is a line, of elevation."""
    if not is_planar(positions_wl):
        return interval_matrix(positions_wl, *np.sin(np.radians(az_range_deg)))
    extent_wl = float(np.linalg.norm(np.ptp(positions_wl, axis=0)))
    (az_deg, az_shares), (el_deg, el_shares) = (
        _quadrature(each, extent_wl) for each in (az_range_deg, el_range_deg)
    )
    az_shares = az_shares * np.cos(np.radians(az_deg))  # du dv = cos az cos² el daz del
    el_shares = el_shares * np.cos(np.radians(el_deg)) ** 2
    array, matrix = manifold(positions_wl), np.zeros((len(positions_wl),) * 2, complex)
    for each_deg, share in zip(el_deg, el_shares, strict=True):
        waves = array.steering(az_deg, each_deg)
        matrix += (waves.T * (az_shares * share / np.pi)) @ waves.conj()
    return matrix


def _quadrature(range_deg: tuple[float, float], extent_wl: float) -> tuple[FloatArray, FloatArray]:
    """Return Gauss-Legendre angles in degrees, and their shares of the range in radians."""
    low_deg, high_deg = range_deg
    half_rad = math.radians(high_deg - low_deg) / 2
    nodes, shares = np.polynomial.legendre.leggauss(math.ceil(3.5 * extent_wl * half_rad) + 8)
    return low_deg + (nodes + 1) / 2 * (high_deg - low_deg), shares * half_rad


def with_nulls(weights: ComplexArray, nulls: ComplexArray) -> ComplexArray:
    """Return the nearest weights that take nothing from the (elements, count) responses."""
    return quiescent_weights(weights, nulls, np.zeros(nulls.shape[1], complex))


def optimum_weights(
    matrix: ComplexArray, look: ComplexArray, nulls: ComplexArray, loading: float
) -> ComplexArray:
    """Return the weights that minimise wᴴ(C + loading · I)w, with unit gain and the nulls.

    `look` is the (elements,) response in the beam's direction, and `nulls` is (elements, count).
    """
    feasible = with_nulls(look, nulls)
    constraints = span_of(np.column_stack([look, nulls]))
    least = 1e-14 * np.trace(matrix).real  # keeps a singular matrix solvable
    loaded = matrix + max(loading, least) * np.eye(len(look))
    return lcmv_weights(loaded, feasible / np.vdot(look, feasible), constraints)
