"""The default method against the Cramér-Rao bound, on arrays of every kind."""

import numpy as np
import pytest

from rtbf.array.manifold import manifold
from rtbf.array.view import view_of
from rtbf.doa.finder import Finder
from tests.doa.scenes import ARRAYS, Scene, circle, close_scenes, finder_for, grid, line


def assert_efficient_and_honest(score):
    assert score.counted >= 0.95
    assert score.over_bound <= 1.25
    assert 0.89 <= score.covered <= 0.99


@pytest.mark.parametrize(
    ("name", "count"), [(n, k) for n in ARRAYS for k in (1, 2, 3) if k < len(ARRAYS[n])]
)
def test_sources_half_a_beamwidth_apart_are_counted_and_reach_the_bound(name, count):
    finder = finder_for(ARRAYS[name])
    for scene, snapshots in close_scenes(name, count):
        if (snapshots, scene.snr_db) in [(300, 20), (300, 40), (65536, 20)]:
            continue  # the two extremes and the faintest long frame are enough here
        assert_efficient_and_honest(scene.score(finder, snapshots, 300))


@pytest.mark.parametrize(
    "scene",
    [
        Scene(line(8), [0, 15], [10, 4], coherent=True),
        Scene(line(4), [0, 15], [20, 14], coherent=True),
        Scene(circle(8, 0.6), [-100, 20, 60], 10, coherent=True),
        Scene(grid(4, 4), [-10, 20], 10, [0, 25], coherent=True),
        Scene(line(4), [-20, 25], [40, 0]),
        Scene(line(16), [3, 6.2], [30, 5]),
        Scene(line(8), [-60, -35, -15, 0, 17, 38, 62], 15),
    ],
    ids=["echo8", "echo4", "circle", "grid", "weak4", "weak16", "seven-of-eight"],
)
def test_echoes_weak_sources_and_crowds_reach_the_bound(scene):
    assert_efficient_and_honest(scene.score(finder_for(scene.positions), 1024, 300))


def test_overlapping_subarrays_reach_the_bound():
    positions = line(20)
    groups = np.array([np.roll(np.arange(20) < 8, 3 * shift) for shift in range(5)]) / np.sqrt(8)
    mix = np.linalg.solve(np.linalg.cholesky(groups @ groups.T), groups)
    finder = Finder(manifold(positions).then(mix), view_of(positions))
    assert_efficient_and_honest(Scene(positions, [1, 3.6], 0, mix=mix).score(finder, 500, 300))


@pytest.mark.parametrize(
    ("method", "most"), [("bartlett", 1.25), ("capon", 1.25), ("music", 1.25), ("pencil", 3.0)]
)
def test_the_other_methods_are_off_the_grid_and_their_sigma_covers_their_error(method, most):
    finder = finder_for(line(8), method)
    alone = Scene(line(8), [21.37], 10).score(finder, 500, 150)
    assert alone.counted >= 0.95
    assert alone.over_bound <= most
    assert alone.covered >= 0.9
    assert Scene(line(8), [0, 20], 10).score(finder, 500, 100).covered >= 0.9


def test_music_parts_sources_in_two_angles():
    scene = Scene(grid(4, 4), [10, 23], 10, [5, 5])
    assert_efficient_and_honest(scene.score(finder_for(grid(4, 4), "music"), 1000, 60))
