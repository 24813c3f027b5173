"""The `sparse` method: subarrays with gaps, laid out against their grating lobes (Feng, 2013)."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtbf.array import partitions
from rtbf.array.manifold import manifold
from rtbf.array.panels import Panels
from rtbf.design.analysis import cuts, tolerances
from rtbf.design.analysis.patterns import decibels
from rtbf.design.demands import GroupedDesign, missed_beam, missed_sidelobes
from rtbf.design.result import Cut, Design, Progress
from rtbf.design.sparse import products, random_arrays
from rtbf.design.sparse.layout_search import Freedom, Row, anneal
from rtbf.design.sparse.spec import MAX_LENGTH_WL, Partition, Scatter, Search, SparseSpec
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray

Spec = SparseSpec

_FIX = "Let a [search] vary more for more rounds, allow a wider beam, or add a taper."


@dataclass(frozen=True)
class _Beam:
    """A layout, its boresight weights, and the angles at which its cuts are sampled."""

    panels: Panels
    weights: ComplexArray
    angles_deg: FloatArray

    def parts(self, az_deg: float = 0.0) -> ComplexArray:
        """Return each subarray's azimuth cut, with the beam steered."""
        array = manifold(self.panels.positions_wl)
        steered = self.weights * array.steering(0.0).conj() * array.steering(az_deg)
        return self.panels.subarray_patterns(steered, self.angles_deg)

    def cut(self, az_deg: float = 0.0) -> FloatArray:
        """Return the whole array's amplitude along that cut."""
        return np.abs(self.parts(az_deg).sum(axis=1))

    def figures(self, amplitude: FloatArray, look_deg: float = 0.0) -> dict[str, Any]:
        """Measure a cut."""
        return cuts.cut_figures(self.angles_deg, amplitude, look_deg)

    def missed(self, amplitude: FloatArray, look_deg: float, most_db: float | None) -> list[str]:
        """Return a sentence if the elements hardly see `look_deg`, or a sidelobe is too high."""
        there = np.interp(look_deg, self.angles_deg, amplitude)
        look_db = float(decibels(there) - decibels(amplitude.max()))
        level_db = self.figures(amplitude, look_deg)["sidelobe_db"]
        what = f"Sidelobes in azimuth, with the beam at {look_deg:g}°,"
        return missed_beam(
            (there / np.abs(self.weights).sum()) ** 2,
            look_db,
            f"Turn the panels towards {look_deg:g}°.",
        ) + missed_sidelobes(what, level_db, most_db, _FIX)

    def drawn(
        self,
        title: str,
        curves: dict[str, FloatArray],
        most_db: float | None,
        look_deg: float = 0.0,
    ) -> Cut:
        """Return the panel of some cuts, with the ceiling about the first one's main lobe."""
        main = cuts.main_lobe(self.angles_deg, next(iter(curves.values())), look_deg)
        curves_db = {label: cuts.relative_db(each) for label, each in curves.items()}
        return Cut(title, self.angles_deg, curves_db, cuts.ceiling(main, most_db))


def design(spec: Spec, progress: Progress) -> Design:
    """Return the layout, as given or as found, with the figures of each table that is present."""
    first = beam = _beam(spec, _given_panels(spec))
    if spec.search:
        beam = _beam(spec, _panels(spec, _searched(spec, spec.search, progress)))
    panels, rng, amplitude = beam.panels, np.random.default_rng(spec.seed), beam.cut()
    achieved, curves = {"azimuth_cut": beam.figures(amplitude)}, {"design": amplitude}
    unmet = beam.missed(amplitude, 0.0, spec.sidelobe_db)
    if panels.positions_wl[:, 2].any():
        upright = panels.subarray_patterns(beam.weights, 0.0, beam.angles_deg).sum(axis=1)
        achieved["elevation_cut"] = beam.figures(np.abs(upright))
    if spec.search:
        curves["before the search"] = np.abs(
            first.panels.subarray_patterns(first.weights, beam.angles_deg).sum(axis=1)
        )
        achieved["before_search"] = before = beam.figures(curves["before the search"])
        achieved["search"] = _search_figures(panels, achieved["azimuth_cut"], before)
        unmet += _overstepped(spec.search, achieved["search"])
    drawn, groups = [beam.drawn("sum beam", curves, spec.sidelobe_db)], panels.groups
    if spec.errors:
        achieved["errors"], band_db = _under_errors(beam, spec.errors, rng, progress)
        drawn[0] = replace(drawn[0], band_db=band_db)
    if az_deg := spec.scan_az_deg:
        achieved["scan"] = beam.figures(scanned := beam.cut(az_deg), az_deg)
        drawn.append(
            beam.drawn(f"steered to {az_deg:g}°", {"design": scanned}, spec.sidelobe_db, az_deg)
        )
        unmet += beam.missed(scanned, az_deg, spec.sidelobe_db)
    if spec.random:
        achieved["random"] = beam.figures(mean := _mean_cut(beam, spec.random))
        drawn.append(
            beam.drawn("scattered at random", {"mean": mean, "as placed": amplitude}, None)
        )
    if spec.partition:
        figures, cut, sizes = _partitioned(beam, spec.partition, spec.sidelobe_db, rng, progress)
        achieved, drawn, groups = achieved | figures, [cut, *drawn], partitions.runs(sizes)
        unmet += _missed_by_division(
            figures["best_partition"], cut, spec.partition, spec.sidelobe_db
        )
    product_figures, product_cuts, product_unmet = _products(spec, beam, rng)
    return GroupedDesign(
        array=panels.table,
        sum=beam.weights,
        factors={key: getattr(panels, key) for key in ("sizes", "centers_wl", "rotations_deg")},
        achieved=achieved | product_figures,
        unmet=unmet + product_unmet,
        cuts=drawn + product_cuts,
        groups=groups,
    )


def _given_row(spec: Spec) -> Row:
    count = len(spec.sizes)
    rotations_rad = np.radians(spec.rotations_deg or np.zeros(count))
    gaps_wl = np.full(count - 1, spec.gap_wl or 0.0)
    return Row(np.array(spec.sizes), gaps_wl, rotations_rad, spec.rows, spec.spacing_wl)


def _panels(spec: Spec, row: Row) -> Panels:
    centers_wl, rotations_deg = np.outer(row.centers_wl, [1, 0, 0]), np.degrees(row.rotations_rad)
    tilts_deg = np.array(spec.tilts_deg or np.zeros((len(row.sizes), 2)))
    return Panels(
        row.sizes,
        row.rows,
        row.spacing_wl,
        centers_wl,
        rotations_deg,
        tilts_deg,
        spec.element_exponent,
    )


def _given_panels(spec: Spec) -> Panels:
    panels = _panels(spec, _given_row(spec))
    if spec.centers_wl:
        centers = [each if isinstance(each, tuple) else (each, 0, 0) for each in spec.centers_wl]
        panels = replace(panels, centers_wl=np.array(centers, float))
    if pair := panels.overlap():
        raise InputError(f"Subarrays {pair[0] + 1} and {pair[1] + 1} overlap. Move them apart.")
    return panels


def _beam(spec: Spec, panels: Panels) -> _Beam:
    positions_wl = panels.positions_wl
    extent_wl = float(np.linalg.norm(np.ptp(positions_wl, axis=0)))
    if spec.multiply:
        extent_wl += max(spec.multiply.shape) * spec.spacing_wl
    if spec.random:
        extent_wl = max(extent_wl, min(2 * spec.random.spread_wl, MAX_LENGTH_WL))
    if extent_wl > MAX_LENGTH_WL:
        raise InputError(f"The layout spans over {MAX_LENGTH_WL} wavelengths. Make it shorter.")
    amplitudes = spec.amplitudes(positions_wl[:, 0], spec.spacing_wl)
    weights = amplitudes / amplitudes.max() * manifold(positions_wl).steering(0.0)
    return _Beam(panels, weights, cuts.fine_angles_deg(extent_wl))


def _searched(spec: Spec, search: Search, progress: Progress) -> Row:
    freedom = Freedom(
        tuple(search.vary),
        search.beamwidth_ratio,
        search.min_size,
        search.min_gap_wl,
        math.radians(search.max_rotation_deg),
        search.max_length_wl,
        reach=1 + abs(math.sin(math.radians(spec.scan_az_deg))),
    )
    goal_db = spec.sidelobe_db or -math.inf
    return anneal(_given_row(spec), freedom, goal_db, search.rounds, spec.seed, progress)


def _search_figures(
    panels: Panels, after: dict[str, Any], before: dict[str, Any]
) -> dict[str, Any]:
    return {
        "beamwidth_ratio": (after["beamwidth_deg"] or 180) / (before["beamwidth_deg"] or 180),
        "length_wl": float(np.ptp(panels.positions_wl[:, 0])) + panels.spacing_wl,
    }


def _overstepped(search: Search, figures: dict[str, Any]) -> list[str]:
    limits = {"beamwidth_ratio": search.beamwidth_ratio, "length_wl": search.max_length_wl}
    return [
        f"The best layout has a {key} of {figures[key]:.4g}, above {most:g}. Relax [search]."
        for key, most in limits.items()
        if figures[key] > most * (1 + 1e-9)
    ]


def _under_errors(
    beam: _Beam, errors: tolerances.Errors, rng: np.random.Generator, progress: Progress
) -> tuple[dict[str, Any], tuple[FloatArray, FloatArray]]:
    panels, az_deg, nominal = beam.panels, beam.angles_deg, beam.parts().sum(axis=1)
    element_power = np.repeat(panels.element_gains(az_deg) ** 2, panels.sizes * panels.rows, axis=1)
    u, peak = np.sin(np.radians(az_deg)), float(np.abs(nominal).max())
    mean, variance = tolerances.mean_and_variance(errors, beam.weights, nominal, u, element_power)

    def built_sidelobe_db() -> float | None:
        positions_wl, weights = tolerances.perturbed(errors, panels.positions_wl, beam.weights, rng)
        parts = panels.subarray_patterns(weights, az_deg, 0.0, positions_wl)
        return beam.figures(np.abs(parts.sum(axis=1)))["sidelobe_db"]

    figures = tolerances.error_figures(
        errors, variance.max() / peak**2, built_sidelobe_db, progress
    )
    return figures, tolerances.band_db(mean, variance, peak)


def _mean_cut(beam: _Beam, scatter: Scatter) -> FloatArray:
    """Return the rms amplitude when each subarray is moved at random, and steered from there."""
    parts = beam.parts()
    if scatter.about == "origin":
        centers = manifold(beam.panels.centers_wl)
        parts = parts * centers.steering(beam.angles_deg).conj() * centers.steering(0.0)
    offset = np.sin(np.radians(beam.angles_deg))
    coherent = random_arrays.coherence(offset, scatter.distribution, scatter.spread_wl)
    together, apart = np.abs(parts.sum(axis=1)) ** 2, (np.abs(parts) ** 2).sum(axis=1)
    return np.sqrt(random_arrays.mean_power(together, apart, coherent))


def _partitioned(
    beam: _Beam,
    steer: Partition,
    most_db: float | None,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[dict[str, Any], Cut, IntArray]:
    """Compare the given division of a line with random ones, and return the best one's sizes."""
    given, az_deg = beam.panels.sizes, beam.angles_deg
    divisions = [
        given,
        *(partitions.random_sizes(given.sum(), len(given), rng) for _ in range(steer.trials)),
    ]
    powers = random_arrays.partition_powers(
        beam.panels.positions_wl, divisions, az_deg, steer.az_deg, steer.elements_az_deg
    )
    element = beam.panels.element_gains(az_deg)[:, 0]
    best = first = np.sqrt(next(powers)) * element

    def level_db(amplitude: FloatArray) -> float:
        return beam.figures(amplitude, steer.az_deg)["sidelobe_db"] or -math.inf

    total, best_db, best_sizes = np.zeros(len(az_deg)), level_db(first), given
    for trial, (sizes, power) in enumerate(zip(divisions[1:], powers, strict=True)):
        progress(trial / steer.trials)
        total += power
        if (trial_db := level_db(amplitude := np.sqrt(power) * element)) < best_db:
            best, best_db, best_sizes = amplitude, trial_db, sizes
    curves = {"best": best, "given": first, "mean": np.sqrt(total / steer.trials) * element}
    figures: dict[str, Any] = {
        f"{name}_partition": beam.figures(each, steer.az_deg)
        | {"loss_db": -float(decibels(np.interp(steer.az_deg, az_deg, each)))}
        for name, each in curves.items()
    }
    labels = ("best division", "as given", "mean of the random ones")
    title = f"subarrays steered to {steer.az_deg:g}°, their elements to {steer.elements_az_deg:g}°"
    curves = dict(zip(labels, curves.values(), strict=True))
    return figures, beam.drawn(title, curves, most_db, steer.az_deg), best_sizes


def _missed_by_division(
    figures: dict[str, Any], cut: Cut, steer: Partition, most_db: float | None
) -> list[str]:
    look_db = np.interp(steer.az_deg, cut.x, next(iter(cut.curves_db.values())))
    fix = "Use more subarrays, or steer their elements nearer the beam."
    return [
        *missed_beam(10 ** (-figures["loss_db"] / 10), float(look_db), fix),
        *missed_sidelobes("The best division's sidelobes", figures["sidelobe_db"], most_db, fix),
    ]


def _not_found(beam: _Beam, sources_deg: list[float], found_deg: FloatArray) -> list[str]:
    """Return a sentence for each source with no estimate within half a lobe: filling misses it."""
    apart = np.abs(np.sin(np.radians(sources_deg))[:, None] - np.sin(np.radians(found_deg)))
    lobes = apart.min(axis=1, initial=2) * np.ptp(beam.panels.positions_wl[:, 0])
    return [
        f"The echo from {az_deg:g}° was not found, so the gaps are filled wrongly. Raise snr_db or "
        "snapshots, or use larger subarrays."
        for az_deg, each in zip(sources_deg, lobes, strict=True)
        if each > 0.5
    ]


def _products(
    spec: Spec, beam: _Beam, rng: np.random.Generator
) -> tuple[dict[str, Any], list[Cut], list[str]]:
    achieved: dict[str, Any] = {}
    drawn, unmet = list[Cut](), []
    if spec.multiply:
        figures, drawn = products.multiplied(
            beam.panels, beam.weights, spec.multiply, beam.angles_deg
        )
        achieved |= figures
        for name, each in figures.items():
            what = f"The product's sidelobes in {name.removeprefix('product_')}"
            fix = "Taper both arrays."
            unmet += missed_sidelobes(what, each["sidelobe_db"], spec.multiply.sidelobe_db, fix)
    if spec.two_way:
        figures, cut = products.two_way(
            beam.panels, beam.weights, spec.two_way, beam.angles_deg, rng
        )
        achieved["two_way"], fix = figures, "Average more snapshots, or taper more."
        unmet += missed_sidelobes(
            "Two-way sidelobes", figures["sidelobe_db"], spec.two_way.sidelobe_db, fix
        )
        unmet += _not_found(beam, spec.two_way.sources_az_deg, figures["found_az_deg"])
        drawn += cut
    return achieved, drawn, unmet
