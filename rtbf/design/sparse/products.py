"""Patterns that are the product of two: multiplicative beams and two-way patterns (Feng, 2013)."""

import itertools
from typing import Any

import numpy as np

from rtbf.array import geometry
from rtbf.array.manifold import manifold
from rtbf.array.panels import Panels
from rtbf.array.view import View
from rtbf.design.analysis import cuts
from rtbf.design.analysis.patterns import pattern
from rtbf.design.result import Cut
from rtbf.design.sparse.spec import Auxiliary, LineTaper, TwoWay
from rtbf.doa.pencils.filling import MAX_SITES, filling_matrix
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray


def multiplied(
    panels: Panels, weights: ComplexArray, auxiliary: Auxiliary, angles_deg: FloatArray
) -> tuple[dict[str, Any], list[Cut]]:
    """Return the figures and cuts of the array's beam times that of a grid of the same elements.

    There is a cut along each axis on which the grid has some extent.
    """
    grid_wl = geometry.grid(*auxiliary.shape, panels.spacing_wl, panels.spacing_wl)
    along, up = (auxiliary.amplitudes(grid_wl[:, axis], panels.spacing_wl) for axis in (0, 2))
    element = np.cos(np.radians(angles_deg)) ** panels.element_exponent
    directions: dict[str, Any] = {"azimuth": (angles_deg, 0.0), "elevation": (0.0, angles_deg)}
    figures, drawn = {}, []
    for name, towards in itertools.compress(directions.items(), np.greater(auxiliary.shape, 1)):
        first = np.abs(panels.subarray_patterns(weights, *towards).sum(axis=1))
        second = np.abs(pattern(grid_wl, (along * up).astype(complex), *towards)) * element
        figures[f"product_{name}"] = cuts.cut_figures(angles_deg, first * second, 0.0)
        curves = {"product": first * second, "array": first, "auxiliary": second}
        curves_db = {label: cuts.relative_db(each) for label, each in curves.items()}
        main = cuts.main_lobe(angles_deg, first * second, 0.0)
        mask_db = cuts.ceiling(main, auxiliary.sidelobe_db)
        drawn.append(Cut("product", angles_deg, curves_db, mask_db, x_label=f"{name}, degrees"))
    return figures, drawn


def filled_response(
    places_wl: FloatArray,
    spacing_wl: float,
    snapshot: ComplexArray,
    sources_az_deg: FloatArray,
    taper: LineTaper,
    az_deg: FloatArray,
) -> FloatArray:
    """Return the output of a tapered beam as it scans a line whose gaps are filled.

    `sources_az_deg` are the directions found in the (elements,) snapshot.
    """
    sites = round(np.ptp(places_wl) / spacing_wl) + 1
    if sites > MAX_SITES:
        raise InputError(
            f"[two_way] fills at most {MAX_SITES} places, not {sites}. Shorten the gaps."
        )
    sites_wl = places_wl.min() + spacing_wl * np.arange(sites)
    filled = filling_matrix(places_wl, sites_wl, np.sin(np.radians(sources_az_deg))) @ snapshot
    tapered = taper.amplitudes(sites_wl, spacing_wl) * filled
    return np.abs(pattern(np.outer(sites_wl, [1, 0, 0]), tapered, az_deg))


def two_way(
    panels: Panels,
    weights: ComplexArray,
    echoes: TwoWay,
    az_deg: FloatArray,
    rng: np.random.Generator,
) -> tuple[dict[str, Any], list[Cut]]:
    """Return the figures and cut of the beams sent to some sources, times the filled line's scan.

    The echoes are steady, so the snapshots are averaged into one. Their directions are estimated
    from it. The main lobes are those of the receiving beam.
    """
    from rtbf.doa.finder import Finder

    if panels.table["layout"] != "distributed":
        raise InputError(
            "[two_way] fills a line. Remove rows, rotations, tilts, and centres off x."
        )
    array, count = manifold(panels.positions_wl), len(echoes.sources_az_deg)
    if count >= len(weights):
        raise InputError("[two_way] needs fewer sources than there are elements. Remove some.")
    waves = array.steering(echoes.sources_az_deg)
    sent = np.abs(panels.subarray_patterns(weights * waves.sum(axis=0), az_deg).sum(axis=1))
    signals = 10 ** (echoes.snr_db / 20) * np.exp(2j * np.pi * rng.random(count))
    noise = rng.normal(size=(len(weights), 2)) @ [1, 1j] / np.sqrt(2 * echoes.snapshots)
    snapshot = signals @ waves + noise
    found = Finder(array, View((-90.0, 90.0)), sources=count).find(
        np.outer(snapshot, snapshot.conj()), 1
    )
    found_deg = np.sort([each["az_deg"] for each in found])
    places_wl = panels.positions_wl[:, 0]
    received = filled_response(places_wl, panels.spacing_wl, snapshot, found_deg, echoes, az_deg)
    received *= panels.element_gains(az_deg)[:, 0]
    main = np.any(
        [cuts.main_lobe(az_deg, received, each) for each in echoes.sources_az_deg], axis=0
    )
    curves = {"two-way": sent * received, "transmit": sent, "receive, filled": received}
    keys = ("sidelobe_db", "transmit_sidelobe_db", "receive_sidelobe_db")
    levels_db = [cuts.sidelobe_db(az_deg, each, main) for each in curves.values()]
    curves_db = {label: cuts.relative_db(each) for label, each in curves.items()}
    return (
        {**dict(zip(keys, levels_db, strict=True)), "found_az_deg": found_deg},
        [Cut("two-way", az_deg, curves_db, cuts.ceiling(main, echoes.sidelobe_db))],
    )
