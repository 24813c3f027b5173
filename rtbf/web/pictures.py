"""All that the page draws, as JSON: made once a round, however many are watching."""

import asyncio
import bisect
import json
import time
from collections.abc import Iterable
from operator import itemgetter
from pathlib import PurePath
from typing import Any, NamedTuple

from rtbf.array.view import View
from rtbf.display.curves import Glimpse, beam_patterns, spatial_spectrum, tenths
from rtbf.display.levels import channel_levels, power_spectrum_db, recent_samples
from rtbf.doa.spectra import SPECTRAL_METHODS
from rtbf.plan.pipeline import Plan
from rtbf.settings.streams import STREAM_BAND
from rtbf.stages.site import build_site
from rtbf.stream.frame import Frame
from rtbf.web.tap import EVERY_S, HISTORY_FRAMES, Tap

# The server shares the interpreter with the engine. Rounds come less often to stay within this.
_MOST_LOAD = 0.15
_LONGEST_ROUND_S = 2.0
# Above this load a live engine is near to losing samples, and the server takes less still.
_BUSY_ENGINE, _LOAD_BESIDE_IT = 0.8, 0.03


class Choice(NamedTuple):
    """The band that a viewer looks at, and the spatial spectrum. Empty is the default."""

    band: str
    method: str


class _Round(NamedTuple):
    epoch: str
    shared: str
    chosen: dict[Choice, str]
    history: list[tuple[int, str]]


class Painter:
    """Answers viewers in rounds. One who is slow to ask again simply skips some."""

    def __init__(self, tap: Tap) -> None:
        self._tap = tap
        self._next: asyncio.Task[_Round] | None = None
        self._choices: set[Choice] = set()
        self._one_at_a_time = asyncio.Lock()
        self._due_at = 0.0
        self._server_time_s = 0.0
        self._view: tuple[Plan, View] | None = None
        self._history: dict[int, str] = {}

    async def picture(self, choice: Choice, epoch: str, seen: int) -> str:
        """Return the next picture, with the history that is newer than entry `seen` of `epoch`."""
        self._tap.watch()
        self._choices.add(choice)
        self._next = self._next or asyncio.create_task(self._round())
        made = await asyncio.shield(self._next)
        first = bisect.bisect(made.history, seen if epoch == made.epoch else 0, key=itemgetter(0))
        history = ",".join(text for _, text in made.history[first:])
        return f'{{"run":{made.shared},"chosen":{made.chosen[choice]},"history":[{history}]}}'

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
        epoch, plan, frames, glimpses = tap.epoch, tap.plan, tap.latest(), tap.glimpses()
        view, signal = self._view_of(plan), self._signal()
        drawable = [frame["band"] for frame in frames if frame["band"] in glimpses]
        shared = _run(plan, view, frames) | {
            "epoch": epoch,
            "state": tap.state,
            "status": tap.status,
            "frames": frames,
            "drawable": drawable,
            "flags": tap.recent_flags(),
            "signal": signal,
            "dead": next((glimpse.dead for glimpse in glimpses.values()), ()),
            "most_history": HISTORY_FRAMES,
        }
        rate_hz = signal["rate_hz"] if signal else 0.0
        chosen = {}
        for choice in choices:
            band = choice.band if choice.band in drawable else _liveliest(frames, drawable)
            drawn = band and _chosen(glimpses[band], choice.method, plan, view, rate_hz)
            chosen[choice] = _json(drawn)
        self._history = {
            number: self._history.get(number) or _history_entry(number, frame)
            for number, frame in tap.history()
        }
        history = list(self._history.items())
        return _Round(epoch, _json(shared), chosen, history)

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
            "rate_hz": last.sample_rate_hz,
            "db": tenths(power_spectrum_db(samples, levels)),
            "power": tenths(levels.power_db),
            "peak": tenths(levels.peak_db),
        }


def _run(plan: Plan, view: View, frames: list[Frame]) -> dict[str, Any]:
    settings = plan.settings
    keys = {"name", "follow", "adapt", "nulls_az_deg", "monopulse"}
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
        "beam_bands": settings.band_names,
        "beams": [
            beam.model_dump(include=keys) | {"band": formed_in.get(beam.name, band)}
            for band in settings.band_names
            for beam in settings.beams_of(band)
        ],
    }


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


def _history_entry(number: int, frame: Frame) -> str:
    station = frame.get("station")
    tracks = [
        [track["id"], round(track["az_deg"], 2), round(track["sigma_deg"], 2), track["coasting"]]
        for track in frame["tracks"]
    ]
    found = [round(each["az_deg"], 2) for each in frame["detections"]]
    entry = {"n": number, "t": frame["t"], "tracks": tracks, "found": found}
    return _json(entry | ({"heading": station["heading_deg"]} if station else {}))


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
