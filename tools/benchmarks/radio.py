"""The CPU time that reading an emulated Pluto takes, against pyadi-iio's own `rx()`."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from rtbf.plan.pipeline import plan_pipeline, read_pipeline
from rtbf.runtime.link import Link
from rtbf.sources.driver import Driver
from tools.benchmarks.processes import SNAPSHOTS, children_of, cpu_s, next_line, python
from tools.benchmarks.timing import Effort, Result, Trial

_WORK = "CPU time to read the emulated Pluto, 2 channels"
_RIVAL = "pyadi-iio's `rx()`"
_ROUNDS, _BLOCKS_PER_TURN = 3, 16
_TOLERANCE = 0.02  # the readers get different noise

# CPU seconds for a block, and the last block as complex (channels, snapshots).
_Reading = tuple[float, Any]


def comparisons() -> Iterator[Trial]:
    """Yield the trial."""
    yield Trial(_WORK, _compare)


def _compare(effort: Effort) -> Iterator[Result]:
    """The radio is another process, whose time is not counted. It serves one reader at a time."""
    with python("-m", "tests.emulators.iio_radios", "pluto", "--flat-out") as radio:
        uri = next_line(radio).strip()
        keys = {"source.uri": uri, "source.block_samples": SNAPSHOTS}
        # On a busy host the emulator falls behind real time, and the driver would say so.
        logging.getLogger("rtbf.drivers").setLevel(logging.ERROR)
        driver = plan_pipeline(read_pipeline("pluto").changed(keys)).driver
        readers = partial(_by_driver, driver), partial(_by_link, driver), partial(_by_rx, uri)
        rounds = [[read(effort.seconds / 2) for read in readers] for _ in range(_ROUNDS)]
    ours, supervised, rival = (
        min(side, key=lambda reading: reading[0]) for side in zip(*rounds, strict=True)
    )
    for work, (spent_s, block), target in (
        (_WORK, ours, 8),
        ("the same, with the hand-over from the driver's process", supervised, 4),
    ):
        covariance, expected = np.cov(block), np.cov(rival[1])
        error = float(np.linalg.norm(covariance - expected) / np.linalg.norm(expected))
        yield Result(work, _RIVAL, target, spent_s, rival[0], error, error < _TOLERANCE)


def _timed(read: Callable[[], Any], seconds: float, clock: Callable[[], float]) -> _Reading:
    for _ in range(4):
        read()
    best_s, ends_at = float("inf"), time.monotonic() + seconds
    while best_s == float("inf") or time.monotonic() < ends_at:
        before_s = clock()
        for _ in range(_BLOCKS_PER_TURN):
            last = read()
        best_s = min(best_s, (clock() - before_s) / _BLOCKS_PER_TURN)
    return best_s, last


def _by_rx(uri: str, seconds: float) -> _Reading:
    import adi

    radio = adi.ad9361(uri)
    radio.rx_enabled_channels, radio.rx_buffer_size = [0, 1], SNAPSHOTS
    try:
        return _timed(radio.rx, seconds, time.process_time)
    finally:
        radio.rx_destroy_buffer()


def _by_driver(driver: Driver, seconds: float) -> _Reading:
    with closing(driver.blocks()) as blocks:
        spent_s, block = _timed(partial(next, filter(None, blocks)), seconds, time.process_time)
    return spent_s, (block.samples @ [1, 1j]).T


def _by_link(driver: Driver, seconds: float) -> _Reading:
    """Count both processes, up to where the engine takes the block."""
    others = children_of(os.getpid())
    with Link(driver, patience_s=30) as link:

        def read() -> Any:
            while not (block := link.receive(1.0)):
                pass
            return block

        read()
        (child,) = children_of(os.getpid()) - others
        spent_s, block = _timed(read, seconds, lambda: time.process_time() + cpu_s(child))
    return spent_s, (block.samples @ [1, 1j]).T
