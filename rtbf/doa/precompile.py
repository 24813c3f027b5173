"""Compiling the finder in a second process, while this one compiles all the rest.

The finder is half of a cold start, and numba compiles one thing at a time in a process. The result
comes back through the disk cache. If it does not, the finder is simply compiled here.
"""

import os
import subprocess
import sys

from rtbf.doa.ml.frames import locate_each
from rtbf.jit import awaits_compiling
from rtbf.kernels.sharing import cores

_LEAST_MEMORY_BYTES = 3 << 30  # each compiler takes some 700 MB
_PROGRAM = """import os, threading, rtbf
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
rtbf.directions([[1, 1], [1, 1]], 100, [0, 0.5])
os._exit(0)"""
_started: list[subprocess.Popen[bytes]] = []


def start_compiling() -> None:
    """Start the other process, if there is need and room. It ends with this one at the latest."""
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if _started or cores() < 2 or memory_bytes < _LEAST_MEMORY_BYTES:
        return
    if awaits_compiling(locate_each):
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-c", _PROGRAM]
        try:
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
        except OSError:
            return
        _started.append(process)


def finish_compiling() -> None:
    """Wait for the other process, if there is one."""
    for process in _started:
        process.wait()
        if process.stdin:
            process.stdin.close()
