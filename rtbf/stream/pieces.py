"""Cutting a block into shorter ones, which bounds a queue of messages in bytes."""

from collections.abc import Iterator
from dataclasses import replace

from rtbf.stream.block import EVENT_FLAGS, Block


def pieces(block: Block, snapshots: int) -> Iterator[Block]:
    """Yield views of `block`, none longer than `snapshots`, and none marked as the end."""
    for start in range(0, block.snapshots, snapshots):
        yield part_of(block, start, snapshots)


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
