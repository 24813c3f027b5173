"""Beams whose weights are no steered taper: on a curved surface, or on a dish's feed."""

import functools

import numpy as np

from rtbf.array.geometry import towards
from rtbf.array.manifold import Manifold
from rtbf.array.reflector import Reflector
from rtbf.beam.quiescent import WeightsAt
from rtbf.design.tapers import line_taper
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

# An element with less than this share of the best one's gain is faded out, not made up for.
_WEAKEST_GAIN = 0.05
_SAME_PLACE_WL = 1e-3
_MOST_SITES = 64


def is_conformal(array: Manifold) -> bool:
    """Whether the elements face different ways."""
    return len(array.facing) > 0 and bool(np.ptp(array.facing[:, :3], axis=0).max() > 1e-6)


def projected_taper(name: str, sidelobe_db: float) -> WeightsAt:
    """Lay a taper on the aperture that a conformal array shows to the look direction.

    Each channel stands for the area that it shows there, so its own gain is divided out.
    """
    profile = functools.cache(lambda sites: line_taper(sites, name, sidelobe_db))

    def along(places_wl: FloatArray) -> FloatArray:
        low, high = places_wl.min(), places_wl.max()
        sites = min(len(np.unique(np.round((places_wl - low) / _SAME_PLACE_WL))), _MOST_SITES)
        return np.interp(places_wl, np.linspace(low, high, sites), profile(sites))

    def weights_at(array: Manifold, az_deg: float, el_deg: float) -> ComplexArray:
        wave = array.steering(az_deg, el_deg)
        areas = np.maximum(array.facing[:, :3] @ towards(az_deg, el_deg), 0)
        areas = np.abs(array.mix) @ areas if len(array.mix) else areas
        seen = areas > _WEAKEST_GAIN * areas.max()
        if not seen.any():
            return wave
        centers_wl, taper = array.centers_wl[seen], np.zeros(len(wave))
        taper[seen] = along(centers_wl @ towards(az_deg + 90)) * along(centers_wl[:, 2])
        gains = np.abs(wave) ** 2
        return wave * taper * areas / (gains + _WEAKEST_GAIN**2 * gains.max())

    return weights_at


def tapered_dish(dish: Reflector, taper_power: float, kept: IntArray) -> WeightsAt:
    """Weight the `kept` feed elements as a dish with a tapered aperture would light them."""

    @functools.lru_cache(maxsize=1)  # every sub-band asks for the same
    def lit(az_deg: float, el_deg: float) -> ComplexArray:
        return dish.responses(az_deg, el_deg, taper_power)[0, kept]

    def weights_at(array: Manifold, az_deg: float, el_deg: float) -> ComplexArray:
        heard = array.hears(az_deg, el_deg)
        return lit(az_deg, el_deg) if heard else array.steering(az_deg, el_deg)

    return weights_at
