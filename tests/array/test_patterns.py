import numpy as np
import pytest

from rtbf.array import geometry
from rtbf.array.manifold import manifold

IDEAL = manifold(geometry.circle(3, 0.4))


def gains_of(az_deg, el_deg):
    az, el = np.radians(az_deg)[..., None], np.radians(el_deg)[..., None]
    return (1.5 + np.cos(az - np.arange(3)) * np.cos(el)) * np.exp(0.5j * np.sin(az + el))


def patterned(az_deg, el_deg):
    el, az = np.meshgrid(el_deg, az_deg, indexing="ij")
    el_step = el_deg[1] - el_deg[0] if len(el_deg) > 1 else 1
    grid = (az_deg[0], az_deg[1] - az_deg[0], el_deg[0], el_step)
    return IDEAL.with_pattern(gains_of(az, el), grid)


def test_a_pattern_is_followed_between_its_points_and_all_round():
    array = patterned(np.arange(0, 360, 5), np.arange(-90, 91, 5))
    rng = np.random.default_rng(0)
    az, el = rng.uniform(-400, 400, 2000), rng.uniform(-85, 85, 2000)
    expected = IDEAL.steering(az, el) * gains_of(az, el)
    assert np.abs(array.steering(az, el) - expected).max() < 2e-4


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("columns", [2, 3, 9, 36])
def test_a_pattern_meets_its_points_and_has_the_slopes_of_its_values(rows, columns):
    azimuths, elevations = 150 + 10 * np.arange(columns), 10 * np.arange(rows)
    array = patterned(azimuths, elevations)
    az, el = np.meshgrid(azimuths, elevations)
    assert np.allclose(array.steering(az, el), IDEAL.steering(az, el) * gains_of(az, el))
    array = array.then(np.array([[1, 1j, 0], [0, 2, -1]]))
    rng, step = np.random.default_rng(1), 1e-5
    az, el = rng.uniform(130, 260, 300), rng.uniform(-10, 70, 300)
    slopes = array.steering_and_slopes(az, el) * np.radians(2 * step)
    by_az = array.steering(az + step, el) - array.steering(az - step, el)
    by_el = array.steering(az, el + step) - array.steering(az, el - step)
    assert np.allclose(slopes[:, 1], by_az, atol=1e-11)
    assert np.allclose(slopes[:, 2], by_el, atol=1e-11)


def test_the_nearest_edge_holds_beyond_a_pattern():
    array = patterned(np.arange(-60, 61, 10), [0])
    for az, edge in [(100, 60), (-170, -60), (200, -60)]:
        assert np.allclose(array.steering(az, 30), IDEAL.steering(az, 30) * gains_of(edge, 0))


def test_channels_keep_their_own_patterns_and_centres():
    array = patterned(np.arange(0, 360, 10), [0])
    some = np.array([2, 0])
    assert IDEAL.plain
    assert IDEAL.only(some).plain
    assert not array.plain
    assert np.allclose(array.only(some).steering(33), array.steering(33)[some])
    assert np.array_equal(array.centers_wl, IDEAL.centers_wl)
    with pytest.raises(ValueError, match="elements"):
        IDEAL.with_pattern(np.ones((1, 4, 2)), (0, 1, 0, 1))
