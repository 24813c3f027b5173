"""Adaptive beams through the whole pipeline: memory, protection, blind beams and their reports."""

import numpy as np
import pytest

import rtbf
from tests.beam.runs import (
    LEVEL,
    RATE_HZ,
    air,
    loss_db,
    moving,
    noise,
    processor,
    receive,
    signal,
    sinr_db,
)
from tests.beam.scenes import circle, gain_db, gaussian, line, wave

RING, SHORT = circle(5, 0.35), 4096
GSC, BLIND = {"az_deg": 40, "adapt": "gsc"}, {"adapt": "blind"}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def frames_on(*numbers, of=8):
    return np.repeat(np.isin(np.arange(of), numbers), SHORT)


def each_frame_db(output, wanted):
    return np.array(
        [
            sinr_db(*p)
            for p in zip(output.reshape(-1, SHORT), wanted.reshape(-1, SHORT), strict=True)
        ]
    )


@pytest.mark.parametrize("kinds", [("qpsk", "noise"), ("noise", "noise"), ("tone", "tone")])
def test_an_equal_interferer_in_the_main_lobe_is_cancelled_from_the_first_frame(rng, kinds):
    signals = [signal(rng, kind, 4 * SHORT) for kind in kinds]
    scene = air(rng, (wave(RING, 40), 15, signals[0]), (wave(RING, 70), 15, signals[1]))
    output, reports = receive(scene.samples, RING, GSC, frame=SHORT)
    truths_db = each_frame_db(output, scene.wanted)
    assert truths_db == pytest.approx(scene.best_db, abs=0.5)
    assert [each["sinr_db"] for each in reports] == pytest.approx(truths_db, abs=0.7)
    assert [each["flags"] for each in reports] == [[]] * 4
    assert np.vdot(scene.wanted, output) / len(output) == pytest.approx(10**0.75, rel=0.02)


@pytest.mark.parametrize(
    "beam", [GSC | {"monopulse": True}, BLIND | {"rank": 2}], ids=["gsc", "blind"]
)
def test_a_jammer_stays_nulled_between_packets_and_gives_no_angle(rng, beam):
    packets = signal(rng, "fm", 8 * SHORT) * frames_on(0, 5) * (np.arange(8 * SHORT) % SHORT < 600)
    scene = air(rng, (wave(RING, 40), 20, packets), (wave(RING, 70), 45, noise(rng, 8 * SHORT)))
    output, reports = receive(scene.samples, RING, beam, frame=SHORT)
    assert scene.best_db - sinr_db(output, packets) < 1
    for number, report in enumerate(reports):
        is_on = number in (0, 5)
        assert report["flags"] == ["no_signal"] * (not is_on)
        assert (report["sinr_db"] is not None) == is_on
        angle = pytest.approx(40, abs=1) if is_on and "monopulse" in beam else None
        assert report["monopulse_az_deg"] == angle


def test_a_jammer_that_starts_as_a_packet_ends_is_not_taken_for_its_sender(rng):
    packets, jammer = signal(rng, "fm", 8 * SHORT) * frames_on(0, 2, 4), noise(rng, 8 * SHORT)
    scene = air(
        rng, (wave(RING, 40), 15, packets), (wave(RING, 70), 40, jammer * frames_on(1, 3, 7))
    )
    assert sinr_db(receive(scene.samples, RING, GSC, frame=SHORT)[0], packets) > 15


def test_a_lone_emitter_beside_the_centre_is_kept_and_flagged_unless_the_width_shuts_it_out(rng):
    samples = air(rng, (wave(RING, 70), 30, noise(rng, SHORT))).samples
    out = processor(RING, GSC, GSC | {"protect_width_deg": 20}, frame=SHORT).push(samples * LEVEL)
    assert [each["flags"] for each in out.frames[0]["beams"]] == [["off_center"], ["no_signal"]]
    assert gain_db(out.weights["a"], wave(RING, 70)) > -4
    assert gain_db(out.weights["b"], wave(RING, 70)) < -50


@pytest.mark.parametrize(
    "beam", [GSC | {"az_deg": 30}, BLIND | {"follow": "each"}], ids=["gsc", "blind"]
)
def test_gain_and_phase_hold_while_a_jammer_starts_stops_and_jumps(rng, beam):
    errors = np.exp(0.05j * rng.standard_normal(5))
    scene = air(
        rng,
        (errors * wave(RING, 40), 15, signal(rng, "qpsk", 8 * SHORT)),
        (errors * wave(RING, 85), 45, noise(rng, 8 * SHORT) * np.roll(frames_on(2, 6), 900)),
        (errors * wave(RING, -60), 40, noise(rng, 8 * SHORT) * frames_on(4, 6)),
    )
    beams = processor(RING, beam, frame=SHORT).push(scene.samples * LEVEL).beams
    output = beams["a/1" if "follow" in beam else "a"]
    assert each_frame_db(output, scene.wanted).min() > 17
    gains = (output * scene.wanted.conj()).reshape(8, -1).sum(1)
    gains /= (abs(scene.wanted) ** 2).reshape(8, -1).sum(1)
    assert gains / gains[0] == pytest.approx(1, abs=0.03)


def test_a_null_is_let_go_in_the_frame_after_its_jammer_stops(rng):
    jammer = noise(rng, 8 * SHORT) * frames_on(0, 1, 2, 3, 4)
    scene = air(
        rng, (wave(RING, 40), 10, signal(rng, "fm", 8 * SHORT)), (wave(RING, 55), 40, jammer)
    )
    truths_db = each_frame_db(receive(scene.samples, RING, GSC, frame=SHORT)[0], scene.wanted)
    assert truths_db[4] < 11
    assert truths_db[5:] == pytest.approx(10 + 10 * np.log10(5), abs=0.3)


@pytest.mark.parametrize("kind", ["noise", "fm", "tone"])
@pytest.mark.parametrize(
    "beam", [{"az_deg": 0, "adapt": "gsc"}, BLIND | {"rank": 2}], ids=["gsc", "blind"]
)
def test_a_jammer_that_moves_is_one_emitter_and_stays_nulled(rng, kind, beam):
    length, positions = 4 * 16384, line(8)
    path = moving(positions, 35 + 20 * np.arange(length) / RATE_HZ)
    wanted = signal(rng, "qpsk", length)
    scene = air(rng, (wave(positions, 0), 15, wanted), (path, 40, signal(rng, kind, length)))
    assert loss_db(receive(scene.samples, positions, beam)[0], scene) < 1


def test_short_frames_are_averaged_unless_the_memory_is_turned_off(rng):
    errors, length = np.exp(0.05j * rng.standard_normal(5)), 128 * 128
    sources = [
        (errors * wave(RING, az), db, noise(rng, length)) for az, db in ((40, 25), (130, 50))
    ]
    scene = air(rng, *sources)
    out = processor(RING, GSC, GSC | {"memory_s": 0}, frame=128).push(scene.samples * LEVEL)
    assert loss_db(out.beams["a"], scene) < 1.5
    assert loss_db(out.beams["b"], scene) > 6


@pytest.mark.parametrize(
    ("beam", "error_deg", "beat_hz", "frames"),
    [(GSC, 0, 15, 6), (GSC, 0, 0.5, 6), (GSC, 3, 15, 24), (BLIND | {"rank": 2}, 90, 15, 24)],
)
def test_am_is_heard_under_a_carrier_that_beats_with_it(rng, beam, error_deg, beat_hz, frames):
    t = np.arange(frames * 8192) / 300e3
    voice = 1 + 0.3 * np.cos(2 * np.pi * 700 * t) + 0.3 * np.cos(2 * np.pi * 1130 * t)
    errors, carrier = (
        np.exp(1j * np.radians(error_deg) * rng.standard_normal(5)),
        np.exp(2j * np.pi * 5e4 * t),
    )
    other = carrier * np.exp(2j * np.pi * beat_hz * t)
    scene = air(
        rng, (errors * wave(RING, 40), 16, voice * carrier), (errors * wave(RING, 130), 41, other)
    )
    bands = [{"name": "am", "offset_hz": 5e4, "bandwidth_hz": 12.5e3}]
    output = receive(scene.samples, RING, beam, frame=8192, rate_hz=300e3, bands=bands)[0]
    start = len(output) // 2 if error_deg else 100
    assert sinr_db(output[start:], voice[::16][start : len(output)]) > 30


@pytest.mark.parametrize("channels", [3, 6])
def test_blind_beams_part_three_signals_of_like_power_by_rank(rng, channels):
    responses = np.exp(2j * np.pi * rng.random((3, channels)))
    signals = [signal(rng, kind, 4 * SHORT) for kind in ("qpsk", "noise", "fm")]
    sources = list(zip(responses, (26, 23, 20), signals, strict=True))
    beams = [BLIND | {"rank": rank} for rank in (1, 2, 3)]
    out = processor(line(channels), *beams, frame=SHORT).push(air(rng, *sources).samples * LEVEL)
    for place, name in enumerate("abc"):
        assert loss_db(out.beams[name], air(rng, *sources[place:], *sources[:place])) < 2
    assert [each["az_deg"] for each in out.frames[-1]["beams"]] == [None] * 3


@pytest.mark.parametrize("gains_db", [[0, 0], [3, -3, 0, 5], [0, 0, -25, 0, 0]], ids=str)
def test_a_blind_beam_needs_neither_many_channels_nor_even_ones(rng, gains_db):
    first, second = np.exp(2j * np.pi * rng.random((2, len(gains_db))))
    scene = air(
        rng, (first, 15, signal(rng, "qpsk", 4 * SHORT)), (second, 40, noise(rng, 4 * SHORT))
    )
    samples = scene.samples * 10 ** (np.array(gains_db) / 20)
    beams = BLIND | {"rank": 2}, BLIND | {"follow": "each"}
    out = processor(line(len(gains_db)), *beams, frame=SHORT).push(samples * LEVEL)
    assert loss_db(out.beams["a"], scene) < (2 if min(gains_db) > -10 else 4)  # one is as if dead
    assert list(out.beams) == ["a", "b/1", "b/2"]


def test_two_noises_of_like_power_are_flagged_until_one_pauses(rng):
    first, second = gaussian(rng, 2, 5)
    paused = noise(rng, 8 * SHORT) * ~frames_on(3)
    second *= np.linalg.norm(first) / np.linalg.norm(second)
    scene = air(rng, (first, 20, noise(rng, 8 * SHORT)), (second, 17, paused))
    output, reports = receive(scene.samples, RING, BLIND, frame=SHORT)
    assert [each["flags"] for each in reports] == [["unparted"]] * 3 + [[]] * 5
    assert loss_db(output, scene) < 1


def test_an_uncalibrated_array_is_flagged(rng):
    phases = np.exp(2j * np.pi * rng.random(5))
    sources = (
        (phases * wave(RING, 40), 15, signal(rng, "fm", SHORT)),
        (phases * wave(RING, 130), 40, noise(rng, SHORT)),
    )
    assert "misfit" in receive(air(rng, *sources).samples, RING, GSC, frame=SHORT)[1][0]["flags"]


def test_a_fixed_beam_reports_the_interference_that_it_lets_in(rng):
    scene = air(
        rng,
        (wave(RING, 40), 15, signal(rng, "fm", SHORT)),
        (wave(RING, 130), 30, noise(rng, SHORT)),
    )
    output, (report,) = receive(scene.samples, RING, {"az_deg": 40}, frame=SHORT)
    assert report["sinr_db"] == pytest.approx(sinr_db(output, scene.wanted), abs=0.5)
    assert report["flags"] == ["interference"]


def test_an_interferer_too_near_to_null_cheaply_is_flagged(rng):
    scene = air(
        rng, (wave(RING, 40), 25, signal(rng, "fm", SHORT)), (wave(RING, 46), 40, noise(rng, SHORT))
    )
    output, (report,) = receive(scene.samples, RING, GSC, frame=SHORT)
    assert report["flags"] == ["unparted"]
    assert report["sinr_db"] == pytest.approx(sinr_db(output, scene.wanted), abs=1)


def test_a_beam_where_its_subarrays_cannot_hear_is_flagged_and_bounded():
    name = next(iter(rtbf.Pipeline("quadrants", {"source.paced": False})))["beams"][0]["name"]
    changes = {"source.paced": False, f"beams.{name}.az_deg": 90, f"beams.{name}.el_deg": 0}
    report = next(iter(rtbf.Pipeline("quadrants", changes)))["beams"][0]
    assert "deaf" in report["flags"]
    assert report["power_db"] < 0


def test_frozen_weights_stay_until_the_beam_is_steered(rng):
    def jammed(az_deg):
        sources = (
            (wave(RING, 40), 15, signal(rng, "fm", SHORT)),
            (wave(RING, az_deg), 40, noise(rng, SHORT)),
        )
        return air(rng, *sources).samples * LEVEL

    pipeline = processor(RING, GSC, frame=SHORT)
    before = pipeline.push(jammed(130)).weights["a"]
    pipeline.set({"beams.a.freeze": True})
    out = pipeline.push(jammed(-60))
    np.testing.assert_array_equal(out.weights["a"], before)
    assert out.frames[0]["beams"][0]["flags"] == ["interference"]
    pipeline.set({"beams.a.az_deg": 41})
    assert gain_db(pipeline.push(jammed(-60)).weights["a"], wave(RING, -60)) < -45


def test_a_known_jammer_stays_known_through_a_change_of_settings(rng):
    wanted = signal(rng, "fm", 2 * SHORT) * frames_on(0, of=2)
    scene = air(rng, (wave(RING, 40), 20, wanted), (wave(RING, 70), 45, noise(rng, 2 * SHORT)))
    pipeline = processor(RING, GSC, frame=SHORT)
    pipeline.push(scene.samples[:SHORT] * LEVEL)
    pipeline.set({"beams.a.az_deg": 42, "beams.a.null_width_deg": 1, "frames.samples": 2048})
    assert gain_db(pipeline.push(scene.samples[SHORT:] * LEVEL).weights["a"], wave(RING, 70)) < -40


@pytest.mark.parametrize(
    "beam", [{"az_deg": 0, "adapt": "gsc"}, BLIND | {"rank": 2}], ids=["gsc", "blind"]
)
def test_sub_bands_keep_one_emitter_and_cancel_a_wide_jammer(rng, beam):
    length, positions = 4 * 16384, line(6)
    wanted, scales = signal(rng, "qpsk", length), 1 + 0.2 * np.fft.fftfreq(length)[:, None]

    def wide(samples, az_deg):
        turns = np.sin(np.radians(az_deg)) * positions[:, 0] * scales
        return np.fft.ifft(np.fft.fft(samples)[:, None] * np.exp(2j * np.pi * turns), axis=0)

    narrow = 30 * signal(rng, "tone", length)[:, None] * wave(positions, 9) * ("az_deg" in beam)
    samples = (
        5.6 * wide(wanted, 0) + 100 * wide(noise(rng, length), 50) + narrow + noise(rng, length, 6)
    )
    output, reports = receive(samples, positions, beam | {"subbands": 16}, rate_hz=2e8)
    truth_db = sinr_db(output, wanted[: len(output)])
    assert truth_db > 19
    assert reports[-1]["sinr_db"] == pytest.approx(truth_db, abs=1.5)
