"""Where a beam or the subarrays point, as they follow a track."""

import math

from rtbf.array.angles import wrap_deg
from rtbf.array.manifold import Manifold
from rtbf.array.settings import Antennas
from rtbf.stream.frame import Track

# Another track must be this much stronger to take over, so that equals do not share a beam.
_TAKE_OVER_DB = 2.0
# Steering subarrays costs samples or time, so they stay until their gain falls to this share.
_CLOSE_ENOUGH = 0.98


class Pointing:
    """A direction. One that follows starts where it is told, and stays put with no track."""

    def __init__(self, az_deg: float | None, el_deg: float, follow: str | int | None) -> None:
        self.told = az_deg, el_deg, follow
        self.az_deg = wrap_deg(az_deg or 0.0)
        self.el_deg = el_deg
        self._strongest = follow == "strongest"
        self._track_id = follow

    def follow(self, tracks: list[Track]) -> None:
        """Turn to the followed track, if it is among `tracks`."""
        if self._track_id is None:
            return
        track = next((track for track in tracks if track["id"] == self._track_id), None)
        if self._strongest and tracks:
            strongest = max(tracks, key=_level_db)
            if track is None or _level_db(strongest) > _level_db(track) + _TAKE_OVER_DB:
                track = strongest
        if track is not None:
            self._track_id, self.az_deg = track["id"], track["az_deg"]
            if track["el_deg"] is not None:
                self.el_deg = track["el_deg"]


def with_ranges(tracks: list[Track]) -> list[Track]:
    """Return the tracks of a radar's targets, which are the only ones that its beam follows."""
    return [track for track in tracks if "range_m" in track]


def _level_db(track: Track) -> float:
    return -math.inf if track["snr_db"] is None else track["snr_db"]


def has_drifted(
    antennas: Antennas, elements: Manifold, steering_deg: tuple[float, float], target: Pointing
) -> bool:
    """Say whether subarrays steered to `steering_deg` should be turned to `target`."""
    wave = elements.steering(target.az_deg, target.el_deg)
    now = antennas.steered(*steering_deg).combiner(elements)
    return bool((abs(now @ wave) ** 2).sum() < _CLOSE_ENOUGH * ((abs(now) @ abs(wave)) ** 2).sum())
