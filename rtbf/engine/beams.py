"""A pipeline's beams: their formers, what they report, and their samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.design.tapers import taper_for
from rtbf.engine.beam_settings import BeamSettings
from rtbf.engine.framer import Stretch
from rtbf.engine.front import Front
from rtbf.engine.health import Inspected
from rtbf.engine.pointing import Pointing
from rtbf.engine.station import Station
from rtbf.errors import InputError
from rtbf.kernels.beams import beam_samples
from rtbf.ndarrays import ComplexArray
from rtbf.stream.block import Block
from rtbf.stream.frame import BeamReport, Frame

Former = BeamFormer


class BeamInput(NamedTuple):
    """What a band has by the time that it forms its beams. `covariance` is the front's outputs'."""

    stretch: Stretch
    signal: Inspected
    front: Front
    covariance: ComplexArray
    frame: Frame


class Beam:
    """One beam, from frame to frame. `solution` is None while it cannot be formed."""

    def __init__(self, settings: BeamSettings) -> None:
        self.settings = settings
        self.solution: BeamSolution | None = None
        self._pointing = Pointing(settings.az_deg, settings.el_deg, settings.follow)

    def form(self, former: Former | None, heard: BeamInput) -> BeamReport:
        """Point and form the beam, and return its entry in the frame."""
        pointing = self._pointing
        pointing.follow(heard.frame["tracks"])
        sources_deg = [(d["az_deg"], d["el_deg"] or 0.0) for d in heard.frame["detections"]]
        solution = None
        if former:
            solution = former.form(
                heard.covariance,
                heard.signal.snapshots,
                pointing.az_deg,
                pointing.el_deg,
                sources_deg,
            )
        self.solution = solution
        power = solution.power / heard.stretch.tuning.full_scale**2 if solution else 0.0
        return {
            "name": self.settings.name,
            "az_deg": pointing.az_deg,
            "el_deg": pointing.el_deg,
            "power_db": 10 * math.log10(power) if power > 0 else None,
            "monopulse_ratio": solution.monopulse_ratio if solution else None,
            "monopulse_az_deg": solution.monopulse_az_deg if solution else None,
            "monopulse_el_ratio": solution.monopulse_el_ratio if solution else None,
            "monopulse_el_deg": solution.monopulse_el_deg if solution else None,
        }


def beam_blocks(beams: Sequence[Beam], heard: BeamInput) -> dict[str, Block]:
    """Return the beams' samples against full scale, in one pass. An unformed beam is silent."""
    stretch, signal, tuning = heard.stretch, heard.signal, heard.stretch.tuning
    if not len(signal.samples):
        return {}
    weights = np.zeros((len(beams), signal.samples.shape[1]), np.complex128)
    for row, beam in enumerate(beams):
        if beam.solution:
            weights[row] = heard.front.channel_weights(beam.solution.weights) / tuning.full_scale
    first = -(-stretch.sample // signal.decimation)
    late_ns = round((first * signal.decimation - stretch.sample) * 1e9 / tuning.sample_rate_hz)
    return {
        beam.settings.name: Block(
            samples[:, None],
            first,
            tuning.sample_rate_hz / signal.decimation,
            heard.frame["center_hz"],
            utc_ns=None if stretch.utc_ns is None else stretch.utc_ns + late_ns,
            flags=tuple(heard.frame["flags"]),
        )
        for beam, samples in zip(
            beams, beam_samples(signal.samples, weights, signal.offset), strict=True
        )
    }


def build_former(
    beam: BeamSettings, station: Station, front: Front, degraded: bool = False
) -> Former | None:
    """Return the beam's former, or None if dead channels (`degraded`) leave too few for it."""
    if not len(front.kept):
        return None
    try:
        return BeamFormer(
            front.array,
            noise_shape=front.noise_shape,
            taper=taper_for(front.all_centers_wl, beam.taper, beam.sidelobe_db)[front.kept],
            nulls_deg=beam.nulls_deg,
            adapt=beam.adapt == "gsc",
            monopulse=beam.monopulse,
            elevation=station.view.el_range_deg is not None,
            null_width_deg=beam.null_width_deg,
        )
    except InputError as error:
        if degraded:
            return None
        raise InputError(f"beam {beam.name!r}: {error}") from error
