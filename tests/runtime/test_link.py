import threading

import numpy as np
import pytest

from rtbf import Block, Driver, RunError, SourceSettings
from rtbf.runtime.link import Link

MEBIBYTE = np.zeros((1 << 16, 2), np.complex64)


class Flood(Driver):
    def __init__(self, live):
        super().__init__(SourceSettings(driver="flood"), None)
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


@pytest.mark.parametrize(
    "wrong",
    [MEBIBYTE, Block(MEBIBYTE.real, 0, 1e6, 1e9), Block(np.zeros((9, 4), "i2"), 0, 1e6, 1e9)],
)
def test_a_driver_that_yields_no_proper_block_is_told_what_one_is(wrong):
    driver = Flood(live=False)
    driver.blocks = lambda: (each for each in [wrong])
    with (
        Link(driver) as link,
        pytest.raises(RunError, match=r"flood driver yielded .* rtbf\.Block"),
    ):
        drain(link, [])


def test_a_driver_that_is_silent_without_a_reason_is_spoken_for(monkeypatch, caplog):
    monkeypatch.setattr("rtbf.runtime.link._SILENCE_S", 0.0)
    driver = Flood(live=True)
    driver.blocks = lambda: (None for _ in range(3))
    with Link(driver) as link:
        drain(link, [])
    assert caplog.text.count("No samples from the flood driver") == 1
