"""The program of a supervised driver's process, which `DriverProcess` starts.

All that passes, both ways, is a pickled tuple on a socket that only the parent has. A block is its
wire message, with its samples in shared memory where there is room.
"""

import contextlib
import ctypes
import logging
import os
import pickle
import select
import signal
import sys
import threading
import time
import traceback
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from rtbf.errors import InputError, RunError
from rtbf.runtime.heap import keep_freed_blocks
from rtbf.sources.driver import Driver, checked
from rtbf.sources.shared_memory import SharedMemory
from rtbf.stream.block import Block
from rtbf.stream.wire import encode_block

_PR_SET_PDEATHSIG = 1
_HEARTBEAT_S = 0.2


class _Parent(logging.Handler):
    """The way to the supervisor, for any thread. Log records go the same way."""

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._connection, self._turn = Connection(descriptor), threading.RLock()
        self._orders = select.poll()
        self._orders.register(descriptor, select.POLLIN)

    def tell(self, *news: Any) -> None:
        with self._turn:
            self._connection.send_bytes(pickle.dumps(news, pickle.HIGHEST_PROTOCOL))

    def send(self, block: Block, seq: int) -> None:
        topic, header, samples = encode_block(block, seq)
        place = SharedMemory.in_use.lend(samples) if SharedMemory.in_use else None
        self.tell("block", topic, header, place or samples)

    def order(self, timeout_ms: int = 0) -> Any:
        return self._connection.recv() if self._orders.poll(timeout_ms) else None

    def emit(self, record: logging.LogRecord) -> None:
        self.tell("log", record.name, record.levelno, self.format(record), str(record.msg))


def main(parent_id: int, connection: int, memory: int | None = None) -> NoReturn:
    """Open the driver whenever told to, until terminated."""
    _die_with(parent_id)
    keep_freed_blocks()
    signal.signal(signal.SIGTERM, _leave)
    parent = _Parent(connection)
    with contextlib.suppress(OSError):  # samples then go through the socket
        SharedMemory.in_use = SharedMemory(memory) if memory else None
    logger = logging.getLogger()
    logger.addHandler(parent)
    parent.tell("started")
    with contextlib.suppress(SystemExit, EOFError, ConnectionError):
        while True:
            match parent.order(timeout_ms=100):
                case ("open", driver_class, settings, antennas, level):
                    logger.setLevel(level)
                    try:
                        _stream(driver_class(settings, antennas), parent)
                        parent.tell("ended")
                    except Exception as error:
                        parent.tell("failed", _portable(error))
    os._exit(0)  # a radio's library may crash or hang while Python tidies up


def _leave(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one would cut the leaving short
    sys.exit()


def _stream(driver: Driver, parent: _Parent) -> None:
    told, told_at = (0, None), 0.0
    with contextlib.closing(driver.blocks()) as blocks:
        for seq, block in enumerate(blocks):
            state: Any = (driver.malformed, driver.problem)
            if state != told or time.monotonic() - told_at > _HEARTBEAT_S:
                told, told_at = state, time.monotonic()
                parent.tell("alive", *state)
            if block := checked(block, driver):
                parent.send(block, seq)
            if order := parent.order():
                method, *arguments = order
                try:
                    parent.tell("answer", getattr(driver, method)(*arguments))
                except InputError as refusal:  # after any other error the radio is half set
                    parent.tell("answer", _portable(refusal))


def _portable(error: Exception) -> InputError | RunError:
    """Return an error that holds nothing of the driver's libraries."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, RunError):
        return RunError(str(error))
    traceback.print_exception(error)
    return RunError(f"The driver failed: {type(error).__name__}: {error}.")


def _die_with(parent_id: int) -> None:
    """Have the kernel kill us with the parent, which works even while a C library hangs."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)

    def watch() -> None:  # for other systems, and for a parent that has died already
        while os.getppid() == parent_id:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
