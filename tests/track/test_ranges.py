"""Tracks of a radar's echoes."""

import itertools
import math
import random

import pytest

from rtbf.track.echo_target import Ranging
from rtbf.track.settings import TrackSettings
from rtbf.track.tracker import Tracker
from tests.track.scenes import FRONT, detection, ids, rms

# The Doppler shift folds at 150 m/s.
RANGING = Ranging(wavelength_m=0.3, span_m=150e3, cell_m=300, span_hz=1000, cell_hz=31)
DWELL_S = 0.032


def echo(rng, range_m, speed_m_s, az_deg=10.0):
    return detection(rng.gauss(az_deg, 0.7), 0.7, rng.gauss(18, 1)) | {
        "range_m": rng.gauss(range_m, 20) % 150e3,
        "sigma_range_m": 20.0,
        "doppler_hz": math.remainder(rng.gauss(-speed_m_s / 0.15, 2), 1000),
        "sigma_doppler_hz": 2.0,
    }


def false_echoes(rng, count):
    draws = ((rng.uniform(0, 150e3), rng.uniform(-75, 75), rng.gauss(10, 3)) for _ in range(count))
    return [echo(rng, *draw) for draw in draws]


def new_tracker():
    return Tracker(itertools.count(1), TrackSettings(), FRONT, RANGING)


def follow(scene, dwells):
    rng, tracker = random.Random(0), new_tracker()
    times = [dwell * DWELL_S for dwell in range(dwells)]
    return [(t, tracker.update(t, DWELL_S, scene(rng, t))) for t in times]


def test_targets_that_pass_in_range_at_one_bearing_keep_their_ids():
    history = follow(lambda rng, t: [echo(rng, 9e3 + v * (t - 5), v) for v in (-50, 40)], 300)
    assert ids(history) == {1, 2}
    for _, tracks in history[5:]:
        assert [track["range_rate_m_s"] for track in tracks] == pytest.approx([-50, 40], abs=2)


@pytest.mark.parametrize("speed_m_s", [75, -260, 900])
def test_the_ranges_unfold_a_speed_that_the_doppler_shift_folds(speed_m_s):
    history = follow(lambda rng, t: [echo(rng, 149e3 + speed_m_s * t, speed_m_s)], 200)
    assert ids(history) == {1}
    assert history[-1][1][0]["range_rate_m_s"] == pytest.approx(speed_m_s, abs=0.5)
    misses = (
        math.remainder(track["range_m"] - 149e3 - speed_m_s * t, 150e3) / track["sigma_range_m"]
        for t, (track,) in history[5:]
    )
    assert rms(misses) < 1.6


def test_a_target_that_brakes_hard_keeps_its_track():
    def scene(rng, t):
        braking_s = max(t - 3, 0)
        return [echo(rng, 5e4 + 200 * t - 30 * braking_s**2, 200 - 60 * braking_s)]

    history = follow(scene, 250)
    assert ids(history) == {1}
    assert history[-1][1][0]["range_rate_m_s"] == pytest.approx(200 - 60 * 4.968, abs=2)


def test_a_target_seen_in_half_its_dwells_is_the_only_track_among_false_echoes():
    def scene(rng, t):
        return [echo(rng, 3e4 + 30 * t, 30)] * (rng.random() < 0.5) + false_echoes(rng, 2)

    history = follow(scene, 500)
    assert ids(history) == {1}
    assert all(len(tracks) == 1 for _, tracks in history[40:])


def test_tracks_are_given_for_any_time_and_end_when_no_dwell_comes():
    rng, tracker = random.Random(0), new_tracker()
    for dwell in range(101):
        tracker.update(dwell * DWELL_S, DWELL_S, [echo(rng, 2e4 + 500 * dwell * DWELL_S, 500)])
    for t_s, coasting in ((3.1, False), (3.24, False), (4.0, True)):
        (track,) = tracker.tracks_at(t_s)
        assert track["range_m"] == pytest.approx(2e4 + 500 * t_s, abs=25)
        assert track["coasting"] == coasting
    assert tracker.tracks_at(5.3) == []
