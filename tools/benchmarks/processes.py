"""Other processes for the benchmark to measure, and the signal that it feeds them."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rtbf.ndarrays import Samples

SNAPSHOTS = 65_536
SOURCE_AZ_DEG = 20.0


@contextmanager
def python(
    *arguments: str, stderr: int | None = None, **variables: str
) -> Iterator[subprocess.Popen[str]]:
    """Run Python with its output piped, keeping bytecode as an installed package has it."""
    environment = {**os.environ, **variables}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with subprocess.Popen(
        [sys.executable, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        env=environment,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def next_line(process: subprocess.Popen[str]) -> str:
    """Wait for a line of its standard output."""
    if process.stdout and (line := process.stdout.readline()):
        return line
    said = process.stderr.read() if process.stderr else ""
    raise RuntimeError(f"{process.args!r} ended early, with status {process.wait()}. {said}")


def memory_mb(process: subprocess.Popen[str], kind: str) -> float:
    """Return one of Linux's counts of its memory, such as RssAnon."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(rf"^{kind}:\s*(\d+) kB", status, re.MULTILINE)[0]) * 1024e-6


def children_of(pid: int) -> set[int]:
    """Return the processes that one has started."""
    listings = Path(f"/proc/{pid}/task").glob("*/children")
    return {int(child) for listing in listings for child in listing.read_text().split()}


def cpu_s(pid: int) -> float:
    """Read another process's CPU clock, whose number Linux makes thus. /proc counts in 10 ms."""
    return time.clock_gettime(~pid << 3 | 2)


def one_source(channels: int, seed: int = 0) -> Samples:
    """Return a 12-bit frame from a half-wavelength line, with a 10 dB source at `SOURCE_AZ_DEG`."""
    noise = np.random.default_rng(seed).normal(size=(SNAPSHOTS, channels + 1, 2)) @ [1, 1j]
    steering = np.exp(1j * np.pi * np.sin(np.radians(SOURCE_AZ_DEG)) * np.arange(channels))
    samples = 50 * (noise[:, 1:] + np.sqrt(10) * noise[:, :1] * steering)
    return np.stack([samples.real, samples.imag], axis=-1).round().astype(np.int16)
