import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rtbf.drivers import soapy_binding, soapy_stream

from rtbf.errors import InputError, RunError
from tests.drivers.receiving import changed, driver_of, first_blocks, first_frames, take
from tests.emulators import soapy as emulator
from tests.emulators.soapy import OVERFLOW_SNAPSHOTS, PACKET_SNAPSHOTS


@pytest.fixture(autouse=True)
def _stand_in(tmp_path, monkeypatch):
    """Put the stand-in on the path, for this process and for a driver's own."""
    (tmp_path / "SoapySDR.py").write_text("from tests.emulators.soapy import *\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{Path(__file__).parents[2]}")
    yield
    for name in ("SoapySDR", "_SoapySDR"):
        sys.modules.pop(name, None)


def source(arguments="channels=4", **keys):
    tuning = {"sample_rate_hz": 1e6, "center_hz": 1e9, "gain_db": 30}
    return {"driver": "soapy", "device": f"driver=emulated,{arguments}", **tuning, **keys}


@pytest.mark.parametrize("arguments", ["timed=1", "timed=0,formats=CF32"])
def test_the_channels_start_together_and_give_the_bearing(arguments):
    frames = first_frames(source(f"az_deg=-35,{arguments}"), 15)
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(-35, abs=0.3)


def test_a_silent_shortfall_is_reported_as_loss():
    with closing(driver_of(source("timed=0,share=0.3")).blocks()) as blocks:
        taken = take(blocks, until=lambda block: block.sample > 1e6)
    assert sum(block.snapshots for block in taken) < 0.6e6


def test_the_device_is_set_up_read_back_and_released(caplog):
    choices = {"antenna": "RX2", "clock_source": "external", "time_source": "external"}
    driver = driver_of(source(sample_rate_hz=3e6, gain_db=30.4, bandwidth_hz=2e6, **choices))
    first, second = first_blocks(driver, 2)
    device = emulator.opened[-1]
    assert (first.sample_rate_hz, first.gain_db) == (100e6 / 33, 30)
    assert "nearest rate is 3.03" in caplog.text
    assert first.samples.dtype == np.int16
    assert (first.samples == device.scene.read(0, first.snapshots)).all()
    assert (first.flags, second.flags, second.sample) == (("new_phase",), (), first.snapshots)
    assert device.choices == dict.fromkeys(range(4), "RX2") | {
        "clock": "external",
        "time": "external",
    }
    assert (device.automatic, device.bandwidths_hz) == ([False] * 4, [2e6] * 4)
    assert device.timed_tunings == 4
    assert device.closed


def test_time_stamps_give_the_exact_loss():
    driver = driver_of(source("faults=ok+overflow+ok+corrupt", repeatable_phase=True))
    with closing(driver.blocks()) as blocks:
        taken = take(blocks, 4)
    stride = PACKET_SNAPSHOTS + OVERFLOW_SNAPSHOTS
    assert [block.sample for block in taken[:3]] == [0, stride, 2 * stride]
    for block in taken:
        assert (
            block.samples == emulator.opened[-1].scene.read(block.sample, block.snapshots)
        ).all()
        assert block.utc_ns - taken[0].utc_ns == 1000 * block.sample
    assert (taken[0].flags, driver.malformed) == ((), 1)


def test_an_overflow_without_time_stamps_is_a_gap_of_unknown_length():
    _, after = first_blocks(driver_of(source("timed=0,faults=ok+overflow")), 2)
    assert (after.sample, after.flags) == (PACKET_SNAPSHOTS, ("gap",))


@pytest.mark.parametrize(
    ("keys", "flags"),
    [({"center_hz": 2e9, "sample_rate_hz": 2e6}, ("new_phase",)), ({"gain_db": 9}, ())],
)
def test_no_queued_packet_is_labelled_with_a_new_tuning(keys, flags):
    driver = driver_of(source())
    with closing(driver.blocks()) as blocks:
        (before,) = take(blocks, 1)
        sample = driver.change(changed(driver, **keys))
        (after,) = take(blocks, 1)
        assert (after.samples == emulator.opened[-1].scene.read(0, after.snapshots)).all()
    assert after.sample == sample == before.snapshots + 4 * PACKET_SNAPSHOTS + 100_000
    assert {key: getattr(after, key) for key in keys} == keys
    assert after.flags == flags


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"center_hz": 7e9}, "7e\\+07 to 6e\\+09"),
        ({"sample_rate_hz": 60e6}, "set channel 0 to 25 MHz"),
        ({"antenna": "RX2"}, "cannot change its antenna"),
    ],
)
def test_a_refused_change_leaves_the_radio_as_it_was(keys, reason):
    driver = driver_of(source())
    with closing(driver.blocks()) as blocks:
        take(blocks, 1)
        with pytest.raises(InputError, match=reason):
            driver.change(changed(driver, **keys))
        (after,) = take(blocks, 1)
    assert (after.sample_rate_hz, after.center_hz, emulator.opened[-1].rate_hz) == (1e6, 1e9, 1e6)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        (source("faults=ok+error"), RunError, "STREAM_ERROR"),
        (source("faults=stall"), RunError, "sent nothing"),
        (source(device="driver=absent"), RunError, "no match.*SoapySDRUtil"),
        (source("channels=2"), InputError, "has 2 receivers, but 4"),
        (source(antenna="LNAW"), InputError, "Choose from TX/RX, RX2"),
        (source(device="serial=31A0B2C"), InputError, "must name one driver"),
        (source(device="driver=,remote:driver=uhd"), InputError, "must name one driver"),
    ],
)
def test_failures_name_their_cause(keys, error, message, monkeypatch):
    monkeypatch.setattr(soapy_stream, "STALL_S", 0.2)
    with pytest.raises(error, match=message):
        first_blocks(driver_of(keys), 5)


def test_a_device_that_is_slow_to_open_is_not_a_hang():
    with closing(driver_of(source("opening_s=0.6")).blocks()) as blocks:
        assert next(blocks) is None
        assert take(blocks, 1)[0].sample == 0


def test_the_systems_binding_is_found_from_a_virtual_environment(tmp_path, monkeypatch):
    monkeypatch.setattr(soapy_binding.importlib.util, "find_spec", lambda _: None)
    monkeypatch.setattr(soapy_binding, "SYSTEM_FOLDERS", [str(tmp_path)])
    with pytest.raises(InputError, match="apt install python3-soapysdr"):
        driver_of(source()).libraries()
    (tmp_path / "_SoapySDR.py").touch()
    soapy_binding.importlib.invalidate_caches()
    assert driver_of(source()).libraries() == ["SoapySDR 0.8.1-emulated"]
