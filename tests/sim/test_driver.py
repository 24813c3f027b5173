import json
import re
import time
from pathlib import Path

import numpy as np
import pytest

from rtbf.config.tables import check_table
from rtbf.errors import InputError
from rtbf.sources.driver import find_driver
from tests.sim.scenes import line

BUSY = {
    "duration_s": 0.08,
    "errors": {"delay_rms_samples": 30, "phase_rms_deg": 5, "dc_rms": 0.01},
    "emitters": [
        {"az_deg": 10, "swing_deg": 30, "echoes": [{"az_deg": 0, "delay_s": 1e-5}]},
        {"az_deg": -40, "bandwidth_hz": "2k", "offset_hz": "-100 kHz", "rate_deg_s": 50},
        {"az_deg": 60, "signal": "tone", "burst_s": 0.001, "burst_period_s": 0.03},
    ],
}


def driver_of(folder=Path(), **keys):
    driver = find_driver("sim")
    keys = {"driver": "sim", "paced": False, **keys}
    return driver(check_table(driver.Settings, keys, "test.toml", folder, "source"), line())


def samples_of(**keys):
    return np.concatenate([block.samples for block in driver_of(**keys).blocks()])


@pytest.mark.parametrize("bits", [None, 12])
def test_a_seed_gives_the_same_bits_whatever_the_block_size(bits):
    whole = samples_of(**BUSY, bits=bits, block_samples=100_000)
    for size in (37, 16384, 16385, None):
        assert np.array_equal(samples_of(**BUSY, bits=bits, block_samples=size), whole)
    scene = driver_of(**BUSY, bits=bits).scene
    for start in (70_000, 5, 32_768, 5):
        part = scene.read(start, 100)
        assert np.array_equal(part, whole[start : start + 100])
        part[:] = 0
    assert not np.array_equal(samples_of(**BUSY, bits=bits, seed=1), whole)


def test_blocks_cover_the_duration_and_the_last_says_so():
    driver = driver_of(duration_s=0.0025, block_samples=1000)
    blocks = [(block.sample, block.snapshots, block.end) for block in driver.blocks()]
    assert blocks == [(0, 1000, False), (1000, 1000, False), (2000, 500, True)]
    info = driver.describe()
    assert (info.channels, info.sample_rate_hz, info.center_hz) == (4, 1e6, 2.4e9)
    assert (info.snapshots, driver.live) == (2500, False)


def test_a_paced_driver_never_runs_ahead_and_can_be_stopped_while_it_waits():
    driver = driver_of(paced=True, sample_rate_hz=1000, block_samples=50, duration_s=0.2)
    start_s, start_ns, stamps = time.monotonic(), time.time_ns(), []
    for block in filter(None, driver.blocks()):
        assert time.monotonic() - start_s >= (block.sample + block.snapshots) / 1000
        stamps.append(block.utc_ns)
    assert driver.live
    assert start_ns <= stamps[0] <= time.time_ns()
    assert np.diff(stamps).tolist() == [50_000_000] * 3
    assert next(driver_of(paced=True, sample_rate_hz=1, block_samples=100).blocks()) is None


def test_truth_is_written_as_it_runs_in_place_of_an_earlier_log(tmp_path):
    emitters = [{"name": 'a "van"', "az_deg": 10, "rate_deg_s": 100}]
    for _ in range(2):
        blocks = driver_of(tmp_path, truth="truth.jsonl", emitters=emitters).blocks()
        next(blocks), next(blocks)
        _, line = map(json.loads, (tmp_path / "truth.jsonl").read_text().splitlines())
        blocks.close()
    state = {"name": 'a "van"', "az_deg": 12, "el_deg": 0, "snr_db": 10, "on": True}
    assert line == {"v": 1, "sample": 20_000, "t": 0.02, "truth": [state]}


def test_truth_never_overwrites_another_kind_of_file(tmp_path):
    (tmp_path / "frames.jsonl").write_text('{"v": 1}\n')
    with pytest.raises(InputError, match="Choose another name"):
        driver_of(tmp_path, truth="frames.jsonl")
    assert (tmp_path / "frames.jsonl").read_text() == '{"v": 1}\n'


def one(**keys):
    return {"emitters": [{"az_deg": 0, **keys}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"errors": {"gain_db": [0, 1]}}, "gain_db has 2 values, but the array has 4 channels"),
        ({"errors": {"dc": []}}, "dc has 0 values"),
        (one(offset_hz=6e5, signal="tone"), "the sampled band ends at ±500 kHz"),
        (one(offset_hz=4e5, bandwidth_hz=3e5), "reaches 550 kHz"),
        (one(signal="tone", bandwidth_hz=1e3), "Remove bandwidth_hz"),
        (one(burst_s=1), "needs both burst_s and burst_period_s"),
        (one(burst_s=2, burst_period_s=1), "bursts that overlap"),
        (one(start_s=2, stop_s=1), "never be on"),
        (one(fades=[{"start_s": 0, "duration_s": 2, "period_s": 1}]), "never end"),
        (one(snr=3), "Did you mean snr_db?"),
        ({**one(), "center_hz": 1e5}, "below 0 Hz"),
        ({"emitters": [{"name": "a", "az_deg": 0}] * 2}, "two emitters named 'a'"),
        ({"block_samples": 10**7}, "Set it to 4194304 or less"),
        ({"bits": 24}, "less than or equal to 16"),
        ({"truth": "no/such/folder/truth.jsonl"}, "Check the path"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        driver_of(**keys)
