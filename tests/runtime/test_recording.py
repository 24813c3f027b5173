"""`rtbf record`, beam recordings and the track log, through faults."""

import json
import resource
import signal
from contextlib import closing

import numpy as np
import pytest
import sigmf

import rtbf
from rtbf import Block
from rtbf.capture.writer import SigmfWriter
from rtbf.engine.results import Result
from rtbf.outputs.recorder import SourceRecorder
from rtbf.outputs.track_log import TrackLog
from rtbf.plan.pipeline import plan_pipeline, read_pipeline
from tests.emulators.iio_radios import emulated
from tests.running import LINE, command, frames_of, simulated, some
from tests.runtime.service import LIGHT, controlled, pipeline_file, sees, service
from tests.signals import line_scene

SIM = {"source": {"driver": "sim", "bits": 12, "emitters": [{"az_deg": 20}]}, "array": LINE}


def recorded(stem):
    """The metadata as the sigmf package validates it, and the raw (snapshots, channels, 2)."""
    recording = sigmf.fromfile(f"{stem}.sigmf-meta")
    recording.validate()
    channels = recording.get_global_field("core:num_channels")
    raw = np.fromfile(f"{stem}.sigmf-data", "<i2").reshape(-1, channels, 2)
    assert recording.sample_count == len(raw)
    return recording, raw


def replayed(stem, **source):
    source = {"driver": "replay", "path": f"{stem}.sigmf-meta", **source}
    return list(rtbf.Pipeline({"source": source, "array": LINE, "frames": {"samples": 8192}}))


def disk_of(size):
    """Make writes fail beyond `size` bytes a file, as they do on a full disk."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_recording_is_what_the_radio_sent_through_a_fault_a_retune_and_a_kill(tmp_path):
    stem, data = tmp_path / "a", tmp_path / "a.sigmf-data"

    def wait_for_more():
        size = data.stat().st_size
        recorder.wait_until(lambda: data.stat().st_size > size + 1e6)

    with emulated("fmcomms5", keep=True, **LIGHT) as radio:
        with service("record", controlled(radio.tables), "-o", stem) as recorder:
            wait_for_more()
            radio.replug()
            recorder.wait_for_log("The radio is back")
            wait_for_more()
            retuned_at = recorder.ask("set", values={"source.center_hz": 2400.01e6})["sample"]
            wait_for_more()
            recorder.process.kill()
            assert recorder.finish() == -signal.SIGKILL
        sent = {each.samples.tobytes() for each in radio.board.emitted}
        length = len(radio.board.emitted[0].samples)

    recording, raw = recorded(stem)
    starts = some(range(0, len(raw) - length, length))
    assert all(raw[at : at + length].tobytes() in sent for at in starts)
    captures = recording.get_captures()
    assert len(captures[0]["spatial:element_geometry"]) == 4
    assert any({"gap", "new_phase"} <= set(each.get("rtbf:flags", ())) for each in captures)
    retuned = next(each for each in captures if each["core:frequency"] == 2400.01e6)
    assert retuned["core:global_index"] >= retuned_at
    frames = replayed(stem)
    assert sum(frame["samples"] for frame in frames) == len(raw)
    assert sum(frame["lost_samples"] for frame in frames) > 0
    assert sees(20)(frames[8])


def test_a_full_disk_ends_a_recording_with_all_that_reached_it(tmp_path):
    file, stem = pipeline_file(tmp_path / "p.toml", SIM), tmp_path / "a"
    done = command("record", file, "-o", stem, status=1, preexec_fn=disk_of(2_000_010))
    assert "125,000 snapshots before that are kept" in done.stderr
    assert len(recorded(stem)[1]) == 125_000
    assert sees(20)(replayed(stem)[-1])


def test_record_rotates_and_replaces_a_capture_only_when_forced(tmp_path):
    file, stem = pipeline_file(tmp_path / "p.toml", SIM), tmp_path / "a"
    arguments = ("record", file, "-o", stem, "--duration", 0.01)
    parts = command(*arguments, "--rotate", "64kB").stdout.split()
    lengths = [len(recorded(part.removesuffix(".sigmf-meta"))[1]) for part in parts]
    assert lengths == [4000, 4000, 2000]
    assert "--force" in command(*arguments, status=2).stderr
    assert len(list(tmp_path.glob("a-part*"))) == 6
    command(*arguments, "--force")
    assert sorted(path.name for path in tmp_path.glob("a*")) == ["a.sigmf-data", "a.sigmf-meta"]


def test_an_array_known_only_by_its_responses_is_recorded_without_positions(tmp_path):
    plan = plan_pipeline(read_pipeline("reflector"))
    samples = np.ones((8, plan.settings.array.count, 2), np.int16)
    with closing(SourceRecorder(tmp_path / "a", plan, False, None)) as recorder:
        recorder.write_block(Block(samples, 0, 1e6, 1e9))
    assert "spatial:element_geometry" not in recorded(tmp_path / "a")[0].get_captures()[0]


def test_a_beam_recording_names_the_key_that_lets_it_be_replaced(tmp_path):
    beams = [{"name": "a", "az_deg": 0, "record": str(tmp_path / "a")}]
    simulated([], 0.02, beams=beams)
    with pytest.raises(rtbf.InputError, match=r"overwrite = true in \[output\]"):
        simulated([], 0.02, beams=beams)
    simulated([], 0.04, beams=beams, output={"overwrite": True})
    assert (tmp_path / "a.sigmf-data").stat().st_size == 4000 * 8


def test_a_service_numbers_its_beam_recording_and_outlives_a_full_disk(tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(b"earlier")
    tables = SIM | {"beams": [{"name": "a", "az_deg": 20, "record": tmp_path / "a"}]}
    with service("run", tables, preexec_fn=disk_of(2_000_000)) as engine:
        engine.wait_for_log("The run goes on without it")
        engine.next_frame(sees(20))
        assert engine.terminate()[0] == 0
    assert (tmp_path / "a.sigmf-data").read_bytes() == b"earlier"
    assert sigmf.fromfile(tmp_path / "a-2.sigmf-meta").sample_count == 250_000


@pytest.mark.parametrize(
    ("center_hz", "lo_hz", "warns"),
    [(None, 1000.3e6, False), (1e9, 1000.3e6, False), (2e9, 2000.3e6, True)],
)
def test_center_hz_names_the_signal_in_a_capture_with_an_offset_lo(
    tmp_path, caplog, center_hz, lo_hz, warns
):
    with SigmfWriter(tmp_path / "a") as writer:
        writer.write(Block(line_scene([(20, 10)], 8192), 0, 1e6, 1000.3e6, lo_offset_hz=0.3e6))
    (frame,) = replayed(tmp_path / "a", center_hz=center_hz)
    assert frame["center_hz"] == lo_hz
    assert frame["detections"][0]["az_deg"] == pytest.approx(20, abs=0.1)
    assert ("a.sigmf-meta says 1 GHz" in caplog.text) == warns
    assert len(caplog.records) == warns


def test_a_warning_about_one_of_many_captures_names_it(tmp_path):
    for name in "ab":
        with SigmfWriter(tmp_path / name) as writer:
            writer.write(Block(line_scene([], 64), 0, 1e6, 1e9 if name == "a" else 2e9))
    options = ("--array", "line:4:0.5wl", "--center", "1G")
    done = command("replay", "a.sigmf-meta", "b.sigmf-meta", *options, cwd=tmp_path)
    assert "although b.sigmf-meta says 2 GHz" in done.stderr


def test_the_track_log_keeps_the_newest_frames_in_files_of_bounded_size_and_number(tmp_path):
    output = {"log": str(tmp_path / "log"), "log_bytes": 5000, "log_files": 3}
    frames = simulated([{"az_deg": 20}], 2, output=output)
    files = sorted(tmp_path.iterdir(), reverse=True)
    assert [file.name for file in files] == ["log.2", "log.1", "log"]
    assert all(4000 < file.stat().st_size <= 5000 for file in files[:2])
    kept = frames_of("".join(file.read_text() for file in files))
    assert kept == frames[-len(kept) :]


def test_the_track_log_has_only_whole_lines_after_a_power_cut_a_full_disk_and_a_deletion(tmp_path):
    path = tmp_path / "log"
    path.write_text('{"v":1,"se')
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with closing(TrackLog(path, 10**6, 2)) as log:
        log.write(Result({"seq": 0}))
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 4, limits[1]))
        try:
            log.write(Result({"seq": 1}))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        log.write(Result({"seq": 2}))
        assert list(map(json.loads, path.read_text().splitlines()[1:])) == [{"seq": 0}, {"seq": 2}]
        path.rename(tmp_path / "by logrotate")
        log.write(Result({"seq": 3}))
        assert frames_of(path.read_text()) == [{"seq": 3}]
        path.unlink()
        log.write(Result({"seq": 3}))
    assert (frames_of(path.read_text()), log.dropped) == ([{"seq": 3}], 1)
