"""Nickel (2007): the rules of thumb, the 902-element array, its subarrays, and errors."""

import numpy as np
import pytest
from scipy.signal.windows import taylor

from rtbf.array import geometry, partitions
from rtbf.design.analysis import tolerances
from rtbf.design.analysis.figures import sum_figures
from rtbf.design.analysis.tolerances import Errors
from rtbf.design.shaping.flat_arrays import FlatArraySpec, studied
from rtbf.design.tapers import taper_to_edge
from tests.design.paper_arrays import DISC, X_40, db, designed, field, weights_of

PLACES = geometry.disc(7.88, 0.5)
RADIUS = np.linalg.norm(PLACES, axis=1)
GAUSS = 10 ** (-15 / 20 * (RADIUS / RADIUS.max()) ** 2) + 0j
LINE = geometry.line(40, 0.5)
TAYLOR = {"elements": 40, "taper": "taylor", "taper_db": -30}


def with_gauss(**tables):
    spec = FlatArraySpec.model_validate({"array": DISC, **tables})
    return studied(spec, GAUSS, "", lambda done: None).achieved


def built(errors, positions, weights, u, trials):
    """The azimuth cuts of arrays built with the errors, (trials, directions)."""
    rng = np.random.default_rng(1)
    arrays = (tolerances.perturbed(errors, positions, weights, rng) for _ in range(trials))
    if errors.position_wl:
        return np.array([field(places[:, 0], each, u) for places, each in arrays])
    return field(positions[:, 0], np.transpose([each for _, each in arrays]), u).T


def test_a_uniform_line_has_the_beamwidth_and_directivity_of_its_length():
    figures = designed("shape", elements=40)["achieved"]["sum"]
    assert figures["beamwidth_u"] * 20 == pytest.approx(0.887, abs=0.002)
    assert figures["beamwidth_deg"] * 20 == pytest.approx(51, abs=0.3)
    assert figures["directivity_dbi"] == pytest.approx(10 * np.log10(40))
    assert figures["mean_level_db"] == pytest.approx(-10 * np.log10(40))
    assert figures["sidelobe_db"] == pytest.approx(-13.24, abs=0.02)


def test_the_uniform_disc_has_the_published_figures():
    design = designed("shape", array=DISC)
    figures = design["achieved"]["sum"]
    assert len(design["sum"]) == 902
    assert figures["beamwidth_u"] * 15.76 == pytest.approx(1.029, rel=0.005)
    assert figures["beamwidth_deg"] * 15.76 == pytest.approx(60, abs=1.5)
    assert figures["sidelobe_db"] == pytest.approx(-17.54, abs=0.05)
    assert figures["mean_level_db"] == pytest.approx(-10 * np.log10(902), abs=2)
    assert figures["mean_level_db"] == pytest.approx(-27.90, abs=0.05)
    aperture_dbi = db(np.pi * 15.76)  # isotropic elements send as much backwards
    assert figures["directivity_dbi"] == pytest.approx(aperture_dbi - 3.01, abs=0.15)


def test_a_gauss_taper_of_15_db_gives_sidelobes_of_30_db():
    np.testing.assert_allclose(taper_to_edge(PLACES, "gauss", -15), GAUSS / GAUSS.max())
    figures = with_gauss()["sum"]
    assert figures["sidelobe_db"] == pytest.approx(-30, abs=0.3)
    assert figures["efficiency"] == pytest.approx(0.808, abs=0.002)


@pytest.mark.parametrize(
    ("keys", "sidelobe_db", "range_db", "efficiency"),
    [
        ({"taper": "taylor", "taper_db": -30, "nbar": 5}, -30.23, 12.0, 0.855),
        ({"taper": "chebyshev", "taper_db": -32.5}, -32.50, 14.2, 0.852),
        ({"taper": "gauss", "taper_db": -28.26}, -28.26, 13.3, 0.858),
        ({"taper": "cosine", "taper_db": -28.12}, -28.12, 11.5, 0.855),
    ],
)
def test_tapers_of_equal_beamwidth_differ_as_in_figure_13(keys, sidelobe_db, range_db, efficiency):
    design = designed("shape", elements=40, **keys)
    figures = design["achieved"]["sum"]
    assert figures["beamwidth_u"] == pytest.approx(0.0562, abs=0.0003)
    assert figures["sidelobe_db"] == pytest.approx(sidelobe_db, abs=0.2)
    assert np.ptp(db(weights_of(design["sum"]))) == pytest.approx(range_db, abs=0.2)
    assert figures["efficiency"] == pytest.approx(efficiency, abs=0.003)


def test_a_beam_at_60_degrees_is_twice_as_wide_and_squints_a_degree_for_one_percent():
    achieved = designed("shape", elements=40, scan={"az_deg": 60, "frequency_offset": 0.01})
    rest, scan = achieved["achieved"]["sum"], achieved["achieved"]["scan"]
    assert scan["beamwidth_deg"] / rest["beamwidth_deg"] == pytest.approx(2, rel=0.01)
    assert scan["squint_deg"] == pytest.approx(-0.992, abs=0.05)
    az_deg = np.linspace(58, 62, 4001)
    steered = np.exp(2j * np.pi * X_40 * np.sin(np.radians(60)))
    higher = abs(field(X_40 * 1.01, steered, np.sin(np.radians(az_deg))))
    assert scan["squint_deg"] == pytest.approx(az_deg[higher.argmax()] - 60, abs=0.001)
    assert tolerances.squint_deg(80, -0.1) is None


@pytest.mark.parametrize("seed", range(4))
def test_steering_irregular_subarrays_a_beamwidth_costs_little(seed):
    design = designed("shape", array=DISC, seed=seed, subarrays={"count": 32, "az_deg": 3.74})
    figures, groups = design["achieved"]["subarrays"], design["subarrays"]["groups"]
    assert figures["loss_db"] == pytest.approx(0.415, abs=0.2)
    assert figures["sidelobe_db"] == pytest.approx(-16.15, abs=0.7)
    assert len(groups) == 32
    assert sorted(np.concatenate(groups)) == list(range(902))
    assert len(set(map(len, groups))) > 10


def test_a_subarrays_centre_is_its_elements_mean_under_the_taper():
    design = designed("shape", **TAYLOR, subarrays={"count": 5})
    taper = abs(weights_of(design["sum"]))
    expected = [np.average(X_40[g], weights=taper[g]) for g in design["subarrays"]["groups"]]
    np.testing.assert_allclose(np.array(design["factors"]["centers_wl"])[:, 0], expected)


@pytest.mark.parametrize("count", [2, 7, 39, 40])
def test_no_subarray_is_empty_even_where_elements_coincide(count):
    groups = partitions.clusters(LINE.round(), count, np.random.default_rng(count))
    assert len(groups) == count
    assert all(groups)
    assert sorted(np.concatenate(groups)) == list(range(40))


def test_gain_and_phase_errors_add_the_published_floor():
    figures = with_gauss(errors={"gain": 0.025, "phase_deg": 9, "trials": 15})["errors"]
    assert figures["floor_db"] == pytest.approx(-49.11, abs=0.05)
    assert figures["sidelobe_db"] == pytest.approx(-29.0, abs=0.5)
    assert figures["sidelobe_db"] < figures["worst_sidelobe_db"] < -28


def test_one_deviation_holds_83_percent_of_the_sidelobes_and_the_band_99():
    errors, u = Errors(gain=0.025, phase_deg=9), np.linspace(0.12, 1, 200)
    nominal = field(PLACES[:, 0], GAUSS, u)
    mean, variance = tolerances.mean_and_variance(errors, GAUSS, nominal, u)
    cuts = built(errors, PLACES, GAUSS, u, 1000)
    assert db(cuts.std(axis=0).mean() / GAUSS.sum()) == pytest.approx(-49.11, abs=0.2)
    low_db, high_db = tolerances.band_db(mean, variance, 1)
    assert np.mean((low_db <= db(cuts)) & (db(cuts) <= high_db)) == pytest.approx(0.994, abs=0.01)
    assert np.mean(abs(abs(cuts) - mean) <= np.sqrt(variance)) == pytest.approx(0.827, abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [{"position_wl": 0.1}, {"failures": 20}, {"gain": 0.3, "phase_deg": 60, "failures": 8}],
    ids=str,
)
def test_the_mean_and_variance_hold_for_large_errors_and_in_the_main_lobe(keys):
    errors, u, weights = Errors(**keys), np.linspace(0.004, 1, 41), taylor(40, 5, 30) + 0j
    mean, variance = tolerances.mean_and_variance(errors, weights, field(X_40, weights, u), u)
    cuts = built(errors, LINE, weights, u, 2000)
    np.testing.assert_allclose(cuts.var(axis=0), variance, rtol=0.12)
    assert np.all(abs(abs(cuts.mean(axis=0)) - mean) < 4 * np.sqrt(variance / 2000))


@pytest.mark.parametrize(
    ("keys", "failures", "floor_db", "within_db"),
    [
        ({"elements": 40}, 1, -32.04, 0.1),
        (TAYLOR, 1, -31.3, 0.15),
        (TAYLOR, 2, -28.35, 0.5),
        (TAYLOR, 4, -25.34, 0.5),
    ],
)
def test_failed_elements_add_the_published_floor(keys, failures, floor_db, within_db):
    design = designed("shape", **keys, errors={"failures": failures, "trials": 1})
    assert design["achieved"]["errors"]["floor_db"] == pytest.approx(floor_db, abs=within_db)
    weights = weights_of(design["sum"])
    cuts = built(Errors(failures=failures), LINE, weights, np.linspace(0.2, 1, 50), 500)
    assert db(cuts.std(axis=0).mean() / weights.sum()) == pytest.approx(floor_db, abs=0.5)


def test_one_failure_lifts_the_peak_sidelobe_well_above_that_floor():
    failed = taylor(40, 5, 30) * (1 - np.eye(40)[:20]) + 0j
    levels_db = [sum_figures(LINE, each)["sidelobe_db"] for each in failed]
    assert [np.median(levels_db), max(levels_db)] == pytest.approx([-25.6, -22.8], abs=0.3)
