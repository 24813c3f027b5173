"""Places in a file's bytes, plain or deflated, that can be forked and read side by side.

A cursor holds no descriptor between reads, so a thousand channels need no more than one.
"""

import copy
import mmap
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self, cast

from rtbf.capture.mapping import mapped
from rtbf.errors import InputError, RunError

_WINDOW_BYTES = 64 << 20
_DEFLATED_READ_BYTES = 32 << 10
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_SKIP_BYTES = 1 << 20
_GREATEST_DEFLATE_RATIO = 1032


class Cursor(ABC):
    """Reads forward. `left` is the most bytes that it can still give."""

    left: int

    @abstractmethod
    def read(self, count: int) -> bytes:
        """Return the next bytes: fewer than `count` only at the end."""

    @abstractmethod
    def skip(self, count: int) -> None:
        """Move on without keeping the bytes."""

    def fork(self, limit: int | None = None) -> Self:
        """Return an independent cursor at this place, which ends after `limit` bytes."""
        forked = copy.copy(self)
        forked.left = self.left if limit is None else max(0, min(limit, self.left))
        return forked

    def pieces(self, size: int) -> Iterator[bytes | memoryview]:
        """Read to the end, `size` bytes at a time."""
        while piece := self.read(size):
            yield piece


@dataclass
class FileCursor(Cursor):
    """A stretch of a file."""

    path: Path
    offset: int
    left: int

    @classmethod
    def whole(cls, path: Path) -> Self:
        """Return a cursor over all of a file."""
        return cls(path, 0, path.stat().st_size)

    def read(self, count: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            data = file.read(min(count, self.left))
        self._check_reaches(self.offset + min(count, self.left), self.offset + len(data))
        self.skip(count)
        return data

    def skip(self, count: int) -> None:
        count = min(count, self.left)
        self.offset += count
        self.left -= count

    def pieces(self, size: int) -> Iterator[bytes | memoryview]:
        """Yield views of the file. It is mapped a window at a time, each freed with its views."""
        while self.left:
            count, end = (
                min(size * max(1, _WINDOW_BYTES // size), self.left),
                self.offset + self.left,
            )
            self._check_reaches(end, self.path.stat().st_size)
            with self.path.open("rb") as file:
                window = mapped(file, self.path, self.offset, count)
            if window is None:
                yield self.read(size)
                continue
            self.skip(count)
            for start in range(0, count, size):
                yield window[start : start + size]
                self._check_reaches(end, cast(mmap.mmap, window.obj).size())

    def _check_reaches(self, end: int, size: int) -> None:
        if size < end:
            raise RunError(
                f"{self.path} shrank while it was being read. Let its writer finish first."
            )


class InflatingCursor(Cursor):
    """The bytes that a deflate stream stands for, with zlib's or gzip's header, or `bare`."""

    def __init__(self, source: FileCursor, *, bare: bool) -> None:
        self._source = source
        self._inflater = zlib.decompressobj(-zlib.MAX_WBITS if bare else _ZLIB_OR_GZIP)
        self.left = source.left * _GREATEST_DEFLATE_RATIO

    def read(self, count: int) -> bytes:
        parts, wanted = [], min(count, self.left)
        while wanted and not self._inflater.eof:
            deflated = self._inflater.unconsumed_tail or self._source.read(_DEFLATED_READ_BYTES)
            try:
                part = self._inflater.decompress(deflated, wanted)
            except zlib.error as error:
                raise InputError(
                    f"{self._source.path}: its compressed data is damaged. Copy or save it again."
                ) from error
            if not part and not deflated:
                break
            parts.append(part)
            wanted -= len(part)
        data = b"".join(parts)
        self.left = 0 if wanted else self.left - len(data)
        return data

    def skip(self, count: int) -> None:
        while count > 0 and self.left:
            count -= len(self.read(min(count, _SKIP_BYTES)))

    def fork(self, limit: int | None = None) -> Self:
        forked = super().fork(limit)
        forked._source, forked._inflater = self._source.fork(), self._inflater.copy()
        return forked
