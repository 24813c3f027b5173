"""Amplitude tapers, each set by the sidelobe level that it is to give."""

import math
from collections.abc import Callable

import numpy as np

from rtbf.errors import InputError
from rtbf.ndarrays import FloatArray

TAPERS = ("uniform", "cosine", "gauss", "taylor", "chebyshev")

_SIDELOBE_RANGE_DB = (-120.0, -13.0)
_SAME_PLACE = 1e-3  # of the array's length: positions are typed to a few digits
_MOST_SITES = 4096
_GAUSS_RATE = 16

_LineTaper = Callable[[int], FloatArray]  # of an even line with so many sites
_DiscTaper = Callable[[FloatArray], FloatArray]  # at each radius, where 1 is the rim

# Amplitude against distance from the centre (1 at the aperture's edge) and strength (0 to 1).
_PROFILES: dict[str, Callable[[FloatArray, float], FloatArray]] = {
    "cosine": lambda radius, strength: 1 - strength * np.sin(np.pi / 2 * radius) ** 2,
    "gauss": lambda radius, strength: np.exp(-_GAUSS_RATE * strength * radius**2),
}


def taper_for(
    centers_wl: FloatArray, name: str, sidelobe_db: float = -30.0, nbar: int | None = None
) -> FloatArray:
    """Return (channels,) amplitudes, the largest 1, for (channels, 3) positions in any order.

    The taper is exact on an even line and separable on a grid. It goes by position on a line with
    gaps, and by radius on any other flat array; there the geometry limits the sidelobes too.
    `nbar` is Taylor's.
    """
    if name not in TAPERS:
        raise InputError(f"taper = {name!r} is not known. Use one of {', '.join(TAPERS)}.")
    if name == "uniform":
        return np.ones(len(centers_wl))
    lowest, highest = _SIDELOBE_RANGE_DB
    if not lowest <= sidelobe_db <= highest:
        raise InputError(
            f"sidelobe_db = {sidelobe_db:g} is outside {lowest:g} to {highest:g}. "
            "Give the level against the main lobe, such as -30."
        )
    return _laid_out(
        centers_wl,
        name,
        lambda sites: line_taper(sites, name, sidelobe_db, nbar),
        lambda radius: _on_disc(radius, name, sidelobe_db, nbar),
    )


def taper_to_edge(centers_wl: FloatArray, name: str, edge_db: float) -> FloatArray:
    """Return the "cosine" or "gauss" taper that falls to `edge_db`, laid out as by `taper_for`.

    A line's edge is half a spacing beyond its last element, and a disc's is its furthest element.
    """
    edge, profile = 10 ** (edge_db / 20), _PROFILES[name]
    strength = 1 - edge if name == "cosine" else -math.log(edge) / _GAUSS_RATE
    return _laid_out(
        centers_wl,
        name,
        lambda sites: profile(np.abs(_cell_centers(sites)), strength),
        lambda radius: profile(radius / radius.max(), strength),
    )


def _laid_out(centers_wl: FloatArray, name: str, line: _LineTaper, disc: _DiscTaper) -> FloatArray:
    centred = centers_wl - centers_wl.mean(axis=0)
    _, extents, axes = np.linalg.svd(centred, full_matrices=False)
    dimensions = np.count_nonzero(extents > _SAME_PLACE * extents[0])
    if dimensions == 3:
        raise InputError(
            f'taper = "{name}" needs a line or a flat array, and this one fills three dimensions. '
            'Use taper = "uniform", or give weights.'
        )
    if dimensions == 2:
        amplitudes = _on_plane(centred @ axes[:2].T, name, line, disc)
    else:
        amplitudes = on_line(centred @ axes[0], line)
    return amplitudes / amplitudes.max()


def line_taper(elements: int, name: str, sidelobe_db: float, nbar: int | None = None) -> FloatArray:
    """Return the amplitudes of an evenly spaced line, at any scale."""
    if elements < 3:
        return np.ones(elements)
    if name == "chebyshev":
        return chebyshev(elements, sidelobe_db)
    if name == "taylor":
        return taylor(elements, sidelobe_db, nbar)
    profile, radius = _PROFILES[name], np.abs(_cell_centers(elements))
    return profile(radius, _strength(lambda trial: profile(radius, trial), name, sidelobe_db))


def chebyshev(elements: int, sidelobe_db: float) -> FloatArray:
    """Return the line taper whose sidelobes all lie at `sidelobe_db` (Dolph, 1946)."""
    order, index = elements - 1, np.arange(elements)
    peak = math.cosh(math.acosh(10 ** (-sidelobe_db / 20)) / order)
    pattern = np.cos(order * np.arccos(peak * np.cos(np.pi * index / elements) + 0j)).real
    amplitudes = np.fft.fft(pattern * np.exp(1j * np.pi * index * order / elements)).real
    return amplitudes / amplitudes.max()


def taylor(elements: int, sidelobe_db: float, nbar: int | None = None) -> FloatArray:
    """Return the line taper with `nbar` - 1 sidelobes near `sidelobe_db` (Taylor, 1955).

    `nbar` defaults to the least that Taylor's design allows at that level.
    """
    index = np.arange(1.0, (nbar or _least_nbar(sidelobe_db)) + 1)
    samples = _moved_zeros(index, sidelobe_db)
    terms = -((-1) ** index[:-1]) * samples
    return 1 + np.cos(np.pi * np.outer(_cell_centers(elements), index[:-1])) @ terms


def circular_taylor(radius: FloatArray, sidelobe_db: float, nbar: int) -> FloatArray:
    """Return a disc's taper at each radius, where 1 is the rim (Taylor, 1960)."""
    from scipy.special import j0, jn_zeros

    zeros = jn_zeros(1, nbar) / np.pi
    terms = -_moved_zeros(zeros, sidelobe_db) / j0(np.pi * zeros[:-1])
    return 1 + j0(np.pi * np.outer(radius, zeros[:-1])) @ terms


def _taylor_a(sidelobe_db: float) -> float:
    return math.acosh(10 ** (-sidelobe_db / 20)) / math.pi


def _least_nbar(sidelobe_db: float) -> int:
    return math.ceil(2 * _taylor_a(sidelobe_db) ** 2 + 0.5)


def _moved_zeros(zeros: FloatArray, sidelobe_db: float) -> FloatArray:
    """Return, at all but the last of a uniform aperture's zeros, the factor that moves them."""
    ideal = _taylor_a(sidelobe_db) ** 2 + (np.arange(len(zeros)) + 0.5) ** 2
    moved = (ideal * zeros[-1] ** 2 / ideal[-1])[:-1]
    old = zeros[:-1] ** 2
    others = 1 - old[:, None] / old + np.eye(len(old))
    return np.prod((1 - old[:, None] / moved) / others, axis=1)


def _cell_centers(count: int) -> FloatArray:
    return (2 * np.arange(count) + 1.0) / count - 1


def _strength(line_at: Callable[[float], FloatArray], name: str, sidelobe_db: float) -> float:
    """Return the gentlest strength at which the even line `line_at(strength)` meets the level."""
    step, best_db = 1 / 128, 0.0
    for enough in np.arange(0, 1 + step, step).tolist():
        best_db = min(best_db, _peak_sidelobe_db(line_at(enough)))
        if best_db <= sidelobe_db:
            break
    else:
        raise InputError(
            f'taper = "{name}" cannot reach sidelobe_db = {sidelobe_db:g} on this array. '
            f'Ask for {math.ceil(best_db)} or more, or use taper = "chebyshev".'
        )
    too_little = max(enough - step, 0.0)
    for _ in range(16):
        middle = (too_little + enough) / 2
        if _peak_sidelobe_db(line_at(middle)) <= sidelobe_db:
            enough = middle
        else:
            too_little = middle
    # If the level jumped, a lobe has sunk into the main one. Go on until no ripple is left of it.
    jumped = -math.inf < _peak_sidelobe_db(line_at(enough)) < sidelobe_db - 0.05 and enough > 0
    firmer = min(1.01 * enough, 1.0)
    return firmer if jumped and _peak_sidelobe_db(line_at(firmer)) <= sidelobe_db else enough


def _peak_sidelobe_db(amplitudes: FloatArray) -> float:
    pattern = np.abs(np.fft.rfft(amplitudes, max(4096, 32 * len(amplitudes))))
    rising = np.flatnonzero(np.diff(pattern) > 0)
    return 20 * math.log10(pattern[rising[0] :].max() / pattern[0]) if len(rising) else -math.inf


def _gaps(coordinates: FloatArray) -> FloatArray:
    """Return the distances between neighbouring places, some of which several channels share."""
    gaps = np.diff(np.sort(coordinates))
    return gaps[gaps > 0.01 * np.ptp(coordinates) / len(coordinates)]


def on_line(coordinates: FloatArray, line: _LineTaper) -> FloatArray:
    """Read the taper of the filled line, at the usual spacing, at each channel's position."""
    gaps = np.sort(_gaps(coordinates))
    if not len(gaps):
        return np.ones(len(coordinates))
    usual = gaps[gaps < 1.5 * gaps[(len(gaps) - 1) // 2]].mean()
    sites = min(round(np.ptp(coordinates) / usual) + 1, _MOST_SITES)
    places = np.linspace(coordinates.min(), coordinates.max(), sites)
    return np.interp(coordinates, places, line(sites))


def is_grid(along: FloatArray, across: FloatArray) -> bool:
    """Whether these coordinates fill rows and columns, though a few elements may be lacking."""
    return (len(_gaps(along)) + 1) * (len(_gaps(across)) + 1) <= 1.15 * len(along)


def disc_radius(points: FloatArray) -> FloatArray:
    """Return the radius of centred (channels, 2) points, where 1 is the rim of their disc."""
    radius = np.hypot(*points.T)
    return radius / (radius.max() * (1 + 0.25 / math.sqrt(len(points))))


def _on_plane(points: FloatArray, name: str, line: _LineTaper, disc: _DiscTaper) -> FloatArray:
    offsets = points - points[0]
    distances = np.hypot(*offsets.T)
    nearest = np.argmin(np.where(distances > _SAME_PLACE * distances.max(), distances, np.inf))
    cos, sin = offsets[nearest] / distances[nearest]
    along, across = points @ [cos, sin], points @ [-sin, cos]
    if is_grid(along, across):
        return on_line(along, line) * on_line(across, line)
    if _is_ring(points):
        raise InputError(
            f'taper = "{name}" falls from the centre to the edge, but every element of a circle '
            'is on the edge. Use taper = "uniform", or give weights.'
        )
    return disc(disc_radius(points))


def _is_ring(points: FloatArray) -> bool:
    """Whether one circle, about any centre, passes through all the (channels, 2) points."""
    squares = (points**2).sum(axis=1)
    terms = np.column_stack([points, np.ones(len(points))])
    fitted = terms @ np.linalg.lstsq(terms, squares)[0]
    return bool(np.abs(fitted - squares).max() < 0.05 * squares.max())


def _on_disc(radius: FloatArray, name: str, sidelobe_db: float, nbar: int | None) -> FloatArray:
    if name not in _PROFILES:
        # A disc has no Chebyshev taper. Taylor's tends to it as more sidelobes are held level.
        nbar = nbar or (_least_nbar(sidelobe_db) + 1) * (2 if name == "chebyshev" else 1)
        return circular_taylor(radius, sidelobe_db, nbar)
    profile, cells = _PROFILES[name], _cell_centers(96)
    disc = np.hypot(cells, cells[:, None])

    def seen_from_the_side(strength: float) -> FloatArray:
        return (profile(disc, strength) * (disc <= 1)).sum(axis=0)

    return profile(radius, _strength(seen_from_the_side, name, sidelobe_db))
