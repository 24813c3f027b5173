"""What a whole station costs: an emulated Kraken, one band, a blind beam and its audio."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from tools.benchmarks.processes import children_of, cpu_s, next_line, python
from tools.benchmarks.timing import Effort, Figure, Trial

_SERVERS = {1: "Heimdall", 2: "the newer suite"}
# The same samples, sent at the real pace in frames of each server's usual length.
_EMULATOR = """
import json, sys, time
from tests.emulators.kraken import Kraken, Receiver
protocol = int(sys.argv[1])
receiver = Receiver(rate_hz=2_400_000, decimation=1, length=1 << (20 if protocol == 1 else 14))
samples = receiver.scene.read(0, receiver.length).astype("c8", order="F")
held = receiver.held_frames()
started_at = None
def read(first, count):
    global started_at
    started_at = started_at or time.monotonic()
    time.sleep(max(started_at + first / receiver.rate_hz - time.monotonic(), 0))
    return samples
receiver.scene.read, receiver.held_frames = read, lambda: held
with Kraken(receiver, protocol) as kraken:
    kraken.frame_s = 0
    print(json.dumps(kraken.source), flush=True)
    time.sleep(600)
"""


def comparisons() -> Iterator[Trial]:
    """Yield a trial for each of the Kraken's servers."""
    for protocol, server in _SERVERS.items():
        work = (
            f"a live Kraken through {server}, with a band, a blind beam and audio: both processes"
        )
        yield Trial(work, partial(_share, work, protocol))


def _share(work: str, protocol: int, effort: Effort) -> Iterator[Figure]:
    with (
        python("-c", _EMULATOR, str(protocol)) as emulator,
        tempfile.TemporaryDirectory() as folder,
    ):
        source, sound = json.loads(next_line(emulator)), Path(folder) / "sound.wav"
        keys = [f"source.{key}={value}" for key, value in source.items()]
        keys += [
            f"output.publish=ipc://{folder}/frames",
            'bands=[{name="b", offset_hz=1e5, bandwidth_hz=25e3}]',
            'beams=[{name="b", adapt="blind"}]',
            f'streams=[{{to="{sound}", demodulate="nfm"}}]',
        ]
        command = "-m", "rtbf", "run", "kraken", "--format=none", *(f"--set={key}" for key in keys)
        with python(*command, stderr=subprocess.DEVNULL) as engine:
            while not (sound.exists() and sound.stat().st_size > 400_000):
                if engine.poll() is not None:
                    raise RuntimeError(f"{engine.args!r} ended early.")
                time.sleep(0.1)

            def progress() -> tuple[float, float]:
                pids = [engine.pid, *children_of(engine.pid)]
                return sum(map(cpu_s, pids)), sound.stat().st_size / 96_000

            before = progress()
            time.sleep(12 * effort.seconds)
            spent_s, heard_s = (now - then for now, then in zip(progress(), before, strict=True))
    yield Figure(work, 100 * spent_s / heard_s, "% of a core", 8)
