"""Flags, slips and the pilot, in an engine that is fed blocks as a driver would send them."""

import json

import numpy as np
import pytest

from rtbf.stages import calibrate, slips
from tests.calibrate.bench import (
    CENTER_HZ,
    FRAME,
    RATE_HZ,
    Bench,
    Radio,
    Source,
    circle,
    faulty,
    line,
)
from tests.running import some
from tests.signals import as_int16


def written(folder, delays=(0, 0, 0, 0), **more):
    channels = [{"delay_samples": delay} for delay in delays]
    tuning = {"center_hz": CENTER_HZ, "sample_rate_hz": RATE_HZ, "gain_db": 30}
    (folder / "cal.json").write_text(json.dumps({"v": 1, **tuning, "channels": channels, **more}))
    return folder / "cal.json"


def having(flag, frames):
    return [flag in frame["flags"] for frame in some(frames)]


def bearings(frame):
    return sorted(found["az_deg"] for found in frame["detections"])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"center_hz": 101e6}, "at a frequency of 100 MHz, not 101 MHz"),
        ({"sample_rate_hz": 1e6}, "at a rate of 2 MS/s, not 1 MS/s"),
        ({"gain_db": 40}, "at a gain of 30 dB, not 40 dB"),
    ],
)
def test_another_tuning_is_uncalibrated_with_the_reason(tmp_path, caplog, change, reason):
    radio, samples = Radio(line(4), written(tmp_path)), Bench(line(4)).hear([Source(0)], 2 * FRAME)
    assert having("uncalibrated", radio.send(samples, gain_db=30)) == [False] * 2
    assert having("uncalibrated", radio.send(samples, **change)) == [True] * 2
    assert having("uncalibrated", radio.send(samples, center_hz=CENTER_HZ + 2)) == [False] * 2
    assert caplog.text.count(reason) == 1


@pytest.mark.parametrize("has_file", [True, False])
def test_a_radio_that_takes_new_phases_is_uncalibrated(tmp_path, caplog, has_file):
    radio = Radio(line(4), written(tmp_path) if has_file else None)
    samples = Bench(line(4)).hear([Source(0)], 2 * FRAME)
    assert having("uncalibrated", radio.send(samples)) == [False] * 2
    frames = radio.send(samples, flags=("new_phase",)) + radio.send(samples)
    assert [frame["flags"] for frame in frames] == [["uncalibrated"]] * 4
    assert caplog.text.count("[pilot]") == 1
    assert ("before the radio restarted" in caplog.text) == has_file


def test_clipping_shows_through_a_fractional_delay(tmp_path):
    radio = Radio(line(4), written(tmp_path, [0, 0.5, 0, 0]))
    samples = as_int16(Bench(line(4)).hear([], 3 * FRAME))
    samples[FRAME + 100, 1, 0] = 2047
    assert having("clipped", radio.send(samples, bits=12)) == [False, True, False]


def test_delays_longer_than_a_frame_give_no_false_bearing_at_a_start_or_a_gap(tmp_path):
    delays = [0, 2500.5, -300, 40]
    radio = Radio(line(4), written(tmp_path, delays), frame=1024)
    for _ in range(2):
        frames = radio.send(Bench(line(4), delays=delays).hear([Source(25)], 8192) + 0.02)
        assert having("incoherent", frames) == [True] * 3 + [False] * 5
        assert [bearings(frame) for frame in frames[3:]] == [pytest.approx([25], abs=0.3)] * 5
        radio.sample += 777


@pytest.mark.parametrize(
    ("positions_m", "slips", "sources", "frame"),
    [
        (line(2), [0, 512], [Source(20, 10)], 4096),
        (line(2), [512, 0], [Source(20, 0, 2e5, 2e5)], 16384),
        (line(4), [0, 0, -512, 0], [Source(20, -3)], 1024),
        (line(4), [0, 0, 1, 1], [Source(20)], 4096),
        (line(4), [0, 512, 0, 0], [Source(-30), Source(30)], 4096),
        (circle(5), [0, 0, 0, 0, 3000], [Source(20, echoes=[(-60, 0.4, 40)])], 16384),
    ],
)
def test_a_slip_is_flagged_within_three_frames_until_it_is_mended(
    caplog, positions_m, slips, sources, frame
):
    radio, good = Radio(positions_m, frame=frame), Bench(positions_m)
    bad = Bench(positions_m, delays=slips)
    assert not any(having("incoherent", radio.send(good.hear(sources, 6 * frame + frame // 3))))
    slipped = radio.send(bad.hear(sources, 6 * frame))[2:]
    slipped += radio.send(bad.hear([], 3 * frame))
    slipped += radio.send(bad.hear([Source(0, 20, 1e5, 0)], 3 * frame))
    assert all(having("incoherent", slipped))
    assert not any(each["detections"] for each in slipped)
    assert caplog.text.count(f"is {max(np.abs(slips))} sample") == 1
    radio.sample += 1 << 22
    mended = radio.send(good.hear(sources, 6 * frame))[3:]
    assert not any(having("incoherent", mended))
    assert all(each["detections"] for each in mended)


def test_a_slip_in_silence_is_flagged_when_a_signal_starts():
    radio, bench = Radio(line(2)), Bench(line(2), delays=[0, 512])
    assert not any(having("incoherent", radio.send(bench.hear([], 8 * FRAME))))
    assert all(having("incoherent", radio.send(bench.hear([Source(0, 5)], 5 * FRAME))[2:]))


def random_scene(rng):
    def source():
        width_hz = rng.choice([0, 5e3, 50e3, 500e3, 2e6])
        echoes = [
            (rng.uniform(-90, 90), rng.uniform(0.3, 1.3) * 1j ** rng.uniform(0, 4), late)
            for late in rng.choice([0, 1, 3, 40, 512], rng.integers(4))
        ]
        offset_hz = rng.uniform(-0.5, 0.5) * (RATE_HZ - width_hz)
        return Source(rng.uniform(-90, 90), rng.uniform(-5, 30), offset_hz, width_hz, 0, echoes)

    return [source() for _ in range(rng.integers(5))]


@pytest.mark.parametrize("channels", [2, 4])
def test_noise_tones_echoes_and_several_sources_are_never_a_slip(channels):
    rng, radio, bench = (
        np.random.default_rng(channels),
        Radio(line(channels)),
        Bench(line(channels)),
    )
    cancelling = [[Source(-30), Source(30)], [Source(-30, echoes=[(30, 1, 512)])]]
    for scene in cancelling + [random_scene(rng) for _ in range(40)]:
        assert not any(having("incoherent", radio.send(bench.hear(scene, 2 * FRAME)))), scene
        radio.sample += 1 << 23  # long enough for a routine check


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or function(*given))
    return calls


def test_costly_checks_are_rationed(monkeypatch):
    checks, tries = (
        counted(monkeypatch, slips, "slip_between"),
        counted(monkeypatch, calibrate, "measure"),
    )
    bench = Bench(line(2))
    steady, radio = bench.hear([Source(0)], 8 * FRAME), Radio(line(2))
    for _ in range(8):
        radio.send(steady)
    assert not checks
    flickering = np.concatenate([steady, bench.hear([Source(-30, 17), Source(30, 17)], 8 * FRAME)])
    for _ in range(15):
        radio.send(flickering)
    assert 0 < len(checks) <= 32  # the 8 inquiries that were saved up, each judged 4 times
    radio, silence = Radio(line(2), pilot={"az_deg": 0}), bench.hear([], 16 * FRAME)
    assert all(all(having("uncalibrated", radio.send(silence))) for _ in range(16))
    assert 0 < len(tries) <= 7


def test_a_wide_pilot_restores_phases_and_delays_after_restarts_and_slips(caplog):
    pilot = {"az_deg": -20, "offset_hz": -500e3, "bandwidth_hz": 400e3}
    band = {"name": "wanted", "offset_hz": 400e3, "bandwidth_hz": 200e3}
    radio = Radio(line(4), pilot=pilot, bands=[band])
    scene = [Source(-20, 25, -500e3, 400e3), Source(40, 15, 400e3, 150e3)]
    for seed, flags in [(0, ("new_phase",)), (1, ("new_phase",)), (1, ())]:
        bench = faulty(line(4), seed)
        bench.delays[2] += 0 if flags else 512
        frames = radio.send(bench.hear(scene, 16 * FRAME), flags=flags)
        assert having("uncalibrated" if flags else "incoherent", frames)[3]
        for frame in frames[-5:]:
            assert frame["flags"] == []
            assert bearings(frame) == pytest.approx([40], abs=0.3)
    assert caplog.text.count("Waiting for the pilot") == 1


def test_a_tone_pilot_renews_the_phases_and_keeps_the_rest_of_the_file(tmp_path):
    coupling = np.eye(4) + 0.2j * (np.eye(4, k=1) + np.eye(4, k=-1))
    delays = [0, 7.5, -20, 3.25]
    file = written(tmp_path, delays, coupling=np.dstack([coupling.real, coupling.imag]).tolist())
    radio = Radio(line(4), file, pilot={"az_deg": 10, "offset_hz": "300k", "bandwidth_hz": "100k"})
    for seed, working in [(0, [1, 1, 1, 1]), (1, [0, 1, 1, 1])]:
        bench = faulty(line(4), seed, delays=delays, coupling=coupling)
        mask = np.array(working, "f4")
        radio.send(bench.hear([Source(10, 10, 300e3, 0)], 8 * FRAME) * mask, flags=("new_phase",))
        _, frame = radio.send(bench.hear([Source(-45)], 2 * FRAME) * mask)
        assert "uncalibrated" not in frame["flags"]
        assert bearings(frame) == pytest.approx([-45], abs=0.3)


def test_a_gap_changes_the_calibration_only_if_the_phases_have_moved(caplog):
    caplog.set_level("INFO")
    radio = Radio(line(4), pilot={"az_deg": 0})
    for seed, changes in [(0, 1), (0, 1), (0, 1), (1, 2)]:
        bench = faulty(
            line(4), seed, delays=[0, 1.5, 0, 9], rng=np.random.default_rng(radio.sample)
        )
        frames = radio.send(bench.hear([Source(0)], 8 * FRAME))
        assert bearings(frames[-1]) == pytest.approx([0], abs=0.1)
        assert caplog.text.count("Calibrated on the pilot") == changes
        radio.sample += 1 << 20
