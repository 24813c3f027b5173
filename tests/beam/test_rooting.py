"""Lee and Tseng's (1993) monopulse, against independent prototypes' figures."""

import numpy as np
import pytest

from rtbf.beam.rooting import complex_ratio, rooted_offset, two_subarray_offset
from rtbf.design.methods import run_design
from tests.beam.scenes import gaussian, line


def overlapped(**keys):
    """The (2, 20) sum and difference weights, and their (2, subarrays) factors."""
    design = run_design({"method": "overlap", "elements": 20, **keys})
    factors = [np.asarray(design.factors[name], complex) for name in ("sum", "difference")]
    return np.array([design.sum, design.difference]), factors


def ratio_of(snapshot, beams):
    return complex_ratio(np.outer(snapshot, snapshot.conj()), *beams)


def from_sine(sine):
    return np.exp(2j * np.pi * line(20)[:, 0] * sine)


@pytest.mark.parametrize(
    "keys",
    [
        {"subarrays": 2},
        {"subarrays": 4},
        {"subarrays": 6},
        {"subarrays": 4, "nulls_az_deg": [-40, 30, 50]},
        {"subarrays": 6, "common_weights": 4},
        {"subarrays": 6, "common_weights": 5},
    ],
)
def test_without_noise_the_root_is_exact(keys):
    beams, factors = overlapped(**keys)
    sines = np.linspace(-0.1, 0.1, 21)
    found = [rooted_offset(ratio_of(from_sine(sine), beams), *factors, 0.5) for sine in sines]
    assert found == pytest.approx(sines, abs=1e-10)


def test_two_subarrays_have_a_closed_form_which_is_a_tangent():
    beams, factors = overlapped(subarrays=2)
    for sine in (-0.1, -0.03, 0.01, 0.08):
        ratio = ratio_of(from_sine(sine), beams)
        assert two_subarray_offset(ratio, *factors, 0.5) == pytest.approx(sine, abs=1e-10)
        assert abs(ratio / np.tan(np.pi * sine / 2)) == pytest.approx(14.61, abs=0.02)


@pytest.mark.parametrize(("subarrays", "rms"), [(2, 0.00118), (4, 0.00117), (6, 0.00116)])
def test_one_snapshots_error_at_20_db(subarrays, rms):
    beams, factors = overlapped(subarrays=subarrays)
    snapshots = from_sine(0.02) + 0.1 * gaussian(np.random.default_rng(1), 2000, 20)
    found = np.array([rooted_offset(ratio_of(each, beams), *factors, 0.5) for each in snapshots])
    assert np.sqrt(np.mean((found - 0.02) ** 2)) == pytest.approx(rms, rel=0.05)
