"""The sinks of one run, as they come and go."""

import logging
import threading
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack

from rtbf.errors import InputError, RunError
from rtbf.outputs.sink import Detached, Sink
from rtbf.outputs.wanted import wanted_sinks
from rtbf.plan.pipeline import Plan

log = logging.getLogger(__name__)

Opened = dict[Hashable, Sink]


class Sinks:
    """The caller's own, which it closes itself, and those that the settings ask for."""

    def __init__(self, own: Sequence[Sink], has_engine: bool, unattended: bool) -> None:
        self._own, self._has_engine, self._unattended = list(own), has_engine, unattended
        self._attached: Opened = {}
        self._all = self._own
        self._leaving: list[threading.Thread] = []
        self._dropped_before, self._has_begun = 0, False

    def __iter__(self) -> Iterator[Sink]:
        return iter(self._all)

    @property
    def dropped(self) -> int:
        """How many frames have found no room in some sink."""
        return self._dropped_before + sum(sink.dropped for sink in self._all)

    @property
    def recordings(self) -> list[str]:
        """The names of those that are being made."""
        return [str(sink.stem) for sink in self._attached.values() if sink.stem]

    def open(self, plan: Plan) -> Opened:
        """Return the sinks that a plan wants, opening those that are new: all, or none.

        It changes nothing here, so any thread may. They then go to `attach`, or to `discard`.
        """
        sinks: Opened = {}
        wanted = list(wanted_sinks(plan, self._has_engine, self._unattended, self._has_begun))
        if plan.settings.takes_standard_output and any(sink.prints for sink in self._own):
            raise InputError("Standard output has the frames. To stream there, restart rtbf.")
        for each in wanted:
            if each.key not in self._attached:
                each.check()
        try:
            for key, opener, may_lag, _ in wanted:
                if (sink := self._attached.get(key)) is None:
                    sink = Detached(opener()) if may_lag and plan.driver.live else opener()
                sinks[key] = sink
        except BaseException:
            self.discard(sinks)
            raise
        return sinks

    def discard(self, sinks: Opened) -> None:
        """Close those that were opened for a change that is not made."""
        for key in sinks.keys() - self._attached.keys():
            sinks[key].close()

    def attach(self, sinks: Opened, plan: Plan) -> None:
        """Feed these from now on. The others finish by themselves, holding up nothing."""
        self._leaving = [thread for thread in self._leaving if thread.is_alive()]
        for key in self._attached.keys() - sinks.keys():
            sink = self._attached[key]
            self._dropped_before += sink.dropped
            self._leaving.append(threading.Thread(target=_finish, args=[sink], daemon=True))
            self._leaving[-1].start()
        self._attached, self._all = sinks, [*self._own, *sinks.values()]
        self._has_begun = True
        for sink in self._all:
            sink.adopt(plan)

    def close(self) -> None:
        """Leave every file whole."""
        with ExitStack() as stack:
            for thread in self._leaving:
                stack.callback(thread.join)
            for sink in self._attached.values():
                stack.callback(sink.close)


def _finish(sink: Sink) -> None:
    try:
        sink.close()
    except (InputError, RunError) as error:
        log.error("%s", error)
