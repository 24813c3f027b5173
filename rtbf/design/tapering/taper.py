"""The `taper` method: a classic taper, deepened until this array has the sidelobes asked for."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.array.manifold import manifold
from rtbf.config.tables import SidelobeLevel
from rtbf.design import tapers
from rtbf.design.analysis.figures import MEASURES
from rtbf.design.analysis.patterns import beam_cut
from rtbf.design.result import LEVEL_TOLERANCE_DB, Design, Progress, place_wl, stage
from rtbf.design.specs import ArraySpec
from rtbf.design.tapering.bayliss import bayliss_disc, bayliss_line
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

_MOST_DEEPENING_DB = 15.0
_MOST_TRIES = 20


class Spec(ArraySpec):
    """The "bayliss" taper gives a difference beam, and Taylor's sum beam to go with it."""

    taper: Literal["uniform", "cosine", "gauss", "taylor", "chebyshev", "bayliss"] = "taylor"
    sidelobe_db: SidelobeLevel = -30.0
    edge_db: Annotated[float, Field(ge=-120, le=0)] | None = None
    nbar: Annotated[int, Field(ge=2, le=64)] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_taper(self) -> Self:
        if self.edge_db is not None and self.taper not in ("cosine", "gauss"):
            raise ValueError('has edge_db, which only "cosine" and "gauss" use. Remove it')
        if self.nbar and self.taper not in ("taylor", "bayliss"):
            raise ValueError('has nbar, which only "taylor" and "bayliss" use. Remove it')
        return self

    @property
    def is_fixed(self) -> bool:
        """Whether the weights follow without a sidelobe level."""
        return self.taper == "uniform" or self.edge_db is not None

    @property
    def ceiling_db(self) -> float | None:
        """The level that the sidelobes must keep under, if there is one."""
        asked = not self.is_fixed or "sidelobe_db" in self.model_fields_set
        return self.sidelobe_db if asked else None


def design(spec: Spec, progress: Progress) -> Design:
    """Return boresight weights, the largest 1. They are real unless the layout has depth."""
    positions_wl = place_wl(spec.array_table)
    makers = {"sum": _sum_taper} | ({"difference": _bayliss} if spec.taper == "bayliss" else {})
    beams: dict[str, Any] = {}
    factors, unmet = {}, []
    for index, (name, make) in enumerate(makers.items()):
        beams[name], nominal_db, got_db = _deepened(
            spec, positions_wl, name, make, stage(progress, index, len(makers))
        )
        if not spec.is_fixed:
            factors[f"{name}_nominal_db"] = nominal_db
        if spec.ceiling_db is not None and got_db > spec.ceiling_db + LEVEL_TOLERANCE_DB:
            cause = "a grating lobe" if got_db > -3 else "the best of this taper on this layout"
            unmet.append(
                f"The {name} beam has a sidelobe at {got_db:.2f} dB, above "
                f"{spec.ceiling_db:g}: that is {cause}."
            )
    result = Design(spec.array_table, factors=factors, unmet=unmet, **beams)
    return replace(result, cuts=[beam_cut(result, name, spec.ceiling_db) for name in beams])


def _deepened(
    spec: Spec,
    positions_wl: FloatArray,
    name: str,
    make: Callable[[Spec, FloatArray, float], FloatArray],
    progress: Progress,
) -> tuple[ComplexArray, float, float]:
    """Return the weights, their nominal level and their true one, which sampling has raised."""
    nominal_db, tries = spec.sidelobe_db, list[tuple[ComplexArray, float, float]]()
    boresight = manifold(positions_wl - positions_wl[0]).steering(0.0)
    for done in range(1 if spec.is_fixed else _MOST_TRIES):
        progress(done / _MOST_TRIES)
        try:
            weights = make(spec, positions_wl, nominal_db) * boresight
        except InputError:
            if not tries:
                raise
            break  # this taper goes no deeper
        got_db = MEASURES[name](positions_wl, weights)["sidelobe_db"]
        tries.append((weights, nominal_db, -math.inf if got_db is None else got_db))
        excess_db = tries[-1][2] - spec.sidelobe_db
        nominal_db -= min(max(excess_db, 0.1), 2.0)
        if excess_db <= 0.01 or nominal_db < spec.sidelobe_db - _MOST_DEEPENING_DB:
            break
    return min(tries, key=lambda attempt: round(attempt[2], 2))


def _sum_taper(spec: Spec, positions_wl: FloatArray, level_db: float) -> FloatArray:
    if spec.edge_db is not None:
        return tapers.taper_to_edge(positions_wl, spec.taper, spec.edge_db)
    name = "taylor" if spec.taper == "bayliss" else spec.taper
    return tapers.taper_for(positions_wl, name, level_db, spec.nbar)


def _bayliss(spec: Spec, positions_wl: FloatArray, level_db: float) -> FloatArray:
    """Odd along x. A grid has Taylor's taper along z."""
    x, y, z = (positions_wl - positions_wl.mean(axis=0)).T
    if np.ptp(y) >= 1e-3 * np.ptp(x):
        raise InputError(
            'taper = "bayliss" needs an array that extends along x and is flat in the xz plane.'
        )
    if np.ptp(z) < 1e-3 * np.ptp(x) or tapers.is_grid(x, z):
        amplitudes = tapers.on_line(x, lambda sites: bayliss_line(sites, level_db, spec.nbar))
        if np.ptp(z) >= 1e-3 * np.ptp(x):
            amplitudes *= tapers.on_line(
                z, lambda sites: tapers.line_taper(sites, "taylor", level_db, spec.nbar)
            )
    else:
        radius = tapers.disc_radius(np.column_stack([x, z]))
        amplitudes = -np.cos(np.arctan2(z, x)) * bayliss_disc(radius, level_db, spec.nbar)
    return amplitudes / np.abs(amplitudes).max()
