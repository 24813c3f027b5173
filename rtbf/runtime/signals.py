"""Stopping in good order on SIGINT and SIGTERM, and noticing SIGHUP."""

import atexit
import gc
import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

log = logging.getLogger(__name__)

# A run that has not wound down by then is stuck, in a compiler, on a full pipe or on a disk.
# Its files are valid at every moment, so it simply exits.
_GRACE_S = {signal.SIGTERM: 1.0, signal.SIGINT: 9.5, signal.SIGHUP: 9.5}
_LAST_WORDS_S = 0.05


class Signals:
    """The first SIGINT or SIGTERM sets `stop`, and a second SIGINT interrupts whatever runs.

    SIGHUP sets `reload` if the command `reloads`. Otherwise it stops it, as it also does when it
    means that the terminal has gone. `on_stop` is called at once, from another thread.
    """

    def __init__(self, reloads: bool = False, on_stop: Callable[[], None] = lambda: None) -> None:
        self.stop, self.reload = threading.Event(), threading.Event()
        self._reloads, self._on_stop = reloads, on_stop
        self._ignores_hangups = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN  # under nohup
        self._terminals = [descriptor for descriptor in (0, 1, 2) if os.isatty(descriptor)]
        self._interrupts = False
        self.leave_s = 0.5  # what the driver needs to release its source, on top of the grace

    def __enter__(self) -> Self:
        # No thread can end the process while Python tidies up, and collecting numba's objects then
        # would take seconds on a small board.
        atexit.register(gc.freeze)
        # Python runs a handler only when the main thread returns from C. A thread that reads the
        # wake-up socket hears the signal whatever the main thread is doing.
        heard, wake_up = socket.socketpair()
        wake_up.setblocking(False)
        with ExitStack() as stack:
            stack.enter_context(wake_up)
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(wake_up.fileno()))
            for number in _GRACE_S:
                stack.callback(self._restore, number, signal.signal(number, self._handle))
            self._undo = stack.pop_all()
        threading.Thread(target=self._listen, args=(heard,), name="signals", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Within, nothing needs winding down, so the first signal raises KeyboardInterrupt."""
        self._interrupts = True
        try:
            yield
        finally:
            self._interrupts = False

    def _restore(self, number: int, handler: Any) -> None:
        signal.signal(number, signal.SIG_IGN if self.stop.is_set() else handler)

    def _means_stop(self, number: int) -> bool:
        if number != signal.SIGHUP:
            return number in _GRACE_S
        has_hung_up = not all(map(os.isatty, self._terminals))
        return not self._ignores_hangups and (has_hung_up or not self._reloads)

    def _handle(self, number: int, _frame: Any) -> None:
        if self._interrupts and self._means_stop(number):
            raise KeyboardInterrupt
        self._interrupts |= number == signal.SIGINT

    def _listen(self, heard: socket.socket) -> None:
        with heard:
            while received := heard.recv(1):
                if self._means_stop(number := received[0]):
                    self._on_stop()
                    self.stop.set()
                    grace_s = _GRACE_S[signal.Signals(number)] + self.leave_s
                    threading.Thread(target=_exit_after, args=(grace_s,), daemon=True).start()
                elif self._reloads:
                    self.reload.set()


def _exit_after(grace_s: float) -> None:
    time.sleep(grace_s)
    words = "Stopping without waiting for a stalled output or source."
    threading.Thread(target=log.warning, args=(words,), daemon=True).start()  # it too may block
    time.sleep(_LAST_WORDS_S)
    os._exit(0)
