"""The table of a batch, and the finished jobs that are kept beside it so that it can resume."""

import csv
import io
import zlib
from collections.abc import Sequence, Set
from contextlib import suppress
from pathlib import Path

from rtbf.config.saving import check_writable, replacing
from rtbf.errors import InputError

_SUFFIX = ".csv.z"
_CHUNK_BYTES = 1 << 20
_WRITTEN = "table-is-ours"


class Table:
    """Each job's rows wait in `path`.parts, under the job's key, until the table is whole."""

    def __init__(self, path: Path, keys: Set[str], overwrite: bool) -> None:
        check_writable(path, "-o")
        self._path, self._folder = path, path.with_name(f"{path.name}.parts")
        if path.exists() and not overwrite and not self._would_lose_nothing(keys):
            raise InputError(f"{path} exists. Name another file with -o, or add --force.")
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {self._folder}: {error.strerror}.") from error

    def has(self, key: str) -> bool:
        """Whether a job's rows are here, whole."""
        unpacker = zlib.decompressobj()
        with suppress(OSError, zlib.error), self._part(key).open("rb") as part:
            while chunk := part.read(_CHUNK_BYTES):
                unpacker.decompress(chunk)
        return unpacker.eof

    def keep(self, key: str, rows: bytes) -> None:
        """Store a job's compressed rows."""
        with replacing(self._part(key)) as part:
            part.write(rows)

    def write(self, columns: Sequence[str], jobs: Sequence[str | bytes]) -> None:
        """Write the table from each job's key, or from the rows of one that failed.

        The parts are then deleted, unless a job failed: the next run repeats only those that did.
        """
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(columns)
        with replacing(self._path) as table:
            table.write(header.getvalue().encode(errors="replace"))
            for job in jobs:
                unpacker = zlib.decompressobj()
                with (
                    io.BytesIO(job)
                    if isinstance(job, bytes)
                    else self._part(job).open("rb") as part
                ):
                    while chunk := part.read(_CHUNK_BYTES):
                        table.write(unpacker.decompress(chunk))
        keys = [job for job in jobs if isinstance(job, str)]
        if len(keys) < len(jobs):
            with replacing(self._folder / _WRITTEN) as note:
                note.write("\n".join([self._stamp(), *keys]).encode())
            return
        for done in [*self._folder.glob(f"*{_SUFFIX}"), self._folder / _WRITTEN]:
            done.unlink(missing_ok=True)

    def close(self) -> None:
        """Remove the folder of parts, if nothing is left in it."""
        with suppress(OSError):
            self._folder.rmdir()

    def _would_lose_nothing(self, keys: Set[str]) -> bool:
        """Whether the table is as a run with failures left it, and all its rows would come back."""
        try:
            stamp, *written = (self._folder / _WRITTEN).read_text().splitlines()
        except (OSError, ValueError):
            return False
        return stamp == self._stamp() and all(key in keys for key in written)

    def _stamp(self) -> str:
        status = self._path.stat()
        return f"{status.st_size} {status.st_mtime_ns}"

    def _part(self, key: str) -> Path:
        return self._folder / f"{key}{_SUFFIX}"
