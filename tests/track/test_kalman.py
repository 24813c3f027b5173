import numpy as np
import pytest

from rtbf.track.kalman import Kalman
from rtbf.track.motion import Sky


@pytest.mark.parametrize("sigma", [0.0005, 0.3, 10])
@pytest.mark.parametrize("step_s", [1e-4, 0.05, 2])
def test_it_equals_the_matrix_form_at_uneven_steps(sigma, step_s):
    rng, agility = np.random.default_rng(1), 7.0
    kalman = Kalman(3.0, sigma**2, 100.0, agility)
    state, covariance = np.array([3.0, 0.0]), np.diag([sigma**2, 100.0])
    for dt in step_s * rng.uniform(0.2, 3, 200):
        move = np.array([[1, dt], [0, 1]])
        stir = agility * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        state, covariance = move @ state, move @ covariance @ move.T + stir
        measured, variance = rng.normal(3, sigma), sigma**2 * rng.uniform(0.5, 2)
        gain = covariance[:, 0] / (covariance[0, 0] + variance)
        keep = np.eye(2) - np.outer(gain, [1, 0])
        state = state + gain * (measured - state[0])
        covariance = keep @ covariance @ keep.T + variance * np.outer(gain, gain)
        kalman.predict(dt)
        kalman.correct(measured - kalman.angle, variance)
    assert [kalman.angle, kalman.rate] == pytest.approx(state)
    ours = [kalman.angle_var, kalman.cross_var, kalman.rate_var]
    assert ours == pytest.approx(covariance[np.triu_indices(2)], rel=1e-5, abs=0)


def test_a_direction_coasts_along_a_great_circle():
    sky = Sky(0.0, 0.0, (1.0, 1.0), 1.0)
    sky.across.rate, sky.up.rate = 10 * np.cos(np.radians(60)), 10 * np.sin(np.radians(60))
    for _ in range(9):
        sky.predict(1.0)
    assert (sky.bearing_deg, sky.el_deg) == pytest.approx((90, 60))
    assert (sky.across.rate, sky.up.rate) == pytest.approx((10, 0), abs=1e-9)


def test_a_miss_over_the_zenith_is_measured_the_short_way():
    assert Sky(10.0, 88.0, (1.0, 1.0), 1.0).miss(-170, 87) == pytest.approx((0, 5), abs=1e-9)
