"""The [radar] table in a running pipeline, on samples made without the simulator."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

import rtbf
from rtbf.engine.engine import Engine
from rtbf.engine.results import Result
from rtbf.outputs.lines import CSV_COLUMNS, csv_lines
from rtbf.outputs.table import TableOutput
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from tests.radar.echoes import BEAMS, RADAR, column, ranged, received, rms, train
from tests.running import LINE, replayed
from tests.signals import as_int16, line_wave, noise

DWELL = 4096
# 15 m/s towards the array is 2 × 15 / 0.2998 Hz.
TARGET, DOPPLER_HZ = (12, -5, 20e3, -15), 100.07
TIMING = {"beam": "search", "interval_s": 256e-6}
BARKER_7 = np.array([1, 1, 1, -1, -1, 1, -1])


def frames_of(folder, samples, overrides=None, **tables):
    return replayed(folder, samples, overrides, **{"radar": RADAR, "beams": BEAMS} | tables)


def assert_target(items, count, range_m=20e3, doppler_hz=DOPPLER_HZ):
    assert len(items) == count
    assert column(items, "az_deg") == pytest.approx(12, abs=1.5)
    assert column(items, "range_m") == pytest.approx(range_m, abs=60)
    assert column(items, "doppler_hz") == pytest.approx(doppler_hz, abs=20)


def plan(radar=None, **tables):
    source = {"driver": "sim", "center_hz": 1e9}
    array, frames = LINE | {"elements": 8}, {"samples": DWELL}
    whole = {"source": source, "array": array, "frames": frames, "beams": BEAMS}
    return plan_pipeline(PipelineFile(whole | {"radar": RADAR | (radar or {})} | tables, "test"))


def pushed(engine, samples, spans, **fields):
    blocks = (rtbf.Block(samples[start:stop], start, 1e6, 1e9) for start, stop in spans)
    return [result.frame for block in blocks for result in engine.push(replace(block, **fields))]


def test_an_echo_has_its_range_doppler_and_angle_with_honest_sigmas(tmp_path):
    frames = frames_of(tmp_path, received(80 * DWELL, [(12, -12, 20e3, -15)]))
    echoes = ranged(frames)
    assert len(echoes) == 80
    assert column(echoes, "snr_db").mean() == pytest.approx(-12 + 10 * np.log10(4096), abs=0.5)
    ranges_m = 20e3 - 15 * column(echoes, "dwell_t")
    for key, sigma, truth in (
        ("az_deg", "sigma_deg", 12),
        ("range_m", "sigma_range_m", ranges_m),
        ("doppler_hz", "sigma_doppler_hz", DOPPLER_HZ),
    ):
        assert 0.75 < rms((column(echoes, key) - truth) / column(echoes, sigma)) < 1.3
    (track,) = frames[-1]["tracks"]
    assert track["range_rate_m_s"] == pytest.approx(-15, abs=0.5)
    assert track["range_m"] == pytest.approx(ranges_m[-1], abs=4 * track["sigma_range_m"])


def test_targets_at_one_bearing_are_told_apart_by_range_or_by_doppler(tmp_path):
    targets = [(12, -5, 20e3, -15), (12, -5, 30e3, -15), (12, -5, 20e3, 120)]
    frames = frames_of(tmp_path, received(12 * DWELL, targets))
    found = [
        (round(t["range_m"], -3), round(t["range_rate_m_s"] / 5)) for t in frames[-1]["tracks"]
    ]
    assert sorted(found) == [(20e3, -3), (20e3, 24), (30e3, -3)]
    assert set(column(ranged(frames, "tracks"), "id")) == {1, 2, 3}


@pytest.mark.parametrize("length", [700, 10000])
def test_the_frames_length_changes_no_echo(tmp_path, length):
    samples = received(10 * DWELL, [TARGET])
    frames = frames_of(tmp_path, samples, {"frames.samples": length})
    by_time = sorted(ranged(frames), key=lambda echo: echo["dwell_t"])
    assert by_time == ranged(frames_of(tmp_path, samples))
    tracks = ranged(frames, "tracks")
    assert set(column(tracks, "id")) == {1}
    assert not column(tracks, "coasting").any()


def test_a_given_waveform_is_compressed(tmp_path):
    code = np.exp(2j * np.pi * np.random.default_rng(1).random(40))
    np.save(tmp_path / "pulse.npy", code)
    code.astype(np.complex64).tofile(tmp_path / "pulse.iq")
    np.savetxt(
        tmp_path / "pulse.csv", np.c_[code.real, code.imag], "%.6f", ",", header="I,Q", comments=""
    )
    sent = np.pad(code, (0, 216))
    target = (12, 0, 149.896229 * 132.5, 0)
    samples = received(2 * DWELL, [target], pulse=lambda t: sent[(t * 1e6).astype(int)])
    for name in ("pulse.npy", "pulse.iq", "pulse.csv"):
        radar = TIMING | {"waveform_file": str(tmp_path / name), "reference_cells": 16}
        assert_target(ranged(frames_of(tmp_path, samples, radar=radar)), 2, target[2], 0)


def test_a_binary_code_is_integrated_without_phase(tmp_path):
    chips = np.pad(BARKER_7, (0, 100))
    samples = received(4 * DWELL, [TARGET], pulse=lambda t: chips[(t / 4e-6).astype(int)])
    scrambled = np.exp(2j * np.pi * np.random.default_rng(0).random(64)).repeat(256)[:, None]
    radar = TIMING | {"waveform": "barker", "chips": 7, "pulse_s": 28e-6, "pulses": 1, "looks": 16}
    frames = frames_of(tmp_path, (samples * scrambled).astype(np.complex64), radar=radar)
    echoes = ranged(frames)
    assert column(echoes, "range_m") == pytest.approx([20e3] * 4, abs=150)
    assert {item["doppler_hz"] for item in echoes + frames[-1]["tracks"]} == {None}


def test_range_is_timed_from_the_first_pulse_at_any_interval(tmp_path):
    timing = {"interval_s": 250.37e-6, "first_s": 91.3e-6}
    samples = as_int16(received(6 * DWELL, [TARGET], **timing) * 20)
    radar = RADAR | {"interval_s": 250.37e-6, "first_pulse_s": 91.3e-6}
    assert_target(ranged(frames_of(tmp_path, samples, radar=radar)), 6)


def test_range_recovers_after_a_gap_and_the_track_is_kept():
    samples = received(20 * DWELL, [TARGET])
    frames = pushed(
        Engine(plan().setup), samples, [(0, 5 * DWELL + 1234), (13 * DWELL + 77, 20 * DWELL)]
    )
    assert "gap" in frames[6]["flags"]
    assert_target(ranged(frames[:6]), 5)
    assert_target(ranged(frames[7:]), 5)
    assert set(column(ranged(frames, "tracks"), "id")) == {1}


def with_reference(count, first_s, seed):
    """A transmitter whose clock and carrier are a little off, and leaks into channel 0."""
    timing = {"interval_s": 256e-6 * (1 + 2e-5), "first_s": first_s}
    samples = received(count, [TARGET], seed=seed, **timing)
    samples[:, 0] += 0.03 * train(count, 0.0, **timing)
    return (samples * np.exp(2j * np.pi * 700e-6 * np.arange(count))[:, None]).astype(np.complex64)


@pytest.mark.parametrize("in_array", [True, False])
def test_a_reference_channel_times_the_range_even_across_an_uncounted_loss(tmp_path, in_array):
    samples = np.concatenate([with_reference(5 * DWELL, t, s) for s, t in enumerate([4e-5, 2e-4])])
    radar = RADAR | {"reference_channel": 0, "reference_in_array": in_array}
    frames = frames_of(tmp_path, samples, radar=radar)
    assert_target(ranged(frames[:5] + frames[6:]), 9)
    assert [track["id"] for track in frames[-1]["tracks"]] == [1]


def test_a_silent_reference_is_flagged_and_gives_no_range(tmp_path, caplog):
    frames = frames_of(tmp_path, received(2 * DWELL, []), {"radar.reference_channel": 3})
    assert [frame["flags"] for frame in frames] == [["no_reference"]] * 2
    assert caplog.text.count("Channel 3 holds no such pulses") == 1


def test_pulses_beside_the_lo_are_found_in_a_band_or_by_the_lo_offset(tmp_path):
    samples = received(6 * DWELL, [TARGET])
    samples *= np.exp(2j * np.pi * -0.1234 * np.arange(len(samples)))[:, None]
    frames = pushed(Engine(plan().setup), samples, [(0, 6 * DWELL)], lo_offset_hz=123.4e3)
    assert_target(ranged(frames), 6)
    band = {"name": "radar", "offset_hz": -123.4e3, "bandwidth_hz": 600e3}
    assert_target(ranged(frames_of(tmp_path, samples, bands=[band])), 6)


def test_a_slower_band_keeps_the_pulses_time():
    pulse = {"waveform": "chirp", "pulse_s": 4e-4, "bandwidth_hz": 80e3, "interval_s": 4e-3}
    target = {"az_deg": 12, "range_m": 300e3, "range_rate_m_s": -15, "rcs_m2": 1e4}
    source = {"driver": "sim", "paced": False, "center_hz": 1e9}
    source["radar"] = pulse | {"power_w": 1e8, "targets": [target]}
    tables = {"source": source, "array": LINE, "bands": [{"name": "b", "bandwidth_hz": 100e3}]}
    tables |= {"beams": BEAMS, "radar": pulse | {"beam": "search", "pulses": 8}}
    assert_target(ranged(rtbf.Pipeline(tables).frames(0.13)), 4, 300e3)


def test_strong_targets_in_the_beam_survive_a_jammer_that_starts_late(tmp_path):
    samples = received(8 * DWELL, [(12, 30, 20e3, -15), (6, 30, 30e3, 80), (11, -10, 7e3, 0)])
    jamming = 0.1 * noise(np.random.default_rng(1), 5 * DWELL, 1) * line_wave(22, 8)
    samples[3 * DWELL :] += jamming
    frames = frames_of(tmp_path, samples, {"beams.search.adapt": "gsc"})
    for frame in frames:
        assert sorted(column(ranged([frame]), "range_m").round(-3)) == [7e3, 20e3, 30e3]
    steady = [track["az_deg"] for track in frames[-1]["tracks"] if "range_m" not in track]
    assert steady == pytest.approx([22], abs=0.1)


def test_a_target_that_was_cancelled_as_a_jammer_is_found_again(tmp_path):
    samples = received(10 * DWELL, [(6, 30, 30e3, 80)])
    samples[:DWELL] += 0.1 * noise(np.random.default_rng(1), DWELL, 1) * line_wave(6, 8)
    frames = frames_of(tmp_path, samples, {"beams.search.adapt": "gsc"})
    assert column(ranged(frames[8:]), "range_m") == pytest.approx([30e3] * 2, abs=60)


def test_an_adapted_beam_keeps_its_fixed_and_widened_nulls(tmp_path):
    samples = received(2 * DWELL, [TARGET, (-20, 10, 30e3, 0)])
    samples += 0.03 * noise(np.random.default_rng(1), 2 * DWELL, 1) * line_wave(24, 8)
    beam = BEAMS[0] | {"adapt": "gsc", "nulls_az_deg": [-20], "null_width_deg": 2}
    frames = frames_of(tmp_path, samples, {"radar.blanker": False}, beams=[beam])
    assert column(ranged(frames), "range_m") == pytest.approx([20e3] * 2, abs=100)


def test_a_sidelobes_echo_is_reported_only_without_the_blanker(tmp_path):
    samples = received(DWELL, [(-30, 10, 20e3, 0)])
    assert frames_of(tmp_path, samples)[0]["detections"] == []
    (echo,) = ranged(frames_of(tmp_path, samples, {"radar.blanker": False}))
    assert echo["az_deg"] == pytest.approx(10)
    assert echo["sigma_deg"] > 3


def test_an_echo_lists_its_grating_lobes(tmp_path):
    samples = received(DWELL, [TARGET], spacing_wl=1)
    (echo,) = ranged(frames_of(tmp_path, samples, {"array.spacing_wl": 1}))
    assert column(echo["also"], "az_deg") == pytest.approx([-52.4], abs=1)


def test_a_following_beam_turns_to_a_target_and_not_to_a_jammer(tmp_path):
    samples = received(8 * DWELL, [(15, -5, 20e3, 0)])
    samples += 0.3 * noise(np.random.default_rng(1), 8 * DWELL, 1) * line_wave(-40, 8)
    beams = [BEAMS[0] | {"adapt": "gsc", "follow": "strongest"}]
    frames = frames_of(tmp_path, samples, beams=beams)
    assert frames[-1]["beams"][0]["az_deg"] == pytest.approx(15, abs=0.5)


def test_a_change_of_settings_keeps_the_tracks():
    samples, engine = received(8 * DWELL, [TARGET]), Engine(plan().setup)
    frames = pushed(engine, samples, [(0, 4 * DWELL)])
    engine.commit(engine.prepare(plan({"detector": "go"}).setup))
    frames += pushed(engine, samples, [(4 * DWELL, 8 * DWELL)])
    assert column(ranged(frames, "tracks"), "id").tolist() == [1] * 6


def test_silence_and_broken_samples_give_no_echoes(tmp_path):
    samples = received(6 * DWELL, [])
    samples[DWELL : 3 * DWELL], samples[4 * DWELL :, 2], samples[-9] = 0, 0, np.nan
    assert not ranged(frames_of(tmp_path, samples, {"beams.search.adapt": "gsc"}))


def test_the_preset_tracks_three_targets_and_a_jammer_and_shows_them():
    *_, frame = rtbf.Pipeline("radar", {"source.paced": False}).frames(0.256)
    tracks = sorted(frame["tracks"], key=lambda track: track.get("range_m", 0))
    assert column(tracks, "az_deg") == pytest.approx([-25, 10, 7.2, 10], abs=1.2)
    assert column(tracks[1:], "range_m") == pytest.approx([20e3, 32e3, 45e3], abs=50)

    console = Console(file=io.StringIO(), width=80)
    table = TableOutput(console)
    table.write(Result(frame))
    table.close()
    shown, near = console.file.getvalue(), tracks[1]
    assert f"{near['range_m'] / 1000:.3f} km" in shown
    assert f"{near['doppler_hz']:+.1f} Hz" in shown
    assert "…" not in shown

    rows = csv.DictReader(io.StringIO(csv_lines(frame).decode()), CSV_COLUMNS)
    (row,) = (row for row in rows if row["id"] == str(near["id"]))
    assert (float(row["range_m"]), float(row["doppler_hz"])) == (
        near["range_m"],
        near["doppler_hz"],
    )


@pytest.mark.parametrize(
    ("radar", "message"),
    [
        ({"beam": "serch"}, "Did you mean search?"),
        ({"bandwidth_hz": 2e6}, "does not fit in 1 MS/s"),
        ({"pulse_s": 1e-3}, "pulses that overlap"),
        ({"pulse_s": 1e-8}, "is 0 samples"),
        ({"pulses": 65536, "looks": 1024}, "Use fewer pulses"),
        ({"reference_cells": 512}, "Use fewer, or"),
        ({"reference_channel": 8}, "0 to 7"),
        ({"reference_in_array": False}, "no reference_channel"),
        ({"waveform": "barker", "chips": 6, "bandwidth_hz": None}, "no Barker code"),
        ({"waveform_file": "pulse.npy"}, "either a waveform"),
        ({"weighting": "haming"}, "Did you mean hamming?"),
    ],
)
def test_a_mistake_is_refused_before_the_run(radar, message):
    with pytest.raises(rtbf.InputError, match=message):
        Engine(plan(radar).setup)


@pytest.mark.parametrize(
    ("pulse", "message"),
    [
        (np.zeros(8, complex), "all zeros"),
        (np.ones((50, 3), complex), "3 channels"),
        (np.ones(300, complex), "for a pulse of 300"),
        (None, "waveform_file: .*pulse.npy"),
    ],
)
def test_a_bad_waveform_file_is_refused(tmp_path, pulse, message):
    if pulse is not None:
        np.save(tmp_path / "pulse.npy", pulse)
    radar = TIMING | {"waveform_file": str(tmp_path / "pulse.npy")}
    with pytest.raises(rtbf.InputError, match=message):
        frames_of(tmp_path, received(DWELL, []), radar=radar)


@pytest.mark.parametrize("late", [0.01, 7, -20.5])
def test_a_calibrations_delays_change_no_range(tmp_path, late):
    samples = received(4 * DWELL, [TARGET])
    turns = np.fft.fftfreq(len(samples)) * late
    samples[:, 5] = np.fft.ifft(np.fft.fft(samples[:, 5]) * np.exp(-2j * np.pi * turns))
    channels = [{"delay_samples": late * (channel == 5)} for channel in range(8)]
    stored = {"v": 1, "center_hz": 1e9, "sample_rate_hz": 1e6, "channels": channels}
    (tmp_path / "cal.json").write_text(json.dumps(stored))
    frames = frames_of(tmp_path, samples, {"array.calibration": str(tmp_path / "cal.json")})
    assert column(ranged(frames), "range_m") == pytest.approx(20e3, abs=30)
