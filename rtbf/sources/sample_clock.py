"""Sample indices and UTC for a radio that sends neither a counter nor time stamps."""

import time
from collections import deque

# A radio may run this much slower than the host's clock. Crystals stay within a tenth of it.
_DRIFT = 1e-3
_LEAST_SLACK_S = 0.1
# Lateness is loss once it has lasted this long, and this many blocks, without shrinking.
_PATIENCE_S = 0.4
_PATIENCE_BLOCKS = 4
_UTC_STEP_S = 0.5


class SampleClock:
    """Numbers a stream's blocks, and skips the samples that a radio fails to deliver.

    Blocks that waited in a queue come late and then catch up. Lost ones leave the stream late for
    good. `queue_s` is how much signal the radio can queue, and less lateness is never a loss.
    `sample` is the index of the next snapshot.
    """

    def __init__(self, rate_hz: float, queue_s: float) -> None:
        self._rate_hz = rate_hz
        self._slack_s = max(queue_s, _LEAST_SLACK_S)
        self._anchor: tuple[int, int] | None = None  # a sample index and its UTC
        self._due_s = 0.0  # when `sample` would be taken, on the monotonic clock
        self._lead_s = 0.0  # how much faster than any real radio the source has run
        self._late: tuple[float, float] | None = None  # since when, and by how much at first
        self._lags_s: deque[float] = deque(maxlen=_PATIENCE_BLOCKS)
        self.sample = 0

    def place(self, snapshots: int) -> tuple[int, int]:
        """Return the index and the UTC in ns of the start of a block that has just arrived."""
        now_s, length_s = time.monotonic(), snapshots / self._rate_hz
        if self._anchor is None:
            self._anchor = (self.sample, time.time_ns() - round(length_s * 1e9))
            self._due_s = now_s - length_s
        lag_s = now_s - self._due_s - length_s
        # An early block sets the pace at once. A late one moves it only as far as drift could.
        nudge_s = min(lag_s, _DRIFT * length_s)
        self._due_s += nudge_s
        self._lead_s = max(self._lead_s - nudge_s - _DRIFT * length_s, 0.0)
        self._advance(round(self._loss_s(now_s, lag_s - nudge_s) * self._rate_hz))
        self._follow_utc(now_s)
        placed = self.sample, self._utc_ns()
        self._advance(snapshots)
        return placed

    def resume(self, rate_hz: float, queue_s: float, at_least: int = 0) -> None:
        """Skip to the present, and by `at_least` snapshots, after a break in the stream."""
        if self._anchor is not None:
            self._advance(max(round((time.monotonic() - self._due_s) * self._rate_hz), at_least))
            if rate_hz != self._rate_hz:
                self._anchor = (self.sample, self._utc_ns())
        self._rate_hz, self._slack_s = rate_hz, max(queue_s, _LEAST_SLACK_S)
        self._late = None

    def _advance(self, snapshots: int) -> None:
        self.sample += snapshots
        self._due_s += snapshots / self._rate_hz

    def _loss_s(self, now_s: float, lag_s: float) -> float:
        if lag_s <= self._slack_s:
            self._late = None
            return 0.0
        if self._late is None or lag_s < self._late[1]:
            self._late = (now_s, lag_s)
            self._lags_s.clear()
        self._lags_s.append(lag_s)
        lasted = now_s - self._late[0] >= _PATIENCE_S and len(self._lags_s) == _PATIENCE_BLOCKS
        if not lasted or lag_s < max(self._lags_s):
            return 0.0
        self._late = None
        return min(self._lags_s)

    def _utc_ns(self) -> int:
        assert self._anchor is not None
        sample, utc_ns = self._anchor
        return utc_ns + round((self.sample - sample) * 1e9 / self._rate_hz)

    def _follow_utc(self, now_s: float) -> None:
        """Anchor again when drift has added up, or the host's clock has been set."""
        by_host_ns = time.time_ns() + round((self._due_s - now_s) * 1e9)
        strayed = abs(by_host_ns - self._utc_ns()) > _UTC_STEP_S * 1e9
        if strayed and self._lead_s < _UTC_STEP_S / 2:
            self._anchor = (self.sample, by_host_ns)
