"""A summary of events by emitter, in bounded memory."""

import itertools
import statistics
from collections import deque
from dataclasses import dataclass, field

from rtbf.config.units import format_hertz
from rtbf.events.thresholds import SAME_CHANNEL_HZ
from rtbf.stream.event import Event

_MOST_EMITTERS = 256
_MOST_CHANNELS = 256
_LISTED_CHANNELS = 3
_RECENT = 32


@dataclass
class Entry:
    """One emitter. `placed` is its latest event with a direction, and `recent` has start times."""

    first: Event
    last: Event
    placed: Event | None = None
    count: int = 0
    on_air_s: float = 0.0
    channels_hz: list[float] = field(default_factory=list)
    recent: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT))

    @property
    def interval_s(self) -> float | None:
        """The time from pulse to pulse, if most come on such a beat. Some may be missed."""
        starts = sorted(self.recent)
        gaps = sorted(later - t for t, later in itertools.pairwise(starts))
        if len(gaps) < 3 or (beat := gaps[len(gaps) // 4]) <= 0:
            return None
        beats = [(gap, max(round(gap / beat), 1)) for gap in gaps]
        steady = [
            gap / n for gap, n in beats if n <= 4 and abs(gap - n * beat) < 0.04 * beat + 1e-3
        ]
        return statistics.median(steady) if len(steady) >= max(0.75 * len(gaps), 3) else None

    @property
    def frequencies(self) -> str:
        """Its channels, or their number and range."""
        channels = [format_hertz(round(hz, -2)) for hz in sorted(self.channels_hz)]
        if len(channels) <= _LISTED_CHANNELS:
            return ", ".join(channels)
        more = " or more" * (len(channels) >= _MOST_CHANNELS)
        return f"{len(channels)}{more} channels, {channels[0]} to {channels[-1]}"


class Roster:
    """`entries` holds those heard most lately, by id. `count` is of all events."""

    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}
        self.count = 0

    def add(self, event: Event) -> None:
        """Take in one event."""
        entry = self.entries.pop(event["emitter"], None) or Entry(event, event)
        self.entries[event["emitter"]] = entry
        if len(self.entries) > _MOST_EMITTERS:
            del self.entries[next(iter(self.entries))]
        self.count += 1
        entry.last, entry.count = event, entry.count + 1
        entry.placed = entry.placed if event["az_deg"] is None else event
        entry.on_air_s += event["duration_s"]
        if "cut" not in event["flags"]:
            entry.recent.append(event["t"])
        center_hz, reach_hz = event["center_hz"], max(SAME_CHANNEL_HZ, event["bandwidth_hz"] / 4)
        is_new = all(abs(center_hz - hz) > reach_hz for hz in entry.channels_hz)
        if is_new and len(entry.channels_hz) < _MOST_CHANNELS:
            entry.channels_hz.append(center_hz)

    def busiest(self, count: int) -> list[Entry]:
        """Return those with the most events, by id."""
        entries = sorted(self.entries.values(), key=lambda entry: -entry.count)
        return sorted(entries[:count], key=lambda entry: entry.last["emitter"])
