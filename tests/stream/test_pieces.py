"""Blocks are joined only where nothing is lost by it."""

from dataclasses import replace

import numpy as np
import pytest

from rtbf import Block
from rtbf.stream.pieces import joined, pieces

WHOLE = Block(np.arange(240, dtype=np.int16).reshape(40, 3, 2), 7, 3e6, 1e9, 12, 10**18)


def test_the_pieces_of_a_block_join_into_it():
    (block,) = joined(list(pieces(WHOLE, 9)))
    assert np.array_equal(block.samples, WHOLE.samples)
    assert replace(block, samples=None) == replace(WHOLE, samples=None)


@pytest.mark.parametrize(
    "change",
    [
        {"sample": 28},
        {"center_hz": 2e9},
        {"gain_db": 3.0},
        {"stream": "other"},
        {"flags": ("gap",)},
        {"end": True},
        {"utc_ns": None},
        {"utc_ns": 10**18 + 9000},
        {"samples": WHOLE.samples[20:].astype(np.int8)},
    ],
    ids=str,
)
def test_a_block_that_has_news_stays_apart(change):
    first, second = pieces(WHOLE, 20)
    blocks = [first, replace(second, **change)]
    assert list(map(id, joined(blocks))) == list(map(id, blocks))
