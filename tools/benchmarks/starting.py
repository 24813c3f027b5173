"""The time from starting `rtbf` to its first frame, with and without compiled code on disk."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from tools.benchmarks.processes import memory_mb, next_line, one_source, python
from tools.benchmarks.timing import Effort, Figure, Result, Trial

_IMPORTS = "-c", "import numba, zmq, scipy.linalg; print(flush=True)"
_COMMANDS = ("run demo", "replay")
_ROUNDS = 5
_AHEAD_WORK = "the first start after `rtbf compile`"
_COMPILE = "from rtbf.cli.compile import compile as c; c.main([], standalone_mode=False); print()"


def comparisons() -> Iterator[Trial]:
    """Yield the warm starts, and then the cold ones."""
    for command in _COMMANDS:
        work = f"a warm start to the first frame, `rtbf {command}`"
        yield Trial(work, partial(_warm, work, command))
    for command in _COMMANDS:
        work = f"a cold start to the first frame, compiling, `rtbf {command}`"
        yield Trial(work, partial(_cold, work, command))
    yield Trial(_AHEAD_WORK, _compiled_ahead)


def _compiled_ahead(_: Effort) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        compiling_s = _first_line_s(["-c", _COMPILE], NUMBA_CACHE_DIR=folder)
        arguments = _arguments("run demo", folder)
        first_s, *warm_s = (_first_line_s(arguments, NUMBA_CACHE_DIR=folder) for _ in range(4))
    yield Figure(_AHEAD_WORK, first_s / min(warm_s), "× a warm one", 1.5)
    yield Figure("the same: `rtbf compile` itself, with an empty cache", compiling_s, "s")


def _arguments(command: str, folder: str) -> list[str]:
    arguments = ["-m", "rtbf", *command.split()]
    if command != "replay":
        return arguments
    capture = Path(folder) / "capture.sigmf-meta"
    capture.with_suffix(".sigmf-data").write_bytes(one_source(4).tobytes() * 8)
    facts = {"datatype": "ci16_le", "sample_rate": 1e6, "num_channels": 4, "version": "1.2.0"}
    meta = {
        "global": {f"core:{key}": value for key, value in facts.items()},
        "captures": [{"core:sample_start": 0, "core:frequency": 2.4e9}],
        "annotations": [],
    }
    capture.write_text(json.dumps(meta))
    return [*arguments, str(capture), "--array=line:4:0.5wl"]


def _warm(work: str, command: str, _: Effort) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = _arguments(command, folder)
        rounds = [(_first_line_s(arguments), _first_line_s(_IMPORTS)) for _ in range(_ROUNDS)]
    ours_s, rival_s = map(min, zip(*rounds, strict=True))
    yield Result(work, "importing numba, zmq and scipy.linalg", 1 / 3, ours_s, rival_s, 0.0, True)


def _first_line_s(arguments: Sequence[str], **variables: str) -> float:
    started_at = time.perf_counter()
    with python(*arguments, stderr=subprocess.PIPE, **variables) as process:
        next_line(process)
        return time.perf_counter() - started_at


def _cold(work: str, command: str, _: Effort) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        arguments, started_at = _arguments(command, folder), time.perf_counter()
        with python(*arguments, stderr=subprocess.STDOUT, NUMBA_CACHE_DIR=folder) as process:
            while "Compiling" not in (line := next_line(process)):
                if line.startswith("{"):
                    raise RuntimeError(f"rtbf {command} compiled without saying so.")
            said_s = time.perf_counter() - started_at
            while not next_line(process).startswith("{"):
                pass
            yield Figure(work, time.perf_counter() - started_at, "s", 30)
            if command != "replay":
                yield Figure("the same: until it says that it is compiling", said_s, "s")
                yield Figure("the same: its peak memory", memory_mb(process, "VmHWM"), "MB")
