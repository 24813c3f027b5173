"""What the map shows beside the present bearings: the station's path, and positions."""

import threading
import time
from operator import itemgetter
from typing import Any

from rtbf.fix.joining import Joiner
from rtbf.stream.event import is_event
from rtbf.web.tap import Tap

_AGE_S, _MEMORY_S = 5.0, 600.0
_HEADING_ERROR_DEG = 2.0  # a mast's or a vehicle's heading is seldom better
_MOST_LOAD = 0.05
_EVERY_S = 1.0


class Places:
    """Crosses the bearings that a moving station has taken. Nothing is done until it is asked."""

    def __init__(self, tap: Tap) -> None:
        self._tap, self._lock = tap, threading.Lock()
        self._epoch, self._due_at = "", 0.0

    def latest(self) -> dict[str, Any]:
        """Return the path, and each frequency's last fixes, whose `t` says how old they are."""
        tap = self._tap
        with self._lock:
            if self._epoch != tap.epoch:
                self._epoch, self._seen, self._due_at = tap.epoch, 0, 0.0
                self._joiner = Joiner(_AGE_S, _MEMORY_S, _HEADING_ERROR_DEG)
                self._fixes: list[Any] = []
            if (started_at := time.monotonic()) >= self._due_at:
                self._cross()
                spent_s = time.monotonic() - started_at
                self._due_at = started_at + max(_EVERY_S, spent_s / _MOST_LOAD)
            return {"epoch": self._epoch, "path": tap.path(), "fixes": self._fixes}

    def _cross(self) -> None:
        frames, events = self._tap.noted()
        fresh: list[tuple[int, Any]] = [each for each in (*frames, *events) if each[0] > self._seen]
        t_s = None
        for self._seen, heard in sorted(fresh, key=itemgetter(0)):
            match heard.get("station"):
                case {"lat_deg": float(lat_deg), "lon_deg": float(lon_deg)}:
                    t_s = heard["t"] + heard.get("duration_s", 0.0)
                    add = self._joiner.add_event if is_event(heard) else self._joiner.add
                    add("here", (lat_deg, lon_deg), t_s, heard)
        if t_s is not None:
            fixes = self._joiner.fixes(t_s, t_s, None, is_last=True)
            renewed = {name for fix in fixes for name in (fix["id"], fix["center_hz"])}
            kept = (fix for fix in self._fixes if renewed.isdisjoint((fix["id"], fix["center_hz"])))
            self._fixes = [*(fix for fix in kept if t_s - fix["t"] < _MEMORY_S), *fixes]
