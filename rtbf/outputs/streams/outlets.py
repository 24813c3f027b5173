"""Where a stream's bytes go: a pipe or a socket, a file, or ZeroMQ."""

import itertools
import logging
import os
import select
import struct
import threading
from io import FileIO
from pathlib import Path

from rtbf.outputs.streams.feed import part_type, sample_bytes
from rtbf.stream.server import Broadcast

log = logging.getLogger(__name__)

_POLL_MS = 100
_WAV_HEADER = struct.Struct("<4sI4s 4sIHHIIHH 4sI")
_MOST_WAV_BYTES = (1 << 32) - (1 << 24)
# Together they bound each subscriber's queue at 64 MiB. A message is whole samples of any type.
_QUEUE_MESSAGES, _MESSAGE_BYTES = 1024, 1 << 16
_LINGER_MS = 500


class Outlet:
    """Takes whole samples. A reader that has gone is ConnectionError, and any fault OSError.

    `moved` counts the bytes that have left. Setting `is_abandoned` ends a wait for the reader.
    """

    has_reader = True  # as opposed to a file, where silence costs nobody any time
    is_abandoned = False
    moved = 0

    def write(self, data: bytes, rate_hz: float) -> None:
        """Send it all, waiting for as long as that takes."""
        raise NotImplementedError

    def close(self) -> None:
        """Tell the reader that there is no more."""


class Pipe(Outlet):
    """Any descriptor, which becomes its own to close."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._room = descriptor, select.poll()
        self._room.register(descriptor, select.POLLOUT)

    def write(self, data: bytes, rate_hz: float) -> None:
        rest = memoryview(data)
        while rest:
            if self.is_abandoned:
                raise ConnectionAbortedError
            try:
                written = os.write(self._descriptor, rest[:_MESSAGE_BYTES])
            except BlockingIOError:
                self._room.poll(_POLL_MS)
            except TimeoutError as error:  # a host that has vanished
                raise ConnectionAbortedError from error
            else:
                rest, self.moved = rest[written:], self.moved + written

    def close(self) -> None:
        os.close(self._descriptor)


class File(Outlet):
    """Bare samples, or a WAV that is whole after every write. It is made at the first one.

    A WAV that is full, at 4 GiB, goes on under the next free name.
    """

    has_reader = False

    def __init__(self, path: Path, datatype: str, is_wav: bool, overwrite: bool) -> None:
        self._path, self._datatype, self._is_wav = path, datatype, is_wav
        self._overwrite = overwrite
        self._file: FileIO | None = None
        self._size = 0

    def write(self, data: bytes, rate_hz: float) -> None:
        if self._is_wav and self._size + len(data) > _MOST_WAV_BYTES:
            self.close()
            self._file, self._size, self._overwrite = None, 0, False
        if (file := self._file) is None:
            path = self._path if self._overwrite else free_name(self._path)
            file = self._file = FileIO(path, "w" if self._overwrite or path.exists() else "x")
            log.info(f"Writing {path}.")
            if self._is_wav:
                file.write(self._wav_header(rate_hz))
        rest = memoryview(data)
        while rest:
            rest = rest[file.write(rest) :]
        self._size, self.moved = self._size + len(data), self.moved + len(data)
        if self._is_wav:
            os.pwrite(file.fileno(), self._wav_header(rate_hz), 0)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _wav_header(self, rate_hz: float) -> bytes:
        """The plain 44 bytes, which are all that some decoders know. I and Q are left and right."""
        part, each, rate = part_type(self._datatype), sample_bytes(self._datatype), int(rate_hz)
        form = (3 if part.kind == "f" else 1, each // part.itemsize, rate, rate * each % (1 << 32))
        return _WAV_HEADER.pack(
            *(b"RIFF", _WAV_HEADER.size - 8 + self._size, b"WAVE"),
            *(b"fmt ", 16, *form, each, 8 * part.itemsize),
            *(b"data", self._size),
        )


class BareZmq(Outlet):
    """A PUB socket whose messages are samples and nothing else, as GNU Radio wants them."""

    def __init__(self, endpoint: str) -> None:
        self._server, self._lock = Broadcast(endpoint, None, _QUEUE_MESSAGES), threading.Lock()
        self._server.wait_for_early_subscribers()

    def is_heard(self) -> bool:
        """Whether anyone subscribes. Any thread may ask."""
        with self._lock:
            return not self._server.socket.closed and bool(self._server.subscriptions())

    def write(self, data: bytes, rate_hz: float) -> None:
        with self._lock:
            for start in range(0, len(data), _MESSAGE_BYTES):
                self._server.socket.send(data[start : start + _MESSAGE_BYTES])
        self.moved += len(data)

    def close(self) -> None:
        with self._lock:
            self._server.close(_LINGER_MS)


def free_name(path: Path) -> Path:
    """Return `path`, or else the first of NAME-2, NAME-3 and so on that is no file as yet."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not each.is_file())
