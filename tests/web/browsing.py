"""Opening the page in a real browser, and doing there what a person would."""

import math
import re
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import expect

PATIENCE_MS = 120_000
DESKTOP = {"viewport": {"width": 1280, "height": 900}, "locale": "en-GB"}
PHONE = {
    "viewport": {"width": 320, "height": 640},
    "locale": "de-DE",
    "has_touch": True,
    "is_mobile": True,
}


@contextmanager
def opened(browser, url, script="", also=(), **options):
    """A page that must raise no error, and ask nothing of any other host."""
    with browser.new_context(**{"viewport": {"width": 1280, "height": 900}} | options) as context:
        page, errors, asked = context.new_page(), [], set()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda said: "Security Policy" in said.text and errors.append(said.text))
        page.on("request", lambda request: asked.add(urlsplit(request.url).netloc))
        page.add_init_script(script)
        page.goto(url)
        yield page
        assert not errors
        assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
        assert asked - {""} == {urlsplit(url).netloc, *also}


def settle(page):
    """Wait until the polar plot stands still. It is resized as the cards beside it fill."""
    page.evaluate("""async () => {
        const place = () => JSON.stringify(document.querySelector("#hub").getBoundingClientRect());
        for (let still = 0, last; still < 4; last = place()) {
            await new Promise(drawn => setTimeout(() => requestAnimationFrame(drawn), 100));
            still = place() === last ? still + 1 : 0;
        }
    }""")


def from_the_hub(page, selector):
    """The screen angle of an element's middle, clockwise from straight up."""
    settle(page)
    right, up = page.locator(selector).evaluate("""mark => {
        const [a, b] = [mark, document.querySelector("#hub")].map(e => e.getBoundingClientRect());
        return [a.x + a.width / 2 - b.x - b.width / 2, b.y + b.height / 2 - a.y - a.height / 2];
    }""")
    return math.degrees(math.atan2(right, up))


def click_towards(page, angle_deg, pixels, touch=False):
    settle(page)
    hub = page.locator("#hub").bounding_box()
    x = hub["x"] + hub["width"] / 2 + pixels * math.sin(math.radians(angle_deg))
    y = hub["y"] + hub["height"] / 2 - pixels * math.cos(math.radians(angle_deg))
    (page.touchscreen.tap if touch else page.mouse.click)(x, y)


def numbers(page, selector):
    texts = page.locator(selector).all_text_contents()
    return [float(re.match(r"-?[\d.]+", text.replace("−", "-"))[0]) for text in texts]


def beams(running):
    return {beam["name"]: beam for frame in running.tap.latest() for beam in frame["beams"]}


def told(running, name):
    """A beam's settings."""
    return next(beam for beam in running.tap.plan.settings.beams if beam.name == name)


def row(page, name):
    return page.locator(f".beam-row[data-key='{name}']")


def said(page, words):
    expect(page.locator("#toast")).to_contain_text(words)


def enter(box, text):
    """The last keys are really pressed, since filling a box sends none."""
    box.fill(text[:-2])
    box.press_sequentially(f"{text[-2:]}\n")


def apply(page, **values):
    """Fill in the open form, and send it."""
    for name, value in values.items():
        page.locator(f"#form[open] [name={name}]").last.fill(value)
    page.click("#form .primary")


def click_in(page, selector, x, y):
    """Click so many pixels into an element. Negative ones count from its far side."""
    box = page.locator(selector).bounding_box()
    page.click(selector, position={"x": x % box["width"], "y": y % box["height"]})


# It keeps the samples that the page gives to the loudspeaker, with the gain that they pass through.
OVERHEAR = """
window.heard = [];
const { connect, start } = AudioBufferSourceNode.prototype;
Object.assign(AudioBufferSourceNode.prototype, {
    connect(to) { return connect.call(this, (this.gain = to.gain, to)); },
    start(...when) {
        const isAudible = this.context.state === "running" && this.gain?.value !== 0;
        if (isAudible) heard.push(this.buffer.getChannelData(0));
        start.apply(this, when);
    },
});
"""


def overheard(page, count=6000):
    """The next samples that are played."""
    page.evaluate("heard.length = 0")
    page.wait_for_function(f"() => heard.reduce((sum, each) => sum + each.length, 0) >= {count}")
    return np.array(page.evaluate("heard.flatMap(each => [...each])"))[:count]


def purity_db(audio, pitch_hz, rate_hz=24_000):
    """The power at one pitch, against all the rest."""
    power = np.abs(np.fft.rfft(audio * np.hanning(len(audio)))) ** 2
    near = np.abs(np.fft.rfftfreq(len(audio), 1 / rate_hz) - pitch_hz) < 20
    return 10 * np.log10(power[near].sum() / power[~near].sum())
