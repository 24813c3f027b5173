"""From a beam's settings to the former that suits them."""

import functools
from collections.abc import Callable

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.beam.former import BeamFormer
from rtbf.beam.product import ProductFormer
from rtbf.beam.subbands import SubbandFormer
from rtbf.design.tapers import taper_for
from rtbf.engine.beam_settings import BeamSettings
from rtbf.engine.beam_weights import Shapes
from rtbf.engine.filled_beams import FilledFormer
from rtbf.engine.front import Front
from rtbf.engine.rooted_beams import RootingFormer
from rtbf.engine.shaped_beams import shaper_for
from rtbf.engine.station import Station
from rtbf.errors import InputError
from rtbf.ndarrays import IntArray

_MOST_SUBBAND_ENTRIES = 1 << 22  # in all of a beam's covariances
_LEAST_SAMPLES_PER_SUBBAND = 8


class StreamedSubbands(SubbandFormer):
    """A sub-band former that knows how long a frame is when nothing cuts it short."""

    def __init__(
        self,
        station: Station,
        front: Front,
        count: int,
        former_on: Callable[[Manifold], BeamFormer],
    ) -> None:
        self.frame_samples = station.settings.frames.samples
        channels = station.settings.antennas.channels
        if count * channels**2 > _MOST_SUBBAND_ENTRIES:
            raise InputError(
                f"subbands = {count} is too many for {channels} channels. "
                f"Use at most {max(_MOST_SUBBAND_ENTRIES // channels**2, 1)}."
            )
        if count * _LEAST_SAMPLES_PER_SUBBAND > self.frame_samples:
            raise InputError(
                f"subbands = {count} needs longer frames. Use fewer, or set [frames] samples to "
                f"{count * _LEAST_SAMPLES_PER_SUBBAND} or more."
            )
        super().__init__(front.array, count, former_on)


Former = BeamFormer | StreamedSubbands | FilledFormer | ProductFormer | RootingFormer


def build_former(
    beam: BeamSettings, station: Station, front: Front, degraded: bool = False
) -> Former | None:
    """Return the beam's former, or None if dead channels (`degraded`) leave too few for it."""
    if not len(front.kept):
        return None
    try:
        return _former(beam, station, front, degraded)
    except InputError as error:
        if degraded:
            return None
        raise InputError(f"beam {beam.name!r}: {error}") from error


def _former(beam: BeamSettings, station: Station, front: Front, degraded: bool) -> Former:
    if station.settings.array.tabulated:
        _check_suits_a_table(beam, station)
    if beam.fill:
        return FilledFormer(front.array, functools.partial(_on_gapless_line, beam))
    if beam.multiply:
        return ProductFormer([_factor(beam, front, channels) for channels in beam.multiply])
    shaper = shaper_for(beam, station, front)
    shapes = Shapes(None) if shaper else _shapes(beam, station, front)

    def former_on(array: Manifold) -> BeamFormer:
        return BeamFormer(
            array,
            noise_shape=front.noise_shape,
            taper=None if shapes.sum is None else shapes.sum[front.kept],
            weights_at=shaper(array) if shaper else None,
            difference=None if shapes.difference is None else shapes.difference[front.kept],
            nulls_deg=beam.nulls_deg,
            adapt=beam.adapt == "gsc",
            monopulse=bool(beam.monopulse),
            elevation=station.view.el_range_deg is not None,
            null_width_deg=beam.null_width_deg,
            pattern_constraint=beam.pattern_constraint,
            unit_gain=not beam.is_difference,
        )

    if beam.subbands > 1:
        return StreamedSubbands(station, front, beam.subbands, former_on)
    if beam.design and beam.monopulse == "rooting" and not degraded:
        return RootingFormer(former_on(front.array), front, shapes, beam.design.combiners())
    return former_on(front.array)


def _check_suits_a_table(beam: BeamSettings, station: Station) -> None:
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
    antennas = station.settings.antennas
    if beam.az_deg is not None:
        antennas.check_hears("its direction", beam.az_deg, beam.el_deg)
    for null_deg in beam.nulls_deg:
        antennas.check_hears("its null", *null_deg)


def _shapes(beam: BeamSettings, station: Station, front: Front) -> Shapes:
    if beam.design is None:
        return Shapes(taper_for(front.all_centers_wl, beam.taper, beam.sidelobe_db))
    antennas = station.settings.antennas
    shapes = beam.design.shapes(antennas, station.positions_m, station.laid_out_at_hz)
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
