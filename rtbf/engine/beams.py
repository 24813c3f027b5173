"""One of a pipeline's beams: its former, and what it reports."""

import math

from rtbf.array.view import View
from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.design.tapers import taper_for
from rtbf.engine.front import Front
from rtbf.engine.pointing import Pointing
from rtbf.engine.settings import BeamSettings
from rtbf.errors import InputError
from rtbf.stream.frame import BeamReport


def beam_report(
    name: str, pointing: Pointing, solution: BeamSolution | None, full_scale: float
) -> BeamReport:
    """Return a beam's entry in a frame. `solution` is None if it could not be formed."""
    power = solution.power if solution else 0.0
    return {
        "name": name,
        "az_deg": pointing.az_deg,
        "el_deg": pointing.el_deg,
        "power_db": 10 * math.log10(power / full_scale**2) if power > 0 else None,
        "monopulse_ratio": solution.monopulse_ratio if solution else None,
        "monopulse_az_deg": solution.monopulse_az_deg if solution else None,
        "monopulse_el_ratio": solution.monopulse_el_ratio if solution else None,
        "monopulse_el_deg": solution.monopulse_el_deg if solution else None,
    }


def build_former(
    beam: BeamSettings, front: Front, view: View, degraded: bool = False
) -> BeamFormer | None:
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
            elevation=view.el_range_deg is not None,
            null_width_deg=beam.null_width_deg,
        )
    except InputError as error:
        if degraded:
            return None
        raise InputError(f"beam {beam.name!r}: {error}") from error
