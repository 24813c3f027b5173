"""More sources than the eigenvectors can count, and named methods with a given count."""

import numpy as np
import pytest

from rtbf.doa.library import directions
from tests.doa.crowds import crowd_errors, scattered
from tests.doa.scenes import line, sampled, waves


@pytest.mark.parametrize(
    ("elevation", "snr_db", "snapshots", "error_deg"),
    [(False, -15, 10_000, 0), (False, -20, 4096, 3), (True, -15, 10_000, 3)],
)
def test_of_thirty_weak_sources_few_are_invented(elevation, snr_db, snapshots, error_deg):
    sigmas_off, levels_off_db = crowd_errors(range(3), elevation, snr_db, snapshots, error_deg)
    assert len(sigmas_off) > 3 * 17
    assert np.mean(sigmas_off > 3) <= 0.1
    assert abs(np.median(levels_off_db)) < 1.5


def test_a_few_strong_sources_on_a_poor_array_are_no_crowd():
    places, *_, covariance = scattered(0, False, 6, 10, 10_000, error_deg=8)
    found = directions(covariance, 10_000, places)
    assert len(found) == 6
    assert found == directions(covariance, 10_000, places, method="ml")


@pytest.mark.parametrize("method", ["music", "capon", "bartlett"])
@pytest.mark.parametrize("sources", [1, 2])
def test_a_named_method_with_a_count_is_the_textbooks_in_multipath(method, sources):
    rng, grid_deg = np.random.default_rng(sources), np.arange(-90, 90, 0.01)
    scan = waves(line(6), grid_deg)
    for _ in range(10):
        paths = waves(line(6), rng.uniform(-50, 50, 3)) * [30, 15, 12]
        heard = paths @ (np.ones((3, 3)) + rng.normal(size=(3, 3, 2)) @ [0.3, 0.3j])
        covariance = sampled(rng, heard @ heard.conj().T + np.eye(6), 4096)
        empty = np.linalg.eigh(covariance)[1][:, :-sources]
        matrix, power = {
            "music": (empty @ empty.conj().T, -1),
            "capon": (np.linalg.inv(covariance), -1),
            "bartlett": (covariance, 1),
        }[method]
        plain = np.sum(scan.conj() * (matrix @ scan), axis=0).real ** power
        tops = 1 + np.flatnonzero((plain[1:-1] > plain[:-2]) & (plain[1:-1] > plain[2:]))
        expected = grid_deg[tops[np.argsort(-plain[tops])[:sources]]]
        found = directions(covariance, 4096, line(6), method=method, sources=sources)
        assert sorted(one["az_deg"] for one in found) == pytest.approx(sorted(expected), abs=0.02)
