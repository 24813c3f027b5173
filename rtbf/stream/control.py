"""Control messages, and the client's end of the control socket."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import zmq

from rtbf.errors import InputError, RunError
from rtbf.stream import wire
from rtbf.stream.keys import Keys
from rtbf.stream.sockets import check_endpoint, connect, new_socket

CONTROL_TOPIC = b"control"
ANSWER_WITHIN_S = 30.0

_CONNECTING_MS = 3000


def encode_control(values: Mapping[str, Any]) -> list[bytes]:
    """Return the parts of a request or a reply."""
    return wire.encode_map(CONTROL_TOPIC, {"v": wire.WIRE_VERSION, **values})


def send_request(
    endpoint: str, request: Mapping[str, Any], keys: Keys | None = None
) -> dict[str, Any]:
    """Return a running pipeline's reply, which may be a refusal. No reply is RunError."""
    try:
        parts = encode_control(request)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("A value is not a number, text or a list of them. Correct it.") from error
    with closing(new_socket(zmq.Context.instance(), zmq.REQ, check_endpoint(endpoint))) as socket:
        socket.immediate = True  # so that a request never waits in a queue, to act much later
        connect(socket, endpoint, keys)
        if not socket.poll(_CONNECTING_MS, zmq.POLLOUT):
            raise RunError(
                f"Cannot reach a control socket at {endpoint}. Check that the pipeline runs, that "
                "its [control] binds this endpoint, and that both sides have the right keys."
            )
        socket.send_multipart(parts)
        if not socket.poll(int((ANSWER_WITHIN_S + 5) * 1000)):
            raise RunError(f"{endpoint} did not answer. Ask for its settings to see what holds.")
        try:
            return wire.decode_map(socket.recv_multipart())
        except wire.MalformedMessage as error:
            raise RunError(f"The reply from {endpoint} is wrong: {error}.") from error
