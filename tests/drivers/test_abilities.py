"""What drivers say of themselves, with no source opened."""

from dataclasses import replace

import pytest

import rtbf
from rtbf.plan.pipeline import plan_pipeline, read_pipeline
from rtbf.runtime.supervisor import Supervised
from rtbf.sources.pacing import Paced

URI = {"source.uri": "ip:127.0.0.1:9"}


def driver_of(preset, keys=()):
    return plan_pipeline(read_pipeline(preset).changed(dict(keys))).driver


@pytest.mark.parametrize(
    ("preset", "keys", "range_hz", "settle_s", "keeps_phase", "steers"),
    [
        ("pluto", URI, (70e6, 6e9), (0.05, 0.2), True, False),
        ("fmcomms5", URI, (70e6, 6e9), (0.05, 0.2), False, False),
        (
            "phaser",
            URI | {"source.pluto_uri": "ip:127.0.0.1:9"},
            (9.5e9, 11e9),
            (0.05, 0.2),
            True,
            True,
        ),
        ("kraken", {}, (24e6, 1766e6), (1, 5), True, False),
        ("kraken", {"source.protocol": 2}, None, (3, 5), True, False),
        ("soapy", {"source.repeatable_phase": False}, None, (0.1, 0.3), False, False),
    ],
)
def test_a_radio_says_how_it_tunes(preset, keys, range_hz, settle_s, keeps_phase, steers):
    driver = driver_of(preset, keys)
    can = driver.abilities
    assert (can.live, "center_hz" in can.live_keys) == (True, True)
    assert (can.keeps_phase, can.steers) == (keeps_phase, steers)
    assert can.center_range_hz == (range_hz and pytest.approx(range_hz, abs=1e6))
    assert settle_s[0] <= can.settle_s <= settle_s[1]
    assert Supervised(driver).abilities == can
    assert Paced(driver, 1).abilities == replace(can, live=False)


def test_a_change_is_foreseen_and_not_made():
    driver = driver_of("pluto", URI)
    before = driver.describe()
    keys = {"center_hz": 1e9, "lo_offset_hz": 2e5, "sample_rate_hz": 4e6}
    assert driver.foresee(driver.settings.model_copy(update=keys)) == replace(before, **keys)
    assert driver.describe() == before
    with pytest.raises(rtbf.InputError, match="cannot change its uri"):
        driver.foresee(driver.settings.model_copy(update={"uri": "ip:127.0.0.1:10"}))


@pytest.mark.parametrize("preset", ["zmq", "gnuradio"])
def test_a_source_that_cannot_be_tuned_says_so(preset):
    driver = driver_of(preset)
    with pytest.raises(rtbf.InputError, match="cannot change its center_hz"):
        driver.foresee(driver.settings.model_copy(update={"center_hz": 123e6}))


def test_a_driver_that_states_nothing_is_read_from_its_members():
    class Plain(rtbf.Driver):
        def blocks(self):
            yield None

    class Tunable(Plain):
        @property
        def live(self):
            return not super().live

        def change(self, settings):
            return 0

    class Stated(Plain):
        @property
        def abilities(self):
            return replace(super().abilities, live=False)

    settings = rtbf.SourceSettings(driver="mine")
    plain, tunable, stated = (kind(settings, None) for kind in (Plain, Tunable, Stated))
    assert plain.abilities == rtbf.Abilities()
    assert [(d.live, d.abilities.live, d.can_wait) for d in (tunable, stated)] == [
        (False, False, True)
    ] * 2
    assert tunable.foresee(settings.model_copy(update={"center_hz": 1e9})).center_hz == 1e9
