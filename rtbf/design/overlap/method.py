"""The `overlap` method: monopulse beams from overlapped subarrays (Lee and Tseng, 1993)."""

import logging
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from rtbf.array.geometry import line
from rtbf.array.manifold import manifold
from rtbf.config.tables import SidelobeLevel, Table
from rtbf.design.analysis.figures import MEASURES, sum_figures
from rtbf.design.analysis.patterns import beam_cut
from rtbf.design.overlap.fit import Structure, least_squares, references, structure
from rtbf.design.overlap.minimax import minimax
from rtbf.design.result import LEVEL_TOLERANCE_DB, Design, Progress, stage
from rtbf.design.specs import FrontAzimuth, Spacing, line_table
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray

logger = logging.getLogger(__name__)

_PAPERS_TOLERANCE = 0.01
_CONVERGED_TOLERANCE = 1e-8
_MOST_ITERATIONS = 20_000
_LEAST_EFFICIENCY = 0.05
_WORTH_A_WARNING_DB = 0.5


class Spec(Table):
    """`sidelobe_db` is that of the references which are fitted; `max_sidelobe_db` must be met."""

    elements: Annotated[int, Field(ge=4, le=256)]
    spacing_wl: Spacing = 0.5
    subarrays: Annotated[int, Field(ge=2)]
    common_weights: NonNegativeInt = 0
    sidelobe_db: SidelobeLevel = -30.0
    max_sidelobe_db: Annotated[float, Field(ge=-120, le=0)] | None = None
    nulls_az_deg: list[FrontAzimuth] = []
    fit: Literal["least_squares", "minimax"] = "least_squares"
    converge: bool = False
    same_beam: bool = True

    @model_validator(mode="after")
    def _has_the_freedom(self) -> Self:
        spare = self.elements - self.subarrays
        if spare < 1:
            raise ValueError(f"has too many subarrays to overlap. Use {self.elements - 1} at most")
        if len(self.nulls_az_deg) > spare:
            raise ValueError(
                f"has {len(self.nulls_az_deg)} nulls, but subarrays of {spare + 1} elements can "
                f"hold {spare}. Use fewer nulls, or fewer subarrays"
            )
        if self.common_weights >= self.subarrays:
            raise ValueError(f"needs more subarrays than its {self.common_weights} common_weights")
        if not self.same_beam and self.fit != "minimax":
            raise ValueError('has same_beam, which only fit = "minimax" uses. Remove it')
        return self


def design(spec: Spec, progress: Progress) -> Design:
    """Return both beams' weights, at the paper's scale, and their factors."""
    wanted = references(spec.elements, spec.sidelobe_db)
    limits = _structure(spec, wanted[0])
    tolerance = _CONVERGED_TOLERANCE if spec.converge else _PAPERS_TOLERANCE
    stages = 1 + (spec.fit == "minimax")
    factors, iterations = least_squares(
        wanted, limits, tolerance, _MOST_ITERATIONS, stage(progress, 0, stages)
    )
    unmet = [] if iterations else [f"The fit did not converge in {_MOST_ITERATIONS} iterations."]
    achieved: dict[str, Any] = {"iterations": iterations}
    other_name, other_weights = "reference", wanted
    if spec.fit == "minimax":
        other_name, other_weights = "least squares", factors.weights
        achieved["least_squares_sidelobe_db"] = _worst_sidelobe_db(spec, factors.weights)
        factors, settled = minimax(factors, limits, spec.same_beam, stage(progress, 1, stages))
        if not settled:
            unmet.append('The minimax fit did not converge. Ask for less, or use "least_squares".')
    achieved["squared_error"] = np.linalg.norm(factors.weights - wanted) ** 2
    result = Design(
        line_table(spec.elements, spec.spacing_wl),
        sum=factors.weights[0],
        difference=factors.weights[1],
        factors=factors._asdict(),
        achieved=achieved,
        unmet=unmet + _misses(spec, factors.weights),
        nulls_deg=[(az_deg, 0.0) for az_deg in spec.nulls_az_deg],
    )
    cuts = [
        beam_cut(result, name, spec.max_sidelobe_db, {other_name: other})
        for name, other in zip(MEASURES, other_weights, strict=True)
    ]
    return replace(result, cuts=cuts)


def _structure(spec: Spec, reference: ComplexArray) -> Structure:
    half_width = sum_figures(line(spec.elements, 0.5), reference)["beamwidth_u"] / 4
    for az_deg in spec.nulls_az_deg:
        turns = spec.spacing_wl * np.sin(np.radians(az_deg))
        if abs(turns - round(turns)) < half_width:
            raise InputError(
                f"the null at {az_deg:g}° is inside the main lobe, or a grating lobe. "
                "Move it, or use more elements for a narrower beam."
            )
    subarray = manifold(line(spec.elements - spec.subarrays + 1, spec.spacing_wl))
    return structure(spec.subarrays, spec.common_weights, subarray.steering(spec.nulls_az_deg))


def _worst_sidelobe_db(spec: Spec, weights: ComplexArray) -> float:
    positions_wl = line(spec.elements, spec.spacing_wl)
    levels_db = [
        measure(positions_wl, beam)["sidelobe_db"]
        for measure, beam in zip(MEASURES.values(), weights, strict=True)
    ]
    return max((level for level in levels_db if level is not None), default=-np.inf)


def _misses(spec: Spec, weights: ComplexArray) -> list[str]:
    misses, worst_db = [], _worst_sidelobe_db(spec, weights)
    on_axis = abs(weights[0].sum()) ** 2 / (spec.elements * np.linalg.norm(weights[0]) ** 2)
    if not on_axis >= _LEAST_EFFICIENCY:
        misses.append("The constraints leave no sum beam on the axis. Ask for fewer.")
    if spec.max_sidelobe_db is not None:
        if worst_db > spec.max_sidelobe_db + LEVEL_TOLERANCE_DB:
            misses.append(f"A sidelobe is at {worst_db:.2f} dB, above {spec.max_sidelobe_db:g}.")
    elif worst_db > spec.sidelobe_db + _WORTH_A_WARNING_DB:
        logger.warning(
            "The sidelobes reach %.1f dB, as sidelobe_db = %g only sets the patterns to fit. "
            "To require a level, give max_sidelobe_db.",
            worst_db,
            spec.sidelobe_db,
        )
    return misses
