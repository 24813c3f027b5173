"""Many frames in one call, and the short way for a lone source."""

import numpy as np
import pytest

from rtbf.array.manifold import manifold
from rtbf.array.view import View
from rtbf.doa import finder as finder_module
from rtbf.doa.finder import Finder
from rtbf.errors import InputError
from tests.doa.scenes import Scene, circle, finder_for, grid, line, sampled, turn_deg, waves

TILT = np.array([[1, 0, 0], [0, 0.8, -0.6], [0, 0.6, 0.8]])
ARRAYS = {
    "pair": (line(2), None),
    "line": (line(4), None),
    "wide line": (line(4, 0.8), None),
    "long line": (line(16), None),
    "circle": (circle(5, 0.4), None),
    "sky": (circle(8, 0.6), True),
    "tilted grid": (grid(3, 3) @ TILT, True),
}


def assorted(positions, elevation, frames, snapshots=1024):
    """Return covariances of up to two sources, weak to strong, some with phase errors."""
    rng, stack = np.random.default_rng(0), []
    for count in rng.choice([0, 1, 1, 1, 2], frames):
        el_deg = rng.uniform(0, 70, count) if elevation else 0.0
        a = waves(positions, rng.uniform(-180, 180, count), el_deg)
        a *= 10 ** rng.uniform(-0.5, 2, count)
        a *= np.exp(1j * rng.choice([0, 0.02, 0.1]) * rng.normal(size=(len(a), 1)))
        stack.append(sampled(rng, a @ a.conj().T + np.eye(len(a)), snapshots))
    return np.array(stack)


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("sources", [None, 1])
def test_a_stack_gives_exactly_what_its_frames_give_one_by_one(name, sources):
    positions, elevation = ARRAYS[name]
    finder, stack = (
        finder_for(positions, "auto", elevation, sources=sources),
        assorted(*ARRAYS[name], 60),
    )
    stack[7] = 0
    assert finder.find_each(stack, 1024).detections() == [finder.find(one, 1024) for one in stack]


@pytest.mark.parametrize("method", ["auto", "music", "pencil"])
def test_so_it_does_with_shared_noise_a_narrow_view_and_any_method(method):
    shape = np.eye(6) + 0.2 * (np.eye(6, k=1) + np.eye(6, k=-1)) + 0j
    finder = Finder(manifold(line(6, 0.8)), View((-50, 50)), method, noise_shape=shape)
    stack = assorted(line(6, 0.8), None, 30)[::-1]
    assert finder.find_each(stack, 1024).detections() == [finder.find(one, 1024) for one in stack]


def test_the_rows_are_laid_out_as_described():
    positions = line(4, 0.8)
    scenes = Scene(positions, [0], -99), Scene(positions, [-5, 40], [10, 20])
    rows, starts = finder_for(positions).find_each(np.array([s.covariance() for s in scenes]), 1000)
    assert starts.tolist() == [0, 0, 3]
    assert rows[:, :2] == pytest.approx(np.array([[0, -37.39], [1, 40], [0, -5]]), abs=0.01)
    assert np.isnan(rows[:, [2, 4]]).all()
    assert rows[:, 5] == pytest.approx([20, 20, 10], abs=0.05)


def test_an_empty_stack_is_allowed_and_a_misshapen_one_is_not():
    finder = finder_for(line(4))
    assert finder.find_each(np.empty((0, 4, 4), complex), 100).detections() == []
    with pytest.raises(InputError, match=r"\(frames, 4, 4\), not \(4, 4\)"):
        finder.find_each(np.eye(4, dtype=complex), 100)


@pytest.mark.parametrize("name", ARRAYS)
def test_the_short_way_agrees_with_the_full_search(name, monkeypatch):
    positions, elevation = ARRAYS[name]
    finder, stack = finder_for(positions, "auto", elevation), assorted(*ARRAYS[name], 200)
    short = finder.find_each(stack, 1024)
    # A second start forces the full search. Of more directions than sources, it is never tried.
    monkeypatch.setattr(finder_module, "_NO_START", np.zeros((99, 3)))
    full = finder.find_each(stack, 1024)
    assert np.array_equal(short.starts, full.starts)
    assert not np.array_equal(short.rows, full.rows, equal_nan=True)
    assert np.all(np.abs(turn_deg(short.rows[:, 1] - full.rows[:, 1])) < 0.05 * full.rows[:, 3])
    assert short.rows[:, 2:] == pytest.approx(full.rows[:, 2:], rel=0.02, abs=0.01, nan_ok=True)
