"""Nickel (2007): optimum shaping, null projection, and what phases alone can do."""

import numpy as np
import pytest
from scipy.signal.windows import dpss

from rtbf.array import geometry
from rtbf.design.shaping import phases
from rtbf.design.shaping import regions as shaping
from tests.design.paper_arrays import DISC, X_40, db, degrees, designed, example, field, weights_of

NULLS_U = [0.22, 0.37, -0.53]


def depths_db(design, u):
    weights = weights_of(design["sum"])
    return db(field(X_40, weights, u) / weights.sum())


@pytest.mark.parametrize(
    ("edge_u", "sidelobe_db", "width_u"), [(0.075, -33.09, 0.062), (0.1, -44.92, 0.070)]
)
def test_optimum_weights_on_a_line(edge_u, sidelobe_db, width_u):
    design = designed("shape", elements=40, main_lobe_deg=degrees(edge_u), loading=0)
    assert design["met"]
    assert design["achieved"]["sum"]["sidelobe_db"] == pytest.approx(sidelobe_db, abs=0.1)
    assert design["achieved"]["sum"]["beamwidth_u"] == pytest.approx(width_u, abs=0.001)
    slepian = dpss(40, 20 * edge_u)  # the same cost, for unit power in place of unit gain
    np.testing.assert_allclose(weights_of(design["sum"]), slepian / slepian.max(), atol=0.01)


def test_a_weighted_sector_sinks_by_28_db():
    keys = {"elements": 40, "main_lobe_deg": degrees(0.075), "loading": 0}
    quiet = designed("shape", **keys, regions=[{"az_range_deg": degrees([0.3, 0.5])}])
    u = np.linspace(0.3, 0.5, 2001)
    means_db = [
        10 * np.log10(np.mean(10 ** (depths_db(each, u) / 10)))
        for each in (designed("shape", **keys), quiet)
    ]
    assert means_db == pytest.approx([-49.1, -77.2], abs=0.3)
    assert quiet["achieved"]["region_levels_db"] == pytest.approx(means_db[1:], abs=0.05)


def test_the_disc_needs_loading():
    keys = {"array": DISC, "main_lobe_deg": degrees(0.1)}
    figures = designed("shape", **keys)["achieved"]["sum"]
    assert figures["sidelobe_db"] == pytest.approx(-33.6, abs=0.3)
    assert figures["efficiency"] == pytest.approx(0.716, abs=0.01)
    superdirective = designed("shape", **keys, loading=0)
    assert superdirective["achieved"]["sum"]["efficiency"] < 1e-4
    assert not superdirective["met"]


def test_a_flat_arrays_region_lies_where_it_was_asked():
    grid = {"layout": "grid", "shape": [10, 8], "spacing_wl": 0.5}
    region = {"az_range_deg": [20, 40], "el_range_deg": [5, 25]}
    design = designed("shape", array=grid, regions=[region], nulls_az_deg=[-9], nulls_el_deg=[33])
    weights, places = weights_of(design["sum"]), geometry.grid(10, 8, 0.5, 0.5)

    def power(az_deg, el_deg):
        az, el = np.meshgrid(np.radians(az_deg), np.radians(el_deg))
        phase = np.outer(np.sin(az) * np.cos(el), places[:, 0]) + np.outer(np.sin(el), places[:, 2])
        powers = abs(np.exp(2j * np.pi * phase) @ weights.conj() / weights.sum()) ** 2
        return 10 * np.log10(np.average(powers, weights=(np.cos(az) * np.cos(el) ** 2).ravel()))

    az_deg, el_deg = np.arange(20.1, 40, 0.2), np.arange(5.1, 25, 0.2)
    assert design["achieved"]["region_levels_db"] == pytest.approx([power(az_deg, el_deg)], abs=0.1)
    assert power(az_deg, el_deg) < min(power(-az_deg, el_deg), power(az_deg, -el_deg)) - 5
    assert power(-9, 33) < -200


def test_the_sectors_of_the_whole_sky_add_up_to_the_visible_disc():
    places = geometry.disc(1.6, 0.5)
    halves = [shaping.sector_matrix(places, each, (-90, 90)) for each in [(-90, 10), (10, 90)]]
    np.testing.assert_allclose(sum(halves), shaping.disc_matrix(places, 1), atol=1e-7)


def test_projected_nulls_are_exact_and_nearly_free():
    design = designed("shape", elements=40, nulls_az_deg=degrees(NULLS_U))
    assert design["met"]
    assert depths_db(design, NULLS_U).max() < -200
    assert design["achieved"]["sum"]["loss_db"] == pytest.approx(0.034, abs=0.005)


def test_phases_alone_place_the_same_nulls():
    design = designed("phase_only", elements=40, nulls_az_deg=degrees(NULLS_U))
    assert design["met"]
    np.testing.assert_allclose(abs(weights_of(design["sum"])), 1)
    assert depths_db(design, NULLS_U).max() < -150
    assert design["achieved"]["sum"]["loss_db"] == pytest.approx(0.07, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_opposite_nulls_stall_from_equal_phases_but_are_found(seed):
    u = [0.22, -0.22]
    stalled = phases.null_by_phase(np.ones(40, complex), np.exp(2j * np.pi * np.outer(X_40, u)))
    assert db(field(X_40, stalled, u) / 40) == pytest.approx([-23.1, -23.1], abs=0.1)
    design = designed("phase_only", elements=40, nulls_az_deg=degrees(u), seed=seed)
    assert depths_db(design, u).max() < -100
    assert design["achieved"]["sum"]["loss_db"] < 1.5


def test_half_a_turn_of_quadratic_phase_triples_the_width():
    design = designed("phase_only", elements=40, edge_phase_deg=180)
    figures = design["achieved"]["sum"]
    np.testing.assert_allclose(weights_of(design["sum"]), np.exp(1j * np.pi * (X_40 / 10) ** 2))
    assert figures["beamwidth_u"] / 0.0443 == pytest.approx(2.97, rel=0.02)
    assert 10 * np.log10(figures["efficiency"]) == pytest.approx(-4.03, abs=0.05)


def test_each_quadrant_squints_its_own_way():
    grid = {"layout": "grid", "shape": [8, 8], "spacing_wl": 0.5}
    design = designed("phase_only", array=grid, broaden="quadrants", edge_phase_deg=120)
    weights = weights_of(design["sum"]).reshape(8, 8)
    for lines in (weights, weights.T):
        steps_deg = np.angle(lines[:, 1:] / lines[:, :-1], deg=True)
        np.testing.assert_allclose(steps_deg, [[-30] * 3 + [0] + [30] * 3] * 8, atol=1e-9)


@pytest.mark.parametrize("broaden", ["quadratic", "quadrants"])
@pytest.mark.parametrize("width_deg", [4, 6, 9])
def test_a_tapered_beam_takes_the_width_asked_with_its_amplitudes_and_a_null(broaden, width_deg):
    keys = {"elements": 40, "taper": "gauss"}
    design = designed(
        "phase_only", **keys, broaden=broaden, beamwidth_deg=width_deg, nulls_az_deg=[40]
    )
    assert design["met"]
    tapered = weights_of(designed("shape", **keys)["sum"])
    np.testing.assert_allclose(abs(weights_of(design["sum"])), abs(tapered))
    az_deg = np.linspace(-90, 90, 18_001)
    level_db = depths_db(design, np.sin(np.radians(az_deg)))
    assert np.ptp(az_deg[level_db > level_db.max() - 3.01]) == pytest.approx(width_deg, rel=0.025)
    assert level_db[13_000] < -150


def test_the_gain_that_a_very_broad_beam_gives_up_is_no_miss():
    design = designed("phase_only", array=DISC, taper="gauss", beamwidth_deg=50)
    assert design["achieved"]["sum"]["efficiency"] < 0.01
    assert design["met"]


def test_an_untapered_beam_that_cannot_have_the_width_gets_the_nearest_whole_one():
    design = designed("phase_only", elements=40, beamwidth_deg=10)
    assert design["achieved"]["sum"]["beamwidth_deg"] == pytest.approx(9.6, abs=0.2)
    assert design["achieved"]["sum"]["sidelobe_db"] < -2.9
    assert len(design["unmet"]) == 1


def test_six_bit_phases_fill_the_nulls_to_the_floor_of_their_rounding():
    figures = example("phase_only")["achieved"]
    floor_db = db(2 * np.pi / 64 / np.sqrt(12 * 40 * figures["sum"]["efficiency"]))
    powers = 10 ** (np.array(figures["quantized"]["sum"]["null_depths_db"]) / 10)
    assert 10 * np.log10(powers.mean()) == pytest.approx(floor_db, abs=4)
