"""Ha and Park (2008): their tables, and random specifications."""

import os

import numpy as np
import pytest
from scipy.signal import windows

from rtbf.design.tapering import lobe_fit
from rtbf.design.tapering.bayliss import bayliss_line
from rtbf.design.tapering.zeros import ZeroPattern
from rtbf.design.tapers import taylor
from rtbf.errors import InputError
from tests.design.line_patterns import (
    designed,
    half_period,
    sidelobes_db,
    turning_points,
    unpaired,
)

FORMS = [("sum", "ha_park"), ("difference", "ha_park"), ("difference", "bayliss")]

# Table I, in thousandths. The sum's terms are of cos and sin; the difference's of sin and cos.
SUM_A = [159.210, 32.497, 13.417, -16.943, 16.136, -11.434]
SUM_B = [0, -0.927, -1.360, -9.602, 1.592, -0.666]
DIFFERENCE_A = [0, -293.617, 17.996, -27.983, 28.308, -21.981]
DIFFERENCE_B = [0, 3.576, -0.753, 10.526, 1.301, -0.583]

TABLE_II_DB = [-30, -30, -40, -40, -30, -30]
TABLE_II_NULLS = {
    "bayliss": [2.2147, 2.8285, 3.8540, 4.5321, 5.2352, 6.4339, 7.5444, 8.4927, 9.3836],
    "ha_park": [2.2573, 2.8925, 3.9314, 4.6455, 5.3745, 6.6520, 8.0408, 9.0018, 10.0046],
}
TABLE_II_WEIGHTS = {
    "bayliss": [0.2658, 0.3724, 0.6085, 0.8400, 0.9700, 0.9936, 1.0000, 0.8271, 0.5581, 0.1842],
    "ha_park": [0.1830, 0.3904, 0.5423, 0.8194, 0.9640, 0.9857, 1.0000, 0.8431, 0.5518, 0.2024],
}


def source_pattern(cosines, sines, orders=range(6), last_z=12):
    """Return z, and the level there of the transform of Σ a cos np + b sin np."""
    z = np.arange(0, last_z, 0.002)
    below, above = np.sinc(z[:, None] - orders), np.sinc(z[:, None] + orders)
    amplitude = abs((below + above) @ cosines - 1j * (below - above) @ sines)
    return z, 20 * np.log10(amplitude / amplitude.max() + 1e-16)


def pattern_of(result, last_z=12):
    return source_pattern(*(result["factors"][key] for key in ("cos", "sin", "orders")), last_z)


def lobes_of(pattern):
    return pattern[1][turning_points(pattern[1])][1:]


def dip_near(pattern, z):
    places, level_db = pattern
    lowest = np.where(abs(places - z) < 0.2, level_db, 0).argmin()
    return places[lowest], level_db[lowest]


def odd(half):
    return np.append(half, -np.flip(half))


def test_table_one_as_printed():
    total = source_pattern(SUM_A, SUM_B)
    assert lobes_of(total)[:5] == pytest.approx(-20, abs=0.1)
    assert dip_near(total, 2.82)[1] == pytest.approx(-30, abs=0.2)
    assert lobes_of(source_pattern(DIFFERENCE_B, DIFFERENCE_A))[:4] == pytest.approx(-20, abs=0.15)
    mended = source_pattern(np.multiply(DIFFERENCE_B, [1, 1, 1, -1, 1, 1]), DIFFERENCE_A)
    assert lobes_of(mended)[:4] == pytest.approx(-20, abs=0.1)
    assert dip_near(mended, 2.64)[1] == pytest.approx(-30, abs=0.6)


def test_table_ones_sum_is_synthesised():
    dips = [{"null": 3, "level_db": -30}]
    result = designed("sidelobes", length_wl=10, sidelobes_db=[-20] * 5, dips=dips)
    factors = result["factors"]
    assert result["met"]
    assert np.multiply(factors["cos"], 1000) == pytest.approx(SUM_A, abs=0.3)
    assert np.multiply(factors["sin"], 1000) == pytest.approx(SUM_B, abs=0.3)
    zeros = [1.1327, 1.8731, 2.8162 + 0.1012j, 3.8220, 4.8719]
    assert unpaired(factors["zeros"]) == pytest.approx(zeros, abs=0.001)
    assert lobes_of(pattern_of(result))[:5] == pytest.approx(-20, abs=0.001)
    assert dip_near(pattern_of(result), 2.82)[1] == pytest.approx(-30, abs=0.001)


def test_table_ones_difference_is_synthesised():
    keys = {"pattern": "difference", "dips": [{"null": 2, "level_db": -30}]}
    result = designed("sidelobes", length_wl=10, sidelobes_db=[-20] * 4, **keys)
    sizes = 1000 * np.hypot(result["factors"]["cos"], result["factors"]["sin"])
    assert sizes == pytest.approx(np.hypot(DIFFERENCE_A, DIFFERENCE_B), abs=1)
    assert lobes_of(pattern_of(result))[:4] == pytest.approx(-20, abs=0.001)
    assert dip_near(pattern_of(result), 2.64)[1] == pytest.approx(-30, abs=0.001)


def test_figure_twos_taylor_and_bayliss_patterns():
    for taper, expected_db in ((taylor, [-20.21, -23.36]), (bayliss_line, [-20.29, -22.85])):
        lobes_db = sidelobes_db(taper(500, -20, 6), 1 << 17)
        assert lobes_db[[0, 4]] == pytest.approx(expected_db, abs=0.05)


def test_figure_fours_difference_pattern():
    result = designed("sidelobes", length_wl=10, pattern="difference", sidelobes_db=[-30] * 4)
    zeros = [2.2747, 2.8949, 3.7924, 4.8143]
    assert unpaired(result["factors"]["zeros"]) == pytest.approx(zeros, abs=0.001)
    assert lobes_of(pattern_of(result))[:5] == pytest.approx([-30] * 4 + [-35.57], abs=0.05)


@pytest.mark.parametrize(("form", "fall_db"), [("ha_park", 12), ("bayliss", 6)])
def test_far_sidelobes_fall_by_so_much_an_octave(form, fall_db):
    keys = {"pattern": "difference", "form": form, "sidelobes_db": [-30] * 4}
    z, level_db = pattern_of(designed("sidelobes", length_wl=10, **keys), last_z=130)
    near_db, far_db = (level_db[abs(z - place) <= 0.5].max() for place in (60.25, 120.25))
    assert near_db - far_db == pytest.approx(fall_db, abs=0.5)


@pytest.mark.parametrize(("form", "slack_db"), [("bayliss", 0.25), ("ha_park", 0.4)])
def test_table_twos_nulls_give_its_weights_and_six_levels(form, slack_db):
    weights = ZeroPattern(form, 20, np.array(TABLE_II_NULLS[form], complex)).weights()
    assert weights == pytest.approx(odd(TABLE_II_WEIGHTS[form]), abs=0.0002)
    assert sidelobes_db(weights)[:6] == pytest.approx(TABLE_II_DB, abs=slack_db)
    if form == "bayliss":  # the published design breaks its own last level
        assert sidelobes_db(weights)[-1] == pytest.approx(-29.08, abs=0.05)


@pytest.mark.parametrize("form", TABLE_II_NULLS)
def test_table_two_is_synthesised_given_its_outer_nulls(form):
    start = ZeroPattern(form, 20, np.empty(0, complex)).nulls(9).astype(complex)
    start[6:] = TABLE_II_NULLS[form][6:]
    pattern = lobe_fit.fit(ZeroPattern(form, 20, start), np.array(TABLE_II_DB), {})
    assert pattern.moved == pytest.approx(TABLE_II_NULLS[form], abs=0.01)
    assert pattern.weights() == pytest.approx(odd(TABLE_II_WEIGHTS[form]), abs=0.003)


@pytest.mark.parametrize(("form", "slack"), [("bayliss", 0.02), ("ha_park", 0.004)])
def test_table_two_is_synthesised_from_its_levels_alone(form, slack):
    keys = {"pattern": "difference", "form": form, "sidelobes_db": TABLE_II_DB}
    result = designed("sidelobes", elements=20, spacing_wl=0.7, **keys)
    assert result["met"]
    assert unpaired(result["difference"]) == pytest.approx(odd(TABLE_II_WEIGHTS[form]), abs=slack)
    if form == "bayliss":
        assert sidelobes_db(unpaired(result["difference"]))[-1] == pytest.approx(-32.27, abs=0.05)


@pytest.mark.filterwarnings("ignore:This window is not suitable")
def test_level_sidelobes_are_dolphs():
    result = designed("sidelobes", elements=15, sidelobes_db=[-30] * 7)
    assert unpaired(result["sum"]) == pytest.approx(windows.chebwin(15, 30), abs=1e-6)


@pytest.mark.parametrize("seed", range(int(os.environ.get("RTBF_DESIGN_TRIALS", 36))))
def test_random_sidelobes_are_met_and_no_later_one_is_higher(seed):
    rng, (pattern, form) = np.random.default_rng(seed), FORMS[seed % 3]
    elements = [8, 199][seed // 3 % 2] + seed // 6 if seed < 12 else round(8 * 25 ** rng.random())
    most = (elements - 1 - (pattern == "difference")) // 2
    count = rng.integers(1, most if rng.random() < 0.3 else min(most, 10), endpoint=True)
    asked_db = rng.uniform(-60, -15, count).tolist()
    keys = {"pattern": pattern, "form": form, "sidelobes_db": asked_db}
    result = designed("sidelobes", elements=elements, **keys)
    got_db = sidelobes_db(unpaired(result[pattern]), 1 << 18)
    assert result["met"]
    assert got_db[:count] == pytest.approx(asked_db, abs=0.05)
    assert (got_db[count:] <= asked_db[-1] + 0.001).all()


@pytest.mark.parametrize("elements", [15, 24])
@pytest.mark.parametrize(("pattern", "form"), FORMS)
def test_an_arrays_dips_have_their_levels(pattern, form, elements):
    dips = [{"null": 1, "level_db": -33}, {"null": 3, "level_db": -50}]
    keys = {"pattern": pattern, "form": form, "sidelobes_db": [-25, -35, -28], "dips": dips}
    weights = unpaired(designed("sidelobes", elements=elements, **keys)[pattern])
    level_db = half_period(weights)[1]
    floors = turning_points(level_db, -1)
    assert level_db[floors[floors > 0]][[0, 2]] == pytest.approx([-33, -50], abs=0.05)
    assert sidelobes_db(weights)[:3] == pytest.approx([-25, -35, -28], abs=0.05)


@pytest.mark.parametrize("spacing_wl", [0.7, 0.8, 0.9, 0.93, 0.96, 1.0, 1.5])
@pytest.mark.parametrize(
    ("asked_db", "widest_wl"), [([-30, -40, -40, -30, -30], 0.9), ([-20, -35], 0.8)]
)
def test_a_wide_spacing_is_met_out_to_endfire_or_refused(asked_db, widest_wl, spacing_wl):
    keys = {"elements": 20, "spacing_wl": spacing_wl, "sidelobes_db": asked_db}
    if spacing_wl > widest_wl:
        with pytest.raises(InputError, match="Use a closer spacing"):
            designed("sidelobes", **keys)
        return
    weights = unpaired(designed("sidelobes", **keys)["sum"])
    phases = 2j * np.pi * spacing_wl * np.outer(np.linspace(0, 1, 4001), np.arange(20))
    level_db = 20 * np.log10(abs(np.exp(phases) @ weights / weights.sum()) + 1e-16)
    assert level_db[turning_points(level_db)][len(asked_db) :].max() < asked_db[-1] + 0.05


def test_a_search_that_is_cut_short_is_not_met(monkeypatch):
    monkeypatch.setattr(lobe_fit, "_MOST_STEPS", 1)
    result = designed("sidelobes", elements=20, sidelobes_db=[-30, -40])
    assert not result["met"]
    assert result["unmet"][0].startswith("Sidelobe 1 did not converge")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sidelobes_db": [-30] * 4}, "has 3 sidelobes on each side.*at least 9"),
        ({"spacing_wl": 0.2}, "would be in view"),
        ({"sidelobes_db": [30]}, "less than or equal to -3"),
        ({"sidelobes_db": []}, "at least 1"),
        ({"form": "bayliss"}, 'needs pattern = "difference"'),
        ({"length_wl": 4}, "Give one"),
        ({"dips": [{"null": 2, "level_db": -20}]}, "above a lobe beside it"),
        ({"dips": [{"null": 3, "level_db": -50}]}, "list that many"),
        ({"dips": [{"null": 1, "level_db": -50}] * 2}, "two dips in one null"),
    ],
)
def test_impossible_specifications_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        designed("sidelobes", **{"elements": 8, "sidelobes_db": [-30, -30], **keys})
