"""No output may harm the capture that is being read, nor a file of another kind."""

import json

import numpy as np
import pytest

import rtbf
from rtbf.capture.writer import SigmfWriter
from tests.running import LINE, command


@pytest.fixture
def capture(tmp_path):
    samples = np.random.default_rng(0).integers(-99, 99, (4000, 4, 2), np.int16)
    for name in ("a", "b"):
        with SigmfWriter(tmp_path / name) as writer:
            writer.write(rtbf.Block(samples, 0, 1e6, 1e9))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    yield tmp_path / "b.sigmf-meta"
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_beam_is_not_recorded_over_any_capture_of_the_run(capture):
    beam = 'beams=[{name="b", az_deg=0, record="b"}]'
    options = ("--array", "line:4:0.5wl", "--set", beam, "--set", "output.overwrite=true")
    done = command("replay", "a.sigmf-meta", "b.sigmf-data", *options, cwd=capture.parent, status=2)
    assert "being read" in done.stderr


@pytest.mark.parametrize("suffix", [".sigmf-data", ".sigmf-meta"])
def test_the_track_log_is_not_appended_to_another_kind_of_file(capture, suffix):
    source = {"driver": "replay", "path": str(capture)}
    output = {"log": str(capture.with_suffix(suffix))}
    with pytest.raises(rtbf.InputError, match="no track log"):
        list(rtbf.Pipeline({"source": source, "array": LINE, "output": output}))


def test_a_recording_keeps_the_time_across_a_gap(tmp_path):
    samples = np.ones((10, 1), np.complex64)
    with SigmfWriter(tmp_path / "x") as writer:
        writer.write(rtbf.Block(samples, 0, 10, 1e9, utc_ns=86_400 * 10**9))
        writer.write(rtbf.Block(samples, 50, 10, 1e9))
    _, later = json.loads((tmp_path / "x.sigmf-meta").read_text())["captures"]
    assert later["core:datetime"].startswith("1970-01-02T00:00:05")
