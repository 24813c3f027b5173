"""The page in a real browser."""

import math
import re

import pytest
from playwright.sync_api import expect

from tests.running import LINE, wait_until
from tests.web.browsing import beams, click_towards, from_the_hub, numbers, opened, settle
from tests.web.stations import TOKEN, scene, station

TWO = [{"az_deg": -35, "snr_db": 20}, {"az_deg": 20, "snr_db": 10}]
NAME = "<i>roof"


def test_tracks_show_at_their_bearings_and_clicks_steer_a_beam_whose_name_stays_text(browser):
    array = LINE | {"elements": 8, "heading_deg": 100}
    tables = scene(TWO, array=array, beams=[{"name": NAME, "az_deg": 0}])
    with station(tables) as running, opened(browser, running.url) as page:
        expect(page.locator("td.az")).to_have_text([re.compile(r"^−?\d+\.\d°$")] * 2)
        assert numbers(page, "td.az") == pytest.approx([-35, 20], abs=0.3)
        assert numbers(page, "td.bearing") == pytest.approx([65, 120], abs=0.3)
        assert from_the_hub(page, "#marks [data-key='1']") == pytest.approx(-35, abs=0.5)
        assert from_the_hub(page, "#marks [data-key='2']") == pytest.approx(20, abs=0.5)

        expect(page.locator("#picked")).to_contain_text(NAME)
        expect(page.locator(".beam-row")).to_be_visible()
        click_towards(page, 50, 200)
        expect(page.locator("#toast")).to_contain_text(f"{NAME} points at")
        assert wait_until(lambda: beams(running)[NAME]["az_deg"]) == pytest.approx(50, abs=0.5)
        expect(page.locator(".beam-row .name")).to_have_text(NAME)
        assert page.locator("i", has_text="roof").count() == 0

        page.locator("#marks [data-key='2']").dispatch_event("click")
        expect(page.locator(".beam-row .mode")).to_contain_text("follows track 2")
        page.locator(".adapt").click()
        wait_until(lambda: running.tap.plan.settings.beams[0].adapt == "gsc")
        wait_until(lambda: abs(beams(running)[NAME]["az_deg"] - 20) < 0.3)

        page.select_option("#up", "north")
        assert from_the_hub(page, "#marks [data-key='2']") == pytest.approx(120, abs=0.5)
        click_towards(page, 90, 120)
        wait_until(lambda: abs(beams(running)[NAME]["az_deg"] - -10) < 1)


def test_bands_are_dragged_out_of_the_spectrum_and_removed_while_a_beam_listens(browser):
    tone = [{"az_deg": 20, "signal": "tone", "offset_hz": 5e3}]
    tables = scene(tone, beams=[{"name": "a.b", "az_deg": 0}])
    with station(tables) as running, opened(browser, running.url) as page:
        expect(page.locator("td.az")).to_have_count(1)
        settle(page)
        box = page.locator("#spectrum canvas").bounding_box()
        left, width = box["x"] + 46, box["width"] - 60  # within the axes' margins
        page.mouse.move(left + 0.7 * width, box["y"] + 30)
        page.mouse.down()
        page.mouse.move(left + 0.8 * width, box["y"] + 30)
        page.mouse.up()
        page.fill("#form [name=name]", NAME)
        page.click("#form .primary")
        expect(page.locator(".band-row .name")).to_have_text(NAME)
        (band,) = running.tap.plan.settings.bands
        assert (band.center_hz - 2.4e9, band.bandwidth_hz) == pytest.approx((5e3, 2e3), abs=150)

        page.click("#add-band")
        page.fill("#form [name=center_hz]", "915M")
        page.click("#form .primary")
        expect(page.locator("#form .error")).to_contain_text("outside what is sampled")
        page.fill("#form [name=center_hz]", "2399.995 MHz")
        page.click("#form .primary")
        expect(page.locator("#band option")).to_have_text([NAME, "band 1"])
        for name in ("band 1", NAME):
            page.wait_for_timeout(1000)  # or it is taken for a double click
            page.locator(".band-row", has_text=name).locator(".remove").click()
        wait_until(lambda: [frame["band"] for frame in running.tap.latest()] == ["all"])
        assert "a.b" in beams(running)


def test_it_says_when_rtbf_is_gone_and_reconnects_by_itself(browser):
    with browser.new_page() as page:
        with station(scene(TWO)) as first:
            page.goto(first.url)
            expect(page.locator("td.az")).to_have_count(2)
            page.context.set_offline(True)
            expect(page.locator("#state")).to_have_text("Disconnected")
            expect(page.locator("#notice")).to_contain_text("The stream has stopped")
            expect(page.locator("#tracks .as-of")).to_have_text(re.compile(r"\d+ s old"))
            page.context.set_offline(False)
            expect(page.locator("#notice")).to_be_hidden()
            first.stop.set()
            expect(page.locator("#state")).to_have_text("Stopped")
        with station(scene([{"az_deg": 60, "snr_db": 30}]), port=first.port):
            expect(page.locator("td.az")).to_have_text(["60.0°"])
            expect(page.locator("#state")).to_have_text("Running")


def test_a_phone_signs_in_and_points_a_beam_behind_a_circle_with_no_heading(browser, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    circle = {"layout": "circle", "elements": 5, "radius_wl": 0.35}
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
    tables = scene([{"az_deg": -150, "snr_db": 20}], array=circle)
    with (
        station(tables, token_file=tmp_path / "token") as running,
        opened(browser, running.url, color_scheme="dark", **phone) as page,
    ):

        def without_a_heading(route):
            reply = route.fetch()
            made = reply.json() if reply.ok else {}
            for frame in made.get("run", {}).get("frames", ()):
                frame["station"] = {"name": None, "heading_deg": None}
                for track in frame["tracks"]:
                    track |= {"bearing_deg": None, "range_m": 12_500}
            route.fulfill(response=reply, json=made)

        page.route("**/picture?*", without_a_heading)
        for token, shown in (("wrong", "#wrong-token"), (TOKEN, "#marks .badge")):
            page.fill("[name=token]", token)
            page.click("#sign-in button")
            expect(page.locator(shown)).to_be_visible()
        expect(page.locator("td.bearing, td.range")).to_have_text(["–", "12.50 km"])
        assert from_the_hub(page, "#marks .badge") == pytest.approx(-150, abs=1)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        click_towards(page, 135, 90, touch=True)
        expect(page.locator(".beam-row .name")).to_have_text("beam 1")
        assert wait_until(lambda: beams(running))["beam 1"]["az_deg"] == pytest.approx(135, abs=1.5)
        page.unroute_all(behavior="ignoreErrors")


def test_a_run_that_ended_unwatched_shows_its_elevation_and_ambiguity(browser, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    grid = {"layout": "grid", "shape": [4, 3], "spacing_wl": [0.8, 0.5]}
    tables = scene([{"az_deg": 40, "el_deg": 10, "snr_db": 20}], {"paced": False}, array=grid)
    with (
        station(tables, 2.0, token_file=tmp_path / "token") as running,
        opened(browser, f"{running.url}#token={TOKEN}") as page,
    ):
        expect(page.locator("#notice")).to_contain_text("The stream has ended")
        assert page.url == running.url
        lobe = math.sin(math.radians(40)) - 1 / 0.8 / math.cos(math.radians(10))
        expected = [math.degrees(math.asin(lobe)), 40]
        assert sorted(numbers(page, "td.az, td.also")) == pytest.approx(expected, abs=0.3)
        expect(page.locator("td.also")).to_contain_text(re.compile(r"° el (9\.\d|10\.\d)°"))
        assert numbers(page, "td.el") == pytest.approx([10], abs=0.3)
        expect(page.locator("#sky")).to_be_visible()
        expect(page.locator("#add-beam")).to_be_disabled()
