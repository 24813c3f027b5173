import csv
import os
import signal
import subprocess
import sys
import zlib
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from distributed import Client

import rtbf
from rtbf.batch.jobs import Job
from rtbf.batch.table import Table
from rtbf.plan.pipeline import PipelineFile
from tests.running import command, free_endpoint, started, wait_until

FILE_OPTIONS = ("--array", "line:4:0.5wl", "--rate", "1M", "--center", "1G")
SCENE = """
[source]
driver = "sim"
sample_rate_hz = 1e5
emitters = [{ name = "van", az_deg = 20, rate_deg_s = 3 }]
[array]
layout = "line"
elements = 4
spacing_wl = 0.5
[frames]
samples = 5000
[[beams]]
name = "=beam"
az_deg = 20
record = "never"
"""


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def capture(path, az_deg):
    noise = np.random.default_rng(0).normal(size=(20_000, 5, 2)) @ [1, 1j]
    wave = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(az_deg)))
    np.save(path, (3 * noise[:, :1] * wave + noise[:, 1:]).astype(np.complex64) / 100)


@contextmanager
def dask(*arguments):
    with subprocess.Popen(
        [sys.executable, "-m", "dask", *arguments], stderr=subprocess.DEVNULL
    ) as run:
        try:
            yield run
        finally:
            run.kill()


def test_a_bad_file_is_reported_and_a_second_run_repeats_only_that(tmp_path):
    capture(tmp_path / "a.npy", -30)
    (tmp_path / "=b.npy").write_text("not a capture")
    arguments = ("batch", "a.npy", "=b.npy", *FILE_OPTIONS, "--workers", 1, "-o", "all.csv")
    assert "=b.npy failed" in command(*arguments, cwd=tmp_path, status=1).stderr
    good, bad = rows_of((tmp_path / "all.csv").read_text())
    assert (good["file"], float(good["az_deg"])) == ("a.npy", pytest.approx(-30, abs=0.1))
    assert (bad["file"], bad["kind"]) == ("'=b.npy", "error")
    assert "b.npy" in bad["error"]

    capture(tmp_path / "=b.npy", 40)
    assert "1 of 2 jobs are done" in command(*arguments, cwd=tmp_path).stderr
    again, mended = rows_of((tmp_path / "all.csv").read_text())
    assert again == good
    assert float(mended["az_deg"]) == pytest.approx(40, abs=0.1)
    assert not (tmp_path / "all.csv.parts").exists()
    assert "--force" in command(*arguments, cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--pipeline", "demo"], "--duration"),
        (["--pipeline", "zmq"], "no simulation"),
        (["--pipeline", "demo", "--duration", 1, "--sweep", "doa.metod=capon,ml"], "method"),
        (["--pipeline", "demo", "--seeds", 2, "--sweep", "source.seed=7,8"], "Keep one"),
        (["--pipeline", "demo", "--duration", 1, "--scheduler", "nonsense://"], "No Dask"),
    ],
)
def test_a_mistake_that_all_jobs_share_is_refused_at_once(arguments, words, tmp_path):
    assert words in command("batch", *arguments, "-o", "t.csv", cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_ctrl_c_stops_the_workers_quietly(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    sweep = ("--pipeline", "scene.toml", "--seeds", 2000, "--duration", 1, "--workers", 1)
    with started("batch", *sweep, "-o", "t.csv", cwd=tmp_path, start_new_session=True) as run:
        wait_until(lambda: list(tmp_path.glob("t.csv.parts/*.z")))
        os.killpg(run.pid, signal.SIGINT)  # as a terminal sends it
        errors = run.communicate(timeout=60)[1]
    assert (run.returncode, "resume" in errors, "Traceback" in errors) == (0, True, False), errors


def test_a_cluster_that_loses_a_worker_gives_what_single_runs_give(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    address, parts = free_endpoint(), tmp_path / "sweep.csv.parts"
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    sweep = ("--seeds", 20, "--sweep", "source.emitters.van.snr_db=0,10", "--duration", 2)
    arguments = ("batch", "--pipeline", "scene.toml", *sweep, "--scheduler", address)
    with ExitStack() as stack:
        stack.enter_context(dask("scheduler", "--port", address.rpartition(":")[2], *quiet))
        workers = [
            stack.enter_context(dask("worker", address, "--nthreads", "1", "--no-nanny", *quiet))
            for _ in range(2)
        ]
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            run = stack.enter_context(started(*arguments, "-o", "sweep.csv", cwd=tmp_path))
            wait_until(lambda: len(list(parts.glob("*.z"))) > 2 or run.poll() is not None)
            workers[0].send_signal(signal.SIGSTOP)  # so that it dies with a job in hand
            wait_until(lambda: len(list(parts.glob("*.z"))) > 8 or run.poll() is not None)
            assert run.poll() is None, run.stderr.read()
            workers[0].kill()
            assert run.wait(200) == 0, run.stderr.read()
    rows = rows_of((tmp_path / "sweep.csv").read_text())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scene.toml", "sweep.csv"]

    for snr_db in (0, 10):
        for seed in range(20):
            label = {"source.emitters.van.snr_db": snr_db, "source.seed": seed}
            changes = {**label, "source.paced": False, "beams.0.record": None}
            frames = rtbf.Pipeline(tmp_path / "scene.toml", changes).frames(2)
            kinds = ("detections", "tracks", "beams")
            alone = [item["az_deg"] for frame in frames for kind in kinds for item in frame[kind]]
            ours = [row for row in rows if all(row[key] == str(label[key]) for key in label)]
            assert [float(row["az_deg"]) for row in ours] == alone
    found = [row for row in rows if row["kind"] == "detection"]
    assert {row["emitter"] for row in found} == {"van"}
    assert all(float(r["true_az_deg"]) == pytest.approx(20.075 + 3 * float(r["t"])) for r in found)


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_table_with_failures_is_not_lost_to_another_batch_or_after_an_edit(tmp_path, is_edited):
    path = tmp_path / "t.csv"
    table = Table(path, {"good", "bad"}, overwrite=False)
    table.keep("good", zlib.compress(b"1\n"))
    table.write(["x"], ["good", zlib.compress(b"failed\n")])
    assert Table(path, {"good"}, overwrite=False).has("good")
    if is_edited:
        path.write_text("x\n1\nfailed, but why?\n")
    with pytest.raises(rtbf.InputError, match="--force"):
        Table(path, {"good" if is_edited else "other"}, overwrite=False)


@pytest.mark.parametrize("name", ["a.b", "a.b.sigmf-meta", "a.b.sigmf-data"])
def test_a_recording_is_done_again_if_either_of_its_files_changes(tmp_path, name):
    job, keys = Job({}, PipelineFile({}, "test"), {}, str(tmp_path / name)), set()
    for suffix, text in [("meta", "1"), ("data", "1"), ("meta", "22"), ("data", "22")]:
        (tmp_path / f"a.b.sigmf-{suffix}").write_text(text)
        keys.add(job.key())
    assert len(keys) == 4
