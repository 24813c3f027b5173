"""Each feed is read by a strict parser, written from its format and not from our writer."""

import json
import re
import urllib.error
import urllib.request
from xml.etree import ElementTree

import numpy as np
import pytest

from rtbf.web.feeds import aggregator_xml, geojson, kraken_csv
from tests.fix.geodesy import course_deg
from tests.running import free_endpoint, simulated, started, wait_until

STATION = {"name": "=roof, <b>&", "lat_deg": 52.5, "lon_deg": -1.25}
SCENE = """
[source]
driver = "sim"
center_hz = 433.92e6
sample_rate_hz = 1e5
emitters = [{ az_deg = 30 }]
[array]
layout = "circle"
elements = 5
radius_wl = 0.4
heading_deg = 100
[frames]
samples = 5000
[station]
name = "=roof, <b>&"
lat_deg = 52.5
lon_deg = -1.25
"""


def read_as_the_kraken_app(text):
    assert text.endswith(" \n")
    for line in text.splitlines():
        fields = line.removesuffix(" ").split(", ")
        assert len(fields) == 17 + 360
        assert fields[5] in ("UCA", "ULA")
        assert fields[12:17] == ["GPS", "R", "R", "R", "R"]
        assert all(re.fullmatch(r"\d+\.\d\d", level) for level in fields[17:])
        assert not re.match(r"[=+@-]", fields[7])
        angle_deg, heading_deg = float(fields[1]), float(fields[10])
        spectrum = np.array(fields[17:], float)
        assert (spectrum.min(), float(fields[11])) == (0, heading_deg)
        assert int(fields[0]) > 1.6e12
        assert int(fields[6]) >= 0
        assert float(fields[2]) > 0
        yield {
            "bearing_deg": (heading_deg + angle_deg) % 360,
            "peak_deg": (heading_deg + 360 - spectrum.argmax()) % 360,
            "frequency_hz": int(fields[4]),
            "place": (float(fields[8]), float(fields[9])),
        }


def read_as_df_aggregator(content):
    data = ElementTree.fromstring(content)
    assert data.tag == "DATA"
    assert int(data.findtext("TIME")) > 1.6e12
    heading_deg = float(data.findtext("LOCATION/HEADING"))
    return {
        "name": data.findtext("STATION_ID"),
        "bearing_deg": (heading_deg + 360 - float(data.findtext("DOA"))) % 360,
        "frequency_hz": float(data.findtext("FREQUENCY")) * 1e6,
        "place": tuple(
            float(data.findtext(f"LOCATION/{key}")) for key in ("LATITUDE", "LONGITUDE")
        ),
        "confidence": int(data.findtext("CONF")),
        "power": float(data.findtext("PWR")),
    }


def test_an_emitter_at_130_degrees_comes_out_there_through_each_feed(tmp_path):
    (tmp_path / "roof.toml").write_text(SCENE)
    address = free_endpoint().removeprefix("tcp://")

    def fetch(route):
        try:
            with urllib.request.urlopen(f"http://{address}/{route}", timeout=30) as reply:
                return reply.read()
        except (urllib.error.URLError, ConnectionError):
            return b""

    with started("run", tmp_path / "roof.toml", "--web", address, "--format", "none"):
        (app,) = read_as_the_kraken_app(wait_until(lambda: fetch("DOA_value.html")).decode())
        aggregator = read_as_df_aggregator(fetch("doa.xml?band=all"))
        station, ray = json.loads(fetch("tracks.geojson"))["features"]
    for feed in (app, aggregator):
        assert feed["bearing_deg"] == pytest.approx(130, abs=0.2)
        assert feed["frequency_hz"] == pytest.approx(433.92e6)
        assert feed["place"] == (52.5, -1.25)
    assert app["peak_deg"] == 130
    assert aggregator["name"] == station["properties"]["name"] == STATION["name"]
    assert min(aggregator["confidence"], aggregator["power"]) > 10  # the aggregator's thresholds
    start, *_, end = (point[::-1] for point in ray["geometry"]["coordinates"])
    assert start == station["geometry"]["coordinates"][::-1] == [52.5, -1.25]
    assert course_deg(start, end) == pytest.approx(130, abs=0.2)


def test_with_no_position_there_is_no_bearing_to_map():
    frame = simulated([{"az_deg": 30}], 0.2, station={"name": "car"})[-1]
    assert frame["tracks"]
    assert kraken_csv([frame]) is None
    for frames in ([frame], []):  # DF-Aggregator would switch the station off at an error
        aggregator = read_as_df_aggregator(aggregator_xml(frames, "car"))
        assert (aggregator["confidence"], aggregator["name"]) == (0, "car")
    assert geojson([frame])["features"] == []


def test_with_no_signal_the_feeds_claim_nothing():
    frame = simulated([], 0.2, station=STATION)[-1]
    assert kraken_csv([frame]) == ""
    assert read_as_df_aggregator(aggregator_xml([frame]))["confidence"] == 0


def test_an_ambiguity_is_drawn_too():
    frame = simulated([{"az_deg": 40}], 0.2, {"array.spacing_wl": 0.8}, station=STATION)[-1]
    rays = [feature["properties"] for feature in geojson([frame])["features"][1:]]
    assert {ray["kind"] for ray in rays} == {"track", "also"}
    assert sorted(ray["bearing_deg"] for ray in rays) == pytest.approx([40, 322.6], abs=0.2)


@pytest.mark.parametrize(
    ("band", "width_hz", "channel_hz", "error_hz"),
    [
        ("survey/1", 11e3, 433_960_000, 500),
        ("survey/7", 11e3, 446_006_250, 500),
        ("survey/2", 125e3, 868_100_000, 10e3),
        ("all", 2.4e6, 1_090_001_000, 64),
    ],
)
def test_stations_that_measure_one_emitter_give_equal_frequencies(
    band, width_hz, channel_hz, error_hz
):
    frame = simulated([{"az_deg": 30}], 0.2, station=STATION)[-1]
    for center_hz in (channel_hz - error_hz, channel_hz + error_hz):
        heard = frame | {"band": band, "bandwidth_hz": width_hz, "center_hz": center_hz}
        told = ElementTree.fromstring(aggregator_xml([heard])).findtext("FREQUENCY")
        assert float(told) == channel_hz / 1e6
