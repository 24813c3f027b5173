"""Signals that have misled other direction finders, from a file to its frames."""

import numpy as np
import pytest

import rtbf
from tests.running import LINE, command, replayed, simulated
from tests.signals import LIGHT_M_S, line_scene, line_wave, noise

FRAME = 4096
CIRCLE = {"layout": "circle", "elements": 5, "radius_wl": 0.4}


def azimuths(frame):
    return [detection["az_deg"] for detection in frame["detections"]]


def with_echo(rng, elements, phase_deg, snr_db):
    """Ten frames of a source at 10°, and of its echo 6 dB down at 25°."""
    echo = 0.5 * np.exp(1j * np.radians(phase_deg)) * line_wave(25, elements)
    signal = 10 ** (snr_db / 20) * noise(rng, 10 * FRAME, 1) * (line_wave(10, elements) + echo)
    return (1e-3 * (signal + noise(rng, 10 * FRAME, elements))).astype(np.complex64)


def test_a_wave_that_reaches_the_right_hand_element_first_is_at_plus_twenty(tmp_path):
    rng, spacing_m = np.random.default_rng(0), 0.14
    antennas_m = np.outer(np.arange(4) * spacing_m, [1, 0])
    emitter_m = 1e5 * np.array([np.sin(np.radians(20)), np.cos(np.radians(20))])
    delays_s = np.linalg.norm(emitter_m - antennas_m, axis=1) / LIGHT_M_S
    t_s = np.arange(10 * FRAME)[:, None] / 1e6
    on_air = np.exp(2j * np.pi * (1e9 + 50e3) * (t_s - delays_s))
    samples = 0.1 * on_air * np.exp(-2j * np.pi * 1e9 * t_s) + 0.01 * noise(rng, len(t_s), 4)
    array = {"layout": "line", "elements": 4, "spacing_m": spacing_m}
    frames = replayed(tmp_path, samples.astype(np.complex64), array=array)
    assert [azimuths(frame) for frame in frames] == [[pytest.approx(20, abs=0.05)]] * 10
    assert [track["az_deg"] for track in frames[-1]["tracks"]] == pytest.approx([20], abs=0.05)


@pytest.mark.parametrize("array", [{**LINE, "elements": 5}, CIRCLE], ids=["line", "circle"])
@pytest.mark.parametrize("snr_db", [-5, 20])
def test_uneven_noise_and_dc_make_no_track_until_a_source_makes_one(tmp_path, array, snr_db):
    rng = np.random.default_rng(1)
    samples = noise(rng, 60 * FRAME, 5) * 10 ** (np.array([2, -2, 0.5, -1, 2]) / 20)
    samples += 3 * noise(rng, 5)
    ring = np.exp(2j * np.pi * 0.4 * np.cos(np.radians(72 * np.arange(5) - 35)))
    wave = ring if array is CIRCLE else line_wave(35, 5)
    samples[40 * FRAME :] += 10 ** (snr_db / 20) * noise(rng, 20 * FRAME, 1) * wave
    frames = replayed(tmp_path, (0.01 * samples).astype(np.complex64), array=array)
    assert not any(frame["detections"] or frame["tracks"] for frame in frames[:40])
    assert {len(frame["detections"]) for frame in frames[40:]} == {1}
    assert {track["id"] for frame in frames for track in frame["tracks"]} == {1}
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(35, abs=0.5)


@pytest.mark.parametrize("elements", [4, 5, 8, 16])
def test_a_strong_source_on_an_array_with_phase_errors_has_no_ghosts(tmp_path, elements):
    rng, count = np.random.default_rng(2), 40
    errors = np.exp(1j * np.radians(5) * rng.standard_normal((count, elements)))
    samples = line_scene([(20, 40)], count * FRAME, elements, level=1e-3)
    samples *= np.repeat(errors, FRAME, axis=0)  # each frame is another array
    frames = replayed(tmp_path, samples)
    assert [azimuths(frame) for frame in frames] == [[pytest.approx(20, abs=2.5)]] * count


@pytest.mark.parametrize("phase_deg", range(0, 360, 45))
@pytest.mark.parametrize("snr_db", [0, 30])
def test_a_coherent_echo_is_found_beside_its_source(tmp_path, phase_deg, snr_db):
    frames = replayed(tmp_path, with_echo(np.random.default_rng(3), 8, phase_deg, snr_db))
    assert [azimuths(frame) for frame in frames] == [pytest.approx([10, 25], abs=1)] * 10
    tracked_deg = sorted(track["az_deg"] for track in frames[-1]["tracks"])
    assert tracked_deg == pytest.approx([10, 25], abs=0.5)


@pytest.mark.parametrize("phase_deg", range(0, 360, 45))
def test_an_echo_that_three_elements_cannot_resolve_widens_sigma(tmp_path, phase_deg):
    (clean,) = replayed(tmp_path, line_scene([(10, 20)], FRAME, 3))[0]["detections"]
    for frame in replayed(tmp_path, with_echo(np.random.default_rng(4), 3, phase_deg, 20)):
        (mixed,) = frame["detections"]
        assert mixed["sigma_deg"] > 5 * clean["sigma_deg"]


def test_a_line_at_eight_tenths_of_a_wavelength_lists_the_other_direction(tmp_path):
    other_deg = np.degrees(np.arcsin(np.sin(np.radians(40)) - 1 / 0.8))
    samples = line_scene([(40, 10)], 10 * FRAME, spacing_wl=0.8)
    frame = replayed(tmp_path, samples, array={**LINE, "spacing_wl": 0.8})[-1]
    for (found,) in (frame["detections"], frame["tracks"]):
        (also,) = found["also"]
        both_deg = sorted([found["az_deg"], also["az_deg"]])
        assert both_deg == pytest.approx([other_deg, 40], abs=0.2)


@pytest.mark.parametrize("snr_db", [-3, 10])
def test_a_track_keeps_its_id_through_a_fade_of_20_db(tmp_path, snr_db):
    rng, t_s = np.random.default_rng(5), np.arange(150 * FRAME)[:, None] / 1e6
    level_db = snr_db - 20 * ((t_s > 0.2) & (t_s < 0.4))
    samples = 10 ** (level_db / 20) * noise(rng, len(t_s), 1) * line_wave(-25)
    frames = replayed(tmp_path, (0.01 * (samples + noise(rng, len(t_s), 4))).astype(np.complex64))
    tracks = [track for frame in frames[10:] for track in frame["tracks"]]
    assert [track["id"] for track in tracks] == [1] * 140
    assert [track["az_deg"] for track in tracks] == pytest.approx([-25] * 140, abs=1)
    lost_in_the_noise = snr_db < 0
    assert [tracks[n]["coasting"] for n in (30, 65, 130)] == [False, lost_in_the_noise, False]


def test_samples_in_place_of_a_covariance_name_both_shapes():
    with pytest.raises(rtbf.InputError, match=r"shape \(100, 4\), but 4 positions need \(4, 4\)"):
        rtbf.directions(line_scene([(20, 10)], 100), 100, [0, 0.5, 1, 1.5])


def test_four_sources_asked_of_four_channels_are_refused_when_the_pipeline_is_checked(tmp_path):
    path = tmp_path / "four.toml"
    array = 'layout = "line"\nelements = 4\nspacing_wl = 0.5'
    path.write_text(f'[source]\ndriver = "sim"\n[array]\n{array}\n[doa]\nsources = 4\n')
    said = command("check", path, status=2).stderr
    assert "4 sources, but 4 channels can find from 1 to 3" in " ".join(said.split())


@pytest.mark.parametrize("bands", [[], [{"name": "tv", "offset_hz": 0, "bandwidth_hz": 1e6}]])
def test_a_broadcast_that_fills_the_band_has_no_ghost_on_a_circle(bands):
    tuning = {"source.sample_rate_hz": "2M", "source.center_hz": 100e6, "frames.samples": 16384}
    frames = simulated([{"az_deg": 50, "snr_db": 40}], 0.04, tuning, array=CIRCLE, bands=bands)
    assert [azimuths(frame) for frame in frames[:3]] == [[pytest.approx(50, abs=0.02)]] * 3


def test_a_source_that_moves_within_long_frames_keeps_its_track():
    pipeline = rtbf.Pipeline("demo", {"source.sample_rate_hz": 100e3, "source.paced": False})
    frames = list(pipeline.frames(1.5))
    assert {len(frame["detections"]) for frame in frames} == {3}
    assert {track["id"] for frame in frames for track in frame["tracks"]} == {1, 2, 3}


def test_shores_dish_measures_elevation():
    changes = {"source.emitters": [{"az_deg": 2, "el_deg": -1.3}], "frames.samples": 512}
    pipeline = rtbf.Pipeline("reflector", changes | {"source.paced": False, "beams": []})
    (found,) = next(iter(pipeline.frames(0.02)))["detections"]
    assert [found["az_deg"], found["el_deg"]] == pytest.approx([2, -1.3], abs=0.01)
