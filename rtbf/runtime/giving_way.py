"""Working in Python beside a live engine, without holding it up."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# The engine lets go of the interpreter many times a frame, and must get it back soon each time.
_SWITCH_S = 1e-4

_lock = threading.Lock()
_intervals_s: list[float] = []  # the first is the usual one


@contextmanager
def giving_way() -> Iterator[None]:
    """Within, threads take short turns. Any number of threads may be within at once."""
    with _lock:
        _intervals_s.append(sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_S)
    try:
        yield
    finally:
        with _lock:
            sys.setswitchinterval(_intervals_s.pop())
