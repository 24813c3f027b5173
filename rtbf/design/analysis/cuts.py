"""Figures of a pattern that is known only along a finely sampled cut.

They serve where weights alone do not give the pattern: element patterns, products and reflectors.
"""

import math
from typing import Any

import numpy as np

from rtbf.design.analysis.patterns import decibels
from rtbf.ndarrays import BoolArray, FloatArray

_HALF_POWER = math.sqrt(0.5)


def fine_angles_deg(extent_wl: float) -> FloatArray:
    """Return angles from -90° to 90°, with 16 or more to each lobe of an aperture."""
    return np.linspace(-90, 90, 2 * max(math.ceil(8 * math.pi * extent_wl), 900) + 1)


def relative_db(amplitude: FloatArray) -> FloatArray:
    """Return levels against the highest."""
    return decibels(amplitude) - decibels(amplitude.max())


def main_lobe(angles_deg: FloatArray, amplitude: FloatArray, look_deg: float) -> BoolArray:
    """Return the samples of the lobe at `look_deg`, out to its first minima below half power.

    A lobe that ripples up to twice its power is only the skirt of another, and ends at its dip.
    """
    top = int(np.abs(angles_deg - look_deg).argmin())
    for step in (1, -1):
        while 0 <= top + step < len(amplitude) and amplitude[top + step] > amplitude[top]:
            top += step
    inside = np.zeros(len(amplitude), bool)
    for side in (slice(top, None), slice(top, None, -1)):
        outwards = amplitude[side]
        ended = (np.diff(outwards) > 0) & (outwards[:-1] < _HALF_POWER * outwards[0])
        outwards = outwards[: ended.argmax() + 1 if ended.any() else None]
        if (higher := outwards * _HALF_POWER > outwards[0]).any():
            outwards = outwards[: outwards[: higher.argmax()].argmin() + 1]
        inside[side][: len(outwards)] = True
    return inside


def highest(
    angles_deg: FloatArray, amplitude: FloatArray, among: BoolArray
) -> tuple[float, float] | None:
    """Return the angle and the amplitude of the highest point `among`, between the samples."""
    if not among.any():
        return None
    top = int(np.where(among, amplitude, -1).argmax())
    if 0 < top < len(amplitude) - 1:
        before, middle, after = amplitude[top - 1 : top + 2]
        if middle >= max(before, after) and (curve := 2 * middle - before - after) > 0:
            shift = (after - before) / (2 * curve)
            angle_deg = angles_deg[top] + shift * (angles_deg[1] - angles_deg[0])
            return float(angle_deg), float(middle + shift * (after - before) / 4)
    return float(angles_deg[top]), float(amplitude[top])


def sidelobe_db(angles_deg: FloatArray, amplitude: FloatArray, main: BoolArray) -> float | None:
    """Return the highest level outside `main` against the highest inside, if any is outside."""
    peak, lobe = (highest(angles_deg, amplitude, among) for among in (main, ~main))
    return float(decibels(lobe[1]) - decibels(peak[1])) if peak and lobe else None


def cut_figures(angles_deg: FloatArray, amplitude: FloatArray, look_deg: float) -> dict[str, Any]:
    """Return the peak sidelobe, half-power width and peak angle of evenly spaced samples."""
    main = main_lobe(angles_deg, amplitude, look_deg)
    peak_deg, peak = highest(angles_deg, amplitude, main) or (look_deg, 0.0)
    level = _HALF_POWER * peak
    above = np.flatnonzero(main & (amplitude >= level))
    width_deg = None
    if above[0] > 0 and above[-1] < len(amplitude) - 1:
        last, first = (above[-1], 1), (above[0], -1)
        samples = _crossing(amplitude, level, *last) - _crossing(amplitude, level, *first)
        width_deg = float(samples * (angles_deg[1] - angles_deg[0]))
    return {
        "sidelobe_db": sidelobe_db(angles_deg, amplitude, main),
        "beamwidth_deg": width_deg,
        "peak_deg": round(peak_deg, 9),
    }


def _crossing(amplitude: FloatArray, level: float, inside: int, outwards: int) -> float:
    """Return where, in samples, the parabola about the last one `inside` falls to `level`."""
    before, middle, after = amplitude[inside + outwards * np.arange(-1, 2)]
    steps = np.linspace(1, 0, 33)
    curve = middle + steps * (after - before) / 2 + steps**2 * (after + before - 2 * middle) / 2
    return inside + outwards * float(np.interp(level, curve, steps))


def ceiling(main: BoolArray, level_db: float | None) -> FloatArray | None:
    """Return the mask that a plot draws outside the main lobe."""
    return None if level_db is None else np.where(main, np.nan, level_db)
