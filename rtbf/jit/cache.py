"""The one way that rtbf compiles a function, with a disk cache that can be trusted.

numba's own cache fails in three ways that matter to a daemon: it goes stale when a callee in
another file changes, it raises on a damaged file, and it raises where no folder is writable.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)


@overload
def compiled(function: _Function, /) -> _Function: ...
@overload
def compiled(**options: Any) -> Callable[[_Function], _Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Compile with `numba.njit`: cached, without the GIL, and dividing by zero as NumPy does."""
    if function is None:
        return functools.partial(compiled, **options)
    dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile at every start
        dispatcher._cache = _Cache(function)
    return dispatcher


def specialised(function: Callable[..., Any], signature: tuple[Any, ...], *traits: object) -> Any:
    """Compile a closure now, for one signature, and cache it under a name made from `traits`.

    Arguments that convert to the signature, such as a writable array for a read-only one, run the
    same code. Others raise TypeError.
    """
    function.__qualname__ = "_".join(map(str, (function.__name__, *traits)))
    dispatcher: Any = compiled(function)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def has_a_cache() -> bool:
    """Whether compiled code can be kept on disk."""
    return isinstance(compiled(has_a_cache)._cache, _Cache)  # type: ignore[attr-defined]


def awaits_compiling(dispatcher: Any) -> bool:
    """Whether a function has a disk cache, but no code of its present source there or in memory."""
    cache = dispatcher._cache
    if dispatcher.signatures or not isinstance(cache, _Cache):
        return False
    digest = _sources_digest(dispatcher.py_func.__module__)
    try:
        is_missing = all(key[-1] != digest for key in cache._cache_file._load_index())
    except Exception:  # a damaged index, which loading will mend
        return False
    if is_missing:
        _announce_compilation()
    return is_missing


class _CheckedFile(IndexDataCacheFile):
    """Stores a checksum over each entry and its key.

    Garbled machine code would crash the process. So would another key's code, which numba's index
    points at if a write failed or if two processes wrote at once.
    """

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        if entry is None or hashlib.sha256(entry[1]).digest() != entry[0]:
            return None
        stored_key, data = pickle.loads(entry[1])
        return data if stored_key == key else None


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFile(self._cache_path, self._impl.filename_base, stamp)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), _sources_digest(self._py_func.__module__))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first imports all that it needs to compile, for half a second.
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce_compilation()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the next start time, nothing more
            super().save_overload(sig, data)


@functools.cache
def _announce_compilation() -> None:
    log.info("Compiling for this CPU. It takes some seconds, and is kept for later runs.")


@functools.cache
def _sources_digest(module_name: str) -> str:
    """Hash a module's source with that of every module of its package that it can reach."""
    sources: dict[str, bytes] = {}
    waiting = {module_name}
    while waiting:
        name = waiting.pop()
        path = Path(getattr(sys.modules[name], "__file__", None) or "")
        sources[name] = path.read_bytes() if path.is_file() else b""
        waiting |= _imported_by(name, sources[name]) - sources.keys()
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


def _imported_by(module_name: str, source: bytes) -> set[str]:
    """Name the modules of its own package that give a module its functions and constants."""
    module = sys.modules[module_name]
    names: list[Any] = re.findall(r"^from ([\w.]+) import", source.decode(), re.MULTILINE)
    names += [getattr(value, "__module__", None) for value in vars(module).values()]
    if not hasattr(module, "__path__"):  # a package holds whichever modules happen to be loaded
        names += [value.__name__ for value in vars(module).values() if inspect.ismodule(value)]
    packages = ("rtbf.", module_name.partition(".")[0] + ".")
    return {n for n in names if isinstance(n, str) and n.startswith(packages) and n in sys.modules}
