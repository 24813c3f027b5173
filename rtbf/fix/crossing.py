"""Where bearings cross: a robust fit, with an error ellipse that widens when they disagree."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtbf.array import earth
from rtbf.array.angles import wrap_deg
from rtbf.ndarrays import BoolArray, FloatArray, IntArray

_MOST_PAIRS = 300
_MOST_STARTS = 12
_MOST_STEPS = 30
_QUORUM = 3
_FURTHEST_M = 1e6
# A bearing is wrong only if it misses by this many sigmas, and by more than a mast's usual twist.
_WRONG_SIGMAS = 4.0
_WRONG_DEG = 3.0
_ELLIPSE_95 = math.sqrt(-2 * math.log(0.05))


@dataclass(frozen=True)
class Look:
    """What a station saw from one place: each direction that may lead to an emitter.

    Each of `rays` is (bearing_deg, sigma_deg, track id), the strongest track's first. A track's
    ambiguities share its id. `flags` are the doubts about them.
    """

    station: str
    place_deg: tuple[float, float]
    rays: tuple[tuple[float, float, int], ...]
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Crossing:
    """A position, and the semi-axes of its 95% ellipse, whose major axis lies along a bearing.

    `tracks` gives the track that each look contributed, or None where the look was rejected.
    `also_deg` lists places outside the ellipse that another choice of rays fits about as well.
    """

    place_deg: tuple[float, float]
    major_m: float
    minor_m: float
    major_bearing_deg: float
    tracks: tuple[int | None, ...]
    also_deg: tuple[tuple[float, float], ...]


def crossings(looks: Sequence[Look]) -> list[tuple[Crossing, list[Look]]]:
    """Return the emitters that the looks agree on, each with the looks that it was sought in.

    Two looks can place only their strongest tracks, since any two rays may cross. With more,
    further emitters are taken from the tracks that are left, for as long as three looks agree.
    """
    found: list[tuple[Crossing, list[Look]]] = []
    left = list(looks)
    while len(left) >= (_QUORUM if found else 2) and (
        crossing := cross(left, must_agree=bool(found))
    ):
        found.append((crossing, left))
        used = {(look.station, track) for look, track in zip(left, crossing.tracks, strict=True)}
        rest = (
            replace(look, rays=tuple(r for r in look.rays if (look.station, r[2]) not in used))
            for look in left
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
    by_rays: dict[bytes, tuple[FloatArray, IntArray]] = {}
    for start in starts[np.argsort(rays.costs(starts).round(6), kind="stable")][:_MOST_STARTS]:
        chosen, shares = rays.nearest(start)
        likely = chosen[shares <= max(1, np.sort(shares)[:_QUORUM][-1])]  # a start is only rough
        by_rays.setdefault(likely.tobytes(), (start, likely))
    fits = [fit for start in by_rays.values() if (fit := _settle(rays, *start, must_agree))]
    if not fits:
        return None
    best, *rivals = sorted(fits, key=lambda fit: round(fit.cost, 6))
    place, covariance_m2, chosen, kept, _ = best
    also: list[FloatArray] = []
    for rival in rivals:
        steps_m = earth.offset_m([place, *also], rival.place_deg)
        apart = np.sum(steps_m * np.linalg.solve(covariance_m2, steps_m.T).T, axis=1)
        if rival.cost - best.cost < _ELLIPSE_95**2 < apart.min():
            also.append(rival.place_deg)
    variances, axes = np.linalg.eigh(covariance_m2)
    minor_m, major_m = (_ELLIPSE_95 * np.sqrt(variances.clip(0))).tolist()
    return Crossing(
        (float(place[0]), float(place[1])),
        major_m,
        minor_m,
        math.degrees(math.atan2(*axes[:, 1])) % 180,
        tuple(int(rays.ids[ray]) if keep else None for ray, keep in zip(chosen, kept, strict=True)),
        tuple((float(lat_deg), float(lon_deg)) for lat_deg, lon_deg in also),
    )


class _Fit(NamedTuple):
    place_deg: FloatArray
    covariance_m2: FloatArray
    chosen: IntArray
    kept: BoolArray
    cost: float


def _settle(rays: "_Rays", start_deg: FloatArray, used: IntArray, must_agree: bool) -> _Fit | None:
    """Fit a place to the rays `used`, and choose the rays for that place, by turns."""
    fit, place_deg = None, start_deg
    for _ in range(4):
        if not (fitted := rays.fit(place_deg, used)):
            return None
        place_deg, covariance_m2 = fitted
        chosen, shares = rays.nearest(place_deg)
        has_quorum = np.sum(shares <= 1) >= max(_QUORUM, len(shares) / 2)
        if must_agree and not has_quorum:
            return None
        kept = shares <= (1 if has_quorum else np.inf)
        fit = _Fit(place_deg, covariance_m2, chosen, kept, float(rays.costs(place_deg[None])[0]))
        if np.array_equal(used, used := chosen[kept]):
            break
    return fit


def _strongest_only(look: Look) -> Look:
    rays = tuple(ray for ray in look.rays if ray[2] == look.rays[0][2])
    return replace(look, rays=rays)


class _Rays:
    """Every look's rays in flat arrays. `firsts` says where each look's start."""

    def __init__(self, looks: Sequence[Look]) -> None:
        counts = [len(look.rays) for look in looks]
        self.firsts = np.cumsum([0, *counts[:-1]])
        self.looks = np.repeat(np.arange(len(looks)), counts)
        self.places_deg = np.array([look.place_deg for look in looks])[self.looks]
        table = np.array([ray for look in looks for ray in look.rays], float)
        self.bearings_deg, self.sigmas_deg, self.ids = table.T
        self.allowed_deg = np.maximum(_WRONG_SIGMAS * self.sigmas_deg, _WRONG_DEG)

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

    def nearest(self, place_deg: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return each look's best ray for a place, and its miss over the most that is allowed."""
        misses = np.abs(self.misses_deg(place_deg))
        chosen = np.lexsort([misses / self.sigmas_deg, self.looks])[self.firsts]
        return chosen, misses[chosen] / self.allowed_deg[chosen]

    def costs(self, places_deg: FloatArray) -> FloatArray:
        """Return χ² for (count, 2) places. A wrong look costs the same, however wrong it is."""
        shares = np.minimum(np.abs(self.misses_deg(places_deg[:, None])) / self.allowed_deg, 1)
        return np.minimum.reduceat((_WRONG_SIGMAS * shares) ** 2, self.firsts, axis=1).sum(axis=1)

    def fit(self, place_deg: FloatArray, rays: IntArray) -> tuple[FloatArray, FloatArray] | None:
        """Return the likeliest place near a start, and its (east, north) covariance in m²."""
        from scipy.special import chdtri

        sigmas_deg, around_m = self.sigmas_deg[rays], np.array([[0, 0], [1, 0], [0, 1]])
        for _ in range(_MOST_STEPS):  # Gauss-Newton, with slopes over a metre
            misses_deg = self.misses_deg(earth.moved(place_deg, around_m)[:, None], rays)
            slopes = wrap_deg(misses_deg[1:] - misses_deg[0]) / sigmas_deg
            misses, information = misses_deg[0] / sigmas_deg, slopes @ slopes.T
            weakest, strongest = np.linalg.eigvalsh(information)
            if weakest < max(_FURTHEST_M**-2, 1e-14 * strongest):
                return None
            step_m = -np.linalg.solve(information, slopes @ misses)
            nearest_m = np.hypot(*earth.offset_m(place_deg, self.places_deg[rays]).T).min()
            place_deg = earth.moved(
                place_deg, step_m * min(1, nearest_m / (2 * np.hypot(*step_m) + 1e-9))
            )
            if step_m @ information @ step_m < 1e-4:
                break
        else:
            return None
        spare, chi_squared = len(rays) - 2, misses @ misses
        disagrees = spare > 0 and chi_squared > chdtri(spare, 0.01)
        widening = chi_squared / spare if disagrees else 1.0
        return place_deg, widening * np.linalg.inv(information)


def _unit(bearing_deg: FloatArray) -> FloatArray:
    return np.column_stack([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])


def _cross(first: FloatArray, second: FloatArray) -> FloatArray:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
