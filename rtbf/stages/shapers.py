"""Beams whose weights are no steered taper: on a curved surface, a table, or a dish's feed."""

import functools
import itertools
import logging
from collections.abc import Callable, Iterator

import numpy as np

from rtbf.array.front import Front
from rtbf.array.manifold import Manifold
from rtbf.array.reflector import Reflector
from rtbf.beam.quiescent import WeightsAt
from rtbf.beam.sidelobes import SidelobeShaper
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, IntArray
from rtbf.settings.beams import BeamSettings
from rtbf.stages.site import Site

logger = logging.getLogger(__name__)

_MOST_RESPONSES = 1 << 22  # kept for one beam's sidelobes, over all of its sub-bands
_NEAR_ENOUGH_DB = 1.0


def shaper_for(
    beam: BeamSettings, site: Site, front: Front
) -> Callable[[Manifold], WeightsAt] | None:
    """Return what shapes the beam on an array, or None if a taper or a design can be steered."""
    antennas = site.antennas
    if beam.taper_power:
        if antennas.array.reflector is None or antennas.subarrays:
            raise InputError(
                'taper_power is for the elements of a layout = "reflector". Use taper.'
            )
        lit = _tapered_dish(antennas.array.reflector, beam.taper_power, front.array, front.kept)
        return lambda _: lit
    if beam.design and (antennas.array.tabulated or beam.design.file.reflector):
        look_deg = None if beam.follow else (beam.az_deg or 0.0, beam.el_deg)
        weights = beam.design.unsteered(antennas.array, len(front.all_centers_wl), look_deg)[
            front.kept
        ]
        return lambda _: lambda *_: weights
    facing = front.array.facing[:, :3]
    is_conformal = len(facing) and np.ptp(facing, axis=0).max() > 1e-6
    if beam.taper == "uniform" or not (is_conformal or antennas.array.tabulated):
        return None
    if beam.taper != "chebyshev":
        raise InputError(
            f'a "{beam.taper}" taper needs a flat array with known positions. '
            'Use taper = "chebyshev", which holds any array\'s sidelobes to sidelobe_db.'
        )
    return functools.partial(_under_a_level, beam, itertools.count())


def _under_a_level(beam: BeamSettings, misses: Iterator[int], array: Manifold) -> WeightsAt:
    shaper = SidelobeShaper(array, beam.sidelobe_db, _MOST_RESPONSES // beam.subbands)

    def weights_at(az_deg: float, el_deg: float) -> ComplexArray:
        weights = shaper.weights_at(az_deg, el_deg)
        if shaper.sidelobe_db > beam.sidelobe_db + _NEAR_ENOUGH_DB and not next(misses):
            logger.warning(
                "Beam %r has sidelobes of %.0f dB at %.0f°, %.0f°: this array cannot reach %g dB.",
                *(beam.name, shaper.sidelobe_db, az_deg, el_deg, beam.sidelobe_db),
            )
        return weights

    return weights_at


def _tapered_dish(
    dish: Reflector, taper_power: float, array: Manifold, kept: IntArray
) -> WeightsAt:
    """Weight the `kept` feed elements as a dish with a tapered aperture would light them."""

    @functools.lru_cache(maxsize=1)  # every sub-band asks for the same
    def weights_at(az_deg: float, el_deg: float) -> ComplexArray:
        if not array.hears(az_deg, el_deg):
            return array.steering(az_deg, el_deg)
        return dish.responses(az_deg, el_deg, taper_power)[0, kept]

    return weights_at
