"""What phase shifters of a given resolution do to a design."""

from typing import Any

import numpy as np

from rtbf.design.analysis.figures import MEASURES
from rtbf.design.analysis.patterns import steered
from rtbf.design.result import Design, Progress, stage
from rtbf.ndarrays import ComplexArray, FloatArray

# Real weights lose nothing at boresight, so the beam is also steered to each of these.
_STEERS_DEG = np.linspace(1, 30, 10)


def quantized(weights: ComplexArray, bits: int) -> ComplexArray:
    """Return the weights with each phase on the nearest of 2^bits steps."""
    step = 2 * np.pi / 2**bits
    return np.abs(weights) * np.exp(1j * step * np.round(np.angle(weights) / step))


def quantization_figures(
    design: Design, positions_wl: FloatArray, bits: int, progress: Progress
) -> dict[str, Any]:
    """Return each beam's figures with rounded phases, and the worst as it is steered to 30°."""
    figures: dict[str, Any] = {}
    for index, (name, weights) in enumerate(design.beams.items()):
        rounded = quantized(weights, bits)
        figures[name] = MEASURES[name](positions_wl, rounded, design.look_deg, design.nulls_deg)
        figures[f"steered_{name}"] = _worst_steered(
            name, weights, positions_wl, design, bits, stage(progress, index, len(design.beams))
        )
    return figures


def _worst_steered(
    name: str,
    weights: ComplexArray,
    positions_wl: FloatArray,
    design: Design,
    bits: int,
    progress: Progress,
) -> dict[str, Any]:
    exact, rounded = [], []
    for index, az_deg in enumerate(_STEERS_DEG.tolist()):
        progress(index / len(_STEERS_DEG))
        look_deg = (az_deg, design.look_deg[1])
        moved = steered(positions_wl, weights, design.look_deg, look_deg)
        exact.append(MEASURES[name](positions_wl, moved, look_deg))
        rounded.append(MEASURES[name](positions_wl, quantized(moved, bits), look_deg))

    def column(rows: list[dict[str, Any]], key: str) -> FloatArray:
        return np.array([row[key] for row in rows], float)  # None becomes NaN

    kept = column(rounded, "efficiency") / column(exact, "efficiency")
    worst = {
        "sidelobe_db": np.fmax.reduce(column(rounded, "sidelobe_db")),
        "unrounded_sidelobe_db": np.fmax.reduce(column(exact, "sidelobe_db")),
        "loss_db": -10 * np.log10(kept.min()),
    }
    if name == "difference":
        return worst | {"axis_depth_db": column(rounded, "axis_depth_db").max()}
    errors_deg = column(rounded, "peak_az_deg") - column(exact, "peak_az_deg")
    return worst | {"pointing_error_deg": np.abs(errors_deg).max()}
