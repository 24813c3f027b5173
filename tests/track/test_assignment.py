import itertools
import random

import pytest

from rtbf.track.assignment import assign
from rtbf.track.settings import TrackSettings
from rtbf.track.target import Target
from tests.track.scenes import ALL_ROUND, seen


def best_by_trying_all(targets, detections):
    """Return the most pairs that can be made, and their least cost."""
    best = (0, 0.0)
    for order in itertools.permutations([*detections, *[None] * len(targets)], len(targets)):
        fits = [t.fit(found, 0.0) for t, found in zip(targets, order, strict=True) if found]
        if None not in fits:
            best = max(best, (len(fits), -sum(fit[0] for fit in fits)))
    return best[0], -best[1]


def test_the_pairing_is_the_best_of_all_pairings():
    rng = random.Random(1)

    def some():
        count = rng.randint(1, 4)
        return [seen(rng, rng.uniform(0, 8), rng.uniform(0.1, 1)) for _ in range(count)]

    for _ in range(80):
        targets = [Target(each, 0.0, 0.0, 0, TrackSettings(), ALL_ROUND) for each in some()]
        detections = some()
        pairs = assign(targets, detections, 0.0).values()
        count, cost = best_by_trying_all(targets, detections)
        assert len({index for index, _ in pairs}) == len(pairs) == count
        assert sum(fit[0] for _, fit in pairs) == pytest.approx(cost)
