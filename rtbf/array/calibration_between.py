"""The calibration for a frequency, from a file that may hold several."""

import functools
import math
from dataclasses import replace

import numpy as np

from rtbf.array.calibration import Calibration, Response, Trial
from rtbf.array.manifold import manifold
from rtbf.ndarrays import ComplexArray

# A phase that moves further from one frequency to the next may have gone the other way round.
_WIDEST_STEP_RAD = math.radians(120)
# Midway, this share of the whole change is allowed for as error, since it need not be straight.
_BEND = 0.05


@functools.lru_cache(maxsize=256)
def calibration_at(file: Calibration, center_hz: float) -> Calibration:
    """Return the one made at a frequency, or one between its two neighbours, or else the nearest.

    Its `mismatch` says whether it holds there.
    """
    known = sorted((file, *file.others), key=lambda each: each.center_hz)
    nearest = min(known, key=lambda each: abs(each.center_hz - center_hz))
    above = sum(each.center_hz < center_hz for each in known)
    if nearest.is_for(center_hz) or not 0 < above < len(known):
        return nearest
    low, high = known[above - 1], known[above]
    if (steps := steps_between(low, high)) is None:
        return nearest
    share = (center_hz - low.center_hz) / (high.center_hz - low.center_hz)

    def between(first: ComplexArray, second: ComplexArray) -> ComplexArray:
        return first + share * (second - first)

    coupling = response = None
    change = float(np.var(steps - 1j * _by_cables(low, high) * _has_cables(low, high)))
    if low.coupling is not None or high.coupling is not None:
        none = np.eye(len(steps), dtype=np.complex128)
        ends = [none if each.coupling is None else each.coupling for each in (low, high)]
        coupling, change = (
            between(*ends),
            change + np.linalg.norm(ends[1] - ends[0]) ** 2 / len(none),
        )
    if tables := [each.response for each in (low, high) if each.response]:
        grid = max(tables, key=lambda table: table.gains.size)
        ends = [_on_the_grid(each.response, grid) for each in (low, high)]
        response = Response(between(*ends), grid.grid_deg)
        change += 16 * np.mean(np.abs(ends[1] - ends[0]) ** 2)  # an echo's phase goes in circles
    bend_deg = math.degrees(4 * share * (1 - share) * _BEND * math.sqrt(change))
    residual_deg = max(low.residual_deg, high.residual_deg)
    trial = None
    if low.trial and high.trial:
        error_deg, harm, elsewhere_deg = np.maximum(low.trial, high.trial).tolist()
        harm += (1 - harm) * bend_deg**2 / (bend_deg**2 + residual_deg**2 + 1e-12)
        trial = Trial(error_deg, harm, elsewhere_deg)
    return replace(
        nearest,
        center_hz=center_hz,
        gains=low.gains * np.exp(share * steps),
        residual_deg=math.hypot(residual_deg, bend_deg),
        coupling=coupling,
        response=response,
        trial=trial,
        others=(),
    )


def steps_between(low: Calibration, high: Calibration) -> ComplexArray | None:
    """Return each gain's change, in nepers + j radians, or None if it is too great to follow."""
    expected = _by_cables(low, high) * _has_cables(low, high)
    steps = _left_over(low, high, expected)
    return None if np.ptp(steps.imag) > _WIDEST_STEP_RAD else steps + 1j * expected


def _by_cables(low: Calibration, high: Calibration) -> ComplexArray:
    delays_s = (low.delays_samples + high.delays_samples) / (2 * low.sample_rate_hz)
    return np.asarray(-math.tau * (high.center_hz - low.center_hz) * delays_s, np.complex128)


def _has_cables(low: Calibration, high: Calibration) -> bool:
    """A cable's delay turns the phase as the radio is tuned, and a converter's does not."""
    cables = _by_cables(low, high)
    with_them, without = (_left_over(low, high, cables * share).imag.var() for share in (1, 0))
    return bool(with_them < without / 4)


def _left_over(low: Calibration, high: Calibration, expected_rad: ComplexArray) -> ComplexArray:
    ratios = high.gains / low.gains * np.exp(-1j * expected_rad)
    common = np.angle(np.sum(ratios / np.abs(ratios)))
    return np.asarray(np.log(ratios * np.exp(-1j * common)) + 1j * common)


def _on_the_grid(response: Response | None, like: Response) -> ComplexArray:
    if response is None:
        return np.ones_like(like.gains)
    az_deg, az_step_deg, el_deg, el_step_deg = like.grid_deg
    rows, columns = np.indices(like.gains.shape[:2])
    alone = manifold(np.zeros((like.gains.shape[2], 3)))
    alone = alone.with_pattern(response.gains, response.grid_deg)
    return alone.steering(az_deg + az_step_deg * columns, el_deg + el_step_deg * rows)
