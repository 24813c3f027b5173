"""Slowing a source that can wait down to signal time, so that people can watch it."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from rtbf.sources.driver import Abilities, Driver
from rtbf.sources.wrapper import Wrapper
from rtbf.stream.block import Block
from rtbf.stream.pieces import ending, part_of

_STEP_S = 0.05
_MOST_MADE_UP_S = 0.25  # after a longer hold-up, it carries on from where it is


class Paced(Wrapper):
    """No more than `speed` times signal time. It stays lossless: a slow engine slows it further.

    Any thread may set `speed` and `is_paused`. Setting `sought_s` ends the stream, and the next
    one starts there. It plays `preview` snapshots of that even while paused, to have something to
    show. `position_s` is how much of the source lies behind.
    """

    def __init__(self, inner: Driver, speed: float) -> None:
        super().__init__(inner)
        self.speed, self.is_paused, self.preview = speed, False, 0
        self.sought_s: float | None = None
        self.position_s = 0.0

    @property
    def abilities(self) -> Abilities:
        return replace(self.inner.abilities, live=False)

    def blocks(self) -> Generator[Block | None, None, None]:
        self.position_s = skip_s = self.sought_s or 0.0
        owed, self.sought_s = self.preview, None
        due_s = 0.0
        with closing(self.inner.blocks()) as blocks:
            for block in blocks:
                self.malformed = self.inner.malformed
                if self.sought_s is not None:
                    return
                if block is None or not block.snapshots:
                    yield block
                    continue
                rate_hz, rest = block.sample_rate_hz, block
                if skip_s > 0:
                    skipped = min(round(skip_s * rate_hz), block.snapshots)
                    skip_s = skip_s - skipped / rate_hz if skipped == block.snapshots else 0.0
                    rest = part_of(block, skipped, block.snapshots)
                    yield None
                while rest.snapshots:
                    while (wait_s := due_s - time.monotonic()) > 0 or (self.is_paused and not owed):
                        time.sleep(min(wait_s, _STEP_S) if wait_s > 0 else _STEP_S)
                        if self.sought_s is not None:
                            return
                        if not 0 < wait_s <= _STEP_S:
                            yield None
                    count = max(int(min(rate_hz * self.speed * _STEP_S, rest.snapshots)), 1)
                    piece, rest = part_of(rest, 0, count), part_of(rest, count, rest.snapshots)
                    owed = max(owed - count, 0)
                    due_s = max(due_s, time.monotonic() - _MOST_MADE_UP_S)
                    due_s += 0 if self.is_paused else piece.snapshots / rate_hz / self.speed
                    self.position_s += piece.snapshots / rate_hz
                    yield piece
                if block.end:
                    yield ending(block)
