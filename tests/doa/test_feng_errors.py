"""Feng (2013): what one subarray achieves alone, and what phase errors cost."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal.windows import taylor

from rtbf.doa.pencils.filling import filling_matrix
from tests.doa.feng import CASES
from tests.doa.scenes import finder_for


def found_deg(finder, x):
    return sorted(one["az_deg"] for one in finder.find(x.T @ x.conj() / len(x), len(x), x))


@pytest.mark.parametrize(
    ("name", "snapshots", "alone_deg"), [("B", 1, 1.06), ("B", 30, 0.22), ("D", 40, 0.42)]
)
def test_one_subarray_alone_is_far_worse_than_all_five(name, snapshots, alone_deg):
    """The figures are a separate double-precision implementation's."""
    case, rng = CASES[name], np.random.default_rng(1)
    middle = slice(2 * case.size, 3 * case.size)
    finder = finder_for(case.positions[middle], "pencil_averaged", sources=2)
    found = [found_deg(finder, case.draw(rng, snapshots)[0][:, middle]) for _ in range(80)]
    rms_deg = np.sqrt(np.mean(np.subtract(found, case.az_deg) ** 2))
    assert rms_deg == pytest.approx(alone_deg, rel=0.25)
    assert rms_deg > 2 * case.run("pencil_averaged", snapshots, 40).rms_deg


@pytest.mark.parametrize(("snr_db", "expected_deg"), [(6, [0.43, 0.45]), (21, [0.07, 0.16])])
def test_figure_42_phase_errors_of_6_degrees_matter_only_to_a_strong_signal(snr_db, expected_deg):
    cases = (replace(CASES["B"], snr_db=snr_db, phase_error_deg=e) for e in (0, 6 * np.sqrt(3)))
    rms_deg = [case.run("pencil_single", 1, 150).rms_deg for case in cases]
    assert rms_deg == pytest.approx(expected_deg, rel=0.25)


def test_figure_43_phase_errors_of_21_degrees_cost_the_filled_beam_under_0_8_db():
    case, rng = CASES["C"], np.random.default_rng(1)
    places_wl, sines = case.positions[:, 0], np.sin(np.radians(case.az_deg))
    sites_wl = places_wl[0] + case.spacing_wl * np.arange(98)
    taper = taylor(98, 5, 30)
    near = sines[:, None] + np.linspace(-0.02, 0.02, 81)
    beams = np.exp(-2j * np.pi * near[..., None] * sites_wl) * taper / taper.sum()
    finder, losses_db = finder_for(case.positions, "pencil_averaged", sources=2), []
    for _ in range(60):
        x, signal = case.draw(rng, 30)
        fill = filling_matrix(places_wl, sites_wl, np.sin(np.radians(found_deg(finder, x))))
        peaks = abs(beams @ (fill @ x.mean(axis=0))).max(axis=1)
        losses_db.append(-20 * np.log10(peaks.mean() / abs(signal[0])))
    assert np.median(losses_db) == pytest.approx(0.4, abs=0.4)  # he has 0.6 dB
