"""Telling systemd how a service is doing. Outside a service it does nothing."""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Iterator

from rtbf.config.units import format_hertz
from rtbf.outputs.sink import Sink
from rtbf.stream.status import Status

_FEEDS_PER_PERIOD = 4


class Notifier(Sink):
    """Speaks the sd_notify protocol. As an output, it passes on the run's status."""

    name = "service manager"

    def __init__(self) -> None:
        path = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + path[1:] if path.startswith("@") else path
        period_us = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        has_watchdog = is_ours and period_us.isdecimal() and int(period_us) > 0
        self._feed_every_s = int(period_us) / 1e6 / _FEEDS_PER_PERIOD if has_watchdog else None
        self._fed_at = 0.0
        self._status_text = ""

    @property
    def is_service(self) -> bool:
        """Whether a service manager is listening."""
        return bool(self._address)

    def say(self, text: str) -> None:
        """Send one notification, such as READY=1. It never waits, and never fails."""
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as s,
            ):
                s.sendto(text.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)

    def feed(self) -> None:
        """Tell the watchdog, if it is time to, that all is well."""
        if self._feed_every_s and time.monotonic() - self._fed_at >= self._feed_every_s:
            self._fed_at = time.monotonic()
            self.say("WATCHDOG=1")

    @contextlib.contextmanager
    def feeding(self) -> Iterator[None]:
        """Keep the watchdog fed through work that is known to be long, such as compiling."""
        done = threading.Event()

        def keep_feeding() -> None:
            while self._feed_every_s and not done.wait(self._feed_every_s):
                self.feed()

        threading.Thread(target=keep_feeding, daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def write_status(self, status: Status) -> None:
        text = status["problem"] or status["state"].capitalize()
        if status["state"] == "running" and status["center_hz"] and not status["problem"]:
            text += (
                f" at {format_hertz(status['center_hz'])}: {status['frames']:,} frames, "
                f"{status['lost_samples']:,} snapshots lost, load {status['load']:.0%}"
            )
        if text != self._status_text:
            self._status_text = text
            self.say(f"STATUS={' '.join(text.split())[:1000]}")
