"""From a beam's settings to the former that suits them."""

import functools

import numpy as np

from rtbf.array.front import Front
from rtbf.array.manifold import Manifold
from rtbf.beam.former import BeamFormer
from rtbf.beam.product import ProductFormer
from rtbf.beam.rooted import RootingFormer
from rtbf.beam.subbands import SubbandFormer
from rtbf.design.fitting import Shapes
from rtbf.design.tapers import taper_for
from rtbf.doa.pencils.filled_beam import FilledFormer
from rtbf.errors import InputError
from rtbf.ndarrays import IntArray
from rtbf.settings.beams import BeamSettings
from rtbf.stages.shapers import shaper_for
from rtbf.stages.site import Site
from rtbf.stages.stage import Recipe

_MOST_SUBBAND_ENTRIES = 1 << 22  # in all of a beam's covariances
_LEAST_SAMPLES_PER_SUBBAND = 8


Former = BeamFormer | SubbandFormer | FilledFormer | ProductFormer | RootingFormer


def check_subbands(beam: BeamSettings, channels: int, frame_samples: int) -> None:
    """Raise InputError if a beam's sub-bands are too many for the memory, or for a frame."""
    if (count := beam.subbands) > 1 and count * channels**2 > _MOST_SUBBAND_ENTRIES:
        raise InputError(
            f"beam {beam.name!r}: subbands = {count} is too many for {channels} channels. "
            f"Use at most {max(_MOST_SUBBAND_ENTRIES // channels**2, 1)}."
        )
    if count > 1 and count * _LEAST_SAMPLES_PER_SUBBAND > frame_samples:
        raise InputError(
            f"beam {beam.name!r}: subbands = {count} needs longer frames. Use fewer, or set "
            f"[frames] samples to {count * _LEAST_SAMPLES_PER_SUBBAND} or more."
        )


def formers_of(beam: BeamSettings, site: Site) -> Recipe[Former | None]:
    """Return the recipe for a beam's former. That is None where dead channels leave too few."""
    return Recipe.of(_former_or_none, beam, site, beam.design and beam.design.file)


def plain_formers(site: Site) -> Recipe[BeamFormer]:
    """Return the recipe for a beam with no keys, by which a band is trained on and judged."""
    return Recipe.of(_plain_former, site)


def _plain_former(site: Site, front: Front) -> BeamFormer:
    elevation = site.view.el_range_deg is not None
    return BeamFormer(front.array, noise_shape=front.noise_shape, elevation=elevation)


def _former_or_none(beam: BeamSettings, site: Site, _design: object, front: Front) -> Former | None:
    if not len(front.kept):
        return None
    try:
        return _former(beam, site, front)
    except InputError as error:
        if front.degraded:
            return None
        raise InputError(f"beam {beam.name!r}: {error}") from error


def _former(beam: BeamSettings, site: Site, front: Front) -> Former:
    if site.antennas.array.tabulated:
        _check_suits_a_table(beam, site)
    if len(beam.nulls_deg) + len(beam.nulls_follow) >= len(front.kept) and beam.nulls_follow:
        raise InputError(f"{len(front.kept)} channels hold fewer nulls. Shorten nulls_follow.")
    if beam.fill:
        return FilledFormer(front.array, functools.partial(_on_gapless_line, beam))
    if beam.multiply:
        return ProductFormer([_factor(beam, front, channels) for channels in beam.multiply])
    shaper = shaper_for(beam, site, front)
    shapes = Shapes(None) if shaper else _shapes(beam, site, front)

    noise_shape, kept = front.noise_shape, front.kept

    def former_on(array: Manifold) -> BeamFormer:
        return BeamFormer(
            array,
            noise_shape=noise_shape,
            taper=None if shapes.sum is None else shapes.sum[kept],
            weights_at=shaper(array) if shaper else None,
            difference=None if shapes.difference is None else shapes.difference[kept],
            nulls_deg=beam.nulls_deg,
            adapt=beam.adapt == "gsc",
            monopulse=bool(beam.monopulse),
            elevation=site.view.el_range_deg is not None,
            null_width_deg=beam.null_width_deg,
            pattern_constraint=beam.pattern_constraint,
            unit_gain=not beam.is_difference,
        )

    if beam.subbands > 1:
        return SubbandFormer(front.array, beam.subbands, former_on)
    if beam.design and beam.monopulse == "rooting" and not front.degraded:
        return RootingFormer(former_on(front.array), front, shapes, beam.design.combiners())
    return former_on(front.array)


def _check_suits_a_table(beam: BeamSettings, site: Site) -> None:
    needs_positions = {
        "the taper of a product": beam.multiply and beam.taper != "uniform",
        "null_width_deg": beam.null_width_deg,
        "fill": beam.fill,
        'monopulse = "rooting"': beam.monopulse == "rooting",
    }
    for key in filter(needs_positions.get, needs_positions):
        raise InputError(
            f"{key} goes by the elements' positions, and this array has only a table of "
            "responses. Remove it."
        )
    antennas = site.antennas
    if beam.az_deg is not None and not beam.is_blind:
        antennas.check_hears("its direction", beam.az_deg, beam.el_deg)
    for null_deg in beam.nulls_deg:
        antennas.check_hears("its null", *null_deg)


def _shapes(beam: BeamSettings, site: Site, front: Front) -> Shapes:
    if beam.design is None:
        return Shapes(taper_for(front.all_centers_wl, beam.taper, beam.sidelobe_db))
    antennas = site.antennas
    shapes = beam.design.shapes(antennas, site.positions_m, site.laid_out_at_hz)
    return Shapes(shapes.difference) if beam.is_difference else shapes


def _on_gapless_line(beam: BeamSettings, sites: Manifold) -> BeamFormer:
    taper = taper_for(sites.centers_wl, beam.taper, beam.sidelobe_db)
    return BeamFormer(sites, taper=taper, nulls_deg=beam.nulls_deg)


def _factor(beam: BeamSettings, front: Front, channels: list[int]) -> tuple[BeamFormer, IntArray]:
    """Return one of a product's two formers, and which of the front's outputs it takes."""
    count, named = len(front.all_centers_wl), np.unique(channels)
    if named[-1] >= count:
        raise InputError(
            f"multiply names channel {named[-1]}, but there are {count}. "
            f"Number them from 0 to {count - 1}."
        )
    outputs = np.flatnonzero(np.isin(front.kept, named))
    if not len(outputs):
        raise InputError("one of multiply's lists has no working channel.")
    taper = np.ones(1)
    if len(named) > 1:
        taper = taper_for(front.all_centers_wl[named], beam.taper, beam.sidelobe_db)
    noise_shape = front.noise_shape
    former = BeamFormer(
        front.array.only(outputs),
        noise_shape=None if noise_shape is None else noise_shape[np.ix_(outputs, outputs)],
        taper=taper[np.isin(named, front.kept)],
        nulls_deg=beam.nulls_deg,
    )
    return former, outputs
