import threading

import numpy as np
import pytest

from rtbf.kernels.moments import moments, moments_and_energies, moments_each
from rtbf.kernels.sharing import shared_map


@pytest.mark.parametrize("channels", [4, 5, 16, 17])
@pytest.mark.parametrize("peak", [2048, 32768])
@pytest.mark.parametrize("cell", [8, 67, 128, 1100])
def test_cell_energies_and_moments_come_from_one_pass(channels, peak, cell):
    length = 5 * cell + 3
    shape = (3, length, channels, 2)
    frames = np.random.default_rng(0).integers(-peak, peak // 4, shape, np.int16)
    x = frames @ [1, 1j]
    for less_mean in (False, True):
        found, energies = moments_and_energies(np.concatenate(frames), 3, cell, less_mean)
        power = np.abs(x - less_mean * x.mean(axis=1, keepdims=True))[:, : 5 * cell] ** 2
        assert energies == pytest.approx(power.reshape(3, 5, -1).sum(axis=2), rel=1e-4)
        assert found.covariance == pytest.approx(x.swapaxes(1, 2) @ x.conj() / length, rel=1e-12)
        assert found.mean == pytest.approx(x.mean(axis=1), rel=1e-12)
        assert np.array_equal(found.peak, np.abs(frames.astype(int)).max(axis=(1, 3)))


def test_only_the_float_frames_that_need_double_precision_get_it():
    frames = np.random.default_rng(0).normal(size=(3, 500, 4, 2)).view(complex)[..., 0]
    frames[1] += 1e4
    frames = frames.astype(np.complex64)
    stacked = moments_each(np.concatenate(frames), 3)
    for covariance, frame in zip(stacked.covariance, frames, strict=True):
        assert np.array_equal(covariance, moments(frame).covariance)


def test_shared_jobs_are_each_done_once_and_answered_in_order():
    done, helped, main = [], threading.Event(), threading.current_thread()

    def work(job):
        if threading.current_thread() is not main:
            helped.set()
        assert helped.wait(30)
        done.append(job)
        return -job

    assert list(shared_map(work, range(200), 3)) == [-job for job in range(200)]
    assert sorted(done) == list(range(200))


def test_a_shared_jobs_failure_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(shared_map(lambda job: 1 / job, [2, 1, 0, 3], 2))
