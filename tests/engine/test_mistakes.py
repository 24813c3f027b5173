import numpy as np
import pytest

from rtbf import InputError, Pipeline
from tests.running import LINE, replayed

GOOD = {"source": {"driver": "sim"}, "array": LINE}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"array": None}, r"\[array\] is missing"),
        ({"source": None}, r"\[source\] is missing"),
        ({"source.driver": None}, "needs a driver: .*sim"),
        ({"source.driver": "smi"}, "Did you mean sim"),
        ({"source.sead": 1}, r"\[source\] sead is not a known key. Did you mean seed"),
        ({"source.center_hz": "loud"}, "center_hz = 'loud'.*915M"),
        ({"source.select": [0, 1]}, "4 elements, but .* select names 2"),
        ({"frame.samples": 5}, "Did you mean frames"),
        ({"frames.samples": 0}, "samples = 0: should be greater"),
        ({"frames.samples": 10**12}, "Use at most"),
        ({"frames.samples": True}, "samples = True"),
        ({"array.spacing_wl": None}, "needs spacing_m or spacing_wl"),
        ({"array.spacing_wl": float("nan")}, "spacing_wl = nan"),
        ({"array.radius_m": 1}, "does not use"),
        ({"array.elements": 10**9}, "elements = 1000000000.*2048"),
        ({"subarrays.groups": [[0, 1], [2, 4]]}, "names element 4.*0 to 3"),
        ({"doa.method": "musik"}, "Did you mean music"),
        ({"doa.sources": 4}, "4"),
        ({"doa.elevation": True}, "only one angle"),
        ({"beams": {"name": "a", "az_deg": 0}}, r"\[\[beams\]\]"),
        ({"beams": [{"name": "a"}]}, "points nowhere"),
        ({"beams": [{"name": "a", "az": 3}]}, "Did you mean az_deg"),
        ({"beams": [{"name": "a", "az_deg": 0}] * 2}, "Give each its own"),
        ({"beams": [{"name": "a", "az_deg": 0, "nulls_az_deg": [9, 19, 29, 39]}]}, "beam 'a'"),
        ({"output.publish": "5556"}, "tcp://127.0.0.1:5556"),
        ({"v": 2}, "Upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_fix(overrides, message):
    with pytest.raises(InputError, match=f"^pipeline: .*{message}"):
        Pipeline(GOOD, overrides)


def test_mistakes_in_several_tables_are_reported_together():
    with pytest.raises(InputError) as raised:
        Pipeline(GOOD, {"source.sead": 1, "array.elements": "four", "doa.method": "x"})
    assert len(str(raised.value).splitlines()) == 3


def test_an_array_that_does_not_match_its_capture_names_both_counts(tmp_path):
    with pytest.raises(InputError, match=r"5 elements, but .*samples\.npy holds 4 channels"):
        replayed(tmp_path, np.ones((100, 4), np.complex64), {"array.elements": 5})


def test_a_pipeline_that_the_system_will_not_look_up_is_bad_input():
    with pytest.raises(InputError, match="File name too long"):
        Pipeline("x" * 300)
