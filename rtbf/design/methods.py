"""The design methods by name, and the steps that they share."""

import importlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, create_model

from rtbf.config.tables import check_table, suggestion
from rtbf.design.analysis import patterns
from rtbf.design.analysis.figures import MEASURES
from rtbf.design.analysis.quantization import quantization_figures, quantized
from rtbf.design.result import Cut, Design, Progress, unwatched
from rtbf.errors import InputError, RunError
from rtbf.ndarrays import FloatArray

# Each module has a `Spec(Table)` of its own keys, and `design(spec, progress) -> Design`.
METHODS = {
    "taper": "rtbf.design.tapering.taper",
    "sidelobes": "rtbf.design.tapering.sidelobes",
    "overlap": "rtbf.design.overlap.method",
    "shape": "rtbf.design.shaping.shape",
    "phase_only": "rtbf.design.shaping.phase_only",
    "sparse": "rtbf.design.sparse.method",
    "reflector": "rtbf.design.reflector",
}
_COMMON_KEYS: dict[str, Any] = {
    "method": (str, ...),
    "phase_bits": (Annotated[int, Field(ge=1, le=16)] | None, None),
}


def design_weights(spec: Mapping[str, Any]) -> dict[str, Any]:
    """Return the design file's map for a specification's keys. Look at its "met".

    Raises InputError if the specification is wrong or impossible.
    """
    return run_design(spec).as_json()


def run_design(
    values: Mapping[str, Any], origin: str = "design", progress: Progress = unwatched
) -> Design:
    """Check a specification, design it and measure the result. `origin` names it in errors."""
    method = values.get("method") if isinstance(values, Mapping) else None
    if not isinstance(method, str) or method not in METHODS:
        problem = "is missing" if method is None else f"= {method!r} is not known"
        raise InputError(f"{origin}: method {problem}. {suggestion(str(method or ''), METHODS)}")
    module = importlib.import_module(METHODS[method])
    model = create_model("Spec", __base__=module.Spec, **_COMMON_KEYS)
    spec = check_table(model, dict(values), origin, Path())
    try:
        design = module.design(spec, progress)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error
    if not all(np.isfinite(weights).all() and weights.any() for weights in design.beams.values()):
        raise RunError(f"{origin}: the design did not converge to any weights. Ask for less.")
    given = spec.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    design = replace(design, spec={"method": method} | given)
    positions_wl = design.positions_wl
    if design.array_factor and design.beams and positions_wl is not None:
        design = _measured(design, positions_wl)
        if spec.phase_bits:
            design = _with_rounded_phases(design, positions_wl, spec.phase_bits, progress)
    elif spec.phase_bits and "quantized" not in design.achieved:
        raise InputError(f"{origin}: phase_bits does not apply to this design. Remove it.")
    return design


def _measured(design: Design, positions_wl: FloatArray) -> Design:
    achieved = {
        name: MEASURES[name](positions_wl, weights, design.look_deg, design.nulls_deg)
        | dict(design.achieved.get(name, {}))
        for name, weights in design.beams.items()
    }
    achieved |= {key: value for key, value in design.achieved.items() if key not in achieved}
    pattern_map = design.pattern_map
    if pattern_map is None and patterns.is_planar(positions_wl):
        pattern_map = patterns.pattern_map(positions_wl, next(iter(design.beams.values())))
    cuts = design.cuts or [patterns.beam_cut(design, name) for name in design.beams]
    return replace(design, achieved=achieved, cuts=cuts, pattern_map=pattern_map)


def _with_rounded_phases(
    design: Design, positions_wl: FloatArray, bits: int, progress: Progress
) -> Design:
    """Add the figures, and a cut of the first beam, steered if that is what shows the harm."""
    name, weights = next(iter(design.beams.items()))
    el_deg, title = design.look_deg[1], f"{name} beam with {bits}-bit phases"
    nulls = [az for az, el in design.nulls_deg if el == el_deg]
    if np.allclose(quantized(weights, bits), weights):
        weights = patterns.steered(positions_wl, weights, design.look_deg, (20.0, el_deg))
        title, nulls = f"{title}, steered to 20°", []
    az_deg = patterns.cut_azimuths_deg(positions_wl)
    curves_db = {
        "rounded": patterns.cut_db(positions_wl, quantized(weights, bits), az_deg, el_deg),
        "exact": patterns.cut_db(positions_wl, weights, az_deg, el_deg),
    }
    return replace(
        design,
        achieved={
            **design.achieved,
            "quantized": quantization_figures(design, positions_wl, bits, progress),
        },
        cuts=[*design.cuts, Cut(title, az_deg, curves_db, nulls=nulls)],
    )
