"""All that the page draws, as JSON: made once a round, however many are watching."""

import asyncio
import bisect
import json
import time
from collections.abc import Iterable
from operator import itemgetter
from pathlib import PurePath
from typing import Any, NamedTuple

from rtbf.array.angles import wrap_deg
from rtbf.array.view import View
from rtbf.display.curves import Glimpse, beam_patterns, spatial_spectrum, tenths
from rtbf.display.levels import channel_levels, power_spectrum_db, recent_samples
from rtbf.doa.spectra import SPECTRAL_METHODS
from rtbf.plan.pipeline import Plan
from rtbf.settings.streams import STREAM_BAND
from rtbf.sources.pacing import Paced
from rtbf.stages.site import build_site
from rtbf.stages.span import Flag
from rtbf.stream.event import Event
from rtbf.stream.frame import Frame, doubts
from rtbf.web.desk import Desk
from rtbf.web.forms import tables_of
from rtbf.web.tap import EVERY_S, HISTORY_EVENTS, HISTORY_FRAMES, Tap

# The server shares the interpreter with the engine. Rounds come less often to stay within this.
_MOST_LOAD = 0.15
_LONGEST_ROUND_S = 2.0
# Above this load a live engine is near to losing samples, and the server takes less still.
_BUSY_ENGINE, _LOAD_BESIDE_IT = 0.8, 0.03
_SAME_DEG = 3.0


class Choice(NamedTuple):
    """The band that a viewer looks at, and the spatial spectrum. Empty is the default."""

    band: str
    method: str


class _Round(NamedTuple):
    epoch: str
    shared: str
    chosen: dict[Choice, str]
    history: list[tuple[int, str]]
    events: list[tuple[int, str]]


class Painter:
    """Answers viewers in rounds. One who is slow to ask again simply skips some."""

    def __init__(self, tap: Tap, desk: Desk, tiles: str | None) -> None:
        self._tap, self._desk, self._tiles = tap, desk, tiles
        self._next: asyncio.Task[_Round] | None = None
        self._choices: set[Choice] = set()
        self._one_at_a_time = asyncio.Lock()
        self._due_at = 0.0
        self._server_time_s = 0.0
        self._view: tuple[Plan, View] | None = None
        self._texts: dict[int, str] = {}

    async def picture(self, choice: Choice, epoch: str, seen: int, may_change: bool) -> str:
        """Return the next picture, with what is newer than entry `seen` of `epoch` in its lists."""
        self._tap.watch()
        self._choices.add(choice)
        self._next = self._next or asyncio.create_task(self._round())
        made = await asyncio.shield(self._next)
        parts = {"run": made.shared, "chosen": made.chosen[choice], "may_change": _json(may_change)}
        for name, entries in (("history", made.history), ("events", made.events)):
            first = bisect.bisect(entries, seen if epoch == made.epoch else 0, key=itemgetter(0))
            parts[name] = f"[{','.join(text for _, text in entries[first:])}]"
        return "{" + ",".join(f'"{name}":{text}' for name, text in parts.items()) + "}"

    async def _round(self) -> _Round:
        async with self._one_at_a_time:
            await asyncio.sleep(self._due_at - time.monotonic())
            choices, self._choices, self._next = self._choices, set(), None
            started_at = time.monotonic()
            self._due_at = started_at + EVERY_S
            made = await asyncio.to_thread(self._paint, choices)
            answering_s = min(time.thread_time() - self._server_time_s, EVERY_S)
            round_s = (time.monotonic() - started_at + answering_s) / self._allowed_load()
            self._server_time_s = time.thread_time()
            self._due_at = started_at + min(max(round_s, EVERY_S), _LONGEST_ROUND_S)
            return made

    def _allowed_load(self) -> float:
        status = self._tap.status
        is_busy = status and status["load"] > _BUSY_ENGINE and self._tap.plan.driver.live
        return _LOAD_BESIDE_IT if is_busy else _MOST_LOAD

    def _paint(self, choices: Iterable[Choice]) -> _Round:
        tap = self._tap
        epoch, revision, plan, glimpses = tap.epoch, tap.revision, tap.plan, tap.glimpses()
        frames, flags, controller = (
            _unrepeated(tap.latest(), plan),
            tap.recent_flags(),
            tap.controller(),
        )
        reasons = controller.reasons if controller else {}
        view, signal = self._view_of(plan), self._signal()
        drawable = [frame["band"] for frame in frames if frame["band"] in glimpses]
        shared = _run(plan, view, frames) | {
            "epoch": epoch,
            "state": tap.state,
            "status": tap.status,
            "frames": frames,
            "drawable": drawable,
            "flags": _unexpected(flags),
            "reasons": {flag: reasons[flag] for flag in flags if flag in reasons},
            "doubtful": doubts(Flag),
            "revision": revision,
            "desk": self._desk.summary(),
            "tiles": self._tiles,
            "replay": _replay(plan, tap.length_s),
            "first_t": min(tap.first_t_s, 1e15),
            "signal": signal,
            "dead": next((glimpse.dead for glimpse in glimpses.values()), ()),
            "most_history": HISTORY_FRAMES,
            "most_events": HISTORY_EVENTS,
            "scan": _scanned_hz(plan, signal["rate_hz"]) if signal else None,
        }
        rate_hz = signal["rate_hz"] if signal else 0.0
        chosen = {}
        for choice in choices:
            band = choice.band if choice.band in drawable else _liveliest(frames, drawable)
            drawn = band and _chosen(glimpses[band], choice.method, plan, view, rate_hz)
            chosen[choice] = _json(drawn)
        noted, texts = tap.noted(), self._texts
        history = [(n, texts.get(n) or _history_entry(n, f, rate_hz)) for n, f in noted.frames]
        events = [(n, texts.get(n) or _event_entry(n, event)) for n, event in noted.events]
        self._texts = dict(history + events)
        return _Round(epoch, _json(shared), chosen, history, events)

    def _view_of(self, plan: Plan) -> View:
        if self._view is None or self._view[0] is not plan:
            self._view = (plan, build_site(plan.settings, plan.laid_out_at_hz).view)
        return self._view[1]

    def _signal(self) -> dict[str, Any] | None:
        if not (blocks := self._tap.blocks()):
            return None
        samples, last = recent_samples(blocks), blocks[-1]
        levels = channel_levels(samples)
        return {
            "sample": last.sample + last.snapshots,
            "center_hz": last.center_hz,
            "lo_offset_hz": last.lo_offset_hz,
            "rate_hz": last.sample_rate_hz,
            "db": tenths(power_spectrum_db(samples, levels)),
            "power": tenths(levels.power_db),
            "peak": tenths(levels.peak_db),
        }


def _run(plan: Plan, view: View, frames: list[Frame]) -> dict[str, Any]:
    settings, station = plan.settings, plan.settings.station
    keys = {"name", "follow", "adapt", "nulls_az_deg", "monopulse", "rank", "recording"}
    # A beam with narrow streams has moved to a band that the settings do not name.
    moved = [frame for frame in frames if frame["band"].startswith(STREAM_BAND)]
    formed_in = {beam["name"]: frame["band"] for frame in moved for beam in frame["beams"]}
    return {
        "pipeline": PurePath(plan.file.origin).name,
        "source": plan.stream.name,
        "is_live": plan.driver.live,
        "snapshots": plan.stream.snapshots,
        "az_range": view.az_range_deg,
        "el_range": view.el_range_deg,
        "heading": settings.array.heading_deg,
        "bands": [band.name for band in settings.bands],
        "tables": tables_of(plan),
        "recording": settings.output.recording,
        "has_events": bool(settings.events),
        "has_clips": bool(settings.events and settings.events.clips),
        "has_survey": bool(settings.survey),
        "has_place": bool(station and (station.gpsd or station.lat_deg is not None)),
        "beam_bands": settings.band_names,
        "beams": [
            beam.model_dump(include=keys)
            | {
                "band": formed_in.get(beam.name, band),
                "told_band": band,
                "told_az_deg": beam.az_deg,
            }
            for band in settings.beam_bands
            for beam in settings.beams_of(band)
        ],
    }


def _scanned_hz(plan: Plan, rate_hz: float) -> tuple[float, float] | None:
    """Return the lowest and the highest frequency that a scan hears, if there is one."""
    centers_hz = plan.settings.tunings_hz(rate_hz)
    return (min(centers_hz) - rate_hz / 2, max(centers_hz) + rate_hz / 2) if centers_hz else None


def _replay(plan: Plan, length_s: float | None) -> dict[str, Any] | None:
    if not isinstance(driver := plan.driver, Paced):
        return None
    return {
        "paused": driver.is_paused,
        "speed": min(driver.speed, 1e15),
        "position_s": driver.position_s,
        "length_s": length_s,
        "is_seeking": driver.sought_s is not None,
    }


def _unrepeated(frames: list[Frame], plan: Plan) -> list[Frame]:
    """Leave out each surveyed emitter that a band around it is tracking too."""
    names = {band.name for band in plan.settings.bands}
    bands = [frame for frame in frames if frame["band"] in names]

    def is_repeated(frame: Frame) -> bool:
        known_deg = [
            track["az_deg"]
            for band in bands
            if abs(frame["center_hz"] - band["center_hz"]) <= band.get("bandwidth_hz", 0.0) / 2
            for track in band["tracks"]
        ]
        return bool(frame["tracks"]) and all(
            any(
                abs(wrap_deg(t["az_deg"] - deg)) < _SAME_DEG + 3 * t["sigma_deg"]
                for deg in known_deg
            )
            for t in frame["tracks"]
        )

    return [frame for frame in frames if frame["band"] in names or not is_repeated(frame)]


def _unexpected(flags: list[str]) -> list[str]:
    """A retune is no fault, and nor are the samples that a radio loses as it settles."""
    return [f for f in flags if f not in ("retuned", "gap")] if "retuned" in flags else flags


def _liveliest(frames: list[Frame], drawable: list[str]) -> str | None:
    """Return the first band that has a track, or else the first."""
    tracked = {frame["band"] for frame in frames if frame["tracks"]}
    return min(drawable, key=lambda band: band not in tracked, default=None)


def _chosen(
    glimpse: Glimpse, method: str, plan: Plan, view: View, rate_hz: float
) -> dict[str, Any]:
    settings, band = plan.settings, glimpse.frame["band"]
    method = next(
        each for each in (method, settings.doa.method, "capon") if each in SPECTRAL_METHODS
    )
    return {
        "band": band,
        "spatial": spatial_spectrum(glimpse, view, method),
        "patterns": beam_patterns(glimpse, view, settings.beams_of(band), rate_hz),
    }


def _history_entry(number: int, frame: Frame, rate_hz: float) -> str:
    station = frame.get("station")
    tracks = [
        [track["id"], round(track["az_deg"], 2), round(track["sigma_deg"], 2), track["coasting"]]
        for track in frame["tracks"]
    ]
    found = [round(each["az_deg"], 2) for each in frame["detections"]]
    entry = {"n": number, "t": frame["t"], "tracks": tracks, "found": found}
    entry["until"] = frame["t"] + (frame["samples"] / rate_hz if rate_hz else 0.0)
    if flags := _unexpected(frame["flags"]):
        entry["flags"] = flags
    return _json(entry | ({"heading": station["heading_deg"]} if station else {}))


def _event_entry(number: int, event: Event) -> str:
    """A clip is asked for by its event's number, so its path stays here."""
    return _json({**event, "n": number, "clip": event["clip"] is not None})


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
