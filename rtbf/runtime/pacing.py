"""Slowing a source that can wait down to signal time, so that people can watch it."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

from rtbf.engine.plan import Plan
from rtbf.stream.block import Block
from rtbf.stream.driver import Driver
from rtbf.stream.pieces import ending, pieces

_STEP_S = 0.05
_MOST_MADE_UP_S = 0.25  # after a longer hold-up, it carries on from where it is


class _Paced(Driver):
    """It stays lossless: a slow engine slows it further."""

    def __init__(self, driver: Driver, speed: float) -> None:
        super().__init__(driver.settings, driver.antennas)
        self._driver, self._speed = driver, speed

    @property
    def tunes(self) -> bool:  # type: ignore[override]
        return self._driver.tunes

    @property
    def live(self) -> bool:
        return False

    def change(self, settings: Any) -> int:
        sample = self._driver.change(settings)
        self.settings = self._driver.settings
        return sample

    def steer(self, az_deg: float, el_deg: float) -> int:
        return self._driver.steer(az_deg, el_deg)

    def blocks(self) -> Generator[Block | None, None, None]:
        due_s = 0.0
        with closing(self._driver.blocks()) as blocks:
            for block in blocks:
                self.malformed = self._driver.malformed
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


def paced(plan: Plan, speed: float) -> Plan:
    """Return a plan whose source is not live, at no more than `speed` times signal time."""
    return replace(plan, driver=_Paced(plan.driver, speed))
