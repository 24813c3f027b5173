"""The `shape` method: optimum shaping over weighted regions, and null projection (Nickel, 2007)."""

import math
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.config.tables import Elevation, Table
from rtbf.design.analysis.patterns import is_planar
from rtbf.design.demands import Ceiling
from rtbf.design.result import Design, Progress
from rtbf.design.shaping import regions
from rtbf.design.shaping.flat_arrays import FlatArraySpec, studied
from rtbf.design.specs import FrontAzimuth
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray


class Region(Table):
    """A sector whose power counts `weight` times more, and a ceiling on its mean level."""

    az_range_deg: tuple[FrontAzimuth, FrontAzimuth]
    el_range_deg: tuple[Elevation, Elevation] = (-90.0, 90.0)
    weight: Annotated[float, Field(gt=0, le=1e9)] = 1000.0
    mean_level_db: Ceiling | None = None

    @model_validator(mode="after")
    def _has_some_extent(self) -> Self:
        if any(high - low < 1e-3 for low, high in (self.az_range_deg, self.el_range_deg)):
            raise ValueError("needs ranges that rise, like [20, 30]. For one direction, use a null")
        if all(low <= 0 <= high for low, high in (self.az_range_deg, self.el_range_deg)):
            raise ValueError("takes in boresight, where the beam is. Keep it to one side")
        return self


class Spec(FlatArraySpec):
    """`main_lobe_deg` is how far from boresight the sidelobes begin."""

    main_lobe_deg: Annotated[float, Field(gt=0, lt=90)] | None = None
    regions: Annotated[list[Region], Field(max_length=32)] = []
    loading: Annotated[float, Field(ge=0, le=1e6)] = 0.01

    @model_validator(mode="after")
    def _has_one_source_of_amplitudes(self) -> Self:
        if self.taper != "uniform" and (self.main_lobe_deg or self.regions):
            raise ValueError("has a taper, but main_lobe_deg and regions make their own. Keep one")
        if "loading" in self.model_fields_set and not (self.main_lobe_deg or self.regions):
            raise ValueError("has loading, which only main_lobe_deg and regions use. Remove it")
        if not is_planar(self.positions_wl) and any(
            "el_range_deg" in each.model_fields_set for each in self.regions
        ):
            raise ValueError("has a region with el_range_deg, which a line cannot tell. Remove it")
        return self


def design(spec: Spec, progress: Progress) -> Design:
    """Return the optimum weights, or without regions the taper's, with the nulls."""
    positions_wl, nulls, start = spec.positions_wl, spec.null_responses, spec.tapered
    if np.linalg.norm(regions.with_nulls(np.ones_like(start), nulls)) < 1e-6:
        raise InputError("The nulls leave no gain at boresight. Ask for fewer, or further from it.")
    sectors = [
        regions.sector_matrix(positions_wl, each.az_range_deg, each.el_range_deg)
        for each in spec.regions
    ]
    if spec.main_lobe_deg or sectors:
        matrix = _cost(spec, positions_wl, sectors)
        weights = regions.optimum_weights(matrix, start, nulls, spec.loading)
        fix = "Change main_lobe_deg or loading, or keep regions and nulls off the beam."
    else:
        weights, fix = regions.with_nulls(start, nulls), "Lower taper_db, or move the nulls."
    result = studied(spec, weights, fix, progress)
    result = replace(result, unmet=[*result.unmet, *_overflowed(spec, result.achieved["sum"])])
    return _with_regions(result, spec, sectors) if sectors else result


def _overflowed(spec: Spec, figures: dict[str, Any]) -> list[str]:
    """Return a sentence if the pattern is above half power where it should have only sidelobes."""
    widths_deg = [figures[key] for key in ("beamwidth_deg", "beamwidth_el_deg") if key in figures]
    half_deg = max(each or 180 for each in widths_deg) / 2
    if spec.main_lobe_deg and half_deg > spec.main_lobe_deg:
        return [
            f"The beam is above half power out to {half_deg:.3g}°, beyond main_lobe_deg = "
            f"{spec.main_lobe_deg:g}. Raise that, or use a larger array."
        ]
    if spec.main_lobe_deg and (level_db := figures["sidelobe_db"]) is not None and level_db > -3:
        return [
            f"A lobe beyond main_lobe_deg reaches {level_db:.1f} dB. No weights lower a grating "
            "lobe: move the elements closer."
        ]
    return []


def _with_regions(result: Design, spec: Spec, sectors: list[ComplexArray]) -> Design:
    """Add each region's mean level to the figures and, if it crosses the horizon, to the cut."""
    levels_db = [_mean_level_db(result.beams["sum"], each) for each in sectors]
    cut, *other_cuts = result.cuts
    means_db, marks = np.full(len(cut.x), np.nan), []
    for region, level_db in zip(spec.regions, levels_db, strict=True):
        if region.el_range_deg[0] <= 0 <= region.el_range_deg[1]:
            means_db[np.clip(cut.x, *region.az_range_deg) == cut.x] = level_db
            if region.mean_level_db is not None:
                marks += [(az_deg, region.mean_level_db) for az_deg in region.az_range_deg]
    if np.isfinite(means_db).any():
        cut = replace(cut, curves_db={**cut.curves_db, "region's mean": means_db}, marks=marks)
    unmet = [
        f"Region {number} has a mean level of {level_db:.1f} dB, above {region.mean_level_db:g}. "
        "Raise its weight, or narrow it."
        for number, (region, level_db) in enumerate(zip(spec.regions, levels_db, strict=True), 1)
        if region.mean_level_db is not None and level_db > region.mean_level_db
    ]
    return replace(
        result,
        achieved={**result.achieved, "region_levels_db": levels_db},
        unmet=[*result.unmet, *unmet],
        cuts=[cut, *other_cuts],
    )


def _cost(spec: Spec, positions_wl: FloatArray, sectors: list[ComplexArray]) -> ComplexArray:
    matrix = regions.disc_matrix(positions_wl, 1)
    if spec.main_lobe_deg:
        matrix -= regions.disc_matrix(positions_wl, math.sin(math.radians(spec.main_lobe_deg)))
    for region, sector in zip(spec.regions, sectors, strict=True):
        matrix += region.weight * sector
    return matrix


def _mean_level_db(weights: ComplexArray, sector: ComplexArray) -> float:
    """Return the mean power over a sector, against that at boresight. C's diagonal is its area."""
    power = np.vdot(weights, sector @ weights).real / sector[0, 0].real
    return 10 * math.log10(max(power / abs(weights.sum()) ** 2, 1e-16))
