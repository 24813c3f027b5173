"""The `reflector` method: the weights of an array that feeds an offset paraboloid (Shore, 1992)."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtbf.array.reflector import Reflector
from rtbf.beam.gsc import quiescent_weights
from rtbf.design import demands
from rtbf.design.analysis import cuts
from rtbf.design.analysis.patterns import cosines, decibels, direction_deg
from rtbf.design.analysis.quantization import quantized
from rtbf.design.demands import Ceiling, Nulled
from rtbf.design.result import Cut, Design, PatternMap, Progress
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray

_Near = Annotated[float, Field(ge=-45, le=45)]

_LOBES_EACH_SIDE = (8, 24)  # the least and the most that are searched for sidelobes
_MOST_SCAN_LOSS_DB = 15.0
_MAP_ROWS_AT_ONCE = 24
_CUT_SAMPLES_PER_LOBE, _MAP_SAMPLES_PER_LOBE = 32, 5


class Spec(Nulled):
    """`taper_power` is the power of 1 − radius² that the design weights put on the aperture."""

    reflector: Reflector
    az_deg: _Near = 0.0
    el_deg: _Near = 0.0
    taper_power: Annotated[float, Field(ge=0, le=20)] = 4.0
    nearest: Literal["design", "zero"] = "design"
    sidelobe_db: Ceiling | None = None

    @model_validator(mode="after")
    def _has_elements_for_its_nulls(self) -> Self:
        most = max(math.prod(self.reflector.feed_shape) // 2 - 1, 0)
        if len(self.nulls_az_deg) > most:
            raise ValueError(
                f"has more nulls than its feed can hold in both polarisations. Keep {most} or fewer"
            )
        return self

    @property
    def lobe_deg(self) -> float:
        """The spacing of the dish's sidelobes."""
        return math.degrees(1 / self.reflector.diameter_wl)

    @property
    def lobes_each_side(self) -> int:
        """How far from the beam to look for sidelobes: past all that the feed's elements see."""
        dish = self.reflector
        seen_deg = math.degrees(dish.feed_radius_wl / dish.focal_length_wl)
        reach_deg = max(abs(self.az_deg), abs(self.el_deg)) + seen_deg
        return int(np.clip(math.ceil(reach_deg / self.lobe_deg) + 2, *_LOBES_EACH_SIDE))


def design_weights(
    dish: Reflector, look_deg: tuple[float, float], taper_power: float
) -> ComplexArray:
    """Return the weights that match a co-polar wave, as a tapered aperture would focus it."""
    weights = dish.responses(*look_deg, taper_power)[0]
    return weights / np.abs(weights).max()


def constraints_for(dish: Reflector, directions_deg: list[tuple[float, float]]) -> ComplexArray:
    """Return the responses to each (az, el) in both polarisations, (elements, 2 · directions)."""
    responses = dish.responses(*np.transpose(directions_deg))
    return responses.transpose(2, 1, 0).reshape(responses.shape[2], -1)


def design(spec: Spec, progress: Progress) -> Design:
    """Return the weights nearest the design's, or the least, that hold its gain and the nulls."""
    dish, look_deg = spec.reflector, (spec.az_deg, spec.el_deg)
    if look_deg in spec.nulls_deg:
        raise InputError(f"The null at {spec.az_deg:g}° lies on the beam. Move it.")
    _check_in_view(dish, look_deg)
    tapered = design_weights(dish, look_deg, spec.taper_power)
    constraints = constraints_for(dish, [look_deg, *spec.nulls_deg])
    gains = constraints.conj().T @ tapered
    gains[2:] = 0
    weights = quiescent_weights(tapered * (spec.nearest == "design"), constraints, gains)
    achieved, cut, pattern_map = _measured(spec, weights, tapered, progress)
    if bits := getattr(spec, "phase_bits", None):
        rounded, _, _ = _measured(spec, quantized(weights, bits), tapered, progress)
        achieved["quantized"] = {"sum": rounded["sum"]}
    figures = achieved["sum"]
    fix = "Use a larger feed, or keep the beam nearer the axis and the nulls off it."
    return Design(
        sum=weights,
        factors={
            "reflector": dish.model_dump(),
            "az_deg": spec.az_deg,
            "el_deg": spec.el_deg,
            "design": tapered,
        },
        achieved=achieved,
        unmet=[
            *demands.missed_beam(figures["efficiency"], figures["look_level_db"], fix),
            *spec.missed_nulls(figures.get("null_depths_db", [])),
            *demands.missed_sidelobes(
                "Sidelobes", figures["sidelobe_db"], spec.sidelobe_db, f"Change taper_power. {fix}"
            ),
        ],
        look_deg=look_deg,
        nulls_deg=spec.nulls_deg,
        array_factor=False,
        cuts=[cut],
        pattern_map=pattern_map,
    )


def _check_in_view(dish: Reflector, look_deg: tuple[float, float]) -> None:
    """Refuse a direction whose focal spot misses the feed: any weights would be all sidelobes."""
    on_axis, there = (np.linalg.norm(dish.responses(*each)[0]) for each in ((0, 0), look_deg))
    if (loss_db := float(decibels(on_axis / there))) > _MOST_SCAN_LOSS_DB:
        raise InputError(
            f"A wave from {look_deg[0]:g}°, {look_deg[1]:g}° focuses beside the feed, which gets "
            f"{loss_db:.0f} dB less than from the axis. Look nearer the axis, or enlarge the feed."
        )


def _fed_power(dish: Reflector, weights: ComplexArray) -> float:
    """Return the mean over all directions of the power that the feed's dipoles radiate."""
    from scipy.special import spherical_jn

    apart_wl = dish.feed_wl[:, None] - dish.feed_wl
    phase = np.maximum(math.tau * np.linalg.norm(apart_wl, axis=2), 1e-9)
    along = (math.tau * apart_wl @ dish.dipole / phase) ** 2
    mutual = 2 / 3 * spherical_jn(0, phase) + (along - 1 / 3) * spherical_jn(2, phase)
    return np.vdot(weights, mutual @ weights).real


def _measured(
    spec: Spec, weights: ComplexArray, tapered: ComplexArray, progress: Progress
) -> tuple[dict[str, Any], Cut, PatternMap]:
    """Return the figures, the azimuth cut, and the co-polar pattern around the beam."""
    dish = spec.reflector
    u, v, amplitudes = _around_the_beam(spec, weights, progress)
    (peak, peak_az_deg, peak_el_deg), sidelobe = _peak_and_sidelobe(
        dish, weights, u, v, amplitudes[0]
    )
    az_deg = _cut_angles_deg(spec, spec.az_deg, spec.nulls_az_deg)
    el_deg = _cut_angles_deg(spec, spec.el_deg, [])
    co_polar, cross_polar = np.abs(dish.pattern(weights, az_deg, spec.el_deg))
    along = cuts.cut_figures(az_deg, co_polar, spec.az_deg)
    upright = np.abs(dish.pattern(weights, spec.az_deg, el_deg)[0])
    main = cuts.main_lobe(az_deg, co_polar, spec.az_deg)
    for name, side in (("left", az_deg < spec.az_deg), ("right", az_deg > spec.az_deg)):
        if lobe := cuts.highest(az_deg, co_polar, side & ~main):
            along[f"{name}_sidelobe_deg"] = lobe[0]
            along[f"{name}_sidelobe_db"] = float(decibels(lobe[1] / co_polar[main].max()))
    response = dish.responses(spec.az_deg, spec.el_deg)[0]
    gain, sidelobe = abs(np.vdot(weights, response)), co_polar[~main].max(initial=sidelobe)
    figures = {
        "sidelobe_db": float(decibels(sidelobe / peak)) if sidelobe else None,
        "beamwidth_deg": along["beamwidth_deg"],
        "beamwidth_el_deg": cuts.cut_figures(el_deg, upright, spec.el_deg)["beamwidth_deg"],
        "peak_az_deg": peak_az_deg,
        "peak_el_deg": peak_el_deg,
        "look_level_db": float(decibels(gain / peak)),
        "cross_polar_db": float(decibels(amplitudes[1].max() / peak)),
        "efficiency": float(gain / np.linalg.norm(weights) / np.linalg.norm(response)) ** 2,
        "directivity_dbi": 10 * math.log10(peak**2 / _fed_power(dish, weights)),
    }
    curves_db = {"co-polar": decibels(co_polar / peak), "cross-polar": decibels(cross_polar / peak)}
    if spec.nulls_deg:
        left = np.abs(dish.pattern(weights, *np.transpose(spec.nulls_deg))).max(axis=0)
        figures["null_depths_db"] = decibels(left / peak).tolist()
    if not np.allclose(weights, tapered):
        before = dish.pattern(tapered, az_deg, spec.el_deg)[0]
        curves_db["tapered design, co-polar"] = decibels(before / peak)
    nulls = [az for az, el in spec.nulls_deg if el == spec.el_deg]
    return (
        {"sum": figures, "azimuth_cut": along},
        Cut("sum beam", az_deg, curves_db, cuts.ceiling(main, spec.sidelobe_db), nulls=nulls),
        PatternMap(u, v, decibels(amplitudes[0] / peak)),
    )


def _cut_angles_deg(spec: Spec, look_deg: float, nulls_deg: list[float]) -> FloatArray:
    reach_deg = spec.lobes_each_side * spec.lobe_deg
    step_deg = spec.lobe_deg / _CUT_SAMPLES_PER_LOBE
    low = max(min([look_deg - reach_deg, *(each - spec.lobe_deg for each in nulls_deg)]), -90)
    high = min(max([look_deg + reach_deg, *(each + spec.lobe_deg for each in nulls_deg)]), 90)
    return np.linspace(low, high, round((high - low) / step_deg) + 1)


def _around_the_beam(
    spec: Spec, weights: ComplexArray, progress: Progress
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return u, v and the amplitudes of both polarisations there, (2, len(v), len(u))."""
    offsets = np.linspace(-1, 1, 2 * spec.lobes_each_side * _MAP_SAMPLES_PER_LOBE + 1)
    offsets *= min(spec.lobes_each_side / spec.reflector.diameter_wl, 1)
    u, v = (
        (each + offsets)[np.abs(each + offsets) < 1] for each in cosines(spec.az_deg, spec.el_deg)
    )
    amplitudes = np.empty((2, len(v), len(u)))
    for rows in np.array_split(np.arange(len(v)), 1 + len(v) // _MAP_ROWS_AT_ONCE):
        progress(rows[0] / len(v))
        directions_deg = direction_deg(u[None], v[rows, None])
        amplitudes[:, rows] = np.abs(spec.reflector.pattern(weights, *directions_deg))
    return u, v, amplitudes * (np.hypot(u, v[:, None]) <= 1)


def _peak_and_sidelobe(
    dish: Reflector, weights: ComplexArray, u: FloatArray, v: FloatArray, amplitude: FloatArray
) -> tuple[tuple[float, float, float], float]:
    """Return the peak's (amplitude, az, el), and the amplitude of the next highest maximum."""
    from scipy.ndimage import maximum_filter

    rows, columns = np.nonzero((amplitude == maximum_filter(amplitude, 3)) & (amplitude > 0))
    found, near = [], np.linspace(-1, 1, 17) * (u[1] - u[0]) * 0.75
    for index in np.argsort(-amplitude[rows, columns])[:4]:
        fine_u, fine_v = np.meshgrid(u[columns[index]] + near, v[rows[index]] + near)
        az_deg, el_deg = direction_deg(fine_u.ravel(), np.clip(fine_v.ravel(), -1, 1))
        values = np.abs(dish.pattern(weights, az_deg, el_deg)[0])
        found.append(max(zip(values.tolist(), az_deg.tolist(), el_deg.tolist(), strict=True)))
    found.sort(reverse=True)
    return found[0], found[1][0] if len(found) > 1 else 0.0
