"""A drive's heading and place: live, in a recording, and in a log beside one."""

import itertools
import json
import math
import random
from datetime import UTC, datetime

import numpy as np
import pytest

import rtbf
from rtbf.capture.route_logs import read_route
from rtbf.stream.route import Route
from rtbf.track.settings import TrackSettings
from rtbf.track.tracker import Tracker
from tests.calibrate.roofs import PLACES_WL, RATE_HZ, save_drive
from tests.doa.scenes import turn_deg, waves
from tests.emulators.gpsd import fix_report, gpsd, nmea
from tests.running import command, frames_of, some
from tests.runtime.service import pipeline_file
from tests.signals import noise
from tests.track.scenes import ALL_ROUND, detection

START_S = 1_704_067_190  # ten seconds before a new year
CIRCLE = {"layout": "circle", "elements": 5, "radius_m": 0.35}


def heading_deg(t_s):
    """Five street corners, of 2 to 6 s."""
    times_s = [5.1, 8.1, 20.6, 23.6, 33.3, 35.3, 50.9, 56.9, 65.4, 68.4]
    return np.interp(t_s, times_s, [90, 180, 180, 90, 90, 0, 0, 180, 180, 270])


def place_deg(t_s):
    """At 8 m/s, from 33° S, 70° W, where a degree is 110,904 m north and 93,453 m east."""
    turns = np.radians(heading_deg(np.arange(0, t_s, 0.01) + 0.005))
    return -33 + 0.08 * np.cos(turns).sum() / 110_904, -70 + 0.08 * np.sin(turns).sum() / 93_453


def utc(t_s):
    return datetime.fromtimestamp(START_S + t_s, UTC)


def as_gpx(seconds):
    points = (
        '<trkpt lat="{:.8f}" lon="{:.8f}">'.format(*place_deg(t))
        + f"<time>{utc(t):%FT%TZ}</time></trkpt>\n"
        for t in seconds
    )
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">'
    return f"{head}<trk><name>Viña</name><trkseg>\n{''.join(points)}</trkseg></trk></gpx>\n"


def as_nmea(seconds, compass_deg=None):
    bodies = []
    for t in seconds:
        lat, lon = (
            f"{int(-each):0{size}}{-each % 1 * 60:08.5f}"
            for each, size in zip(place_deg(t), (2, 3), strict=True)
        )
        bodies.append(
            f"GNRMC,{utc(t):%H%M%S}.00,A,{lat},S,{lon},W,15.55,{heading_deg(t):.1f},{utc(t):%d%m%y},,,A"
        )
        bodies += [f"HEHDT,{compass_deg},T"] * (compass_deg is not None)
    return nmea(*bodies).decode()


def drive_samples(duration_s):
    """An emitter at a true bearing of 30°."""
    times_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    signal = 5 * np.exp(2e3j * times_s)[:, None] * waves(PLACES_WL, 30 - heading_deg(times_s)).T
    return ((signal + noise(np.random.default_rng(0), len(times_s), 5)) / 100).astype(np.complex64)


def played(folder, **tables):
    source = {"driver": "replay", "path": str(folder / "drive.sigmf-meta")}
    return some(
        rtbf.Pipeline({"source": source, "array": CIRCLE, "frames": {"samples": 400}} | tables)
    )


def assert_one_track_at_30(frames, within_deg):
    tracks = some(track for frame in frames for track in frame["tracks"])
    assert {track["id"] for track in tracks} == {1}
    assert all(abs(track["bearing_deg"] - 30) < 4 * track["sigma_deg"] for track in tracks)
    assert [track["bearing_deg"] for track in tracks] == pytest.approx(
        [30] * len(tracks), abs=within_deg
    )


@pytest.mark.parametrize(
    ("frame_s", "sigma_deg", "lag_s"),
    [(0.027, 3, 0), (0.027, 0.3, 0), (0.1, 1, 0.3), (0.3, 1, 0.3)],
)
def test_a_steady_emitter_keeps_its_id_and_an_honest_sigma_through_corners(
    frame_s, sigma_deg, lag_s
):
    rng, route, reports, tracks = random.Random(0), Route(), 0, []
    tracker = Tracker(itertools.count(1), TrackSettings(), ALL_ROUND)
    for t_s in np.arange(0.4, 75, frame_s).tolist():
        while reports <= t_s - lag_s:  # once a second
            route.add_fix(reports, (52, 1), heading_deg(reports) + rng.gauss(0, 0.7), 8)
            reports += 1
        pose, az_deg = route.pose_at(t_s), 30 + 0.3 * t_s - heading_deg(t_s)
        seen = detection(az_deg + 0.7 * sigma_deg * math.sin(math.radians(2 * az_deg)), sigma_deg)
        for track in tracker.update(t_s, frame_s, [seen], pose.heading_deg, pose.heading_sigma_deg):
            misses_deg = (
                turn_deg(track["bearing_deg"] - 30 - 0.3 * t_s),
                turn_deg(track["az_deg"] - az_deg),
            )
            tracks.append((track["id"], *misses_deg, track["sigma_deg"]))
    ids, bearings_deg, azimuths_deg, sigmas_deg = np.array(tracks).T
    assert set(ids) == {1}
    assert np.abs(bearings_deg).max() < 13
    assert np.abs([bearings_deg, azimuths_deg] / sigmas_deg).max() < 3
    assert np.median(sigmas_deg) < 7


def test_a_recordings_headings_and_places_need_no_station(tmp_path):
    captures = {
        start: {"spatial:aperture_azimuth": heading_deg((start + 200) / RATE_HZ)}
        for start in range(0, 72_000, 400)
    }
    captures[400]["core:geolocation"] = {"type": "Point", "coordinates": [-70, -33, 500]}
    save_drive(tmp_path / "drive", drive_samples(9), captures)
    # The pipeline that made it is replayed too, with its angle from the nose and its GPS.
    for tables in ({}, {"array": CIRCLE | {"heading_deg": 45}, "station": {"gpsd": "127.0.0.1:1"}}):
        frames = played(tmp_path, **tables)
        assert_one_track_at_30(frames, 0.5)
        assert [frame["station"]["lat_deg"] for frame in frames] == [None] + [-33] * 179
    assert played(tmp_path, station={"lat_deg": 1, "lon_deg": 2})[-1]["station"]["lon_deg"] == 2


def test_a_recording_with_a_heading_each_second_keeps_its_track_through_a_corner(tmp_path):
    headings = {8000 * t_s: {"spatial:aperture_azimuth": heading_deg(t_s)} for t_s in range(12)}
    save_drive(tmp_path / "drive", drive_samples(12), headings)
    assert_one_track_at_30(played(tmp_path), 30)


@pytest.mark.parametrize("text", [as_gpx, as_nmea])
def test_a_log_beside_a_capture_gives_its_route_and_goes_into_a_recording(tmp_path, text):
    save_drive(tmp_path / "drive", drive_samples(12), {0: {"core:datetime": f"{utc(0):%FT%TZ}"}})
    (tmp_path / "log").write_text(text(range(14)), "utf-8")
    station = {"log": str(tmp_path / "log")}
    frames = played(tmp_path, station=station)
    assert_one_track_at_30(frames, 7)
    last = frames[-1]["station"]
    assert (last["lat_deg"], last["lon_deg"]) == pytest.approx(place_deg(11.975), abs=2e-6)
    assert (last["heading_deg"], last["speed_m_s"]) == pytest.approx((180, 8), abs=0.1)

    source = {"driver": "replay", "path": "drive.sigmf-meta"}
    tables = {"source": source, "array": CIRCLE, "station": station}
    command("record", pipeline_file(tmp_path / "p.toml", tables), "-o", tmp_path / "copy")
    assert_one_track_at_30(
        played(tmp_path, source=source | {"path": str(tmp_path / "copy.sigmf-meta")}), 7
    )


def test_record_stores_a_gpss_heading_and_place_as_sigmf_defines_them(tmp_path):
    from sigmf import sigmffile

    with gpsd(lambda utc_s: fix_report(utc_s, 52.0, -1.5, 40 * utc_s)) as address:
        source = {"driver": "sim", "sample_rate_hz": 1e4, "block_samples": 2000}
        array = CIRCLE | {"heading_deg": 90}
        tables = {"source": source, "array": array, "station": {"gpsd": address}}
        command(
            "record",
            pipeline_file(tmp_path / "p.toml", tables),
            "-o",
            tmp_path / "x",
            "--duration",
            1.2,
        )
    sigmffile.fromfile(tmp_path / "x").validate()
    last = json.loads((tmp_path / "x.sigmf-meta").read_text())["captures"][-1]
    assert last["core:geolocation"] == {"type": "Point", "coordinates": [-1.5, 52.0]}
    at_s = datetime.fromisoformat(last["core:datetime"]).timestamp() + 0.025
    assert turn_deg(last["spatial:aperture_azimuth"] - 90 - 40 * at_s) == pytest.approx(0, abs=1)
    replayed = frames_of(
        command("replay", tmp_path / "x.sigmf-meta", "--set=frames.samples=500").stdout
    )
    assert replayed[-1]["station"]["heading_deg"] == pytest.approx(last["spatial:aperture_azimuth"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_log_may_be_saved_in_any_way_or_cut_off(tmp_path, encoding):
    damaged = as_nmea([2]).replace("3259", "1259").replace("3300", "1300")
    for text in (as_gpx(range(5))[:-60], as_nmea(range(5)) + damaged + "$GNRMC,2359"):
        (tmp_path / "log").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        pose = read_route(tmp_path / "log").pose_at(START_S + 2)
        assert pose[:4] == pytest.approx((*place_deg(2), 90, 8), abs=0.01)


def test_a_compass_in_a_log_comes_before_the_course(tmp_path):
    (tmp_path / "log").write_text(as_nmea(range(4), compass_deg=123.4))
    assert read_route(tmp_path / "log").pose_at(START_S + 1.5).heading_deg == pytest.approx(123.4)


def test_a_log_that_does_not_serve_says_why(tmp_path, caplog):
    save_drive(
        tmp_path / "drive", drive_samples(0.2), {0: {"core:datetime": f"{utc(3600):%FT%TZ}"}}
    )
    station = {"log": str(tmp_path / "log")}
    (tmp_path / "log").write_text(as_gpx(range(3)), "utf-8")
    assert played(tmp_path, station=station)[-1]["tracks"][0]["bearing_deg"] is None
    assert "does not cover that time" in caplog.text
    for text, cause in [("<gpx><trk></gpx>", "not valid GPX"), ("", "no place with a time")]:
        (tmp_path / "log").write_text(text)
        with pytest.raises(rtbf.InputError, match=cause):
            played(tmp_path, station=station)


def test_an_events_sigma_includes_the_error_of_the_heading(tmp_path):
    captures = {0: {"spatial:aperture_azimuth": 90, "rtbf:heading_sigma_deg": 7}}
    samples = drive_samples(2)
    samples[:6000] = samples[10_000:] = noise(np.random.default_rng(1), 6000, 5) / 100
    save_drive(tmp_path / "drive", samples, captures)
    played(tmp_path, events={"log": str(tmp_path / "events.jsonl")})
    (event,) = frames_of((tmp_path / "events.jsonl").read_text())
    assert (event["bearing_deg"], event["sigma_deg"]) == pytest.approx((30, 7), abs=0.5)
