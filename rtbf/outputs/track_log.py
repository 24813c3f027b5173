"""Frames or events as lines of JSON, in files of bounded size and number."""

import contextlib
import errno
import logging
import os
from pathlib import Path

from rtbf.engine.results import Result
from rtbf.errors import InputError
from rtbf.outputs.lines import json_line
from rtbf.outputs.sink import Sink
from rtbf.stream.event import Ended

log = logging.getLogger(__name__)


class _RotatingLog(Sink):
    """Appends to `path`, and moves it to `path`.1, .2 and so on whenever it is full.

    A line that the disk refuses is dropped whole, and the next is tried afresh.
    """

    _key: str
    _holds: str
    _start: bytes

    def __init__(self, path: Path, file_bytes: int, files: int) -> None:
        self._paths = [path, *(Path(f"{path}.{age}") for age in range(1, files))]
        self._file_bytes = file_bytes
        self._descriptor: int | None = None
        self._is_failing = False
        try:
            for each in self._paths:
                self._check_is_ours(each)
            self._open()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise InputError(
                    f"{self._key} = '{path}': {error.strerror}. Name a file that can be written."
                ) from error

    def _write(self, line: bytes) -> None:
        try:
            self._append(line)
        except OSError as error:
            self.close()
            self.dropped += 1
            if not self._is_failing:
                log.warning(f"%s is missing {self._holds}: %s.", self._paths[0], error.strerror)
            self._is_failing = True
            return
        if self._is_failing:
            log.info("%s is being written again.", self._paths[0])
        self._is_failing = False

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)

    def _open(self) -> int:
        if self._descriptor is None:
            flags = os.O_RDWR | os.O_APPEND | os.O_CREAT
            self._descriptor = descriptor = os.open(self._paths[0], flags, 0o666)
            size = os.fstat(descriptor).st_size
            if size and os.pread(descriptor, 1, size - 1) != b"\n":
                os.write(descriptor, b"\n")  # a power cut left half a line
        return self._descriptor

    def _append(self, line: bytes) -> None:
        state = os.fstat(self._open())
        if not self._is_still_named(state):  # it has been deleted, or logrotate has renamed it
            self.close()
        elif state.st_size and state.st_size + len(line) > self._file_bytes:
            self._rotate()
        descriptor = self._open()
        size = os.fstat(descriptor).st_size
        try:
            while line:
                line = line[os.write(descriptor, line) :]
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(descriptor, size)
            raise

    def _is_still_named(self, state: os.stat_result) -> bool:
        try:
            return os.path.samestat(state, self._paths[0].stat())
        except FileNotFoundError:
            return False

    def _rotate(self) -> None:
        self.close()
        for age in reversed(range(1, len(self._paths))):
            with contextlib.suppress(FileNotFoundError):
                self._paths[age - 1].replace(self._paths[age])

    def _check_is_ours(self, path: Path) -> None:
        """Refuse to append to, or rotate away, a file of another kind."""
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(len(EventLog._start))
            is_named_so = path.suffix == ".jsonl" or ".jsonl." in path.name
            is_the_other = start.startswith((TrackLog._start, EventLog._start))
            if not self._start.startswith(start[: len(self._start)]) and (
                is_the_other or not is_named_so
            ):
                raise InputError(
                    f"{self._key}: {path} is there, and is no {self.name}. Name another."
                )


class TrackLog(_RotatingLog):
    """A line for each frame."""

    name, _key, _holds, _start = "track log", "[output] log", "frames", b'{"v":1,"seq":'

    def write(self, result: Result) -> None:
        self._write(json_line(result.frame))


class EventLog(_RotatingLog):
    """A line for each event."""

    name, _key, _holds, _start = "event log", "[events] log", "events", b'{"v":1,"emitter":'

    def write_event(self, ended: Ended) -> None:
        self._write(json_line(ended.event))
