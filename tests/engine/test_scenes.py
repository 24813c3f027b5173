"""Whole pipelines on simulated scenes."""

import numpy as np
import pytest
import sigmf

from rtbf import InputError
from tests.running import LINE, replayed, simulated
from tests.signals import line_scene, line_wave


def track_ids(frames):
    return {track["id"] for frame in frames for track in frame["tracks"]}


@pytest.mark.parametrize("second_snr_db", [10, 0])
def test_crossing_emitters_keep_their_ids(second_snr_db):
    emitters = [
        {"az_deg": -20, "rate_deg_s": 10, "snr_db": 10},
        {"az_deg": 20, "rate_deg_s": -10, "snr_db": second_snr_db},
    ]
    frames = simulated(emitters, 4)
    first, last = ({t["id"]: t["az_deg"] for t in frames[i]["tracks"]} for i in (10, -1))
    assert track_ids(frames) == {1, 2}
    assert last == pytest.approx({key: -20 * np.sign(az) for key, az in first.items()}, abs=0.5)


def test_a_fading_emitter_coasts_and_keeps_its_id():
    fades = [{"start_s": 1, "duration_s": 0.2, "depth_db": 20}]
    frames = simulated([{"az_deg": 10, "snr_db": -5, "rate_deg_s": 3, "fades": fades}], 2)
    assert track_ids(frames) == {1}
    assert [frames[i]["tracks"][0]["coasting"] for i in (45, 55, 70)] == [False, True, False]


def test_an_emitter_keeps_its_id_as_it_passes_behind_a_circle():
    circle = {"layout": "circle", "elements": 5, "radius_wl": 0.4}
    frames = simulated([{"az_deg": 170, "rate_deg_s": 10}], 2, array=circle)
    assert track_ids(frames) == {1}
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(-170.1, abs=0.3)


@pytest.mark.parametrize("elements", [2, 4, 16])
def test_thousands_of_noise_frames_make_no_track(elements):
    errors = {"noise_rms_db": 1.5, "dc_rms": 0.01}
    overrides = {"frames.samples": 256, "array.elements": elements, "source.errors": errors}
    frames = simulated([], 12.8, overrides)
    assert len(frames) == 5000
    assert not track_ids(frames)


def test_a_grid_gives_both_angles_and_monopulse_in_both():
    grid = {"layout": "grid", "shape": [4, 3], "spacing_wl": 0.5}
    beams = [{"name": "b", "az_deg": 17, "el_deg": -7, "monopulse": True}]
    frame = simulated([{"az_deg": 20, "el_deg": -10}], 0.2, array=grid, beams=beams)[-1]
    (track,), (beam,) = frame["tracks"], frame["beams"]
    assert (track["az_deg"], track["el_deg"]) == pytest.approx((20, -10), abs=0.2)
    assert (beam["monopulse_az_deg"], beam["monopulse_el_deg"]) == pytest.approx((20, -10), abs=0.3)
    assert beam["monopulse_ratio"] > 0 > beam["monopulse_el_ratio"]


@pytest.mark.parametrize("method", ["auto", "music", "pencil", "virtual_fill"])
def test_overlapping_subarrays_see_no_source_in_their_shared_noise(tmp_path, method):
    subarrays = {"groups": [list(range(start, start + 4)) for start in range(5)]}
    noise = replayed(tmp_path, line_scene([], 40_960, elements=8), subarrays=subarrays)
    assert not any(frame["detections"] for frame in noise)
    samples = line_scene([(8, 0)], 4096, elements=8)
    (frame,) = replayed(tmp_path, samples, {"doa.method": method}, subarrays=subarrays)
    assert [d["az_deg"] for d in frame["detections"]] == pytest.approx([8], abs=0.3)
    assert frame["detections"][0]["snr_db"] == pytest.approx(0, abs=0.5)


def test_subarrays_that_follow_keep_an_emitter_far_beyond_their_own_beam():
    subarrays = {"groups": [[0, 1, 2, 3], [4, 5, 6, 7]], "follow": "strongest"}
    frames = simulated([{"az_deg": 0, "rate_deg_s": 20}], 2.5, subarrays=subarrays)
    assert track_ids(frames) == {1}
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(49.8, abs=0.3)


def test_a_beam_follows_the_strongest_track_or_the_one_named():
    emitters = [{"az_deg": -30, "rate_deg_s": 5, "snr_db": 20}, {"az_deg": 25, "snr_db": 5}]
    beams = [{"name": "loud", "follow": "strongest"}, {"name": "second", "follow": 2}]
    loud, second = simulated(emitters, 1, beams=beams)[-1]["beams"]
    assert (loud["az_deg"], second["az_deg"]) == pytest.approx((-25.05, 25), abs=0.3)


def test_a_recorded_beam_is_the_weighted_sum_in_step_with_the_input(tmp_path):
    samples = line_scene([(20, 10)], 10_000)
    beams = [{"name": "b", "az_deg": 20, "record": str(tmp_path / "beam")}]
    replayed(tmp_path, samples, {"frames.remove_dc": False}, beams=beams)
    recorded = sigmf.fromfile(tmp_path / "beam.sigmf-meta").read_samples()
    wave = line_wave(20) / np.sqrt(line_wave(20)[-1])  # with its phase taken at the line's centre
    wave *= np.sign((wave[1] + wave[2]).real)
    assert recorded == pytest.approx(samples @ wave.conj() / 4, abs=1e-6)
    with pytest.raises(InputError, match="overwrite"):
        replayed(tmp_path, samples, beams=beams)
    assert len(replayed(tmp_path, samples, {"output.overwrite": True}, beams=beams)) == 3


def test_select_picks_and_orders_the_channels(tmp_path):
    samples = line_scene([(20, 10)], 4096, elements=6)
    (frame,) = replayed(tmp_path, samples, {"source.select": [4, 3, 2, 1]}, array=LINE)
    assert frame["detections"][0]["az_deg"] == pytest.approx(-20, abs=0.2)
