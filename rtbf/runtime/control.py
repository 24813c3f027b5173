"""Changing a pipeline while it runs. The control socket and reloads both come through here."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from pydantic_core import to_jsonable_python

from rtbf.engine.engine import Engine
from rtbf.engine.intake import Intake
from rtbf.engine.plan import PipelineFile, Plan, plan_pipeline
from rtbf.errors import InputError, RunError
from rtbf.runtime.link import Link
from rtbf.runtime.requests import requested_file
from rtbf.sources.driver import Driver
from rtbf.stream.control import ANSWER_WITHIN_S
from rtbf.stream.status import Status

log = logging.getLogger(__name__)

Edit = Callable[[PipelineFile], PipelineFile]
_MOST_WAITING = 64
_USUAL_WARM_UP_S = 0.1  # ample where nothing has to be compiled
_POINTING = {"az_deg", "el_deg", "follow"}


class NeedsRestart(InputError):
    """This run cannot move to `plan`, though a fresh one may.

    `for_now` says that the only obstacle is a radio that is away.
    """

    def __init__(self, reason: str, plan: Plan, for_now: bool = False) -> None:
        super().__init__(reason)
        self.plan, self.for_now = plan, for_now


class Controller:
    """Takes changes from any thread, and makes them one at a time, whole or not at all.

    `plan` is what holds at present. Without an engine, only the source's settings have an effect.
    """

    def __init__(self, plan: Plan, engine: Engine | None, intake: Intake) -> None:
        self.plan = plan
        self.status: Status | None = None
        self._engine, self._intake = engine, intake
        self._waiting: deque[tuple[Edit, Future[int]]] = deque()
        self._current: tuple[Generator[None, None, int], Future[int]] | None = None
        self._closed = False

    @property
    def is_busy(self) -> bool:
        """Whether a change is waiting for the compiler or the driver."""
        return self._current is not None

    def answer(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Return the reply to a remote client's request. It waits, so not in the run's thread."""
        if request.get("command") == "status":
            return {"ok": True, "status": self.status}
        if request.get("command") == "settings":
            return {"ok": True, "settings": to_jsonable_python(self.plan.file.tables, fallback=str)}
        outcome = self.submit(lambda file: requested_file(file, request))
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
        return {"ok": True, "sample": sample}

    def submit(self, edit: Edit) -> Future[int]:
        """Queue a trusted edit. Its result is the frames' `sample` from which it holds.

        A refusal is InputError, or RunError if the run is too busy or has ended.
        """
        outcome: Future[int] = Future()
        if len(self._waiting) >= _MOST_WAITING:
            outcome.set_exception(RunError("Too many changes are waiting. Try again."))
            return outcome
        self._waiting.append((edit, outcome))
        if self._closed:
            self.close()
        return outcome

    def advance(self, link: Link) -> None:
        """Carry the changes on as far as can be done without waiting. Call it between blocks."""
        if self._current is None and self._waiting:
            edit, outcome = self._waiting.popleft()
            if outcome.set_running_or_notify_cancel():
                self._current = (self._change(edit, link), outcome)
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
            current[1].set_exception(ended)
        while self._waiting:
            outcome = self._waiting.popleft()[1]
            if outcome.set_running_or_notify_cancel():
                outcome.set_exception(ended)

    def _change(self, edit: Edit, link: Link) -> Generator[None, None, int]:
        old, new = self.plan, plan_pipeline(edit(self.plan.file))
        kept = replace(new, driver=old.driver, names_captures=old.names_captures)
        if reason := _why_not_in_place(old, new, has_outputs=self._engine is not None):
            raise NeedsRestart(f"{reason} cannot change while running. Restart rtbf.", new)
        request = _driver_request(old, new, link.driver)
        if self._engine and old.driver.live:
            yield from _compile_aside(kept)
        if self._engine and request:
            self._engine.accepts(kept)
        sample = self._intake.next_sample
        if request:
            answer = link.ask(request)
            while not answer.done():
                yield
            try:
                sample = self._intake.run_sample(answer.result())
            except (InputError, RunError) as error:
                raise NeedsRestart(str(error), new, isinstance(error, RunError)) from error
        if self._engine:
            engine_sample = self._engine.reconfigure(kept)
            sample = max(sample, engine_sample) if request else engine_sample
        self.plan = kept
        return sample


def _compile_aside(plan: Plan) -> Generator[None, None, None]:
    """Compile whatever `plan` needs in another thread, so that the engine is not held up by it."""

    def warm_up() -> None:
        try:
            Engine(plan).warm_up()
        except Exception:  # the change itself meets the same obstacle, and reports it
            log.debug("Compiling for a change failed.", exc_info=True)

    thread = threading.Thread(target=warm_up, name="compiler", daemon=True)
    thread.start()
    thread.join(_USUAL_WARM_UP_S)
    while thread.is_alive():
        yield


def refusal(reason: str, retry: bool = False) -> dict[str, Any]:
    """Return the reply that refuses a request. `retry` says that it may work later."""
    return {"ok": False, "error": reason, "retry": retry}


def _why_not_in_place(old: Plan, new: Plan, has_outputs: bool) -> str | None:
    """Name a setting that differs, and that is fixed for a run."""
    before, after = _fixed_settings(old, has_outputs), _fixed_settings(new, has_outputs)
    return next((name for name in before if before[name] != after[name]), None)


def _fixed_settings(plan: Plan, has_outputs: bool) -> dict[str, Any]:
    settings, source = plan.settings, plan.driver.settings
    parts = settings.subarrays if settings.antennas.analog else None
    fixed = {
        "[source] driver": source.driver,
        "[source] select or bits": (source.select, source.bits),
        "The number of channels": settings.antennas.channels,
        "The grouping or taper of analog [subarrays]": parts
        and parts.model_dump(exclude=_POINTING),
        "[control]": settings.control,
        "[station] gpsd": settings.station and settings.station.gpsd,
    }
    recorded = {beam.name: beam.record for beam in settings.beams if beam.record}
    return fixed | (
        {"[output]": settings.output, "A beam's record": recorded} if has_outputs else {}
    )


def _driver_request(old: Plan, new: Plan, running: Driver) -> Callable[[Driver], int] | None:
    """Return what the driver must do for a change, if anything."""
    source, parts = new.driver.settings, new.settings.subarrays
    retunes = source != running.settings
    if not (parts and parts.analog and parts != old.settings.subarrays):
        return (lambda driver: driver.change(source)) if retunes else None
    if retunes:
        raise NeedsRestart("[source] and analog [subarrays] cannot change at once. Send each.", new)
    return lambda driver: driver.steer(parts.az_deg, parts.el_deg)
