"""Memory that a driver's process shares with the engine's, so that blocks cross with no socket.

The driver's side cuts it into slots. The first bytes hold a mark for each slot, which that side
sets as it sends a block, and which the engine's side clears when nothing holds the samples.
"""

import contextlib
import mmap
import os
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]

_SIZE = 256 << 20  # of which only what is touched takes memory
_SLOTS = 4096
_LEAST_SLOT = 1 << 14


@dataclass(slots=True)
class _Slot:
    start: int
    size: int
    filled: "weakref.ref[Any]"  # alive while the driver's side holds it


class SharedMemory:
    """One side's view of it. `descriptor` comes from `create`."""

    in_use: "SharedMemory | None" = None  # in a driver's process

    def __init__(self, descriptor: int) -> None:
        self._memory = memoryview(mmap.mmap(descriptor, _SIZE))
        self._address = np.frombuffer(self._memory, np.uint8).ctypes.data
        self._slots: list[_Slot] = []

    @staticmethod
    def create() -> int | None:
        """Return a file descriptor for new shared memory, or None if the system has none."""
        with contextlib.suppress(AttributeError, OSError), contextlib.ExitStack() as stack:
            stack.callback(os.close, descriptor := os.memfd_create("rtbf"))
            os.ftruncate(descriptor, _SIZE)
            return os.dup(descriptor)
        return None

    def room(self, size: int) -> Bytes | None:
        """Return bytes to fill, from the first free slot so that they are in the cache."""
        slots = self._slots
        for number, slot in enumerate(slots):
            if (
                size <= slot.size <= 4 * max(size, _LEAST_SLOT)
                and not self._memory[number]
                and slot.filled() is None
            ):
                break
        else:
            start = slots[-1].start + slots[-1].size if slots else _SLOTS
            whole = -(-size // _LEAST_SLOT) * _LEAST_SLOT or _LEAST_SLOT
            if len(slots) == _SLOTS or start + whole > _SIZE:
                return None
            slots.append(slot := _Slot(start, whole, weakref.ref(self)))
        data = np.frombuffer(self._memory, np.uint8, size, slot.start)
        slot.filled = weakref.ref(data)
        return data

    def lend(self, data: Bytes) -> tuple[int, int, int] | None:
        """Return what `borrow` needs to see some bytes, copying them in if they lie elsewhere."""
        start = data.ctypes.data - self._address
        number = self._slot_at(start)
        if number is None or self._memory[number]:  # a slot is lent only once at a time
            if (copy := self.room(len(data))) is None:
                return None
            copy[:] = data
            return self.lend(copy)
        self._memory[number] = 1
        return number, start, len(data)

    def borrow(self, number: int, start: int, size: int) -> Bytes:
        """Return the bytes that were lent. They go back when the last view of them has gone."""
        data = np.frombuffer(self._memory, np.uint8, size, start)
        weakref.finalize(data, self._memory.__setitem__, number, 0).atexit = False
        return data

    def _slot_at(self, start: int) -> int | None:
        slots = enumerate(self._slots if 0 < start < _SIZE else ())
        return next((n for n, slot in slots if 0 <= start - slot.start < slot.size), None)


def room_for_samples(size: int) -> Bytes:
    """Return bytes for a driver to receive into, which then reach the engine without a copy."""
    shared = SharedMemory.in_use if size >= _LEAST_SLOT else None
    data = shared.room(size) if shared else None
    return np.empty(size, np.uint8) if data is None else data
