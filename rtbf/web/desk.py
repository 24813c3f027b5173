"""What the page asks of a run: changes that can be undone, and saving them."""

import itertools
import math
import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rtbf.config.editing import carried, differences, edit_file, edited_text
from rtbf.config.presets import presets
from rtbf.config.saving import create
from rtbf.config.text import read_text, read_toml
from rtbf.engine.engine import Engine
from rtbf.errors import InputError, RunError
from rtbf.plan.pipeline import PipelineFile, Plan, check_pipeline, check_settings
from rtbf.plan.requests import fixed_key, requested_file
from rtbf.runtime.control import Edit, refusal
from rtbf.sources.pacing import Paced
from rtbf.web.forms import described, in_plain_words
from rtbf.web.tap import FINAL_STATES, Tap

Reply = dict[str, Any]

NOT_STARTED = refusal("The run has not started yet.", retry=True)
RECORDINGS, CLIPS = "recordings", "clips"  # the folders, where the pipeline names none
_MOST_UNDONE = 50
_MOST_STEPS = 600
_PREVIEW_FRAMES = 6  # enough for a track


class _Done(NamedTuple):
    number: int
    before: Mapping[str, Any]
    after: Mapping[str, Any]


class Desk:
    """Takes the page's requests one at a time. None of them names a file: those are chosen here."""

    def __init__(self, tap: Tap) -> None:
        self._tap = tap
        self._lock = threading.Lock()
        self._done: deque[_Done] = deque(maxlen=_MOST_UNDONE)
        self._numbers = itertools.count(1)
        self._own_file: Path | None = None  # what a preset has been saved as
        self._summary: tuple[object, dict[str, Any]] = (None, {})

    def summary(self) -> dict[str, Any]:
        """Say what is not saved, where it would go, and what can be undone."""
        tap, last = self._tap, next(reversed(self._done), None)
        if (basis := (tap.revision, id(tap.saved), last and last.number)) != self._summary[0]:
            summary = {
                "unsaved": _changes(tap.saved, tap.plan.file.tables),
                "file": self._target().name,
                "undo": last and {"number": last.number, "words": _changes(*last[1:])},
            }
            self._summary = basis, summary
        return self._summary[1]

    def answer(self, request: Mapping[str, Any]) -> Reply:
        """Return the reply, as the control socket would give it. It waits."""
        with self._lock:
            try:
                return {**self._answer(request), "revision": self._tap.revision}
            except (InputError, RunError) as error:
                return refusal(str(error))

    def change(self, edit: Edit, can_undo: bool = True) -> Reply:
        """Make a trusted edit, or refuse it in the page's words."""
        if (controller := self._tap.controller()) is None:
            return NOT_STARTED
        files, driver = [self._tap.plan.file], self._tap.plan.driver

        def noted(file: PipelineFile) -> PipelineFile:
            files[:] = file, edit(file)
            return files[1]

        waits = controller.is_closed and isinstance(driver, Paced) and driver.sought_s is None
        reply, tried = (
            (self._change_for_next_time if waits else controller.change)(noted),
            files[-1],
        )
        if not reply["ok"]:
            return reply | {"error": in_plain_words(reply["error"], tried.origin, tried.tables)}
        if can_undo and _changes(files[0].tables, tried.tables):
            self._done.append(_Done(next(self._numbers), files[0].tables, tried.tables))
            reply["undo"] = self._done[-1].number
        return reply

    def _change_for_next_time(self, edit: Edit) -> Reply:
        """Change a replay that has ended, and may be played again."""
        old = self._tap.plan
        try:
            settings, source = check_pipeline(file := edit(old.file), old.resources)
            if source != old.driver.settings or fixed_key(old.file, file):
                raise InputError("That cannot change once a replay has ended.")
            Engine((new := replace(old, file=file, settings=settings)).setup)
        except InputError as error:
            return refusal(str(error))
        self._tap.adopt(new)
        return {"ok": True}

    def _answer(self, request: Mapping[str, Any]) -> Reply:
        match request:
            case {"command": "change", "steps": list(steps)} if len(steps) <= _MOST_STEPS:
                return self.change(lambda file: _stepped(file, steps))
            case {"command": "undo", "number": int(number)}:
                return self._undo(number)
            case {"command": "save"}:
                return self._save()
            case {"command": "record", "beam": str() | None as beam, "on": bool(on)}:
                key = "output.recording" if beam is None else f"beams.{beam}.recording"
                folder = (
                    {} if self._tap.plan.settings.output.folder else {"output.folder": RECORDINGS}
                )
                return self.change(lambda file: file.changed({key: on or None, **folder}))
            case {"command": "clips"}:
                return self.change(_with_clips)
            case {"command": "play"} if isinstance(driver := self._tap.plan.driver, Paced):
                return self._play(driver, request)
        raise InputError("The request is not known.")

    def _undo(self, number: int) -> Reply:
        if (done := next((each for each in self._done if each.number == number), None)) is None:
            raise InputError("That has been undone already.")
        # A beam that comes back must not start its recording again, on top of the one that it made.
        before, after = (_lasting(tables) for tables in done[1:])
        reply = self.change(lambda f: replace(f, tables=carried(after, before, f.tables)), False)
        if reply["ok"]:
            self._done.remove(done)
        return reply

    def _play(self, driver: Paced, request: Mapping[str, Any]) -> Reply:
        speed, sought_s = request.get("speed", driver.speed), request.get("seek")
        if sought_s is not None and not (isinstance(sought_s, int | float) and 0 <= sought_s < 1e9):
            raise InputError("A replay's position is a time from 0.")
        if not (isinstance(speed, int | float) and speed >= 1e-9):
            raise InputError("A replay's speed is a factor above 0.")
        driver.speed, driver.is_paused = speed, bool(request.get("paused", driver.is_paused))
        if sought_s is not None:
            plan = self._tap.plan
            driver.preview = _PREVIEW_FRAMES * plan.settings.frames.samples
            end_s, rate_hz = self._tap.length_s or driver.position_s, plan.stream.sample_rate_hz
            driver.sought_s = min(sought_s, max(end_s - driver.preview / (rate_hz or math.inf), 0))
        return {"ok": True}

    def _target(self) -> Path:
        """Return the pipeline's file, or else a free name in the working folder."""
        file = self._tap.plan.file
        if self._own_file or (file.path and file.path not in presets().values()):
            return self._own_file or file.path  # type: ignore[return-value]
        stem = Path(file.origin).stem
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        return next(path for name in names if not (path := Path(f"{name}.toml")).exists())

    def _save(self) -> Reply:
        tap, target = self._tap, self._target()
        file, notes = tap.plan.file, list[str]()
        old = _lasting(tap.saved)
        new = _without_track_ids(_lasting(file.tables), old, self._pointing(), notes)
        try:
            if target in (file.path, self._own_file):
                edit_file(target, old, new)
            else:  # the new file is the whole station, with what the command line gave it too
                text, shipped = (
                    (read_text(file.path), read_toml(file.path)) if file.path else ("", {})
                )
                create(target, edited_text(text, shipped, carried(old, new, tap.saved)).encode())
                self._own_file = target
                notes.insert(0, f"Next time, start it with: rtbf run {target}")
        except OSError as error:
            raise RunError(f"Cannot write {target}: {error.strerror}.") from error
        tap.saved = file.tables
        return {"ok": True, "words": " ".join([f"Saved in {target.name}.", *notes])}

    def _pointing(self) -> dict[str, float | None]:
        frames = [] if self._tap.state in FINAL_STATES else self._tap.latest()
        return {beam["name"]: beam["az_deg"] for frame in frames for beam in frame["beams"]}


def _stepped(file: PipelineFile, steps: list[Any]) -> PipelineFile:
    for step in steps:
        file = requested_file(file, step)
    return file


def _with_clips(file: PipelineFile) -> PipelineFile:
    return file.changed({"events.clips": file.tables.get("events", {}).get("clips", CLIPS)})


def _lasting(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return tables without what they record and send, which is no setting to save or to undo."""

    def less(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
        return {key: value for key, value in table.items() if key not in keys}

    kept = less(tables, "output", "streams")
    if "events" in kept:
        kept["events"] = less(kept["events"], "log")
    if "beams" in kept:
        kept["beams"] = [less(beam, "record", "recording") for beam in kept["beams"]]
    return kept


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [*dict.fromkeys(map(described, differences(_lasting(old), _lasting(new))))]


def _without_track_ids(
    new: dict[str, Any], old: dict[str, Any], pointing: dict[str, float | None], notes: list[str]
) -> dict[str, Any]:
    """Leave out the tracks' numbers that the page has set: another run gives them to others."""
    before = {beam["name"]: beam for beam in old.get("beams", ())}
    for beam in new.get("beams", ()):
        name, was = beam["name"], before.get(beam["name"], {})
        if isinstance(beam.get("follow"), int) and beam["follow"] != was.get("follow"):
            del beam["follow"]
            beam.pop("follow_range_deg", None)
            if beam.get("adapt") != "blind":
                beam.setdefault("az_deg", round(pointing.get(name) or 0.0, 1))
            notes.append(f"Tracks get new numbers at a restart, so “{name}” will not follow then.")
        if beam.get("nulls_follow") and beam["nulls_follow"] != was.get("nulls_follow"):
            del beam["nulls_follow"]
            notes.append(f"The nulls that “{name}” keeps on tracks are not saved.")
    return new


def unrecorded(plan: Plan) -> Plan:
    """Return it for playing a capture again, which must add nothing to the first time's files."""
    tables = plan.file.tables
    output = {k: v for k, v in tables.get("output", {}).items() if k not in ("log", "recording")}
    streams = zip(tables.get("streams", ()), plan.settings.streams, strict=True)
    sockets = {"output": output, "streams": [typed for typed, each in streams if each.is_served]}
    file = replace(plan.file, tables=_lasting(tables) | sockets)
    return replace(plan, file=file, settings=check_settings(file, plan.resources))
