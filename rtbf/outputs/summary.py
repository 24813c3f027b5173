"""The few lines that close a run."""

import time
from collections import Counter
from typing import Any

from rtbf.engine.results import Result
from rtbf.events.roster import Entry, Roster
from rtbf.outputs.sink import Sink
from rtbf.stream.block import Block
from rtbf.stream.event import Ended
from rtbf.stream.frame import Frame, Track
from rtbf.stream.status import Status

_TRACKS_KEPT = 256
_TRACKS_SHOWN = 8
_EMITTERS_SHOWN = 24
_TOTALS = ("frames", "samples", "lost_samples", "malformed", "restarts", "dropped_frames")


class Summary(Sink):
    """Tallies frames as they pass, in bounded memory. Runs that a reload started add up."""

    name = "summary"

    def __init__(self, tells_tracks: bool = True) -> None:
        self._tells_tracks = tells_tracks
        self._flags: Counter[str] = Counter()
        self._frames_with_detections = 0
        self._track_count = 0
        self._tracks: dict[int, tuple[float, Frame, Track]] = {}  # first seen, and the latest
        self._roster = Roster()
        self._ended: Counter[str] = Counter()  # the totals of runs that are over
        self._present: dict[str, Any] = {}
        self._is_over = False
        self._started_at: float | None = None

    def write_block(self, block: Block) -> None:
        self._started_at = self._started_at or time.monotonic()
        if self._is_over:  # ids and times start again
            self._tracks.clear()
            self._roster.entries.clear()
            self._is_over = False

    def write(self, result: Result) -> None:
        self.write_each([result])

    def write_each(self, results: list[Result]) -> None:
        tracks = self._tracks
        for result in results:
            frame = result.frame
            if frame["flags"] and len(self._flags) < 64:
                self._flags.update(frame["flags"])
            if not self._tells_tracks:
                continue
            if frame["detections"]:
                self._frames_with_detections += 1
            for track in frame["tracks"]:
                if not track["coasting"]:
                    if (known := tracks.pop(track["id"], None)) is None:
                        self._track_count += 1
                    tracks[track["id"]] = (known[0] if known else frame["t"], frame, track)
        while len(self._tracks) > _TRACKS_KEPT:
            del self._tracks[next(iter(self._tracks))]

    def write_event(self, ended: Ended) -> None:
        self._roster.add(ended.event)

    def write_status(self, status: Status) -> None:
        rate_hz = status["sample_rate_hz"]
        self._present = {key: count for key, count in status.items() if key in _TOTALS}
        self._present["signal_s"] = status["samples"] / rate_hz if rate_hz else 0.0
        if status["state"] not in ("running", "waiting"):
            self._ended.update(self._present)
            self._present, self._is_over = {}, True

    def text(self) -> str:
        """Return the summary of a run that has just ended."""
        status = self._ended + Counter(self._present)
        if not (status["samples"] and self._started_at):
            return f"No samples came; {_count(status['malformed'], 'malformed message')} skipped."
        elapsed_s, signal_s = time.monotonic() - self._started_at, status["signal_s"]
        found = (
            f"{_count(status['frames'], 'frame')}, {self._frames_with_detections:,} with "
            f"detections; {_count(self._track_count, 'track')}. "
        )
        found *= bool(status["frames"]) and self._tells_tracks
        lines = [
            f"{found}{signal_s:.4g} s of signal in {elapsed_s:.3g} s.",
            f"{_count(status['samples'], 'snapshot')} processed, {status['lost_samples']:,} lost; "
            f"{_count(status['malformed'], 'malformed message')} skipped.",
        ]
        if status["restarts"]:
            lines.append(f"{_count(status['restarts'], 'restart')} of the radio.")
        if status["dropped_frames"]:
            lines.append(f"{_count(status['dropped_frames'], 'frame')} missed by a slow output.")
        if self._flags:
            flags = ", ".join(f"{flag} {count:,}" for flag, count in self._flags.most_common())
            lines.append(f"Flagged frames: {flags}.")
        longest = sorted(self._tracks.values(), key=lambda seen: seen[0] - seen[1]["t"])
        for first_s, frame, track in sorted(longest[:_TRACKS_SHOWN], key=lambda s: s[2]["id"]):
            lines.append(
                f"  track {track['id']} in {frame['band']}: {first_s:.2f} to {frame['t']:.2f} s, "
                f"last at {track['az_deg']:.2f}° ± {track['sigma_deg']:.2g}°"
                + (f", {track['range_m']:,.0f} m" if "range_m" in track else "")
            )
        if roster := self._roster.entries:
            events, emitters = _count(self._roster.count, "event"), _count(len(roster), "emitter")
            lines.append(f"{events} from {emitters}.")
            lines += map(_emitter_line, self._roster.busiest(_EMITTERS_SHOWN))
        return "\n".join(lines)


def _emitter_line(entry: Entry) -> str:
    placed, where = entry.placed, "with no direction"
    if placed:
        bearing_deg = placed["bearing_deg"]
        where = f"at {placed['az_deg']:.1f}° ± {placed['sigma_deg']:.2g}°"
        if bearing_deg is not None and "station" in placed:
            where += f", bearing {round(bearing_deg, 1) % 360:.1f}°"
    beat = f", one every {interval_s:.4g} s" if (interval_s := entry.interval_s) else ""
    return (
        f"  emitter {entry.last['emitter']} {where}, on {entry.frequencies}: "
        f"{_count(entry.count, 'event')}{beat}, {entry.on_air_s:.3g} s on the air"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
