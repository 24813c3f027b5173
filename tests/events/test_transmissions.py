"""Each transmission is one event, with its own times, frequency, bearing and emitter."""

import json

import numpy as np
import pytest

from tests.events.air import CENTER_HZ, Circle, Sent, air, hopper_and_packets, tag, talkers
from tests.events.hearing import (
    each_has_one_id,
    events_in,
    heard,
    matched,
    processor,
    stepping_noise,
    worst_miss_deg,
)


@pytest.mark.parametrize(
    ("snrs_db", "offset_hz"), [((30, 22, 15), 10e3), ((5, 2, 0), 10e3), ((60, 50, 40), 0)]
)
def test_talkers_ten_degrees_apart_have_an_event_a_turn_and_an_id_each(snrs_db, offset_hz):
    pairs, left = heard(talkers(snrs_db, offset_hz), 20, 48e3, 0.005)
    assert (len(pairs), left) == (9, [])
    assert each_has_one_id(pairs)
    assert worst_miss_deg(pairs) < 5
    assert not {"cut", "overlapped", "moving"} & {f for _, e in pairs for f in e["flags"]}


@pytest.mark.parametrize(("snr_db", "spacing_hz"), [(20, 25e3), (6, 25e3), (20, 12.5e3)])
def test_a_hopper_beside_a_packet_sender_is_timed_within_3_ms(snr_db, spacing_hz):
    sent = hopper_and_packets(2, 240e3, snr_db, spacing_hz=spacing_hz)
    pairs, left = heard(sent, 2, 240e3, 0.003)
    assert len(pairs) >= 0.95 * len(sent)
    assert len(left) <= 2
    assert each_has_one_id(pairs)
    assert len({event["emitter"] for event in left} - {e["emitter"] for _, e in pairs}) == 0


@pytest.mark.parametrize("rate_hz", [48e3, 240e3])
def test_a_tag_at_28_db_hz_is_found_without_its_frequency(rate_hz):
    pairs, left = heard(tag(40, every_s=0.1537), 6.7, rate_hz, 0.012)
    assert (len(pairs) >= 35, left) == (True, [])
    assert each_has_one_id(pairs)
    assert np.median([e["center_hz"] for _, e in pairs]) == pytest.approx(CENTER_HZ + 7210, abs=20)
    assert np.median([e["az_deg"] for _, e in pairs]) == pytest.approx(70, abs=4)


def test_faint_tags_on_their_own_frequencies_are_two_emitters():
    other = [s._replace(who="other") for s in tag(15, 30, -9100, 100, every_s=0.23)]
    pairs, _ = heard(tag(15, 30, every_s=0.21) + other, 4, 48e3, 0.012)
    assert len(pairs) >= 28
    assert each_has_one_id(pairs)


def test_noise_that_steps_by_14_db_is_no_event_however_coupled_unequal_or_offset():
    noise = stepping_noise(10, 48e3, seed=1)
    assert events_in(noise, 48e3) == []
    spoilt = noise @ Circle().errors.T * [1, 1.3, 0.7, 1, 1] + [3, 1j, 0, -2, 0.1]
    spoilt[150_000:300_000, 2] += air([], 150 / 48, 48e3, noise=5)[:, 0]
    assert events_in(spoilt, 48e3) == []


@pytest.mark.parametrize(
    ("kind", "width_hz"),
    [
        *(("tone", 1e3), ("am", 6e3), ("noise", 300), ("noise", 100e3)),
        *(("ook", 4e3), ("bpsk", 20e3), ("wide_fsk", 100e3)),
    ],
)
def test_any_kind_of_signal_is_one_event_from_8_to_50_db(kind, width_hz):
    sent = [
        Sent("x", 0.1 + 0.45 * n, 0.35 + 0.45 * n, 31e3, 30, snr_db, kind, width_hz)
        for n, snr_db in enumerate((8, 25, 50))
    ]
    pairs, left = heard(sent, 1.4, 240e3)
    assert (len(pairs), left) == (3, [])
    assert each_has_one_id(pairs)


def test_width_and_snr_are_those_that_were_sent():
    ((_, event),), _ = heard([Sent("x", 0.2, 0.7, -40e3, 30, 12, "noise", 30e3)], 1, 240e3)
    gain_db = 10 * np.log10(np.mean(abs(Circle().response(30)) ** 2))
    assert event["bandwidth_hz"] == pytest.approx(30e3, rel=0.05)
    assert event["center_hz"] == pytest.approx(CENTER_HZ - 40e3, abs=300)
    assert event["snr_db"] == pytest.approx(12 + gain_db, abs=0.6)


def test_stations_that_talk_over_each_other_keep_their_own_bearings_and_ids():
    sent = [
        *(Sent("a", 0.2, 1.2, 1e4, 40, 25), Sent("b", 0.8, 1.8, 1e4, 50, 22)),
        *(Sent("a", 1.8, 2.3, 1e4, 40, 25), Sent("c", 2, 2.1, 1e4, -100, 15)),
        *(Sent("c", 2.6, 3.4, 1e4, -100, 15), Sent("a", 2.9, 3.1, 1e4, 40, 30)),
    ]
    pairs, left = heard(sent, 3.6, 48e3)
    assert (len(pairs), left) == (6, [])
    assert each_has_one_id(pairs)
    assert worst_miss_deg(pairs) < 5
    assert ["overlapped" in event["flags"] for _, event in pairs] == [0, 0, 0, 1, 0, 1]


def test_neighbouring_channels_stay_apart_even_on_one_mast():
    sent = [Sent("a", 0.2, 1.2, 1e4, 40, 40), Sent("b", 0.5, 1.5, 22.5e3, 50, 15)]
    pairs, left = heard([*sent, Sent("a", 0.7, 1.8, -2.5e3, 40, 35)], 2, 96e3)
    assert (len(pairs), left) == (3, [])
    assert each_has_one_id(pairs)


def test_a_signal_that_fills_the_band_from_start_to_end_is_cut_and_hides_no_other():
    sent = [Sent("a", 0, 2, 0, 40, 10, "noise", 96e3), Sent("b", 1, 1.5, 22.5e3, -50, 15)]
    pairs, left = heard(sent, 2, 96e3)
    assert ([("cut" in event["flags"]) for _, event in pairs], left) == ([True, False], [])
    assert worst_miss_deg(pairs) < 5


@pytest.mark.parametrize(("kind", "width_hz"), [("noise", 20e3), ("bpsk", 10e3)])
def test_hops_whose_spectra_touch_are_still_an_event_each(kind, width_hz):
    sent = [s._replace(kind=kind, width_hz=width_hz) for s in hopper_and_packets(1, 240e3, 25, 2)]
    pairs, _ = heard(sent, 1, 240e3, 0.003)
    assert len(pairs) >= 0.9 * len(sent)


def test_fm_on_the_very_centre_is_told_from_the_receivers_dc():
    sent = [Sent("a", 0, 1, 0, 40, 25), Sent("b", 1.3, 2, 0, 50, 25)]
    samples = air(sent, 2, 48e3) + np.array([2, 1j, 3, -1, 0])
    pairs, left = matched(sent, events_in(samples, 48e3), 0.01)
    assert (len(pairs), left) == (2, [])


@pytest.mark.parametrize("dc", [0.15, 0.4, 5])
def test_dc_is_no_event_and_hides_none_in_a_short_visit(dc):
    sent = [Sent("a", 0, 0.2, 20e3, 40, 30)]
    pairs, left = matched(sent, events_in(air(sent, 0.2, 96e3) + dc, 96e3), 0.01)
    assert (len(pairs), left) == (1, [])


def test_a_receivers_mirror_image_is_no_event():
    sent = [Sent("a", 0.2, 0.8, 20e3, 40, 45)]
    samples = air(sent, 1, 96e3)
    pairs, left = matched(sent, events_in(samples + 0.03 * samples.conj(), 96e3), 0.01)
    assert (len(pairs), left) == (1, [])


@pytest.mark.parametrize("channels", [2, 3, 12])
def test_any_number_of_channels_will_do(channels):
    pairs, left = heard(talkers()[:5], 7, 48e3, array=Circle(1, channels))
    assert (len(pairs), left) == (5, [])


def test_a_mobile_keeps_its_id_through_silences_beside_a_fixed_station():
    turns = [(0.2, 2), (6, 7.5), (8, 9), (14, 15)]
    sent = [Sent("mobile", *turn, 1e4, lambda t: 3 * t, 25) for turn in turns]
    sent += [Sent("fixed", *turn, 1e4, -20, 25) for turn in [(3, 4), (10, 11)]]
    pairs, left = heard(sent, 15.5, 48e3)
    assert (len(pairs), left) == (6, [])
    assert each_has_one_id(pairs)
    assert "moving" in pairs[0][1]["flags"]


def test_a_moving_beacon_keeps_its_id():
    pairs, _ = heard(tag(8, 55, az_deg=lambda t: 4 * t), 9, 48e3)
    assert len(pairs) == 8
    assert each_has_one_id(pairs)


@pytest.mark.parametrize("turn_deg", [8, 35, 90, 170])
def test_emitters_keep_their_ids_and_bearings_when_the_station_turns_in_a_silence(turn_deg):
    engine, events = processor(48e3, frames={"samples": 4800}), []
    for heading_deg in (0, turn_deg, 2 * turn_deg):
        places = enumerate((40, 50, 250))
        sent = [Sent("", 0.1 + n / 2, 0.35 + n / 2, 1e4, at - heading_deg, 25) for n, at in places]
        engine.set({"array.heading_deg": heading_deg})
        events += engine.push(air(sent, 2, 48e3, seed=heading_deg)).events
    assert [event["emitter"] for event in events] == [1, 2, 3] * 3
    assert [e["bearing_deg"] for e in events] == pytest.approx([40, 50, 250] * 3, abs=6)


def test_an_event_far_from_the_centre_is_steered_at_its_own_wavelength():
    t = np.arange(400_000) / 2.4e6
    wave = ((t > 0.03) & (t < 0.1)) * np.exp(2j * np.pi * 1e6 * t)
    leads_wl = np.arange(5) * 1.4 * np.sin(np.radians(60)) * 101e6 / 299792458
    samples = air([], 1 / 6, 2.4e6) + wave[:, None] * np.exp(2j * np.pi * leads_wl)
    tables = {"array": {"layout": "line", "elements": 5, "spacing_m": 1.4}, "events": {}}
    engine = type(processor(48e3))(tables, 2.4e6, 100e6)
    (event,) = engine.push(samples).events + engine.flush().events
    assert event["az_deg"] == pytest.approx(60, abs=0.1)


def test_with_bands_only_what_is_in_them_is_an_event():
    sent = [Sent("a", 0.2, 0.9, 50e3, 40, 25), Sent("b", 1.2, 1.6, 50e3, 50, 20)]
    sent += [Sent("a", 1.3, 1.8, -20e3, 40, 20), Sent("c", 0.5, 1.5, 66e3, -70, 40)]
    bands = [{"name": str(hz), "offset_hz": hz, "bandwidth_hz": 12.5e3} for hz in (50e3, -20e3)]
    pairs, left = matched(sent, events_in(air(sent, 2, 240e3), 240e3, bands=bands), 0.004)
    assert ([event["band"] for _, event in pairs], left) == (["50000.0"] * 2 + ["-20000.0"], [])
    assert each_has_one_id(pairs)


def test_a_dead_channel_is_left_out_and_flagged():
    sent = talkers()[:3]
    samples = air(sent, 5, 48e3)
    samples[:, 3] = 0
    pairs, left = matched(sent, events_in(samples, 48e3), 0.005)
    assert (len(pairs), left) == (3, [])
    assert all("dead_channel" in event["flags"] for _, event in pairs)
    assert worst_miss_deg(pairs) < 6


def test_tracks_carry_their_emitter_and_any_split_gives_the_same_results():
    samples = air(talkers()[:5], 7, 48e3) / 1000

    def results(edges):
        engine = processor(48e3, frames={"samples": 1024})
        outs = [*map(engine.push, np.split(samples, edges)), engine.flush()]
        return [f for out in outs for f in out.frames], [e for out in outs for e in out.events]

    frames, events = results([])
    assert (frames, events) == results(
        np.sort(np.random.default_rng(0).integers(336_000, size=200))
    )
    assert json.loads(json.dumps(events)) == events
    late = [f for f in frames for e in events if 0.45 < f["t"] - e["t"] < e["duration_s"] - 0.05]
    seen = {
        (round(t["az_deg"], -1), t["emitter"])
        for f in late
        for t in f["tracks"]
        if not t["coasting"]
    }
    assert seen == {(40, 1), (50, 2), (-110, 3)}
