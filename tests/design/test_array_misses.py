"""What `shape`, `phase_only`, `sparse` and `reflector` cannot do, they say."""

import pytest

from rtbf.errors import InputError
from tests.design.paper_arrays import DISH, designed

BASES = {
    "shape": {"elements": 40},
    "phase_only": {"elements": 40},
    "sparse": {"sizes": [6, 6, 6], "gap_wl": 1.5},
    "reflector": {"reflector": DISH | {"diameter_wl": 30, "focal_length_wl": 30, "offset_wl": 18}},
}
ONCE = {"rounds": 1}
SECTOR = {"az_range_deg": [20, 60]}
CIRCLE = {"layout": "circle", "elements": 8, "radius_wl": 1}


@pytest.mark.parametrize(
    ("method", "keys", "words"),
    [
        ("shape", {"main_lobe_deg": 4, "sidelobe_db": -50}, "above sidelobe_db = -50"),
        ("shape", {"main_lobe_deg": 0.3}, "beyond main_lobe_deg"),
        ("shape", {"main_lobe_deg": 5, "spacing_wl": 1}, "grating"),
        ("shape", {"main_lobe_deg": 5, "spacing_wl": 0.1, "loading": 0}, "of the SNR"),
        ("shape", {"regions": [SECTOR | {"weight": 1, "mean_level_db": -90}]}, "Region 1"),
        ("shape", {"regions": [{"az_range_deg": [0.5, 9]}]}, "below its peak"),
        ("shape", {"nulls_az_deg": [0.1]}, "below its peak"),
        ("shape", {"spacing_wl": 0.7, "sidelobe_db": -13, "scan": {"az_deg": 40}}, "Steered"),
        ("phase_only", {"beamwidth_deg": 1}, "cannot narrow"),
        ("phase_only", {"beamwidth_deg": 170}, "wide, not 170°"),
        ("phase_only", {"edge_phase_deg": 300, "broaden": "quadrants"}, "below its peak"),
        ("phase_only", {"edge_phase_deg": 90, "sidelobe_db": -20}, "above sidelobe_db"),
        ("phase_only", {"elements": 4, "nulls_az_deg": [10, 20, -40]}, "The null at 20°"),
        ("sparse", {"sidelobe_db": -40, "search": ONCE}, "above sidelobe_db = -40"),
        ("sparse", {"search": ONCE | {"max_length_wl": 5}}, "length_wl of 9"),
        (
            "sparse",
            {"gap_wl": 0, "search": {**ONCE, "vary": ["sizes"], "beamwidth_ratio": 0.9}},
            "beamwidth_ratio of 1",
        ),
        ("sparse", {"spacing_wl": 0.7, "sidelobe_db": -5, "scan_az_deg": 40}, "beam at 40°"),
        ("sparse", {"tilts_deg": [[80, 0]] * 3, "element_exponent": 4}, "Turn the panels"),
        ("sparse", {"tilts_deg": [[0, 90]] * 3, "element_exponent": 1}, "Turn the panels"),
        ("sparse", {"gap_wl": 0, "sidelobe_db": -13, "partition": {"az_deg": 30}}, "division"),
        ("sparse", {"multiply": {"shape": [4, 1], "sidelobe_db": -40}}, "product's sidelobes"),
        ("sparse", {"two_way": {"sources_az_deg": [10, -20], "snr_db": -40}}, "not found"),
        ("reflector", {"sidelobe_db": -80}, "above sidelobe_db = -80"),
        ("reflector", {"az_deg": 6.5}, "below its peak"),
        ("reflector", {"az_deg": 1, "nulls_az_deg": [1.01]}, "below its peak"),
    ],
)
def test_a_miss_never_passes_as_met(method, keys, words):
    design = designed(method, **BASES[method] | keys)
    assert design["met"] is False
    assert words in " ".join(design["unmet"])


@pytest.mark.parametrize(
    ("method", "keys", "words"),
    [
        ("shape", {"nulls_az_deg": [0]}, "lies on the beam"),
        ("shape", {"nulls_az_deg": [30], "spacing_wl": 2}, "grating lobe"),
        ("shape", {"nulls_az_deg": [10, 20], "elements": 2}, "Keep 1 or fewer"),
        ("shape", {"nulls_az_deg": [10], "nulls_el_deg": [1, 2]}, "one of nulls_el_deg"),
        ("shape", {"regions": [{"az_range_deg": [-5, 5]}]}, "takes in boresight"),
        ("shape", {"regions": [{"az_range_deg": [30, 20]}]}, "ranges that rise"),
        ("shape", {"regions": [SECTOR | {"el_range_deg": [1, 5]}]}, "a line cannot tell"),
        ("shape", {"taper": "gauss", "main_lobe_deg": 5}, "Keep one"),
        ("shape", {"taper_db": -30}, "no taper"),
        ("shape", {"taper": "gauss", "nbar": 4}, "has nbar"),
        ("shape", {"loading": 1}, "has loading"),
        ("shape", {"errors": {"failures": 40}}, "leaves none"),
        ("shape", {"subarrays": {"count": 41}}, "more subarrays"),
        ("phase_only", {}, "needs beamwidth_deg"),
        ("phase_only", {"beamwidth_deg": 5, "edge_phase_deg": 90}, "Keep one"),
        ("sparse", {"centers_wl": [0, 5, 10]}, "either gap_wl or centers_wl"),
        ("sparse", {"gap_wl": None, "centers_wl": [0, 2, 10]}, "1 and 2 overlap"),
        ("sparse", {"rotations_deg": [1]}, "each of its 3 sizes"),
        ("sparse", {"gap_wl": 900}, "Make it shorter"),
        ("sparse", {"search": {"min_size": 7}}, "min_size"),
        ("sparse", {"search": {"vary": ["rotations"]}, "rotations_deg": [0, 0, 20]}, "beyond"),
        ("sparse", {"search": {}, "taper": "taylor"}, "no tilts_deg or taper"),
        ("sparse", {"partition": {"az_deg": 5}}, "gap_wl = 0"),
        ("sparse", {"multiply": {"shape": [1, 1]}}, "a shape of 2"),
        ("sparse", {"rows": 2, "two_way": {"sources_az_deg": [5]}}, "fills a line"),
        ("reflector", {"az_deg": 30}, "focuses beside the feed"),
        ("reflector", {"nulls_az_deg": [0]}, "lies on the beam"),
        ("reflector", {"nulls_az_deg": list(range(3, 43))}, "Keep 39 or fewer"),
        ("reflector", {"reflector": DISH, "nulls_az_deg": [89]}, "too large"),
        ("reflector", {"reflector": DISH | {"feed_spacing_wl": 20}}, "feed smaller"),
    ],
)
def test_what_is_impossible_is_refused_with_the_fix(method, keys, words):
    with pytest.raises(InputError, match=words):
        designed(method, **BASES[method] | keys)


def test_a_circle_cannot_be_shaped():
    with pytest.raises(InputError, match="flat array in the xz plane"):
        designed("shape", array=CIRCLE)
