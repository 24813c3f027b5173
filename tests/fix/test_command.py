import csv
import json
from contextlib import ExitStack

import msgpack
import numpy as np
import pytest
import zmq

from rtbf.fix.joining import Joiner
from tests.fix.geodesy import course_deg, east_north_m, inside_ellipse
from tests.running import command, frames_of, simulated, started

EMITTER = (52.05, 13.08)
STATIONS = [(52.0, 13.0), (52.0, 13.15), (52.12, 13.08), (52.07, 13.2)]
CIRCLE = {"layout": "circle", "elements": 5, "radius_wl": 0.4}


def station_frames(number, seed=0, wrong_deg=0.0, duration_s=0.3):
    place, heading_deg = STATIONS[number], 70.0 * number
    emitter = {"az_deg": (course_deg(place, EMITTER) - heading_deg + 180) % 360 - 180, "snr_db": -5}
    return simulated(
        [emitter],
        duration_s,
        {"source.seed": 4 * seed + number},
        array={**CIRCLE, "heading_deg": heading_deg + wrong_deg},
        station={"name": f"=s{number}", "lat_deg": place[0], "lon_deg": place[1]},
    )


def holds_the_emitter(fix):
    place = (fix["lat_deg"], fix["lon_deg"])
    return inside_ellipse(EMITTER, place, fix["major_m"], fix["minor_m"], fix["major_bearing_deg"])


def miss_m(fix):
    return np.linalg.norm(east_north_m(EMITTER, (fix["lat_deg"], fix["lon_deg"])))


def saved(path, frames):
    path.write_text("".join(json.dumps(frame) + "\n" for frame in frames))
    return path


@pytest.fixture(scope="module")
def scenes():
    return [station_frames(number, wrong_deg=40 * (number == 3)) for number in range(4)]


@pytest.fixture
def logs(scenes, tmp_path):
    return [saved(tmp_path / f"{number}.jsonl", frames) for number, frames in enumerate(scenes)]


def test_simulated_stations_hold_the_emitter_in_the_ellipse_and_resist_a_wrong_fourth():
    runs = [
        [station_frames(n, seed, 40 * (n == 3), 0.8)[-1] for seed in range(16)] for n in range(4)
    ]
    three, four = [], []
    for seeds in np.random.default_rng(0).integers(16, size=(120, 4)):
        for count, fixes in ((3, three), (4, four)):
            joiner = Joiner(5, 600)
            for number in range(count):
                joiner.add(str(number), STATIONS[number], 0, runs[number][seeds[number]])
            fixes += joiner.fixes(0, 0, None)
    assert len(three) == len(four) == 120
    assert 0.87 < np.mean([holds_the_emitter(fix) for fix in three]) < 1
    assert np.linalg.norm([*map(miss_m, four)]) < 1.2 * np.linalg.norm([*map(miss_m, three)])


def test_logs_give_a_fix_that_names_the_wrong_station(logs):
    (fix,) = frames_of(command("fix", *logs).stdout)
    assert miss_m(fix) < 100
    assert (fix["stations"], fix["rejected"]) == (["=s0", "=s1", "=s2"], ["=s3"])


def test_csv_and_geojson_carry_the_same_place(logs):
    (row,) = csv.DictReader(command("fix", *logs, "--format", "csv").stdout.splitlines())
    point, ellipse = json.loads(command("fix", *logs, "--format", "geojson").stdout)["features"]
    place = [float(row["lat_deg"]), float(row["lon_deg"])]
    assert point["geometry"]["coordinates"] == place[::-1]
    assert json.loads(row["rejected"]) == ["=s3"]
    (ring,) = ellipse["geometry"]["coordinates"]
    reach_m = [np.linalg.norm(east_north_m(place, corner[::-1])) for corner in ring]
    assert ring[0] == ring[-1]
    assert max(reach_m) == pytest.approx(float(row["major_m"]), rel=0.01)


def test_logs_without_a_place_need_one_given(scenes, tmp_path):
    bare = [[{k: v for k, v in f.items() if k != "station"} for f in run] for run in scenes[:2]]
    logs = [saved(tmp_path / f"{number}.jsonl", run) for number, run in enumerate(bare)]
    assert "--at LAT,LON" in command("fix", *logs, status=2).stderr
    (fix,) = frames_of(command("fix", *logs, "--at", "52,13", "--at", "52.0, 13.15").stdout)
    assert miss_m(fix) < 100


def test_one_moving_station_finds_a_fixed_emitter(scenes, tmp_path):
    rng, last, frames = np.random.default_rng(0), scenes[0][-1], []
    for second in range(120):
        place = (52.03, 13.06 + 3e-4 * second)
        bearing_deg = course_deg(place, EMITTER) + rng.normal(0, 1) + 50 * (second % 10 == 0)
        track = {"az_deg": bearing_deg - 90, "bearing_deg": bearing_deg % 360, "sigma_deg": 1.0}
        station = {**last["station"], "lat_deg": place[0], "lon_deg": place[1], "heading_deg": 90}
        tracks = [last["tracks"][0] | track]
        frames.append(last | {"t": second, "station": station, "tracks": tracks})
    done = command("fix", saved(tmp_path / "car.jsonl", frames), "--every", 30)
    first, *_, final = frames_of(done.stdout)
    assert holds_the_emitter(final)
    assert final["major_m"] < 50 < first["major_m"]
    assert final["bearings"] == 108


def test_live_stations_give_a_fix_and_their_end_ends_it(scenes):
    with ExitStack() as stack:
        sockets = [stack.enter_context(zmq.Context.instance().socket(zmq.XPUB)) for _ in range(3)]
        ports = [socket.bind_to_random_port("tcp://127.0.0.1") for socket in sockets]
        process = stack.enter_context(started("fix", *(f"tcp://127.0.0.1:{p}" for p in ports)))
        for socket, frames in zip(sockets, scenes, strict=False):
            assert {socket.recv()[1:] for _ in range(3)} == {b"event", b"frame", b"status"}
            socket.send_multipart([b"frame", b"nonsense"])
            socket.send_multipart([b"frame", msgpack.packb(frames[-1])])
            socket.send_multipart([b"status", msgpack.packb({"v": 1, "state": "ended"})])
        fix = frames_of(process.communicate(timeout=60)[0])[-1]
    assert fix["bearings"] == 3
    assert miss_m(fix) < 100


def bearing_from(place, frame):
    bearing_deg = course_deg(place, EMITTER) % 360
    track = {"az_deg": bearing_deg, "bearing_deg": bearing_deg, "sigma_deg": 1.0}
    return frame | {"tracks": [frame["tracks"][0] | track]}


def test_a_moving_station_finds_a_beacon_that_sends_once_a_minute(scenes):
    joiner, fixes = Joiner(age_s=5, memory_s=600), []
    for second in range(181):
        place = (52.03, 13.06 + 2e-4 * second)
        if second % 60 == 0:
            joiner.add("car", place, second, bearing_from(place, scenes[0][-1]))
        fixes += joiner.fixes(second, second, None)
    assert [fix["bearings"] for fix in fixes] == [2, 3, 4]
    assert miss_m(fixes[-1]) < 10


@pytest.mark.parametrize(("later_s", "count"), [(4, 1), (6, 0)])
def test_a_fixed_stations_bearing_counts_only_for_its_age(scenes, later_s, count):
    joiner = Joiner(age_s=5, memory_s=600)
    for time_s, place in zip((0, later_s), STATIONS, strict=False):
        joiner.add(str(place), place, time_s, bearing_from(place, scenes[0][-1]))
    assert len(joiner.fixes(later_s, 0, None)) == count


def test_a_log_in_a_pipe_is_read_from_its_start(logs):
    (piped,) = frames_of(command("fix", "/dev/stdin", logs[1], input=logs[0].read_text()).stdout)
    assert [piped] == frames_of(command("fix", *logs[:2]).stdout)


def test_a_frame_with_a_number_that_is_none_is_skipped(scenes, logs):
    saved(logs[0], [*scenes[0], scenes[0][-1] | {"t": float("nan")}])
    done = command("fix", *logs)
    assert f"line {len(scenes[0]) + 1} is not a frame" in done.stderr
    assert [fix["t"] for fix in frames_of(done.stdout)] == [scenes[0][-1]["t"]]


def test_one_log_under_two_names_is_refused(logs):
    done = command("fix", logs[0], logs[0].name, cwd=logs[0].parent, status=2)
    assert "named twice" in done.stderr
