import itertools
import json
import math
import random

import numpy as np
import pytest

from rtbf.track.settings import TrackSettings
from rtbf.track.tracker import Tracker
from tests.running import LINE, simulated, some
from tests.track import scenes
from tests.track.scenes import detection, errors, follow, ids, rms, seen, wrapped


def new_tracker(view=scenes.ALL_ROUND, numbers=None):
    return Tracker(numbers or itertools.count(1), TrackSettings(), view)


@pytest.mark.parametrize("frame_s", [1e-4, 0.004, 0.065, 2])
@pytest.mark.parametrize("sigma", [0.0005, 0.05, 1, 10])
def test_one_source_that_passes_180_is_one_track_with_an_honest_sigma(frame_s, sigma):
    def truth(t):
        return 180 + 5 * (t - 300 * frame_s)

    found = []
    for seed in range(6):
        history = follow(lambda rng, t: [seen(rng, truth(t), sigma)], frame_s, 600, seed)
        assert ids(history) == {1}
        assert all(-180 < track["az_deg"] <= 180 for _, tracks in history for track in tracks)
        found += errors(history, truth, skip=20)
    assert 0.7 < rms(error / stated for error, stated in found) < 1.4
    assert rms(error for error, _ in found) < 1.05 * sigma


def test_a_still_source_is_averaged():
    history = follow(lambda rng, t: [seen(rng, 20, 1.0)], 0.02, 3000)
    assert rms(error for error, _ in errors(history, lambda t: 20, skip=100)) < 0.3


def test_an_error_that_every_frame_shares_is_not_averaged_away():
    history = follow(lambda rng, t: [detection(rng.gauss(21, 0.02), 1.0)], 0.02, 300)
    assert history[-1][1][0]["sigma_deg"] == pytest.approx(1.0, rel=0.05)


@pytest.mark.parametrize("jitter", [0.3, 3])
def test_scatter_beyond_the_stated_sigma_makes_no_second_track(jitter):
    found = []
    for seed in range(10):
        history = follow(lambda rng, t: [detection(rng.gauss(6, jitter), 0.002)], 0.016, 400, seed)
        assert ids(history) == {1}
        found += errors(history, lambda t: 6, skip=20)
    assert 0.7 < rms(error / stated for error, stated in found) < 1.4
    assert rms(error for error, _ in found) < 0.6 * jitter


def test_scatter_that_sets_in_later_makes_no_second_track():
    def scene(rng, t):
        return [detection(rng.gauss(6, 0.002 if t < 2 else 0.3), 0.002)]

    for seed in range(20):
        assert ids(follow(scene, 0.016, 300, seed)) == {1}


@pytest.mark.parametrize("sigma", [0.001, 0.1, 1])
@pytest.mark.parametrize(
    "truth", [lambda t: 10 * abs(t - 15), lambda t: 30 * math.sin(0.6 * t)], ids=["turn", "swing"]
)
def test_a_manoeuvre_is_followed(truth, sigma):
    for seed in range(8):
        history = follow(lambda rng, t: [seen(rng, truth(t), sigma)], 0.05, 500, seed)
        assert ids(history) == {1}
        assert rms(error for error, _ in errors(history, truth, skip=20)) < 1.2 * sigma


def test_a_turning_station_sees_a_still_bearing():
    rng, tracker = random.Random(0), new_tracker()
    for frame in range(200):
        heading = 100 + 40 * math.sin(frame)
        tracks = tracker.update(0.1 * frame, 0.1, [seen(rng, 130 - heading, 0.1)], heading)
    (track,) = tracks
    assert track["id"] == 1
    assert (track["bearing_deg"], track["az_deg"]) == pytest.approx((130, 130 - heading), abs=0.2)
    assert abs(track["rate_deg_s"]) < 0.5


@pytest.mark.parametrize("aside_deg", [0, 0.3, 5])
def test_a_pass_near_the_zenith_is_one_track(aside_deg):
    def toward(t):
        along, aside = math.radians(10 * t - 30), math.radians(aside_deg)
        return np.array([math.sin(aside), *math.cos(aside) * np.sin([along, np.pi / 2 - along])])

    def scene(rng, t):
        x, y, z = toward(t) + [rng.gauss(0, math.radians(0.2)) for _ in range(3)]
        el = math.atan2(z, math.hypot(x, y))
        az_deg = math.degrees(math.atan2(x, y))
        return [detection(az_deg, min(0.2 / math.cos(el), 180), 10.0, math.degrees(el), 0.2)]

    for seed in range(3):
        history = follow(scene, 0.02, 300, seed, scenes.SKY)
        assert ids(history) == {1}
        for t, (track,) in history[10:]:
            az, el = np.radians([track["az_deg"], track["el_deg"]])
            ours = [np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]
            assert np.degrees(np.linalg.norm(ours - toward(t))) < 0.7


def test_rate_and_sigma_are_in_azimuth_at_any_elevation():
    def scene(rng, t):
        return [detection(rng.gauss(4 * t, 0.2), 0.2, 10.0, rng.gauss(60, 0.1), 0.1)]

    history = follow(scene, 0.05, 600, view=scenes.SKY)
    assert np.mean([tracks[0]["rate_deg_s"] for _, tracks in history[50:]]) == pytest.approx(
        4, 0.02
    )
    assert 0.7 < rms(e / stated for e, stated in errors(history, lambda t: 4 * t, 50)) < 1.4


def test_a_detection_that_jumps_between_its_lobes_stays_on_its_track():
    def scene(rng, t):
        lobes = rng.sample([rng.gauss(40, 0.1), rng.gauss(-37.4, 0.1)], 2)
        return [detection(lobes[0], 0.1, also=lobes[1:])]

    history = follow(scene, 0.05, 300, view=scenes.FRONT)
    assert ids(history) == {1}
    assert len({round(tracks[0]["az_deg"], -1) for _, tracks in history[2:]}) == 1
    for _, (track,) in history[2:]:
        assert track["az_deg"] + track["also"][0]["az_deg"] == pytest.approx(2.6, abs=0.6)


def test_a_track_that_began_on_the_wrong_lobe_moves_to_the_right_one():
    def scene(rng, t):
        return [detection(-37, 0.1, also=[40]) if t < 0.2 else detection(40, 0.1, also=[-37])]

    history = follow(scene, 0.05, 40, view=scenes.FRONT)
    assert ids(history) == {1}
    assert history[-1][1][0]["az_deg"] == pytest.approx(40)


def test_a_coasting_track_stays_in_view():
    history = follow(
        lambda _, t: [detection(70 + 15 * t, 0.1)] * (t < 1), 0.05, 58, 0, scenes.FRONT
    )
    assert history[-1][1][0]["az_deg"] == 90


def test_trackers_that_share_ids_never_use_one_twice():
    numbers = itertools.count(1)
    first, second = new_tracker(numbers=numbers), new_tracker(numbers=numbers)
    for frame in range(5):
        second.update(frame, 1, [detection(77 * frame, 0.1)])
        ours = first.update(frame, 1, [detection(-50, 0.1), detection(10, 0.1)])
    for frame in range(5, 10):
        theirs = second.update(frame, 1, [detection(-50, 0.1)])
    assert [track["id"] for track in ours + theirs] == [1, 2, 3]


@pytest.mark.parametrize("view", [scenes.FRONT, scenes.SKY])
def test_odd_detections_and_times_give_only_finite_numbers(view):
    rng, tracker, t, count = random.Random(3), new_tracker(view), 0.0, 0
    for _ in range(3000):
        t += rng.choice([1e-9, 1e-4, 0.01, 0.01, 0.1, 1] * 10 + [0, -5, 1e6])
        found = [
            detection(
                rng.choice([0, 0, 1, 180, 7, math.nan]),
                rng.choice([0, 1e-9, 0.1, 0.1, 1e9, math.inf, math.nan]),
                rng.choice([None, 10, -300, math.nan, math.inf]),
                rng.choice([90, 90, 0]) if view.el_range_deg else None,
                rng.choice([None, 0.1, math.inf]),
            )
            for _ in range(rng.randint(0, 3))
        ]
        tracks = tracker.update(t, 0.01, found)
        json.dumps(tracks, allow_nan=False)
        count += len(tracks)
    assert count > 100


def test_the_real_two_channel_capture_is_one_track(captures):
    capture = np.load(captures / "pluto-2ch" / "pluto_50ms_alive_test.npz")
    rate_hz, tracker = float(capture["sample_rate"]), new_tracker(scenes.FRONT)
    pair = np.stack([capture["rx0"], capture["rx1"]])
    for start in range(0, pair.shape[1], 65536):
        part = pair[:, start : start + 65536]
        az_deg = math.degrees(math.asin(np.angle(np.cov(part)[1, 0]) / np.pi))
        duration_s = part.shape[1] / rate_hz
        t_s = start / rate_hz + duration_s / 2
        tracks = tracker.update(t_s, duration_s, [detection(az_deg, 0.01)])
    assert [wrapped(track["az_deg"]) for track in tracks] == [pytest.approx(6.5, abs=0.5)]


def test_a_young_track_does_not_average_a_bias_away():
    history = follow(lambda rng, t: [detection(rng.gauss(22, 0.05), 2.0)], 0.03, 30)
    assert [sigma for _, sigma in errors(history, lambda t: 20)] == pytest.approx([2] * 28, abs=0.1)


@pytest.mark.parametrize("apart_deg", [6, 9, 12])
def test_stations_that_take_turns_side_by_side_are_no_blend(apart_deg):
    turns = {"burst_s": 1.4, "burst_period_s": 4}
    emitters = [
        {"az_deg": 20, "snr_db": 30, **turns},
        {"az_deg": 20 + apart_deg, "snr_db": 22, "start_s": 2, **turns},
    ]
    frames = simulated(emitters, 8, array=LINE, tracks={"coast_s": 60})
    for frame in some(frame for frame in frames if 0.2 < frame["t"] % 2 < 1.3):
        heard = [track["az_deg"] for track in frame["tracks"] if not track["coasting"]]
        assert heard == pytest.approx([20 + apart_deg * (frame["t"] % 4 > 2)], abs=1)
