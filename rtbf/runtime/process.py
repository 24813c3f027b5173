"""The parent's hold on one driver process: starting it, hearing it, and ending it."""

import contextlib
import logging
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import time
from multiprocessing.connection import Connection
from typing import Any

from rtbf.errors import RunError
from rtbf.runtime import child
from rtbf.sources.shared_memory import SharedMemory
from rtbf.stream.block import Block
from rtbf.stream.wire import MalformedMessage, decode_block

log = logging.getLogger(__name__)

_POLL_MS = 100
_EXITING_S = 0.5
_MESSAGE_S = 2


class DriverProcess:
    """Runs `rtbf.runtime.child`. It dies with the thread that made it, so that thread closes it."""

    def __init__(self) -> None:
        with contextlib.ExitStack() as stack, contextlib.ExitStack() as theirs:
            ours, other = socket.socketpair()
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):  # it may freeze mid-message
                ours.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", _MESSAGE_S, 0))
            self._connection = stack.enter_context(Connection(ours.detach()))
            passed = [theirs.enter_context(other).fileno()]
            if memory := SharedMemory.create():
                theirs.callback(os.close, memory)
                with contextlib.suppress(OSError):  # samples then go through the socket
                    self._shared = SharedMemory(memory)
                    passed.append(memory)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", child.__name__, *map(str, [os.getpid(), *passed])],
                pass_fds=passed,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # Ctrl-C is for the parent, which ends things in order
            )
            assert self._process.stdout
            self._printed = stack.enter_context(self._process.stdout).fileno()
            self._resources = stack.pop_all()
        self._poller = select.poll()
        for descriptor in (self._connection.fileno(), self._printed):
            self._poller.register(descriptor, select.POLLIN)
        self._heard_at = time.monotonic()
        self._last_words = ""
        self.has_started = False

    def tell(self, *order: Any) -> None:
        """Send an order. If the process is gone, the next `receive` says so."""
        self._heard_at = time.monotonic()
        with contextlib.suppress(OSError):
            self._connection.send(order)

    def receive(self, silence_s: float) -> Block | tuple[Any, ...] | None:
        """Return a block, other news, or None after a short wait.

        Raise RunError if the process has died, or has been silent for `silence_s`.
        """
        ready = dict(self._poller.poll(_POLL_MS))
        if self._printed in ready:
            self._note_printed()
        if self._connection.fileno() in ready:
            return self._read()
        if (status := self._process.poll()) is not None:
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            last_words = f" Its last output was {self._last_words!r}." * bool(self._last_words)
            raise RunError(f"The driver's process died: {how}.{last_words}")
        if time.monotonic() - self._heard_at > silence_s:
            self._process.kill()
            raise RunError(f"The driver hung for {silence_s:g} s. Check the radio's cable.")
        return None

    def close(self, leave_s: float) -> None:
        """Give the driver so long to release its radio, and then kill it."""
        for end, wait_s in ((self._process.terminate, leave_s), (self._process.kill, _EXITING_S)):
            end()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(wait_s)
        self._resources.close()

    def _read(self) -> Block | tuple[Any, ...] | None:
        try:
            news: tuple[Any, ...] = self._connection.recv()
        except (EOFError, OSError):  # it is dying, or stuck: the next calls will tell which
            self._poller.unregister(self._connection.fileno())
            return None
        if news[0] == "log":  # no sign of life: a stuck driver's other thread may log
            _, name, level, text, kind = news
            ours = logging.getLogger(name) if name.startswith("rtbf.") else log
            ours.log(level, "%s", text, extra={"kind": kind})
            return None
        self._heard_at = time.monotonic()
        self.has_started |= news[0] == "started"
        if news[0] != "block":
            return news
        _, *parts, samples = news
        try:
            return decode_block(
                [*parts, self._shared.borrow(*samples) if type(samples) is tuple else samples]
            )
        except MalformedMessage as error:
            raise RunError(f"The driver sent a block that is wrong: {error}.") from error

    def _note_printed(self) -> None:
        """C libraries print at every failure. That is for --debug, and to explain a death."""
        printed = os.read(self._printed, 1 << 16)
        if not printed:
            self._poller.unregister(self._printed)
        elif text := printed.decode(errors="replace").strip():
            log.debug("The driver printed: %s", text)
            self._last_words = text.splitlines()[-1][:200]
