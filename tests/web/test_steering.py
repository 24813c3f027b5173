"""Beams and bands, changed in a browser at both sizes. The phone's locale has a decimal comma."""

import re

import pytest
from playwright.sync_api import expect

from tests.running import LINE, wait_until
from tests.web.browsing import apply, beams, click_in, enter, row, said, settle, told
from tests.web.stations import scene, station

TWO = [{"az_deg": -35, "snr_db": 20}, {"az_deg": 20, "snr_db": 10}]


def test_an_angle_is_taken_as_it_is_typed_or_refused_in_plain_words(visit):
    array = LINE | {"elements": 8, "heading_deg": 100}
    tables = scene(TWO, array=array, beams=[{"name": "a_b", "az_deg": 0, "nulls_az_deg": [60]}])
    with station(tables) as running, visit(running.url) as page:
        box = row(page, "a_b").locator(".az")
        for text, az_deg in [("-7,5", -7.5), ("12,5", 12.5), ("−15", -15), ("12.25°", 12.25)]:
            enter(box, text)
            wait_until(lambda: told(running, "a_b").az_deg == az_deg)  # noqa: B023
        expect(box).to_have_value("12.25")
        for text, words in [
            ("abc", "“abc” is not a number"),
            ("1,2.3", "“1,2.3” is not a number"),
            ("125", "125.0° is out of view. This array sees from −90.0° to 90.0°."),
            ("60", "Beam “a_b” has a null where it points."),
        ]:
            enter(box, text)
            said(page, words)
        box.press("Escape")
        settle(page)
        click_in(page, ".beam-row canvas", 100, -6)  # on the axes' labels
        click_in(page, ".beam-row canvas", 10, 20)
        hub, plot = (page.locator(each).bounding_box() for each in ("#hub", "#polar"))
        click_in(page, "#polar canvas", 18, hub["y"] - plot["y"] + 2)
        row(page, "a_b").locator(".adapt").click()  # which waits for any change before it
        said(page, "now cancels")
        assert told(running, "a_b").az_deg == 12.25

        page.select_option("#up", "north")
        expect(box).to_have_value("112.25")
        enter(box, "65")
        said(page, "points at 65.0°")
        assert told(running, "a_b").az_deg == -35
        box.focus()
        page.locator("#marks [data-key='2']").dispatch_event("click")
        expect(box).to_have_value(re.compile(r"120\.\d|119\.\d"))
        expect(box).to_be_focused()


def test_a_new_beam_is_the_one_that_follows_and_stays_chosen_and_in_view(visit):
    four = [{"name": name, "az_deg": 0} for name in "abcd"]
    with station(scene(TWO, beams=four)) as running, visit(running.url) as page:
        expect(page.locator("td.az")).to_have_count(2)
        page.evaluate("""for (const button of ["#add-beam", "tr[data-key='2'] .follow"])
            document.querySelector(button).click()""")
        said(page, "beam 1 follows track 2")
        assert [beam.follow for beam in running.tap.plan.settings.beams] == [None] * 4 + [2]
        expect(row(page, "beam 1")).to_be_in_viewport(ratio=0.95)
        page.reload()
        expect(row(page, "beam 1").locator("[type=radio]")).to_be_checked()

        row(page, "b").locator(".remove").click(click_count=2, delay=175)
        said(page, "Removed b.")
        page.click("#toast button")
        said(page, "Undone")
        assert [beam.name for beam in running.tap.plan.settings.beams] == [*"abcd", "beam 1"]


def test_a_beam_that_follows_its_own_null_can_stop_and_a_lost_one_stays_put(visit):
    emitters = [TWO[0], {"az_deg": 20, "snr_db": 10, "stop_s": 1}]
    fixed = {"name": "fixed", "az_deg": 20, "nulls_az_deg": [-35]}
    tables = scene(emitters, beams=[fixed, {"name": "lost", "az_deg": 50, "follow": 2}])
    with station(tables | {"tracks": {"coast_s": 0.2}}) as running, visit(running.url) as page:
        follow = page.locator("tr[data-key='1'] .follow")
        follow.click()
        expect(follow).to_have_text("Following")
        wait_until(lambda: beams(running)["fixed"]["az_deg"] < -34)
        follow.click()
        expect(row(page, "fixed").locator(".mode")).to_contain_text("stays put")
        assert told(running, "fixed").nulls_az_deg == [-35]

        expect(row(page, "lost").locator(".mode")).to_contain_text("has no track 2")
        row(page, "lost").locator(".adapt").click()
        said(page, "now cancels")
        seq = running.tap.latest()[0]["seq"]
        wait_until(lambda: running.tap.latest()[0]["seq"] > seq + 2)
        assert beams(running)["lost"]["az_deg"] == pytest.approx(20, abs=1)


def test_a_beam_is_edited_in_both_angles_with_its_nulls_and_its_target(visit):
    grid = {"layout": "grid", "shape": [3, 3], "spacing_wl": 0.5}
    beam = {"name": "b", "az_deg": 0, "follow": "strongest"}
    tables = scene([{"az_deg": 20, "el_deg": 25, "snr_db": 20}], array=grid, beams=[beam])
    with station(tables) as running, visit(running.url) as page:
        expect(row(page, "b").locator(".el")).to_have_value(re.compile(r"2[45]\.\d"))
        enter(row(page, "b").locator(".az"), "-10")
        said(page, "points at −10.0°")
        assert told(running, "b").el_deg == pytest.approx(25, abs=0.5)

        row(page, "b").locator(".edit").click()
        page.locator("#form[open] [name=nulls_az_deg]").fill("-40,5")
        apply(page, nulls_az_deg="55", el_deg="95")
        expect(page.locator("#form .error")).to_have_text("Elevation: The most is 90.")
        page.click("#form summary")
        apply(page, el_deg="5,5", null_width_deg="2")
        refusal = "Beam “b” has null width, which widens adaptive nulls. Add adapt canceller."
        expect(page.locator("#form .error")).to_have_text(refusal)
        page.select_option("#form [name=adapt]", label="canceller")
        apply(page, name="c")
        expect(row(page, "c")).to_be_visible()
        now = told(running, "c")
        assert (now.az_deg, now.el_deg, now.nulls_az_deg) == (-10, 5.5, [-40.5, 55])

        row(page, "c").locator(".edit").click()
        page.select_option("#form[open] [name=follow]", label="track 1")
        apply(page)
        wait_until(lambda: beams(running)["c"]["el_deg"] > 24)


def test_a_band_inside_another_is_chosen_edited_removed_once_and_brought_back(visit):
    bands = [
        {"name": "wide", "offset_hz": 0, "bandwidth_hz": 10e3},
        {"name": "inner", "offset_hz": 0, "bandwidth_hz": 2e3},
        {"name": "last", "offset_hz": 7e3, "bandwidth_hz": 2e3},
    ]
    tables = scene(TWO[:1], bands=bands, beams=[{"name": "b", "band": "inner", "az_deg": 0}])
    with station(tables) as running, visit(running.url) as page:
        inner = page.locator(".band-row[data-key=inner]")
        expect(inner).to_contain_text("2 kHz wide")
        width = page.locator("#spectrum canvas").bounding_box()["width"]
        click_in(page, "#spectrum canvas", (46 + width - 14) / 2, 30)
        expect(inner.locator(".name")).to_have_attribute("aria-pressed", "true")

        inner.locator(".edit").click()
        apply(page, center_hz="2399,999", bandwidth_hz="2,5 kHz")
        expect(page.locator("#form .error")).to_contain_text("Type one with its unit")
        apply(page, center_hz="2399,999 MHz")
        expect(inner).to_contain_text("2.399999 GHz · 2.5 kHz wide")
        edited = running.tap.plan.settings

        inner.locator(".remove").scroll_into_view_if_needed()
        box = inner.locator(".remove").bounding_box()
        for _ in range(2):
            page.mouse.click(box["x"] + 10, box["y"] + 10)
            page.wait_for_timeout(350)
        said(page, "Removed inner and b.")
        expect(page.locator(".band-row .name")).to_have_text(["wide", "last"])
        page.click("#undo")
        expect(page.locator(".band-row .name")).to_have_text(["wide", "inner", "last"])
        now = running.tap.plan.settings
        assert (now.bands, now.beams) == (edited.bands, edited.beams)


def test_a_surveyed_emitter_that_is_kept_has_one_row(visit):
    emitter = {"az_deg": 20, "snr_db": 10, "offset_hz": 4e3, "bandwidth_hz": 1.5e3}
    with station(scene([emitter], survey={})) as running, visit(running.url) as page:
        page.locator("td .follow", has_text="Keep").click()
        apply(page, name="kept")
        expect(page.locator("td .follow")).to_have_text(["Follow"])
        assert sum(len(frame["tracks"]) for frame in running.tap.latest()) == 2
