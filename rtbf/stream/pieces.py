"""Cutting a block into shorter ones, and joining blocks that follow one another."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from operator import attrgetter

import numpy as np

from rtbf.stream.block import EVENT_FLAGS, Block

_CLOCK_SLACK_NS = 500
_kind_of = attrgetter(
    *(field.name for field in fields(Block) if field.name not in ("samples", "sample", "utc_ns")),
    "samples.dtype",
    "samples.strides",
)


def pieces(block: Block, snapshots: int) -> Iterator[Block]:
    """Yield views of `block`, none longer than `snapshots`, and none marked as the end."""
    for start in range(0, block.snapshots, snapshots):
        yield part_of(block, start, snapshots)


def joined(blocks: Sequence[Block]) -> Iterator[Block]:
    """Yield the same samples and facts in as few blocks as can hold them."""
    start = 0
    for stop in range(1, len(blocks) + 1):
        if stop == len(blocks) or not _carries_on(blocks[start], blocks[stop - 1], blocks[stop]):
            first, parts = blocks[start], [block.samples for block in blocks[start:stop]]
            yield replace(first, samples=np.concatenate(parts)) if parts[1:] else first
            start = stop


def _carries_on(first: Block, last: Block, block: Block) -> bool:
    is_alike = _kind_of(block) == _kind_of(first) and block.samples.flags.c_contiguous
    if block.flags or block.sample != last.sample + last.snapshots or not is_alike:
        return False
    if first.utc_ns is None or block.utc_ns is None:
        return first.utc_ns == block.utc_ns
    passed_ns = (block.sample - first.sample) * 1e9 / block.sample_rate_hz
    return abs(block.utc_ns - first.utc_ns - passed_ns) <= _CLOCK_SLACK_NS


def ending(last: Block) -> Block:
    """Return the empty block that ends a stream after `last`."""
    return replace(part_of(last, last.snapshots, 0), flags=(), end=True)


def part_of(block: Block, start: int, snapshots: int) -> Block:
    """Return a view of up to so many snapshots, which is not marked as the end."""
    utc_ns = block.utc_ns
    return replace(
        block,
        samples=block.samples[start : start + snapshots],
        sample=block.sample + start,
        utc_ns=None if utc_ns is None else utc_ns + round(start * 1e9 / block.sample_rate_hz),
        flags=tuple(flag for flag in block.flags if start == 0 or flag not in EVENT_FLAGS),
        end=False,
    )
