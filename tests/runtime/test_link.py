import threading

import numpy as np
import pytest

from rtbf import Block, Driver, RunError
from rtbf.runtime.link import Link

MEBIBYTE = np.zeros((1 << 16, 2), np.complex64)


class Flood(Driver):
    def __init__(self, live):
        self._live = live
        self.sent_all = threading.Event()

    @property
    def live(self):
        return self._live

    def blocks(self):
        for seq in range(300):
            yield Block(MEBIBYTE, seq << 16, 1e6, 1e9)
        self.sent_all.set()
        if not self.live:
            raise RunError("the cable is out")


def drain(link, into):
    while not link.ended:
        if block := link.receive(1):
            into.append(block)


def test_a_live_driver_never_waits_and_its_last_block_reveals_the_loss():
    driver, blocks = Flood(live=True), []
    with Link(driver) as link:
        assert driver.sent_all.wait(60)
        drain(link, blocks)
    assert len(blocks) <= 66
    assert blocks[-1].sample == 299 << 16


def test_any_other_driver_loses_nothing_even_when_it_then_fails():
    blocks = []
    with Link(Flood(live=False)) as link, pytest.raises(RunError, match="cable"):
        drain(link, blocks)
    assert [block.sample >> 16 for block in blocks] == list(range(300))
    assert np.shares_memory(blocks[0].samples, MEBIBYTE)
