"""A step or a stray among sharp detections must not fling a track to the edge of the view."""

import pytest

from tests.track.scenes import FRONT, detection, follow, ids, seen


@pytest.mark.parametrize("step_deg", [1, 2.7, -5])
def test_a_step_to_a_vaguer_source_keeps_the_track_near_it(step_deg):
    def scene(rng, t):
        return [seen(rng, -7.5, 0.02) if t < 2.4 else seen(rng, -7.5 + step_deg, 0.33)]

    history = follow(scene, 0.02, 200, view=FRONT)
    assert ids(history) == {1}
    assert max(abs(track["az_deg"] + 7.5) for _, tracks in history for track in tracks) < 10


@pytest.mark.parametrize("sigma_deg", [0.02, 0.3, 1.4])
def test_a_track_does_not_coast_on_the_rate_of_one_stray(sigma_deg):
    def scene(rng, t):
        return [seen(rng, 22.5, 0.1)] if t < 6 else [detection(17.6, sigma_deg)] * (t < 6.05)

    history = follow(scene, 0.05, 155, view=FRONT)
    assert history[-1][1][0]["az_deg"] == pytest.approx(20, abs=4)


def test_a_track_that_coasts_out_of_view_stays_at_that_edge():
    history = follow(
        lambda _, t: [detection(60 * t, 0.1)] * (t < 1), 0.05, 190, 0, FRONT, coast_s=9
    )
    assert {tracks[0]["az_deg"] for _, tracks in history[40:]} == {90}
