"""Seeded detections with a known truth, and a tracker to give them to."""

import itertools
import math
import random

from rtbf.array.view import View
from rtbf.track.settings import TrackSettings
from rtbf.track.tracker import Tracker

ALL_ROUND = View((-180.0, 180.0))
FRONT = View((-90.0, 90.0))
SKY = View((-180.0, 180.0), (0.0, 90.0))


def wrapped(angle_deg):
    return math.remainder(angle_deg, 360)


def detection(az_deg, sigma_deg, snr_db=10.0, el_deg=None, sigma_el_deg=None, also=()):
    return {
        "az_deg": wrapped(az_deg),
        "el_deg": el_deg,
        "sigma_deg": sigma_deg,
        "sigma_el_deg": sigma_el_deg,
        "snr_db": snr_db,
        "also": [{"az_deg": other, "el_deg": None} for other in also],
    }


def seen(rng, az_deg, sigma_deg, snr_db=10.0):
    return detection(rng.gauss(az_deg, sigma_deg), sigma_deg, rng.gauss(snr_db, 0.5))


def false_alarms(rng, share=0.01):
    if rng.random() >= share:
        return []
    return [detection(rng.uniform(-90, 90), rng.uniform(2, 10), rng.gauss(-22, 1))]


def follow(scene, frame_s, frames, seed=0, view=ALL_ROUND, **settings):
    """Return (t, tracks) for each frame of `scene(rng, t)`."""
    rng, tracker = random.Random(seed), Tracker(itertools.count(1), TrackSettings(**settings), view)
    times = ((frame + 0.5) * frame_s for frame in range(int(frames)))
    return [(t, tracker.update(t, frame_s, scene(rng, t))) for t in times]


def ids(history):
    return {track["id"] for _, tracks in history for track in tracks}


def errors(history, truth, skip=0):
    """Return the only track's (error, sigma) in each frame."""
    return [
        (wrapped(track["az_deg"] - truth(t)), track["sigma_deg"])
        for t, tracks in history[skip:]
        for track in tracks
    ]


def rms(values):
    values = list(values)
    return math.sqrt(sum(value * value for value in values) / len(values))


def crossing(kind, sigma_deg, snrs_db, resolution_deg=6.0, rate_deg_s=5.0):
    """Two sources that start 30° apart and swap sides, as a finder of some `kind` sees them."""
    share = 1 / (1 + 10 ** ((snrs_db[1] - snrs_db[0]) / 10))

    def scene(rng, t):
        first, second = -15 + rate_deg_s * t, 15 - rate_deg_s * t
        apart = abs(first - second)
        blend = share * first + (1 - share) * second
        sigma = sigma_deg
        if apart < resolution_deg:
            total_db = snrs_db[0] - 10 * math.log10(share)
            if kind == "blend" or (kind == "flicker" and rng.random() > apart / resolution_deg):
                return [seen(rng, blend, sigma, total_db)]
            if kind == "ghost":
                return [seen(rng, blend, sigma, total_db), seen(rng, blend, 15.0, -10)]
            if kind == "wild":
                sigma = min(sigma * (resolution_deg / max(apart, 1e-3)) ** 2, 30.0)
        found = [seen(rng, first, sigma, snrs_db[0]), seen(rng, second, sigma, snrs_db[1])]
        return sorted(found, key=lambda each: -each["snr_db"])

    return scene


def kept_their_ids(history):
    """Whether the same two tracks last throughout, and end on the other sides."""
    start = next(tracks for _, tracks in history if len(tracks) == 2)
    before, after = (
        [track["id"] for track in sorted(tracks, key=lambda track: track["az_deg"])]
        for tracks in (start, history[-1][1])
    )
    return len(ids(history)) == 2 and before == after[::-1]
