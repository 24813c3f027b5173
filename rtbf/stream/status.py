"""The `status` message."""

from typing import Literal, TypedDict

STATUS_VERSION = 1

State = Literal["waiting", "running", "ended", "stopped", "failed"]


class Status(TypedDict):
    """How a run is going. Counts are since its start; rates are since the previous status."""

    v: int
    state: State
    source: str
    problem: str | None
    restarts: int
    sample_rate_hz: float | None
    center_hz: float | None
    received_rate_hz: float
    samples: int
    lost_samples: int
    malformed: int
    frames: int
    dropped_frames: int
    load: float
    latency_ms: float | None
