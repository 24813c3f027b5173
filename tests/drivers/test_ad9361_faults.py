"""What the ad9361 driver makes of a radio that fails or loses samples."""

import errno
import gc
from itertools import islice, pairwise
from pathlib import Path

import pytest

from rtbf.errors import RunError
from tests.drivers.iio_driving import change, driving, end_of
from tests.emulators.iio_radios import emulated
from tests.emulators.iiod import Faults
from tests.running import wait_until


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        (Faults(stall=True), "stalled"),
        (Faults(block_share=0.5), "short block: 2048 of 4096"),
        (Faults(block_share=0), "short block: 0 of 4096"),
        (Faults(read_errno=errno.EIO), "Input/output error"),
        (Faults(read_errno=errno.ETIMEDOUT), "stalled"),
    ],
)
def test_a_fault_is_named_and_a_new_driver_works(faults, message):
    with emulated(paced=False) as radio:
        with driving(radio) as (_, blocks):
            next(blocks)
            radio.faults = faults
            with pytest.raises(RunError, match=f"{radio.uri}.*{message}"):
                next(blocks)
        radio.faults = Faults()
        wait_until(lambda: radio.board.buffer is None)
        with driving(radio) as (_, blocks):
            assert next(blocks).snapshots == 4096


def test_unplugging_again_and_again_leaks_nothing_and_never_crashes():
    def descriptors():
        gc.collect()  # this kills the process if a buffer has outlived its context
        wait_until(lambda: not radio.connections)
        return len(list(Path("/proc/self/fd").iterdir()))

    with emulated(paced=False) as radio:
        before = descriptors()
        for _ in range(20):
            with driving(radio) as (_, blocks):
                assert next(blocks).sample_rate_hz == 1e6
                radio.unplug()
                with pytest.raises(RunError, match="Check its power"):
                    next(blocks)
            with driving(radio) as (_, blocks), pytest.raises(RunError, match="refused"):
                next(blocks)
            radio.replug()
        assert descriptors() <= before


def test_a_failure_during_a_change_ends_the_stream():
    with emulated(paced=False) as radio, driving(radio) as (driver, blocks):
        next(blocks)
        radio.unplug()
        with pytest.raises(RunError, match="Cannot change"):
            change(driver, center_hz=1e9)
        with pytest.raises(RunError, match="Cannot change"):
            next(blocks)


@pytest.mark.parametrize("is_busy", [False, True])
def test_an_overflow_is_flagged_exactly_where_the_samples_break(is_busy):
    with emulated(paced=False, keep=True) as radio, driving(radio) as (_, blocks):
        radio.board.is_busy = is_busy  # then it keeps its shorter queue
        got = list(islice(blocks, 4))
        radio.board.overflow()
        got += islice(blocks, 16)
    truth = {sent.samples.tobytes(): sent.sample for sent in radio.board.emitted}
    starts = [truth[block.samples.tobytes()] for block in got]
    broke = [after - before != 4096 for before, after in pairwise(starts)]
    assert sum(broke) == 1
    assert broke == ["gap" in block.flags for block in got[1:]]
    assert broke == [after.sample > end_of(before) for before, after in pairwise(got)]


def test_a_radio_that_silently_delivers_60_percent_has_the_rest_counted_as_lost():
    with emulated(minimal=True) as radio, driving(radio, block_samples=16384) as (_, blocks):
        radio.board.delivery, radio.board.queue_length = 0.6, 1000
        received, gaps = 0, 0
        for block in blocks:
            received += block.snapshots
            gaps += "gap" in block.flags
            if gaps == 2:
                break
    assert received / end_of(block) == pytest.approx(0.6, abs=0.12)


@pytest.mark.parametrize("keys", [{"center_hz": 1e9}, {"gain_db": 12}, {"sample_rate_hz": 3e6}])
def test_another_program_that_changes_the_radio_is_noticed(keys, monkeypatch):
    monkeypatch.setattr("rtbf.drivers.iio_driver.WATCH_S", 0)
    with emulated(paced=False) as radio, driving(radio) as (_, blocks):
        assert len(list(islice(blocks, 3))) == 3
        with driving(radio, **keys) as (_, others):
            next(others)
        with pytest.raises(RunError, match="Another program has changed"):
            next(blocks)
