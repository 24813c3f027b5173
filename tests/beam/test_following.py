"""Choosing the target: ranks, sectors, a beam for each, and nulls that follow."""

import json

import numpy as np
import pytest
import zmq

import rtbf
from rtbf.stream import wire
from tests.beam.runs import LEVEL, air, moving, noise, processor, signal, sinr_db
from tests.beam.scenes import circle, gain_db, line, wave
from tests.running import free_endpoint, simulated, some

RING, RATE_HZ, FRAME = circle(5, 0.35), 5e3, 1024
T_S = np.arange(90 * FRAME) / RATE_HZ
LAST_TURN = slice(70 * FRAME, 80 * FRAME)


@pytest.fixture(scope="module")
def mobile():
    """It talks for 3 s, and again after 10 s and 20°, beside a jammer and a weaker beacon."""
    rng = np.random.default_rng(1)
    talk = signal(rng, "fm", len(T_S)) * ((T_S > 1) & ((T_S - 1) % 13 < 3))
    return air(
        rng, (moving(RING, -100 + 2 * T_S), 20, talk), (wave(RING, 130), 45, noise(rng, len(T_S)))
    )


def heard(scene, *beams):
    return processor(RING, *beams, frame=FRAME, rate_hz=RATE_HZ).push(scene.samples * LEVEL)


@pytest.mark.parametrize(
    "keys",
    [
        {"follow": "strongest", "rank": 2, "adapt": "gsc"},
        {"follow": "strongest", "follow_range_deg": [200, 0], "adapt": "gsc"},
        {"follow": 2, "adapt": "gsc"},
        {"follow": 2, "nulls_follow": [1]},
        {"adapt": "blind", "rank": 2},
    ],
    ids=str,
)
def test_a_mobile_is_taken_up_again_after_a_pause(mobile, keys):
    out = heard(mobile, keys)
    assert sinr_db(out.beams["a"][LAST_TURN], mobile.wanted[LAST_TURN]) > 20
    frame = out.frames[78]
    (track,) = [each for each in frame["tracks"] if each["az_deg"] < 0]
    assert track["id"] != 2
    assert frame["beams"][0]["track"] == track["id"]
    assert out.frames[50]["beams"][0]["flags"] == ["no_signal"]


@pytest.mark.parametrize("adapt", ["gsc", "blind"])
def test_each_emitter_keeps_one_name(mobile, adapt):
    out = heard(mobile, {"follow": "each", "adapt": adapt})
    assert list(out.beams) == ["a/1", "a/2"]
    padded = np.r_[np.zeros(len(T_S) - len(out.beams["a/2"])), out.beams["a/2"]]
    assert sinr_db(padded[LAST_TURN], mobile.wanted[LAST_TURN]) > 20
    assert [each["name"] for each in out.frames[0]["beams"]] == ["a/1"]


def test_each_keeps_to_its_sector_and_a_long_silence_ends_a_beam_but_not_its_name():
    rng, t_s = np.random.default_rng(2), np.arange(40 * FRAME) / FRAME
    talk = signal(rng, "fm", len(t_s)) * ((t_s < 2) | (t_s > 38))
    scene = air(rng, (wave(RING, 20), 20, talk), (wave(RING, 130), 30, noise(rng, len(t_s))))
    beam = {"follow": "each", "follow_range_deg": [0, 90], "adapt": "gsc"}
    frames = processor(RING, beam, frame=FRAME, rate_hz=FRAME).push(scene.samples * LEVEL).frames
    names = [[each["name"] for each in frames[number]["beams"]] for number in (0, 20, 35, 39)]
    assert names == [["a/1"], ["a/1"], [], ["a/1"]]


def test_rank_goes_by_the_power_while_on_the_air():
    rng, length = np.random.default_rng(3), 4 * 16384
    burst = signal(rng, "fm", length) * (np.arange(length) % 16384 < 800)
    scene = air(rng, (wave(RING, 20), 25, burst), (wave(RING, 130), 20, noise(rng, length)))
    out = processor(RING, {"adapt": "blind"}).push(scene.samples * LEVEL)
    assert sinr_db(out.beams["a"], burst) == pytest.approx(scene.best_db, abs=1)


def test_an_adaptive_beam_follows_a_track_that_is_under_the_noise():
    rng = np.random.default_rng(4)
    scene = air(rng, (wave(line(4), 25), -12, noise(rng, 6 * 16384)))
    out = processor(line(4), {"follow": "strongest", "adapt": "gsc"}).push(scene.samples * LEVEL)
    report = out.frames[-1]["beams"][0]
    assert (report["az_deg"], report["track"]) == (pytest.approx(25, abs=2), 1)


def test_a_null_moves_with_its_track():
    rng, t_s = np.random.default_rng(5), T_S[: 20 * FRAME]
    scene = air(rng, (moving(RING, 120 + 5 * t_s), 30, noise(rng, len(t_s))))
    weights = heard(scene, {"az_deg": 0, "nulls_follow": [1]}).weights["a"]
    assert gain_db(weights, wave(RING, 140)) < -45
    assert gain_db(weights, wave(RING, 0)) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "keys", [{"follow": "strongest", "adapt": "gsc"}, {"adapt": "blind"}], ids=str
)
def test_each_of_the_surveys_emitters_gets_a_beam_on_its_own_slice(keys):
    rng, t = np.random.default_rng(6), np.arange(12 * 16384)
    offsets_hz, talk = (-60e3, 40e3), np.exp(3j * np.sin(2 * np.pi * 1e3 * t / 250e3))
    sources = [
        (wave(RING, az_deg), 20, talk * np.exp(2j * np.pi * offset_hz * t / 250e3))
        for az_deg, offset_hz in zip((20, 130), offsets_hz, strict=True)
    ]
    out = processor(RING, keys, survey={}).push(air(rng, *sources).samples * LEVEL)
    last = {frame["band"]: frame for frame in out.frames if frame["beams"]}
    assert sorted(last) == ["survey/1", "survey/2"]
    for band, frame in last.items():
        (report,) = frame["beams"]
        assert report["name"] == band.replace("survey", "a")
        assert report["track"] == some(frame["tracks"])[0]["id"]
        assert report["sinr_db"] > 35
        samples = out.beams[report["name"]][200:] / LEVEL
        assert len(samples) < len(t) / 2
        assert abs(samples) == pytest.approx(10, rel=0.1)  # the other emitter would beat with it


def test_the_surveys_beams_are_recorded_each_to_its_own_file(tmp_path):
    emitters = [
        {"az_deg": az, "snr_db": 20, "offset_hz": az * 1e3, "bandwidth_hz": 4e3} for az in (-20, 30)
    ]
    beams = [{"name": "a", "adapt": "blind", "record": str(tmp_path / "a")}]
    simulated(emitters, 0.5, survey={}, beams=beams)
    metas = [json.loads(path.read_text()) for path in tmp_path.glob("a-*.sigmf-meta")]
    low_hz, high_hz = sorted(meta["captures"][0]["core:frequency"] for meta in metas)
    assert high_hz - low_hz == pytest.approx(50e3, abs=2e3)


def test_a_subscriber_to_one_of_each_gets_its_samples():
    endpoint, topic = free_endpoint(), wire.beam_topic("a/2")
    emitters = [{"az_deg": -20, "snr_db": 40}, {"az_deg": 30, "snr_db": 15}]
    beams = [{"name": "a", "adapt": "blind", "follow": "each"}]
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(topic)
        socket.connect(endpoint)
        simulated(emitters, 1, {"source.paced": True}, beams=beams, output={"publish": endpoint})
        assert socket.poll(1000)
        assert socket.recv_multipart()[0] == topic


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, 'Give it az_deg, follow = "strongest", or adapt = "blind"'),
        ({"az_deg": 0, "rank": 2}, "has rank, which needs"),
        ({"adapt": "blind", "follow": "each", "rank": 2}, "has rank, which needs"),
        ({"az_deg": 0, "follow_range_deg": [0, 90]}, "follows nothing"),
        ({"follow": "each", "follow_range_deg": [9, 9]}, "empty follow_range_deg"),
        ({"follow": "all"}, 'should be "strongest", "each", or a track'),
        ({"adapt": "blind", "monopulse": True}, "no use for monopulse"),
        ({"az_deg": 0, "protect_width_deg": 5}, 'Add adapt = "gsc"'),
        ({"az_deg": 0, "nulls_follow": [1, 2, 3, 4, 5]}, "Shorten nulls_follow"),
    ],
)
def test_keys_that_make_no_sense_together_are_refused_with_the_fix(keys, message):
    with pytest.raises(rtbf.InputError, match=message):
        processor(RING, keys)
