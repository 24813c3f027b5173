"""Telling loss from lateness, on a clock that the test turns."""

import numpy as np
import pytest

from rtbf import SampleClock
from rtbf.sources import sample_clock

RATE_HZ, BLOCK = 1e6, 25_000
BLOCK_S = BLOCK / RATE_HZ
EPOCH_NS = 1_800_000_000 * 10**9


class Host:
    """The host's two clocks. The newest one is what `SampleClock` reads."""

    def __init__(self):
        self.now_s, self.set_by_s = 0.0, 0.0
        self.clock = SampleClock(RATE_HZ, 0.2)
        sample_clock.time = self

    def monotonic(self):
        return self.now_s

    def time_ns(self):
        return EPOCH_NS + int((self.now_s + self.set_by_s) * 1e9)

    def receive(self, arrivals_s, block=BLOCK):
        """Return the snapshots lost, and each block's UTC in seconds."""
        start, times_s = self.clock.sample, []
        for self.now_s in arrivals_s:
            times_s.append((self.clock.place(block)[1] - EPOCH_NS) / 1e9)
        return self.clock.sample - start - block * len(times_s), np.array(times_s)


@pytest.fixture(autouse=True)
def real_time_afterwards(monkeypatch):
    monkeypatch.setattr(sample_clock, "time", sample_clock.time)


def steady(count, block_s=BLOCK_S):
    return block_s * np.arange(1, count + 1)


@pytest.mark.parametrize("ppm", [-200, 200])
def test_a_day_of_drift_is_no_loss_and_utc_keeps_up(ppm):
    arrivals_s = steady(43_200, 2 * (1 + ppm * 1e-6))
    lost, utc_s = Host().receive(arrivals_s.tolist(), block=2_000_000)
    assert lost == 0
    assert abs(utc_s + 2 - arrivals_s).max() < 0.51


@pytest.mark.parametrize("catching_up", [1.05, 2, 100])
def test_jitter_a_slow_start_and_hiccups_are_no_loss(catching_up):
    arrivals_s = 3 + steady(4000) + np.random.default_rng(0).exponential(0.004, 4000)
    for index, hiccup_s in ((0, 0.15), (500, 1.5), (502, 2.0), (3000, 0.6)):
        arrivals_s[index] += hiccup_s
    for index in range(1, 4000):
        arrivals_s[index] = max(arrivals_s[index], arrivals_s[index - 1] + BLOCK_S / catching_up)
    lost, utc_s = Host().receive(arrivals_s)
    assert lost == 0
    assert np.diff(utc_s) == pytest.approx(BLOCK_S, abs=1e-8)


def test_a_source_faster_than_real_time_keeps_its_count_and_its_time():
    lost, utc_s = Host().receive(steady(2000, BLOCK_S / 30))
    assert lost == 0
    assert np.diff(utc_s) == pytest.approx(BLOCK_S, abs=1e-8)


@pytest.mark.parametrize("share", [0.02, 0.6, 0.95])
def test_a_shortfall_is_loss(share):
    lost, _ = Host().receive(steady(4000, BLOCK_S / share))
    assert lost == pytest.approx(4000 * BLOCK * (1 / share - 1), rel=0.07)


def test_a_break_is_as_long_as_the_host_saw_and_the_rate_may_change():
    host = Host()
    host.receive(steady(40))
    host.now_s += 0.3
    host.clock.resume(2 * RATE_HZ, 0.2)
    assert host.clock.sample == pytest.approx(1.3e6, abs=2)
    lost, utc_s = host.receive(1.3 + steady(200, BLOCK_S / 2))
    assert lost == 0
    assert utc_s == pytest.approx(1.3 + steady(200, BLOCK_S / 2) - BLOCK_S / 2, abs=1e-5)


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_utc_follows_the_hosts_clock_when_that_is_set(step_s):
    host = Host()
    host.receive(steady(40))
    host.set_by_s = step_s
    lost, utc_s = host.receive(1 + steady(2))
    assert (lost, utc_s[0]) == (0, pytest.approx(1 + step_s, abs=1e-3))
