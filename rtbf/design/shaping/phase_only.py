"""The `phase_only` method: a broader beam, or nulls, with the amplitudes left as they are."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.array.manifold import manifold
from rtbf.design.analysis import cuts
from rtbf.design.result import Design, Progress
from rtbf.design.shaping import phases
from rtbf.design.shaping.flat_arrays import FlatArraySpec, studied
from rtbf.ndarrays import ComplexArray, FloatArray

_WIDTH_TOLERANCE = 0.02
_MOST_EDGE_PHASE_DEG = 7200
_EDGE_STEP_DEG = 5
_MOST_SQUINT = 6  # of the beam's half width: the edge of a steep taper adds little to the beam


class Spec(FlatArraySpec):
    """A beam is broadened to `beamwidth_deg`, or by `edge_phase_deg` at the aperture's edge."""

    broaden: Literal["quadratic", "quadrants"] = "quadratic"
    beamwidth_deg: Annotated[float, Field(gt=0, lt=180)] | None = None
    edge_phase_deg: Annotated[float, Field(ge=0, le=_MOST_EDGE_PHASE_DEG)] | None = None

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        given = [each is not None for each in (self.beamwidth_deg, self.edge_phase_deg)]
        if all(given):
            raise ValueError("has both beamwidth_deg and edge_phase_deg. Keep one")
        if not any(given) and ("broaden" in self.model_fields_set or not self.nulls_az_deg):
            raise ValueError(
                "needs beamwidth_deg or edge_phase_deg to broaden, or else only nulls_az_deg"
            )
        return self


def design(spec: Spec, progress: Progress) -> Design:
    """Return the taper's amplitudes, with the phases that broaden its beam and then null it."""
    positions_wl, weights = spec.positions_wl, spec.tapered
    profile = phases.broadening_profile(positions_wl, spec.broaden)
    edge_deg = spec.edge_phase_deg or 0.0
    if spec.beamwidth_deg:
        edge_deg = _edge_phase_deg(positions_wl, weights, profile, spec.beamwidth_deg, progress)
    weights = broad = weights * np.exp(1j * math.radians(edge_deg) * profile)
    if spec.nulls_az_deg:
        rng = np.random.default_rng(spec.seed)
        weights = phases.phase_only_nulls(weights, spec.null_responses, rng, progress)
    fix = "Add a taper, broaden less, or keep the nulls off the beam."
    result = studied(spec, weights, fix, progress, broad)
    unmet, width_deg = list(result.unmet), result.achieved["sum"]["beamwidth_deg"] or 180.0
    if spec.beamwidth_deg and abs(width_deg / spec.beamwidth_deg - 1) > _WIDTH_TOLERANCE:
        unmet.append(
            f"The beam is {width_deg:.3g}° wide, not {spec.beamwidth_deg:g}°. Phases cannot narrow "
            "it, and widen it in jumps unless there is a taper. Add one, or ask for another width."
        )
    return replace(result, factors={**result.factors, "edge_phase_deg": edge_deg}, unmet=unmet)


def _edge_phase_deg(
    positions_wl: FloatArray,
    weights: ComplexArray,
    profile: FloatArray,
    beamwidth_deg: float,
    progress: Progress,
) -> float:
    """Return the least edge phase that gives the width, or else the one that comes nearest."""
    places_wl, columns = np.unique(positions_wl[:, 0].round(9), return_inverse=True)
    length_wl = float(np.ptp(places_wl))
    # A phase that rises evenly by φ to the edge squints it by φ / (π · length), as a sine.
    squint = min(_MOST_SQUINT * math.sin(math.radians(beamwidth_deg / 2)) + 2 / length_wl, 1)
    most_deg = min(round(180 * length_wl * squint), _MOST_EDGE_PHASE_DEG)
    reach = min(2 * most_deg / (180 * length_wl) + 2 / length_wl, 1)
    az_deg = np.linspace(-1, 1, 2 * max(math.ceil(16 * length_wl * reach), 200) + 1)
    az_deg *= math.degrees(math.asin(reach))
    waves = manifold(np.outer(places_wl, [1, 0, 0])).steering(az_deg)

    def excess(edge_deg: float) -> float:
        """Return the share by which the beam is too wide. A split beam has no width."""
        by_column = np.zeros(len(places_wl), complex)
        np.add.at(by_column, columns, weights * np.exp(1j * math.radians(edge_deg) * profile))
        amplitude = np.abs(waves @ by_column.conj())
        strong = np.flatnonzero(amplitude**2 >= amplitude.max() ** 2 / 2)
        if np.ptp(strong) >= len(strong) or len(az_deg) // 2 not in strong:
            return -math.inf
        width_deg = cuts.cut_figures(az_deg, amplitude, 0.0)["beamwidth_deg"]
        return (width_deg or 180.0) / beamwidth_deg - 1

    tried = [(excess(0.0), 0.0)]
    for high in range(_EDGE_STEP_DEG, most_deg if tried[0][0] < 0 else 0, _EDGE_STEP_DEG):
        progress(high / most_deg)
        last, now = tried[-1][0], excess(high)
        if (last < 0) != (now < 0) or math.isinf(last) != math.isinf(now):
            finer = np.linspace(high - _EDGE_STEP_DEG, high, 101).tolist()
            miss, edge_deg = min((abs(excess(each)), each) for each in finer)
            if miss < _WIDTH_TOLERANCE / 2:
                return edge_deg
            tried.append((miss, edge_deg))
        tried.append((now, high))
    return min(tried, key=lambda pair: abs(pair[0]))[1]
