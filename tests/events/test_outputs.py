"""Events in logs, clips, the terminal, CSV, plots, batches, feeds and fixes."""

import csv
import io
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from sigmf import sigmffile

import rtbf
from rtbf.array import earth
from rtbf.events.roster import Roster
from rtbf.fix.joining import Joiner
from rtbf.outputs.clips import ClipWriter
from rtbf.outputs.summary import Summary
from rtbf.outputs.track_log import EventLog
from rtbf.runtime import stations
from rtbf.stream import wire
from rtbf.stream.block import Block
from rtbf.stream.event import Ended, frame_of
from rtbf.stream.sockets import Subscription
from rtbf.web.feeds import geojson, kraken_csv
from rtbf.web.heard import LastHeard
from tests.events.air import CENTER_HZ, Circle, Sent, air, tag
from tests.events.hearing import ARRAY
from tests.running import command, free_endpoint, some

RATE_HZ = 96e3
SENT = [Sent("a", 0.3, 1.1, 20e3, 40, 30, "tone"), Sent("b", 0.7, 1.6, 22e3, -80, 30, "tone")]
SENT += tag(5, 50, -30e3, 150, every_s=0.35)
STATION = {"name": "hill", "lat_deg": 52.0, "lon_deg": 0.0, "heading_deg": 0.0, "speed_m_s": None}


def event(**keys):
    plain = {"v": 1, "emitter": 1, "band": "all", "t": 1.0, "duration_s": 0.02, "utc_ns": None}
    plain |= {"center_hz": 150e6, "bandwidth_hz": 1e3, "az_deg": 70.0, "el_deg": None}
    plain |= {"bearing_deg": 70.0, "sigma_deg": 1.0, "also": [], "snr_db": 9.0, "clip": None}
    return plain | {"flags": [], "station": STATION} | keys


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    np.save(folder / "air.npy", air(SENT, 2, RATE_HZ) / 1000)
    tuning = "--rate", RATE_HZ, "--center", CENTER_HZ, "--array", f"circle:5:{ARRAY['radius_m']}"
    keys = "--set", f"events.log={folder}/events.jsonl", "--set", f"events.clips={folder}/clips"
    done = command("replay", folder / "air.npy", *tuning, *keys, "--format", "csv")
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    return folder, (folder / "air.npy", *tuning, "--set", "events={}"), done, events


def test_the_log_the_csv_and_the_summary_agree(replay):
    *_, done, events = replay
    rows = [row for row in csv.DictReader(io.StringIO(done.stdout)) if row["kind"] == "event"]
    assert [(float(r["t"]), int(r["emitter"]), r["clip"]) for r in rows] == [
        (e["t"], e["emitter"], e["clip"]) for e in events
    ]
    assert "7 events from 3 emitters." in done.stderr
    assert "on 433.89 MHz: 5 events, one every 0.35" in done.stderr


def test_a_clip_is_valid_sigmf_from_before_the_start_with_the_other_station_nulled(replay):
    (first,) = (e for e in replay[3] if abs(e["t"] - 0.3) < 0.01)
    clip = sigmffile.fromfile(first["clip"])
    clip.validate()
    samples, rate_hz = clip.read_samples().ravel(), clip.get_global_field("core:sample_rate")
    (capture,), (note,) = clip.get_captures(), clip.get_annotations()
    start, count = note["core:sample_start"], note["core:sample_count"]
    assert 0.015 < start / rate_hz < 0.025
    assert 0.015 < (len(samples) - start - count) / rate_hz < 0.025
    assert np.argmax(abs(samples) > abs(samples).max() / 2) == pytest.approx(start, abs=15)
    on, t = samples[start + 30 : start + count - 30], np.arange(count - 60) / rate_hz
    wave = np.exp(2j * np.pi * (CENTER_HZ + 20e3 - capture["core:frequency"]) * t)
    gain = np.vdot(wave, on) / len(on)
    power = 1e3 * 12.5e3 / RATE_HZ * np.mean(abs(Circle().response(40)) ** 2) / 1e6
    assert abs(gain) ** 2 == pytest.approx(power, rel=0.05)
    one_element_db = 30 + 10 * np.log10(12.5e3 / rate_hz)
    assert 10 * np.log10(abs(gain) ** 2 / np.var(on - gain * wave)) > one_element_db + 3


def test_the_terminal_a_plot_and_a_batch_show_them(replay):
    folder, capture, _, events = replay
    table = command("replay", *capture, "--format", "table").stdout
    assert all(f"{each['t']:.3f} s" in table for each in some(events))
    command("plot", folder / "events.jsonl", "-o", folder / "events.svg")
    assert "emitter 3" in (folder / "events.svg").read_text()
    command("batch", *capture, "--last", "--workers", 1, "-o", folder / "all.csv")
    rows = [r for r in csv.DictReader((folder / "all.csv").open()) if r["kind"] == "event"]
    assert [float(row["duration_s"]) for row in rows] == [e["duration_s"] for e in events]


def test_they_are_published(replay):
    endpoint = free_endpoint()
    source = {"driver": "replay", "path": str(replay[0] / "air.npy")}
    source |= {"sample_rate_hz": RATE_HZ, "center_hz": CENTER_HZ}
    tables = {"source": source, "array": ARRAY, "events": {}, "output": {"publish": endpoint}}
    with Subscription(endpoint, [b"event"]) as subscription:
        some(rtbf.Pipeline(tables))
        got = [wire.decode_map(subscription.receive(10)) for _ in replay[3]]
    assert [each["t"] for each in got] == [each["t"] for each in replay[3]]


def test_clips_stay_under_their_cap_across_runs_and_no_other_file_is_touched(tmp_path):
    (tmp_path / "mine.sigmf-data").write_bytes(bytes(300_000))
    block = Block(np.ones((3000, 1), np.complex64), 0, 24e3, 150e6)
    for run in range(2):
        writer = ClipWriter(tmp_path, 100_000)
        for number in range(10 * run, 10 * run + 10):
            name = str(tmp_path / f"clip-{number:06}_0000s-150000000Hz-1.sigmf-meta")
            writer.write_event(Ended(event(clip=name), block))
            assert Path(name).is_file()
            assert sum(path.stat().st_size for path in tmp_path.glob("clip-*")) <= 100_000
    assert sorted(p.name[:11] for p in tmp_path.glob("*-data")) == [
        *("clip-000017", "clip-000018", "clip-000019", "mine.sigmf-")
    ]


def test_the_event_log_rotates_and_will_not_spoil_a_track_log(tmp_path):
    log = EventLog(tmp_path / "e.jsonl", 2000, 3)
    for number in range(50):
        log.write_event(Ended(event(t=number)))
    log.close()
    files = [tmp_path / f"e.jsonl{age}" for age in (".2", ".1", "")]
    times_s = [json.loads(line)["t"] for path in files for line in path.read_text().splitlines()]
    assert (times_s, len([*tmp_path.iterdir()])) == ([*range(50 - len(times_s), 50)], 3)
    (tmp_path / "t.jsonl").write_text('{"v":1,"seq":0}\n')
    with pytest.raises(rtbf.InputError, match="is no event log"):
        EventLog(tmp_path / "t.jsonl", 2000, 3)


def test_the_summary_and_the_feeds_do_not_grow_with_the_events():
    summary, heard, sizes = Summary(), LastHeard(), []
    tracemalloc.start()
    for number in range(6000):
        one = event(t=number, emitter=number // 3, center_hz=1e8 + 1e4 * number)
        summary.write_event(Ended(one))
        heard.take_event(one)
        if number in (2999, 5999):
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 30_000


@pytest.mark.parametrize(
    ("times_s", "interval_s"),
    [([0, 1.5, 3, 6, 7.5, 9, 13.5], 1.5), ([0, 1.1, 4.7, 5.2, 9, 9.8], None)],
)
def test_a_pulse_interval_survives_missed_pulses_and_is_not_made_up(times_s, interval_s):
    roster = Roster()
    for t_s in times_s:
        roster.add(event(t=t_s))
    assert roster.entries[1].interval_s == interval_s


def test_a_feed_keeps_a_silent_emitters_bearing_with_its_true_time_for_a_minute():
    heard, quiet = LastHeard(), frame_of(event(az_deg=None)) | {"seq": 5, "samples": 100}
    heard.take_event(event(utc_ns=1_700_000_000_123_000_000))
    heard.take_frame(quiet | {"t": 50.0})
    frames = [quiet, *heard.frames([quiet])]
    assert kraken_csv(frames).startswith("1700000000123, 70.00, ")
    about = geojson(frames)["features"][1]["properties"]
    assert (about["emitter"], about["coasting"], about["bearing_deg"]) == (1, True, 70)
    heard.take_frame(quiet | {"t": 62.0})
    assert heard.frames([quiet]) == []


def test_a_feed_keeps_a_coasting_tracks_last_bearing_until_the_track_ends():
    heard, on = LastHeard(), frame_of(event(utc_ns=10**18)) | {"seq": 0, "samples": 100}
    off = on | {"utc_ns": 2 * 10**18, "tracks": [on["tracks"][0] | {"coasting": True, "az_deg": 9}]}
    heard.take_frame(on)
    assert heard.frames([on]) == []
    heard.take_frame(off)
    assert kraken_csv([off, *heard.frames([off])]).startswith(f"{10**12}, 70.00, ")
    heard.take_frame(off | {"tracks": []})
    assert heard.frames([]) == []


PLACES_M = {"A": (2000, 3000), "B": (-1500, 2500)}


def reported(name, at_m, ids, turns, late_s=0.0):
    """A station's events of turns on one channel. Its emitters have ids of its own."""
    lat_deg, lon_deg = earth.moved((52.0, 0.0), np.array(at_m, float))
    station = STATION | {"name": name, "lat_deg": lat_deg, "lon_deg": lon_deg}
    for t_s, who in turns:
        way_deg = np.degrees(np.arctan2(*np.subtract(PLACES_M[who], at_m)))
        angles = {"az_deg": way_deg, "bearing_deg": way_deg % 360, "sigma_deg": 0.5}
        yield event(t=t_s + late_s, duration_s=0.8, emitter=ids[who], station=station, **angles)


def place_of(fix):
    at_m = earth.offset_m((52.0, 0.0), (fix["lat_deg"], fix["lon_deg"]))
    return next((who for who in PLACES_M if np.hypot(*(at_m - PLACES_M[who])) < 30), None)


def test_rtbf_fix_crosses_only_events_of_one_turn_and_keeps_an_id_for_each_talker(tmp_path):
    turns = [(1.0, "A"), (2.2, "B"), (3.3, "A"), (30.0, "B"), (31.2, "A")]
    logs = {
        "west": reported("west", (-3000, 0), {"A": 1, "B": 2}, turns),
        "east": reported("east", (3000, 0), {"A": 7, "B": 4}, turns[:2] + turns[3:], 0.2),
    }
    for name, events in logs.items():
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps(e) + "\n" for e in events))
    done = command("fix", "west.jsonl", "east.jsonl", cwd=tmp_path)
    fixes = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(place_of(fix), fix["id"]) for fix in fixes] == [("A", 1), ("B", 2)] * 2 + [("A", 1)]
    support = [(each["station"], each["emitter"], each["track"]) for each in fixes[1]["support"]]
    assert support == [("east", 4, None), ("west", 2, None)]


def test_one_station_that_drives_fixes_each_talker_from_its_own_events():
    turns = [(float(t_s), "AB"[t_s % 2]) for t_s in range(20)]
    events = [
        next(reported("car", (200 * t - 2000, 0), {"A": 1, "B": 2}, [(t, who)])) for t, who in turns
    ]
    heard = [stations.Heard(each["t"], False, "car", each) for each in events]
    fixes = [fix for each in stations.fixes(heard, Joiner(5, 600), {}, 1) for fix in each]
    assert {(place_of(fix), fix["id"]) for fix in fixes} == {("A", 1), ("B", 2)}
    assert fixes[-1]["support"][0]["bearings"] == 10
