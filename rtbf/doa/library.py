"""Direction finding for a program that has its own covariances."""

import functools
import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbf.array.arguments import checked_covariance, checked_positions, numbers
from rtbf.array.manifold import manifold
from rtbf.array.view import view_of
from rtbf.doa.finder import Finder
from rtbf.doa.pencils.published import spread_evenly
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray
from rtbf.stream.frame import Detection

_Range = tuple[float, float]


def directions(
    covariance: ArrayLike,
    snapshots: float,
    positions_wl: ArrayLike,
    *,
    method: str = "auto",
    sources: int | None = None,
    elevation: bool | None = None,
    az_range_deg: _Range | None = None,
    el_range_deg: _Range | None = None,
    phase_error_deg: float = 0.0,
    bandwidth_share: float = 0.0,
    samples: ArrayLike | None = None,
) -> list[Detection]:
    """Return the sources in a covariance, strongest first, as a frame lists them.

    `covariance` is (channels, channels), the mean of x xᴴ over `snapshots` independent snapshots.
    `positions_wl` is in wavelengths: (channels, 3), (channels, 2) in the xy plane, or (channels,)
    along x. The options are a pipeline's [doa] keys, and its [array] phase_error_deg. The methods
    that work snapshot by snapshot also need `samples`, complex of shape (snapshots, channels).
    `bandwidth_share` is the width of the band as a share of its frequency.

    The search is prepared at the first call with an array and options, and kept for later calls.
    """
    positions = checked_positions(positions_wl)
    matrix = checked_covariance(covariance, len(positions))
    if not (isinstance(snapshots, Real) and 1 <= float(snapshots) < math.inf):
        raise InputError(
            f"snapshots is {snapshots!r:.40}. Give how many independent snapshots the covariance "
            "is the mean of, from 1: their count, or bandwidth × time if they are oversampled."
        )
    if sources is not None and (isinstance(sources, bool) or not isinstance(sources, Integral)):
        raise InputError(f"sources is {sources!r:.40}. Give a count, or None to have them counted.")
    if not (isinstance(phase_error_deg, Real) and 0 <= float(phase_error_deg) <= 180):
        raise InputError(f"phase_error_deg is {phase_error_deg!r:.40}. Give an rms from 0 to 180.")
    if not (isinstance(bandwidth_share, Real) and 0 <= float(bandwidth_share) <= 2):
        raise InputError(
            f"bandwidth_share is {bandwidth_share!r:.40}. Give the band's width over its centre, "
            "from 0 to 2."
        )
    finder = _finder(
        positions.tobytes(),
        str(method),
        None if sources is None else int(sources),
        float(phase_error_deg),
        float(bandwidth_share),
        *_view_options(elevation, az_range_deg, el_range_deg),
    )
    picked = None if samples is None else _picked(samples, len(positions))
    return finder.find(matrix, snapshots, picked)


@functools.lru_cache(maxsize=4)
def _finder(
    places: bytes,
    method: str,
    sources: int | None,
    phase_error_deg: float,
    bandwidth: float,
    *view: Any,
) -> Finder:
    positions = np.frombuffer(places).reshape(-1, 3)
    array, seen = manifold(positions), view_of(positions, *view)
    return Finder(array, seen, method, sources, phase_error_deg, bandwidth=bandwidth)


def _picked(samples: ArrayLike, channels: int) -> ComplexArray:
    given = np.asarray(samples)
    if given.shape[1:] != (channels,) or not len(given):
        raise InputError(
            f"samples has shape {given.shape}. Give complex of shape (snapshots, {channels})."
        )
    picked = numbers("samples", given[spread_evenly(len(given))], np.complex128)
    if not np.isfinite(picked).all():
        raise InputError("samples holds NaN or infinity. Leave out those snapshots.")
    return picked


def _view_options(
    elevation: bool | None, az_range_deg: _Range | None, el_range_deg: _Range | None
) -> tuple[bool | None, _Range | None, _Range | None]:
    az, el = _range("az_range_deg", az_range_deg, 360), _range("el_range_deg", el_range_deg, 90)
    if az and not -360 < az[1] - az[0] <= 360:
        raise InputError(f"az_range_deg is {az}. It must span up to one turn, clockwise.")
    if el and el[0] > el[1]:
        raise InputError(f"el_range_deg is {el}. It must rise, as in (0, 60).")
    elevation = None if elevation is None else bool(elevation)
    if el and elevation is False:
        raise InputError("There is an el_range_deg, but elevation is False. Remove one.")
    return elevation, az, el


def _range(name: str, limits: _Range | None, most_deg: float) -> _Range | None:
    if limits is None:
        return None
    pair = numbers(name, limits, np.float64)
    if pair.shape != (2,) or pair[0] == pair[1] or not np.abs(pair).max() <= most_deg:
        raise InputError(
            f"{name} is {limits!r:.40}. Give two different angles within ±{most_deg}°."
        )
    return float(pair[0]), float(pair[1])
