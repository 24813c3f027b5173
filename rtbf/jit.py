"""The one way that rtbf compiles a function, with a disk cache that can be trusted.

numba's own cache fails in three ways that matter to a daemon: it goes stale when a callee in
another file changes, it raises on a damaged file, and it raises where no folder is writable.
"""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.caching import FunctionCache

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


class _Cache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), _sources_digest(self._py_func.__module__))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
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
    """Hash a module's source with that of every rtbf module whose functions it can reach."""
    reached, waiting = set(), {module_name}
    while waiting:
        name = waiting.pop()
        reached.add(name)
        homes = (getattr(value, "__module__", None) for value in vars(sys.modules[name]).values())
        waiting |= {h for h in homes if isinstance(h, str) and h.startswith("rtbf.")} - reached
    digest = hashlib.sha256()
    for name in sorted(reached):
        digest.update(Path(cast(str, sys.modules[name].__file__)).read_bytes())
    return digest.hexdigest()
