"""Low-sidelobe difference tapers for lines and discs (Bayliss, 1968)."""

import numpy as np

from rtbf.design.tapering.lobe_fit import fit_under_last
from rtbf.design.tapering.zeros import ZeroPattern
from rtbf.errors import InputError
from rtbf.ndarrays import FloatArray

FITTED_DB = (-45.0, -15.0)

# Bayliss's A and first four zeros, each a polynomial in the sidelobe level, constant term first.
_FITS = np.array(
    [
        [0.30387530, -0.05042922, -0.00027989, -0.00000343, -0.00000002],
        [0.98583020, -0.03338850, 0.00014064, 0.00000190, 0.00000001],
        [2.00337487, -0.01141548, 0.00041590, 0.00000373, 0.00000001],
        [3.00636321, -0.00683394, 0.00029281, 0.00000161, 0.0],
        [4.00518423, -0.00501795, 0.00021735, 0.00000088, 0.0],
    ]
)


def bayliss_line(elements: int, sidelobe_db: float, nbar: int | None = None) -> FloatArray:
    """Return an even line's odd taper, first half positive, by placing its polynomial's roots.

    Outside the levels that Bayliss fitted, the roots are solved for and `nbar` follows from that.
    """
    pairs = (elements - 2) // 2
    if pairs and not FITTED_DB[0] <= sidelobe_db <= FITTED_DB[1]:
        return fit_under_last("bayliss", elements, [sidelobe_db], {}).weights()
    nbar = min(nbar or _usual_nbar(sidelobe_db), pairs + 1)
    zeros = _moved_zeros(sidelobe_db, nbar, nbar + 0.5)
    return ZeroPattern("bayliss", elements, zeros.astype(np.complex128)).weights()


def bayliss_disc(radius: FloatArray, sidelobe_db: float, nbar: int | None = None) -> FloatArray:
    """Return the radial part of a disc's taper, 1 being the rim. The rest is cos φ."""
    from scipy.special import j1, jnp_zeros

    if not FITTED_DB[0] <= sidelobe_db <= FITTED_DB[1]:
        raise InputError(
            f"sidelobe_db = {sidelobe_db:g} is outside {FITTED_DB[0]:g} to {FITTED_DB[1]:g}, "
            "where Bayliss's taper for a disc is known. Ask for a level in that range."
        )
    nbar = nbar or _usual_nbar(sidelobe_db)
    roots = jnp_zeros(1, nbar + 1) / np.pi
    moved, roots = _moved_zeros(sidelobe_db, nbar, roots[-1]), roots[:-1]
    squares = roots[:, None] ** 2
    terms = roots**2 / j1(np.pi * roots) * np.prod(1 - squares / moved**2, axis=1)
    terms /= np.prod(1 - squares / roots**2 + np.eye(nbar), axis=1)
    return j1(np.pi * np.outer(radius, roots)) @ terms


def _parameters(sidelobe_db: float) -> FloatArray:
    return _FITS @ sidelobe_db ** np.arange(5.0)


def _usual_nbar(sidelobe_db: float) -> int:
    """Near the n̄ at which the moved zeros stretch most, beyond which the far lobes fall."""
    return max(5, round(2 * _parameters(sidelobe_db)[0] ** 2))


def _moved_zeros(sidelobe_db: float, nbar: int, first_unmoved: float) -> FloatArray:
    parameters = _parameters(sidelobe_db)
    ideal = np.hypot(parameters[0], np.arange(1, nbar + 1))
    ideal[:4] = parameters[1 : nbar + 1]
    return ideal[:-1] * first_unmoved / ideal[-1]
