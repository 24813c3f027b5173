"""Lee and Tseng (1993): their tables, their estimator, and the minimax fit."""

import numpy as np
import pytest

from rtbf.beam.rooting import rooted_offset, two_subarray_offset
from rtbf.design.overlap import method as overlap
from rtbf.design.overlap import minimax as overlap_minimax
from rtbf.design.overlap.fit import least_squares, references, structure
from rtbf.design.result import unwatched
from rtbf.errors import InputError
from tests.design.line_patterns import beamwidth_u, designed, peak_sidelobe_db, unpaired

NULLS = [-40, 30, 50]
X = np.arange(20) - 9.5

# The first half of the sum weights, then of the difference weights over j.
J10 = "1.5229 1.8671 2.3580 2.7184 2.9134 2.9134 2.7184 2.3580 1.8671 1.5229 "
J3 = """1.0111 1.3472 1.9505 1.7115 2.2749 2.5068 2.6754 2.7797 2.8356 2.8585
        1.0111 1.3472 1.9505 3.2339 3.5294 3.7054 3.5350 2.8833 1.9242 0.6502"""
J4 = """1.0185 1.3874 1.9903 2.5192 2.2088 2.6657 2.7616 2.8105 2.8198 2.8187
        1.0185 1.3874 1.9903 2.5192 3.6303 3.5573 3.3869 2.7824 1.8367 0.6364"""
J5 = """0.1821 0.3511 0.8552 1.4160 1.9850 2.6461 3.1432 3.7591 4.2080 4.4490
        0.1821 0.3511 0.8552 1.4160 1.9850 2.2819 2.4409 2.0487 1.3761 0.4790"""
J10_NULLS = """1.3235+0.1800j 1.7943-0.0851j 2.5370-0.1822j 2.7089+0.1396j 2.8618+0.1468j
               2.8618-0.1468j 2.7089-0.1396j 2.5370+0.1822j 1.7943+0.0851j 1.3235-0.1800j """
J4_NULLS = """0.9055+0.0396j 1.2826-0.0437j 2.0980-0.0003j 2.4932-0.0238j 2.2471+0.0273j
              2.6803+0.0906j 2.6258-0.1593j 2.9059+0.0852j 2.8366+0.0533j 2.8193-0.1476j
              0.9055+0.0396j 1.2826-0.0437j 2.0980-0.0003j 2.4932-0.0238j 3.5021+0.0822j
              3.5169-0.0112j 3.5483-0.1428j 2.8050+0.0643j 1.7646+0.1624j 0.6220-0.1266j"""


def published(text):
    halves = np.array([complex(word) for word in text.split()]).reshape(2, 10) * [[1], [1j]]
    return np.hstack([halves, halves[:, ::-1].conj()])


def fitted(subarrays, common=0, nulls=(), **keys):
    keys |= {"subarrays": subarrays, "common_weights": common, "nulls_az_deg": list(nulls)}
    return designed("overlap", **{"elements": 20, **keys})


def beams(result):
    return np.array([unpaired(result["sum"]), unpaired(result["difference"])])


def levels_db(weights):
    return [peak_sidelobe_db(weights[0], 1), peak_sidelobe_db(weights[1], 2)]


def wave(u):
    return np.exp(1j * np.pi * np.multiply.outer(u, X))


def combiners(result):
    return [unpaired(result["factors"][name]) for name in ("sum", "difference")]


def assert_structure(result, common, nulls):
    total, difference = weights = beams(result)
    shared = unpaired(result["factors"]["common"])
    products = [np.convolve(shared, each) for each in combiners(result)]
    np.testing.assert_allclose(products, weights, atol=1e-12)
    np.testing.assert_allclose(weights, weights[:, ::-1].conj(), atol=1e-9)
    np.testing.assert_allclose(difference[:common], 1j * total[:common], atol=1e-9)
    assert abs(difference.sum()) < 1e-9
    left = abs(wave(np.sin(np.radians(nulls))) @ weights.conj().T)
    assert (left < 10 ** (-200 / 20) * abs(total.sum())).all()


def test_the_references_are_those_that_the_tables_imply():
    expected = published("""1 0.8771 1.2009 1.5497 1.9052 2.2465 2.5522 2.8022 2.9793 3.0712
        1.3304 1.6263 2.4224 3.1191 3.6521 3.8479 3.6506 3.0049 1.9847 0.6892""")
    got = references(20, -30)
    np.testing.assert_allclose(got, expected, atol=1e-4)
    assert levels_db(got) == pytest.approx([-30, -28.57], abs=0.01)
    assert beamwidth_u(got[0]) == pytest.approx(0.1102, abs=0.001)


@pytest.mark.parametrize(
    ("subarrays", "common", "nulls", "table", "iterations", "early", "converged", "lobes_db"),
    [
        (11, 10, [], 2 * J10, 2, 0.01, 0.001, [-10.37, -17.21]),
        (6, 3, [], J3, 4, 0.01, 0.002, [-19.53, -26.01]),
        (6, 4, [], J4, 4, 0.01, 0.004, [-16.97, -25.30]),
        (6, 5, [], J5, 2, 0.01, 0.001, [-35.59, -29.69]),
        (11, 10, NULLS, 2 * J10_NULLS, 2, 0.01, 0.001, [-9.97, -16.51]),
        (6, 4, NULLS, J4_NULLS, 3, 0.03, 0.004, [-16.88, -24.22]),
    ],
    ids=["I-10", "I-3", "I-4", "I-5", "II-10", "II-4"],
)
def test_tables_one_and_two(
    subarrays, common, nulls, table, iterations, early, converged, lobes_db
):
    stopped, run_on = (fitted(subarrays, common, nulls, converge=each) for each in (False, True))
    assert stopped["achieved"]["iterations"] == iterations
    assert abs(beams(stopped) - published(table)).max() < early
    assert abs(beams(run_on) - published(table)).max() < converged
    got_db = [run_on["achieved"][name]["sidelobe_db"] for name in ("sum", "difference")]
    assert got_db == pytest.approx(lobes_db, abs=0.1)
    assert_structure(run_on, common, nulls)


@pytest.mark.parametrize(
    ("subarrays", "nulls", "width_u", "stopped", "run_on"),
    [
        (2, [], 0.1372, (4.593, -42.51, -26.71), (4.591, -42.46, -26.67)),
        (4, [], 0.1108, (0.836, -26.80, -25.25), (0.823, -26.73, -25.18)),
        (6, [], 0.1120, (0.889, -25.94, -25.86), (0.691, -26.88, -25.57)),
        (4, NULLS, 0.1113, (1.179, -25.13, -24.57), (1.035, -25.77, -25.19)),
    ],
)
def test_figures_two_and_three(subarrays, nulls, width_u, stopped, run_on):
    for converge, (error, *lobes_db) in ((True, run_on), (False, stopped)):
        result = fitted(subarrays, nulls=nulls, converge=converge)
        assert result["met"]
        assert result["achieved"]["squared_error"] == pytest.approx(error, rel=0.01)
        assert levels_db(beams(result)) == pytest.approx(lobes_db, abs=0.1)
        assert_structure(result, 0, nulls)
    assert result["achieved"]["iterations"] == 3
    assert result["achieved"]["sum"]["beamwidth_u"] == pytest.approx(width_u, abs=0.001)


@pytest.mark.parametrize("subarrays", [2, 4, 6])
def test_the_common_factors_zeros_are_true_nulls(subarrays):
    roots = np.roots(unpaired(fitted(subarrays)["factors"]["common"]))
    assert abs(roots) == pytest.approx(np.ones(20 - subarrays), abs=1e-6)


@pytest.mark.parametrize(("subarrays", "common"), [(n, j) for n in (2, 5, 6) for j in range(n)])
def test_every_count_of_common_weights_is_shared(subarrays, common):
    result = fitted(subarrays, common, [50])
    assert_structure(result, common, [50])
    for factor in combiners(result):  # where both ends claim a subarray, it gets nothing
        assert abs(factor[subarrays - common : common]).max(initial=0) < 1e-12


def test_five_common_weights_buy_their_low_sidelobes_with_width():
    achieved = fitted(6, 5)["achieved"]
    assert achieved["squared_error"] == pytest.approx(44.5, rel=0.01)
    assert achieved["sum"]["beamwidth_u"] / 0.1102 == pytest.approx(1.24, abs=0.01)


def test_a_real_difference_reference_cannot_share_weights():
    limits = structure(6, 4, np.empty((0, 15)))
    for turn, error in ((1, 6.3), (-1j, 44.7)):
        wanted = references(20, -30) * [[1], [turn]]
        weights = least_squares(wanted, limits, 0.01, 100, unwatched)[0].weights
        assert np.linalg.norm(weights - wanted) ** 2 == pytest.approx(error, abs=0.1)


def ratios(result, snapshots):
    total, difference = beams(result).conj() @ snapshots.T
    return difference / total


@pytest.mark.parametrize("case", [(2,), (4,), (6,), (4, 0, NULLS), (6, 4), (6, 5)])
def test_rooting_is_exact_without_noise(case):
    result, u = fitted(*case), np.linspace(-0.1, 0.1, 21)
    found = [rooted_offset(ratio, *combiners(result), 0.5) for ratio in ratios(result, wave(u))]
    assert found == pytest.approx(u, abs=1e-10)


def test_the_ratio_is_a_tangent_for_two_subarrays_and_for_full_sharing():
    result, u = fitted(2), np.linspace(-0.09, 0.09, 10)
    assert -ratios(result, wave(u)) / np.tan(np.pi * u / 2) == pytest.approx(14.61, abs=0.02)
    found = [two_subarray_offset(each, *combiners(result), 0.5) for each in ratios(result, wave(u))]
    assert found == pytest.approx(u, abs=1e-10)
    assert ratios(fitted(11, 10), wave(u)) == pytest.approx(-np.tan(5 * np.pi * u))


@pytest.mark.parametrize(("subarrays", "rms_u"), [(2, 0.00118), (4, 0.00117), (6, 0.00116)])
def test_the_rooted_angles_error_at_20_db(subarrays, rms_u):
    noise = np.random.default_rng(1).standard_normal((4000, 20, 2)) @ [1, 1j] * 0.1 / np.sqrt(2)
    result = fitted(subarrays)
    factors = combiners(result)
    found = [rooted_offset(ratio, *factors, 0.5) for ratio in ratios(result, wave(0.02) + noise)]
    assert np.sqrt(np.mean(np.subtract(found, 0.02) ** 2)) == pytest.approx(rms_u, rel=0.05)


def slope(difference):
    return abs(X @ difference) / abs(np.fft.fft(difference, 1 << 14)).max()


@pytest.mark.parametrize("same_beam", [True, False])
@pytest.mark.parametrize(
    ("subarrays", "common", "nulls", "same_db", "free_db"),
    [
        (2, 0, [], -27.36, -30.15),
        (4, 0, [], -27.30, -29.37),
        (6, 0, [], -27.63, -29.74),
        (4, 0, NULLS, -27.43, -29.20),
        (6, 3, [], -22.09, -23.58),
        (6, 4, [], -18.75, -18.75),
    ],
)
def test_minimax_beats_least_squares(
    subarrays, common, nulls, same_db, free_db, same_beam, monkeypatch
):
    """The levels are the local optima that an independent prototype reached."""
    if not same_beam:  # the first descent is enough, and the search only improves on it
        monkeypatch.setattr(overlap_minimax, "_MOST_TRADES", 0)
    before = beams(fitted(subarrays, common, nulls))
    result = fitted(subarrays, common, nulls, fit="minimax", same_beam=same_beam)
    after = beams(result)
    assert result["met"]
    assert_structure(result, common, nulls)
    assert max(levels_db(after)) <= (same_db if same_beam else free_db) + 0.3
    assert beamwidth_u(after[0]) <= beamwidth_u(before[0]) * (1.0003 if same_beam else 1.065)
    if same_beam:
        assert slope(after[1]) >= slope(before[1]) * 0.9997


def test_minimax_keeps_the_slope_of_a_lopsided_difference_beam():
    keys = {"elements": 7, "sidelobe_db": -22}
    before, after = (
        fitted(4, 0, [-41, -63], fit=fit, **keys)["achieved"]["difference"]["slope_per_deg"]
        for fit in ("least_squares", "minimax")
    )
    assert after >= 0.999 * before


def test_a_ceiling_that_is_missed_is_not_met_and_without_one_there_is_a_warning(caplog):
    result = fitted(4, max_sidelobe_db=-26)
    assert not result["met"]
    assert "-25.25 dB, above -26" in result["unmet"][0]
    assert fitted(4, max_sidelobe_db=-25)["met"]
    assert not caplog.text
    fitted(4)
    assert "The sidelobes reach -25." in caplog.text


def test_a_fit_that_is_cut_short_is_not_met(monkeypatch):
    monkeypatch.setattr(overlap, "_MOST_ITERATIONS", 5)
    monkeypatch.setattr(overlap_minimax, "_ROUNDS", 1)
    monkeypatch.setattr(overlap_minimax, "_STEPS_A_ROUND", 1)
    for keys in ({"converge": True}, {"fit": "minimax"}):
        result = fitted(4, **keys)
        assert not result["met"]
        assert "did not converge" in result["unmet"][0]


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        ((20,), {}, "Use 19 at most"),
        ((4, 4), {}, "more subarrays than its 4"),
        ((18, 0, NULLS), {}, "can hold 2"),
        ((4, 0, [1]), {}, "inside the main lobe"),
        ((4, 0, [90]), {"spacing_wl": 1}, "grating lobe"),
        ((4,), {"same_beam": False}, "only fit"),
    ],
)
def test_impossible_structures_are_refused(case, keys, message):
    with pytest.raises(InputError, match=message):
        fitted(*case, **keys)
