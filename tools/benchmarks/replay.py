"""A whole `rtbf replay FILE > out.jsonl`, against rivals that give one bearing for each frame."""

import contextlib
import io
import json
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg.blas import cherk

from rtbf.cli.replay import replay
from tools.benchmarks.processes import SNAPSHOTS, one_source
from tools.benchmarks.timing import Effort, Result, Trial
from tools.qualification.rivals import Rivals

_RATE_HZ = 10e6
_SEEDS = 4
_STARTING_FRAMES = 8  # what so short a replay takes is start-up
_MIN_ROUNDS = 5
_RIVAL_FRAMES = 24
# pyArgus's method and the step of its scan. Bartlett's is its fastest.
_ARGUS = (("Bartlett", 1.0), ("Bartlett", 0.1), ("MUSIC", 1.0))
_BLAS_STEP_DEG = 1.0
_SLACK_DEG = 0.02  # beyond half a step of the rival's scan


@dataclass(frozen=True)
class _Case:
    channels: int
    snapshots: int
    frames: int
    blas_target: float | None
    argus_target: float

    @property
    def work(self) -> str:
        return (
            f"a whole replay to JSON tracks, 12-bit, {self.channels} channels, "
            f"a frame of {self.snapshots:,}"
        )


def comparisons() -> Iterator[Trial]:
    """Yield a trial for each size of frame. Each file is far larger than any CPU's cache."""
    for case in (
        _Case(4, SNAPSHOTS, 1024, 3, 20),
        _Case(16, SNAPSHOTS, 256, 3, 20),
        _Case(4, 1024, 16384, None, 50),
    ):
        yield Trial(case.work, partial(_compare, case))


def _compare(case: _Case, effort: Effort) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        capture, lines = Path(folder) / "capture.ci16", Path(folder) / "out.jsonl"
        _write(capture, case)
        short_s = whole_s = math.inf
        rounds: list[list[tuple[float, list[float]]]] = []
        deadline = time.perf_counter() + effort.seconds
        while len(rounds) < _MIN_ROUNDS or time.perf_counter() < deadline:
            rounds.append([_with_blas(capture, case), *_with_argus(capture, case)])
            for _ in range(2):
                short_s = min(short_s, _replay_s(capture, lines, case, _STARTING_FRAMES))
                whole_s = min(whole_s, _replay_s(capture, lines, case, case.frames))
        frames = [json.loads(line) for line in lines.read_text().splitlines()]
    ours_s = (whole_s - short_s) / (case.frames - _STARTING_FRAMES)
    ours_deg = [frame["detections"][0]["az_deg"] for frame in frames]
    is_whole = len(frames) == case.frames and all(f["tracks"] for f in frames[_STARTING_FRAMES:])
    rivals = [(f"NumPy with BLAS, {_BLAS_STEP_DEG:g}° scan", _BLAS_STEP_DEG, case.blas_target)]
    rivals += [(f"pyArgus, {how}, {step:g}° scan", step, case.argus_target) for how, step in _ARGUS]
    for (name, step_deg, target), tries in zip(rivals, zip(*rounds, strict=True), strict=True):
        rival_s, theirs_deg = min(tries)
        apart_deg = max(abs(a - b) for a, b in zip(ours_deg, theirs_deg, strict=False))
        agrees = is_whole and apart_deg <= step_deg / 2 + _SLACK_DEG
        yield Result(case.work, name, target, ours_s, rival_s, apart_deg, agrees)


def _write(path: Path, case: _Case) -> None:
    stretch = b"".join(one_source(case.channels, seed).tobytes() for seed in range(_SEEDS))
    with path.open("wb") as file:
        for _ in range(case.frames * case.snapshots // (_SEEDS * SNAPSHOTS)):
            file.write(stretch)
        file.flush()
        os.fsync(file.fileno())  # or the kernel would write it out during the trial


def _replay_s(capture: Path, lines: Path, case: _Case, frames: int) -> float:
    arguments = [
        str(capture),
        f"--array=line:{case.channels}:0.5wl",
        *("--dtype=ci16_le", f"--rate={_RATE_HZ}", "--center=2.4G"),
        *("--set=source.bits=12", f"--set=frames.samples={case.snapshots}"),
        f"--duration={frames * case.snapshots / _RATE_HZ}",
    ]
    return replay_s(arguments, lines, time.perf_counter)


def replay_s(arguments: list[str], lines: Path, clock: Callable[[], float]) -> float:
    """Return how long `rtbf replay` takes by some clock, in this process, writing to `lines`."""
    with (
        lines.open("w") as file,
        contextlib.redirect_stdout(file),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        started_at = clock()
        replay.main(arguments, standalone_mode=False)
        return clock() - started_at


def _with_blas(capture: Path, case: _Case) -> tuple[float, list[float]]:
    """Take Bartlett's spectrum from one triangle of the covariance, in one product."""
    scan_deg = np.arange(-90, 90 + _BLAS_STEP_DEG / 2, _BLAS_STEP_DEG)
    waves = np.exp(1j * np.pi * np.outer(np.sin(np.radians(scan_deg)), np.arange(case.channels)))
    pairs = waves[:, :, None].conj() * waves[:, None, :] * (2 - np.eye(case.channels))
    table = pairs.reshape(len(scan_deg), -1, order="F").astype(np.complex64)
    stored = np.asarray(np.memmap(capture, np.int16, "r"))
    stored = stored.reshape(-1, case.snapshots, case.channels, 2)[: case.frames // 8]
    tries = []
    for lower in (False, True):
        bearings_deg, started_at = [], time.perf_counter()
        for frame in stored:
            samples = frame.astype(np.float32).view(np.complex64)[..., 0]
            triangle = cherk(1.0, samples.T, lower=lower)
            bearings_deg.append(scan_deg[(table @ triangle.ravel("F")).real.argmax()])
        tries.append(((time.perf_counter() - started_at) / len(stored), bearings_deg))
    return min(tries)


def _with_argus(capture: Path, case: _Case) -> list[tuple[float, list[float]]]:
    jobs = [(str(capture), case.channels, case.snapshots, _RIVAL_FRAMES, *way) for way in _ARGUS]
    done = subprocess.run(
        [Rivals.python(), "-I", Path(__file__).with_name("argus_side.py")],
        input=json.dumps(jobs),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return [tuple(answer) for answer in json.loads(done.stdout)]
