"""Audio, as a browser plays it and as several listeners share it."""

import json
import re
import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit
from urllib.request import urlopen

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.io import wavfile

from rtbf.plan.pipeline import PipelineFile
from tests.running import LINE, PATIENCE_S, started, wait_until
from tests.web.browsing import OVERHEAR, enter, overheard, purity_db, row
from tests.web.stations import metrics, picture, scene, station, url_of

PITCH_HZ = 1000
QUEUE_SNAPSHOTS = (64 << 20) // (4 * 8)  # an engine that waited for so many would lose some


@pytest.fixture
def whistle(tmp_path):
    wave = np.sin(2 * np.pi * PITCH_HZ * np.arange(8000) / 8000)
    wavfile.write(tmp_path / "whistle.wav", 8000, (30000 * wave).astype(np.int16))
    return tmp_path / "whistle.wav"


def test_one_tap_plays_a_jammed_signal_clean_and_one_antenna_does_not(visit, whistle):
    voice = {"az_deg": 20, "snr_db": 15, "signal": "fm", "audio": str(whistle), "offset_hz": 12e3}
    beam = {"name": "b", "az_deg": 20, "adapt": "gsc"}
    emitters, source = [{"az_deg": -35, "snr_db": 35}, voice], {"sample_rate_hz": 64e3}
    tables = scene(emitters, source, array=LINE, frames={"samples": 6400}, beams=[beam])
    with station(tables) as running, visit(running.url, script=OVERHEAR) as page:
        before = running.tap.plan
        for button, narrower_db in (
            (page.locator("tr[data-key='2'] .listen"), 4.1),  # in 25 kHz of the 64
            (row(page, "b").locator(".listen"), 0.0),
        ):
            button.click()
            expect(button).to_have_attribute("aria-pressed", "true")
            found = re.compile(r"2\.40001(1[7-9]|2[0-2]?)\d? GHz|2\.400012 GHz")
            expect(page.locator("#player .frequency")).to_have_value(found)
            wait_until(lambda: purity_db(overheard(page), PITCH_HZ) > 20)
            expect(page.locator("#player .facts")).to_contain_text("gained")
            figures = re.findall(r"(−?\d+) dB", page.locator("#player .facts").text_content())
            alone_db, gained_db = (float(each.replace("−", "-")) for each in figures[1:])
            # Four antennas raise 15 dB to nearly 21 dB. One has the jammer 20 dB above the signal.
            assert alone_db + gained_db == pytest.approx(20.7 + narrower_db, abs=2)
            assert alone_db == pytest.approx(-20 + narrower_db, abs=2)
        page.click("#player .antenna")
        assert purity_db(overheard(page), PITCH_HZ) < -10
        page.click("#player .beam")
        assert purity_db(overheard(page), PITCH_HZ) > 20

        enter(page.locator("#player .frequency"), "2399,985 MHz")
        expect(page.locator("#player .frequency")).to_have_value("2.399985 GHz")
        assert purity_db(overheard(page), PITCH_HZ) < -10
        assert running.tap.plan is before
        page.click("#player .stop")
        wait_until(lambda: not running.tap.sampled_beams())


def test_events_are_listed_by_emitter_and_each_clip_plays(visit, whistle, tmp_path):
    turns = {"snr_db": 20, "signal": "fm", "burst_s": 0.5, "burst_period_s": 1.4}
    emitters = [
        turns | {"az_deg": 20, "offset_hz": 12e3, "audio": str(whistle), "start_s": 0.3},
        turns | {"az_deg": -35, "offset_hz": -12e3, "start_s": 1},
    ]
    tables = scene(emitters, {"sample_rate_hz": 64e3}, array=LINE, frames={"samples": 6400})
    file = PipelineFile(tables, "test.toml", tmp_path)
    with station(file) as running, visit(running.url, script=OVERHEAR) as page:
        expect(page.locator("#clock")).to_contain_text(" s")
        for choice in ("Events…", "Keep clips of events"):
            page.click("#settings")
            page.click(f"#menu :text('{choice}')")
            if choice == "Events…":
                page.click("#form[open] .primary")
                expect(page.locator("#events")).to_be_visible()
        expect(page.locator(".emitter-row")).to_have_count(2)
        whistler = page.locator(".emitter-row", has_text=re.compile(r"· (19\.\d|20\.\d)°"))
        whistler.locator("summary").click()
        expect(whistler.locator("li").first).to_contain_text(re.compile(r"for 0\.(49|5)"))
        whistler.locator("li button:visible").first.click()
        page.wait_for_function("() => heard.length")
        clip = np.array(page.evaluate("[...heard[0]]"))
        assert purity_db(clip[len(clip) // 2 - 3000 :][:6000], PITCH_HZ) > 20
        assert list(tmp_path.glob("clips/*.sigmf-meta"))
        assert str(tmp_path) not in json.dumps(picture(running.url))

        whistler.locator(".listen").click()
        wait_until(lambda: purity_db(overheard(page, 4000), PITCH_HZ) > 20)


def packets(url, query):
    with urlopen(f"{url}station/listen?{query}", timeout=PATIENCE_S) as stream:
        while True:
            kind, size = struct.unpack("<BI", stream.read(5))
            yield kind, stream.read(size)


def test_five_listeners_and_a_stalled_one_cost_a_live_engine_no_sample(tmp_path):
    (tmp_path / "live.toml").write_text("""
        array = { layout = "line", elements = 4, spacing_wl = 0.5 }
        beams = [{ name = "b", az_deg = 20, adapt = "gsc" }]
        [source]
        driver = "sim"
        sample_rate_hz = 1e6
        emitters = [{ az_deg = 20, signal = "tone", offset_hz = 1e5 }, { az_deg = -35 }]
    """)
    wishes = ["kind=track&name=1", "kind=track&name=2", *["kind=beam&name=b"] * 2]
    wishes.append("kind=beam&name=b&mode=am")
    with started("run", tmp_path / "live.toml", "--format=none", "--web", "0") as process:
        url = url_of(process)
        wait_until(lambda: metrics(url).get("rtbf_tracks all") == 2)

        def listen(query):
            """Return once two seconds of audio have come, and the run has had time to lose some."""
            count = 0
            for kind, content in packets(url, query):
                count += len(content) // 2 if kind == 1 else 0
                if not kind and count > 48_000 and metrics(url)["rtbf_samples_total"] > enough:
                    return json.loads(content)
            raise AssertionError("the stream ended")

        with socket.socket() as stalled, ThreadPoolExecutor(5) as pool:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(("127.0.0.1", urlsplit(url).port))
            stalled.sendall(b"GET /station/listen?kind=beam&name=b&mode=usb HTTP/1.1\r\n")
            stalled.sendall(b"Host: localhost\r\n\r\n")
            stalled.recv(1)  # and it never reads again
            enough = metrics(url)["rtbf_samples_total"] + 2 * QUEUE_SNAPSHOTS
            assert len([*pool.map(listen, wishes)]) == 5
            process.terminate()
            said = process.stderr.read()
        assert process.wait(PATIENCE_S) == 0
        assert "snapshots processed, 0 lost" in said
        assert "Traceback" not in said
