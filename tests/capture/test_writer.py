import json
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

from rtbf.capture.opening import open_capture, stored_array
from rtbf.capture.writer import SigmfWriter, check_free
from rtbf.errors import InputError
from rtbf.stream.block import Block
from rtbf.stream.datatypes import DATATYPES, view_samples
from tests.capture.scenes import SCENE, blocks_of, encoded, played

PAIRS = encoded("ci16_le")
POSITIONS_M = np.array([[0.1, 0, 0], [0, 0.2, 0], [0, 0, 0.3]])


def record(stem, blocks, **options):
    with SigmfWriter(stem, **options) as writer:
        for block in blocks:
            writer.write(block)
    return writer


def validated(meta):
    recording = sigmf.fromfile(meta, skip_checksum=True, autoscale=False)
    recording.validate()
    return recording


def facts(block):
    return block.sample, block.snapshots, block.center_hz, block.utc_ns, block.flags, block.bits


@pytest.mark.parametrize("datatype", DATATYPES)
def test_samples_are_kept_bit_for_bit_whatever_their_strides(tmp_path, datatype):
    pairs = encoded(datatype)
    planar = view_samples(pairs.swapaxes(0, 1).tobytes(), datatype, 3, planar=True)
    record(tmp_path / "run.1", [Block(planar[:7], 0, 1e6, 1e9), Block(planar[7:], 7, 1e6, 1e9)])
    assert (tmp_path / "run.1.sigmf-data").read_bytes() == pairs.tobytes()
    meta = json.loads((tmp_path / "run.1.sigmf-meta").read_text())
    assert (meta["global"]["core:datatype"], len(meta["captures"])) == (datatype, 1)


@pytest.mark.filterwarnings("error")
def test_a_recording_is_valid_sigmf_and_replays_as_it_came(tmp_path):
    blocks = [
        Block(PAIRS[:100], 50, 2e6, 1e9, 12, 1_700_000_000_123_456_789),
        Block(PAIRS[100:150], 9000, 2e6, 1e9, 12),
        Block(PAIRS[150:200], 9050, 2e6, 2e9, 12),
        Block(PAIRS[200:250], 9100, 2e6, 2e9, 12, flags=("uncalibrated",)),
        Block(PAIRS[250:], 9150, 2e6, 2e9, 12, stream="again"),
    ]
    options = {"positions_m": POSITIONS_M, "heading_deg": -90, "description": 'a "roof"\n'}
    (meta,) = record(tmp_path / "x", blocks, **options).paths
    recording = validated(meta)
    assert_array_equal(recording.read_samples(), SCENE * 32768)
    first = recording.get_captures()[0]
    assert first["core:datetime"] == "2023-11-14T22:13:20.123456789Z"
    assert first["spatial:element_geometry"][:2] == [
        {"point": [0, -0.1, 0]},
        {"point": [0.2, 0, 0]},
    ]
    again = blocks_of(meta, None)
    start_ns = blocks[0].utc_ns - 50 * 500  # a stream's clock holds for its later blocks
    blocks[1:4] = [replace(each, utc_ns=start_ns + 500 * each.sample) for each in blocks[1:4]]
    assert list(map(facts, again)) == list(map(facts, blocks))
    assert again[4].stream != again[3].stream
    expected = {"layout": "positions", "positions_m": POSITIONS_M.tolist(), "heading_deg": 270}
    assert stored_array(meta) == expected
    assert not open_capture(meta).warnings


def test_rotation_splits_by_size_and_keeps_the_count(tmp_path):
    writer = record(tmp_path / "x", [Block(PAIRS, 5, 1e3, 1e9, utc_ns=0)], rotate_bytes=1450)
    assert [path.name for path in writer.paths] == [f"x-part000{n}.sigmf-meta" for n in range(3)]
    starts = [facts(blocks_of(path, None)[0])[:4] for path in writer.paths]
    assert starts == [(5, 120, 1e9, 0), (125, 120, 1e9, 120e6), (245, 60, 1e9, 240e6)]
    assert_array_equal(np.concatenate([played(path) for path in writer.paths]), SCENE)


def test_a_change_of_rate_type_or_channels_starts_a_new_file(tmp_path):
    forms = [(PAIRS, 1e6), (PAIRS, 2e6), (SCENE, 2e6), (SCENE[:, :1].astype(np.complex64), 2e6)]
    writer = record(tmp_path / "x", [Block(samples, 0, rate, 1e9) for samples, rate in forms])
    assert [path.stem for path in writer.paths] == ["x", "x-part0001", "x-part0002", "x-part0003"]
    assert_array_equal(validated(writer.paths[3]).read_samples(), SCENE[:, 0])


def test_nothing_is_overwritten_unasked_or_before_there_are_samples(tmp_path):
    record(tmp_path / "x", [Block(PAIRS, 0, 1e6, 1e9)], rotate_bytes=2000)
    before = sorted(tmp_path.iterdir())
    for name in ("x", "x.sigmf-meta"):
        with pytest.raises(InputError, match="already exists"):
            SigmfWriter(tmp_path / name)
    with pytest.raises(InputError, match="no folder"):
        check_free(tmp_path / "nowhere" / "x", overwrite=True)
    record(tmp_path / "x", [Block(PAIRS[:0], 0, 1e6, 1e9)], overwrite=True)
    assert sorted(tmp_path.iterdir()) == before
    record(tmp_path / "x", [Block(PAIRS, 0, 1e6, 1e9)], overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["x.sigmf-data", "x.sigmf-meta"]


def bytes_written():
    return int(Path("/proc/self/io").read_text().split()[3])


def test_thousands_of_gaps_cost_in_proportion_and_are_on_disk_before_closing(tmp_path):
    before = bytes_written()
    with SigmfWriter(tmp_path / "x", positions_m=POSITIONS_M) as writer:
        for number in range(3000):
            writer.write(Block(PAIRS[:2], 3 * number, 1e6, 1e9))
        assert [block.sample for block in blocks_of(tmp_path / "x")] == list(range(0, 9000, 3))
    assert bytes_written() - before < 10 * (tmp_path / "x.sigmf-meta").stat().st_size


# Each sample holds its own index in the stream, and every block follows a gap.
RECORDER = """
import resource, sys
from pathlib import Path
import numpy as np
from rtbf.capture.writer import SigmfWriter
from rtbf.errors import RunError
from rtbf.stream.block import Block
stem, channels, limit = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
ramp = (1 + np.arange(30_000, dtype="i2")).repeat(2 * channels).reshape(-1, channels, 2)
resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
try:
    with SigmfWriter(stem) as writer:
        for number in range(10**6):
            writer.write(Block(ramp[number % 9 + 1 :], 30_000 * number + number % 9 + 1, 1e6, 1e9))
except RunError as error:
    sys.exit(str(error))
"""


def start_recorder(stem, channels, limit_bytes):
    command = [sys.executable, "-c", RECORDER, str(stem), str(channels), str(limit_bytes)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def check_survivor(stem):
    """Return how many snapshots replay, each of which must be at its right place in the stream."""
    recording, blocks = validated(f"{stem}.sigmf-meta"), blocks_of(stem, None)
    for block in blocks:
        expected = 1 + (block.sample + np.arange(block.snapshots)) % 30_000
        assert (block.samples == expected[:, None, None]).all()
    snapshots = sum(block.snapshots for block in blocks)
    assert 0 <= (recording.sample_count - snapshots) * 4 * blocks[0].channels <= 65_536
    return snapshots


@pytest.mark.parametrize("channels", [3, 4, 5])
def test_a_killed_recording_opens_and_replays(tmp_path, channels):
    data = tmp_path / "x.sigmf-data"
    with start_recorder(tmp_path / "x", channels, 1 << 30) as recorder:
        while recorder.poll() is None and not (data.exists() and data.stat().st_size > 3e6):
            time.sleep(0.001)
        recorder.kill()
    assert recorder.returncode == -signal.SIGKILL
    assert check_survivor(tmp_path / "x") * 4 * channels > 3e6 - 65_536


@pytest.mark.parametrize("filled_bytes", [3600, 4096, 8192])
def test_room_that_a_killed_recorder_had_not_filled_is_not_played(tmp_path, caplog, filled_bytes):
    pairs = np.tile(PAIRS | 0x101, (3, 1, 1))
    with SigmfWriter(tmp_path / "x") as writer:
        writer.write(Block(pairs, 0, 1e6, 1e9))
        torn = pairs.tobytes()[:filled_bytes].ljust(pairs.nbytes, b"\0")
        (tmp_path / "x.sigmf-data").write_bytes(torn)
        assert_array_equal(blocks_of(tmp_path / "x", None)[0].samples, pairs[: filled_bytes // 12])
    assert "cut off" in caplog.text


@pytest.mark.parametrize("channels", [3, 4])
def test_a_full_disk_is_a_run_error_and_leaves_a_whole_recording(tmp_path, channels):
    with start_recorder(tmp_path / "x", channels, 1_000_003) as recorder:
        message = recorder.stderr.read()
    snapshots = check_survivor(tmp_path / "x")
    assert snapshots * 4 * channels > 1_000_003 - 65_536
    assert f"File too large. The {snapshots:,} snapshots before that are kept" in message
    assert not open_capture(tmp_path / "x").warnings
