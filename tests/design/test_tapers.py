import numpy as np
import pytest
from scipy.signal import windows

from rtbf.design.tapers import TAPERS, taper_for, taylor
from rtbf.errors import InputError
from tests.beam.scenes import circle, distributed, grid, line

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")
shaped = pytest.mark.parametrize("name", TAPERS[1:])


def peak_sidelobe_db(coordinates, amplitudes):
    u = np.linspace(0, 1, 4001)
    pattern = abs(np.exp(2j * np.pi * np.outer(u, coordinates)) @ amplitudes)
    first_null = np.argmax(np.diff(pattern) > 0)
    return 20 * np.log10(pattern[first_null:].max() / pattern[0])


def triangular_disc():
    column, row = np.meshgrid(np.arange(-20, 21), np.arange(-20, 21))
    x, z = 0.5 * (column + 0.5 + row % 2 / 2).ravel(), 0.25 * np.sqrt(3) * row.ravel()
    return np.column_stack([x, 0 * x, z])[np.hypot(x, z) <= 7.88]


@pytest.mark.parametrize("count", [2, 3, 4, 7, 16, 101])
@pytest.mark.parametrize("level_db", [-20, -30, -80])
def test_chebyshev_matches_scipy(count, level_db):
    expected = windows.chebwin(count, -level_db)
    np.testing.assert_allclose(taper_for(line(count), "chebyshev", level_db), expected, atol=1e-9)


@pytest.mark.parametrize("count", [5, 40])
@pytest.mark.parametrize(("level_db", "nbar"), [(-20, 3), (-30, 4), (-40, 7)])
def test_taylor_matches_scipy(count, level_db, nbar):
    expected = windows.taylor(count, nbar, -level_db)
    amplitudes = taper_for(line(count), "taylor", level_db)
    np.testing.assert_allclose(amplitudes, expected / expected.max(), atol=1e-12)


def test_taylor_takes_a_chosen_nbar():
    np.testing.assert_allclose(taylor(40, -30, 5), windows.taylor(40, 5, 30, norm=False))


@pytest.mark.parametrize("name", ["cosine", "gauss", "chebyshev"])
@pytest.mark.parametrize("count", [4, 9, 40])
@pytest.mark.parametrize("level_db", [-18, -30, -36])
def test_a_line_gets_the_sidelobes_asked_for(name, count, level_db):
    amplitudes = taper_for(line(count), name, level_db)
    assert peak_sidelobe_db(line(count)[:, 0], amplitudes) == pytest.approx(level_db, abs=0.05)


def test_cosine_and_gauss_have_their_closed_forms():
    x = line(40)[:, 0] / 10
    for name, level_db, expected in [
        ("gauss", -28.26, np.exp(-1.617 * x**2)),
        ("cosine", -28.12, np.cos(np.pi * x / 2) ** 2 + 0.357),
    ]:
        amplitudes = taper_for(line(40), name, level_db)
        np.testing.assert_allclose(amplitudes, expected / expected.max(), atol=2e-3)


@shaped
def test_order_place_and_heading_do_not_matter(name):
    turn = np.linalg.qr(np.random.default_rng(1).standard_normal((3, 3)))[0]
    for positions in (line(9), grid(5, 5), grid(6, 3)):
        order = np.random.default_rng(2).permutation(len(positions))
        moved = np.round(positions[order] @ turn + 3, 4)
        expected = taper_for(positions, name)[order]
        np.testing.assert_allclose(taper_for(moved, name), expected, atol=2e-3)


def test_a_grid_is_separable_even_with_an_element_missing():
    expected = np.outer(windows.chebwin(4, 25), windows.chebwin(7, 25)).ravel()
    np.testing.assert_allclose(taper_for(grid(7, 4), "chebyshev", -25), expected)
    np.testing.assert_allclose(taper_for(grid(7, 4)[1:], "chebyshev", -25), expected[1:])


def test_a_gapped_line_samples_the_filled_lines_taper():
    expected = windows.chebwin(20, 30)[[0, 1, 2, 3, 8, 9, 10, 11, 16, 17, 18, 19]]
    np.testing.assert_allclose(taper_for(distributed(4, [-4, 0, 4]), "chebyshev"), expected)


@shaped
def test_a_disc_gets_the_sidelobes_asked_for(name):
    positions = triangular_disc()
    amplitudes = taper_for(positions, name, -30)
    for axis in (0, 2):
        assert peak_sidelobe_db(positions[:, axis], amplitudes) == pytest.approx(-30, abs=1)


def test_uniform_suits_any_array():
    assert taper_for(circle(5, 1), "uniform", 0).tolist() == [1] * 5


@pytest.mark.parametrize(
    ("positions", "name", "level_db", "message"),
    [
        (line(8), "hann", -30, "Use one of uniform, cosine"),
        (line(8), "taylor", 30, "such as -30"),
        (line(8), "gauss", np.nan, "such as -30"),
        (line(40), "cosine", -60, "Ask for -42 or more"),
        (circle(8, 1), "taylor", -30, "every element of a circle"),
        (circle(8, 1)[:6], "gauss", -30, "every element of a circle"),
        (np.vstack([np.eye(3), np.zeros(3)]), "gauss", -30, "three dimensions"),
    ],
)
def test_senseless_tapers_are_refused_with_the_fix(positions, name, level_db, message):
    with pytest.raises(InputError, match=message):
        taper_for(positions, name, level_db)
