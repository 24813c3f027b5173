import json
import mmap
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

from rtbf.array.settings import ArraySettings
from rtbf.capture.opening import open_capture, stored_array
from rtbf.errors import InputError
from rtbf.stream.datatypes import DATATYPES
from tests.capture.scenes import SCENE, blocks_of, encoded, played, write_sigmf

DATA = encoded("ci16_le").tobytes()


def by_the_sigmf_package(stem, pairs, datatype="ci16_le"):
    pairs.tofile(f"{stem}.sigmf-data")
    fields = {"core:datatype": datatype, "core:num_channels": pairs.shape[1]}
    recording = sigmf.SigMFFile(
        data_file=f"{stem}.sigmf-data", global_info=fields | {"core:sample_rate": 2e6}
    )
    recording.add_capture(0, {"core:frequency": 915e6})
    recording.tofile(f"{stem}.sigmf-meta")
    return recording


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_gives_the_same_samples_against_full_scale(tmp_path, datatype):
    meta = write_sigmf(tmp_path / "x", encoded(datatype).tobytes(), datatype)
    assert_array_equal(played(meta), SCENE)
    assert open_capture(meta).datatype == datatype


@pytest.mark.parametrize("name", ["a.1.sigmf-meta", "a.1.sigmf-data", "a.1", "packed.sigmf"])
def test_the_sigmf_package_s_files_open_by_any_of_their_names(tmp_path, name):
    by_the_sigmf_package(tmp_path / "a.1", encoded("ci16_le")).archive(tmp_path / "packed.sigmf")
    block = blocks_of(tmp_path / name)[0]
    assert (block.sample_rate_hz, block.center_hz) == (2e6, 915e6)
    assert_array_equal(played(tmp_path / name), SCENE)


@pytest.mark.parametrize("compression", ["gz", "zip"])
def test_a_compressed_archive_plays(tmp_path, compression):
    (tmp_path / "x").mkdir()
    write_sigmf(tmp_path / "x" / "x", DATA)
    kind = "gztar" if compression == "gz" else "zip"
    packed = Path(shutil.make_archive(tmp_path / "packed", kind, tmp_path, "x"))
    assert_array_equal(played(packed.rename(tmp_path / f"x.sigmf.{compression}")), SCENE)


def test_extensions_may_be_in_capitals(tmp_path):
    write_sigmf(tmp_path / "x", DATA).rename(tmp_path / "x.SIGMF-META")
    (tmp_path / "x.sigmf-data").rename(tmp_path / "x.SigMF-Data")
    for name in ("x", "x.SIGMF-META", "x.SigMF-Data"):
        assert_array_equal(played(tmp_path / name), SCENE)


def test_blocks_are_views_of_the_mapped_file(tmp_path):
    owner = blocks_of(write_sigmf(tmp_path / "x", DATA))[1].samples
    while isinstance(owner, np.ndarray):
        owner = owner.base
    assert isinstance(owner.obj, mmap.mmap)


def test_a_collection_plays_its_recordings_as_channels_also_from_an_archive(tmp_path):
    names = ["left", "centre", "right"]
    for channel, name in enumerate(names):
        by_the_sigmf_package(tmp_path / name, encoded("ci16_le")[:, [channel]])
    metas = [f"{name}.sigmf-meta" for name in names]
    sigmf.SigMFCollection(metas, base_path=tmp_path).tofile(tmp_path / "all")
    files = sorted(tmp_path.iterdir())
    with tarfile.open(tmp_path / "packed.sigmf", "w") as archive:
        for file in files:
            archive.add(file, file.name if file.stem == "all" else f"{file.stem}/{file.name}")
    assert_array_equal(played(tmp_path / "all.sigmf-collection"), SCENE)
    assert_array_equal(played(tmp_path / "packed.sigmf"), SCENE)


def test_a_collection_follows_channel_index_and_gathers_the_geometry(tmp_path):
    for channel in range(3):
        captures = [{"spatial:element_geometry": [{"point": [0, -channel, 0]}]}]
        data = encoded("ci8")[:, channel].tobytes()
        write_sigmf(
            tmp_path / f"c{channel}", data, "ci8", 1, captures, spatial__channel_index=channel
        )
    path = tmp_path / "all.sigmf-collection"
    streams = [[f"c{channel}", "hash"] for channel in (2, 0, 1)]
    path.write_text(json.dumps({"collection": {"core:streams": streams}}))
    assert_array_equal(played(path), SCENE)
    assert stored_array(path)["positions_m"] == [[0, 0, 0], [1, 0, 0], [2, 0, 0]]


def test_an_archive_of_several_recordings_asks_which(tmp_path):
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        for name in "ab":
            archive.add(write_sigmf(tmp_path / name, DATA), f"{name}.sigmf-meta")
            archive.add(tmp_path / f"{name}.sigmf-data", f"{name}.sigmf-data")
    with pytest.raises(InputError, match="--variable"):
        open_capture(tmp_path / "two.sigmf")
    assert_array_equal(played(tmp_path / "two.sigmf", variable=["b"]), SCENE)


def test_gaps_retunes_and_times_reach_the_blocks(tmp_path):
    start = {"core:frequency": 1e8, "core:datetime": "2001-09-09T01:46:40.000000007Z"}
    captures = [
        {"core:sample_start": 0, "core:global_index": 10, **start},
        {"core:sample_start": 100, "core:global_index": 1000},
        {"core:sample_start": 200, "core:frequency": 2e8},
        {"core:sample_start": 290, "core:global_index": 0},
    ]
    meta = write_sigmf(tmp_path / "x", DATA, captures=captures, core__sample_rate=1000)
    blocks = blocks_of(meta, 75)
    assert [(block.sample, block.snapshots, block.center_hz) for block in blocks] == [
        *[(10, 75, 1e8), (85, 25, 1e8), (1000, 50, 1e8), (1050, 50, 1e8)],
        *[(1100, 25, 2e8), (1125, 65, 2e8), (0, 10, 2e8)],
    ]
    assert [block.utc_ns for block in blocks[:3]] == [10**18 + 7, 10**18 + 75_000_007, None]
    assert blocks[-1].stream != blocks[-2].stream == blocks[0].stream


def test_another_program_s_headers_and_trailer_are_stepped_over(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 5},
        {"core:sample_start": 100, "core:header_bytes": 3},
    ]
    fields = {"core__dataset": "theirs.dat", "core__trailing_bytes": 13}
    meta = write_sigmf(tmp_path / "x", b"", captures=captures, **fields)
    (tmp_path / "theirs.dat").write_bytes(b"head:" + DATA[:1200] + b"mid" + DATA[1200:] + b"e" * 13)
    assert_array_equal(played(meta), SCENE)


def test_spatial_axes_become_ours(tmp_path):
    # SigMF has X ahead and Y to the left. Ours are x to the right and y ahead.
    points = [{"point": point} for point in ([1, 0, 0], [0, 2, 0], [0, 0, 3])]
    captures = [{"spatial:element_geometry": points, "spatial:aperture_azimuth": 270}]
    meta = write_sigmf(tmp_path / "x", DATA, captures=captures)
    array = ArraySettings(**stored_array(meta))
    assert array.place_m(1e9).tolist() == [[0, 1, 0], [-2, 0, 0], [0, 0, 3]]
    assert array.heading_deg == 270
    assert stored_array(meta, select=[2, 0])["positions_m"] == [[0, 0, 3], [0, 1, 0]]


def test_a_geometry_with_an_unknown_element_is_no_geometry(tmp_path):
    points = [{"point": [0, 0, 0]}, {"unknown": True}, {"point": [0, 1, 0]}]
    meta = write_sigmf(tmp_path / "x", DATA, captures=[{"spatial:element_geometry": points}])
    assert stored_array(meta) is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_opens_as_windows_saves_it(tmp_path, encoding):
    meta = write_sigmf(tmp_path / "x", DATA, core__author="AUTHOR", core__sample_rate=None)
    meta.write_text(meta.read_text().replace("AUTHOR", "é").replace(",", ",\r\n"), encoding)
    assert_array_equal(played(meta), SCENE)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "ci61_le"}, "Did you mean"),
        ({"channels": 0}, "claims 0 channels"),
        ({"channels": "many"}, "core:num_channels"),
        ({"core__extensions": [{"name": "rtbf", "version": "2.0.0"}]}, "later rtbf"),
    ],
)
def test_wrong_metadata_is_named(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        open_capture(write_sigmf(tmp_path / "x", DATA, **fields))


def test_a_missing_half_of_a_recording_is_named(tmp_path):
    meta = write_sigmf(tmp_path / "x", DATA)
    meta.rename(tmp_path / "y.sigmf-meta")
    with pytest.raises(InputError, match=r"y\.sigmf-data"):
        open_capture(tmp_path / "y")
    with pytest.raises(InputError, match=r"no \.sigmf-meta"):
        open_capture(tmp_path / "x.sigmf-data")
    assert_array_equal(played(tmp_path / "x.sigmf-data", dtype="ci16_le", channels=3), SCENE)
