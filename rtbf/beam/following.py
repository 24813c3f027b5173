"""Choosing whom to follow, among the emitters on the air and the tracks."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.beam.scene import Training
from rtbf.beam.sources import Source
from rtbf.beam.steering import unit_responses
from rtbf.beam.thresholds import NOISE_MARGIN, TAKE_OVER_DB, TRACK_LIKENESS
from rtbf.ndarrays import ComplexArray
from rtbf.stream.frame import Track
from rtbf.track.emitters import Emitter


class Target(NamedTuple):
    """A track, an emitter on the air, or both. `level_db` is its SNR while it is on the air."""

    level_db: float
    track: Track | None
    source: Source | None

    @property
    def key(self) -> Hashable:
        """What it is known by from frame to frame."""
        return self.source.emitter if self.source else self.track and self.track["id"]

    @property
    def direction_deg(self) -> tuple[float, float | None]:
        """Its track's (az, el), or else its own. Elevation is None where it is not measured."""
        if self.track:
            return self.track["az_deg"], self.track["el_deg"]
        assert self.source is not None
        az_deg, el_deg = np.degrees(self.source.wave.direction_rad).tolist()
        has_elevation = self.source.geometry.waves.axes == 2 and abs(el_deg) <= 90
        return wrap_deg(az_deg), el_deg if has_elevation else None


class Air:
    """One frame's tracks, and its training's sources if there is one."""

    def __init__(self, tracks: Sequence[Track], training: Training | None = None) -> None:
        self.tracks, self.training = tracks, training

    def keep_pairs(self, last: "Air") -> None:
        """Take the last frame's pairs if nobody has come, gone or moved, which saves the search."""
        if not (self.training and last.training and "paired" in vars(last)):
            return
        now, before = (
            [(each["id"], each["coasting"]) for each in air.tracks] for air in (self, last)
        )
        if now == before and self.training.on_air == last.training.on_air:
            by_id = {each["id"]: each for each in self.tracks}
            if len(last.paired) == min(len(now), len(self.training.on_air)):
                self.paired = {source: by_id[track["id"]] for source, track in last.paired.items()}

    @functools.cached_property
    def paired(self) -> dict[Source, Track]:
        """The sources on the air, each with the track whose response is most like its own."""
        if not (self.tracks and self.training and (sources := self.training.on_air)):
            return {}
        measured = np.array([source.response.vector for source in sources])
        alike = np.abs(measured.conj().dot(self._responses.T)) ** 2
        alike *= [0.99 if each["coasting"] else 1.0 for each in self.tracks]
        paired = {}
        while alike.max() > TRACK_LIKENESS:
            row, column = divmod(int(alike.argmax()), len(self.tracks))
            paired[sources[row]] = self.tracks[column]
            alike[row] = alike[:, column] = 0
        return paired

    @functools.cached_property
    def tracked(self) -> list[Target]:
        """The tracks as targets."""
        sources = {track["id"]: source for source, track in self.paired.items()}
        return [Target(_level_db(each), each, sources.get(each["id"])) for each in self.tracks]

    @functools.cached_property
    def emitters(self) -> list[Target]:
        """The sources on the air as targets."""
        if self.training is None:
            return []
        noise = self.training.mixture.noise * len(self.training.covariance)
        return [
            Target(_db(source.emitter.power / noise), self.paired.get(source), source)
            for source in self.training.on_air
        ]

    @functools.cached_property
    def faint(self) -> list[Target]:
        """The tracks that are on the air, but too faint to be sources."""
        if self.training is None:
            return []
        elements = len(self.training.mixture.geometry.waves.array.positions_wl)
        most_db = min([_db(2 * NOISE_MARGIN / elements), *(t.level_db for t in self.emitters)])
        unpaired = (t for t in self.tracked if t.track and not (t.source or t.track["coasting"]))
        return [target for target in unpaired if target.level_db < most_db]

    def track_near(self, response: ComplexArray) -> Track | None:
        """Return the track, of those that no source has, that is most like a unit-norm response."""
        if not (self.tracks and self.training):
            return None
        alike = np.abs(self._responses.dot(response.conj())) ** 2
        alike *= [target.source is None for target in self.tracked]
        return self.tracks[alike.argmax()] if alike.max() > TRACK_LIKENESS else None

    @functools.cached_property
    def _responses(self) -> ComplexArray:
        assert self.training is not None
        directions_deg = [(each["az_deg"], each["el_deg"] or 0.0) for each in self.tracks]
        array = self.training.mixture.geometry.waves.array
        return unit_responses(array, *np.transpose(directions_deg))


def in_sector(targets: Sequence[Target], range_deg: tuple[float, float] | None) -> list[Target]:
    """Return those from the first azimuth clockwise to the second."""
    if range_deg is None or range_deg[1] - range_deg[0] >= 360:
        return list(targets)
    first, last = range_deg
    return [t for t in targets if (t.direction_deg[0] - first) % 360 <= (last - first) % 360]


class Ranking:
    """Orders targets by strength. One passes another only when it is clearly the stronger."""

    def __init__(self) -> None:
        self._order: list[Target] = []

    def of(self, targets: Sequence[Target]) -> list[Target]:
        """Return the targets, strongest first."""
        places = {each.key: place for place, each in enumerate(self._order)}
        places |= {each.track["id"]: place for place, each in enumerate(self._order) if each.track}

        def place_of(target: Target) -> tuple[int, float]:
            by_track = places.get(target.track and target.track["id"], len(places))
            return places.get(target.key, by_track), -target.level_db

        order: list[Target] = []
        for target in sorted(targets, key=place_of):
            place = len(order)
            while place and target.level_db > order[place - 1].level_db + TAKE_OVER_DB:
                place -= 1
            order.insert(place, target)
        self._order = order
        return order


class Latch:
    """Follows one track, and then its emitter, under whatever track that comes back."""

    def __init__(self, track_id: int) -> None:
        self.track_id = track_id
        self._emitter: Emitter | None = None

    def find(self, air: Air) -> Target | None:
        """Return the target, if it has a track or is on the air."""
        target = next((t for t in air.tracked if t.track and t.track["id"] == self.track_id), None)
        if target is None or (target.track and target.track["coasting"]):
            same = (t for t in air.emitters if t.source and t.source.emitter is self._emitter)
            target = next(same, target)
        if target and target.source:
            self._emitter = target.source.emitter
        if target and target.track:
            self.track_id = target.track["id"]
        return target


def _level_db(track: Track) -> float:
    return -math.inf if track["snr_db"] is None else track["snr_db"]


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))
