import subprocess
import sys

from tests.running import LINE


def test_frames_that_are_abandoned_end_quietly_at_exit():
    tables = {"source": {"driver": "sim", "paced": False}, "array": LINE}
    program = f"import os, rtbf; os.kept = rtbf.Pipeline({tables}).frames(); next(os.kept)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
