"""Flags reach fixes, feeds and /health."""

import json

import pytest

from rtbf.fix.joining import Joiner
from rtbf.web.feeds import aggregator_xml, geojson, kraken_csv
from tests.fix.test_command import STATIONS, holds_the_emitter, station_frames
from tests.running import wait_until
from tests.web.stations import ask, scene, station


def fixes_of(frames):
    joiner = Joiner(5, 600)
    for number, frame in enumerate(frames):
        joiner.add(str(number), STATIONS[number], 0, frame)
    return joiner.fixes(0, 0, None)


@pytest.mark.parametrize("on", ["frame", "track"])
def test_a_fix_leaves_out_an_unreliable_station_and_discounts_a_doubtful_one(on, caplog):
    frames = [station_frames(number, wrong_deg=4 * (number == 2))[-1] for number in range(3)]
    marked = frames[2] if on == "frame" else frames[2]["tracks"][0]
    marked["flags"] = ["uncalibrated"]
    (fix,) = fixes_of(frames)
    assert (fix["stations"], fix["flags"]) == (["0", "1"], [])
    assert "'2' are left out while they are flagged uncalibrated" in caplog.text
    marked["flags"] = ["clipped", "gap"]
    (fix,) = fixes_of(frames)
    assert (fix["stations"], fix["flags"]) == (["0", "1", "2"], ["clipped"])
    assert holds_the_emitter(fix)


def test_feeds_mark_an_unreliable_bearing_or_leave_it_out():
    frame = station_frames(0)[-1]
    assert kraken_csv([frame])
    frame["flags"] = ["miswired"]
    assert kraken_csv([frame]) == ""
    assert b"<CONF>0</CONF>" in aggregator_xml([frame])
    assert geojson([frame])["features"][1]["properties"]["flags"] == ["miswired"]


def test_health_is_not_ok_while_bearings_cannot_be_trusted():
    absent = {"az_deg": 0, "offset_hz": 3e4, "bandwidth_hz": 2e4}
    with station(scene([], pilot=absent)) as running:
        wait_until(lambda: "flags" in ask(running.url, "/health").text)
        health = ask(running.url, "/health")
    reply = json.loads(health.text)
    assert (health.status, reply["ok"], reply["flags"]) == (503, False, ["uncalibrated"])
