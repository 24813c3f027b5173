"""A run as a whole process: signals, the service manager, and reloading."""

import gc
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack

from rtbf.engine.engine import Engine
from rtbf.errors import InputError, RunError
from rtbf.outputs.sink import Sink
from rtbf.plan.pipeline import PipelineFile, Plan, plan_pipeline
from rtbf.runtime.control import Controller, NeedsRestart
from rtbf.runtime.notify import Notifier
from rtbf.runtime.run import Run
from rtbf.runtime.signals import Signals

log = logging.getLogger(__name__)

# More objects than a stack of frames holds. Those are soon freed, so collecting finds nothing.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


class Daemon:
    """Runs a plan until its source ends or a signal stops it, and then closes `sinks`.

    With `reread`, SIGHUP moves the run to the pipeline that it returns: in place if it can, and
    otherwise by starting a live run again. Settings that fail leave the old ones in force.
    """

    def __init__(
        self,
        sinks: Sequence[Sink],
        duration_s: float | None = None,
        reread: Callable[[], PipelineFile] | None = None,
        source_only: bool = False,
    ) -> None:
        self._notifier = notifier = Notifier()
        self._signals = Signals(reread is not None, lambda: notifier.say("STOPPING=1"))
        self._sinks, self._duration_s = [*sinks, notifier], duration_s
        self._reread, self._source_only = reread, source_only
        self._reload: Future[int] | None = None
        self._next_plan: Plan | None = None
        self._end_run = threading.Event()
        self._owes_ready, self._has_been_ready = True, False
        self.controller: Controller | None = None  # that of the present run

    def run(self, plan: Plan) -> None:
        """Return when it is all over."""
        with self._signals, ExitStack() as stack:
            stack.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            for sink in self._sinks:
                stack.callback(sink.close)
            old_file: PipelineFile | None = None
            while True:
                try:
                    old_file = self._run_once(plan, is_restart=self._has_been_ready)
                except (InputError, RunError) as error:
                    if old_file is None or not self._owes_ready:
                        raise
                    log.error("%s\nGoing back to the settings from before the reload.", error)
                    self._next_plan, old_file = plan_pipeline(old_file), None
                if self._next_plan is None or self._signals.stop.is_set():
                    break
                plan, self._next_plan = self._next_plan, None
            if not self._signals.stop.is_set():
                self._notifier.say("STOPPING=1")

    def _run_once(self, plan: Plan, is_restart: bool) -> PipelineFile:
        """Return the settings that held at the end."""
        run = Run(
            plan,
            self._sinks,
            self._duration_s,
            source_only=self._source_only,
            unattended=self._notifier.is_service or is_restart,
        )
        self.controller = run.controller
        self._signals.leave_s = plan.driver.abilities.leave_s
        with self._signals.interrupting(), ExitStack() as stack:
            if is_restart:
                stack.enter_context(self._notifier.feeding())
            run.prepare()
        self._end_run.clear()
        for _ in run.frames(self._end_run, lambda: self._turn(run)):
            if self._has_been_ready:
                self._notifier.feed()  # one long block can make many frames
        return run.controller.plan.file

    def _turn(self, run: Run) -> None:
        if self._signals.stop.is_set():
            self._end_run.set()
            return
        if self._reload and self._reload.done():
            self._conclude(self._reload, run.controller.plan)
            self._reload = None
        if run.is_ready and not (self._reload or self._next_plan):
            if self._owes_ready:
                self._owes_ready, self._has_been_ready = False, True
                self._notifier.say("READY=1")
            if self._signals.reload.is_set() and (reread := self._reread):
                self._signals.reload.clear()
                self._notifier.say("RELOADING=1")
                self._reload, self._owes_ready = (
                    run.controller.submit(lambda _: reread(), reloads=True),
                    True,
                )
        if self._has_been_ready:
            self._notifier.feed()

    def _conclude(self, reload: Future[int], plan: Plan) -> None:
        try:
            try:
                sample = reload.result()
                log.info(f"Reloaded {plan.file.origin}, from sample {sample}.")
            except NeedsRestart as obstacle:
                fresh = plan_pipeline(obstacle.file)
                if self._duration_s or not (plan.driver.live and fresh.driver.live):
                    raise
                if not self._source_only:
                    Engine(fresh.setup)
                log.info("Starting again, since the new settings cannot be taken while running.")
                self._next_plan = fresh
                self._end_run.set()
        except (InputError, RunError) as error:
            log.error("%s\nNot reloaded: the old settings still hold.", error)
