"""`--web` as it is typed."""

import json
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from urllib.parse import urlsplit

import click
import numpy as np
import pytest

from rtbf.cli.replay import replay
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.run import Run
from rtbf.sources.pacing import Paced
from tests.running import PATIENCE_S, command, frames_of, started, wait_until
from tests.web.stations import TOKEN, ask, metrics, picture, scene, url_of

LIVE = """
source = { driver = "sim", sample_rate_hz = 1e6, emitters = [{ az_deg = 20 }] }
array = { layout = "line", elements = 4, spacing_wl = 0.5 }
beams = [{ name = "b", az_deg = 20, adapt = "gsc" }]
"""
QUEUE_SNAPSHOTS = (64 << 20) // (4 * 8)  # an engine that waited for so many would lose some


def test_twenty_viewers_with_one_stalled_cost_no_samples(tmp_path):
    (tmp_path / "live.toml").write_text(LIVE)
    with started("run", tmp_path / "live.toml", "--format=none", "--web", "0") as process:
        url, done = url_of(process), threading.Event()
        wait_until(lambda: metrics(url)["rtbf_samples_total"])

        def view():
            seen = set()
            while not done.is_set() or len(seen) < 3:
                seen.add(picture(url)["run"]["signal"]["sample"])
            return seen

        with socket.socket() as stalled, ThreadPoolExecutor(19) as pool:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(("127.0.0.1", urlsplit(url).port))
            stalled.sendall(b"GET /picture HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500)
            stalled.recv(1)  # and it never reads again
            enough = metrics(url)["rtbf_samples_total"] + 2 * QUEUE_SNAPSHOTS
            viewers = [pool.submit(view) for _ in range(19)]
            try:
                wait_until(lambda: picture(url)["run"]["status"]["samples"] > enough)
            finally:
                done.set()
            assert min(max(viewer.result()) for viewer in viewers) > enough - QUEUE_SNAPSHOTS
            process.terminate()
            said = process.stderr.read()
        assert process.wait(PATIENCE_S) == 0
        assert "snapshots processed, 0 lost" in said
        assert "Traceback" not in said


def test_a_replay_is_served_after_its_end_with_the_environments_token(tmp_path):
    wave = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(20)))
    noise = np.random.default_rng(0).normal(0, 0.01, (12_000, 5, 2)) @ [1, 1j]
    np.save(tmp_path / "x.npy", 10 * noise[:, :1] * wave + noise[:, 1:])
    flags = ["--array=line:4:0.5wl", "--rate=20k", "--center=1G", "--set=frames.samples=1000"]
    env = os.environ | {"RTBF_WEB_TOKEN": TOKEN}
    with started("replay", tmp_path / "x.npy", *flags, "--web=127.0.0.1:0", env=env) as process:
        url = url_of(process)
        assert any("stream has ended" in line for line in process.stderr)
        assert ask(url, "/health").status == 401
        assert json.loads(ask(url, f"/health?token={TOKEN}").text)["state"] == "ended"
        (frame,) = picture(url, f"token={TOKEN}")["run"]["frames"]
        assert frame["tracks"][0]["az_deg"] == pytest.approx(20, abs=0.1)
        process.send_signal(signal.SIGINT)
        assert frames_of(process.stdout.read())[11:] == [frame]
        assert process.wait(PATIENCE_S) == 0


def test_pacing_takes_signal_time_and_changes_no_frame():
    def timed(speed):
        plan = plan_pipeline(PipelineFile(scene([{"az_deg": 20}], {"paced": False}), "test"))
        started_at = time.monotonic()
        frames = list(
            Run(
                replace(plan, driver=Paced(plan.driver, speed)) if speed else plan, duration_s=2.0
            ).frames()
        )
        return frames, time.monotonic() - started_at

    (flat_out, _), (slowed, took_s) = timed(None), timed(2.0)
    assert slowed == flat_out
    assert took_s > 0.65  # a second, less a first step and what it may make up


def test_a_port_in_use_stops_it_before_anything_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port, log = holder.getsockname()[1], tmp_path / "tracks.jsonl"
        done = command("run", "demo", f"--set=output.log={log}", "--web", port, status=1)
    assert f"127.0.0.1:{port}: Address already in use" in done.stderr
    assert not done.stdout
    assert not log.exists()


@pytest.mark.parametrize(
    ("words", "web"),
    [("--web a.npy", ""), ("a.npy --web", ""), ("--web :81 a.npy", ":81"), ("a.npy", None)],
)
def test_web_never_takes_a_file_for_its_address(words, web):
    given = replay.make_context("replay", words.split()).params
    assert (given["files"], given["web"]) == (("a.npy",), web)


@pytest.mark.parametrize("speed", ["0", "-1", "nan", "fast"])
def test_a_speed_must_be_a_factor(speed):
    with pytest.raises(click.BadParameter, match="above 0"):
        replay.make_context("replay", ["a.npy", f"--speed={speed}"])
