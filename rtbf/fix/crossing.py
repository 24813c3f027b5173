"""Where bearings cross: a robust fit, with an error ellipse that widens when they disagree."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtbf.array import earth
from rtbf.array.angles import wrap_deg
from rtbf.ndarrays import BoolArray, FloatArray, IntArray

_MOST_PAIRS = 300
_FURTHEST_M = 1e6
# A bearing is wrong only if it misses by this many sigmas, and by more than a mast's usual twist.
_WRONG_SIGMAS = 4.0
_WRONG_DEG = 3.0
_ELLIPSE_95 = math.sqrt(-2 * math.log(0.05))


@dataclass(frozen=True)
class Look:
    """What a station saw from one place: each direction that may lead to an emitter.

    Each of `rays` is (bearing_deg, sigma_deg, track id), the strongest track's first. A track's
    ambiguities share its id.
    """

    station: str
    place_deg: tuple[float, float]
    rays: tuple[tuple[float, float, int], ...]


@dataclass(frozen=True)
class Crossing:
    """A position, and the semi-axes of its 95% ellipse, whose major axis lies along a bearing.

    `tracks` gives the track that each look contributed, or None where the look was rejected.
    """

    place_deg: tuple[float, float]
    major_m: float
    minor_m: float
    major_bearing_deg: float
    tracks: tuple[int | None, ...]


def crossings(looks: Sequence[Look]) -> list[tuple[Crossing, list[Look]]]:
    """Return the emitters that the looks agree on, each with the looks that it was sought in.

    Two looks can place only their strongest tracks, since any two rays may cross. With more,
    further emitters are taken from the tracks that are left, for as long as three looks agree.
    """
    found: list[tuple[Crossing, list[Look]]] = []
    left = list(looks)
    while len(left) >= (3 if found else 2) and (crossing := cross(left, must_agree=bool(found))):
        found.append((crossing, left))
        rest = (
            Look(look.station, look.place_deg, tuple(r for r in look.rays if r[2] != used))
            for look, used in zip(left, crossing.tracks, strict=True)
        )
        left = [look for look in rest if look.rays]
    return found


def cross(looks: Sequence[Look], must_agree: bool = False) -> Crossing | None:
    """Return the place that best explains one ray of each look, or None if no rays cross.

    Wrong bearings are left out where at least three, and most, of the looks agree. Otherwise
    nothing says which is wrong, so all are kept and the ellipse grows, unless they `must_agree`.
    """
    if len(looks) == 2:
        looks = [_strongest_only(look) for look in looks]
    rays = _Rays(looks)
    starts = rays.meeting_places()
    if not len(starts):
        return None
    misses = rays.misses_deg(starts[:, None]) / rays.sigmas_deg
    costs = np.minimum.reduceat(np.log1p(misses**2 / 4), rays.firsts, axis=1).sum(axis=1)
    place = starts[np.flatnonzero(costs <= costs.min() + 1e-6)[0]]
    for _ in range(3):
        chosen, agrees = rays.nearest(place)
        has_quorum = agrees.sum() >= max(3, len(looks) / 2)
        if must_agree and not has_quorum:
            return None
        kept = agrees if has_quorum else np.ones_like(agrees)
        fitted = rays.fit(place, chosen[kept])
        if fitted is None:
            return None
        place, covariance_m2 = fitted
    variances, axes = np.linalg.eigh(covariance_m2)
    minor_m, major_m = (_ELLIPSE_95 * np.sqrt(variances.clip(0))).tolist()
    return Crossing(
        (float(place[0]), float(place[1])),
        major_m,
        minor_m,
        math.degrees(math.atan2(*axes[:, 1])) % 180,
        tuple(int(rays.ids[ray]) if keep else None for ray, keep in zip(chosen, kept, strict=True)),
    )


def _strongest_only(look: Look) -> Look:
    rays = tuple(ray for ray in look.rays if ray[2] == look.rays[0][2])
    return Look(look.station, look.place_deg, rays)


class _Rays:
    """Every look's rays in flat arrays. `firsts` says where each look's start."""

    def __init__(self, looks: Sequence[Look]) -> None:
        counts = [len(look.rays) for look in looks]
        self.firsts = np.cumsum([0, *counts[:-1]])
        self.looks = np.repeat(np.arange(len(looks)), counts)
        self.places_deg = np.array([look.place_deg for look in looks])[self.looks]
        table = np.array([ray for look in looks for ray in look.rays], float)
        self.bearings_deg, self.sigmas_deg, self.ids = table.T

    def misses_deg(self, place_deg: FloatArray, rays: IntArray | slice = slice(None)) -> FloatArray:
        """Return by how much each ray misses a place."""
        predicted = earth.bearing_deg(self.places_deg[rays], place_deg)
        return wrap_deg(self.bearings_deg[rays] - predicted)

    def meeting_places(self) -> FloatArray:
        """Return (count, 2) places where two rays meet, ahead of both."""
        count = len(self.looks)
        if count * (count - 1) // 2 <= _MOST_PAIRS:
            first, second = np.array(list(itertools.combinations(range(count), 2))).T
        else:
            first, second = np.random.default_rng(0).integers(count, size=(2, _MOST_PAIRS))
        origins = self.places_deg[first]
        base = earth.offset_m(origins, self.places_deg[second])
        one, other = (_unit(self.bearings_deg[rays]) for rays in (first, second))
        with np.errstate(divide="ignore", invalid="ignore"):
            along_one = _cross(base, other) / _cross(one, other)
            along_other = _cross(base, one) / _cross(one, other)
        ahead = (along_one > 1) & (along_other > 1) & (along_one < _FURTHEST_M)
        return earth.moved(origins[ahead], along_one[ahead, None] * one[ahead])

    def nearest(self, place_deg: FloatArray) -> tuple[IntArray, BoolArray]:
        """Return each look's best ray for a place, and whether that ray agrees with it."""
        misses = np.abs(self.misses_deg(place_deg))
        chosen = np.lexsort([misses / self.sigmas_deg, self.looks])[self.firsts]
        allowed = np.maximum(_WRONG_SIGMAS * self.sigmas_deg[chosen], _WRONG_DEG)
        return chosen, misses[chosen] <= allowed

    def fit(self, place_deg: FloatArray, rays: IntArray) -> tuple[FloatArray, FloatArray] | None:
        """Return the likeliest place near a start, and its (east, north) covariance in m²."""
        from scipy.optimize import least_squares
        from scipy.special import chdtri

        def misses(step_m: FloatArray) -> FloatArray:
            return self.misses_deg(earth.moved(place_deg, step_m), rays) / self.sigmas_deg[rays]

        def slopes(step_m: FloatArray) -> FloatArray:
            return np.transpose([misses(step_m + by) - misses(step_m - by) for by in np.eye(2) / 2])

        solved = least_squares(misses, np.zeros(2), slopes, x_scale="jac", max_nfev=50)
        information = solved.jac.T @ solved.jac
        if np.linalg.eigvalsh(information)[0] * _FURTHEST_M**2 < 1:
            return None
        spare, chi_squared = len(rays) - 2, 2 * solved.cost
        disagrees = spare > 0 and chi_squared > chdtri(spare, 0.01)
        widening = chi_squared / spare if disagrees else 1.0
        return earth.moved(place_deg, solved.x), widening * np.linalg.inv(information)


def _unit(bearing_deg: FloatArray) -> FloatArray:
    return np.column_stack([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])


def _cross(first: FloatArray, second: FloatArray) -> FloatArray:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
