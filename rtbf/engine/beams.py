"""One of a pipeline's beams: where it points, and what it reports."""

import math

from rtbf.array.angles import wrap_deg
from rtbf.array.view import View
from rtbf.beam.former import BeamFormer, BeamSolution
from rtbf.design.tapers import taper_for
from rtbf.engine.front import Front
from rtbf.engine.settings import BeamSettings
from rtbf.errors import InputError
from rtbf.stream.frame import BeamReport, Track

# Another track must be this much stronger to take the beam, so that equals do not share it.
_TAKE_OVER_DB = 2.0


class Pointing:
    """A beam's direction. One that follows starts at its az_deg, and stays put with no track."""

    def __init__(self, settings: BeamSettings) -> None:
        self.settings = settings
        self.az_deg = wrap_deg(settings.az_deg or 0.0)
        self.el_deg = settings.el_deg
        self._track_id = settings.follow

    def follow(self, tracks: list[Track]) -> None:
        """Turn to the followed track, if it is among `tracks`."""
        track = next((track for track in tracks if track["id"] == self._track_id), None)
        if self.settings.follow == "strongest" and tracks:
            strongest = max(tracks, key=_level_db)
            if track is None or _level_db(strongest) > _level_db(track) + _TAKE_OVER_DB:
                track = strongest
        if track is not None:
            self._track_id, self.az_deg = track["id"], track["az_deg"]
            if track["el_deg"] is not None:
                self.el_deg = track["el_deg"]

    def report(self, solution: BeamSolution | None, full_scale: float) -> BeamReport:
        """Return the beam's entry in a frame. `solution` is None if it could not be formed."""
        power = solution.power if solution else 0.0
        return {
            "name": self.settings.name,
            "az_deg": self.az_deg,
            "el_deg": self.el_deg,
            "power_db": 10 * math.log10(power / full_scale**2) if power > 0 else None,
            "monopulse_ratio": solution.monopulse_ratio if solution else None,
            "monopulse_az_deg": solution.monopulse_az_deg if solution else None,
            "monopulse_el_ratio": solution.monopulse_el_ratio if solution else None,
            "monopulse_el_deg": solution.monopulse_el_deg if solution else None,
        }


def _level_db(track: Track) -> float:
    return -math.inf if track["snr_db"] is None else track["snr_db"]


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
