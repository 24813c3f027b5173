"""ZeroMQ sockets that fail loudly, reconnect, and never hang on closing."""

import contextlib
import ipaddress
import logging
import re
import socket as unix
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self, cast

import zmq
from pydantic import AfterValidator
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from rtbf.errors import InputError, RunError
from rtbf.limits import MAX_BLOCK_BYTES
from rtbf.stream.keys import Keys

log = logging.getLogger(__name__)

_TCP = re.compile(r"tcp://(\*|[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", re.ASCII)
_MAX_IPC_PATH = 107
# Sums of pyzmq's own flags are slow.
_EVENTS, _POLLIN, _MORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.SNDMORE)
_RETRY_NEWS_MS = 200
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


def check_endpoint(endpoint: str) -> str:
    """Return `endpoint` if it is a TCP or ipc address, and raise InputError if not."""
    tcp = _TCP.fullmatch(endpoint)
    if tcp and 0 < int(tcp[2]) < 65536:
        return endpoint
    path = endpoint.removeprefix("ipc://")
    if path == endpoint or not path or not path.isprintable():
        raise InputError(
            f"{endpoint!r} is not an endpoint. Write it like tcp://127.0.0.1:5556 or ipc:///run/iq"
        )
    if len(path.encode()) > _MAX_IPC_PATH:
        raise InputError(f"an ipc path holds at most {_MAX_IPC_PATH} bytes. Choose a shorter one")
    return endpoint


Endpoint = Annotated[str, AfterValidator(check_endpoint)]


def is_loopback(endpoint: str) -> bool:
    """Say whether only this host can reach a checked endpoint."""
    tcp = _TCP.fullmatch(endpoint)
    if tcp is None or tcp[1] == "localhost":
        return True
    try:
        return ipaddress.ip_address(tcp[1].strip("[]")).is_loopback
    except ValueError:
        return False


def new_socket(context: zmq.Context[Any], kind: int, endpoint: str) -> zmq.Socket[Any]:
    """Return a socket, ready for `endpoint`, that notices a dead peer and closes at once."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = endpoint.startswith("tcp://[")
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 2
    socket.tcp_keepalive_intvl = 1
    socket.tcp_keepalive_cnt = 3
    # Left to itself, TCP tries a link that is down less and less often, for minutes.
    socket.connect_timeout = 2000
    socket.handshake_ivl = 5000
    return socket


def connect(socket: zmq.Socket[Any], endpoint: str, keys: Keys | None = None) -> None:
    """Start connecting, or raise InputError if the endpoint names no host."""
    if keys:
        socket.curve_secretkey = keys.secret
        socket.curve_publickey = zmq.curve_public(z85.encode(keys.secret))
        socket.curve_serverkey = keys.peers[0]
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(
            f"Cannot connect to {endpoint}. Name the host that binds it, such as 127.0.0.1."
        ) from error


def bind(socket: zmq.Socket[Any], endpoint: str) -> None:
    """Bind, or raise RunError with the cause."""
    fix = "Stop whatever holds it, or choose another endpoint."
    if endpoint.startswith("ipc://"):
        _check_ipc_path_is_free(endpoint, fix)
    try:
        socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno != zmq.EADDRINUSE:
            fix = "Name an address of this host, or a path in a folder that can be written."
        cause = zmq.strerror(error.errno or 0)
        raise RunError(f"Cannot bind {endpoint}: {cause}. {fix}") from error


def _check_ipc_path_is_free(endpoint: str, fix: str) -> None:
    """ZeroMQ deletes whatever is at an ipc path: another program's socket, or a user's file."""
    path = Path(endpoint.removeprefix("ipc://"))
    with contextlib.suppress(OSError), unix.socket(unix.AF_UNIX) as probe:
        if path.exists() and not path.is_socket():
            raise RunError(f"Cannot bind {endpoint}: a file is there. Choose another path.")
        probe.settimeout(1)
        probe.connect(str(path))
        raise RunError(f"Cannot bind {endpoint}: it is in use. {fix}")


def has_message(socket: zmq.Socket[Any]) -> bool:
    """Say whether one is waiting, in a tenth of the time that `poll` takes."""
    return bool(cast(int, socket.get(_EVENTS)) & _POLLIN)


def receive_parts(socket: zmq.Socket[Any]) -> list[memoryview]:
    """Wait for a message, and return its parts without a copy."""
    parts, has_more = [], True
    while has_more:
        part = socket.recv(copy=False)
        parts.append(part.buffer)
        has_more = part.more
    return parts


def send_parts(socket: zmq.Socket[Any], parts: Sequence[Any]) -> None:
    """Send a copy of a message, without the checks that make `send_multipart` slow."""
    for part in parts[:-1]:
        socket.send(part, _MORE)
    socket.send(parts[-1])


class Subscription:
    """A connecting SUB socket that survives its publisher restarting or misbehaving.

    With `kind` zmq.PULL it reads a PUSH socket, and takes no topics. `problem` says why the
    connection was cut off, until a message comes.
    """

    def __init__(
        self,
        endpoint: str,
        topics: Sequence[bytes],
        queue_messages: int = 1000,
        kind: int = zmq.SUB,
        keys: Keys | None = None,
    ) -> None:
        self._endpoint = check_endpoint(endpoint)
        self._socket = new_socket(zmq.Context.instance(), kind, endpoint)
        self._socket.maxmsgsize = MAX_BLOCK_BYTES
        self._socket.rcvhwm = queue_messages
        for topic in topics:
            self._socket.subscribe(topic)
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        self._monitor = self._socket.get_monitor_socket(events | _REFUSALS)
        self._events: deque[int] = deque(maxlen=2)
        self.problem: str | None = None
        try:
            connect(self._socket, endpoint, keys)
        except InputError:
            self.close()
            raise

    def receive(self, timeout_s: float) -> list[memoryview] | None:
        """Return the next message's parts, or None if there is none in time."""
        if has_message(self._socket) or self._socket.poll(int(timeout_s * 1000)):
            self.problem = None
            return receive_parts(self._socket)
        if self._was_cut_off() and not has_message(self._socket):
            if self._events[0] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._complain_of_size()
            self._events.clear()
            self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)
        return None

    def _was_cut_off(self) -> bool:
        """After an oversized message or a refusal, ZeroMQ hangs up and never tries again.

        When it is the publisher that hangs up, ZeroMQ says at once that it will retry.
        """
        while self._monitor.poll(_RETRY_NEWS_MS if self._is_down() else 0):
            self._events.append(event := recv_monitor_message(self._monitor)["event"])
            if event & _REFUSALS:
                log.warning("%s refuses us. Check the keys on both sides.", self._endpoint)
        return self._is_down()

    def _is_down(self) -> bool:
        return bool(self._events and self._events[-1] & (zmq.EVENT_DISCONNECTED | _REFUSALS))

    def _complain_of_size(self) -> None:
        problem = (
            f"Dropped a message from {self._endpoint} that is over the limit of "
            f"{MAX_BLOCK_BYTES >> 20} MiB, or is not ZeroMQ. Send smaller blocks."
        )
        if problem != self.problem:
            self.problem = problem
            log.warning("%s", problem)

    def close(self) -> None:
        """Release the socket."""
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
