"""The socket of the [control] table."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import zmq

from rtbf.runtime.control import Controller, refusal
from rtbf.settings.output import ControlSettings
from rtbf.stream import wire
from rtbf.stream.control import encode_control
from rtbf.stream.server import Server

_POLL_MS = 50
_LINGER_MS = 100


@contextmanager
def serving_control(settings: ControlSettings, controller: Controller) -> Iterator[None]:
    """Answer requests, one at a time and in a thread, until the block ends."""
    server = Server(zmq.REP, settings.bind, settings.keys, maxmsgsize=1 << 20, hwm=16)
    done = threading.Event()

    def serve() -> None:
        while not done.is_set():
            if server.socket.poll(_POLL_MS):
                with suppress(zmq.Again):  # ZeroMQ drops what has no envelope, once it is read
                    reply = _reply(server.socket.recv_multipart(zmq.NOBLOCK), controller)
                    server.socket.send_multipart(reply)

    thread = threading.Thread(target=serve, name="control", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        controller.close()
        thread.join()
        server.close(_LINGER_MS)


def _reply(parts: list[Any], controller: Controller) -> list[bytes]:
    try:
        return encode_control(controller.answer(wire.decode_map(parts)))
    except wire.MalformedMessage as error:
        return encode_control(refusal(f"The request is malformed: {error}."))
    except (ValueError, OverflowError) as error:  # such as a path that is not UTF-8
        return encode_control(refusal(f"The reply cannot be sent: {error!r}."))
