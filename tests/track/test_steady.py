"""The compiled run of steady frames, against the tracker's own updates."""

import itertools
import random

import numpy as np
import pytest

from rtbf.array.view import View
from rtbf.track import tracker as tracker_module
from rtbf.track.settings import TrackSettings
from rtbf.track.tracker import Tracker

STEP_S = 0.01


def scene(seed, frames=1500):
    """Sources that turn, cross and leave the view, with fades, strays, lobes and vague frames."""
    rng = random.Random(seed)
    sources = [[rng.uniform(-80, 80), rng.uniform(-12, 12)] for _ in range(1 + seed % 3)]
    sigma_deg = rng.choice([0.01, 0.3])
    for _ in range(frames):
        detections = []
        for source in sources:
            source[1] = rng.uniform(-30, 30) if rng.random() < 0.003 else source[1]
            source[0] += source[1] * STEP_S
            sigma = sigma_deg * (10 if rng.random() < 0.005 else 1)
            az_deg = (rng.gauss(source[0], 2 * sigma) + 180) % 360 - 180
            also = [{"az_deg": az_deg + 0.01, "el_deg": None}] * (rng.random() < 0.003)
            found = {"az_deg": az_deg, "el_deg": None, "sigma_deg": sigma, "sigma_el_deg": None}
            found |= {"snr_db": rng.gauss(10, 1), "also": also}
            detections += [found] * (rng.random() > 0.003)
        if rng.random() < 0.003:
            detections.append({**found, "az_deg": rng.uniform(-90, 90)})
        yield detections


def as_arrays(frames):
    rows = [
        [
            (az_deg, found["sigma_deg"], found["snr_db"])
            for found in detections
            for az_deg in (found["az_deg"], *[np.nan] * len(found["also"]))
        ]
        for detections in frames
    ]
    return np.array([row for each in rows for row in each]), np.cumsum([0, *map(len, rows)])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("view", "heading_deg"), [((-90, 90), 0), ((-180.0, 180.0), 350.5)])
def test_steady_frames_give_the_same_tracks_to_the_last_bit(seed, view, heading_deg, monkeypatch):
    runs, follow_steady = [], tracker_module.follow_steady

    def counting(*arguments):
        runs.append(follow_steady(*arguments))
        return runs[-1]

    monkeypatch.setattr(tracker_module, "follow_steady", counting)
    frames = list(scene(seed))
    times_s = [STEP_S * n for n in range(len(frames))]
    single, stacked = (Tracker(itertools.count(1), TrackSettings(), View(view)) for _ in range(2))
    pairs = zip(times_s, frames, strict=True)
    expected = [single.update(t_s, STEP_S, found, heading_deg) for t_s, found in pairs]
    assert stacked.update_each(times_s, STEP_S, frames, heading_deg, *as_arrays(frames)) == expected
    assert sum(map(len, runs)) > 100
