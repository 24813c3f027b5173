"""Sharing compiled work among the cores."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from numba import config

_Job = TypeVar("_Job")
_Answer = TypeVar("_Answer")


def cores() -> int:
    """Return how many cores the process may use now, or NUMBA_NUM_THREADS if that is fewer."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, config.NUMBA_NUM_THREADS)


def shared_map(
    work: Callable[[_Job], _Answer], jobs: Sequence[_Job], threads: int | None = None
) -> Iterator[_Answer]:
    """Yield each job's answer in order, while other threads work ahead.

    This thread takes whichever jobs they have not begun, so a busy host costs it little.
    """
    helpers = (threads or cores()) - 1 if len(jobs) > 1 else 0
    if not helpers:
        yield from map(work, jobs)
        return
    pool = _pool(helpers, os.getpid())
    futures = {number: pool.submit(work, jobs[number]) for number in range(1, len(jobs))}
    own, untried = {0: work(jobs[0])}, iter(range(1, len(jobs)))
    for number in range(len(jobs)):
        while number not in own and not futures[number].done():
            spare = next((n for n in untried if n in futures and futures[n].cancel()), None)
            if spare is None:
                break
            own[spare] = work(jobs[spare])
        yield own.pop(number) if number in own else futures.pop(number).result()


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, "rtbf-kernels")
