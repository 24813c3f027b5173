"""Where a beam or the subarrays point, as they follow a track."""

from collections.abc import Sequence

from rtbf.array.angles import wrap_deg
from rtbf.array.manifold import Manifold
from rtbf.array.settings import Antennas
from rtbf.beam.following import Air, Latch, Ranking, Target, in_sector
from rtbf.stream.frame import Track
from rtbf.track.emitters import Emitter

# Steering subarrays costs samples or time, so they stay until their gain falls to this share.
_CLOSE_ENOUGH = 0.98


class Pointing:
    """A direction, and the `emitter` there if that is known.

    One that follows starts where it is told, and stays put while it has no target. "strongest"
    takes the target of a `rank`, among those in `range_deg`.
    """

    def __init__(
        self,
        az_deg: float | None,
        el_deg: float,
        follow: str | int | None,
        rank: int = 1,
        range_deg: tuple[float, float] | None = None,
    ) -> None:
        self.told = az_deg, el_deg, follow, rank, range_deg
        self.az_deg, self.el_deg = wrap_deg(az_deg or 0.0), el_deg
        self.emitter: Emitter | None = None
        self._rank, self._range_deg = rank, range_deg
        self._ranking = Ranking() if follow == "strongest" else None
        self._latch = Latch(follow) if isinstance(follow, int) else None

    def follow(self, tracks: list[Track]) -> None:
        """Turn to the followed track, if it is among `tracks`."""
        if target := self.find(Air(tracks)):
            self.turn_to(target)

    def find(self, air: Air, among: Sequence[Target] | None = None) -> Target | None:
        """Return its target in a frame. It ranks `among` some targets, or else the tracks."""
        if self._latch:
            target = self._latch.find(air)
            return target if target and in_sector([target], self._range_deg) else None
        if self._ranking is None:
            return None
        if among is None:  # a fade does not cost the strongest its beam
            keeps = self._rank == 1
            among = [t for t in air.tracked if keeps or (t.track and not t.track["coasting"])]
        ranked = self._ranking.of(in_sector(among, self._range_deg))
        return ranked[self._rank - 1] if len(ranked) >= self._rank else None

    def turn_to(self, target: Target) -> None:
        """Take a target's direction and its emitter."""
        self.az_deg, el_deg = target.direction_deg
        self.el_deg = self.el_deg if el_deg is None else el_deg
        if target.source or not (target.track and target.track["coasting"]):
            self.emitter = target.source.emitter if target.source else None


def with_ranges(tracks: list[Track]) -> list[Track]:
    """Return the tracks of a radar's targets, which are the only ones that its beam follows."""
    return [track for track in tracks if "range_m" in track]


def has_drifted(
    antennas: Antennas, elements: Manifold, steering_deg: tuple[float, float], target: Pointing
) -> bool:
    """Say whether subarrays steered to `steering_deg` should be turned to `target`."""
    wave = elements.steering(target.az_deg, target.el_deg)
    now = antennas.steered(*steering_deg).combiner(elements)
    return bool((abs(now @ wave) ** 2).sum() < _CLOSE_ENOUGH * ((abs(now) @ abs(wave)) ** 2).sum())
