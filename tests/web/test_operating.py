"""A day's work in a browser, at both sizes: trouble, tokens, saving, recording and calibrating."""

import json
import re
import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect

from rtbf.config.presets import presets
from rtbf.plan.pipeline import read_pipeline
from tests.emulators.iio_radios import emulated
from tests.running import LINE, wait_until
from tests.web.browsing import PHONE, apply, enter, numbers, opened, row, said, settle
from tests.web.stations import TOKEN, ask, picture, scene, station

ROOF = """\
# The roof.
[source]
driver = "sim"  # until the radio comes
sample_rate_hz = 2e4
emitters = [{ az_deg = 20, snr_db = 20 }]

[array]
layout = "line"
elements = 4
spacing_wl = 0.5

# It points at the mast.
[[beams]]
name = "b"
az_deg = 0  # roughly
"""
FRAMES = {"frames.samples": 2000}
SMALL_OR_CUT_OFF = """() => [...document.querySelectorAll("button, select, input, summary")]
    .filter(each => each.checkVisibility() && !each.matches(".badge"))
    .filter(each => {
        const box = (each.closest("label") ?? each).getBoundingClientRect();
        return Math.min(box.width, box.height) < 32 || box.left < 0 || box.right > innerWidth;
    }).map(each => each.outerHTML)"""


def desk(running, **request):
    return json.loads(ask(running.url, "/station/desk", request).text)


def test_a_saved_change_is_there_after_a_restart_with_the_comments(visit, tmp_path):
    (path := tmp_path / "roof.toml").write_text(ROOF)
    with station(read_pipeline(path).changed(FRAMES)) as running, visit(running.url) as page:
        expect(page.locator("td.az")).to_have_count(1)
        expect(page.locator("#save")).to_be_hidden()
        enter(row(page, "b").locator(".az"), "7,5")
        page.click("#settings")
        page.click("#menu :text('Station…')")
        apply(page, lat_deg="52,5", lon_deg="−1,25")
        expect(page.locator("#map .here")).to_be_visible()
        for button, name in (("#record", "raw"), (".beam-row .record", "beam-b")):
            page.click(button)
            said(page, re.compile(rf"recordings/{name}-\d{{8}}T"))
        expect(page.locator("#save")).to_have_text("Save 2 changes")
        page.click("#save")
        said(page, "Saved in roof.toml.")
        expect(page.locator("#save")).to_be_hidden()
    assert sorted(file.name[:4] for file in tmp_path.glob("recordings/*-meta")) == ["beam", "raw-"]
    place = "\n[station]\nlat_deg = 52.5\nlon_deg = -1.25\n"
    assert path.read_text() == ROOF.replace("az_deg = 0", "az_deg = 7.5") + place
    with station(read_pipeline(path).changed(FRAMES)) as again:
        assert again.tap.latest()[0]["beams"][0]["az_deg"] == 7.5


def test_a_preset_is_saved_under_a_free_name_and_without_a_tracks_number(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quadrants.toml").write_text("# mine")
    with station(read_pipeline("quadrants").changed({"source.sample_rate_hz": 5e4})) as running:
        for values in ({"beams.boresight.follow": 1}, {"tracks.coast_s": 9}):
            assert desk(running, command="change", steps=[{"command": "set", "values": values}])[
                "ok"
            ]
            if "beams.boresight.follow" in values:
                words = desk(running, command="save")["words"]
        assert desk(running, command="save")["words"] == "Saved in quadrants-2.toml."
    assert "rtbf run quadrants-2.toml" in words
    assert "“boresight” will not follow" in words
    shipped = presets()["quadrants"].read_text()
    expected = tomllib.loads(shipped.replace("250e3", "5e4")) | {"tracks": {"coast_s": 9}}
    assert tomllib.loads(saved := (tmp_path / "quadrants-2.toml").read_text()) == expected
    assert saved.startswith(shipped.splitlines()[0])
    assert (tmp_path / "quadrants.toml").read_text() == "# mine"


def test_a_file_that_cannot_be_written_leaves_the_changes_unsaved(tmp_path):
    (path := tmp_path / "roof.toml").write_text(ROOF)
    with station(read_pipeline(path).changed(FRAMES)) as running:
        desk(running, command="change", steps=[{"command": "set", "values": {"doa.sources": 1}}])
        path.unlink()
        assert "roof.toml: No such file" in desk(running, command="save")["error"]
        assert picture(running.url)["run"]["desk"]["unsaved"] == ["Directions added"]


def test_clipping_comes_first_with_its_channel_and_its_cure(visit):
    source = {"bits": 12, "noise_db": -40, "errors": {"gain_db": [0, 0, 25, 0]}}
    tables = scene([{"az_deg": 20, "snr_db": 15}], source, array=LINE)
    with station(tables) as running, visit(running.url) as page:
        banner = page.locator(".banner", has_text="Clipping")
        expect(banner).to_contain_text("Channel 2 reaches full scale. Lower the gain")
        expect(banner).to_be_in_viewport()
        expect(page.locator("#state")).to_have_class("pill bad")
        expect(page.locator("td.doubts").first).to_contain_text("Clipping")
        page.locator("#history canvas").click(position={"x": 200, "y": 50})
        expect(page.locator("#readout")).to_have_text(re.compile(r"s: track 1 at .*Clipping"))


def test_a_radio_is_tuned_turned_down_and_scanned(visit):
    with emulated("pluto") as radio:
        radio.tables["source"]["sample_rate_hz"] = 6e5
        with station(radio.tables) as running, visit(running.url) as page:
            page.click("#tune")
            apply(page, center_hz="915,5 MHz", gain_db="21")
            said(page, "Radio is changed.")
            expect(page.locator("#about")).to_contain_text("915.5 MHz")
            wait_until(lambda: running.tap.blocks()[-1].gain_db == 21)

            page.click("#scan")
            page.locator("#form[open] [name=centers_hz]").fill("433 MHz")
            apply(page, centers_hz="435 MHz", dwell_s="0,2")
            expect(page.locator("#scan")).to_have_text("Scanning…")
            page.click("#scan")
            page.locator("#form[open] [name=centers_hz]").nth(1).fill("434 MHz")
            apply(page)
            for center_hz in (433e6, 434e6, 433e6):
                wait_until(lambda: abs(radio.board.state().center_hz - center_hz) < 1e3)  # noqa: B023
            page.click("#scan")
            page.click("#form[open] .off")
            said(page, "Scan is off.")
            stays_hz = running.tap.plan.file.tables["source"]["center_hz"]
            expect(page.locator("#about")).to_contain_text(f"{stays_hz / 1e6:.0f} MHz")
            page.wait_for_timeout(600)
            assert radio.board.state().center_hz == pytest.approx(stays_hz, abs=1e3)


def test_a_radars_jammer_stands_outside_the_ranges(visit):
    file = read_pipeline("radar").changed({"source.paced": False})
    with station(file, 0.4) as ended, visit(ended.url) as page:
        (frame,) = ended.tap.latest()
        expect(page.locator("#marks .badge")).to_have_count(len(frame["tracks"]))
        settle(page)
        middles = [
            complex(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            for each in ("#hub", *(f"#marks [data-key='{t['id']}']" for t in frame["tracks"]))
            for box in [page.locator(each).bounding_box()]
        ]
        pixels = {
            t.get("range_m"): abs(at - middles[0])
            for t, at in zip(frame["tracks"], middles[1:], strict=True)
        }
        jammer_px = pixels.pop(None)
        scales = [px / range_m for range_m, px in pixels.items()]
        assert scales == pytest.approx([scales[0]] * len(scales), rel=0.02)
        assert jammer_px > 50e3 * scales[0] / 0.86 + 8  # the last ring is at 0.86 of the rim


def test_tokens_are_corrected_pasted_kept_and_shared_to_look(visit, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    tables = scene([{"az_deg": 20}], beams=[{"name": "b", "az_deg": 0}])
    with station(tables, token_file=tmp_path / "token") as running, visit(running.url) as page:
        box = page.locator("[name=token]")
        expect(box).to_have_attribute("autocapitalize", "none")
        enter(box, TOKEN[:-1])
        expect(page.locator("#wrong-token")).to_be_visible()
        expect(box).to_have_value(TOKEN[:-1])
        enter(box, f"The page is at {running.url}#token={TOKEN}")
        page.click("#settings")
        expect(link := page.locator(".share input")).to_have_value(re.compile("#token="))
        shared = link.input_value()
        assert TOKEN[:10] not in shared
        for address, sign in (
            (f"{running.url}#token=one-from-last-week", "#tools"),
            (shared, "#looking"),
            (running.url, "#tools"),
        ):
            with page.context.new_page() as tab:
                tab.goto(address)
                expect(tab.locator(sign)).to_be_visible()
                expect(tab.locator(".beam-row .az")).to_be_enabled(enabled=sign == "#tools")
                expect(tab.locator(".beam-row .listen")).to_be_enabled()


def test_everything_is_in_reach_of_a_thumb_on_the_narrowest_phone(browser):
    grid = {"layout": "grid", "shape": [3, 2], "spacing_wl": [0.8, 0.5], "heading_deg": 10}
    name = "a rather long name for such a small screen"
    tables = scene(
        [{"az_deg": 40, "el_deg": 10, "snr_db": 20}],
        array=grid,
        bands=[{"name": each, "bandwidth_hz": 8e3} for each in (name, "b")],
        beams=[{"name": name, "band": name, "az_deg": 0}],
    )
    with station(tables) as running, opened(browser, running.url, **PHONE) as page:
        expect(page.locator("td .follow:visible")).to_have_count(2)
        page.locator(".beam-row .adapt").tap()
        page.locator(".beam-row .listen").tap()
        expect(page.locator("#save")).to_be_visible()
        for opener in ("#settings", "#calibrate", ".beam-row .edit"):
            page.locator(opener).tap()
            expect(page.locator("dialog[open]")).to_be_visible()
            assert page.evaluate(SMALL_OR_CUT_OFF) == []
            page.locator("dialog[open] .cancel").tap()


def test_a_beacon_calibrates_the_running_array_step_by_step(visit, tmp_path):
    errors = "errors = { phase_deg = [0, 70, -120, 160] }\n\n[array]"
    (path := tmp_path / "roof.toml").write_text(ROOF.replace("\n[array]", errors))
    file = read_pipeline(path).changed({"source.sample_rate_hz": 3e5, "frames.samples": 30000})
    with station(file) as running, visit(running.url) as page:
        page.click("#calibrate")
        page.click("#calibration .measure")
        expect(page.locator("#calibration .error")).to_have_text("Type the beacon's angle first.")
        enter(page.locator("#calibration [name=az_deg]"), "20,0")
        expect(page.locator(".measured")).to_have_text("Measured so far: 20.0°.")
        expect(page.locator(".warnings")).to_contain_text("Measure more angles")
        lines = page.locator("#calibration pre").text_content().splitlines()
        phases_deg = np.array([line.split()[2] for line in lines[2:6]], float)
        assert phases_deg == pytest.approx([0, 70, -120, 160], abs=1)
        page.click("#calibration .use")
        said(page, "The calibration is in use")
        wait_until(lambda: numbers(page, "td.az") == pytest.approx([20], abs=0.2))
        page.click("#save")
        said(page, "Saved")
    assert (tmp_path / tomllib.loads(path.read_text())["array"]["calibration"]).is_file()
