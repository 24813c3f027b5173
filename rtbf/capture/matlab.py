"""MATLAB's .mat files. Versions 5 to 7 are read here, as a stream; 7.3 is HDF5.

SciPy's reader loads each variable whole and trusts its sizes. The layout is that of MathWorks'
"MAT-File Format". A field of a struct is named `struct.field`, and a cell `cells{1}`.
"""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtbf.capture.arrays import CastArray, FlatArray, SplitArray, StoredArray
from rtbf.capture.cursors import Cursor, FileCursor, InflatingCursor
from rtbf.capture.hdf5 import hdf5_variables
from rtbf.capture.model import MAX_ENTRIES, Capture, ReadOptions, check_entries
from rtbf.capture.variables import variables_capture
from rtbf.errors import InputError

_HEADER_BYTES = 128
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
_COMPLEX_FLAG = 0x800
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8"}
_CLASS_TYPES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_MAX_LABEL_BYTES = 64 * MAX_ENTRIES
_MAX_DEPTH = 4


def read_mat(path: Path, options: ReadOptions) -> Capture:
    """Open a .mat file of version 5, 6, 7 or 7.3."""
    head = FileCursor.whole(path).read(512 + len(_HDF5_MAGIC))
    if head.startswith(_HDF5_MAGIC) or head[512:] == _HDF5_MAGIC:
        return variables_capture(path, "MATLAB v7.3", hdf5_variables(path), options)
    endian = {b"IM": "<", b"MI": ">"}.get(head[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if endian is None:
        raise InputError(
            f"{path} is not a MATLAB file of version 5 or later. Check its extension, "
            "or save it again with -v7."
        )
    return variables_capture(path, "MATLAB v5", dict(_Parser(path, endian).variables()), options)


class _CutOffError(Exception):
    """The file ends inside a variable's header."""


class _Parser:
    def __init__(self, path: Path, endian: str) -> None:
        self._path, self._endian = path, endian
        self._entries = 0

    def variables(self) -> Iterator[tuple[str, StoredArray]]:
        walker = FileCursor.whole(self._path)
        walker.skip(_HEADER_BYTES)
        try:
            while walker.left:
                check_entries(self._path, self._count())
                kind, size, _ = self._tag(walker)
                body: Cursor = walker.fork(size)
                if kind == _COMPRESSED:
                    body = InflatingCursor(walker.fork(size), bare=False)
                    kind = self._tag(body)[0]
                if kind != _MATRIX:
                    raise self._damaged()
                yield from self._matrix(body, None, 0)
                walker.skip(size)
        except _CutOffError:
            return

    def _matrix(
        self, body: Cursor, name: str | None, depth: int
    ) -> Iterator[tuple[str, StoredArray]]:
        if not body.left or depth > _MAX_DEPTH:
            return
        flags = (*self._integers(body), 0)[0]
        matlab_class = flags & 0xFF
        if matlab_class not in (_CELL, _STRUCT, *_CLASS_TYPES):
            return
        shape, own_name = self._integers(body), self._label(body).decode(errors="replace")
        if not 2 <= len(shape) <= 16:
            raise self._damaged()
        name = name or own_name[:200]
        if not name:  # MATLAB keeps the insides of objects in a nameless array
            return
        if matlab_class in _CLASS_TYPES:
            part = np.dtype(_CLASS_TYPES[matlab_class])
            yield name, self._numbers(body, shape, part, bool(flags & _COMPLEX_FLAG))
            return
        unread = 0
        for member in self._member_names(body, name, matlab_class, math.prod(shape)):
            check_entries(self._path, self._count())
            body.skip(unread)
            unread = self._tag(body)[1]
            yield from self._matrix(body.fork(unread), member, depth + 1)

    def _member_names(self, body: Cursor, name: str, matlab_class: int, count: int) -> list[str]:
        """Name the members of a cell array or struct, unless they are too many to be channels."""
        if matlab_class == _CELL:
            return [f"{name}{{{n + 1}}}" for n in range(count)] if count < MAX_ENTRIES / 2 else []
        width, labels = max(1, (*self._integers(body), 1)[0]), self._label(body)
        if count * len(labels) / width >= MAX_ENTRIES / 2 or not labels:
            return []
        starts = range(0, len(labels), width)
        fields = [labels[at : at + width].split(b"\0")[0].decode(errors="replace") for at in starts]
        owners = [name] if count == 1 else [f"{name}({n + 1})" for n in range(count)]
        return [f"{owner}.{field[:200]}" for owner in owners for field in fields]

    def _numbers(
        self, body: Cursor, shape: tuple[int, ...], part: np.dtype[Any], is_complex: bool
    ) -> StoredArray:
        real, padded_bytes = self._part(body, shape)
        if not is_complex:
            return CastArray(real, part)

        def imaginary() -> StoredArray:
            rest = body.fork()
            rest.skip(padded_bytes)
            try:
                return self._part(rest, shape)[0]
            except _CutOffError:
                return FlatArray(rest.fork(0), shape, part)

        return SplitArray(real, imaginary, part)

    def _part(self, body: Cursor, shape: tuple[int, ...]) -> tuple[FlatArray, int]:
        kind, size, padding = self._tag(body)
        if kind not in _STORED_TYPES:
            raise self._damaged()
        dtype = np.dtype(self._endian + _STORED_TYPES[kind])
        if size != math.prod(shape) * dtype.itemsize:
            raise self._damaged()
        return FlatArray(body.fork(size), shape, dtype, fortran=True), size + padding

    def _tag(self, cursor: Cursor) -> tuple[int, int, int]:
        """Read an element's type, its size, and the padding after it."""
        kind = self._word(cursor)
        if size := kind >> 16:  # up to four bytes of data share the tag's eight
            return kind & 0xFFFF, size, -size % 4
        size = self._word(cursor)
        return kind, size, -size % 8

    def _word(self, cursor: Cursor) -> int:
        if len(data := cursor.read(4)) < 4:
            raise _CutOffError
        return struct.unpack(f"{self._endian}I", data)[0]

    def _label(self, cursor: Cursor) -> bytes:
        _, size, padding = self._tag(cursor)
        if size > _MAX_LABEL_BYTES:
            raise self._damaged()
        if len(data := cursor.read(size + padding)) < size:
            raise _CutOffError
        return data[:size]

    def _integers(self, cursor: Cursor) -> tuple[int, ...]:
        data = self._label(cursor)
        return struct.unpack_from(f"{self._endian}{min(len(data) // 4, 64)}I", data)

    def _count(self) -> int:
        self._entries += 1
        return self._entries

    def _damaged(self) -> InputError:
        return InputError(f"{self._path} is a damaged MATLAB file. Copy or save it again.")
