import csv
import io
import json
import os
import pty
import signal
import socket
import subprocess

import msgpack
import numpy as np
import pytest
import sigmf
import zmq

from tests.running import PATIENCE_S, command, frames_of, free_endpoint, started
from tests.signals import line_scene

FLAT_OUT = "--set=source.paced=false"
CAPTURE = ("--array", "line:4:0.5wl", "--rate", "1M", "--center", "1 GHz")


def test_the_demo_confirms_its_three_emitters_within_two_seconds_and_nulls_the_jammer():
    done = command("run", "demo", "--duration", 2, FLAT_OUT)
    frames = frames_of(done.stdout)
    assert sum(frame["samples"] for frame in frames) == 500_000
    middle_s = frames[-2]["t"] + 8192 / 250e3
    drone = 12 + 20 * np.sin(2 * np.pi * middle_s / 40)
    car = 24 - 14 * np.sin(2 * np.pi * middle_s / 60)
    tracks = {track["id"]: track["az_deg"] for track in frames[-2]["tracks"]}
    assert tracks == pytest.approx({1: -35, 2: drone, 3: car}, abs=0.2)
    nulled = frames[-2]["beams"][1]
    assert nulled["power_db"] == pytest.approx(-44, abs=0.5)  # the drone alone
    assert max(f["beams"][0]["power_db"] for f in frames) > -42  # the jammer, through a sidelobe
    assert nulled["monopulse_az_deg"] == pytest.approx(drone, abs=0.2)
    assert "3 tracks" in done.stderr


def test_a_preset_is_written_checked_and_never_overwritten(tmp_path):
    assert "demo" in command("init").stdout
    command("init", "demo", cwd=tmp_path)
    assert "virtual_fill" in command("check", "demo.toml", cwd=tmp_path).stdout
    (tmp_path / "demo.toml").write_text("mine")
    assert "--force" in command("init", "demo", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "demo.toml").read_text() == "mine"


def test_paths_start_at_the_pipeline_file_but_typed_ones_at_the_working_folder(tmp_path):
    (tmp_path / "site").mkdir()
    np.save(tmp_path / "site/a.npy", line_scene([(20, 10)], 1000))
    np.save(tmp_path / "a.npy", line_scene([(-40, 10)], 1000))
    (tmp_path / "site/p.toml").write_text(
        '[source]\ndriver="replay"\npath="a.npy"\nsample_rate_hz="1M"\ncenter_hz=1e9\n'
        '[array]\nlayout="line"\nelements=4\nspacing_wl=0.5\n'
    )
    for arguments, az_deg in [
        (["run", "site/p.toml"], 20),
        (["run", "site/p.toml", "--set", "source.path=a.npy"], -40),
        (["replay", "a.npy", "--pipeline", "site/p.toml"], -40),
    ]:
        (frame,) = frames_of(command(*arguments, cwd=tmp_path).stdout)
        assert frame["detections"][0]["az_deg"] == pytest.approx(az_deg, abs=0.5)


def test_captures_play_in_turn_each_with_tracks_of_its_own(tmp_path):
    for name, az_deg in (("a.npy", 20), ("b.npy", -30)):
        np.save(tmp_path / name, line_scene([(az_deg, 10)], 5500))
    options = (*CAPTURE, "--set", "frames.samples=1000", "--format", "csv")
    done = command("replay", "a.npy", "b.npy", *options, cwd=tmp_path)
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    tracks = {(r["capture"], r["id"], round(float(r["az_deg"]))) for r in rows if r["id"]}
    assert tracks == {("a.npy", "1", 20), ("b.npy", "2", -30)}
    assert (rows[-1]["seq"], rows[-1]["sample"], rows[-1]["flags"]) == ("11", "10500", "")


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        (["run", "dmeo"], "Did you mean demo"),
        (["run", "demo", "--set", "nonsense"], "frames.samples=4096"),
        (["run", "demo", "--duration", "nan"], "above 0"),
        (["replay", "gone.npy", *CAPTURE], "gone.npy"),
        (["replay", "a.npy"], "--array"),
        (["replay", "a.npy", "--array", "line:four"], "line:4:0.0625"),
        (["replay", "a.npy", "--array", "line:4:0.5wl"], "--rate"),
        (["watch", "5556"], "tcp://"),
    ],
)
def test_bad_input_exits_2_with_the_fix_and_no_results(tmp_path, arguments, fix):
    np.save(tmp_path / "a.npy", line_scene([], 100))
    done = command(*arguments, status=2, cwd=tmp_path)
    assert fix in done.stderr
    assert not done.stdout


def test_a_port_in_use_exits_1():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        endpoint = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        done = command("run", "demo", FLAT_OUT, f"--set=output.publish={endpoint}", status=1)
    assert "in use" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_whole_lines_and_a_whole_recording(tmp_path, number):
    with started("run", "demo", "--set=beams.nulled.record=beam", cwd=tmp_path) as process:
        first = process.stdout.readline()
        process.send_signal(number)
        frames = frames_of(first + process.stdout.read())
        assert process.wait(PATIENCE_S) == 0
        assert "snapshots processed" in process.stderr.read()
    recording = sigmf.fromfile(tmp_path / "beam.sigmf-meta")
    recording.validate()
    assert recording.sample_count == sum(frame["samples"] for frame in frames)


def test_a_reader_that_has_seen_enough_ends_the_run_quietly():
    with started("run", "demo", FLAT_OUT) as process:
        json.loads(process.stdout.readline())
        process.stdout.close()
        assert process.wait(PATIENCE_S) == 0
        assert "Error" not in process.stderr.read()


def on_a_terminal(*arguments, stream, until):
    """What the terminal has shown by the time that it shows `until`."""
    ours, theirs = pty.openpty()
    options = {"stdout": subprocess.DEVNULL, stream: theirs, "env": {**os.environ, "TERM": "xterm"}}
    with started(*arguments, **options), os.fdopen(ours, "rb", buffering=0) as terminal:
        os.close(theirs)
        shown = b""
        while until not in shown:
            shown += terminal.read(4096)
    return shown.decode(errors="ignore")


def test_a_terminal_gets_a_live_table():
    shown = on_a_terminal("run", "demo", stream="stdout", until=b"held")
    assert "monopulse" in shown
    assert '"seq"' not in shown


def test_a_long_run_shows_its_progress():
    arguments = ("run", "demo", FLAT_OUT, "--duration", 1000)
    assert "━" in on_a_terminal(*arguments, stream="stderr", until=b"%")


def test_watch_shows_what_a_pipeline_publishes_and_ends_with_it():
    endpoint = free_endpoint()
    with started("watch", endpoint) as watch:
        assert "Nothing from" in watch.stderr.readline()
        done = command("run", "demo", "--duration", 0.5, f"--set=output.publish={endpoint}")
        watched = frames_of(watch.communicate(timeout=PATIENCE_S)[0])
    assert watch.returncode == 0
    assert watched
    assert watched == frames_of(done.stdout)[-len(watched) :]


def test_a_beam_is_published_to_its_subscriber_and_no_other_beam():
    endpoint = free_endpoint()
    changes = (f"--set=output.publish={endpoint}", "--set=beams.fixed.name=plainer")
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvtimeo = PATIENCE_S * 1000
        subscriber.subscribe(b"beam/plain\0")
        subscriber.connect(endpoint)
        with started("run", "demo", "--format=none", *changes):
            messages = [subscriber.recv_multipart() for _ in range(6)]
    headers = [msgpack.unpackb(message[1]) for message in messages]
    assert {message[0] for message in messages} == {b"beam/plain\0"}
    assert {(header["dtype"], header["channels"]) for header in headers} == {("cf32_le", 1)}
    steps = np.diff([header["sample"] for header in headers])
    assert steps.tolist() == [len(message[2]) // 8 for message in messages[:-1]]
