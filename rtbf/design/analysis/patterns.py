"""The pattern wᴴa of weights on isotropic elements, along a cut or over direction cosines.

u = sin az cos el runs along x, and v = sin el along z.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rtbf.array.manifold import manifold
from rtbf.design.result import Cut, Design, PatternMap, place_wl
from rtbf.ndarrays import ComplexArray, FloatArray

FLOOR_DB = -320.0  # rounding error, below which a level means nothing
_CHUNK = 1 << 21
_FLAT_WL = 1e-6


def decibels(amplitude: ArrayLike) -> FloatArray:
    """Return 20 log10 |amplitude|, no lower than FLOOR_DB."""
    return 20 * np.log10(np.maximum(np.abs(amplitude), 10 ** (FLOOR_DB / 20)))


def pattern(
    positions_wl: FloatArray, weights: ComplexArray, az_deg: ArrayLike, el_deg: ArrayLike = 0.0
) -> ComplexArray:
    """Return wᴴa in each direction, for (channels, 3) positions."""
    array, (az, el) = manifold(positions_wl), np.broadcast_arrays(az_deg, el_deg)
    pieces = np.array_split(np.arange(az.size), 1 + az.size * len(weights) // _CHUNK)
    values = [array.steering(az.flat[piece], el.flat[piece]) @ weights.conj() for piece in pieces]
    return np.concatenate(values).reshape(az.shape)


def pattern_uv(
    positions_wl: FloatArray, weights: ComplexArray, u: FloatArray, v: FloatArray
) -> ComplexArray:
    """Return wᴴa as (len(v), len(u)), with u and v in [-1, 1]."""
    is_along_x = len(v) == 1 and not v[0] and not positions_wl[:, 1].any()
    if is_along_x and len(u) > 100 and np.ptp(np.diff(u)) < 1e-12:
        # Each u is a coarse step plus a fine one, which saves nearly all the exponentials.
        stride = math.isqrt(len(u))
        coarse, fine = (
            manifold(positions_wl).steering(np.degrees(np.arcsin(part)))
            for part in (u[::stride], u[:stride] - u[0])
        )
        return ((coarse * weights.conj()) @ fine.T).reshape(1, -1)[:, : len(u)]
    if not is_planar(positions_wl) or len(v) == 1:
        return pattern(positions_wl, weights, *direction_deg(u[None], v[:, None]))
    along = manifold(positions_wl * [1, 0, 0]).steering(np.degrees(np.arcsin(u)))
    up = manifold(positions_wl * [0, 0, 1]).steering(0.0, np.degrees(np.arcsin(v)))
    return (up * weights.conj()) @ along.T


def direction_deg(u: ArrayLike, v: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return the azimuth and elevation, in the front half, of direction cosines."""
    forward = np.sqrt(np.maximum(1 - np.square(u) - np.square(v), 0))
    return np.degrees(np.arctan2(u, forward)), np.degrees(np.arcsin(v))


def cosines(az_deg: float, el_deg: float) -> tuple[float, float]:
    """Return the u and v of a direction."""
    az, el = math.radians(az_deg), math.radians(el_deg)
    return math.sin(az) * math.cos(el), math.sin(el)


def is_planar(positions_wl: FloatArray) -> bool:
    """Whether the elements lie in an xz plane and have height, so that v matters."""
    _, depth, height = np.ptp(positions_wl, axis=0)
    return bool(depth < _FLAT_WL < height)


def sample_axes(positions_wl: FloatArray, per_lobe: int = 8) -> tuple[FloatArray, FloatArray]:
    """Return u and v that resolve every lobe. v is just 0 unless the array is planar.

    A line is cheap to sample, so it gets enough to show a lobe that has nearly merged with another.
    """
    width, depth, height = np.ptp(positions_wl, axis=0)

    def axis(extent_wl: float, least: int, most: int) -> FloatArray:
        return np.linspace(-1, 1, 2 * int(np.clip(per_lobe * extent_wl, least, most)) + 1)

    if is_planar(positions_wl):
        return axis(width, 100, 600), axis(height, 100, 600)
    return axis(4 * width if depth == 0 else width + 4 * depth, 500, 1 << 17), np.zeros(1)


def cut_azimuths_deg(positions_wl: FloatArray) -> FloatArray:
    """Return azimuths from -90° to 90°, close enough to draw every lobe."""
    extent_wl = float(np.linalg.norm(np.ptp(positions_wl, axis=0)))
    return np.linspace(-90, 90, 2 * int(np.clip(20 * extent_wl, 900, 10000)) + 1)


def cut_db(
    positions_wl: FloatArray, weights: ComplexArray, az_deg: ArrayLike, el_deg: ArrayLike = 0.0
) -> FloatArray:
    """Return the pattern in dB against the highest of these directions."""
    level_db = decibels(pattern(positions_wl, weights, az_deg, el_deg))
    return level_db - level_db.max()


def beam_cut(
    design: Design,
    name: str,
    ceiling_db: float | None = None,
    others: Mapping[str, ComplexArray] | None = None,
) -> Cut:
    """Return the azimuth cut of a design's "sum" or "difference", beside those of other weights.

    `ceiling_db` draws a flat mask outside the main lobe.
    """
    positions_wl = place_wl(design.array or {})
    az_deg, el_deg = cut_azimuths_deg(positions_wl), design.look_deg[1]
    curves_db = {
        label: cut_db(positions_wl, weights, az_deg, el_deg)
        for label, weights in {"design": design.beams[name], **(others or {})}.items()
    }
    mask_db = None
    if ceiling_db is not None:
        middle = int(np.abs(az_deg - design.look_deg[0]).argmin())
        mask_db = np.full(len(az_deg), ceiling_db)
        for side in (slice(middle, None), slice(middle, None, -1)):
            level_db = curves_db["design"][side]
            past_main = (np.diff(level_db) > 0) & (level_db[:-1] < -6)
            past_main &= np.maximum.accumulate(level_db)[:-1] > -6
            mask_db[side][: past_main.argmax() if past_main.any() else None] = np.nan
    nulls = [az for az, el in design.nulls_deg if el == el_deg]
    return Cut(f"{name} beam", az_deg, curves_db, mask_db, nulls=nulls)


def steered(
    positions_wl: FloatArray,
    weights: ComplexArray,
    from_deg: tuple[float, float],
    to_deg: tuple[float, float],
) -> ComplexArray:
    """Return the weights that move a beam from one (az, el) to another."""
    array = manifold(positions_wl)
    return weights * array.steering(*from_deg).conj() * array.steering(*to_deg)


def pattern_map(positions_wl: FloatArray, weights: ComplexArray) -> PatternMap:
    """Return a planar array's pattern over the visible disc, in dB against its peak."""
    u, v = sample_axes(positions_wl, per_lobe=12)
    level_db = decibels(pattern_uv(positions_wl, weights, u, v))
    level_db[np.hypot(u, v[:, None]) > 1] = np.nan
    return PatternMap(u, v, level_db - np.nanmax(level_db))
