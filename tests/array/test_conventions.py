import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbf.array import geometry
from rtbf.array.angles import compass_deg, wrap_deg
from rtbf.array.manifold import manifold
from rtbf.array.settings import ArraySettings
from rtbf.array.subarrays import subarray_matrix, whitener
from rtbf.array.view import View, view_of
from rtbf.errors import InputError


def test_a_source_to_the_right_reaches_the_right_hand_element_first():
    left, right = manifold(geometry.line(2, 0.5)).steering(30)
    assert np.angle(right / left, deg=True) == pytest.approx(90)


def test_a_source_above_reaches_the_upper_row_first():
    wave = manifold(geometry.grid(2, 2, 0.5, 0.5)).steering(0, 30)
    assert np.angle(wave / wave[0], deg=True) == pytest.approx([0, 0, 90, 90])


def test_a_circle_starts_on_boresight_and_runs_clockwise():
    assert geometry.circle(4, 1)[:2] == pytest.approx(np.array([[0, 1, 0], [1, 0, 0]]))
    assert geometry.circle(4, 1, clockwise=False)[1] == pytest.approx([-1, 0, 0])


def test_a_disc_of_7_88_wavelengths_holds_902_elements_half_a_wavelength_apart():
    positions = ArraySettings(layout="disc", radius_wl=7.88, spacing_wl=0.5).place_m(299_792_458)
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1) + np.eye(len(positions))
    assert distances.min(axis=0) == pytest.approx([0.5] * 902)


def test_distributed_subarrays_stand_about_their_centres():
    array = ArraySettings(layout="distributed", sizes=[2, 3], centers_m=[-2, 5], spacing_wl=0.5)
    assert array.place_m(299_792_458 / 2)[:, 0] == pytest.approx([-2.5, -1.5, 4, 5, 6])


def test_slopes_match_finite_differences_through_a_mixing_matrix():
    rng = np.random.default_rng(0)
    array = manifold(rng.normal(size=(6, 3))).then(rng.normal(size=(3, 6)) * (1 + 2j))
    _, by_az, by_el = array.steering_and_slopes(25, 40)
    step = 1e-4
    for slope, (az, el) in ((by_az, (step, 0)), (by_el, (0, step))):
        change = array.steering(25 + az, 40 + el) - array.steering(25 - az, 40 - el)
        assert slope == pytest.approx(change / np.radians(2 * step), rel=1e-6)


@given(st.floats(-1e4, 1e4))
def test_angles_wrap_into_their_half_open_ranges(angle_deg):
    assert -180 < wrap_deg(angle_deg) <= 180
    assert 0 <= compass_deg(angle_deg) < 360
    assert np.exp(1j * np.radians(wrap_deg(angle_deg) - angle_deg)) == pytest.approx(1)


def test_an_angle_in_range_is_not_rounded_by_wrapping():
    assert [wrap_deg(20.1), wrap_deg(180.0), wrap_deg(-180.0)] == [20.1, 180, 180]


@pytest.mark.parametrize(
    ("positions", "elevation", "view"),
    [
        (geometry.line(4, 1), None, View((-90, 90))),
        (geometry.line(4, 1)[:, [1, 0, 2]], None, View((0, 180))),
        (geometry.grid(3, 2, 1, 1), None, View((-90, 90), (-90, 90))),
        (geometry.circle(5, 1), None, View((-180, 180))),
        (geometry.circle(5, 1), True, View((-180, 180), (0, 90))),
        (np.vstack([np.eye(3), np.zeros(3)]), None, View((-180, 180), (-90, 90))),
    ],
)
def test_an_array_looks_where_it_can_tell_directions_apart(positions, elevation, view):
    assert view_of(positions, elevation) == view


def test_a_range_may_pass_behind_the_array():
    assert view_of(geometry.circle(5, 1), az_range_deg=(150, -150)).az_range_deg == (150, 210)


def test_an_upright_line_is_refused():
    with pytest.raises(InputError, match="cannot measure azimuth"):
        view_of(geometry.grid(1, 4, 1, 1))


def test_overlapping_subarrays_share_noise_until_it_is_whitened():
    matrix = subarray_matrix(manifold(geometry.line(3, 0.5)), [[0, 1], [1, 2]], az_deg=20)
    shape = matrix @ matrix.conj().T
    assert shape == pytest.approx(np.array([[1, 0.5], [0.5, 1]]))
    white = whitener(shape)
    assert white @ shape @ white.conj().T == pytest.approx(np.eye(2))
