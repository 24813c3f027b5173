"""[events] against a bare STFT in SciPy, and its memory over many events."""

import gc
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from rtbf.engine.engine import Engine
from rtbf.engine.framer import Framer
from rtbf.ndarrays import Samples
from rtbf.outputs.summary import Summary
from rtbf.outputs.track_log import EventLog
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.stages.events import Events
from rtbf.stream.block import Block
from rtbf.stream.event import Ended
from tests.events.air import CENTER_HZ, Sent, air, hopper_and_packets
from tests.events.hearing import ARRAY, processor
from tools.benchmarks.timing import Comparison, Effort, Figure, Trial

_RATE_HZ, _SNAPSHOTS, _FRAME, _BINS = 2.4e6, 1 << 21, 1 << 16, 1024
_SECONDS = _SNAPSHOTS / _RATE_HZ
_EVENTS_A_SECOND = 100_000 / 150  # of --memory-seconds
_TALKERS = [Sent("", 0.1 * n, 0.1 * n + 0.35, 3e5 * n - 7e5, 70 * n, 25) for n in range(1, 4)]
_SCENES = {
    "three talkers": (_TALKERS, 0.5),
    "a hopper and a packet sender": (hopper_and_packets(_SECONDS, _RATE_HZ), 0.5),
    "a signal that fills the band": ([Sent("", 0.1, 0.6, 0, 40, 10, "noise", _RATE_HZ)], None),
}


def comparisons() -> Iterator[Comparison | Trial]:
    """Yield a row for each scene. It times all that `[events]` adds, with bearings and ids."""
    for name, (sent, target) in _SCENES.items():
        scene = _Scene(sent)
        yield Comparison(
            f"`[events]` on 5 channels at 2.4 MS/s for {_SECONDS:.2f} s: {name}",
            "SciPy, a bare single-precision STFT",
            scene.count_events,
            [scene.transform],
            partial(_share_wrong, len(sent)),
            0.1,
            target,
        )
    yield Trial("memory over many events", _memory)


class _Scene:
    """Its samples are made at the first call, and played again and again."""

    def __init__(self, sent: list[Sent]) -> None:
        self._sent, self._sample, self._framer = sent, 0, Framer(_FRAME)
        tables = {"source": {"driver": "sim", "center_hz": CENTER_HZ}, "array": ARRAY, "events": {}}
        self._stage = Engine(plan_pipeline(PipelineFile(tables, "bench")).setup).stage(Events)

    def count_events(self) -> int:
        if not self._sample:
            self._samples = air(self._sent, _SECONDS, _RATE_HZ) / np.float32(100)
            self._rows = np.ascontiguousarray(self._samples.T)
        block = Block(self._samples, self._sample, _RATE_HZ, CENTER_HZ)
        self._sample += _SNAPSHOTS
        for span in self._framer.push(block):
            list(self._stage.process(span._replace(offsets=np.zeros((span.frames, 5), complex))))
        return len(self._stage.shared.take_ended())

    def transform(self) -> Samples:
        """Hann windows that overlap by half, on rows that are already laid out to suit it."""
        window = np.hanning(_BINS).astype(np.float32)
        for start in range(0, _SNAPSHOTS, _FRAME):
            rows = self._rows[:, start : start + _FRAME + _BINS // 2]
            segments = np.lib.stride_tricks.sliding_window_view(rows, _BINS, 1)[:, :: _BINS // 2]
            spectra = fft.fft(segments * window, overwrite_x=True)
        return spectra


def _share_wrong(sent: int, found: int, _: Samples) -> float:
    return abs(found / sent - 1)


def _memory(effort: Effort) -> Iterator[Figure]:
    """Short hops from a dozen directions, through the engine, the log and the summary."""
    rate_hz, random = 96e3, np.random.default_rng(0)
    sent = [
        Sent("", t, t + 0.006, hz, 30.0 * random.integers(12), 40, "tone", 1e3)
        for t in np.arange(0.01, 1.98, 0.02)
        for hz in (-30e3, 2e3, 30e3)
    ]
    samples, engine, summary = (
        air(sent, 2, rate_hz) / np.float32(1000),
        processor(rate_hz),
        Summary(),
    )
    wanted, count, early = round(effort.memory_seconds * _EVENTS_A_SECOND), 0, None
    with tempfile.TemporaryDirectory() as folder:
        log = EventLog(Path(folder, "events.jsonl"), 1_000_000, 2)
        while count < wanted:
            for event in engine.push(samples).events:
                log.write_event(Ended(event))
                summary.write_event(Ended(event))
                count += 1
            if early is None and count >= wanted / 10:
                early = _resident_mib()
        log.close()
    work = f"growth in memory, from the first tenth of {wanted:,} events to the last"
    yield Figure(work, _resident_mib() - (early or 0.0), "MiB", 5)


def _resident_mib() -> float:
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 2**20
