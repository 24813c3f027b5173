"""`rtbf source` on one host, and the engine on another."""

import json
import subprocess
import sys

import numpy as np
import pytest

import rtbf
from tests.running import LINE, PATIENCE_S, free_endpoint, some
from tests.runtime.service import service
from tests.signals import line_scene


def test_the_link_between_two_hosts_goes_down_and_up_and_a_wrong_key_gets_nothing(tmp_path):
    apart = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make namespaces")
    program = [*apart, sys.executable, "-m", "tests.runtime.two_hosts", tmp_path]
    done = subprocess.run(program, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert seen["back_s"] < 10
    assert "gap" in seen["flags"]
    assert seen["lost_s"] == pytest.approx(seen["down_s"] + seen["back_s"], abs=2)
    assert seen["counted"] == seen["sent"]
    assert (seen["overheard"], seen["statuses"]) == (False, [0, 0])


def test_a_capture_waits_for_its_engine_and_gives_the_frames_of_a_replay(tmp_path):
    np.save(tmp_path / "a.npy", line_scene([(20, 10)], 300_000))
    tuning = {"sample_rate_hz": 1e6, "center_hz": 1e9}
    local = {"source": {"driver": "replay", "path": str(tmp_path / "a.npy"), **tuning}}
    remote = {"source": {"driver": "zmq", "endpoint": (endpoint := free_endpoint())}}
    with service("source", local | {"array": LINE}, "--bind", endpoint) as source:
        frames = list(rtbf.Pipeline(remote | {"array": LINE}))
        assert source.finish() == 0
    assert frames == some(rtbf.Pipeline(local | {"array": LINE}))
