"""The files that a pipeline names. Each is read at a start or a reload, and never at a change."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

_Content = TypeVar("_Content")
_IN_USE: ContextVar["Resources | None"] = ContextVar("resources", default=None)


class Resources:
    """What has been read for one pipeline.

    With `earlier`, which is for a reload, a file that has not changed gives the very same object.
    """

    def __init__(self, earlier: "Resources | None" = None) -> None:
        self._earlier = earlier._read if earlier else {}
        self._read: dict[Hashable, tuple[object, Any]] = {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Have `read_once` go through these."""
        token = _IN_USE.set(self)
        try:
            yield
        finally:
            _IN_USE.reset(token)


def read_once(kind: str, read: Callable[[], _Content], *paths: Path) -> _Content:
    """Return what `read` makes of some files, calling it only if they have not been read yet."""
    if (resources := _IN_USE.get()) is None:
        return read()
    key = (kind, *paths)
    if key not in resources._read:
        stamp, earlier = list(map(_stamp, paths)), resources._earlier.get(key)
        resources._read[key] = earlier if earlier and earlier[0] == stamp else (stamp, read())
    content: _Content = resources._read[key][1]
    return content


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        state = path.stat()
    except OSError:
        return None
    return state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
