"""Changing a pipeline while it runs. The control socket and reloads both come through here."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any, TypeVar

from pydantic_core import to_jsonable_python

from rtbf.config.resources import Resources
from rtbf.engine.engine import Change, Engine
from rtbf.errors import InputError, RunError
from rtbf.plan.pipeline import PipelineFile, Plan, check_pipeline
from rtbf.plan.requests import fixed_key, requested_file
from rtbf.runtime.giving_way import giving_way
from rtbf.runtime.intake import Intake
from rtbf.runtime.link import Link
from rtbf.runtime.sinks import Opened, Sinks
from rtbf.settings.pipeline import PipelineSettings
from rtbf.sources.driver import Driver, SourceSettings
from rtbf.sources.scanner import check_scan
from rtbf.stream.control import ANSWER_WITHIN_S
from rtbf.stream.status import Status

log = logging.getLogger(__name__)

Edit = Callable[[PipelineFile], PipelineFile]
_Request = Callable[[Driver], int]
_Outcome = TypeVar("_Outcome")
_MOST_WAITING = 64
_USUAL_CHANGE_S = 0.1  # ample where nothing has to be compiled. An engine with room waits so long.
_POINTING = {"az_deg", "el_deg", "follow"}


class NeedsRestart(InputError):
    """This run cannot move to `file`, though a fresh one may.

    `for_now` says that the only obstacle is a radio that is away.
    """

    def __init__(self, reason: str, file: PipelineFile, for_now: bool = False) -> None:
        super().__init__(reason)
        self.file, self.for_now = file, for_now


class Controller:
    """Takes changes from any thread, and makes them one at a time, whole or not at all.

    `plan` is what holds at present. Without an engine, only the source's settings have an effect.
    """

    def __init__(self, plan: Plan, engine: Engine | None, intake: Intake, sinks: Sinks) -> None:
        self.plan = plan
        self.status: Status | None = None
        self._engine, self._intake, self._sinks = engine, intake, sinks
        self._waiting: deque[tuple[Edit, bool, Future[int]]] = deque()
        self._current: tuple[Generator[None, None, int], Future[int]] | None = None
        self._closed = False

    @property
    def is_busy(self) -> bool:
        """Whether a change is waiting for the compiler or the driver."""
        return self._current is not None

    @property
    def is_closed(self) -> bool:
        """Whether its run has ended."""
        return self._closed

    @property
    def reasons(self) -> Mapping[str, str]:
        """The latest cause and cure of each flag that has had one."""
        return self._engine.shared.reasons if self._engine else {}

    def answer(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Return the reply to a remote client's request. It waits, so not in the run's thread."""
        if request.get("command") == "status":
            return {"ok": True, "status": self.status}
        if request.get("command") == "settings":
            return {"ok": True, "settings": to_jsonable_python(self.plan.file.tables, fallback=str)}
        return self.change(lambda file: requested_file(file, request))

    def change(self, edit: Edit) -> dict[str, Any]:
        """Make a trusted edit, and return the reply for a client. It waits, as `answer` does."""
        outcome = self.submit(edit)
        try:
            sample = outcome.result(ANSWER_WITHIN_S)
        except TimeoutError:
            fate = "Nothing was changed." if outcome.cancel() else "The change may yet be made."
            return refusal(f"The run is held up. {fate}", retry=True)
        except NeedsRestart as error:
            return refusal(str(error), retry=error.for_now)
        except (InputError, RunError) as error:
            return refusal(str(error), retry=isinstance(error, RunError))
        log.info("A client changed the settings, from sample %d.", sample)
        recordings = self._sinks.recordings
        return {"ok": True, "sample": sample} | ({"recordings": recordings} if recordings else {})

    def submit(self, edit: Edit, reloads: bool = False) -> Future[int]:
        """Queue a trusted edit. Its result is the frames' `sample` from which it holds.

        Only one that `reloads` reads the pipeline's files again.
        A refusal is InputError, or RunError if the run is too busy or has ended.
        """
        outcome: Future[int] = Future()
        if len(self._waiting) >= _MOST_WAITING:
            outcome.set_exception(RunError("Too many changes are waiting. Try again."))
            return outcome
        self._waiting.append((edit, reloads, outcome))
        if self._closed:
            self.close()
        return outcome

    def advance(self, link: Link) -> None:
        """Carry the changes on as far as can be done without waiting. Call it between blocks."""
        if self._current is None and self._waiting:
            edit, reloads, outcome = self._waiting.popleft()
            if outcome.set_running_or_notify_cancel():
                self._current = (self._change(edit, reloads, link), outcome)
        if self._current is None:
            return
        steps, outcome = self._current
        try:
            next(steps)
            return
        except StopIteration as done:
            outcome.set_result(done.value)
        except (InputError, RunError) as error:
            outcome.set_exception(error)
        except Exception as error:  # whatever a client sends, the run goes on
            log.debug("A change failed.", exc_info=True)
            outcome.set_exception(InputError(f"The change failed: {error!r}. Check its values."))
        self._current = None

    def close(self) -> None:
        """Refuse what is waiting, and whatever comes later."""
        self._closed = True
        ended = RunError("The run has ended.")
        current, self._current = self._current, None
        if current:
            current[0].close()
            current[1].set_exception(ended)
        while self._waiting:
            outcome = self._waiting.popleft()[2]
            if outcome.set_running_or_notify_cancel():
                outcome.set_exception(ended)

    def _change(self, edit: Edit, reloads: bool, link: Link) -> Generator[None, None, int]:
        new, request, change, sinks = yield from _aside(
            lambda: self._prepare(edit, reloads, link.driver), link
        )
        sample = self._intake.next_sample
        try:
            if request:
                answer = link.ask(request)
                while not answer.done():
                    yield
                try:
                    sample = self._intake.run_sample(answer.result())
                except (InputError, RunError) as error:
                    raise NeedsRestart(str(error), new.file, isinstance(error, RunError)) from error
            if self._engine and change:
                engine_sample = self._engine.commit(change)
                sample = max(sample, engine_sample) if request else engine_sample
        except BaseException:
            self._sinks.discard(sinks)
            raise
        self._sinks.attach(sinks, new)
        self.plan = new
        return sample

    def _prepare(
        self, edit: Edit, reloads: bool, running: Driver
    ) -> tuple[Plan, _Request | None, Change | None, Opened]:
        """Do all that is slow, and all that can be refused before the driver is asked."""
        old, engine = self.plan, self._engine
        file, resources = edit(old.file), Resources(old.resources) if reloads else old.resources
        settings, source = check_pipeline(file, resources)
        new = replace(old, file=file, settings=settings, resources=resources)
        if fixed := fixed_key(old.file, file) or _fixed_fact(old.settings, settings):
            raise NeedsRestart(f"{fixed} cannot change while running. Restart rtbf.", file)
        if schedule := new.schedule:
            typed = [each.tables["source"].get("center_hz") for each in (old.file, file)]
            if typed[0] != typed[1] and old.schedule and not reloads:
                raise InputError("[scan] chooses the centre. Change its keys, or turn it off.")
            check_scan(old.driver, schedule)
        if source != running.settings:
            try:
                new = replace(new, stream=running.foresee(source))
            except InputError as error:
                raise NeedsRestart(str(error), file) from error
        request = _driver_request(old, new, source if source != running.settings else None)
        change = engine.prepare(new.setup) if engine else None
        if engine and old.driver.live:
            engine.warm_up(change)
        return new, request, change, self._sinks.open(new)


def _aside(work: Callable[[], _Outcome], link: Link) -> Generator[None, None, _Outcome]:
    """Do some work, and for a live source do it in another thread, so that the engine goes on."""
    if not link.driver.live:
        return work()
    outcome: Future[_Outcome] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    patient_until = time.monotonic() + _USUAL_CHANGE_S
    with giving_way():
        threading.Thread(target=run, name="change", daemon=True).start()
        while not outcome.done():
            if time.monotonic() < patient_until and not link.is_filling:
                wait([outcome], _USUAL_CHANGE_S / 50)
            else:
                yield
    return outcome.result()


def refusal(reason: str, retry: bool = False) -> dict[str, Any]:
    """Return the reply that refuses a request. `retry` says that it may work later."""
    return {"ok": False, "error": reason, "retry": retry}


def _fixed_fact(old: PipelineSettings, new: PipelineSettings) -> str | None:
    """Name something that is fixed for a run and differs, though it is no one key."""

    def facts(settings: PipelineSettings) -> dict[str, Any]:
        parts = settings.subarrays if settings.antennas.analog else None
        return {
            "The number of channels": settings.antennas.channels,
            "The grouping or taper of analog [subarrays]": parts
            and parts.model_dump(exclude=_POINTING),
            "A socket's key": (settings.output.keys, settings.control and settings.control.keys),
        }

    before, after = facts(old), facts(new)
    return next((name for name in before if before[name] != after[name]), None)


def _driver_request(old: Plan, new: Plan, source: SourceSettings | None) -> _Request | None:
    """Return what the driver must do for a change, given its new settings if they differ."""
    parts = new.settings.subarrays
    if not (parts and parts.analog and parts != old.settings.subarrays):
        return (lambda driver: driver.change(source)) if source else None
    if source:
        reason = "[source] and analog [subarrays] cannot change at once. Send each."
        raise NeedsRestart(reason, new.file)
    return lambda driver: driver.steer(parts.az_deg, parts.el_deg)
