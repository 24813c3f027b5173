import numpy as np
import pytest

from tests.running import LINE, simulated

FULL_RATE = {"source.sample_rate_hz": 1e6, "frames.samples": 65536}
FRAME_S = 0.065536


def beacon(period_s, **keys):
    return {
        "az_deg": 25,
        "start_s": 0.01,
        "burst_s": FRAME_S / 100,
        "burst_period_s": period_s,
    } | keys


def errors_deg(frames):
    return np.array([found["az_deg"] - 25 for frame in frames for found in frame["detections"]])


def test_a_burst_of_1_percent_below_the_noise_gets_a_bearing_only_by_gating():
    scene = [beacon(FRAME_S, snr_db=-4)], 12 * FRAME_S
    gated = errors_deg(simulated(*scene, FULL_RATE, array=LINE))
    plain = errors_deg(simulated(*scene, FULL_RATE | {"frames.gate_bursts": False}, array=LINE))
    assert len(gated) == 12
    assert np.abs(gated).max() < 2
    assert len(plain) < 6


@pytest.mark.parametrize("snr_db", [0, 30])
def test_a_regular_beacon_is_one_track_across_its_silences(snr_db):
    frames = simulated([beacon(0.5, snr_db=snr_db)], 4, FULL_RATE, array=LINE)
    assert len({track["id"] for frame in frames for track in frame["tracks"]}) == 1
    for frame in frames[-20:]:
        assert frame["tracks"][0]["az_deg"] == pytest.approx(25, abs=1.5)


def test_a_burst_and_a_steady_source_are_each_found_once():
    emitters = [beacon(FRAME_S, snr_db=0), {"az_deg": -30, "snr_db": -5}]
    for frame in simulated(emitters, 6 * FRAME_S, FULL_RATE, array=LINE):
        found = sorted(detection["az_deg"] for detection in frame["detections"])
        assert found == pytest.approx([-30, 25], abs=1.5)


def test_a_burst_is_gated_within_a_band():
    emitters = [
        beacon(FRAME_S, snr_db=-7, offset_hz=200e3, bandwidth_hz=90e3),
        {"az_deg": -30, "snr_db": 30, "offset_hz": -200e3, "bandwidth_hz": 100e3},
    ]
    bands = [{"name": "b", "offset_hz": 200e3, "bandwidth_hz": 100e3}]
    errors = errors_deg(simulated(emitters, 8 * FRAME_S, FULL_RATE, array=LINE, bands=bands))
    assert len(errors) == 8
    assert np.abs(errors).max() < 3
