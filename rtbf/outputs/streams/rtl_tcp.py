"""A server that any rtl_tcp client takes for an RTL-SDR dongle."""

import contextlib
import ipaddress
import logging
import os
import selectors
import socket
import struct
import threading
import time

from rtbf.errors import RunError
from rtbf.outputs.streams.outlets import Pipe
from rtbf.outputs.streams.pump import Pump
from rtbf.settings.streams import RTL_TCP, StreamSettings
from rtbf.stream.block import Block

log = logging.getLogger(__name__)

_GREETING = struct.pack(">4sII", b"RTL0", 5, 29)  # an R820T, with its 29 gains
_COMMAND = struct.Struct(">BI")
_FREQUENCY, _RATE, _PPM = 1, 2, 5
_LOWEST_RATE_HZ, _HIGHEST_RATE_HZ = 1000, 20_000_000  # a dongle's end at 3.2 MS/s
_MOST_PPM = 1000
_MOST_CLIENTS = 8
_DEAD_HOST_MS = 30_000
_POLL_S = 0.1
# rtl_433 reads half a second at a time, and gives up after 1.5 s without any.
_STALL_S = 0.6


class Client(Pump):
    """One connection, tuned as it has asked. While the beam is away, it gets silence."""

    def __init__(self, settings: StreamSettings, connection: socket.socket) -> None:
        self._unread, self._asked_hz, self._ppm = b"", 0, 0
        self._sent_until = time.monotonic()
        self._is_filling = False
        super().__init__(settings, Pipe(os.dup(connection.fileno())), lossless=False)

    def obey(self, data: bytes) -> None:
        """Take any bytes of commands. Those for the hardware, such as gains, mean nothing here."""
        whole = len(data := self._unread + data) // _COMMAND.size * _COMMAND.size
        self._unread, rate_hz = data[whole:], self.settings.sample_rate_hz
        for code, value in _COMMAND.iter_unpack(data[:whole]):
            if code == _FREQUENCY:
                self._asked_hz = value
            elif code == _PPM and abs(ppm := (value + 2**31) % 2**32 - 2**31) <= _MOST_PPM:
                self._ppm = ppm
            elif code == _RATE and _LOWEST_RATE_HZ <= value <= _HIGHEST_RATE_HZ:
                rate_hz = float(value)
            elif code == _RATE:
                log.warning("An rtl_tcp client asks for %d S/s. Choose 1 kS/s to 20 MS/s.", value)
        center_hz = self._asked_hz / (1 + self._ppm * 1e-6) or self.settings.center_hz
        self.change(sample_rate_hz=rate_hz, center_hz=center_hz)

    def change(self, **keys: object) -> None:
        """Set some of its keys, from any thread."""
        with self._changed:
            if (settings := self.settings.model_copy(update=keys)) != self.settings:
                self.settings = settings

    def _take(self, block: Block | None) -> None:
        now = time.monotonic()
        if block:
            # When the client will have played it, were it to run at most a little ahead.
            seconds = block.snapshots / block.sample_rate_hz
            self._sent_until = min(max(self._sent_until, now), now + _STALL_S) + seconds
            self._is_filling = False
            super()._take(block)
        elif now > self._sent_until + (0 if self._is_filling else _STALL_S):
            seconds = min(now - self._sent_until, 2 * _STALL_S)
            self._sent_until, self._is_filling = now, True
            if rate_hz := self._feed.rate_hz if self._feed else self.settings.rate_hz:
                feed = self._feed_for(rate_hz)
                feed.skip()
                self._send(feed, feed.silence(seconds))


class Server:
    """Binds at once, and then serves in a thread. `clients` are those that are connected."""

    def __init__(self, settings: StreamSettings) -> None:
        self.settings = settings
        self.clients: tuple[Client, ...] = ()
        self._listener = _listening(str(settings.to))
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._is_closing = False
        self._thread = threading.Thread(target=self._serve, name="rtl_tcp", daemon=True)
        self._thread.start()
        log.info(f"Serving {settings.to}.")

    def close(self) -> None:
        """Free the port. Each client stays connected until its pump has finished."""
        self._is_closing = True
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()

    def _serve(self) -> None:
        while not self._is_closing:
            for key, _ in self._selector.select(_POLL_S):
                if key.data:
                    self._listen_to(key.data, key.fileobj)  # type: ignore[arg-type]
                    continue
                try:
                    self._admit(*self._listener.accept())
                except OSError as error:
                    log.warning("An rtl_tcp client could not connect: %s.", error.strerror)
                    time.sleep(_POLL_S)

    def _admit(self, connection: socket.socket, peer: tuple[str, int]) -> None:
        with contextlib.ExitStack() as stack:
            stack.enter_context(connection)
            address, allowed = ipaddress.ip_address(peer[0]), self.settings.allowed_hosts
            if allowed and not any(address in ipaddress.ip_network(each) for each in allowed):
                log.warning(
                    "Refused %s at %s: it is not in allowed_hosts.", address, self.settings.to
                )
            elif len(self.clients) >= _MOST_CLIENTS:
                log.warning("Refused %s: rtl_tcp has %d clients already.", address, _MOST_CLIENTS)
            else:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_HOST_MS)
                connection.sendall(_GREETING)
                connection.setblocking(False)
                client = Client(self.settings, connection)
                self._selector.register(connection, selectors.EVENT_READ, client)
                self.clients += (client,)
                log.info("An rtl_tcp client has connected from %s, port %d.", address, peer[1])
                stack.pop_all()

    def _listen_to(self, client: Client, connection: socket.socket) -> None:
        try:
            data = connection.recv(4096)
        except OSError:
            data = b""
        if data:
            client.obey(data)
            return
        self._selector.unregister(connection)
        self.clients = tuple(each for each in self.clients if each is not client)
        client.abandon()
        connection.close()


def _listening(url: str) -> socket.socket:
    host, _, port = url.removeprefix(RTL_TCP).rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]*"), int(port)), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise RunError(
            f"Cannot serve {url}: {cause}. Name an address of this host, and a port that is free."
        ) from error
