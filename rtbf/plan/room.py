"""How much memory this process may use."""

import functools
import math
import os
import resource
from contextlib import suppress
from pathlib import Path

# Libraries, threads' stacks and the allocator's arenas take addresses that they never fill.
_UNFILLED_BYTES = 512 << 20
_CGROUPS = Path("/sys/fs/cgroup")


def room_bytes() -> float:
    """Return the least of the host's memory, the service's or container's limit, and `ulimit`."""
    addresses, data = (resource.getrlimit(r)[0] for r in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    caps = [cap - _UNFILLED_BYTES for cap in (addresses, data) if cap != resource.RLIM_INFINITY]
    return max(min([_memory_bytes(), *caps]), 0)


@functools.cache
def _memory_bytes() -> float:
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kinds, own = line.split(":", 2)
            if kinds in ("", "memory"):  # versions 2 and 1
                name = "memory.limit_in_bytes" if kinds else "memory.max"
                folders = (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents)
                limits += [_number_in(_CGROUPS / kinds / folder / name) for folder in folders]
    return min(limits)


def _number_in(path: Path) -> float:
    try:
        return float(path.read_text())
    except (OSError, ValueError):  # it says "max", or there is none at this level
        return math.inf
