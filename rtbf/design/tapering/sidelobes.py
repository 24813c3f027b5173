"""The `sidelobes` method: each sidelobe and dip at its own level (Ha and Park, 2008)."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from rtbf.array import geometry
from rtbf.config.tables import Table
from rtbf.design.analysis.figures import MEASURES
from rtbf.design.analysis.patterns import FLOOR_DB, cut_azimuths_deg
from rtbf.design.result import LEVEL_TOLERANCE_DB, Cut, Design, Progress
from rtbf.design.specs import Elements, Spacing, line_table
from rtbf.design.tapering import lobe_fit
from rtbf.design.tapering.zeros import ZeroPattern
from rtbf.errors import InputError
from rtbf.ndarrays import FloatArray

_SOURCE_CELLS = 1024
_LISTED_SAMPLES = 101


class Dip(Table):
    """A null, counted from 1 on leaving the main lobe, that is filled to a level."""

    null: PositiveInt
    level_db: Annotated[float, Field(ge=-150, le=-3)]


class Spec(Table):
    """An array has `elements`, and a continuous line source has `length_wl`."""

    elements: Elements | None = None
    spacing_wl: Spacing = 0.5
    length_wl: Annotated[float, Field(ge=1, le=200)] | None = None
    pattern: Literal["sum", "difference"] = "sum"
    form: Literal["ha_park", "bayliss"] = "ha_park"
    sidelobes_db: Annotated[
        list[Annotated[float, Field(ge=-120, le=-3)]], Field(min_length=1, max_length=256)
    ]
    dips: list[Dip] = []

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.elements is None) == (self.length_wl is None):
            raise ValueError("needs elements for an array, or length_wl for a source. Give one")
        if self.length_wl and "spacing_wl" in self.model_fields_set:
            raise ValueError("has spacing_wl, which a line source does not use. Remove it")
        if self.form == "bayliss" and self.pattern == "sum":
            raise ValueError('has form = "bayliss", which needs pattern = "difference"')
        if len(self.dips_db) < len(self.dips):
            raise ValueError("has two dips in one null. Remove one")
        for index, level_db in self.dips_db.items():
            if index >= len(self.sidelobes_db):
                raise ValueError(f"has a dip in null {index + 1}, so list that many sidelobes_db")
            if level_db >= min(self.sidelobes_db[max(index - 1, 0) : index + 1]):
                raise ValueError(f"has a dip in null {index + 1} above a lobe beside it. Lower it")
        return self

    @property
    def dips_db(self) -> dict[int, float]:
        """Each dip's level, by its null counted from 0."""
        return {dip.null - 1: dip.level_db for dip in self.dips}

    @property
    def endfire_z(self) -> float:
        """The line's length in wavelengths, which is z at 90°."""
        return self.length_wl or (self.elements or 0) * self.spacing_wl


def design(spec: Spec, progress: Progress) -> Design:
    """Return an array's weights, or a line source's distribution."""
    pattern, count = _fitted(spec, progress), len(spec.sidelobes_db)
    peaks = lobe_fit.lobe_peaks(pattern, lobe_fit.lobes_worth_checking(pattern))
    if peaks[count - 1] > spec.endfire_z * (1 + 1e-6):
        raise InputError(
            f"only {np.sum(peaks <= spec.endfire_z)} of the {count} sidelobes_db would be in view "
            f"on a line {spec.endfire_z:g} wavelengths long. List fewer, or lengthen the line."
        )
    floors = lobe_fit.dip_floors(pattern, peaks, list(spec.dips_db))
    lobes_db, dips_db = (lobe_fit.levels_db(pattern, z) for z in (peaks, floors))
    achieved: dict[str, Any] = {"sidelobes_db": lobes_db[:count]}
    if len(peaks) > count:
        achieved["later_sidelobe_db"] = lobes_db[count:].max(initial=FLOOR_DB)
    if spec.dips:
        achieved["dips_db"] = dips_db
    result = Design(
        factors={"zeros": pattern.moved},
        achieved={spec.pattern: achieved},
        unmet=_misses(spec, lobes_db, dips_db),
        cuts=[_cut(spec, pattern, peaks, floors)],
    )
    if spec.elements is None:
        return _with_distribution(result, spec, pattern)
    weights: dict[str, Any] = {spec.pattern: pattern.weights().astype(np.complex128)}
    return replace(result, array=line_table(spec.elements, spec.spacing_wl), **weights)


def _fitted(spec: Spec, progress: Progress) -> ZeroPattern:
    form, count = "sum" if spec.pattern == "sum" else spec.form, len(spec.sidelobes_db)
    unmoved = ZeroPattern(form, spec.elements, np.empty(0, np.complex128))
    if count > unmoved.pairs:
        raise InputError(
            f"a {spec.pattern} pattern of {spec.elements} elements has {unmoved.pairs} sidelobes "
            f"on each side, but sidelobes_db lists {count}. List fewer, or use at least "
            f"{2 * count + 1 + unmoved.is_difference} elements."
        )
    pattern = lobe_fit.fit_under_last(
        form, spec.elements, spec.sidelobes_db, spec.dips_db, progress
    )
    ceiling_db = spec.sidelobes_db[-1] + LEVEL_TOLERANCE_DB
    if _repeat_db(pattern, spec) > ceiling_db and spec.spacing_wl < 1:
        # Level lobes give the narrowest beam, whose repeat may then be out of view.
        level_db = np.pad(spec.sidelobes_db, (0, int(pattern.pairs) - count), mode="edge")
        pattern = lobe_fit.fit(pattern, level_db, spec.dips_db)
    if (repeat_db := _repeat_db(pattern, spec)) > ceiling_db:
        raise InputError(
            f"at spacing_wl = {spec.spacing_wl:g} the pattern repeats towards endfire, where it "
            f"reaches {repeat_db:.1f} dB, above the last of sidelobes_db. Use a closer spacing."
        )
    return pattern


def _repeat_db(pattern: ZeroPattern, spec: Spec) -> float:
    """Return the highest level beyond an array's half period, where the listed lobes come back."""
    if not spec.elements or spec.spacing_wl <= 0.5:
        return FLOOR_DB
    mirrored = spec.elements - spec.endfire_z
    listed = lobe_fit.lobe_peaks(pattern, len(spec.sidelobes_db))
    z = np.append(listed, [lobe_fit.main_peak(pattern), max(mirrored, 0)])
    return float(lobe_fit.levels_db(pattern, z[z >= mirrored]).max())


def _misses(spec: Spec, lobes_db: FloatArray, dips_db: FloatArray) -> list[str]:
    count, last_db = len(spec.sidelobes_db), spec.sidelobes_db[-1]
    names = [f"Sidelobe {index + 1}" for index in range(count)]
    names += [f"The dip in null {dip.null}" for dip in spec.dips]
    asked_db = [*spec.sidelobes_db, *spec.dips_db.values()]
    misses = [
        f"{name} did not converge: it is at {got:.2f} dB, not {asked:g}."
        for name, asked, got in zip(names, asked_db, [*lobes_db[:count], *dips_db], strict=True)
        if not abs(got - asked) <= LEVEL_TOLERANCE_DB
    ]
    if (later_db := lobes_db[count:].max(initial=FLOOR_DB)) > last_db + LEVEL_TOLERANCE_DB:
        misses.append(f"A later sidelobe is at {later_db:.2f} dB, above {last_db:g}.")
    return misses


def _cut(spec: Spec, pattern: ZeroPattern, peaks: FloatArray, floors: FloatArray) -> Cut:
    count = len(spec.sidelobes_db)
    az_deg = cut_azimuths_deg(geometry.line(2, spec.endfire_z))
    z = np.abs(np.sin(np.radians(az_deg))) * spec.endfire_z
    mask_db = np.array([np.nan, *spec.sidelobes_db])[np.searchsorted(pattern.nulls(count), z)]
    sines = np.minimum(np.append(peaks[:count], floors) / spec.endfire_z, 1)
    asked_db = [*spec.sidelobes_db, *spec.dips_db.values()]
    marks = [
        (side * az, level_db)
        for az, level_db in zip(np.degrees(np.arcsin(sines)), asked_db, strict=True)
        for side in (-1, 1)
    ]
    curves_db = {"design": np.maximum(lobe_fit.levels_db(pattern, z), FLOOR_DB)}
    return Cut(f"{spec.pattern} beam", az_deg, curves_db, mask_db, marks=marks)


def _with_distribution(result: Design, spec: Spec, pattern: ZeroPattern) -> Design:
    """Add a line source's series, and its figures as those of many close elements."""
    orders, cosines, sines = pattern.series(lobe_fit.main_peak(pattern))

    def distribution(p: FloatArray) -> FloatArray:
        return np.cos(np.outer(p, orders)) @ cosines + np.sin(np.outer(p, orders)) @ sines

    cells_wl = geometry.line(_SOURCE_CELLS, spec.endfire_z / _SOURCE_CELLS)
    amplitudes = distribution(2 * np.pi * cells_wl[:, 0] / spec.endfire_z)
    figures = MEASURES[spec.pattern](cells_wl, amplitudes.astype(np.complex128))
    samples = distribution(np.linspace(-np.pi, np.pi, _LISTED_SAMPLES))
    series = {"orders": orders, "cos": cosines, "sin": sines, "distribution": samples}
    return replace(
        result,
        factors={**result.factors, **series},
        achieved={spec.pattern: figures | result.achieved[spec.pattern]},
    )
