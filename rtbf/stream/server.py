"""A bound socket that, given keys, serves only the clients on its list."""

import contextlib
import logging
import threading
import time
from typing import Any

import zmq

from rtbf.stream.keys import Keys
from rtbf.stream.sockets import bind, has_message, new_socket

log = logging.getLogger(__name__)

# A client that was started first tries again every 0.1 to 0.2 s.
_JOINING_S = 0.35


class Server:
    """Binds `socket`, with ZeroMQ `options`, in a context of its own. Failure is RunError."""

    def __init__(self, kind: int, endpoint: str, keys: Keys | None, **options: int) -> None:
        self._context: zmq.Context[Any] = zmq.Context()
        self.socket = new_socket(self._context, kind, endpoint)
        for name, value in options.items():
            setattr(self.socket, name, value)
        if keys:
            # Without an authenticator, CURVE would let in any client that knows our public key.
            gate = self._context.socket(zmq.REP)
            gate.bind("inproc://zeromq.zap.01")
            threading.Thread(target=_admit, args=(gate, keys, endpoint), daemon=True).start()
            self.socket.curve_secretkey = keys.secret
            self.socket.curve_server = True
        try:
            bind(self.socket, endpoint)
        except BaseException:
            self.close()
            raise
        self._bound_at = time.monotonic()

    def close(self, linger_ms: int = 0) -> None:
        """Release the endpoint, once what is queued has left or the time is up. -1 is no limit."""
        self.socket.close(linger_ms)
        self._context.term()


class Broadcast(Server):
    """An XPUB socket, which is a PUB that also tells what anyone has subscribed to.

    Each subscriber has a queue of `queue_messages`, and misses what does not fit in it.
    """

    def __init__(self, endpoint: str, keys: Keys | None, queue_messages: int) -> None:
        # All that comes in is subscriptions.
        super().__init__(zmq.XPUB, endpoint, keys, sndhwm=queue_messages, maxmsgsize=4096)
        self._prefixes: set[bytes] = set()

    def wait_for_early_subscribers(self) -> None:
        """Give those who were already waiting the time to join, so they get the first message."""
        time.sleep(max(self._bound_at + _JOINING_S - time.monotonic(), 0))

    def subscriptions(self) -> tuple[bytes, ...]:
        """Return the topic prefixes that are wanted at present."""
        while has_message(self.socket):
            message = self.socket.recv()
            if message[:1] == b"\1":
                self._prefixes.add(message[1:])
            elif message[:1] == b"\0":
                self._prefixes.discard(message[1:])
        return tuple(self._prefixes)


def _admit(gate: zmq.Socket[Any], keys: Keys, endpoint: str) -> None:
    """Answer ZeroMQ's authentication requests (its RFC 27) until the context ends."""
    with contextlib.suppress(zmq.ContextTerminated), contextlib.closing(gate):
        gate.linger = 0
        while True:
            version, request, _, address, _, mechanism, *offered = gate.recv_multipart()
            is_allowed = mechanism == b"CURVE" and offered[0] in keys.peers
            gate.send_multipart([version, request, b"200" if is_allowed else b"400", b"", b"", b""])
            if not is_allowed:
                client = address.decode(errors="replace")
                log.warning("Refused %s at %s: its key is not an allowed one.", client, endpoint)
