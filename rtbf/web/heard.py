"""Each emitter's last bearing, kept for the feeds while it is silent."""

import time
from typing import TypeVar

from rtbf.stream.event import Event, frame_of
from rtbf.stream.frame import Frame, Track

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_HOLD_S = 60.0
_MOST_HELD = 256


class LastHeard:
    """Holds a track for as long as it lives, and an event's emitter for a minute."""

    def __init__(self) -> None:
        self._tracks: dict[int, tuple[Frame, Track, int]] = {}
        self._events: dict[int, tuple[Event, int]] = {}
        self._latest: dict[tuple[str, float], Frame] = {}
        self._t_s = 0.0

    def take_frame(self, frame: Frame) -> None:
        """Note the tracks that a frame hears."""
        self._t_s, place = frame["t"], _place(frame)
        if frame["tracks"] or place in self._latest:
            _put(self._latest, place, frame)
        for track in frame["tracks"]:
            if not track["coasting"]:
                _put(self._tracks, track["id"], (frame, track, time.time_ns()))

    def take_event(self, event: Event) -> None:
        """Note an event's bearing."""
        if event["az_deg"] is not None:
            ago_ns = round(max(self._t_s - event["t"], 0) * 1e9)
            _put(self._events, event["emitter"], (event, time.time_ns() - ago_ns))

    def frames(self, newest: list[Frame]) -> list[Frame]:
        """Return a frame, of the time when it was heard, for each that the newest do not hear.

        Those frames have no `samples`, and the latest comes first.
        """
        heard = [track for frame in newest for track in frame["tracks"] if not track["coasting"]]
        frames: list[Frame] = []
        for frame, track, came_ns in self._tracks.values():
            alive = self._latest.get(_place(frame), frame)["tracks"]
            is_silent = track["id"] in {t["id"] for t in alive} - {t["id"] for t in heard}
            if is_silent and self._t_s - frame["t"] < _HOLD_S:
                utc_ns = frame["utc_ns"] or came_ns
                frames.append(frame | {"tracks": [track], "samples": 0, "utc_ns": utc_ns})
        tracked = {track.get("emitter") for track in (*heard, *(f["tracks"][0] for f in frames))}
        for event, came_ns in self._events.values():
            age_s = self._t_s - event["t"] - event["duration_s"]
            if age_s < _HOLD_S and event["emitter"] not in tracked:
                frames.append(frame_of(event) | {"utc_ns": event["utc_ns"] or came_ns})
        return sorted(frames, key=lambda frame: -(frame["utc_ns"] or 0))


def _place(frame: Frame) -> tuple[str, float]:
    """A surveyed band's centre wanders, but its name is its own."""
    return frame["band"], 0.0 if "/" in frame["band"] else frame["center_hz"]


def _put(held: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    held.pop(key, None)
    held[key] = value
    if len(held) > _MOST_HELD:
        del held[next(iter(held))]
