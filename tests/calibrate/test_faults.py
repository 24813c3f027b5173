"""Faults that would give a confident wrong bearing, and healthy scenes that look like them."""

import numpy as np
import pytest

import rtbf
from rtbf.array.manifold import manifold
from rtbf.array.view import view_of
from rtbf.calibrate.faults.examiner import Examiner
from rtbf.diagnose.examination import examination
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from tests.calibrate.faults import (
    ARRAYS,
    CENTER_HZ,
    FLAGS,
    FRAME,
    RATE_HZ,
    case_of,
    false_flags,
    frames_from,
    is_right,
    outcome,
)
from tests.doa.scenes import distributed, grid, line, waves
from tests.signals import as_int16, noise

LINE, RING = ARRAYS["line4"], ARRAYS["circle5"]
COUNT = 8 * FRAME


def tone(cycles, count=COUNT):
    return np.exp(2j * np.pi * cycles * np.arange(count))[:, None]


def heard(places, *sources, count=COUNT):
    """Each source is a (count, 1) signal and its azimuth."""
    signals = sum(signal * waves(places, az_deg).T for signal, az_deg in sources)
    return (signals + noise(np.random.default_rng(1), count, len(places))) / 1000


def flags_in(frames):
    return {flag for frame in frames for flag in frame["flags"]}


def test_a_fault_of_any_kind_and_size_gives_the_right_tracks_or_its_flag():
    runs = {
        kind: [outcome(kind, places, seed) for places in ARRAYS.values() for seed in (3, 4)]
        for kind in FLAGS
    }
    assert np.mean([any(run) for kind in runs for run in runs[kind]]) >= 0.95
    for kind in ("delays", "duplicate", "weak", "image"):
        assert all(right for right, _ in runs[kind]), kind
    assert all(any(flagged for _, flagged in runs[kind]) for kind in runs)


def test_healthy_arrays_with_errors_coupling_and_an_echo_are_seldom_flagged():
    assert (
        np.mean([false_flags(places, seed) for places in ARRAYS.values() for seed in range(30)])
        < 0.01
    )


def test_a_swap_is_named_by_the_run_and_by_the_doctor(tmp_path, caplog):
    samples = heard(ARRAYS["line8"], (10 * tone(0.1), 25))[:, [0, 1, 5, 3, 4, 2, 6, 7]]
    frames = frames_from(samples, ARRAYS["line8"])
    assert frames[0]["flags"] == frames[-1]["tracks"][0]["flags"] == ["miswired", "uncalibrated"]
    assert "if the cables of channels 2 and 5 are swapped" in caplog.text

    np.save(tmp_path / "x.npy", samples)
    source = {
        "driver": "replay",
        "path": str(tmp_path / "x.npy"),
        "sample_rate_hz": 1e6,
        "center_hz": 1e9,
    }
    tables = {"source": source, "array": {"layout": "line", "elements": 8, "spacing_wl": 0.5}}
    findings = {
        each.subject: each for each in examination(plan_pipeline(PipelineFile(tables, "x")), 1)
    }
    assert findings["miswired"].verdict == "fix"


def test_a_swap_shows_in_a_busy_spectrum_and_in_a_narrow_band():
    sources = [(3 * tone(0.05 * n - 0.22), 70 * n) for n in range(8)]
    sources[2] = (5 * tone(-0.12), 130)
    bands = [{"name": "a", "offset_hz": -120e3, "bandwidth_hz": 12.5e3}]
    for tables in ({}, {"bands": bands}):
        assert not flags_in(frames_from(heard(RING, *sources), RING, **tables))
        swapped = heard(RING, *sources)[:, [2, 3, 0, 1, 4]]
        assert "miswired" in frames_from(swapped, RING, **tables)[-1]["flags"]


def test_a_fault_that_comes_later_is_flagged_at_once_and_one_that_goes_is_forgotten():
    samples = heard(LINE, (10 * tone(0.1, 4 * COUNT), 25), count=4 * COUNT)
    samples[COUNT : 2 * COUNT, 1] = samples[COUNT : 2 * COUNT, 2]
    frames = frames_from(samples, LINE)
    assert [n for n, frame in enumerate(frames) if frame["flags"]] == [*range(8, 16)]
    assert all(is_right(frame["tracks"], 25) for frame in frames[3:])


def test_an_image_is_taken_out_of_its_own_band_and_a_weak_source_there_is_found():
    samples = heard(LINE, (300 * tone(0.1), 25), (0.3 * tone(-0.102), 50))
    bands = [{"name": "mirror", "offset_hz": -100e3, "bandwidth_hz": 25e3}]
    shares = np.array([0.03, 0.02j, -0.01, 0.04])
    last = frames_from(samples + shares * samples.conj(), LINE, bands=bands)[-1]
    assert last["flags"] == ["iq_image"]
    assert [track["az_deg"] for track in last["tracks"]] == pytest.approx([50], abs=1)


@pytest.mark.parametrize(
    "sources",
    [
        [(30 * tone(0.1), 25), (tone(-0.1), 50)],
        [(30 * tone(0.01).real, 25)],
        [(30 * tone(0.1), 25), (3 * tone(0.01).real, -40)],
        [(30 * tone(0.1), 0)],
        [(10 * tone(0.1), 25), (10 * tone(0.1001), -40)],
    ],
    ids=["mirror frequencies", "AM on the centre", "beside AM", "straight ahead", "a slow beat"],
)
def test_signals_that_look_like_faults_are_none(sources):
    frames = frames_from(heard(LINE, *sources), LINE)
    assert not flags_in(frames)
    assert len(frames[-1]["tracks"]) == len(sources)


@pytest.mark.parametrize("places", [LINE, RING], ids=["line", "circle"])
def test_a_source_that_moves_past_an_echo_is_no_drift(places):
    flagged = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        az_deg = rng.uniform(-50, 20) + np.linspace(0, 30, COUNT)
        echo = 0.4 * tone(rng.uniform(0, 3e-5)) * waves(places, rng.uniform(-60, 60)).T
        samples = 30 * tone(0.1) * (waves(places, az_deg).T + echo) + noise(rng, COUNT, len(places))
        flagged += [bool(frame["flags"]) for frame in frames_from(samples / 1000, places)]
    assert np.mean(flagged) < 0.05


def test_an_element_in_the_fade_between_two_paths_is_no_fault():
    places, signal = line(8), 1000 * tone(0.1)
    first, second = waves(places, [10, -25]).T
    frames = frames_from(
        heard(places, (signal, 10), (-signal * first[2] / second[2], -25)) / 10, places
    )
    assert not flags_in(frames)
    assert sorted(track["az_deg"] for track in frames[-1]["tracks"]) == pytest.approx(
        [-25, 10], abs=0.1
    )


@pytest.mark.parametrize("late", [0, 5], ids=["in step", "slipped too"])
@pytest.mark.parametrize("noise_db", [0, -25], ids=["antenna", "receiver"])
def test_a_panel_with_three_bad_elements_has_a_bearing_in_every_frame(late, noise_db):
    rng, places, bad, count = np.random.default_rng(2), grid(6, 4), [3, 10, 17], 60 * 128
    signal = 30 * noise(rng, count, 1) * waves(places, 20, 5).T
    wander = np.exp(1j * rng.normal(0, 0.1, (count, 3)).cumsum(axis=0))
    signal[:, bad] = np.roll(signal[:, bad], late, axis=0) * 10 ** (-25 / 20) * wander
    own = noise(rng, count, 24)
    own[:, bad] *= 10 ** (noise_db / 20)
    frames = frames_from((signal + own) / 1000, places, 128)
    assert [[round(one["az_deg"]) for one in frame["detections"]] for frame in frames] == [
        [20]
    ] * 60
    assert flags_in(frames) == {"weak_channel"}


def test_a_few_slipped_channels_of_many_are_left_out():
    rng, places = np.random.default_rng(2), line(16)
    samples = heard(places, (5 * noise(rng, COUNT, 1), 20))
    samples[:, 6] = np.roll(samples[:, 6], 40)
    frames = frames_from(samples, places)
    assert flags_in(frames) == {"weak_channel"}
    assert is_right(frames[-1]["tracks"], 20)


@pytest.mark.parametrize("kind", ["image", "drift", "delays"])
def test_any_split_of_faulty_samples_gives_the_same_frames(kind):
    samples = as_int16(case_of(kind, LINE, 4).samples, 16)
    tables = {
        "array": {"layout": "positions", "positions_wl": LINE.tolist()},
        "frames": {"samples": 512},
    }
    runs = []
    for pieces in (1, 37):
        processor = rtbf.Processor(tables, RATE_HZ, CENTER_HZ)
        runs.append(
            [f for piece in np.array_split(samples, pieces) for f in processor.push(piece).frames]
        )
    assert runs[0] == runs[1]
    assert FLAGS[kind] in flags_in(runs[0])


@pytest.mark.parametrize("at", [0, 3])
def test_a_carrier_on_the_centre_for_one_frame_leaves_no_ghost_in_a_band(at):
    samples = heard(LINE, (3 * tone(0.03, 3 * COUNT), 20), count=3 * COUNT)
    samples[at * FRAME : (at + 1) * FRAME] += 0.5 * waves(LINE, -40).T
    frames = frames_from(samples, LINE, bands=[{"name": "w", "bandwidth_hz": 200e3}])
    later = [[round(one["az_deg"]) for one in frame["detections"]] for frame in frames[at + 4 :]]
    assert later == [[20]] * (20 - at)


def test_a_track_keeps_its_flags_for_a_while_after_the_frames_lose_them():
    samples = as_int16(heard(LINE, (10 * tone(0.1, 2 * COUNT), 25), count=2 * COUNT), 16)
    samples[4 * FRAME, 0] = 32767
    frames = frames_from(samples, LINE)
    marked = [
        n for n, frame in enumerate(frames) if any("flags" in track for track in frame["tracks"])
    ]
    assert marked == [*range(4, 12)]
    assert frames[6]["tracks"][0]["flags"] == ["clipped"]


def test_delays_are_put_right_so_that_a_far_weaker_source_is_found():
    rng, cycles = np.random.default_rng(0), np.fft.fftfreq(COUNT)[:, None]
    spectra = (noise(rng, COUNT, 2) * [100, 10]) @ waves(LINE, [27, -20]).T * (abs(cycles) < 0.4)
    late = np.exp(-2j * np.pi * cycles * [0, 0.3, -0.2, 0.1])
    samples = np.fft.ifft(spectra * late, axis=0, norm="ortho") + noise(rng, COUNT, 4)
    last = frames_from(samples / 1000, LINE)[-1]
    assert last["flags"] == ["unequal_delays"]
    assert [track["az_deg"] for track in last["tracks"]] == pytest.approx([27, -20], abs=0.5)


def test_a_source_that_moves_across_a_sparse_array_is_no_drift():
    places = distributed([4, 4, 4], [-6, 0, 6])
    for step_deg in (4, 7, 9, 10):
        az_deg = np.repeat(np.arange(8) * step_deg - 30, FRAME)
        samples = 10 * tone(0.1) * waves(places, az_deg).T + noise(
            np.random.default_rng(0), COUNT, 12
        )
        assert not flags_in(frames_from(samples / 1000, places))


def test_neighbouring_signals_from_all_round_are_no_slip():
    rng, channels = np.random.default_rng(0), (np.fft.fftfreq(COUNT) * 10 // 1).astype(int)
    for _ in range(8):
        spectra = 20 * noise(rng, COUNT, 1) * waves(RING, rng.uniform(-60, 60, 10)[channels]).T
        samples = np.fft.ifft(spectra, axis=0, norm="ortho") + noise(rng, COUNT, 5)
        assert not flags_in(frames_from(samples / 1000, RING))


def test_sources_that_take_turns_are_no_drift():
    rng, turn = np.random.default_rng(0), np.arange(COUNT) // 1500 % 2
    for apart_deg in range(20, 181, 10):
        samples = 10 * tone(0.1) * waves(RING, [-60, apart_deg - 60]).T[turn]
        assert not flags_in(frames_from((samples + noise(rng, COUNT, 5)) / 1000, RING))


@pytest.mark.filterwarnings("error")
def test_no_samples_however_odd_upset_the_examiner():
    rng = np.random.default_rng(0)
    for _ in range(40):
        places = [line(2), line(3), LINE, RING][rng.integers(4)]
        examiner, channels = Examiner(manifold(places), view_of(places), None, 1e-3), len(places)
        for count in rng.choice([64, 1024, 1501], 4):
            signal = [tone(0.25, count), noise(rng, count, 1), np.eye(count, 1), 0][rng.integers(4)]
            samples = signal * waves(places, rng.choice([0, 30])).T
            samples = samples + rng.choice([0, 1e-9, 0.1]) * noise(rng, count, channels)
            samples += rng.choice([0, 0.03, 1]) * samples.conj()
            samples[rng.choice([count // 2, count, count]) :] *= rng.choice([0, 1e-20, 1e25])
            samples[:, -1] *= rng.choice([0, 1e-6, 1, 1, 1]) * 10.0 ** rng.choice([-8, 0, 0, 8])
            verdict = examiner.examine(samples.astype(np.complex64), (), RATE_HZ)
            cleaned = verdict.without_ghosts(np.zeros((1, channels, channels), complex), (), 1.0)
            found = cleaned, verdict.images, verdict.delays_samples
            assert all(each is None or np.isfinite(each).all() for each in found)
