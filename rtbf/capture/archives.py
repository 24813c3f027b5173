"""The members of zip and tar files, as cursors into the archive. Nothing is extracted."""

import io
import struct
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from rtbf.capture.cursors import Cursor, FileCursor, InflatingCursor
from rtbf.capture.model import MAX_ENTRIES, check_entries
from rtbf.errors import InputError

_ZIP_ENTRY = struct.Struct("<4s2xHH8xI4xHH")
_ZIP_MAGIC = b"PK\x03\x04"
_ZIP_ENCRYPTED = 1
_ZIP64_SIZES = 1
_ZIP64_MARK = 0xFFFFFFFF
_GZIP_MAGIC = b"\x1f\x8b"
_SHORTEST_USEFUL_STUMP_BYTES = 512
_MAX_ZIP_INDEX_BYTES = 256 * MAX_ENTRIES
_MAX_TAR_INDEX_BYTES = 2048 * MAX_ENTRIES
_MAX_TAR_HEADER_BYTES = 8 << 10


class _MeteredFile(io.FileIO):
    """A zip file whose directory, which `zipfile` reads in one piece, must be of a sane size."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _MAX_ZIP_INDEX_BYTES:
            raise _too_large_an_index(self.name)
        return super().read(size)


def zip_entries(path: Path) -> Iterator[tuple[str, Cursor]]:
    """Yield each member's name and bytes. A file cut off before its directory gives what it has."""
    if FileCursor.whole(path).read(2) != _ZIP_MAGIC[:2]:
        raise InputError(f"{path} is not a zip archive. Check its extension, or save it again.")
    try:
        with _MeteredFile(path) as file, zipfile.ZipFile(file) as archive:
            directory = archive.infolist()
    except InputError:
        raise
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, OverflowError):
        yield from _walk_zip(path)
        return
    check_entries(path, len(directory))
    for member in directory:
        walker = FileCursor.whole(path)
        walker.skip(max(0, member.header_offset))
        if header := _read_zip_header(walker):
            yield member.filename, _zip_data(walker.fork(member.compress_size), header[1])


def _walk_zip(path: Path) -> Iterator[tuple[str, Cursor]]:
    walker, count = FileCursor.whole(path), 0
    while header := _read_zip_header(walker):
        check_entries(path, count := count + 1)
        name, method, size = header
        size = size or walker.left  # its writer was stopped before it filled the size in
        if walker.left >= min(size, _SHORTEST_USEFUL_STUMP_BYTES):
            yield name, _zip_data(walker.fork(size), method)
        walker.skip(size)


def _read_zip_header(walker: FileCursor) -> tuple[str, int, int] | None:
    """Return a member's name, compression method and stored size, and move on to its data."""
    header = walker.read(_ZIP_ENTRY.size)
    if len(header) < _ZIP_ENTRY.size or not header.startswith(_ZIP_MAGIC):
        return None
    _, flags, method, size, name_bytes, extra_bytes = _ZIP_ENTRY.unpack(header)
    if flags & _ZIP_ENCRYPTED or method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{walker.path} is encrypted, or not deflated. Save it as a plain zip.")
    name, extra = walker.read(name_bytes).decode(errors="replace"), walker.read(extra_bytes)
    if size == _ZIP64_MARK and len(extra) >= 20 and extra[0] == _ZIP64_SIZES:
        size = int.from_bytes(extra[12:20], "little")
    return name, method, size


def _zip_data(data: FileCursor, method: int) -> Cursor:
    return InflatingCursor(data, bare=True) if method == zipfile.ZIP_DEFLATED else data


class _ForwardFile(io.RawIOBase):
    """What `tarfile` needs of a file, over a cursor, for no more bytes than an index can need."""

    def __init__(self, path: Path, cursor: Cursor) -> None:
        self._path, self.cursor = path, cursor
        self._position, self._allowance = 0, _MAX_TAR_INDEX_BYTES

    def read(self, size: int = -1, /) -> bytes:
        self._allowance -= abs(size)
        if self._allowance < 0 or not 0 <= size <= _MAX_TAR_HEADER_BYTES:
            raise _too_large_an_index(self._path)
        data = self.cursor.read(size)
        self._position += len(data)
        return data

    def seek(self, position: int, _whence: int = 0, /) -> int:
        if position < self._position:
            raise tarfile.ReadError("a member has a negative size")
        self.cursor.skip(position - self._position)
        self._position = position
        return position

    def tell(self) -> int:
        return self._position


def tar_entries(path: Path) -> dict[str, Cursor]:
    """Return the plain files of a tar file, gzipped or not, as far as it goes."""
    whole = FileCursor.whole(path)
    is_gzip = whole.fork().read(2) == _GZIP_MAGIC
    file = _ForwardFile(path, InflatingCursor(whole, bare=False) if is_gzip else whole)
    entries: dict[str, Cursor] = {}
    try:
        with tarfile.open(fileobj=file, mode="r:") as archive:
            for count, member in enumerate(archive, 1):
                check_entries(path, count)
                if member.isreg() and not member.issparse():
                    entries[member.name] = file.cursor.fork(member.size)
    except InputError:
        raise
    except (tarfile.TarError, ValueError, OverflowError, RecursionError, LookupError) as error:
        if not entries:
            raise InputError(
                f"{path} is not a tar, gzip or zip archive. Check its extension, or unpack it."
            ) from error
    return entries


def _too_large_an_index(path: object) -> InputError:
    return InputError(f"{path} claims too large an index. Save it again.")
