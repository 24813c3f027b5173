"""Counting a run's work, for its status."""

import time

from rtbf.stream.block import Block
from rtbf.stream.status import STATUS_VERSION, State, Status

_EVERY_S = 1.0


class Meter:
    """Adds up samples, frames and time spent, and turns them into status messages."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._tuning: tuple[float, float] | tuple[None, None] = (None, None)
        self._since = time.monotonic()
        self._samples_then = 0
        self._busy_s = 0.0
        self._worst_latency_s: float | None = None
        self.samples = 0
        self.frames = 0

    @property
    def is_due(self) -> bool:
        """Whether it is time for another status."""
        return time.monotonic() - self._since >= _EVERY_S

    def count_block(self, block: Block) -> None:
        """Count a block that the engine is given."""
        self._tuning = (block.sample_rate_hz, block.center_hz)
        self.samples += block.snapshots

    def count_time(self, started_at: float, sent_at: float | None) -> None:
        """Count the work on a block. `sent_at` is when it left the driver, if it made a frame."""
        now = time.monotonic()
        self._busy_s += now - started_at
        if sent_at is not None:
            self._worst_latency_s = max(self._worst_latency_s or 0.0, now - sent_at)

    def status(
        self,
        state: State | None,
        *,
        problem: str | None,
        restarts: int,
        lost_samples: int,
        malformed: int,
        dropped_frames: int,
    ) -> Status:
        """Return the status since the last one. With no `state`, it is running or waiting."""
        now = time.monotonic()
        elapsed_s, received = max(now - self._since, 1e-9), self.samples - self._samples_then
        latency_s = self._worst_latency_s
        status: Status = {
            "v": STATUS_VERSION,
            "state": state or ("running" if received else "waiting"),
            "source": self._source,
            "problem": problem,
            "restarts": restarts,
            "sample_rate_hz": self._tuning[0],
            "center_hz": self._tuning[1],
            "received_rate_hz": received / elapsed_s,
            "samples": self.samples,
            "lost_samples": lost_samples,
            "malformed": malformed,
            "frames": self.frames,
            "dropped_frames": dropped_frames,
            "load": min(self._busy_s / elapsed_s, 1.0),
            "latency_ms": None if latency_s is None else latency_s * 1000,
        }
        self._since, self._samples_then = now, self.samples
        self._busy_s, self._worst_latency_s = 0.0, None
        return status
