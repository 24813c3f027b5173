"""Files that are cut off, corrupt, or claim too much: they play what they have or are refused."""

import json
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib
from contextlib import suppress

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import READERS, open_capture
from rtbf.errors import InputError
from rtbf.stream.datatypes import DATATYPES, snapshot_bytes
from tests.capture.scenes import SCENE, encoded, played, wav_bytes, write_mat73, write_sigmf

DATA = encoded("ci16_le").tobytes()
CUTTABLE = ["x.sigmf-data", "x.sigmf", "x.cs16", "x.npy", "planar.npy", "x.npz", "deflated.npz"]
CUTTABLE += ["x.mat", "deflated.mat", "x.wav", "x.csv"]


def write_every_format(folder, scene=SCENE, data=DATA):
    captures = [{"core:sample_start": 0, "core:frequency": 1e9, "core:global_index": 5}]
    write_sigmf(folder / "x", data, captures=captures, core__sample_rate=1e6)
    with tarfile.open(folder / "x.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        for name in ("x.sigmf-meta", "x.sigmf-data"):
            archive.add(folder / name, name)
    (folder / "x.cs16").write_bytes(data)
    (folder / "x.wav").write_bytes(wav_bytes(data, 16))
    np.save(folder / "x.npy", scene)
    np.save(folder / "planar.npy", scene.T.copy())
    np.savez(folder / "x.npz", fs=1e6, iq=scene)
    np.savez_compressed(folder / "deflated.npz", fs=1e6, iq=scene.T.copy())
    scipy.io.savemat(folder / "x.mat", {"fs": 1e6, "run": {"iq": scene}})
    scipy.io.savemat(folder / "deflated.mat", {"fs": 1e6, "iq": scene}, do_compression=True)
    write_mat73(folder / "v73.mat", iq=scene)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    write_every_format(folder)
    np.savetxt(folder / "x.csv", SCENE, "%.7f%+.7fi," * 3, header="rx0,rx1,rx2")
    (folder / "damaged").mkdir()
    (folder / "damaged" / "x.sigmf-data").write_bytes(DATA)
    return folder


def play_or_refuse(path, **options):
    """Anything but InputError fails the test, as does a block that is not what was announced."""
    with suppress(InputError):
        capture = open_capture(path, ReadOptions(**options))
        for block in capture.blocks(1e6, 1e9):
            assert block.samples.dtype == DATATYPES[capture.datatype]
            assert block.samples.nbytes == block.snapshots * snapshot_bytes(
                capture.datatype, capture.channels
            )


@pytest.mark.parametrize("name", CUTTABLE)
def test_a_cut_off_capture_plays_to_its_last_whole_snapshot(folder, tmp_path, caplog, name):
    whole = (folder / name).read_bytes()
    (tmp_path / "x.sigmf-meta").write_bytes((folder / "x.sigmf-meta").read_bytes())
    (tmp_path / name).write_bytes(whole.rstrip(b"\0")[:-233])
    samples = played(tmp_path / name, array_channels=3)
    assert 150 < len(samples) < 300
    assert_array_equal(samples, SCENE[: len(samples)])
    assert caplog.text.count("cut off") == 1


@pytest.mark.parametrize("extension", [*READERS, ".cf32", ".gz"])
def test_an_empty_missing_or_wrong_file_is_refused_by_name(tmp_path, extension):
    path = tmp_path / f"mystery{extension}"
    for content in (None, b"", b"<!DOCTYPE html>\n<p>Not found</p>\n" * 40):
        if content is not None:
            path.write_bytes(content)
        with pytest.raises(InputError, match="mystery"):
            played(path, array_channels=2)
    with pytest.raises(InputError, match="folder"):
        open_capture(tmp_path)


@pytest.mark.parametrize("name", [*CUTTABLE[1:], "x.sigmf-meta"])
@settings(max_examples=40)
@given(
    edits=st.lists(
        st.tuples(st.integers(-120, 400), st.binary(min_size=1, max_size=4)), max_size=4
    ),
    length=st.none() | st.integers(0, 2000),
)
def test_a_corrupt_header_is_played_or_refused(folder, name, edits, length):
    content = bytearray((folder / name).read_bytes())
    for place, replacement in edits:
        content[place : place + len(replacement)] = replacement
    (folder / "damaged" / name).write_bytes(content[:length])
    play_or_refuse(folder / "damaged" / name, array_channels=3)


PIECES = [*"0123456789.,;\t|\n\r\"'+-eij() #\0é\u2212", "nan", "inf", "1e999", "I", "Q", "1,2\n"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from([None, "ci8", "cf32_be"]))
def test_any_text_is_played_or_refused(folder, pieces, dtype):
    (folder / "damaged" / "x.csv").write_bytes("".join(pieces).encode())
    play_or_refuse(folder / "damaged" / "x.csv", dtype=dtype)


@settings(max_examples=60)
@given(st.binary(max_size=200), st.sampled_from(list(DATATYPES)), st.integers(1, 5))
def test_raw_bytes_come_back_as_they_are(folder, content, datatype, channels):
    path = folder / "damaged" / "x.iq"
    content = b"\0" + content  # so that it starts like no other format
    path.write_bytes(content)
    whole = len(content) - len(content) % snapshot_bytes(datatype, channels)
    try:
        blocks = open_capture(path, ReadOptions(channels, datatype)).blocks(1, 1, 3)
        got = b"".join(block.samples.tobytes() for block in blocks)
    except InputError:
        got = b""
    assert got == content[:whole]


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.fixed_dictionaries({"point": inner}),
    max_leaves=4,
)
KEYS = "sample_rate offset dataset trailing_bytes extensions num_channels sample_start"
KEYS += " global_index frequency datetime header_bytes"
FIELDS = [f"core:{key}" for key in KEYS.split()] + ["rtbf:bits", "rtbf:flags", "rtbf:unfinished"]
FIELDS += ["spatial:element_geometry", "spatial:aperture_azimuth"]


@settings(max_examples=100)
@given(
    st.lists(st.dictionaries(st.sampled_from(FIELDS), VALUES, max_size=2), min_size=1, max_size=3)
)
def test_any_sigmf_fields_are_played_or_refused(folder, objects):
    meta = {"global": {"core:datatype": "ci16_le", **objects[0]}, "captures": objects[1:]}
    (folder / "damaged" / "x.sigmf-meta").write_text(json.dumps(meta))
    play_or_refuse(folder / "damaged" / "x.sigmf-meta")


CAPPED = """
import json, resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import open_capture
from rtbf.errors import InputError
results = {}
for path in map(Path, sys.argv[1:]):
    try:
        blocks = open_capture(path, ReadOptions(array_channels=3)).blocks(1e6, 1e9)
        results[path.name] = sum(block.snapshots for block in blocks)
    except InputError as error:
        results[path.name] = str(error)
print(json.dumps(results))
"""


def write_boastful_files(folder):
    """Write small files that claim to be huge, and return what the refusal of each says."""
    with (folder / "wide.npy").open("wb") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (10**9, 10**9)}
        np.lib.format.write_array_header_1_0(file, header)
    (folder / "header.npy").write_bytes(b"\x93NUMPY\2\0\xff\xff\xff\xff{")
    with zipfile.ZipFile(folder / "many.npz", "w") as archive:
        for number in range(9000):
            archive.writestr(f"{number}", b"")
    long_name = tarfile.TarInfo("x")
    long_name.type, long_name.size = tarfile.GNUTYPE_LONGNAME, 7 << 30
    (folder / "name.sigmf").write_bytes(long_name.tobuf(tarfile.GNU_FORMAT) + bytes(1024))
    matrix = struct.pack("<10I", 14, 2**32 - 8, 6, 8, 6, 0, 5, 2**32 - 8, 1, 1) + bytes(1 << 20)
    deflated = zlib.compress(matrix)
    tag = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(deflated))
    (folder / "axes.mat").write_bytes(tag + deflated)
    with h5py.File(folder / "hollow.mat", "w", userblock_size=512) as file:
        file.create_dataset("iq", (3, 10**12), "c8", chunks=(3, 1024))
    (folder / "wide.wav").write_bytes(wav_bytes(bytes(64), 8, tracks=60_000))
    (folder / "line.csv").write_bytes(b"1," * (1 << 20))
    (folder / "deep.sigmf-meta").write_text("[" * 500_000)
    (folder / "lists.sigmf-meta").write_text("[" + "[]," * 2_000_000)
    write_sigmf(folder / "wide", DATA, channels=10**9)
    return {
        "wide.npy": "1,000,000,000 channels",
        "header.npy": "no valid NumPy header",
        "many.npz": "over 8,192 entries",
        "name.sigmf": "too large an index",
        "axes.mat": "damaged",
        "hollow.mat": "more samples than it stores",
        "wide.wav": "30,000 channels",
        "line.csv": "line of over",
        "deep.sigmf-meta": "not valid JSON",
        "lists.sigmf-meta": "too many JSON objects",
        "wide.sigmf-meta": "1,000,000,000 channels",
    }


def test_under_a_2_gib_cap_claims_are_refused_and_a_larger_file_plays(tmp_path):
    refusals = write_boastful_files(tmp_path)
    with (tmp_path / "sparse.cs16").open("wb") as file:
        file.truncate(6 << 30)
    paths = [tmp_path / name for name in (*refusals, "sparse.cs16")]
    output = subprocess.check_output([sys.executable, "-c", CAPPED, *paths])
    results = json.loads(output)
    assert results.pop("sparse.cs16") == (6 << 30) // 12
    assert {name: said for name, said in results.items() if refusals[name] not in str(said)} == {}
