import json

import numpy as np
import pytest

from rtbf.engine.framer import Framer
from rtbf.stages.span import published
from rtbf.stream.block import Block
from tests.running import LINE, replayed
from tests.signals import as_int16, line_scene

BEAM = {"name": "b", "az_deg": 20, "adapt": "gsc", "monopulse": True}


def test_a_frame_holds_exactly_the_documented_keys(tmp_path):
    array = {**LINE, "heading_deg": 350}
    frame = replayed(tmp_path, line_scene([(20, 10)], 20_000), beams=[BEAM], array=array)[3]
    source = {"az_deg", "el_deg", "sigma_deg", "sigma_el_deg", "snr_db", "also"}
    (detection,), (track,), (beam,) = (frame.pop(key) for key in ("detections", "tracks", "beams"))
    assert frame == {
        **{"v": 1, "seq": 3, "band": "all", "center_hz": 1e9, "sample": 12288, "samples": 4096},
        **{"t": 0.012288, "utc_ns": None, "lost_samples": 0, "flags": []},
    }
    assert set(detection) == source
    assert set(track) == source | {"id", "bearing_deg", "rate_deg_s", "coasting"}
    assert detection["az_deg"] == pytest.approx(20, abs=0.2)
    assert detection["snr_db"] == pytest.approx(10, abs=0.5)
    assert track["bearing_deg"] == pytest.approx(10, abs=0.2)
    assert beam["power_db"] == pytest.approx(-30, abs=0.4)  # 10 dB above noise at -40 dBFS
    assert beam["monopulse_az_deg"] == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("convert", [lambda x: x, as_int16], ids=["float", "int16"])
def test_a_replay_gives_the_same_frames_whatever_the_block_size(tmp_path, convert):
    samples = convert(line_scene([(20, 10), (-30, 20)], 21_000))
    runs = [
        replayed(tmp_path, samples, {"source.block_samples": size}, beams=[BEAM])
        for size in (7, 1000, 4096, 4097, 1 << 20)
    ]
    assert [frame["samples"] for frame in runs[0]] == [4096] * 5 + [520]
    assert all(run == runs[0] for run in runs)


def cut(blocks, length=10):
    framer = Framer(length)
    frames = (frame for block in blocks for span in framer.push(block) for frame in span.parts())
    return [
        (s.first, s.samples[:, 0].real.tolist(), s.t_s, s.lost_samples, [*published(s.flags)])
        for part in (frames, framer.flush())
        for s in part
    ]


def ramp(start, stop, rate_hz=10.0, center_hz=1e9, **more):
    return Block(
        np.arange(start, stop, dtype=np.complex64)[:, None], start, rate_hz, center_hz, **more
    )


def test_a_gap_ends_a_frame_and_is_reported_by_the_next():
    assert cut([ramp(0, 4), ramp(20, 33)]) == [
        (0, [0, 1, 2, 3], 0.0, 0, []),
        (20, list(range(20, 30)), 2.0, 16, ["gap"]),
        (30, [30, 31, 32], 3.0, 0, []),
    ]


def test_a_retune_starts_a_frame_and_time_goes_on_at_the_new_rate():
    frames = cut([ramp(0, 5), ramp(5, 20, rate_hz=100.0), ramp(20, 21, 100.0, center_hz=2e9)])
    assert [(sample, t_s, flags) for sample, _, t_s, _, flags in frames] == [
        (0, 0.0, []),
        (5, 0.5, ["retuned"]),
        (15, 0.6, []),
        (20, 0.65, ["retuned"]),
    ]


def test_the_same_scene_has_the_same_power_in_every_sample_type(tmp_path):
    samples = line_scene([(20, 20)], 4096)
    beams = [{"name": "b", "az_deg": 20}]
    forms = [
        (samples, {}),
        (as_int16(samples, 16), {}),
        (as_int16(samples, 12), {"source.bits": 12}),
        ((as_int16(samples, 8) + 128).astype(np.uint8), {}),
    ]
    for form, overrides in forms:
        (frame,) = replayed(tmp_path, form, overrides, beams=beams)
        assert frame["beams"][0]["power_db"] == pytest.approx(-20, abs=0.2)
        assert frame["detections"][0]["az_deg"] == pytest.approx(20, abs=0.1)


def test_a_one_snapshot_frame_keeps_its_mean(tmp_path):
    frames = replayed(tmp_path, line_scene([(20, 50)], 40, elements=16), {"frames.samples": 1})
    assert np.median([f["detections"][0]["az_deg"] for f in frames]) == pytest.approx(20, abs=0.1)


def test_a_signal_at_dc_is_flagged_until_it_is_kept(tmp_path, caplog):
    samples = line_scene([], 4096) + 0.2 * np.exp(0.5j * np.pi * np.arange(4), dtype=np.complex64)
    (removed,) = replayed(tmp_path, samples)
    (kept,) = replayed(tmp_path, samples, {"frames.remove_dc": False})
    assert (removed["flags"], removed["detections"]) == (["strong_dc"], [])
    assert "remove_dc" in caplog.text
    assert kept["flags"] == []
    assert kept["detections"][0]["az_deg"] == pytest.approx(30, abs=0.1)


def test_a_clipped_channel_flags_its_frame(tmp_path):
    samples = as_int16(line_scene([(20, 10)], 8192))
    samples[4096:4300, 2] = 2047
    frames = replayed(tmp_path, samples, {"source.bits": 12})
    assert [frame["flags"] for frame in frames] == [[], ["clipped"]]


def test_floats_clip_only_where_bits_says_so(tmp_path):
    samples = as_int16(line_scene([(20, 40)], 4096)).astype(np.float32).view(np.complex64)[..., 0]
    assert replayed(tmp_path, samples)[0]["flags"] == []
    assert replayed(tmp_path, samples, {"source.bits": 12})[0]["flags"] == ["clipped"]


def test_a_dead_channel_is_left_out_and_taken_back(tmp_path):
    samples = line_scene([(20, 10)], 3 * 4096)
    samples[4096:8192, 1] = 0
    frames = replayed(tmp_path, samples, beams=[BEAM])
    assert [frame["flags"] for frame in frames] == [[], ["dead_channel"], []]
    for frame in frames:
        assert [d["az_deg"] for d in frame["detections"]] == pytest.approx([20], abs=0.2)
        assert frame["beams"][0]["power_db"] == pytest.approx(-30, abs=0.4)


@pytest.mark.parametrize(
    ("rows", "value", "flags"),
    [
        (slice(9, 10), np.nan, ["non_finite"]),
        (slice(9, 90), np.inf, ["non_finite"]),
        (slice(None), np.nan, ["dead_channel", "non_finite"]),
    ],
)
def test_nan_goes_in_and_none_comes_out(tmp_path, rows, value, flags):
    samples = line_scene([(20, 10)], 4096)
    samples[rows, 3] = value
    (frame,) = replayed(tmp_path, samples, beams=[BEAM])
    assert frame["flags"] == flags
    assert [d["az_deg"] for d in frame["detections"]] == pytest.approx([20], abs=0.2)
    json.dumps(frame, allow_nan=False)


@pytest.mark.parametrize("value", [0, np.nan])
def test_with_no_working_channel_there_is_nothing_to_report(tmp_path, value):
    (frame,) = replayed(tmp_path, np.full((4096, 4), value, np.complex64), beams=[BEAM])
    assert "dead_channel" in frame["flags"]
    assert (frame["detections"], frame["beams"][0]["power_db"]) == ([], None)
