"""The `taper` method, the figures that every design reports, and rounded phases."""

import numpy as np
import pytest
from scipy.signal import windows

from rtbf.design.result import place_wl
from rtbf.errors import InputError
from tests.design.line_patterns import designed, peak_sidelobe_db, sidelobes_db, unpaired

SHAPED = ["cosine", "gauss", "taylor", "chebyshev", "bayliss"]
DISC = {"layout": "disc", "radius_wl": 7.88, "spacing_wl": 0.5}
GRID = {"layout": "grid", "shape": [12, 9], "spacing_wl": [0.5, 0.6]}


def planar_sidelobe_db(result, beam):
    from scipy.ndimage import maximum_filter

    x, _, z = place_wl(result["array"]).T
    u = np.linspace(-1, 1, 301)
    along, up = (np.exp(2j * np.pi * np.outer(u, places)) for places in (x, z))
    amplitude = abs(up * unpaired(result[beam]).conj() @ along.T) * (np.hypot(u, u[:, None]) <= 1)
    peaks = np.sort(amplitude[amplitude == maximum_filter(amplitude, 3)])[::-1]
    return 20 * np.log10(peaks[1 + (beam == "difference")] / peaks[0])


@pytest.mark.parametrize("taper", SHAPED)
@pytest.mark.parametrize(("elements", "level_db"), [(9, -20), (20, -30), (65, -36)])
def test_a_line_has_the_sidelobes_asked_for(taper, elements, level_db):
    result = designed("taper", elements=elements, taper=taper, sidelobe_db=level_db)
    assert result["met"]
    for beam in ["sum", "difference"][: 1 + (taper == "bayliss")]:
        got_db = sidelobes_db(unpaired(result[beam])).max()
        assert level_db - 0.7 < got_db <= level_db + 0.05
        assert result["achieved"][beam]["sidelobe_db"] == pytest.approx(got_db, abs=0.01)


def test_a_gauss_lobe_that_sinks_into_the_main_one_leaves_no_ripple():
    result = designed("taper", elements=65, taper="gauss", sidelobe_db=-38)
    assert sidelobes_db(unpaired(result["sum"])).max() < -38


def test_bayliss_goes_deeper_than_its_published_fit():
    result = designed("taper", elements=31, taper="bayliss", sidelobe_db=-60)
    assert sidelobes_db(unpaired(result["difference"])).max() == pytest.approx(-60, abs=0.05)


@pytest.mark.parametrize("taper", SHAPED)
@pytest.mark.parametrize("array", [GRID, {**DISC, "radius_wl": 4}], ids=["grid", "disc"])
def test_a_planar_array_has_them_in_every_direction(taper, array):
    result = designed("taper", array=array, taper=taper, sidelobe_db=-28)
    assert result["met"]
    for beam in ["sum", "difference"][: 1 + (taper == "bayliss")]:
        got_db = planar_sidelobe_db(result, beam)
        assert -29 < got_db <= -27.95
        assert result["achieved"][beam]["sidelobe_db"] == pytest.approx(got_db, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "level_db", "range_db", "efficiency"),
    [
        ({"taper": "taylor", "sidelobe_db": -30, "nbar": 5}, -30.23, 12.0, 0.855),
        ({"taper": "chebyshev", "sidelobe_db": -32.5}, -32.5, 14.2, 0.852),
        ({"taper": "gauss", "edge_db": 20 * np.log10(np.exp(-1.617))}, -28.26, 13.3, 0.858),
        ({"taper": "cosine", "edge_db": 20 * np.log10(0.357 / 1.357)}, -28.12, 11.5, 0.855),
    ],
)
def test_nickels_four_tapers_of_one_beamwidth(keys, level_db, range_db, efficiency):
    result = designed("taper", elements=40, **keys)
    figures, weights = result["achieved"]["sum"], abs(unpaired(result["sum"]))
    assert figures["sidelobe_db"] == pytest.approx(level_db, abs=0.2)
    assert -20 * np.log10(weights.min()) == pytest.approx(range_db, abs=0.2)
    assert figures["efficiency"] == pytest.approx(efficiency, abs=0.001)
    assert figures["beamwidth_u"] == pytest.approx(0.0562, abs=0.0003)


def test_a_uniform_lines_figures_have_their_closed_forms():
    figures = designed("taper", elements=40, taper="uniform")["achieved"]["sum"]
    assert figures["sidelobe_db"] == pytest.approx(-13.24, abs=0.01)
    assert figures["beamwidth_u"] * 20 == pytest.approx(0.887, abs=0.002)
    assert figures["beamwidth_deg"] * 20 == pytest.approx(51, abs=0.3)
    assert figures["efficiency"] == pytest.approx(1)
    assert figures["directivity_dbi"] == pytest.approx(10 * np.log10(40))


def test_the_difference_of_two_elements_is_a_sine():
    figures = designed("taper", elements=2, taper="bayliss")["achieved"]["difference"]
    assert figures["slope_per_deg"] == pytest.approx(np.radians(np.pi / 2))
    assert figures["sidelobe_db"] is None
    assert figures["axis_depth_db"] < -200


def test_nickels_disc_uniform_and_with_15_db_of_gauss():
    uniform = designed("taper", array=DISC, taper="uniform")["achieved"]["sum"]
    assert uniform["sidelobe_db"] == pytest.approx(-17, abs=0.7)
    assert [uniform["beamwidth_deg"], uniform["beamwidth_el_deg"]] == pytest.approx(
        [3.74] * 2, 0.01
    )
    gauss = designed("taper", array=DISC, taper="gauss", edge_db=-15)["achieved"]["sum"]
    assert gauss["sidelobe_db"] == pytest.approx(-30, abs=0.3)
    assert gauss["efficiency"] == pytest.approx(0.808, abs=0.001)


def test_a_layout_with_depth_is_phased_to_boresight():
    array = {"layout": "positions", "positions_wl": [[0.5 * n, 0.25 * n, 0] for n in range(8)]}
    result = designed("taper", array=array, taper="uniform")
    assert unpaired(result["sum"]) == pytest.approx(1j ** np.arange(8))
    assert result["achieved"]["sum"]["peak_az_deg"] == pytest.approx(0, abs=0.01)


def test_metres_become_wavelengths():
    array = {"layout": "line", "elements": 8, "spacing_m": 0.149896229, "heading_deg": 40}
    result = designed("taper", array=array, center_hz="1G")
    assert result["array"] == {"layout": "line", "elements": 8, "spacing_wl": pytest.approx(0.5)}


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"elements": 16, "spacing_wl": 1.2}, "a grating lobe"),
        ({"elements": 16, "taper": "uniform", "sidelobe_db": -20}, "-13.15 dB, above -20"),
        ({"array": {**DISC, "radius_wl": 2}, "sidelobe_db": -60}, "the best of this taper"),
    ],
)
def test_a_level_that_the_layout_forbids_is_not_met(keys, reason):
    result = designed("taper", **keys)
    assert not result["met"]
    assert reason in result["unmet"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs elements"),
        ({"elements": 8, "array": GRID}, "belong in it"),
        ({"array": {"layout": "line", "elements": 8, "spacing_m": 0.1}}, "Add center_hz"),
        ({"elements": 8, "edge_db": -10}, "has edge_db"),
        ({"elements": 8, "taper": "gauss", "nbar": 4}, "has nbar"),
        ({"elements": 8, "sidelobe": -30}, "Did you mean sidelobe_db"),
        ({"elements": 8, "phase_bits": 0}, "phase_bits"),
        ({"array": {**GRID, "shape": [1, 8]}, "taper": "bayliss"}, "extends along x"),
        ({"array": DISC, "taper": "bayliss", "sidelobe_db": -60}, "outside -45 to -15"),
    ],
)
def test_mistakes_are_refused_with_the_fix(keys, message):
    with pytest.raises(InputError, match=message):
        designed("taper", **keys)


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize("bits", [3, 6])
def test_rounded_phases_cost_what_a_plain_calculation_says(bits):
    result = designed("taper", elements=64, taper="chebyshev", sidelobe_db=-45, phase_bits=bits)
    worst, step = result["achieved"]["quantized"]["steered_sum"], 2 * np.pi / 2**bits
    phases = np.pi * np.outer(np.sin(np.radians(np.linspace(1, 30, 10))), np.arange(64) - 31.5)
    rounded = windows.chebwin(64, 45) * np.exp(1j * step * np.round(phases / step))
    expected_db = max(peak_sidelobe_db(each, 1) for each in rounded)
    assert worst["sidelobe_db"] == pytest.approx(expected_db, abs=0.05)
    assert worst["unrounded_sidelobe_db"] == pytest.approx(-45, abs=0.01)
    assert worst["loss_db"] == pytest.approx(-20 * np.log10(np.sinc(2.0**-bits)), rel=0.35)
    assert result["achieved"]["quantized"]["sum"] == pytest.approx(result["achieved"]["sum"])


def test_rounded_phases_fill_a_hard_null():
    result = designed("overlap", elements=20, subarrays=4, nulls_az_deg=[30], phase_bits=5)
    weights, step = unpaired(result["sum"]), 2 * np.pi / 32
    rounded = abs(weights) * np.exp(1j * step * np.round(np.angle(weights) / step))
    depth_db = 20 * np.log10(abs(np.vdot(rounded, 1j ** np.arange(20)) / rounded.sum()))
    figures = result["achieved"]["quantized"]["sum"]
    assert figures["null_depths_db"] == pytest.approx([depth_db], abs=0.05)
    assert depth_db > -60


def test_a_line_source_has_no_phase_shifters():
    with pytest.raises(InputError, match="phase_bits does not apply"):
        designed("sidelobes", length_wl=10, sidelobes_db=[-30], phase_bits=4)
