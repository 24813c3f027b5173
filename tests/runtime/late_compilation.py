"""Run a live pipeline through faults and changes, and print what numba had to fetch in each.

numba takes its compiler's lock both to compile and to load from the disk cache. So this needs a
fresh process, but no empty cache.
"""

import json
import sys
import threading
from contextlib import closing
from itertools import islice

from numba.core import event
from numba.core.dispatcher import Dispatcher

from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.run import Run
from tests.running import LINE

EMITTERS = [
    {"az_deg": 20, "rate_deg_s": -20, "echoes": [{"az_deg": 45}]},
    {"az_deg": 0, "start_s": 0.3, "stop_s": 1.5},
    {"az_deg": -40, "snr_db": 30, "burst_s": 0.001, "burst_period_s": 0.1},
]
TABLES = {
    "source": {
        "driver": "sim",
        "sample_rate_hz": 2e5,
        "block_samples": 2048,
        "bits": 12,
        "emitters": EMITTERS,
    },
    "array": LINE | {"elements": 8},
    "frames": {"samples": 4096},
}
CHANGES = {
    "beam": {"beams": [{"name": "a", "follow": "strongest", "adapt": "gsc", "monopulse": True}]},
    "band": {"bands": [{"name": "b", "offset_hz": 2e4, "bandwidth_hz": 2e4}]},
    "music": {"doa.method": "music", "bands": None},
    "pencil": {"doa.method": "pencil"},
    "subbands": {"doa.method": "auto", "beams.a.subbands": 4},
    "survey": {"survey": {}, "beams": None},
}


class Watcher(event.Listener):
    """Names the functions fetched in each `phase`."""

    def __init__(self):
        self.phase, self.seen = "before ready", {}

    def on_start(self, _event):
        if self.phase in CHANGES and threading.current_thread() is not threading.main_thread():
            return  # what a change needs is fetched beside the engine, which carries on
        frame = sys._getframe()
        while frame and not isinstance(frame.f_locals.get("self"), Dispatcher):
            frame = frame.f_back
        if frame:
            self.seen.setdefault(self.phase, set()).add(frame.f_locals["self"].py_func.__name__)

    def on_end(self, _event):
        pass


def main():
    watcher = Watcher()
    event.register("numba:compiler_lock", watcher)
    run = Run(plan_pipeline(PipelineFile(TABLES, "test")))

    def each_turn():
        if run.is_ready and watcher.phase == "before ready":
            watcher.phase = "running"

    with closing(run.frames(each_turn=each_turn)) as frames:
        assert any(frame["tracks"] for frame in list(islice(frames, 60)))
        for watcher.phase, values in CHANGES.items():
            outcome = run.controller.submit(lambda file, values=values: file.changed(values))
            while not outcome.done():
                next(frames)
            outcome.result()
            assert len(list(islice(frames, 15))) == 15
    print(json.dumps(watcher.seen, default=sorted))


if __name__ == "__main__":
    main()
