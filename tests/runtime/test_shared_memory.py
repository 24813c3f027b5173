"""Samples stay whole for as long as either side of the shared memory holds any view of them."""

import os

import numpy as np
import pytest

from rtbf.sources.shared_memory import SharedMemory
from rtbf.stream.datatypes import view_samples

SIZE = 1 << 20


@pytest.fixture
def sides():
    descriptor = SharedMemory.create()
    yield SharedMemory(descriptor), SharedMemory(descriptor)
    os.close(descriptor)


def test_a_slot_is_used_again_only_when_its_last_view_has_gone(sides):
    driver, engine = sides

    def sent(value):
        return driver.lend(np.full(SIZE, value, np.uint8))

    first = sent(1)
    kept = view_samples(engine.borrow(*first), "cu8", 4)[10:20, 1]
    for value in range(2, 9):
        assert engine.borrow(*sent(value))[-1] == value
    assert (kept == 1).all()
    assert sent(9)[0] == 1
    del kept
    assert sent(10) == first


def test_samples_that_were_received_in_place_are_not_copied_nor_written_over(sides):
    driver, engine = sides
    received = driver.room(SIZE)
    received[:] = 7
    head, tail = (engine.borrow(*driver.lend(half)) for half in np.split(received, 2))
    received[[0, -1]] = 8
    assert (head[0], tail[-1]) == (8, 7)
    del head, tail
    driver.room(SIZE)[:] = 9
    assert received[1] == 7


def test_when_it_is_full_nothing_is_lent(sides):
    driver, _ = sides
    held = [driver.room(100 * SIZE) for _ in range(3)]
    assert [each is None for each in held] == [False, False, True]
    assert driver.lend(np.empty(100 * SIZE, np.uint8)) is None
