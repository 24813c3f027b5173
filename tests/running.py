"""Running rtbf as a user does: as a command, or on a file from Python."""

import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

import rtbf

COMMAND = [sys.executable, "-m", "rtbf"]
PATIENCE_S = 200  # enough for a cold compile on a busy machine
LINE = {"layout": "line", "elements": 4, "spacing_wl": 0.5}


def command(*arguments, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def some(items):
    """Return a list that is not empty, since a check of each of its items could not then fail."""
    items = list(items)
    assert items, "there is nothing to check"
    return items


def frames_of(text):
    return some(json.loads(line) for line in text.splitlines())


@contextmanager
def started(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def run_until_stopped(*arguments):
    """Run a command for a script, which passes on Ctrl-C. Return its exit status."""
    with subprocess.Popen([*COMMAND, *arguments]) as process:
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, lambda *_: process.terminate())
    return process.returncode


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def replayed(folder, samples, overrides=None, **tables):
    """The frames of `samples`, taken at 1 MS/s and 1 GHz by a half-wavelength line."""
    np.save(folder / "samples.npy", samples)
    source = {
        "driver": "replay",
        "path": str(folder / "samples.npy"),
        "sample_rate_hz": 1e6,
        "center_hz": 1e9,
    }
    array = {**LINE, "elements": samples.shape[1]}
    defaults = {"source": source, "array": array, "frames": {"samples": 4096}}
    return some(rtbf.Pipeline(defaults | tables, overrides))


def simulated(emitters, duration_s, overrides=None, **tables):
    """The frames of a flat-out simulation at 100 kS/s, 50 to the second."""
    source = {"driver": "sim", "paced": False, "sample_rate_hz": 1e5, "emitters": emitters}
    defaults = {"source": source, "array": {**LINE, "elements": 8}, "frames": {"samples": 2000}}
    return some(rtbf.Pipeline(defaults | tables, overrides).frames(duration_s))
