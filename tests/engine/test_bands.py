import json

import numpy as np
import pytest
import sigmf

import rtbf
from tests.calibrate.bench import CENTER_HZ, Bench, Radio, Source, line
from tests.detect.air import air, noise, wave, waveform
from tests.running import LINE, replayed, simulated


def band(name, offset_hz, bandwidth_hz):
    return {"name": name, "offset_hz": offset_hz, "bandwidth_hz": bandwidth_hz}


def bearings(frames, name):
    """The bearing in each of a band's frames, which must hold one detection each."""
    found = [frame["detections"] for frame in frames if frame["band"] == name]
    assert found
    assert all(len(detections) == 1 for detections in found)
    return np.array([detections[0]["az_deg"] for detections in found])


def test_a_band_steers_at_its_own_wavelength(tmp_path):
    rate_hz, center_hz, offset_hz = 2.4e6, 100e6, 1e6
    places_m = np.arange(4) * 299_792_458 / center_hz / 2
    leads_s = places_m * np.sin(np.radians(60)) / 299_792_458
    time_s = np.arange(65536)[:, None] / rate_hz
    samples = np.exp(2j * np.pi * (offset_hz * time_s + (center_hz + offset_hz) * leads_s))
    samples = (10 * samples + air(65536)).astype(np.complex64)
    changes = {"source.sample_rate_hz": rate_hz, "source.center_hz": center_hz}
    frames = replayed(tmp_path, samples, changes, bands=[band("b", offset_hz, 25e3)])
    assert frames[0]["center_hz"] == 101e6
    assert bearings(frames, "b").mean() == pytest.approx(60, abs=0.1)  # 61.0 at the tuned one


@pytest.mark.parametrize("neighbour_width", [0, 0.016])
def test_a_neighbour_30_db_stronger_and_25_khz_away_does_not_move_the_bearing(
    tmp_path, neighbour_width
):
    wanted, neighbour = (0.1, 0.016, 20, 0), (0.125, neighbour_width, -35, 30)
    tables = {"bands": [band("b", 100e3, 25e3)], "frames": {"samples": 16384}}
    alone = bearings(replayed(tmp_path, air(65536, wanted), **tables), "b")
    beside = bearings(replayed(tmp_path, air(65536, wanted, neighbour), **tables), "b")
    assert beside == pytest.approx(alone, abs=0.05)
    assert beside == pytest.approx(20, abs=1)


@pytest.mark.parametrize("offset_hz", [0, 300e3])
def test_a_signal_18_db_under_the_noise_is_found_beside_one_50_db_stronger(tmp_path, offset_hz):
    center = offset_hz / 2e6
    samples = air(1 << 18, (center, 0.005, 20, -18), (center + 0.03, 0.005, -35, 32))
    changes = {"source.sample_rate_hz": 2e6, "frames.samples": 65536}
    frames = replayed(tmp_path, samples, changes, bands=[band("weak", offset_hz, 10e3)])
    assert bearings(frames, "weak") == pytest.approx(20, abs=1.5)


def test_a_capture_of_one_short_frame_is_enough(tmp_path):
    samples = air(15_000, (0.15, 0.005, 20, -13), (0.18, 0.005, -35, 37))
    changes = {"source.sample_rate_hz": 2e6, "frames.samples": 65536}
    frames = replayed(tmp_path, samples, changes, bands=[band("weak", 300e3, 10e3)])
    assert bearings(frames, "weak") == pytest.approx([20], abs=1.5)


@pytest.mark.parametrize("offset_hz", [0, 100e3])
@pytest.mark.parametrize("width", [0, 0.005])
def test_a_strong_neighbour_leaves_no_ghost_in_an_empty_band(tmp_path, offset_hz, width):
    samples = air(1 << 17, (offset_hz / 1e6 + 0.0251, width, -35, 45)) + np.complex64(3 - 2j)
    frames = replayed(tmp_path, samples, bands=[band("empty", offset_hz, 25e3)])
    assert not any(frame["tracks"] for frame in frames)
    assert sum(len(frame["detections"]) for frame in frames) <= 2


def test_each_band_has_its_own_track_and_empty_ones_have_none():
    emitters = [
        {"az_deg": 20, "offset_hz": 10e3, "bandwidth_hz": 4e3},
        {"az_deg": -40, "offset_hz": -25e3, "signal": "tone", "snr_db": -5},
    ]
    bands = [band("a", 10e3, 5e3), band("b", -25e3, 2e3)]
    bands += [band(f"empty {width}", 35e3, width) for width in (500, 3e3, 20e3)]
    frames = simulated(emitters, 4, bands=bands, array=LINE)
    tracks = {}
    for frame in frames:
        for track in frame["tracks"]:
            tracks[frame["band"], track["id"]] = track["az_deg"]
    assert sorted(name for name, _ in tracks) == ["a", "b"]
    assert [tracks[key] for key in sorted(tracks)] == pytest.approx([20, -40], abs=1)


def test_the_frames_are_the_same_whatever_the_block_size():
    emitters = [{"az_deg": 20, "offset_hz": 10e3, "bandwidth_hz": 4e3}]
    tables = {"bands": [band("a", 10e3, 5e3), band("b", 0, 40e3)], "survey": {}, "array": LINE}
    first, *others = (
        simulated(emitters, 0.31, {"source.block_samples": size}, **tables)
        for size in (2000, 137, 20_000)
    )
    assert sum(frame["samples"] for frame in first if frame["band"] == "a") == 31_000
    assert all(frames == first for frames in others)


def test_a_bands_recorded_beam_is_in_step_with_the_input(tmp_path):
    rng = np.random.default_rng(0)
    sent = waveform(rng, 30_000, 0, 0.02)
    carrier = np.exp(2j * np.pi * 0.1234 * np.arange(len(sent)))
    samples = np.outer(sent * carrier, wave(0)) + noise(rng, len(sent)) / 1000
    beams = [{"name": "beam", "az_deg": 0, "record": str(tmp_path / "beam")}]
    replayed(tmp_path, samples.astype(np.complex64), bands=[band("b", 123.4e3, 25e3)], beams=beams)
    recording = sigmf.fromfile(tmp_path / "beam.sigmf-meta")
    assert recording.get_global_field("core:sample_rate") == 1e6 / 32
    assert recording.get_captures()[0]["core:frequency"] == 1e9 + 123.4e3
    errors = np.abs(recording.read_samples() - sent[::32])
    assert errors[40:-40].max() < 0.002


def test_a_retune_moves_a_band_at_an_offset_and_not_one_at_a_frequency(caplog):
    fixed = {"name": "fixed", "center_hz": CENTER_HZ + 300e3, "bandwidth_hz": 100e3}
    radio, bench = Radio(line(4), bands=[fixed, band("moving", 300e3, 100e3)]), Bench(line(4))
    frames = []
    for shift_hz in (0, 200e3, 2e6):
        samples = bench.hear([Source(20, 10, 300e3 - shift_hz % 2e6, 50e3)], 8192)
        frames += radio.send(samples, center_hz=CENTER_HZ + shift_hz)
    seen = {(each["band"], each["center_hz"], bool(each["detections"])) for each in frames}
    assert seen == {
        ("fixed", 100.3e6, True),
        ("moving", 100.3e6, True),
        ("moving", 100.5e6, False),
        ("moving", 102.3e6, True),
    }
    assert {each["bandwidth_hz"] for each in frames} == {100e3}
    assert caplog.text.count("'fixed', 100 kHz wide at 100.3 MHz, lies outside") == 1


def test_faults_are_flagged_in_bands_and_the_survey_and_the_bearing_holds(tmp_path):
    samples = air(6 * 8192, (0.1, 0.02, 20, 10))
    samples[8192 + 50, 0], samples[3 * 8192 : 4 * 8192, 2] = np.nan, 0
    tables = {"bands": [band("b", 100e3, 25e3)], "survey": {}, "frames": {"samples": 8192}}
    frames = replayed(tmp_path, samples, **tables)
    json.dumps(frames, allow_nan=False)
    for name in ("b", "survey/1"):
        flags = [frame["flags"] for frame in frames if frame["band"] == name]
        assert flags == [[], ["non_finite"], [], ["dead_channel"], [], []]
        assert bearings(frames, name) == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("preset", "expected_deg"),
    [("bands", [-35, 21.2, 130]), ("survey", [-50, -30, -15, 15.5, 35])],
)
def test_the_presets_track_their_emitters(preset, expected_deg):
    frames = rtbf.Pipeline(preset, {"source.paced": False}).frames(1.2)
    tracks = {track["id"]: track["az_deg"] for frame in frames for track in frame["tracks"]}
    assert sorted(tracks.values()) == pytest.approx(expected_deg, abs=1)
