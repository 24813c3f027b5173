"""What weights achieve on isotropic elements, measured from the weights alone.

A planar array is measured over the visible disc, and any other along azimuth from -90° to 90°.
The main lobe is what adjoins the peak above half power, with its skirts. Every other maximum is a
sidelobe, one at the edge of the visible region and a grating lobe included.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtbf.array.manifold import manifold
from rtbf.design.analysis import patterns
from rtbf.design.analysis.patterns import decibels, direction_deg, pattern, pattern_uv
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray

_HALF_POWER = math.sqrt(0.5)
_AS_HIGH = 0.9  # a sampled lobe this near the highest may in truth be the highest
_MOST_REFINED = 24


class _Peak(NamedTuple):
    amplitude: float
    u: float
    v: float


class _Survey:
    """A pattern's amplitude over the visible region, with its maxima."""

    def __init__(self, positions_wl: FloatArray, weights: ComplexArray) -> None:
        from scipy.ndimage import maximum_filter

        self.positions_wl, self.weights = positions_wl, weights
        self.u, self.v = patterns.sample_axes(positions_wl)
        self.amplitude = self._visible(self.u, self.v)
        highest_near = maximum_filter(self.amplitude, size=3, mode="nearest")
        self.maxima = (self.amplitude == highest_near) & (self.amplitude > 0)

    def nearest_strong(self, look: tuple[float, float], among: BoolArray) -> tuple[int, int]:
        """Return the row and column of the highest maximum or, of equals, that nearest `look`."""
        heights = self.amplitude * (among & self.maxima if (among & self.maxima).any() else among)
        rows, columns = np.nonzero(heights >= 0.98 * heights.max())
        best = np.hypot(self.u[columns] - look[0], self.v[rows] - look[1]).argmin()
        return rows[best], columns[best]

    def lobe_about(self, place: tuple[int, int]) -> BoolArray:
        """Return the samples that adjoin a maximum above half its power."""
        from scipy.ndimage import label

        regions, _ = label(self.amplitude >= _HALF_POWER * self.amplitude[place], np.ones((3, 3)))
        return regions == regions[place]

    def highest(self, among: BoolArray) -> _Peak | None:
        """Return the highest of the maxima `among`, found between the samples."""
        rows, columns = np.nonzero(self.maxima & among)
        heights = self.amplitude[rows, columns]
        order = np.argsort(-heights)[:_MOST_REFINED]
        near = [i for i in order if heights[i] >= _AS_HIGH * heights[order[0]]]
        return max((self.refined((rows[i], columns[i])) for i in near), default=None)

    def refined(self, place: tuple[int, int]) -> _Peak:
        """Return the maximum near a sample."""
        peak = _Peak(self.amplitude[place], self.u[place[1]], self.v[place[0]])
        for shrink in 4.0 ** -np.arange(5):
            offsets = np.linspace(-2, 2, 9) * shrink
            u = np.clip(peak.u + offsets / (len(self.u) - 1), -1, 1)
            v = np.clip(peak.v + offsets / (len(self.v) - 1), -1, 1) if len(self.v) > 1 else self.v
            amplitude = self._visible(u, v)
            row, column = np.unravel_index(amplitude.argmax(), amplitude.shape)
            if amplitude[row, column] > peak.amplitude * (1 + 1e-12):
                peak = _Peak(amplitude[row, column], u[column], v[row])
        return peak

    def half_power_edges(self, peak: _Peak, axis: int) -> list[tuple[float, float]] | None:
        """Return the (u, v) on each side of the peak, along u or v, where the power has halved."""
        from scipy.optimize import brentq

        def point(place: Any) -> Any:
            return (place, peak.v) if axis == 0 else (peak.u, place)

        def excess(place: Any) -> Any:
            u, v = np.broadcast_arrays(*point(place))
            values = pattern(self.positions_wl, self.weights, *direction_deg(u, v))
            return np.abs(values) - _HALF_POWER * peak.amplitude

        samples, start = (self.u, self.v)[axis], (peak.u, peak.v)[axis]
        samples = samples[np.hypot(*point(samples)) <= 1]
        edges = []
        for side in (samples[samples < start][::-1], samples[samples > start]):
            outside = next((place for place in side if excess(place) < 0), None)
            if outside is None:
                return None
            edges.append(point(brentq(excess, start, outside, xtol=1e-12)))
        return edges

    def _visible(self, u: FloatArray, v: FloatArray) -> FloatArray:
        amplitude = np.abs(pattern_uv(self.positions_wl, self.weights, u, v))
        return amplitude * (np.hypot(u, v[:, None]) <= 1)


def sum_figures(
    positions_wl: FloatArray,
    weights: ComplexArray,
    look_deg: tuple[float, float] = (0.0, 0.0),
    nulls_deg: Sequence[tuple[float, float]] = (),
) -> dict[str, Any]:
    """Return a sum beam's figures. Levels are against its peak, and None where there is none.

    `look_deg` only tells the main lobe from its grating lobes. Widths are at half power.
    """
    survey = _Survey(positions_wl, weights)
    place = survey.nearest_strong(patterns.cosines(*look_deg), survey.maxima)
    peak = survey.refined(place)
    az_deg, el_deg = direction_deg(peak.u, peak.v)
    figures: dict[str, Any] = {
        "sidelobe_db": _sidelobe_db(survey, survey.lobe_about(place), peak),
        "beamwidth_deg": None,
        "beamwidth_u": None,
        "peak_az_deg": float(az_deg),
    }
    if edges := survey.half_power_edges(peak, axis=0):
        figures["beamwidth_deg"] = _angle_between_deg(*edges)
        figures["beamwidth_u"] = edges[1][0] - edges[0][0]
    if len(survey.v) > 1:
        edges = survey.half_power_edges(peak, axis=1)
        figures["beamwidth_el_deg"] = _angle_between_deg(*edges) if edges else None
        figures["peak_el_deg"] = float(el_deg)
    return figures | _gains_and_nulls(survey, peak, nulls_deg)


def difference_figures(
    positions_wl: FloatArray,
    weights: ComplexArray,
    look_deg: tuple[float, float] = (0.0, 0.0),
    nulls_deg: Sequence[tuple[float, float]] = (),
) -> dict[str, Any]:
    """Return the figures of an azimuth difference beam whose null is at `look_deg`.

    Levels, and the slope through the null, are against the higher of its two main lobes.
    """
    survey, look = _Survey(positions_wl, weights), patterns.cosines(*look_deg)
    sides = [(survey.u * sign > look[0] * sign) & (survey.amplitude > 0) for sign in (-1, 1)]
    places = [survey.nearest_strong(look, side) for side in sides if side.any()]
    peak = max(survey.refined(place) for place in places)
    main = np.any([survey.lobe_about(place) for place in places], axis=0)
    on_axis, slope, _ = manifold(positions_wl).steering_and_slopes(*look_deg) @ weights.conj()
    return {
        "sidelobe_db": _sidelobe_db(survey, main, peak),
        "slope_per_deg": math.radians(abs(slope) / peak.amplitude),
        "axis_depth_db": float(decibels(on_axis / peak.amplitude)),
    } | _gains_and_nulls(survey, peak, nulls_deg)


MEASURES = {"sum": sum_figures, "difference": difference_figures}


def _sidelobe_db(survey: _Survey, main: BoolArray, peak: _Peak) -> float | None:
    sidelobe = survey.highest(~main)
    return float(decibels(sidelobe.amplitude / peak.amplitude)) if sidelobe else None


def _gains_and_nulls(
    survey: _Survey, peak: _Peak, nulls_deg: Sequence[tuple[float, float]]
) -> dict[str, Any]:
    from scipy.spatial.distance import cdist

    positions_wl, weights = survey.positions_wl, survey.weights
    radiated = np.vdot(weights, np.sinc(2 * cdist(positions_wl, positions_wl)) @ weights).real
    figures: dict[str, Any] = {
        "efficiency": float(peak.amplitude**2 / (len(weights) * np.vdot(weights, weights).real)),
        "directivity_dbi": 10 * math.log10(peak.amplitude**2 / radiated) if radiated > 0 else None,
    }
    if len(nulls_deg):
        responses = pattern(positions_wl, weights, *np.transpose(nulls_deg))
        figures["null_depths_db"] = decibels(responses / peak.amplitude).tolist()
    return figures


def _angle_between_deg(first: tuple[float, float], second: tuple[float, float]) -> float:
    ends = [(u, v, math.sqrt(max(1 - u * u - v * v, 0))) for u, v in (first, second)]
    return math.degrees(2 * math.asin(min(math.dist(*ends) / 2, 1)))
