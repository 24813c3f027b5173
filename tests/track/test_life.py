import itertools
import random
import tracemalloc

import pytest

from rtbf.track.settings import TrackSettings
from rtbf.track.tracker import Tracker
from tests.running import some
from tests.track.scenes import (
    FRONT,
    crossing,
    detection,
    false_alarms,
    follow,
    ids,
    kept_their_ids,
    seen,
)


def last_seen_s(history, number):
    return max(t for t, tracks in history if any(track["id"] == number for track in tracks))


@pytest.mark.parametrize("frames", [1, 2, 3, 8])
@pytest.mark.parametrize("sigma", [0.0005, 0.1, 3])
def test_a_steady_source_is_confirmed_in_the_frames_asked_for(frames, sigma):
    for seed in range(10):
        history = follow(lambda rng, t: [seen(rng, 5, sigma)], 0.01, 8, seed, confirm_frames=frames)
        assert [len(tracks) for _, tracks in history] == [0] * (frames - 1) + [1] * (9 - frames)


@pytest.mark.parametrize("snrs_db", [(10, 10), (14, 10), (30, 5)])
@pytest.mark.parametrize("sigma", [0.005, 0.5])
@pytest.mark.parametrize("kind", ["clean", "blend", "flicker", "wild", "ghost"])
def test_crossing_sources_keep_their_ids(kind, sigma, snrs_db):
    for seed in range(6):
        assert kept_their_ids(follow(crossing(kind, sigma, snrs_db), 0.065, 92, seed))


@pytest.mark.parametrize("snrs_db", [(10, 10), (30, 5)])
def test_ids_outlast_a_merge_far_longer_than_coasting(snrs_db):
    scene = crossing("blend", 0.1, snrs_db, resolution_deg=10, rate_deg_s=1)
    for seed in range(4):
        assert kept_their_ids(follow(scene, 0.065, 460, seed))


def test_levels_tell_apart_two_sources_that_meet_and_stop():
    def scene(rng, t):
        apart = 5 * max(2 - t, t - 3, 0)
        return [seen(rng, -apart, 0.3, 25), seen(rng, apart, 0.3, 10)]

    for seed in range(5):
        history = follow(scene, 0.05, 100, seed)
        assert [(t["id"], t["az_deg"] < 0) for t in history[-1][1]] == [(1, True), (2, False)]


@pytest.mark.parametrize("fade_s", [0.2, 1.5])
@pytest.mark.parametrize("frame_s", [0.004, 0.065])
def test_a_track_coasts_through_a_fade(frame_s, fade_s):
    def scene(rng, t):
        return [] if 2 < t < 2 + fade_s else [seen(rng, 8 * t + t * t, 0.2)]

    for seed in range(4):
        history = follow(scene, frame_s, 4 / frame_s, seed)
        assert ids(history) == {1}
        assert all(track["coasting"] == (2 < t < 2 + fade_s) for t, (track,) in history[2:])
        coasting = [track["sigma_deg"] for _, (track,) in history[2:] if track["coasting"]]
        assert coasting == sorted(coasting)


@pytest.mark.parametrize("coast_s", [0.3, 2])
def test_a_source_that_stops_ends_after_coasting_despite_false_alarms(coast_s):
    def scene(rng, t):
        return [seen(rng, 0, 0.2)] * (t < 1) + false_alarms(rng)

    for seed in range(4):
        history = follow(scene, 0.002, 2000, seed, FRONT, coast_s=coast_s)
        assert last_seen_s(history, 1) == pytest.approx(1 + coast_s, abs=0.01)


@pytest.mark.parametrize("rate_deg_s", [0, 2])
def test_a_source_that_stops_beside_another_ends_in_time(rate_deg_s):
    def scene(rng, t):
        return [seen(rng, 0, 0.2)] * (t < 2) + [seen(rng, 14 - rate_deg_s * t, 0.2)]

    history = follow(scene, 0.05, 120)
    assert last_seen_s(history, 1) == pytest.approx(4, abs=0.1)
    assert not any(tracks[-1]["coasting"] for _, tracks in history[2:])


@pytest.mark.parametrize("period_s", [0.1, 0.7, 3, 8])
@pytest.mark.parametrize("frame_s", [0.005, 0.065])
def test_a_beacon_is_one_track_across_its_silences(frame_s, period_s):
    def scene(rng, t):
        return [seen(rng, 20 + 0.3 * t, 0.3)] * (t % period_s < frame_s) + false_alarms(rng)

    history = follow(scene, frame_s, 10 * period_s / frame_s, view=FRONT)
    assert ids(history) == {1}
    assert all(some(tracks for t, tracks in history if t > 4.1 * period_s + frame_s))


def test_two_beacons_that_take_turns_are_two_tracks():
    def scene(rng, t):
        return [seen(rng, 0, 0.2)] * (t % 1 < 0.02) + [seen(rng, 10, 0.2)] * (0.4 < t % 1 < 0.42)

    for seed in range(5):
        history = follow(scene, 0.02, 600, seed)
        assert ids(history) == {1, 2}
        assert sorted(t["az_deg"] for t in history[-1][1]) == pytest.approx([0, 10], abs=1)


def test_long_bursts_are_one_track_once_a_silence_has_been_seen():
    history = follow(lambda rng, t: [seen(rng, 20, 0.2)] * (t % 5 < 0.5), 0.05, 800)
    later = some(tracks for t, tracks in history if t > 5.2)
    assert all([track["id"] for track in tracks] == [2] for tracks in later)


@pytest.mark.parametrize("frame_s", [0.001, 0.065, 1])
def test_false_detections_make_no_track(frame_s):
    for seed in range(2):
        assert not ids(follow(lambda rng, t: false_alarms(rng), frame_s, 40_000, seed, FRONT))


@pytest.mark.parametrize(("next_s", "number"), [(2.5, 1), (100, 2), (0, 2)])
def test_a_track_outlasts_only_a_short_jump_forward_in_time(next_s, number):
    tracker = Tracker(itertools.count(1), TrackSettings(), FRONT)
    for t in [*(0.1 * frame for frame in range(10)), next_s, next_s + 0.1, next_s + 0.2]:
        tracks = tracker.update(t, 0.1, [detection(10, 0.1)])
    assert [track["id"] for track in tracks] == [number]


def test_memory_is_flat_when_every_frame_holds_a_false_detection():
    rng, tracker, used = random.Random(0), Tracker(itertools.count(1), TrackSettings(), FRONT), []
    tracker.warm_up()
    tracemalloc.start()
    for frame in range(900):
        tracker.update(frame * 0.001, 0.001, false_alarms(rng, share=1))
        if frame in (299, 899):
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] < 1.5 * used[0]
