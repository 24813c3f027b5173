"""Writing a whole file, so that a reader, a crash or a full disk never meets half of it."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from rtbf.errors import InputError, RunError


def check_writable(path: Path, option: str) -> None:
    """Raise InputError now, not after the work, if `option` names a file that cannot be made."""
    try:
        if path.is_dir():
            problem = "it is a folder"
        elif path.exists() and not os.access(path, os.W_OK):
            problem = "it is read-only"
        else:
            if not _is_special(path):
                tempfile.TemporaryFile(dir=path.resolve().parent).close()
            return
    except OSError as error:
        problem = str(error.strerror)
    raise InputError(f"Cannot write {path}: {problem}. Name another file with {option}.")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once the block has ended well."""
    whole = path.resolve()
    partial = path if _is_special(path) else whole.with_name(f".rtbf-{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            yield file
            if partial is not path:
                file.flush()
                os.fsync(file.fileno())
        if partial is not path:
            if whole.exists():
                partial.chmod(whole.stat().st_mode)
            partial.replace(whole)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if partial is not path:
            partial.unlink(missing_ok=True)


def create(path: Path, data: bytes, mode: int = 0o666) -> None:
    """Write a new file whole, or raise OSError and leave none."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
    except OSError:
        path.unlink(missing_ok=True)
        raise


def _is_special(path: Path) -> bool:
    return path.exists() and not path.is_file()
