"""What `shape` and `phase_only` share: their keys, and the study of their weights."""

import math
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.array import partitions
from rtbf.array.manifold import manifold
from rtbf.array.subarrays import subarray_matrix
from rtbf.config.tables import Elevation, Table
from rtbf.design import demands
from rtbf.design.analysis import patterns, tolerances
from rtbf.design.analysis.figures import sum_figures
from rtbf.design.demands import Ceiling, GroupedDesign, Nulled, Seed, Tapered
from rtbf.design.result import Cut, Progress, place_wl
from rtbf.design.shaping.regions import disc_matrix
from rtbf.design.specs import ArraySpec, FrontAzimuth
from rtbf.design.tapers import taper_for
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

_SCAN_FIX = "If the beam meets it at boresight, steer less far or move the elements closer."


class Partition(Table):
    """The [subarrays] table: how many, and where to try steering with their outputs alone."""

    count: Annotated[int, Field(ge=2)]
    az_deg: FrontAzimuth = 0.0
    el_deg: Elevation = 0.0


class Scan(Table):
    """The [scan] table: where phases steer the beam, and a share by which the frequency is off."""

    az_deg: FrontAzimuth
    frequency_offset: Annotated[float, Field(ge=-0.5, le=0.5)] = 0.0


class FlatArraySpec(ArraySpec, Tapered, Nulled):
    """A boresight beam on a line along x, or on a flat array in the xz plane."""

    sidelobe_db: Ceiling | None = None
    seed: Seed = 0
    errors: tolerances.Errors | None = None
    subarrays: Partition | None = None
    scan: Scan | None = None

    @model_validator(mode="after")
    def _faces_boresight(self) -> Self:
        positions_wl = self.positions_wl
        width_wl, depth_wl, _ = np.ptp(positions_wl, axis=0)
        if depth_wl >= 1e-6 or width_wl < 1e-6:
            raise ValueError(
                "needs a line along x, or a flat array in the xz plane. Change [array]"
            )
        count = len(positions_wl)
        if len(self.nulls_az_deg) >= count:
            raise ValueError(
                f"has more nulls than {count} elements can hold. Keep {count - 1} or fewer"
            )
        if self.subarrays and self.subarrays.count > count:
            raise ValueError(f"has more subarrays than its {count} elements. Ask for fewer")
        return self

    @property
    def positions_wl(self) -> FloatArray:
        """The elements' (elements, 3) positions, moved to the plane y = 0."""
        positions_wl = place_wl(self.array_table)
        return positions_wl - [0, positions_wl[0, 1], 0]

    @property
    def tapered(self) -> ComplexArray:
        """The taper's (elements,) weights."""
        return taper_for(self.positions_wl, self.taper, self.taper_db, self.nbar).astype(complex)

    @property
    def null_responses(self) -> ComplexArray:
        """What the elements receive from each null, (elements, nulls)."""
        nulls = manifold(self.positions_wl).steering(*np.reshape(self.nulls_deg, (-1, 2)).T).T
        on_the_beam = np.abs(nulls.mean(axis=0)) > 1 - 1e-9
        if on_the_beam.any():
            raise InputError(
                f"The null at {self.nulls_az_deg[on_the_beam.argmax()]:g}° lies on the beam, or on "
                "a grating lobe of it, so no weights can hold both. Move it."
            )
        return nulls


def studied(
    spec: FlatArraySpec,
    weights: ComplexArray,
    fix: str,
    progress: Progress,
    broadened: ComplexArray | None = None,
) -> GroupedDesign:
    """Return the design of these weights, with the figures that `spec` asks for and its misses.

    The gain that `broadened` weights give up was asked for, and does not count against the design.
    """
    positions_wl, before = spec.positions_wl, spec.tapered
    weights = weights / np.abs(weights).max()
    figures = sum_figures(positions_wl, weights, nulls_deg=spec.nulls_deg)
    peak_power = figures["efficiency"] * len(weights) * np.vdot(weights, weights).real
    mean_power = np.vdot(weights, disc_matrix(positions_wl, 1) @ weights).real
    figures["mean_level_db"] = 10 * math.log10(max(mean_power / peak_power, 1e-32))
    figures["loss_db"] = 10 * math.log10(_efficiency(before) / max(_efficiency(weights), 1e-32))
    look_db = float(patterns.decibels(weights.sum() / math.sqrt(peak_power)))
    kept = _efficiency(weights) / max(_efficiency(before if broadened is None else broadened), 1e-9)
    design = GroupedDesign(
        array=spec.array_table,
        sum=weights,
        achieved={"sum": figures},
        nulls_deg=spec.nulls_deg,
        unmet=[
            *demands.missed_beam(kept, look_db, fix),
            *spec.missed_nulls(figures.get("null_depths_db", [])),
            *demands.missed_sidelobes("Sidelobes", figures["sidelobe_db"], spec.sidelobe_db, fix),
        ],
    )
    others = {} if np.allclose(weights, before) else {f"{spec.taper} weights": before}
    design = replace(design, cuts=[patterns.beam_cut(design, "sum", spec.sidelobe_db, others)])
    if spec.errors:
        design = _with_errors(design, spec.errors, np.random.default_rng(spec.seed), progress)
    if spec.subarrays:
        design = _with_subarrays(design, spec, spec.subarrays)
    return _with_scan(design, spec, spec.scan) if spec.scan else design


def _efficiency(weights: ComplexArray) -> float:
    """Return the share of a uniform array's SNR that the weights keep at boresight."""
    return abs(weights.sum()) ** 2 / (len(weights) * np.vdot(weights, weights).real)


def _with_scan(design: GroupedDesign, spec: FlatArraySpec, scan: Scan) -> GroupedDesign:
    """Steer every element by phase. The sidelobes' ceiling holds there too."""
    positions_wl, look_deg = spec.positions_wl, (scan.az_deg, 0.0)
    moved = design.beams["sum"] * manifold(positions_wl).steering(*look_deg)
    figures = sum_figures(positions_wl, moved, look_deg)
    figures["squint_deg"] = tolerances.squint_deg(scan.az_deg, scan.frequency_offset)
    steered = replace(design, sum=moved, look_deg=look_deg, nulls_deg=())
    cut = patterns.beam_cut(steered, "sum", spec.sidelobe_db)
    unmet = demands.missed_sidelobes(
        "Steered sidelobes", figures["sidelobe_db"], spec.sidelobe_db, _SCAN_FIX
    )
    return replace(
        design,
        achieved={**design.achieved, "scan": figures},
        cuts=[*design.cuts, replace(cut, title=f"steered to {scan.az_deg:g}°")],
        unmet=[*design.unmet, *unmet],
    )


def _with_errors(
    design: GroupedDesign, errors: tolerances.Errors, rng: np.random.Generator, progress: Progress
) -> GroupedDesign:
    positions_wl, weights, cut = place_wl(design.array or {}), design.beams["sum"], design.cuts[0]
    nominal = patterns.pattern(positions_wl, weights, cut.x)
    mean, variance = tolerances.mean_and_variance(
        errors, weights, nominal, np.sin(np.radians(cut.x))
    )
    peak = float(np.abs(nominal).max())

    def built_sidelobe_db() -> float | None:
        return sum_figures(*tolerances.perturbed(errors, positions_wl, weights, rng))["sidelobe_db"]

    figures = tolerances.error_figures(
        errors, variance.max() / peak**2, built_sidelobe_db, progress
    )
    return replace(
        design,
        achieved={**design.achieved, "errors": figures},
        cuts=[replace(cut, band_db=tolerances.band_db(mean, variance, peak))],
    )


def _with_subarrays(design: GroupedDesign, spec: FlatArraySpec, parts: Partition) -> GroupedDesign:
    """Divide the array, and steer it by the phases of the subarrays' centres alone."""
    positions_wl, weights = spec.positions_wl, design.beams["sum"]
    groups = partitions.clusters(positions_wl, parts.count, np.random.default_rng(spec.seed))
    elements, look_deg = manifold(positions_wl), (parts.az_deg, parts.el_deg)
    combiner = subarray_matrix(elements, groups, taper=np.abs(weights) + 1e-12)
    centers_wl = elements.then(combiner).centers_wl
    coarse = weights * (manifold(centers_wl).steering(*look_deg) @ (combiner != 0))
    figures: dict[str, Any] = sum_figures(positions_wl, coarse, look_deg)
    gain = patterns.pattern(positions_wl, coarse, *look_deg)
    figures["loss_db"] = float(patterns.decibels(weights.sum()) - patterns.decibels(gain))
    az_deg, fine = design.cuts[0].x, weights * elements.steering(*look_deg)
    curves_db = {
        name: patterns.cut_db(positions_wl, each, az_deg, parts.el_deg)
        for name, each in {"by subarray": coarse, "by element": fine}.items()
    }
    title = f"subarrays steered to {parts.az_deg:g}°"
    steered = [Cut(title, az_deg, curves_db)] if any(look_deg) else []
    taper = {} if spec.taper == "uniform" else {"taper": spec.taper, "sidelobe_db": spec.taper_db}
    return replace(
        design,
        groups=groups,
        subarray_keys=taper,
        factors={"centers_wl": centers_wl},
        achieved={**design.achieved, "subarrays": figures},
        cuts=[*design.cuts, *steered],
    )
