import json
import shlex
import time

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from rtbf.array.settings import Antennas, ArraySettings
from rtbf.cli.info import info
from rtbf.config.tables import check_table
from rtbf.errors import InputError
from rtbf.sources.driver import StreamInfo, find_driver
from tests.capture.scenes import SCENE, against_full_scale, encoded, write_sigmf
from tests.running import command

TUNING = {"sample_rate_hz": "2M", "center_hz": "915M"}


def replay(folder, elements=3, **keys):
    driver = find_driver("replay")
    settings = check_table(
        driver.Settings, {"driver": "replay", **keys}, "p.toml", folder, "source"
    )
    return driver(settings, Antennas(ArraySettings(layout="line", elements=elements, spacing_m=1)))


def run_info(*arguments):
    return CliRunner().invoke(info, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_raw_file_takes_its_channels_from_the_array_and_its_tuning_from_the_settings(tmp_path):
    encoded("cu8").tofile(tmp_path / "x.cu8")
    driver = replay(tmp_path, path="x.cu8", block_samples=128, **TUNING)
    path = tmp_path / "x.cu8"
    assert driver.describe() == StreamInfo(str(path), 3, 2e6, 915e6, 300, files=(path,))
    assert not driver.live
    for _ in range(2):
        blocks = list(driver.blocks())
        assert [(each.sample, each.center_hz) for each in blocks] == [
            (n, 915e6) for n in (0, 128, 256)
        ]
        assert_array_equal(np.concatenate(list(map(against_full_scale, blocks))), SCENE)


def test_blocks_keep_the_file_s_tuning_so_that_the_core_can_warn_of_an_override(tmp_path):
    write_sigmf(tmp_path / "x", encoded("ci16_le").tobytes(), core__sample_rate=1e6)
    driver = replay(tmp_path, path="x", **TUNING)
    assert driver.describe().sample_rate_hz == 2e6
    assert next(driver.blocks()).sample_rate_hz == 1e6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, r"sample_rate_hz \(--rate\) and center_hz \(--center\)"),
        ({"sample_rate_hz": 1e6}, r"its centre frequency\. Set center_hz"),
        ({"block_samples": 10**8, **TUNING}, "limit of 128 MiB"),
        ({"dtype": "ci16"}, "Did you mean ci16_le"),
        ({"path": []}, "path"),
    ],
)
def test_missing_or_wrong_settings_are_named(tmp_path, keys, message):
    np.save(tmp_path / "x.npy", SCENE)
    with pytest.raises(InputError, match=message):
        replay(tmp_path, **{"path": "x.npy"} | keys).describe()


@pytest.mark.parametrize(("elements", "expected"), [(2, 524_288), (3, 327_680), (2048, 4096)])
def test_default_blocks_are_a_few_mebibytes(tmp_path, elements, expected):
    with (tmp_path / "x.cs16").open("wb") as file:
        file.truncate(96 << 20)
    converted = replay(tmp_path, elements, path="x.cs16", dtype="ci16_be", **TUNING)
    assert next(converted.blocks()).snapshots == expected
    mapped = next(replay(tmp_path, elements, path="x.cs16", **TUNING).blocks())
    assert mapped.snapshots > expected
    assert mapped.samples.nbytes <= 64 << 20


def test_a_paced_replay_is_live_and_never_early(tmp_path):
    np.save(tmp_path / "x.npy", SCENE)
    driver = replay(tmp_path, path="x.npy", sample_rate_hz=2000, center_hz=1e9, paced=True)
    start_s, ends = time.monotonic(), []
    for block in filter(None, driver.blocks()):
        ends.append(block.sample + block.snapshots)
        assert time.monotonic() - start_s >= ends[-1] / 2000
    assert driver.live
    assert ends == [100, 200, 300]


def test_info_tells_levels_gaps_and_retunes(tmp_path):
    pairs = np.zeros((300, 3, 2), "<i2")
    pairs[:, 0, 0], pairs[::2, 1, 1] = 1024, -2048
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e9},
        {"core:sample_start": 100, "core:global_index": 150},
        {"core:sample_start": 200, "core:frequency": 2e9},
    ]
    meta = write_sigmf(tmp_path / "x", pairs.tobytes(), captures=captures, core__sample_rate=100)
    report = json.loads(run_info(meta, "--bits", 12, "--format", "json"))
    expected = {"power_db": [-6.02, -3.01, None], "peak_db": [-6.02, 0, None], "duration_s": 3}
    expected |= {"gaps": 1, "lost_samples": 50, "retunes": 1, "missing": ["array"]}
    assert {key: report[key] for key in expected} == expected
    text = run_info(meta)
    for fact in ("ci16_le", "300 snapshots, 3 s", "1 GHz", "1, 50 snapshots lost", "silent"):
        assert fact in text


def test_info_gives_a_quoted_replay_line_with_places_for_what_is_missing(tmp_path):
    paths = [str(tmp_path / f"it's $x {channel}.bin") for channel in range(3)]
    for channel, path in enumerate(paths):
        encoded("ci8")[:, channel].tofile(path)
    options = ["--channel-files", "--dtype", "ci8", "--select", "2-1", "--rate", "2.4M"]
    report = json.loads(run_info(*paths, *options, "--format", "json"))
    rest = "--channel-files --dtype ci8 --select 2,1 --rate 2400000 --center HZ"
    expected = ["rtbf", "replay", *paths, *rest.split(), "--array", "line:2:SPACING_M"]
    assert shlex.split(report["replay"]) == expected


def test_info_notices_a_compressed_file_that_ends_early(tmp_path):
    np.savez_compressed(tmp_path / "x.npz", iq=SCENE)
    (tmp_path / "x.npz").write_bytes((tmp_path / "x.npz").read_bytes()[:1500])
    report = json.loads(run_info(tmp_path / "x.npz", "--format", "json"))
    assert 0 < report["snapshots"] < 300
    assert "cut off" in report["warnings"][0]


def test_info_reports_the_good_files_before_it_refuses_the_bad(tmp_path):
    np.save(tmp_path / "x.npy", SCENE)
    result = CliRunner().invoke(info, [str(tmp_path / "none.npy"), str(tmp_path / "x.npy")])
    assert isinstance(result.exception, InputError)
    assert "none.npy" in str(result.exception)
    assert "300 snapshots" in result.stdout


@pytest.mark.parametrize("name", ["typo.sigmf-meta", "~typo.npy"])
def test_a_missing_capture_is_called_missing_and_not_short_of_an_array(tmp_path, name):
    assert f"{name}: No such file" in command("replay", name, cwd=tmp_path, status=2).stderr
