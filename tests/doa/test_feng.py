"""Feng's (2013) cases: the published methods against reference figures, and ours against all."""

import functools

import numpy as np
import pytest

from rtbf.array.manifold import manifold
from rtbf.doa.pencils.pooled import line_of
from rtbf.doa.pencils.published import averaged_cosines, multi_snapshot_cosines, three_steps
from tests.doa.feng import CASES, REFERENCE_DEG
from tests.doa.scenes import finder_for, gaussian, waves

# F with 30 snapshots takes too long, and is left to tools/qualify.
QUICK = [key for key in REFERENCE_DEG if key != ("F", 30)]


@functools.cache
def trials(case, snapshots, method):
    dear = case == "F" or (method == "three_step" and case in "DE")
    return CASES[case].run(method, snapshots, 20 if dear else 60)


def arranged(case, snapshots, count):
    """Return a case's line, and so many trials' snapshots on it."""
    line, rng = line_of(manifold(CASES[case].positions)), np.random.default_rng(2)
    return line, [line.arrange_samples(CASES[case].draw(rng, snapshots)[0]) for _ in range(count)]


def azimuths_deg(line, cosines):
    return np.sort(np.degrees(np.arcsin(np.multiply(cosines, line.axis[0]))))


@pytest.mark.parametrize(("case", "snapshots"), QUICK)
@pytest.mark.parametrize("method", ["pencil_averaged", "pencil"])
def test_the_pencils_have_the_accuracy_of_the_subarrays_alone(case, snapshots, method):
    expected_deg = REFERENCE_DEG[case, snapshots][method]
    assert trials(case, snapshots, method).rms_deg == pytest.approx(expected_deg, rel=0.25)


@pytest.mark.parametrize(("case", "snapshots"), [("B", 1), ("B", 30), ("D", 40), ("E", 40)])
def test_the_three_step_method_works_where_sources_are_not_a_grating_period_apart(case, snapshots):
    expected_deg = REFERENCE_DEG[case, snapshots]["three_step"]
    assert trials(case, snapshots, "three_step").rms_deg <= 1.5 * expected_deg


def test_the_three_step_method_is_worse_than_its_first_step_where_they_are():
    assert trials("A", 1, "three_step").rms_deg > 2 * trials("A", 1, "pencil_averaged").rms_deg


def test_each_filling_lowers_the_error_as_in_figures_45_and_46():
    line, runs = arranged("D", 40, 30)
    errors = azimuths_deg(line, [three_steps(x, line, 2) for x in runs]) - CASES["D"].az_deg
    unfilled, once, twice = np.sqrt(np.mean(errors**2, axis=(0, 2)))
    assert unfilled > 1.5 * once > 1.5**2 * twice


def test_the_single_snapshot_pencil_gains_nothing_from_more_snapshots():
    assert trials("B", 30, "pencil_single").rms_deg == pytest.approx(0.45, rel=0.25)


def test_the_multi_snapshot_pencil_beats_averaging_although_the_thesis_says_otherwise():
    multi, averaged = (trials("E", 40, m).rms_deg for m in ("pencil_multi", "pencil_averaged"))
    assert multi == pytest.approx(0.071, rel=0.25)
    assert multi < averaged


def test_the_multi_snapshot_pencil_equals_equation_45_on_the_samples():
    line, (x,) = arranged("B", 30, 1)
    hankels = np.lib.stride_tricks.sliding_window_view(x.reshape(30, 5, 10), 5, axis=2)
    stacked = hankels.transpose(1, 2, 0, 3).reshape(5 * 6, 30 * 5)
    blocks = np.linalg.svd(stacked)[0][:, :2].reshape(5, 6, 2)
    shift = np.linalg.lstsq(blocks[:, :-1].reshape(-1, 2), blocks[:, 1:].reshape(-1, 2))[0]
    expected = np.sort(np.angle(np.linalg.eigvals(shift))) / (2 * np.pi * 0.45)
    assert multi_snapshot_cosines(x.T @ x.conj(), line, 2) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("case", "snapshots", "method"),
    [
        ("B", 30, "pencil_single"),
        ("C", 30, "pencil_averaged"),
        ("E", 40, "pencil_multi"),
        ("B", 30, "three_step"),
        ("A", 1, "three_step"),
    ],
)
def test_sigma_is_the_size_of_the_error_even_on_a_wrong_lobe(case, snapshots, method):
    found = trials(case, snapshots, method)
    assert found.covered >= 0.93
    assert np.sqrt(np.mean(found.sigmas**2)) == pytest.approx(found.rms_deg, rel=0.3)


def test_a_given_count_of_coherent_sources_does_not_widen_sigma():
    found = trials("B", 30, "auto")
    assert np.median(found.sigmas) == pytest.approx(found.bound_deg, rel=0.15)


def test_single_snapshots_have_the_mean_and_variance_of_table_1():
    line, runs = arranged("A", 1, 600)
    az_deg = azimuths_deg(line, [averaged_cosines(x, line, 2) for x in runs])
    assert az_deg.mean(axis=0) == pytest.approx([0, 2.3], abs=0.35)
    assert az_deg.var(axis=0) == pytest.approx([0.325, 0.325], abs=0.175)


def test_our_directions_give_the_amplitudes_and_phases_of_table_1():
    case, rng = CASES["A"], np.random.default_rng(3)
    finder, ratios = finder_for(case.positions), []
    for _ in range(10):
        x, signal = case.draw(rng, 30)
        az_deg = sorted(one["az_deg"] for one in finder.find(x.T @ x.conj() / 30, 30))
        ratios.append(np.linalg.lstsq(waves(case.positions, az_deg), x.T)[0].T / signal)
    assert np.abs(ratios).mean(axis=1) == pytest.approx(1, abs=0.05)
    assert np.var([np.abs(ratios), np.angle(ratios)], axis=2).max() <= 0.0034


@pytest.mark.parametrize(("case", "snapshots"), QUICK)
def test_the_default_reaches_the_bound_and_beats_the_three_step_method(case, snapshots):
    run = functools.partial(CASES[case].run, snapshots=snapshots, random_phases=True)
    ours = run("auto", trials=20 if case == "F" else 60, sources=None)
    limit_deg = REFERENCE_DEG[case, snapshots]["auto"] if case == "C" else ours.bound_deg
    assert ours.rms_deg <= 1.25 * limit_deg
    theirs = run("three_step", trials={"B": 30, "C": 30}.get(case, 4))
    assert np.linalg.norm(ours.errors[: len(theirs.errors)]) < np.linalg.norm(theirs.errors)


@pytest.mark.parametrize(("case", "snapshots"), [("A", 1), ("E", 40)])
def test_virtual_filling_ends_on_the_right_lobe(case, snapshots):
    found = CASES[case].run("virtual_fill", snapshots, 25, random_phases=True)
    assert found.rms_deg <= 1.25 * found.bound_deg


@pytest.mark.parametrize("method", ["pencil_single", "pencil_averaged", "three_step"])
def test_without_noise_the_seams_between_uneven_subarrays_do_no_harm(method):
    rng = np.random.default_rng(4)
    positions = rng.permutation(np.delete(CASES["B"].positions, [3, 14, 15, 49], axis=0))
    x = gaussian(rng, 8, 3) @ waves(positions, [-41.2, 3, 17.5]).T
    found = finder_for(positions, method).find(x.T @ x.conj() / 8, 8, x)
    assert sorted(one["az_deg"] for one in found) == pytest.approx([-41.2, 3, 17.5], abs=1e-6)
