import itertools
import time
from contextlib import closing

import numpy as np
import pytest

import rtbf
from rtbf.engine.engine import Engine
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.runtime.gps import Gps
from rtbf.sim.scene import Scene
from rtbf.sim.settings import SceneSettings
from rtbf.stream.route import Pose, Series
from tests.emulators.gpsd import fix_report, gpsd
from tests.running import free_endpoint, simulated, wait_until

CIRCLE = {"layout": "circle", "elements": 5, "radius_wl": 0.4}
SOURCE = {"driver": "sim", "sample_rate_hz": 1e5, "emitters": [{"az_deg": 30}]}


def test_a_fixed_station_is_in_every_frame():
    station = {"name": "roof", "lat_deg": 52.5, "lon_deg": -1.25}
    frames = simulated([{"az_deg": 30}], 0.3, {"array.heading_deg": 100}, station=station)
    assert frames[0]["station"] == {**station, "heading_deg": 100, "speed_m_s": None}
    assert frames[-1]["tracks"][0]["bearing_deg"] == pytest.approx(130, abs=0.1)


@pytest.mark.parametrize(
    ("station", "words"),
    [
        ({"lat_deg": 52}, "both lat_deg and lon_deg"),
        ({"lat_deg": 95, "lon_deg": 0}, "lat_deg"),
        ({"lat_deg": 1, "lon_deg": 1, "gpsd": "127.0.0.1"}, "Keep one"),
        ({"gpsd": "http://x"}, "host and port"),
    ],
)
def test_a_wrong_station_is_refused(station, words):
    with pytest.raises(rtbf.InputError, match=words):
        simulated([], 0.1, station=station)


def test_on_a_turning_vehicle_one_track_holds_the_true_bearing():
    """At 40°/s, the heading at a frame's start would be 2° out."""
    tables = {"source": SOURCE, "array": CIRCLE, "frames": {"samples": 10_000}}
    plan = plan_pipeline(PipelineFile({**tables, "station": {"gpsd": "127.0.0.1:1"}}, "car"))
    emitter = {"az_deg": 130, "rate_deg_s": -40, "snr_db": 0}
    scene = Scene(SceneSettings(sample_rate_hz=1e5, emitters=[emitter]), plan.settings.antennas)
    engine, gps, start_s = Engine(plan.setup), Gps("127.0.0.1:1"), 1_700_000_000
    gps.pose_at = lambda utc_s: Pose(52.0, 13.0, 40 * (utc_s - start_s) % 360, 10.0)
    engine.shared.pose_of = gps.pose_of
    block = rtbf.Block(
        scene.read(0, 1_000_000), 0, sample_rate_hz=1e5, center_hz=2.4e9, utc_ns=start_s * 10**9
    )
    tracks = [track for result in engine.push(block) for track in result.frame["tracks"]]
    assert len(tracks) > 90
    assert {track["id"] for track in tracks} == {1}
    assert np.array([track["bearing_deg"] for track in tracks]) == pytest.approx(130, abs=0.5)


def test_the_heading_lies_between_two_reports_even_across_north():
    start_s = time.time()
    with (
        gpsd(lambda at_s: fix_report(at_s, 52, 13, 355 + 20 * (at_s - start_s))) as at,
        Gps(at) as gps,
    ):
        wait_until(lambda: time.time() > start_s + 1 and gps.pose_at(time.time()).lat_deg)
        asked_s = time.time() - 0.33
        miss_deg = gps.pose_at(asked_s).heading_deg - (355 + 20 * (asked_s - start_s))
    assert (miss_deg + 180) % 360 - 180 == pytest.approx(0, abs=0.1)


def test_there_is_no_position_until_the_gps_comes_up_and_none_after_it_goes():
    port = int(free_endpoint().rpartition(":")[2])
    tables = {"source": SOURCE, "array": CIRCLE, "frames": {"samples": 5000}}
    pipeline = rtbf.Pipeline({**tables, "station": {"gpsd": f"127.0.0.1:{port}"}})

    def first(condition):
        return next(frame for frame in itertools.islice(frames, 1000) if condition(frame))

    with closing(pipeline.frames()) as frames:
        early = first(lambda frame: frame["tracks"])
        assert early["station"]["lat_deg"] is None
        assert early["tracks"][0]["bearing_deg"] is None
        with gpsd(lambda utc_s: fix_report(utc_s, 52.0, 13.0, 100), port):
            placed = first(lambda frame: frame["station"]["lat_deg"] and frame["tracks"])
        assert placed["station"]["lat_deg"] == 52
        assert placed["tracks"][0]["bearing_deg"] == pytest.approx(130, abs=0.3)
        gone_s = time.time()
        late = first(lambda frame: frame["utc_ns"] / 1e9 > gone_s + 3)
        assert (late["station"]["lat_deg"], late["station"]["heading_deg"]) == (None, None)


def test_a_lost_fix_or_nonsense_gives_no_position():
    reports = [fix_report(time.time(), 52, 13, 0)]
    with gpsd(lambda _: reports[0]) as address, Gps(address) as gps:
        for bad in ({"class": "TPV", "mode": 1}, {"class": "TPV", "mode": 3, "lat": "x", "lon": 1}):
            reports[0] = fix_report(time.time(), 52, 13, 0)
            wait_until(lambda: gps.pose_at(time.time()).lat_deg == 52)
            reports[0] = bad
            wait_until(lambda: gps.pose_at(time.time()) == Pose())


def test_a_fast_compass_still_gives_the_heading_of_a_moment_ago():
    headings = Series()
    for step in range(200):  # 100 Hz, turning at 30° a second
        headings.add(step / 100, 0.3 * step)
    assert headings.at(1.0) == pytest.approx(30, abs=0.7)


def test_a_gpsd_host_with_an_empty_part_is_refused():
    with pytest.raises(rtbf.InputError, match="host and port"):
        rtbf.Pipeline({"source": SOURCE, "array": CIRCLE, "station": {"gpsd": "127..0.1"}})
