"""How long a live sample takes to come out of a stream."""

import os
import threading
import time
from collections.abc import Iterator

import numpy as np

from tools.benchmarks.live import engine
from tools.benchmarks.processes import SNAPSHOTS
from tools.benchmarks.timing import Effort, Figure, Trial

_WORK = "from a frame's last sample to its stream"
_RATE_HZ = 2.4e6
_FRAME_S = SNAPSHOTS / _RATE_HZ
_BEAM = 'beams=[{name="b", az_deg=20, adapt="gsc"}]'
# Each stream's keys, and its bytes a second.
_STREAMS = {
    "cf32 at the full rate": ("", 8 * _RATE_HZ),
    "cu8 at 250 kS/s": (', sample_rate_hz=250e3, dtype="cu8"', 2 * 250e3),
    "narrow FM audio": (', demodulate="nfm"', 2 * 48e3),
}


def comparisons() -> Iterator[Trial]:
    """Yield the one trial."""
    yield Trial(_WORK, _latency)


def _latency(effort: Effort) -> Iterator[Figure]:
    """Send frames in real time. A sample is out once the pipe has given all that stands before it.

    So a filter's look-ahead counts, and with it any wait for the next frame.
    """
    count = max(round(200 * effort.seconds), 50)
    for name, (keys, bytes_s) in _STREAMS.items():
        stream = f'streams=[{{to="-"{keys}}}]'
        with engine(4, _BEAM, stream, rate_hz=_RATE_HZ, settles=False) as (feed, process):
            assert process.stdout
            arrivals: list[tuple[float, int]] = []
            reader = threading.Thread(target=_read, args=(process.stdout.fileno(), arrivals))
            reader.start()
            sent_at = feed.send_evenly(count + 30, _FRAME_S)
            process.kill()
            reader.join()
        times, sizes = np.array(arrivals).T
        frames = np.arange(20, 20 + count)
        out_at = times[np.searchsorted(np.cumsum(sizes), (frames + 1) * _FRAME_S * bytes_s - 0.5)]
        waits_ms = 1e3 * (out_at - np.take(sent_at, frames))
        work = f"{_WORK}, {name}, frames of {1e3 * _FRAME_S:.0f} ms: 95th percentile"
        yield Figure(work, float(np.percentile(waits_ms, 95)), "ms", round(1e3 * _FRAME_S + 20))


def _read(descriptor: int, arrivals: list[tuple[float, int]]) -> None:
    while data := os.read(descriptor, 1 << 20):
        arrivals.append((time.perf_counter(), len(data)))
