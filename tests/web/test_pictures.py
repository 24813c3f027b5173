"""What the page and Prometheus are given, against closed forms."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from rtbf.web import pictures, tap
from tests.running import LINE, wait_until
from tests.web.stations import ask, metrics, picture, scene, station

FLAT_OUT = {"paced": False}


def last_picture(tables, duration_s=1.5, query=""):
    with station(tables, duration_s) as ended:
        return picture(ended.url, query)


def curve(drawn):
    return np.array(drawn["az"]), np.array(drawn["db"]) / 10


def line_gain_db(az_deg, look_deg, elements=8, spacing_wl=0.5):
    turns = spacing_wl * (np.sin(np.radians(az_deg)) - np.sin(np.radians(look_deg)))
    return 20 * np.log10(np.abs(np.sinc(elements * turns) / np.sinc(turns)) + 1e-12)


def test_patterns_are_the_array_factor_and_an_adapted_one_has_its_null():
    beams = [
        {"name": "plain", "az_deg": 20},
        {"name": "wide", "az_deg": 20, "subbands": 4},
        {"name": "product", "az_deg": 20, "multiply": [[0, 1, 2, 3], [4, 5, 6, 7]]},
        {"name": "adapted", "az_deg": 20, "adapt": "gsc"},
    ]
    made = last_picture(scene([{"az_deg": -35, "snr_db": 30}], FLAT_OUT, beams=beams))["chosen"]
    for name, elements in (("plain", 8), ("wide", 8), ("product", 4)):
        az_deg, gain_db = curve(made["patterns"][name])
        expected_db = line_gain_db(az_deg, 20, elements)
        assert gain_db[expected_db > -30] == pytest.approx(expected_db[expected_db > -30], abs=0.15)
    at_jammer_db = {name: each["tracks"]["1"] / 10 for name, each in made["patterns"].items()}
    assert at_jammer_db["plain"] == pytest.approx(line_gain_db(-35, 20), abs=0.2)
    assert at_jammer_db["adapted"] < -45


def test_every_spatial_spectrum_peaks_at_the_source():
    with station(scene([{"az_deg": 20, "snr_db": 40}], FLAT_OUT), 0.5) as ended:
        for method in ("capon", "music", "bartlett"):
            spatial = picture(ended.url, f"method={method}")["chosen"]["spatial"]
            az_deg, level_db = curve(spatial)
            assert spatial["method"] == method
            assert az_deg[level_db == 0].mean() == pytest.approx(20, abs=0.3)
    expected_db = line_gain_db(az_deg, 20)
    assert level_db[expected_db > -25] == pytest.approx(expected_db[expected_db > -25], abs=0.2)


def test_the_sky_is_brightest_at_the_source():
    grid = {"layout": "grid", "shape": [3, 3], "spacing_wl": 0.5}
    made = last_picture(scene([{"az_deg": 31, "el_deg": -20}], FLAT_OUT, array=grid), 0.3)
    sky = np.array(made["chosen"]["spatial"]["sky"])
    middles = (np.array(np.unravel_index(sky.argmax(), sky.shape)) + 0.5) / sky.shape
    assert middles * 180 - 90 == pytest.approx([-20, 31], abs=1)


def replaying(folder, samples, **source):
    np.save(folder / "x.npy", samples)
    source |= {"driver": "replay", "path": str(folder / "x.npy"), "center_hz": 1e9}
    return {"source": source | {"sample_rate_hz": 1.024e6}, "array": LINE}


@pytest.mark.parametrize("bits", [None, 12])
def test_a_tone_reads_its_level_and_frequency_and_a_dead_channel_is_named(tmp_path, bits):
    tone = 0.1 * np.exp(2j * np.pi * 100e3 / 1.024e6 * np.arange(8192))[:, None] * [1, 0, 1, 1]
    counts = np.rint(2048 * np.stack([tone.real, tone.imag], axis=-1)).astype(np.int16)
    tables = replaying(tmp_path, counts, bits=12) if bits else replaying(tmp_path, tone)
    run = last_picture(tables | {"frames": {"samples": 4096}})["run"]
    signal = run["signal"]
    assert (np.argmax(signal["db"]), signal["power"]) == (512 + 100, [-200, -2000, -200, -200])
    assert max(signal["db"]) / 10 == pytest.approx(-20, abs=0.1)
    assert (run["dead"], run["flags"]) == ([1], ["dead_channel"])


@pytest.mark.parametrize(("value", "count"), [(0, 64), (np.nan, 64), (1e30, 64), (1, 1)])
def test_hopeless_samples_still_make_a_picture(tmp_path, value, count):
    tables = replaying(tmp_path, np.full((count, 4), value, np.complex64), order="interleaved")
    made = last_picture(tables | {"beams": [{"name": "b", "az_deg": 0}]})
    assert (made["run"]["state"], made["chosen"]["band"]) == ("ended", "all")


def test_surveyed_bands_come_and_go_and_history_is_sent_once():
    tones = [
        {"az_deg": -30, "signal": "tone", "offset_hz": -4e3, "stop_s": 2},
        {"az_deg": 40, "signal": "tone", "offset_hz": 5e3},
    ]
    survey = {"hold_s": 0.5, "resolution_hz": 200}
    with station(scene(tones, FLAT_OUT, survey=survey), 4.0) as ended:
        made = picture(ended.url, "band=gone")
        history, (whole, emitter) = made["history"], made["run"]["frames"]
        assert (whole["band"], made["chosen"]["band"]) == ("survey", emitter["band"])
        assert emitter["center_hz"] == pytest.approx(2.4e9 + 5e3, abs=200)
        assert {round(track[1]) for entry in history for track in entry["tracks"]} == {-30, 40}
        seen = f"seen={history[-3]['n']}&epoch="
        assert picture(ended.url, seen + made["run"]["epoch"])["history"] == history[-2:]
        assert picture(ended.url, seen + "earlier")["history"] == history


def test_nothing_is_copied_or_computed_for_the_page_until_it_is_open(monkeypatch):
    calls = []
    for module, name in ((tap, "glimpse_of"), (pictures, "recent_samples")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda x, f=real, n=name: calls.append(n) or f(x))
    with station(scene([{"az_deg": 20}])) as running:
        wait_until(lambda: metrics(running.url)["rtbf_frames_total"])
        assert ask(running.url, "/tracks.geojson").status == 200
        assert not calls
        wait_until(lambda: picture(running.url)["chosen"])
        assert set(calls) == {"glimpse_of", "recent_samples"}


def test_metrics_and_health_follow_the_run_and_are_all_in_the_manual():
    name = 'a "b" \\ é'
    tables = scene([{"az_deg": 20, "snr_db": 10}], beams=[{"name": name, "az_deg": 20}])
    with station(tables) as running:

        def with_a_track():
            now = metrics(running.url)
            return now.get("rtbf_tracks all") and "rtbf_latency_seconds" in now and now

        now = wait_until(with_a_track)
        assert now["rtbf_strongest_azimuth_degrees all"] == pytest.approx(20, abs=0.3)
        assert now["rtbf_channel_power_decibels 7"] == pytest.approx(-50 + 10.41, abs=0.5)
        assert now[f"rtbf_beam_power_decibels {name}"] == pytest.approx(-40, abs=0.5)
        assert (now["rtbf_center_hertz"], now["rtbf_state running"]) == (2.4e9, 1)
        assert now["rtbf_samples_total"] >= 2000 * now["rtbf_frames_total"] > 0
        manual = (Path(__file__).parents[2] / "docs/web.md").read_text()
        names = {key.split()[0] for key in now if not key.startswith("rtbf_process_")}
        assert names == set(re.findall(r"`(rtbf_\w+)`", manual))
        wait_until(lambda: ask(running.url, "/health").status == 200)

        running.stop.set()
        wait_until(lambda: running.tap.state == "stopped")
        health = ask(running.url, "/health")
        assert (health.status, json.loads(health.text)["state"]) == (503, "stopped")
        assert "rtbf_strongest_azimuth_degrees all" not in metrics(running.url)
