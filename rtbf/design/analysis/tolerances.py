"""What errors of gain, phase and position, and failed elements, do to a beam (Nickel, 2007)."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rtbf.config.tables import Table
from rtbf.design.analysis.patterns import decibels
from rtbf.design.result import Progress
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

_BAND_SIGMAS = 2  # holds 99% of the sidelobe samples; Nickel's single deviation holds 83%


class Errors(Table):
    """The [errors] table. Each error is uniform within ± its limit, and each element has its own.

    `gain` is a share of the largest weight. `position_wl` applies along x and along z.
    """

    gain: Annotated[float, Field(ge=0, le=1)] = 0.0
    phase_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    position_wl: Annotated[float, Field(ge=0, le=1)] = 0.0
    failures: Annotated[int, Field(ge=0)] = 0
    trials: Annotated[int, Field(ge=1, le=10_000)] = 20


def mean_and_variance(
    errors: Errors,
    weights: ComplexArray,
    nominal: ComplexArray,
    u: FloatArray,
    element_power: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return the size of the mean pattern, and the variance about it, along an azimuth cut.

    `nominal` is wᴴa at each u = sin az. `element_power` is (directions, elements), or isotropic.
    """
    count, powers = len(weights), np.abs(weights) ** 2
    if errors.failures >= count:
        raise InputError(
            f"[errors] failures = {errors.failures} leaves none of {count} elements. Give fewer."
        )
    seen = np.ones((1, count)) if element_power is None else element_power
    kept = np.sinc(errors.phase_deg / 180) * np.sinc(2 * u * errors.position_wl)
    alive, power = 1 - errors.failures / count, seen @ powers
    of_gain = seen.sum(axis=1) * errors.gain**2 * powers.max() / 3
    # Exactly so many fail. For a few, and away from the beam, this is Nickel's M ‖w‖² / N.
    of_failures = errors.failures / (count - 1) * np.maximum(power - abs(nominal) ** 2 / count, 0)
    variance = alive * (of_gain + (1 - kept**2) * power + kept**2 * of_failures)
    return np.abs(nominal * kept) * alive, variance


def band_db(mean: FloatArray, variance: FloatArray, peak: float) -> tuple[FloatArray, FloatArray]:
    """Return the lower and the upper edge of the band that holds nearly all patterns."""
    spread = _BAND_SIGMAS * np.sqrt(variance)
    return decibels(np.maximum(mean - spread, 0) / peak), decibels((mean + spread) / peak)


def perturbed(
    errors: Errors, positions_wl: FloatArray, weights: ComplexArray, rng: np.random.Generator
) -> tuple[FloatArray, ComplexArray]:
    """Return the positions and weights of one array built with these errors."""
    gain, phase, x, z = rng.uniform(-1, 1, (4, len(weights)))
    sizes = np.abs(weights) + gain * errors.gain * np.abs(weights).max()
    sizes[rng.choice(len(weights), errors.failures, replace=False)] = 0
    phases = np.angle(weights) + phase * math.radians(errors.phase_deg)
    moves = np.column_stack([x, 0 * x, z * (np.ptp(positions_wl[:, 2]) > 0)])  # a line stays one
    return positions_wl + errors.position_wl * moves, sizes * np.exp(1j * phases)


def error_figures(
    errors: Errors,
    floor: float,
    built_sidelobe_db: Callable[[], float | None],
    progress: Progress,
) -> dict[str, Any]:
    """Return the added floor, given as a share of the peak's power, and the trials' sidelobes.

    `sidelobe_db` is their median.
    """
    levels_db = []
    for trial in range(errors.trials):
        progress(trial / errors.trials)
        if (level_db := built_sidelobe_db()) is not None:
            levels_db.append(level_db)
    return {
        "floor_db": float(decibels(math.sqrt(floor))),
        "sidelobe_db": float(np.median(levels_db)) if levels_db else None,
        "worst_sidelobe_db": max(levels_db, default=None),
    }


def squint_deg(az_deg: float, frequency_offset: float) -> float | None:
    """Return how far a beam steered by phase moves when the frequency rises by a share of itself.

    It is None where the beam leaves the visible region.
    """
    sine = math.sin(math.radians(az_deg)) / (1 + frequency_offset)
    return math.degrees(math.asin(sine)) - az_deg if abs(sine) <= 1 else None
