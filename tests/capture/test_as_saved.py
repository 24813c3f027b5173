"""Files as other programs and their users leave them."""

import json
import resource
import signal
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from rtbf.capture import packets
from rtbf.capture.opening import open_capture
from rtbf.errors import InputError
from tests.capture.scenes import (
    SCENE,
    blocks_of,
    encoded,
    played,
    wav_bytes,
    write_mat73,
    write_sigmf,
)
from tests.running import command, frames_of
from tests.signals import line_scene


@pytest.mark.parametrize(
    ("text", "center_hz"),
    [
        *[(f"915{mark}000{mark}000 Hz", 915e6) for mark in " _',.\u202f"],
        ("915 000 kHz, gain: 30", 915e6),
        ("915000000.0", 915e6),
        ("915e6 gain=30", 915e6),
        ("915 MHz (ISM)", 915e6),
        ("915 [MHz]", 915e6),
        ("915,MHz", 915e6),
        ("915e6,gain,30", 915e6),
        *[(text, None) for text in ("915*1e6", "9.15 x 10^8", "915 00", "915 mega", "915-928 MHz")],
        *[
            (text, None)
            for text in ("915M5", "915,000", "915 000 00 Hz", "915/2", "0x915", "1.2.3")
        ],
    ],
)
def test_a_number_in_a_title_is_read_whole_or_not_at_all(tmp_path, text, center_hz):
    title = f"# sample rate: 2 400 000 Hz center frequency: {text}\n"
    (tmp_path / "x.csv").write_text(title + "I0,Q0\n" + "0.5,0.25\n" * 9)
    capture = open_capture(tmp_path / "x.csv")
    assert (capture.sample_rate_hz, capture.center_hz) == (2.4e6, center_hz)


BURSTS = SCENE.reshape(5, 60, 3)  # packets, snapshots, channels


@pytest.mark.parametrize("held_bytes", [1000, 6000, 1 << 20])
@pytest.mark.parametrize("form", ["npy", "fortran", "mat", "mat73"])
@pytest.mark.parametrize("axes", [(1, 2, 0), (0, 1, 2), (2, 0, 1), (0, 2, 1)])
def test_packets_play_in_turn_with_a_gap_between(tmp_path, monkeypatch, axes, form, held_bytes):
    monkeypatch.setattr(packets, "_HELD_BYTES", held_bytes)
    array, path = BURSTS.transpose(axes), tmp_path / ("x.mat" if "mat" in form else "x.npy")
    if form == "mat":
        scipy.io.savemat(path, {"rx": array})
    elif form == "mat73":
        write_mat73(path, rx=array)
    else:
        np.save(path, np.array(array, order="F" if form == "fortran" else "C"))
    options = {"array_channels": 3}
    if axes == (0, 2, 1):
        with pytest.raises(InputError, match="either end could be time"):
            played(path, **options)
        options["order"] = "planar"
    assert_array_equal(played(path, **options), SCENE)
    gaps = [block.sample for block in blocks_of(path, **options) if "gap" in block.flags]
    assert gaps == [60, 120, 180, 240]


def test_a_collection_without_its_outer_key_plays(tmp_path):
    for channel in range(3):
        write_sigmf(tmp_path / f"ch{channel}", encoded("ci16_le")[:, channel].tobytes(), channels=1)
    streams = [{"name": f"ch{channel}", "hash": ""} for channel in range(3)]
    (tmp_path / "x.sigmf-collection").write_text(json.dumps({"core:streams": streams}))
    assert_array_equal(played(tmp_path / "x.sigmf-collection"), SCENE)
    report = json.loads(command("info", tmp_path / "ch0", "--format", "json").stdout)
    assert report["replay"] is None  # no command finds a direction with one antenna


@pytest.mark.parametrize(("bits", "start"), [(16, 1_700_000_000), (24, 1_700_000_000_000)])
def test_sdrangels_files_play_as_channels(tmp_path, bits, start):
    header = struct.pack("<IQQII", 48_000, 5_800_000_000, start, bits, 0)
    counts = encoded("ci16_le") if bits == 16 else encoded("ci32_le") >> 8
    paths = [tmp_path / f"{channel}.sdriq" for channel in range(3)]
    for channel, path in enumerate(paths):
        path.write_bytes(
            header + struct.pack("<I", zlib.crc32(header)) + counts[:, channel].tobytes()
        )
    assert_array_equal(played(paths), SCENE)
    block = blocks_of(paths)[0]
    assert (block.sample_rate_hz, block.center_hz, block.utc_ns) == (48e3, 5.8e9, 17 * 10**17)
    paths[0].write_bytes(b"\1" + paths[0].read_bytes()[1:])
    with pytest.raises(InputError, match="no valid SDRangel header"):
        played(paths)


@pytest.mark.parametrize(
    ("name", "center_hz"),
    [
        ("SDRSharp_20240102_030405Z_433920000Hz_IQ", 433.92e6),
        ("HDSDR_20240102_030405Z_7100kHz_RF", 7.1e6),
        ("baseband_145800000Hz_03-04-05_02-01-2024", 145.8e6),
        ("02-Jan-2024 030405.000 7.125MHz", 7.125e6),
        ("SDRuno_20240102_030405Z_24kHz", 24e3),
        *[(name, None) for name in ("tone_1kHz", "20240102_48kHz", "2MHz_915MHz", "433_92MHz")],
        *[(name, None) for name in ("433,92MHz", "915 000 000 Hz")],
    ],
)
def test_an_sdr_programs_name_for_a_wav_gives_its_centre(tmp_path, name, center_hz):
    (tmp_path / f"{name}.wav").write_bytes(wav_bytes(encoded("ci16_le").tobytes(), 16))
    assert open_capture(tmp_path / f"{name}.wav").center_hz == center_hz


def test_a_wavs_header_overrules_its_name_and_may_be_xml(tmp_path):
    xml = '<?xml version="1.0"?><Root><Definition RadioCenterFreq="10489750000"/></Root>'
    times = struct.pack("<8H16xI", 2023, 11, 2, 14, 22, 13, 20, 250, 433_920_000)
    for auxi, center_hz, utc_ns in (
        (xml.encode("utf-16"), 10489.75e6, None),
        (times, 433.92e6, 1_700_000_000_250_000_000),
    ):
        extra = b"auxi" + struct.pack("<I", len(auxi)) + auxi
        (tmp_path / "7MHz.wav").write_bytes(wav_bytes(bytes(120), 16, extra=extra))
        (segment,) = open_capture(tmp_path / "7MHz.wav").segments
        assert (segment.center_hz, segment.utc_ns) == (center_hz, utc_ns)


def test_files_whose_times_abut_are_one_stream_and_a_later_one_is_not(tmp_path):
    samples = line_scene([(27, 10)], 8192).astype("<c8").tobytes()
    paths = [
        write_sigmf(
            *(tmp_path / f"part{second}", samples, "cf32_le", 4),
            [{"core:frequency": 1e9, "core:datetime": f"2025-01-01T00:00:0{second}Z"}],
            core__sample_rate=8192,
        )
        for second in (0, 1, 2, 5, 6)
    ]
    options = ["--array", "line:4:0.5wl", "--set", "frames.samples=1024"]
    frames = frames_of(command("replay", *paths, *options).stdout)
    assert [frame["tracks"][0]["id"] for frame in frames[7::8]] == [1, 1, 1, 2, 2]
    assert not any("gap" in frame["flags"] for frame in frames)


def test_a_file_that_shrinks_under_its_reader_gives_silence_and_then_an_error(tmp_path):
    (tmp_path / "x.cs16").write_bytes(b"\1" * (1 << 20))
    program = """
import pathlib, rtbf
from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import open_capture
path = pathlib.Path("x.cs16")
blocks = open_capture(path, ReadOptions(4)).blocks(1e6, 1e9, 8192)
first, second = next(blocks), next(blocks)
rtbf.covariance(first.samples)
path.write_bytes(b"")
print(abs(rtbf.covariance(second.samples)).max(), first.samples.max(), flush=True)
next(blocks)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout) == (1, b"0.0 0\n"), done.stderr
    assert b"x.cs16 shrank while it was being read" in done.stderr


def full_disk():
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))


def test_a_full_disk_leaves_no_stump_and_spoils_no_file(tmp_path):
    (tmp_path / "mine.toml").write_text("# mine")
    for arguments, status in (
        (["keygen", "pair"], 2),
        (["init", "demo"], 2),
        (["init", "demo", "-o", "mine.toml", "--force"], 1),
    ):
        done = command(*arguments, status=status, cwd=tmp_path, preexec_fn=full_disk)
        assert "Cannot write" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["# mine"]
