"""A GNU Radio flowgraph's ZeroMQ sink on loopback, that carries a simulated scene."""

import itertools
import struct
import threading

import zmq

from tests.sim.scenes import scene_of

TUNING = {"sample_rate_hz": 1e6, "center_hz": 1e9}


def pmt(value):
    """Serialise as GNU Radio does."""
    match value:
        case str():
            return b"\x02" + struct.pack(">H", len(value.encode())) + value.encode()
        case float():
            return b"\x04" + struct.pack(">d", value)
        case int():
            return b"\x0b" + struct.pack(">Q", value)
    return b"\x0c" + struct.pack(">I", len(value)) + b"".join(map(pmt, value))


def tag_header(first_item, tags=()):
    """`tags` are (item, key, value)."""
    start = struct.pack("<HBQQ", 0x5FF0, 1, first_item, len(tags))
    each = (struct.pack("<Q", item) + pmt(key) + pmt(value) + b"\x01" for item, key, value in tags)
    return start + b"".join(each)


def scene_messages(az_deg=25, count=40, tags=None, lost=(), **scene_keys):
    """Messages of uneven length. They have headers if `tags` is a list, even an empty one."""
    scene = scene_of({"az_deg": az_deg}, **TUNING, **scene_keys)
    first = 0
    for number, length in zip(range(count), itertools.cycle((1000, 24, 1024))):
        header = b""
        if tags is not None:
            header = tag_header(first, [tag for tag in tags if 0 <= tag[0] - first < length])
        if number not in lost:
            yield header + scene.read(first, length).tobytes()
        first += length


class Sink:
    """Sends `messages` when a reader connects, and then stays silent."""

    def __init__(self, messages, socket="pub", key="", endpoint="tcp://127.0.0.1:*"):
        self._messages, self._key = list(messages), [key.encode()] if key else []
        self._context = zmq.Context()
        # An XPUB socket is a PUB socket that can tell when its subscriber has joined.
        self._socket = self._context.socket(zmq.XPUB if socket == "pub" else zmq.PUSH)
        self._socket.linger = 0  # which can no longer be set once the context is ending
        self._socket.bind(endpoint)
        self.endpoint = self._socket.last_endpoint.decode()
        self.source = {"driver": "gnuradio", "endpoint": self.endpoint, "socket": socket}
        self._thread = threading.Thread(target=self._send, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._context.term()
        self._thread.join(10)

    def _send(self):
        try:
            if self._socket.type == zmq.XPUB:
                self._socket.recv()
            for message in self._messages:
                self._socket.send_multipart([*self._key, message])
            while True:  # until the context ends
                self._socket.poll(100, zmq.POLLERR)
                self._socket.get(zmq.EVENTS)
        except zmq.ContextTerminated:
            pass
        finally:
            self._socket.close(linger=0)
