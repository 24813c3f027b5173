"""The phaser driver against an emulated CN0566, whose phase shifters steer the scene."""

import numpy as np
import pytest

import rtbf
from rtbf.errors import InputError, RunError
from tests.drivers.iio_driving import as_complex, change, driving, lead_deg, planned, tone_hz
from tests.emulators.iio_radios import emulated

PLACES_M = 0.014 * (np.arange(8) - 3.5)
NOWHERE = {
    "source": {
        "driver": "phaser",
        "uri": "ip:127.0.0.1:1",
        "pluto_uri": "ip:127.0.0.1:1",
        "center_hz": 10.25e9,
    },
    "array": {"layout": "line", "elements": 8, "spacing_m": 0.014},
    "subarrays": {"groups": [[4, 5, 6, 7], [0, 1, 2, 3]], "analog": True},
}


def tone(az_deg, **keys):
    return [{"az_deg": az_deg, "signal": "tone", "offset_hz": 100e3, "snr_db": 25, **keys}]


def expected(source_deg, steered_deg, taper):
    """The two sums, from path lengths alone."""
    sines = np.sin(np.radians(source_deg)) - np.sin(np.radians(steered_deg))
    parts = taper * np.exp(2j * np.pi * PLACES_M * sines * 10.25e9 / 299_792_458)
    return np.array([parts[4:].sum(), parts[:4].sum()])


def test_the_channels_are_the_steered_tapered_and_trimmed_subarrays():
    errors = {"phase_deg": [0, 40, -70, 10, 120, -30, 5, 90], "gain_db": [0, 2, 0, 1, 3, 0, 1, 0]}
    trims = {
        "phase_trim_deg": [-phase for phase in errors["phase_deg"]],
        "gain_trim": [10 ** (-gain / 20) for gain in errors["gain_db"]],
    }
    taper = np.array([0.2622, 0.5187, 0.812, 1, 1, 0.812, 0.5187, 0.2622])  # Dolph, -30 dB
    with emulated("phaser", tone(20), paced=False, errors=errors) as radio:
        radio.tables["subarrays"] |= {"az_deg": 20, "taper": "chebyshev", "sidelobe_db": -30}
        with driving(radio, lo_offset_hz=-50e3, **trims) as (driver, blocks):
            block = next(blocks)
            assert (block.center_hz, block.steering_deg) == (10.25e9 - 50e3, (20, 0))
            assert tone_hz(block) == pytest.approx(10.25e9 + 100e3, abs=300)
            unit = as_complex(block).std() / taper[:4].sum()
            for az_deg in (20, 26, 5, 36):
                first = driver.steer(az_deg, 0)
                block = next(blocks)
                sums = expected(20, az_deg, taper)
                assert (block.sample, block.steering_deg) == (first, (az_deg, 0))
                assert as_complex(block).std(axis=0) == pytest.approx(unit * abs(sums), rel=0.04)
                assert lead_deg(block, 1) == pytest.approx(np.angle(sums[1] / sums[0], 1), abs=3)

            change(driver, center_hz=10.2502e9, lo_offset_hz=0)
            block = next(blocks)
            assert (block.center_hz, block.steering_deg) == (10.2502e9, (36, 0))
            assert tone_hz(block) == pytest.approx(10.25e9 + 100e3, abs=300)

            writes = radio.board.writes + radio.board.front.writes
            assert {write.value for write in writes if write.name in ("tx_en", "tr_spi")} == {"0"}
            transmit_path = ("one-bit-adc-dac", "OUTPUT voltage1")  # VCTRL_2
            assert {write.value for write in writes if write[:2] == transmit_path} == {"0"}
            assert not [write for write in writes if "dds" in write.device]

            radio.front.unplug()
            with pytest.raises(RunError, match=radio.front.uri):
                driver.steer(0, 0)
            with pytest.raises(RunError):
                next(blocks)


def test_the_preset_follows_a_source_far_out_of_its_first_beam_with_monopulse():
    with emulated("phaser", tone(3, rate_deg_s=15, snr_db=10)) as radio:
        keys = {f"source.{key}": value for key, value in radio.tables["source"].items()}
        frames = list(rtbf.Pipeline("phaser", keys | {"frames.samples": 16384}).frames(2.5))
        weights = radio.board.front.weights.sum(axis=0)
    frames = [frame for frame in frames[20:] if frame["samples"] == 16384]
    truth_deg = [3 + 15 * (frame["t"] + 0.008) for frame in frames]
    found_deg = [frame["beams"][0]["monopulse_az_deg"] for frame in frames]
    assert np.median(abs(np.subtract(found_deg, truth_deg))) < 1.5
    assert found_deg[-1] == pytest.approx(truth_deg[-1], abs=3)
    assert [track["id"] for track in frames[-1]["tracks"]] == [1]
    step_rad = -np.angle(np.vdot(weights[:-1], weights[1:]))
    steered_deg = np.degrees(np.arcsin(step_rad / (2 * np.pi * 0.014 * 10.25e9 / 299_792_458)))
    assert steered_deg == pytest.approx(40, abs=8)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("array", {"spacing_m": 0.015}, "spacing_m = 0.014"),
        ("array", {"elements": 9}, "elements = 8"),
        ("subarrays", {"groups": [[0, 1, 2, 3], [4, 5, 6, 7]]}, "channel 0 is its last four"),
        ("subarrays", {"analog": False}, "analog = true"),
        ("source", {"center_hz": 2.2e9}, "9.5 GHz to 11 GHz"),
        ("source", {"pluto_uri": "ip:"}, "never searches"),
        ("source", {"phase_trim_deg": [0, 0]}, "at least 8"),
        ("source", {"select": [1, 0]}, "channels are fixed"),
    ],
)
def test_a_pipeline_that_is_not_the_phaser_is_refused(table, keys, message):
    with pytest.raises(InputError, match=message):
        planned(NOWHERE | {table: NOWHERE[table] | keys})
