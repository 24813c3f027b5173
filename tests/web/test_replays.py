"""A recorded drive in a browser: its controls, its map, and calibrating from its turn."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.calibrate.roofs import (
    Roof,
    pipeline_in,
    save_turn,
    tried,
)
from tests.radar.echoes import rms
from tests.running import PATIENCE_S, frames_of, started, wait_until
from tests.web.browsing import DESKTOP, enter, numbers, opened, said
from tests.web.drives import EAST_M, LENGTH_S, NORTH_M, save_a_pass, true_az_deg, uncalibrated
from tests.web.stations import url_of


@contextmanager
def tile_server():
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}", asked
        server.shutdown()


def test_a_drive_is_paused_sought_hurried_mapped_and_played_again(visit, tmp_path):
    save_a_pass(tmp_path)
    path = uncalibrated(tmp_path, 'output = {log = "log.jsonl"}')
    with (
        started("run", path, "--format=none", "--web=0") as process,
        visit(url_of(process)) as page,
    ):
        expect(page.locator("td.az")).to_have_count(1)
        page.click("#replay button")
        expect(page.locator("#state")).to_have_text("Paused")
        expect(page.locator("#tracks .as-of")).to_have_text("paused")
        page.wait_for_timeout(500)
        clock = page.locator("#clock").text_content()
        page.wait_for_timeout(700)
        assert page.locator("#clock").text_content() == clock

        page.select_option("#replay select", label="20×")
        page.click("#replay button")
        expect(page.locator("#replay button")).to_have_text("Play again")
        expect(page.locator("#fixes")).to_contain_text("bearings")
        lat_deg, lon_deg = re.search(
            r": (\S+), (\S+) ±", page.locator("#fixes").text_content()
        ).groups()
        assert [float(lat_deg) * NORTH_M, float(lon_deg) * EAST_M] == pytest.approx(
            [500, 500], abs=25
        )
        wait_until(lambda: is_drawn_at_the_end(page.evaluate(MARKS)))
        logged = (tmp_path / "log.jsonl").read_text()
        assert frames_of(logged)[-1]["t"] > LENGTH_S - 0.1

        page.click("#add-beam")
        said(page, "Play again to see it.")
        page.select_option("#replay select", label="1×")
        page.click("#replay button")
        expect(page.locator("#clock")).to_have_text(re.compile(r"^[0-4]\.\d s of 20"))
        page.click("#replay button:text('Pause')")
        expect(page.locator("#state")).to_have_text("Paused")
        for t_s in (15, 5):
            page.locator("#replay input").fill(str(t_s))
            expect(page.locator("#clock")).to_have_text(f"{t_s}.4 s of 20.0 s")
            assert numbers(page, "td.az") == pytest.approx([true_az_deg(t_s + 0.35)], abs=0.7)
        expect(page.locator(".beam-row .power")).to_contain_text("dBFS")
        assert (tmp_path / "log.jsonl").read_text() == logged
        process.terminate()
        assert process.wait(PATIENCE_S) == 0


def is_drawn_at_the_end(boxes):
    """The road is 1,000 m long, and the transmitter is 500 m west and north of its end."""
    if not boxes:
        return False
    middle = {
        name: (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        for name, box in boxes.items()
    }
    away_px = np.subtract([middle["fix"], middle["ellipse"]], middle["here"])
    return np.allclose(away_px / max(boxes["path"]["width"], 1), -0.5, rtol=0, atol=0.08)


MARKS = """() => {
    const names = ["here", "path", "fix", "ellipse", "bearing"];
    const marks = names.map(name => document.querySelector(`#map path.${name}`));
    const boxes = marks.map((mark, n) => [names[n], mark?.getBoundingClientRect().toJSON()]);
    return marks.every(Boolean) && Object.fromEntries(boxes);
}"""


def test_a_turn_calibrates_from_the_page_over_tiles_from_the_given_address(browser, tmp_path):
    save_turn(tmp_path, roof := Roof(0), duration_s=12)
    path = uncalibrated(tmp_path, "station = {lat_deg = 52.5, lon_deg = -1.25}")
    with tile_server() as (host, asked):
        options = ["--format=none", "--web=0", f"--web-tiles=http://{host}/{{z}}/{{x}}/{{y}}.png"]
        with (
            started("run", path, *options, "--speed=0.02") as process,
            opened(browser, url_of(process), also=[host], **DESKTOP) as page,
        ):
            expect(page.locator("#map .here")).to_be_visible()
            zoom, x, _ = map(int, re.findall(r"\d+", wait_until(lambda: asked)[0]))
            assert (x + 0.5) / 2**zoom * 360 - 180 == pytest.approx(-1.25, abs=0.1)

            page.click("#calibrate")
            page.select_option("#calibration [name=kind]", "turn")
            enter(page.locator("[name=bearing_deg]"), "40")
            expect(page.locator(".measure")).to_have_text("Finish")
            page.locator("#replay select").evaluate("s => (s.value = 5, s.onchange())")
            expect(page.locator(".coverage")).to_contain_text(re.compile(r"in (69|7\d) of 72"))
            page.click(".measure")
            expect(page.locator("#calibration pre")).to_contain_text("measured response")
            page.click("#calibration .use")
            said(page, "The calibration is in use")
    (file,) = tmp_path.glob("calibration-*.json")
    file.rename(tmp_path / "cal.json")
    pipeline_in(tmp_path)
    assert rms(tried(tmp_path, roof, np.arange(-175.0, 180, 10))[0]) < 0.8
