"""Mapped files that may shrink. Reading a page that has been cut away raises SIGBUS.

Reading a capture in place halves a replay's time, so it stays mapped, and the signal is caught:
zeros take the mapping's place, and the reader stops when it next looks at the file's size.
"""

import ctypes
import logging
import mmap
import platform
import signal
import sys
import weakref
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

log = logging.getLogger(__name__)

_SA_SIGINFO, _MAP_FIXED = 4, 0x10
_FAULT_ADDRESS = 2  # its place among the pointer-sized words of siginfo_t
_Handler = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.POINTER(ctypes.c_size_t), ctypes.c_void_p)


class _Action(ctypes.Structure):
    """struct sigaction, on 64-bit Linux."""

    _fields_ = (
        ("handler", ctypes.c_void_p),
        ("mask", ctypes.c_uint64 * 16),
        ("flags", ctypes.c_int),
        ("restorer", ctypes.c_void_p),
    )


_libc = ctypes.CDLL(None)
_libc.mmap.argtypes = [ctypes.c_size_t] * 2 + [ctypes.c_int] * 3 + [ctypes.c_long]
_windows: dict[int, tuple[int, Path]] = {}  # the size and file of each mapping, by its address
_earlier = _Action()


def mapped(file: BinaryIO, path: Path, offset: int, count: int) -> memoryview | None:
    """Return a read-only view of part of a file, or None where it cannot be mapped safely."""
    if sys.platform != "linux" or platform.machine() not in ("x86_64", "aarch64"):
        return None
    lead = offset % mmap.ALLOCATIONGRANULARITY
    try:
        window = mmap.mmap(
            file.fileno(), lead + count, access=mmap.ACCESS_READ, offset=offset - lead
        )
    except (OSError, ValueError):  # some network and FUSE file systems cannot map
        return None
    _catch_faults()
    address = np.frombuffer(window, np.uint8).ctypes.data
    _windows[address] = entry = len(window), path
    weakref.finalize(window, lambda: _windows.get(address) is entry and _windows.pop(address))
    return memoryview(window)[lead:]


def _catch_faults() -> None:
    present, ours = _Action(), ctypes.cast(_on_fault, ctypes.c_void_p).value
    _libc.sigaction(signal.SIGBUS, None, ctypes.byref(present))
    if present.handler != ours:
        action = _Action(handler=ours, flags=_SA_SIGINFO)
        _libc.sigaction(signal.SIGBUS, ctypes.byref(action), ctypes.byref(_earlier))


@_Handler
def _on_fault(_number: int, details: Any, _context: Any) -> None:
    """Run in the thread that faulted, which then tries its read again."""
    for start, (size, path) in _windows.copy().items():
        if start <= details[_FAULT_ADDRESS] < start + size:
            flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
            _libc.mmap(start, size, mmap.PROT_READ, flags, -1, 0)
            log.warning("Part of %s went while it was being read, and counts as silence.", path)
            return
    _libc.sigaction(signal.SIGBUS, ctypes.byref(_earlier), None)  # it is none of ours
    _libc["raise"](signal.SIGBUS)
