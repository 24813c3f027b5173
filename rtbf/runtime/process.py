"""The parent's hold on one driver process: starting it, hearing it, and ending it."""

import contextlib
import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from typing import Any

import zmq

from rtbf.errors import RunError
from rtbf.runtime import child
from rtbf.stream.block import Block
from rtbf.stream.sockets import receive_parts
from rtbf.stream.wire import MalformedMessage, decode_block

log = logging.getLogger(__name__)

_POLL_MS = 100
_EXITING_S = 0.5
_LONGEST_FOLDER = 80  # an ipc path is short


class DriverProcess:
    """Runs `rtbf.runtime.child`. It dies with the thread that made it, so that thread closes it."""

    def __init__(self) -> None:
        fits = len(os.fsencode(tempfile.gettempdir())) < _LONGEST_FOLDER
        with contextlib.ExitStack() as stack:
            self._folder = tempfile.mkdtemp(prefix="rtbf-", dir=None if fits else "/tmp")
            stack.callback(shutil.rmtree, self._folder, ignore_errors=True)
            endpoint = f"ipc://{self._folder}/iq"
            self._socket: zmq.Socket[Any] = zmq.Context.instance().socket(zmq.PAIR)
            stack.callback(self._socket.close, linger=0)
            self._socket.set_hwm(child.QUEUE_MESSAGES)
            self._socket.bind(endpoint)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", child.__name__, endpoint, str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # Ctrl-C is for the parent, which ends things in order
            )
            assert self._process.stdout
            self._printed = stack.enter_context(self._process.stdout).fileno()
            self._resources = stack.pop_all()
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._printed, zmq.POLLIN)
        self._heard_at = time.monotonic()
        self._last_words = ""
        self.has_started = False

    def tell(self, *order: Any) -> None:
        """Send an order. If the process is gone, the next `receive` says so."""
        self._heard_at = time.monotonic()
        with contextlib.suppress(zmq.Again):
            self._socket.send(pickle.dumps(order), zmq.NOBLOCK)

    def receive(self, silence_s: float) -> Block | tuple[Any, ...] | None:
        """Return a block, other news, or None after a short wait.

        Raise RunError if the process has died, or has been silent for `silence_s`.
        """
        ready = dict(self._poller.poll(_POLL_MS))
        if self._printed in ready:
            self._note_printed()
        if self._socket in ready:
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
        parts = receive_parts(self._socket)
        news = pickle.loads(parts[0]) if len(parts) == 1 else None
        if news and news[0] == "log":  # no sign of life: a stuck driver's other thread may log
            _, name, level, text, kind = news
            ours = logging.getLogger(name) if name.startswith("rtbf.") else log
            ours.log(level, "%s", text, extra={"kind": kind})
            return None
        self._heard_at = time.monotonic()
        if news == ("started",):
            self.has_started = True
            shutil.rmtree(self._folder, ignore_errors=True)  # now even kill -9 leaves nothing
        try:
            return news or decode_block(parts)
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
