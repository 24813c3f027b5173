"""An iiod on loopback, with faults to inject. It speaks the text protocol of libiio 0.x."""

import contextlib
import errno
import socket
import threading
import time
from dataclasses import dataclass, field

from tests.emulators.iio_context import context_xml


@dataclass
class Faults:
    """Set these while a client runs. Each holds until it is set back."""

    stall: bool = False  # nothing is answered
    block_share: float = 1.0  # less than 1 sends short blocks, and 0 empty ones
    read_errno: int = 0  # the reply to every request for samples
    refused: set = field(default_factory=set)  # names of attributes that cannot be written


class Iiod:
    """Serves a board: anything with `devices`, `read`, `write`, `power_up` and `open`."""

    def __init__(self, board, port=0):
        self.board, self.port = board, port
        self.faults = Faults()
        self._listener = None
        self._clients = {}
        self._listen()

    @property
    def uri(self):
        return f"ip:127.0.0.1:{self.port}"

    @property
    def connections(self):
        return len(self._clients)

    def unplug(self):
        """Drop every connection, and refuse new ones."""
        listener, self._listener = self._listener, None
        if listener is None:
            return
        listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        listener.close()
        for client, thread in list(self._clients.items()):
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            thread.join()

    def replug(self):
        """Come back on the same port, with the settings of a radio that was just powered."""
        self.unplug()
        self.board.power_up()
        self._listen()

    def _listen(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, args=[self._listener], daemon=True)
        self._acceptor.start()

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                client, _ = listener.accept()
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                thread = threading.Thread(target=self._serve, args=[client], daemon=True)
                self._clients[client] = thread
                thread.start()

    def _serve(self, client):
        try:
            with contextlib.suppress(OSError), client, client.makefile("rb") as lines:
                conversation = _Conversation(self, lines)
                with contextlib.closing(conversation):
                    for line in lines:
                        words = line.decode().split()
                        if words == ["EXIT"] or not self._wait_out_a_stall(client):
                            break
                        if words:
                            client.sendall(conversation.answer(*words))
        finally:
            del self._clients[client]

    def _wait_out_a_stall(self, client):
        """Return whether the client is still there."""
        while self.faults.stall and self._listener:
            with contextlib.suppress(BlockingIOError):
                if not client.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT):
                    return False
            time.sleep(0.01)
        return self._listener is not None


class _Conversation:
    def __init__(self, server, lines):
        self._server, self._board, self._lines = server, server.board, lines
        self._buffer = None
        self._mask = ""

    def close(self):
        if self._buffer:
            self._buffer.close()
        self._buffer = None

    def answer(self, command, *words):
        handler = getattr(self, f"_on_{command.lower()}", None)
        try:
            reply = handler(*words) if handler else -errno.EINVAL
        except KeyError:
            reply = -errno.ENOENT
        except OSError as error:
            reply = -error.errno
        return reply if isinstance(reply, bytes) else b"%d\n" % (reply or 0)

    def _device(self, identity):
        return self._board.devices[int(identity.removeprefix("iio:device"))]

    def _on_print(self):
        xml = context_xml(self._board.devices).encode()
        return b"%d\n%s\n" % (len(xml), xml)

    def _on_version(self):
        return b"0.24.emulate\n"

    def _on_timeout(self, _milliseconds):
        return 0

    def _on_read(self, device, *path):
        value = self._board.read(self._device(device), " ".join(path[:-1]), path[-1]).encode()
        return b"%d\n%s\0\n" % (len(value) + 1, value)

    def _on_write(self, device, *path):
        *place, name, size = path
        value = self._lines.read(int(size)).rstrip(b"\0").decode()
        if name in self._server.faults.refused:
            return -errno.EINVAL
        self._board.write(self._device(device), " ".join(place), name, value)
        return int(size)

    def _on_set(self, _device, _what, count):
        self._board.set_queue_length(int(count))

    def _on_open(self, device, snapshots, mask, *_cyclic):
        self._buffer = self._board.open(self._device(device), int(snapshots), int(mask, 16))
        self._mask = mask

    def _on_close(self, _device):
        self.close()

    def _on_readbuf(self, _device, size):
        faults = self._server.faults
        if faults.read_errno or not self._buffer:
            return -(faults.read_errno or errno.EBADF)
        samples = self._buffer.take()
        data = samples[: int(len(samples) * faults.block_share)].tobytes()
        if not data:
            return 0
        ending = b"0\n" if len(data) < int(size) else b""
        return b"%d\n%s\n%s%s" % (len(data), self._mask.encode(), data, ending)
