import numpy as np

from rtbf import Block
from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import open_capture
from rtbf.capture.writer import SigmfWriter


def test_a_replay_has_the_gain_and_steering_of_the_live_run_and_each_event_once(tmp_path):
    samples = np.ones((4, 2), np.complex64)
    with SigmfWriter(tmp_path / "a") as writer:
        writer.write(Block(samples, 0, 1e6, 1e9, gain_db=40, lo_offset_hz=1e5))
        writer.write(Block(samples, 4, 1e6, 1e9, flags=("gap", "clipped"), steering_deg=(20, 0)))
    blocks = open_capture(tmp_path / "a.sigmf-meta", ReadOptions()).blocks(1e6, 1e9, 2)
    assert [(b.gain_db, b.lo_offset_hz, b.steering_deg, b.flags) for b in blocks] == [
        (40, 1e5, None, ()),
        (40, 1e5, None, ()),
        (None, 0, (20, 0), ("gap", "clipped")),
        (None, 0, (20, 0), ("clipped",)),
    ]
