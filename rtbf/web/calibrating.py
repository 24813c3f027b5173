"""Calibrating step by step from the page, on the samples of the run itself."""

import logging
import queue
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from rtbf.array.angles import wrap_deg
from rtbf.array.calibration import Calibration, Reference
from rtbf.array.calibration_file import write_calibration
from rtbf.calibrate.channels import Rig
from rtbf.calibrate.fit import fit_calibration
from rtbf.calibrate.measure import Measurement
from rtbf.calibrate.report import report, warn_of_limits
from rtbf.calibrate.turning import SECTORS, Turn, checked_references, moment_snapshots
from rtbf.config.tables import Azimuth, Elevation, PositiveHertz, Table, check_table
from rtbf.errors import InputError, RunError
from rtbf.outputs.sink import Sink
from rtbf.runtime.control import refusal
from rtbf.runtime.giving_way import giving_way
from rtbf.runtime.reference import Slice, framed, measured, rig_of, take_of
from rtbf.runtime.turn import Beacon, hear_a_turn
from rtbf.stream.block import Block
from rtbf.web.desk import Desk, Reply
from rtbf.web.forms import in_plain_words
from rtbf.web.tap import Tap

log = logging.getLogger(__name__)

_THREAD = "calibrating"
_QUEUE_BYTES = 128 << 20
_SILENCE_S = 10.0
_LONGEST_S = {False: 10.0, True: 1800.0}  # of signal, for one angle and for a turn
# What the command says, and what that is on the page.
_ON_THE_PAGE = {
    "Turn the array with --bearing, or --add more angles.": "Measure more angles, or make a turn.",
    ", or give --az for one angle": "",
    ", or end before that with --duration": "",
    "add --set frames.remove_dc=false": "turn off Remove DC, in Settings under Frames",
    "Give the pipeline a [pilot].": "Set a pilot, in Settings.",
    "Check it with rtbf run.": "Check the banners.",
}


class _Step(Table):
    """A beacon at an azimuth, a splitter, or a turn with the beacon at a bearing or a place."""

    command: Literal["beacon", "splitter", "turn", "finish", "use", "forget"]
    az_deg: Azimuth = 0.0
    el_deg: Elevation = 0.0
    bearing_deg: Azimuth | None = None
    lat_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    center_hz: PositiveHertz | None = None
    bandwidth_hz: PositiveHertz | None = None


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.said: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.threadName == _THREAD:
            self.said.append(record.getMessage())


class Calibrating(Sink):
    """Gathers references until they are used or forgotten. It takes blocks only as it listens."""

    def __init__(self, tap: Tap, desk: Desk) -> None:
        self._tap, self._desk, self._lock = tap, desk, threading.Lock()
        self._blocks: queue.SimpleQueue[Block | None] | None = None
        self._is_fickle = False
        self._forget()

    @property
    def wants_poses(self) -> bool:  # type: ignore[override]
        """Whether the array is being turned."""
        return self._doing == "turn"

    def write_block(self, block: Block) -> None:
        self._is_fickle |= "new_phase" in block.flags
        if (blocks := self._blocks) and blocks.qsize() * block.samples.nbytes < _QUEUE_BYTES:
            blocks.put(block)

    def state(self) -> dict[str, Any]:
        """Say what is being done, and what has come of it so far."""
        references = self._calibration.references if self._calibration else ()
        return {
            "doing": self._doing,
            "is_listening": self._blocks is not None,
            "sectors": [sector in self._sectors for sector in range(SECTORS)],
            "azimuths": [each.direction_deg and each.direction_deg[0] for each in references],
            **self._outcome,
        }

    def answer(self, request: Mapping[str, Any]) -> Reply:
        """Take the next step. Measuring goes on in a thread, and `state` tells how it ends."""
        with self._lock:
            try:
                step = check_table(_Step, request, "", Path())
                if step.command == "finish":
                    self._stop_listening()
                elif self._doing:
                    raise InputError("A measurement is being made. Wait for it, or finish it.")
                elif step.command == "forget":
                    self._forget()
                elif step.command == "use":
                    return self._use()
                else:
                    self._begin(step)
            except (InputError, RunError) as error:
                return refusal(self._worded(str(error)))
        return {"ok": True}

    def _forget(self) -> None:
        self._doing = ""
        self._rig: Rig | None = None
        self._calibration: Calibration | None = None
        self._sectors: set[int] = set()
        self._outcome: dict[str, Any] = {"error": "", "warnings": [], "report": []}

    def _stop_listening(self) -> None:
        blocks, self._blocks = self._blocks, None
        if blocks:
            blocks.put(None)

    def _begin(self, step: _Step) -> None:
        place_deg = None if None in (step.lat_deg, step.lon_deg) else (step.lat_deg, step.lon_deg)
        if step.command == "turn" and (step.bearing_deg is None) == (place_deg is None):
            raise InputError("Give the beacon's bearing, or else its latitude and longitude.")
        if step.center_hz and not step.bandwidth_hz:
            raise InputError("Give the width to listen in, too.")
        if self._tap.state != "running":
            raise InputError("No samples are coming, so nothing can be measured.")
        self._doing, self._sectors, self._blocks = step.command, set(), queue.SimpleQueue()
        self._outcome["error"] = ""
        blocks = _drained(self._blocks, _LONGEST_S[step.command == "turn"])
        beacon = Beacon(step.bearing_deg, place_deg, step.el_deg)  # type: ignore[arg-type]
        work = (
            (lambda: self._turn(step, beacon, blocks))
            if step.command == "turn"
            else (lambda: self._angle(step, blocks))
        )
        threading.Thread(target=self._measure, args=[work], name=_THREAD, daemon=True).start()

    def _measure(self, hear: Callable[[], tuple[Rig, Measurement, list[Reference]]]) -> None:
        warnings = _Warnings()
        logging.getLogger("rtbf").addHandler(warnings)
        try:
            with giving_way():
                rig, found, new = hear()
                self._stop_listening()
                calibration = fit_calibration(rig, [*self._kept(rig, new), *new])
                warn_of_limits(rig, calibration, self._is_fickle)
            self._rig, self._calibration = rig, calibration
            self._outcome["warnings"] = [self._worded(words) for words in warnings.said]
            self._outcome["report"] = [*report(Path(), rig, calibration, found)][:-1]
        except Exception as error:  # the run goes on, whatever the samples were
            log.debug("A measurement failed.", exc_info=True)
            is_known = isinstance(error, InputError)
            self._outcome["error"] = self._worded(
                str(error) if is_known else f"It failed: {error!r}"
            )
        finally:
            logging.getLogger("rtbf").removeHandler(warnings)
            self._stop_listening()
            self._doing = ""

    def _angle(
        self, step: _Step, blocks: Iterator[Block]
    ) -> tuple[Rig, Measurement, list[Reference]]:
        plan, where = self._tap.plan, _slice(step)
        take = take_of(framed(blocks), plan, where, None)
        self._stop_listening()
        found = measured(take, where, plan.settings.frames.remove_dc)
        direction_deg = (wrap_deg(step.az_deg), step.el_deg) if step.command == "beacon" else None
        steering_deg = take.tuning.steering_deg
        placed = replace(found.reference, direction_deg=direction_deg, steering_deg=steering_deg)
        return rig_of(plan, take.tuning), found, [placed]

    def _turn(
        self, step: _Step, beacon: Beacon, blocks: Iterator[Block]
    ) -> tuple[Rig, Measurement, list[Reference]]:
        def show(turn: Turn) -> None:
            self._sectors = set(turn.sectors)

        frames = framed(blocks, moment_snapshots)
        rig, turn, _ = hear_a_turn(frames, self._tap.plan, beacon, _slice(step), show)
        return rig, turn.measurement(), checked_references(rig, turn)

    def _kept(self, rig: Rig, new: list[Reference]) -> list[Reference]:
        if (earlier := self._calibration) is None:
            return []
        if mismatch := earlier.mismatch(rig.center_hz, rig.sample_rate_hz, rig.gain_db):
            raise InputError(
                f"The others were measured {mismatch}. Tune as it was, or start again."
            )
        directions_deg = {each.direction_deg for each in new}
        return [each for each in earlier.references if each.direction_deg not in directions_deg]

    def _use(self) -> Reply:
        """Write a new file beside the pipeline's, with the old one's other frequencies too."""
        calibration, rig, plan = self._calibration, self._rig, self._tap.plan
        if not (calibration and rig):
            raise InputError("Nothing has been measured yet.")
        old = plan.setup.calibration
        if old and not old.mismatch(old.center_hz, rig.sample_rate_hz, rig.gain_db):
            known = (replace(old, others=()), *old.others)
            others = tuple(each for each in known if not each.is_for(rig.center_hz))
            calibration = replace(calibration, others=others)
        name = f"calibration-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.json"
        if (path := plan.file.folder / name).exists():
            raise InputError("One was made this very second. Try again.")
        write_calibration(path, calibration)
        reply = self._desk.change(lambda file: file.changed({"array.calibration": name}))
        if not reply["ok"]:
            path.unlink()
            return reply
        self._forget()
        words = f"The calibration is in use, from {name}. Save to keep it after a restart."
        return reply | {"words": words, "revision": self._tap.revision}

    def _worded(self, words: str) -> str:
        for there, here in _ON_THE_PAGE.items():
            words = words.replace(there, here)
        return in_plain_words(words.removeprefix(": "), self._tap.plan.file.origin, {})


def _slice(step: _Step) -> Slice | None:
    return Slice(step.bandwidth_hz, None, step.center_hz) if step.bandwidth_hz else None


def _drained(blocks: "queue.SimpleQueue[Block | None]", left_s: float) -> Iterator[Block]:
    try:
        while left_s > 0 and (block := blocks.get(timeout=_SILENCE_S)):
            left_s -= block.snapshots / block.sample_rate_hz
            yield block
    except queue.Empty:
        return
