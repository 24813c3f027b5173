"""Mean power patterns of arrays whose elements or subarrays lie at random (Feng, 2013).

Each is 1 at the peak. `offset` is how far a direction's unit vector lies from the beam's, within
the line or plane of the array: sin az − sin az₀ on a line, and 2 sin(angle / 2) round a level disc.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from rtbf.array.manifold import manifold
from rtbf.ndarrays import FloatArray, IntArray


def coherence(offset: FloatArray, distribution: str, spread_wl: float) -> FloatArray:
    """Return the mean of exp(j 2π · displacement · offset).

    `spread_wl` is the limit of a "uniform" displacement along x, the radius of a "disc", or the
    standard deviation on each axis of a "gauss" one.
    """
    from scipy.special import j1

    phase = np.maximum(np.abs(math.tau * spread_wl * offset), 1e-12)
    if distribution == "gauss":
        return np.exp(-(phase**2) / 2)
    return 2 * j1(phase) / phase if distribution == "disc" else np.sin(phase) / phase


def mean_power(
    nominal: FloatArray | float, incoherent: FloatArray | float, coherent: FloatArray
) -> FloatArray:
    """Return the mean pattern of subarrays that are each displaced at random.

    `nominal` is their power pattern in place, `incoherent` is the sum of their own power patterns
    on the same scale, and `coherent` comes from `coherence`. For N single elements scattered
    about one point these are 1 and 1 / N, which gives Feng's equations 32 and 33.
    """
    return coherent**2 * nominal + (1 - coherent**2) * incoherent


def partition_powers(
    positions_wl: FloatArray,
    divisions: Iterable[IntArray],
    az_deg: FloatArray,
    runs_az_deg: float,
    elements_az_deg: float,
) -> Iterator[FloatArray]:
    """Yield a line's pattern for each division into runs of the given sizes.

    Each run is steered as a whole to `runs_az_deg`, and within itself to `elements_az_deg`.
    The scale is that of a line whose every element is steered.
    """
    array = manifold(positions_wl)
    waves = array.steering(az_deg) * array.steering(elements_az_deg).conj() / len(positions_wl)
    for sizes in divisions:
        centers = manifold(np.add.reduceat(positions_wl, np.cumsum(sizes) - sizes) / sizes[:, None])
        phases = centers.steering(runs_az_deg).conj() * centers.steering(elements_az_deg)
        yield np.abs(waves @ np.repeat(phases, sizes)) ** 2
