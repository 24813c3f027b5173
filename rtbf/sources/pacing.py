"""Slowing a source that can wait down to signal time, so that people can watch it."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from rtbf.sources.driver import Abilities, Driver
from rtbf.sources.wrapper import Wrapper
from rtbf.stream.block import Block
from rtbf.stream.pieces import ending, pieces

_STEP_S = 0.05
_MOST_MADE_UP_S = 0.25  # after a longer hold-up, it carries on from where it is


class Paced(Wrapper):
    """No more than `speed` times signal time. It stays lossless: a slow engine slows it further."""

    def __init__(self, inner: Driver, speed: float) -> None:
        super().__init__(inner)
        self._speed = speed

    @property
    def abilities(self) -> Abilities:
        return replace(self.inner.abilities, live=False)

    def blocks(self) -> Generator[Block | None, None, None]:
        due_s = 0.0
        with closing(self.inner.blocks()) as blocks:
            for block in blocks:
                self.malformed = self.inner.malformed
                if block is None or not block.snapshots:
                    yield block
                    continue
                rate_hz = block.sample_rate_hz * self._speed
                for piece in pieces(block, max(int(min(rate_hz * _STEP_S, block.snapshots)), 1)):
                    while (wait_s := due_s - time.monotonic()) > 0:
                        time.sleep(min(wait_s, _STEP_S))
                        if wait_s > _STEP_S:
                            yield None
                    due_s = max(due_s, time.monotonic() - _MOST_MADE_UP_S)
                    due_s += piece.snapshots / rate_hz
                    yield piece
                if block.end:
                    yield ending(block)
