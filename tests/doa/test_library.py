"""`directions`, as a library user calls it."""

import numpy as np
import pytest

import rtbf
from rtbf.doa.finder import METHODS
from rtbf.doa.library import directions
from tests.doa.scenes import Scene, circle, grid
from tests.signals import line_scene

PLACES = [0, 0.5, 1, 1.5]
SAMPLES = line_scene([(20, 25)], 1000)
COVARIANCE = SAMPLES.T @ SAMPLES.conj() / 1000


@pytest.mark.parametrize("method", METHODS)
def test_samples_give_their_bearing_by_every_method(method):
    (found,) = directions(rtbf.covariance(SAMPLES), 1000, PLACES, method=method, samples=SAMPLES)
    assert abs(found["az_deg"] - 20) < 2.5 * found["sigma_deg"] < 5


def test_lists_single_precision_and_read_only_or_strided_arrays_give_the_same():
    frozen = COVARIANCE.astype(complex)
    frozen.flags.writeable = False
    (expected,) = directions(COVARIANCE, 1000, PLACES)
    for covariance in (COVARIANCE.tolist(), frozen, np.asfortranarray(COVARIANCE)):
        assert directions(covariance, np.int64(1000), np.array(PLACES)) == [expected]
    assert directions(np.ones((2, 2), int), 100, [0, 1])[0]["az_deg"] == pytest.approx(0, abs=1e-4)


def test_two_columns_lie_in_the_level_plane_and_three_may_give_elevation():
    ring, panel = circle(5, 0.4), grid(3, 3)
    (found,) = directions(Scene(ring, [140], 10).covariance(), 1000, ring[:, :2])
    assert (found["az_deg"], found["el_deg"]) == (pytest.approx(140, abs=0.01), None)
    (found,) = directions(Scene(panel, [20], 10, [-15]).covariance(), 1000, panel)
    assert (found["az_deg"], found["el_deg"]) == pytest.approx((20, -15), abs=0.01)


def test_the_range_and_the_phase_error_take_effect():
    assert directions(COVARIANCE, 1000, PLACES, az_range_deg=[-60, 0]) == []
    (rough,) = directions(COVARIANCE, 1000, PLACES, phase_error_deg=5)
    slope = np.pi * np.cos(np.radians(20)) * np.sqrt(5)  # Σ (n − 1.5)² is 5
    assert rough["sigma_deg"] == pytest.approx(5 / slope, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"covariance": SAMPLES}, r"\(1000, 4\), but 4 positions need \(4, 4\).*rtbf.covariance"),
        ({"covariance": SAMPLES.T}, r"\(4, 1000\), but 4 positions need \(4, 4\)"),
        ({"covariance": SAMPLES[:4]}, "not Hermitian"),
        ({"covariance": SAMPLES.T @ SAMPLES}, "missing conjugate"),
        ({"covariance": COVARIANCE * np.nan}, "NaN"),
        ({"covariance": "R"}, "covariance is not an array"),
        ({"snapshots": 0}, "snapshots is 0"),
        ({"snapshots": SAMPLES}, "how many independent snapshots"),
        ({"positions_wl": np.zeros((3, 4))}, r"shape \(3, 4\)"),
        ({"positions_wl": 0.5}, "a row for each channel"),
        ({"positions_wl": [0, 1, 2, np.inf]}, "finite"),
        ({"positions_wl": [0, 0, 0, 0]}, "no width"),
        ({"method": "esprit"}, "Choose from"),
        ({"method": "three_step"}, "Pass samples"),
        ({"method": "three_step", "samples": SAMPLES.T}, r"\(4, 1000\).*\(snapshots, 4\)"),
        ({"method": "pencil_single", "samples": SAMPLES, "sources": 3}, "can find 2"),
        ({"sources": 4}, "from 1 to 3"),
        ({"sources": 1.5}, "Give a count"),
        ({"phase_error_deg": -1}, "from 0 to 180"),
        ({"az_range_deg": (10,)}, "two different angles"),
        ({"el_range_deg": (60, 0)}, "must rise"),
        ({"elevation": True}, "only one angle"),
    ],
)
def test_a_mistake_is_named_with_its_fix(changes, says):
    arguments = {"covariance": COVARIANCE, "snapshots": 1000, "positions_wl": PLACES}
    with pytest.raises(rtbf.InputError, match=says):
        directions(**arguments | changes)
