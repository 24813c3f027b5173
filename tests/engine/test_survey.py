import os

import pytest

from tests.running import LINE, simulated

FULL_RATE = {"source.sample_rate_hz": 1e6, "frames.samples": 65536}


def surveyed(emitters, duration_s, overrides=None):
    return simulated(emitters, duration_s, overrides, survey={}, array=LINE)


def track_ids(frames):
    return {track["id"] for frame in frames for track in frame["tracks"]}


def test_four_elements_find_ten_emitters_on_different_frequencies():
    emitters = []
    for place in range(10):
        width_hz = [0, 10e3, 25e3, 50e3][place % 4]
        emitters.append(
            {
                "offset_hz": -420e3 + 90e3 * place,
                "az_deg": -54 + 12 * (place * 3 % 10),
                "snr_db": [-10, 0, 20, -5, 40][place % 5],
                **({"bandwidth_hz": width_hz} if width_hz else {"signal": "tone"}),
            }
        )
    frames = surveyed(emitters, 10 * 0.065536, FULL_RATE)
    latest = {frame["band"]: frame for frame in frames if "bandwidth_hz" in frame}
    assert len(track_ids(frames)) == 10
    found = sorted(latest.values(), key=lambda frame: frame["center_hz"])
    for frame, emitter in zip(found, emitters, strict=True):
        assert frame["center_hz"] - 2.4e9 == pytest.approx(emitter["offset_hz"], abs=1e3)
        assert frame["bandwidth_hz"] == pytest.approx(emitter.get("bandwidth_hz", 0), abs=3.5e3)
        (track,) = frame["tracks"]
        assert track["az_deg"] == pytest.approx(emitter["az_deg"], abs=1)


def test_noise_makes_no_emitter_and_no_track():
    """RTBF_NOISE_S=600 runs it in full, given --timeout=0."""
    errors = {"noise_rms_db": 1.5, "gain_rms_db": 1, "dc_rms": 0.01}
    duration_s = float(os.environ.get("RTBF_NOISE_S", 3))
    frames = surveyed([], duration_s, FULL_RATE | {"source.errors": errors})
    assert sum(frame["samples"] for frame in frames) == duration_s * 1e6
    assert {frame["band"] for frame in frames} == {"survey"}
    assert not track_ids(frames)


def test_a_beacon_keeps_its_band_and_its_track_through_silences():
    beacon = {"az_deg": 25, "offset_hz": 20e3, "bandwidth_hz": 3e3, "start_s": 0.1}
    frames = surveyed([beacon | {"burst_s": 0.1, "burst_period_s": 1}], 6)
    assert {frame["band"] for frame in frames} == {"survey", "survey/1"}
    assert len(track_ids(frames)) == 1
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(25, abs=1)
