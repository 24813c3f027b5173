"""The finder's promises: conventions, odd input, refusals and size."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rtbf.array.manifold import manifold
from rtbf.array.view import view_of
from rtbf.doa.finder import LINE_METHODS, METHODS, Finder
from rtbf.doa.pencils.filling import filling_matrix
from rtbf.errors import InputError
from tests.doa.scenes import Scene, circle, distributed, finder_for, gaussian, grid, line, waves

each_method = pytest.mark.parametrize("method", METHODS)


@each_method
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_a_quarter_turn_of_lead_on_the_right_is_thirty_degrees(method, scale):
    covariance = scale * np.array([[11, -10j], [10j, 11]])
    samples = np.sqrt(scale) * np.array([[1, 1j]])
    (found,) = finder_for(line(2), method).find(covariance, 10_000, samples)
    assert (found["az_deg"], found["snr_db"]) == pytest.approx((30, 10), abs=0.01)
    assert (found["el_deg"], found["sigma_el_deg"], found["also"]) == (None, None, [])
    assert {type(found[key]) for key in ("az_deg", "sigma_deg", "snr_db")} == {float}


@pytest.mark.parametrize(
    "method", ["auto", "music", "capon", "pencil", "pencil_multi", "virtual_fill"]
)
def test_noise_free_sources_are_exact_on_uneven_runs_in_any_order(method):
    positions = np.delete(distributed([7, 4, 9], [-6.13, 0, 8.4]), 14, axis=0)
    positions = np.random.default_rng(0).permutation(positions)
    a = waves(positions, [-41.234, 17.5])
    found = finder_for(positions, method).find(a * [1, 4] @ a.conj().T, 100)
    assert [one["az_deg"] for one in found] == pytest.approx([17.5, -41.234], abs=1e-3)
    assert found[0]["snr_db"] - found[1]["snr_db"] == pytest.approx(6.02, abs=0.01)


@each_method
def test_any_covariance_gives_finite_detections(method):
    rng = np.random.default_rng(7)
    arrays = [line(2), line(3), line(6, 0.9), distributed([3, 2], [0, 7])]
    if method not in LINE_METHODS:
        arrays += [circle(3, 0.05), grid(2, 2), rng.normal(size=(6, 3))]
    for positions in arrays:
        size = len(positions)
        for sources in (None, 1 if method in LINE_METHODS else size // 2):
            finder = finder_for(positions, method, sources=sources)
            assert finder.find(np.zeros((size, size), complex), 100, np.zeros((1, size))) == []
            for snapshots in (0.5, 1, 2.5, 5, 7, 1e4, 1e12):
                x = gaussian(rng, size, rng.integers(1, 2 * size))
                x *= 10.0 ** rng.integers(-4, 1, (size, 1)) * (rng.random((size, 1)) > 0.1)
                for covariance in (x @ x.conj().T, np.eye(size), np.ones((size, size))):
                    found = finder.find(covariance.astype(complex), snapshots, x.T)
                    json.dumps(found, allow_nan=False)
                    assert all(one["sigma_deg"] > 0 for one in found)
                    assert len(found) < size


def test_a_pair_that_shares_bartletts_peak_gets_no_sidelobe_for_its_second_source():
    covariance = Scene(line(8), [20, 26], [20, 20]).covariance()
    assert len(finder_for(line(8), "auto").find(covariance, 1000)) == 2
    found = finder_for(line(8), "bartlett").find(covariance, 1000)
    assert found[0]["az_deg"] == pytest.approx(23, abs=0.3)
    assert all(each["snr_db"] > -30 for each in found)


@pytest.mark.parametrize("method", ["auto", "bartlett", "capon", "music"])
def test_spectra_match_their_definitions(method):
    covariance, az_deg = Scene(line(6), [-20, 30], [5, 0]).covariance(), np.arange(-88.5, 90, 3)
    a = waves(line(6), az_deg) / np.sqrt(6)
    noise = np.linalg.eigh(covariance)[1][:, :4]
    matrix = {"capon": np.linalg.inv(covariance), "music": noise @ noise.conj().T}
    form = np.sum(a.conj() * (matrix.get(method, covariance) @ a), axis=0).real
    expected = 1 / form if method in matrix else form
    assert finder_for(line(6), method).spectrum(covariance, az_deg) == pytest.approx(expected)


@pytest.mark.parametrize("second_wl", [6.0, 6.13])
def test_filling_gives_what_a_gapless_line_would_receive(second_wl):
    places, sites = np.r_[0:2:0.5, second_wl + np.r_[0:2:0.5]], np.r_[0:8:0.5]
    cosines = np.array([-0.3, 0.45])
    fill = filling_matrix(places, sites, cosines)
    received = np.exp(2j * np.pi * np.outer(places, cosines))
    assert fill @ received == pytest.approx(np.exp(2j * np.pi * np.outer(sites, cosines)))
    assert fill[:4] == pytest.approx(np.eye(4, 8))


@pytest.mark.parametrize(
    ("positions", "method", "sources", "says"),
    [
        (circle(5, 0.4), "pencil", None, "on one line"),
        (grid(3, 3), "virtual_fill", None, "on one line"),
        (line(4), "auto", 4, "from 1 to 3"),
        (distributed([3, 3], [0, 9]), "pencil", 3, "can find 2"),
        (distributed([3, 3], [0, 9000]), "virtual_fill", None, "sites"),
        (line(4, 1e7), "auto", None, "too many wavelengths"),
        (line(4), "esprit", None, "Choose from"),
    ],
)
def test_what_cannot_work_is_refused_with_the_fix(positions, method, sources, says):
    with pytest.raises(InputError, match=says):
        finder_for(positions, method, sources=sources)


def test_the_pencil_refuses_unlike_subarrays():
    mix = np.repeat(np.eye(3), [2, 4, 2], axis=1)
    with pytest.raises(InputError, match="identical channels"):
        Finder(manifold(line(8)).then(mix), view_of(line(8)), "pencil")


def test_samples_in_place_of_a_covariance_are_refused_with_both_shapes():
    with pytest.raises(InputError, match=r"\(4, 4\), not \(100, 4\)"):
        finder_for(line(4)).find(np.ones((100, 4), complex), 100)


def test_warming_up_compiles_all_that_any_array_needs():
    script = """
import sys
from tests.doa.scenes import *

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("rtbf.")]
    return {(v, s) for m in modules for v in vars(m).values() for s in getattr(v, "overloads", ())}

for method, positions in [("auto", grid(3, 3)), ("virtual_fill", line(6)), ("music", grid(3, 3))]:
    finder = finder_for(positions, method)
    finder.warm_up()
    before = compiled()
    assert len(finder.find(Scene(positions, [-20, 20], 10).covariance(), 100)) == 2
    assert before and compiled() == before
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True)


def test_two_thousand_channels_work():
    a = waves(line(2048), 12.345)
    (found,) = finder_for(line(2048)).find(a @ a.conj().T + np.eye(2048), 10_000)
    assert (found["az_deg"], found["snr_db"]) == pytest.approx((12.345, 0), abs=0.01)
