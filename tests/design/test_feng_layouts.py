"""Feng (2013): patterns of distributed subarrays, and the search for a better layout."""

import json

import numpy as np
import pytest
from scipy.signal.windows import taylor
from scipy.special import j1

from rtbf.array import geometry, partitions
from rtbf.design.methods import run_design
from rtbf.design.sparse import random_arrays
from rtbf.design.sparse.layout_search import Row
from tests.design.paper_arrays import db, designed, example, field, lobe_and_width, weights_of
from tests.running import command, frames_of

PERIODIC = {"sizes": [10] * 10, "gap_wl": 1.5}
PERIODIC_X = (np.arange(130)[np.arange(130) % 13 < 10] - 63) / 2
SMALL = {"sizes": [6] * 4, "gap_wl": 1.5}
PANELS = {"sizes": [4] * 5, "rows": 7, "centers_wl": [-12, -6, 0, 6, 12]}


def places_of(design):
    array = design["array"]
    if array["layout"] == "positions":
        return np.array(array["positions_wl"])
    return geometry.distributed(array["sizes"], array["centers_wl"], array["spacing_wl"])


def test_figure_22_periodic_subarrays_have_grating_lobes_of_11_db():
    design = designed("sparse", **PERIODIC, rows=4)
    assert design["achieved"]["azimuth_cut"]["sidelobe_db"] == pytest.approx(-11, abs=0.2)
    np.testing.assert_allclose(np.unique(places_of(design)[:, 0]), PERIODIC_X)


def test_turning_subarrays_in_place_does_not_lower_the_grating_lobes():
    keys = {"sizes": [10] * 10, "rows": 4, "centers_wl": (6.5 * np.arange(10)).tolist()}
    achieved = designed("sparse", **keys, rotations_deg=list(range(0, 30, 3)))["achieved"]
    assert achieved["azimuth_cut"]["sidelobe_db"] == pytest.approx(-10.0, abs=0.2)
    assert achieved["sum"]["sidelobe_db"] == pytest.approx(-7.2, abs=0.2)


@pytest.mark.parametrize(
    ("resized", "displaced", "step_deg", "most_db"),
    [(False, True, 0, -12), (True, False, 0, -16), (True, True, 0, -17), (True, True, 2, -16.5)],
)
def test_the_best_of_100_random_layouts(resized, displaced, step_deg, most_db):
    rng, turns_rad = np.random.default_rng(0), np.radians(step_deg * np.arange(10))
    u = np.linspace(0, 1, 801)

    def grating_lobe_db():
        shares = np.cumsum(rng.rayleigh(size=10) if resized else np.ones(10))
        sizes = np.diff(np.round(90 * shares / shares[-1]), prepend=0).astype(int) + 1
        gaps_wl = 1.5 + displaced * np.diff(rng.uniform(-0.75, 0.75, 10))
        power = Row(sizes, gaps_wl, turns_rad, 4, 0.5).power(u)
        return 10 * np.log10(power[u > 0.06].max())

    best_db = [min(grating_lobe_db() for _ in range(100)) for _ in range(10)]
    assert -19 < np.median(best_db) <= most_db


@pytest.mark.parametrize("spacing_wl", [0.5, 1.0])
def test_the_searchs_closed_form_is_the_sum_over_the_elements(spacing_wl):
    keys = {"sizes": [3, 8, 5], "rows": 3, "spacing_wl": spacing_wl, "gap_wl": 0.7}
    x_wl = places_of(designed("sparse", **keys, rotations_deg=[0, 20, -7]))[:, 0]
    row = Row(np.array([3, 8, 5]), np.full(2, 0.7), np.radians([0, 20, -7]), 3, spacing_wl)
    u = np.linspace(0, 2, 401)
    np.testing.assert_allclose(row.power(u), abs(field(x_wl, np.ones(48) / 48, u)) ** 2, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_reaches_19_db_at_little_more_than_the_periodic_beamwidth(seed):
    design = example("sparse", seed=seed)
    x_wl, sizes = places_of(design)[:, 0], design["array"]["sizes"]
    sidelobe_db, width = lobe_and_width(x_wl, np.ones(100))
    assert design["met"]
    assert sidelobe_db <= -19
    ratio = width / lobe_and_width(PERIODIC_X, np.ones(100))[1]
    assert ratio <= 1.1
    assert design["achieved"]["search"]["beamwidth_ratio"] == pytest.approx(ratio, abs=3e-4)
    assert design["achieved"]["azimuth_cut"]["sidelobe_db"] == pytest.approx(sidelobe_db, abs=0.02)
    assert len(sizes) == 10
    assert min(sizes) >= 4
    assert np.diff(x_wl)[np.cumsum(sizes)[:-1] - 1].min() >= 1 - 1e-9  # a spacing and a gap


def test_a_search_is_seeded_and_shows_its_progress():
    spec, shares = {"method": "sparse", "sizes": [6] * 3, "gap_wl": 1, "search": {"rounds": 1}}, []
    first = run_design(spec, progress=shares.append).array
    assert first == run_design(spec).array != run_design(spec | {"seed": 1}).array
    assert shares == sorted(shares)
    assert 0.8 < shares[-1] <= 1


@pytest.mark.parametrize("vary", ["sizes", "displacements", "rotations"])
def test_a_search_changes_only_what_it_may_and_suits_the_scan(vary):
    spacing_wl = 0.7 if vary == "rotations" else 0.5  # turning lowers the elements' grating lobes
    keys = {**SMALL, "rows": 4, "spacing_wl": spacing_wl, "scan_az_deg": 30}
    search = {"vary": [vary], "rounds": 1, "max_rotation_deg": 30, "max_length_wl": 24}
    design = designed("sparse", **keys, search=search)
    sizes, centers_wl, turns_deg = (np.array(each) for each in design["factors"].values())
    before_db = designed("sparse", **keys)["achieved"]["scan"]["sidelobe_db"]
    assert design["met"]
    assert design["achieved"]["scan"]["sidelobe_db"] < before_db - 0.1
    assert np.ptp(places_of(design)[:, 0]) <= 24 - spacing_wl
    assert (np.ptp(sizes) > 0) == (vary == "sizes")
    assert (0 < abs(turns_deg).max() <= 30) == (vary == "rotations")
    if vary == "sizes":
        np.testing.assert_allclose(np.diff(centers_wl[:, 0]), 1.5 + (sizes[1:] + sizes[:-1]) / 4)


def test_panels_turn_and_tilt_as_documented():
    keys = {"sizes": [2, 2, 2, 1], "centers_wl": [0, [5, 1, 2], 10, 15], "spacing_wl": 2}
    turns = {"rotations_deg": [30, 0, 90, 0], "tilts_deg": [[0, 0], [30, 0], [0, 30], [0, 0]]}
    right_hand = places_of(designed("sparse", **keys, **turns))[1:6:2]
    cos = np.sqrt(0.75)
    expected = [[cos, 0, 0.5], [5 + cos, 0.5, 2], [10, -0.5, cos]]
    np.testing.assert_allclose(right_hand, expected, atol=1e-12)


def test_tilted_panels_add_with_their_own_element_patterns():
    keys = {"tilts_deg": [[-40, 0], [0, 0], [25, 0], [60, 0]], "element_exponent": 1.5}
    design = run_design({"method": "sparse", **SMALL, **keys, "scan_az_deg": 20})
    x, y, _ = design.positions_wl.T
    for cut, look in zip(design.cuts, np.radians([0, 20]), strict=True):
        az = np.radians(cut.x)[:, None]
        gains = np.maximum(np.cos(az - np.radians(np.repeat([-40, 0, 25, 60], 6))), 0) ** 1.5
        paths = x * (np.sin(az) - np.sin(look)) + y * (np.cos(az) - np.cos(look))
        expected = abs((gains * np.exp(2j * np.pi * paths)).sum(axis=1))
        drawn = 10 ** (cut.curves_db["design"] / 20)
        np.testing.assert_allclose(drawn, expected / expected.max(), atol=1e-9)


def test_a_layout_hands_its_element_patterns_to_the_pipeline():
    keys = {"tilts_deg": [[-40, 0], [0, 0], [25, 5], [60, 0]], "element_exponent": 1.5}
    array = designed("sparse", **SMALL, **keys)["array"]
    assert array["element_exponent"] == 1.5
    assert array["facing_deg"][::6] == keys["tilts_deg"]


def test_phase_errors_add_their_floor_to_a_sparse_pattern():
    figures = designed("sparse", **SMALL, errors={"phase_deg": 21})["achieved"]
    assert figures["errors"]["floor_db"] == pytest.approx(db(np.radians(21) / np.sqrt(72)), abs=0.1)
    assert figures["errors"]["worst_sidelobe_db"] > figures["azimuth_cut"]["sidelobe_db"] + 0.3


@pytest.mark.parametrize("count", [16, 256])
def test_equations_32_and_33_give_the_mean_pattern_of_a_level_swarm(count):
    phi = np.linspace(0.01, np.pi, 50)
    alpha, offset = 4 * np.pi * np.sin(phi / 2), 2 * np.sin(phi / 2)
    for name, term in {"disc": j1(2 * alpha) / alpha, "gauss": np.exp(-2 * alpha**2)}.items():
        mean = random_arrays.mean_power(1, 1 / count, random_arrays.coherence(offset, name, 2))
        np.testing.assert_allclose(mean, 1 / count + (1 - 1 / count) * term**2)


@pytest.mark.parametrize("about", ["place", "origin"])
@pytest.mark.parametrize("distribution", ["uniform", "disc", "gauss"])
def test_the_mean_pattern_is_that_of_many_scattered_layouts(distribution, about):
    scatter = {"distribution": distribution, "spread_wl": 0.75, "about": about}
    cut = run_design({"method": "sparse", **SMALL, "random": scatter}).cuts[-1]
    rng, shape, u = np.random.default_rng(0), (4000, 4, 1), np.sin(np.radians(cut.x[::30]))
    moves = {
        "uniform": rng.uniform(-1, 1, shape),
        "disc": np.sqrt(rng.random(shape)) * np.cos(2 * np.pi * rng.random(shape)),
        "gauss": rng.normal(size=shape),
    }[distribution]
    centers_wl = 0.75 * moves + 4.5 * np.arange(4)[:, None] * (about == "place")
    own = field(np.arange(6) / 2, np.ones(6) / 24, u)
    power = np.mean(abs(own * np.exp(2j * np.pi * centers_wl * u).sum(axis=1)) ** 2, axis=0)
    np.testing.assert_allclose(10 ** (cut.curves_db["mean"][::30] / 10), power, 0.08, 1e-9)


def test_figures_14_and_15_random_divisions_of_a_line_spread_its_grating_lobes():
    design = example("sparse-partition")
    achieved, x_wl = design["achieved"], np.arange(128) / 2
    beam_u, element_u = np.sin(np.radians([40, 32]))
    gain, *lobes = field(x_wl[:4], np.ones(4) / 4, beam_u - element_u - np.arange(4) / 2)
    assert achieved["given_partition"]["loss_db"] == pytest.approx(-db(gain), abs=0.02)
    assert achieved["given_partition"]["sidelobe_db"] == pytest.approx(db(lobes[0] / gain), abs=0.1)
    groups = design["subarrays"]["groups"]
    centers_wl = np.concatenate([np.full(len(each), x_wl[each].mean()) for each in groups])
    weights = np.exp(2j * np.pi * (x_wl * element_u + centers_wl * (beam_u - element_u)))
    u = np.linspace(-1, 1, 8001)
    level_db = db(field(x_wl, weights, u))
    best_db = level_db[abs(u - beam_u) > 0.017].max() - level_db.max()
    assert len(groups) == 32
    assert achieved["best_partition"]["sidelobe_db"] == pytest.approx(best_db, abs=0.05)
    assert best_db < achieved["given_partition"]["sidelobe_db"] - 3

    rng, lobes_deg = np.random.default_rng(0), np.degrees(np.arcsin(beam_u - np.arange(1, 4) / 2))
    divisions = [partitions.random_sizes(128, 32, rng) for _ in range(100)]
    powers = random_arrays.partition_powers(geometry.line(128, 0.5), divisions, lobes_deg, 40, 32)
    assert np.all(10 * np.log10(np.mean(list(powers), axis=0)) < db(lobes) - 10)


def test_figures_17_and_18_a_filled_line_cancels_the_grating_lobes():
    achieved = designed("sparse", **PANELS, multiply={"shape": [12, 1]})["achieved"]
    assert achieved["azimuth_cut"]["sidelobe_db"] == pytest.approx(-1.5, abs=0.5)
    assert achieved["product_azimuth"]["sidelobe_db"] == pytest.approx(-13.4, abs=0.5)
    tapered = example("sparse-multiply")["achieved"]
    assert tapered["product_azimuth"]["sidelobe_db"] == pytest.approx(-22.3, abs=0.5)


def test_figures_19_and_20_the_product_is_lower_and_narrower_in_elevation():
    column = {"shape": [1, 8], "taper": "taylor", "nbar": 5, "sidelobe_db": -40}
    design = designed("sparse", **PANELS, multiply=column)
    both = [design["achieved"][key] for key in ("elevation_cut", "product_elevation")]
    assert design["met"]
    assert [each["sidelobe_db"] for each in both] == pytest.approx([-12.7, -40.4], abs=0.5)
    assert [each["beamwidth_deg"] for each in both] == pytest.approx([14.6, 10.9], abs=0.3)


def test_figure_49_equal_subarrays_transmit_high_grating_lobes():
    keys = {"spacing_wl": 0.48, "gap_wl": 4.8, "taper": "taylor", "taper_db": -20, "nbar": 5}
    design = designed("sparse", sizes=[25] * 20, **keys)
    assert design["achieved"]["azimuth_cut"]["sidelobe_db"] == pytest.approx(-8.9, abs=0.5)
    expected = taylor(690, 5, 20)[np.arange(690) % 35 < 25]
    np.testing.assert_allclose(weights_of(design["sum"]), expected / expected.max())


def test_figures_50_and_54_the_two_way_pattern_is_below_50_db():
    design = example("sparse-two-way")
    achieved = design["achieved"]
    assert design["met"]
    assert achieved["azimuth_cut"]["sidelobe_db"] == pytest.approx(-19.4, abs=0.5)
    assert -58 < achieved["two_way"]["sidelobe_db"] < -50
    assert achieved["two_way"]["found_az_deg"] == pytest.approx([-25, 10], abs=0.01)


def test_one_snapshot_is_not_enough_for_that():
    echoes = {"sources_az_deg": [10, -25], "snapshots": 1, "nbar": 5, "sidelobe_db": -50}
    design = example("sparse-two-way", two_way=echoes)
    assert design["achieved"]["two_way"]["sidelobe_db"] == pytest.approx(-47.5, abs=2.5)
    assert not design["met"]


@pytest.mark.parametrize(
    "keys",
    [
        "gap_wl = 1.5\n[search]\nrounds = 1",
        "rows = 2\ncenters_wl = [[-6, -1, 0], [-1, 0.3, 1], [3, 0, 0], [8, -0.6, 0]]\n"
        "rotations_deg = [0, 10, 20, 30]\ntilts_deg = [[-15, 0], [0, 5], [0, 0], [15, 0]]",
    ],
    ids=["searched", "tilted"],
)
def test_a_layout_runs_as_a_pipelines_array(tmp_path, keys):
    (tmp_path / "spec.toml").write_text(f'method = "sparse"\nsizes = [4, 4, 4, 4]\n{keys}')
    command("design", tmp_path / "spec.toml", "-o", tmp_path / "layout.json")
    x, y, _ = places_of(json.loads((tmp_path / "layout.json").read_text())).T
    rng, az = np.random.default_rng(0), np.radians(17)
    signal, *noise = rng.normal(size=(len(x) + 1, 4096, 2)) @ [1, 1j] / np.sqrt(2)
    wave = np.exp(2j * np.pi * (x * np.sin(az) + y * np.cos(az)))
    samples = 0.1 * np.outer(signal, wave) + 0.01 * np.transpose(noise)
    np.save(tmp_path / "samples.npy", samples.astype(np.complex64))
    (tmp_path / "run.toml").write_text(
        '[source]\ndriver = "replay"\npath = "samples.npy"\nsample_rate_hz = 1e6\ncenter_hz = 1e9\n'
        '[array]\ndesign = "layout.json"\n'
        '[[beams]]\nname = "on"\naz_deg = 17\nweights = "layout.json"\n'
    )
    (frame,) = frames_of(command("run", tmp_path / "run.toml", "--format=jsonl").stdout)
    assert [each["az_deg"] for each in frame["detections"]] == pytest.approx([17], abs=0.02)
    assert frame["beams"][0]["power_db"] == pytest.approx(-20, abs=0.2)
