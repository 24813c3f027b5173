"""The ad9361 driver, through the real pyadi-iio and libiio, against emulated radios."""

import os
import subprocess
from itertools import islice, pairwise

import numpy as np
import pytest

import rtbf
from rtbf.errors import InputError
from tests.drivers.iio_driving import change, driving, end_of, lead_deg, planned, tone_hz
from tests.emulators.iio_boards import LO, RX1, RX2
from tests.emulators.iio_radios import emulated
from tests.running import COMMAND, LINE, PATIENCE_S, frames_of, some

TONE = [{"az_deg": 30, "signal": "tone", "offset_hz": 100e3, "snr_db": 20}]
NOWHERE = {"source": {"driver": "ad9361", "uri": "ip:127.0.0.1:1", "center_hz": 1e9}, "array": LINE}


@pytest.mark.parametrize(
    ("kind", "minimal"),
    [
        ("pluto", False),
        ("fmcomms2", True),
        ("fmcomms5", False),
        ("fmcomms5", True),
        ("quadmxfe", False),
        ("adrv9009", False),
    ],
)
def test_each_radio_delivers_its_samples_bit_for_bit_and_upright(kind, minimal):
    with (
        emulated(kind, TONE, paced=False, keep=True, minimal=minimal) as radio,
        driving(radio) as (driver, blocks),
    ):
        got = some(islice(blocks, 5))
    for block, sent in zip(got, radio.board.emitted, strict=True):
        assert block.samples.dtype == np.int16
        assert np.array_equal(block.samples, sent.samples)
    assert got[0].bits == (16 if driver.settings.adi_class else 12)
    assert got[0].flags == (("new_phase",) if got[0].channels > 2 else ())
    assert got[1].flags == ()
    assert np.diff([block.utc_ns for block in got]).tolist() == [4_096_000] * 4
    assert tone_hz(got[0]) == pytest.approx(driver.settings.center_hz + 100e3, abs=300)
    for channel in range(1, got[0].channels):
        assert lead_deg(got[0], channel, channel - 1) == pytest.approx(90, abs=1)
    assert not [write for write in radio.board.writes if "dds" in write.device]


@pytest.mark.parametrize("kind", ["pluto", "fmcomms5"])
def test_bearings_are_the_simulators(kind):
    with emulated(kind, [{"az_deg": -25}]) as radio:
        frames = list(rtbf.Pipeline(radio.tables, {"frames.samples": 8192}).frames(0.25))
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(-25, abs=0.3)


def test_the_preset_runs_on_the_emulator_as_a_command():
    emulator = [COMMAND[0], "-m", "tests.emulators.iio_radios", "pluto", "--az", "15", "--rtbf"]
    arguments = ["run", "pluto", "--duration", "0.3", "--format", "jsonl"]
    done = subprocess.run(emulator + arguments, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stderr
    assert frames_of(done.stdout)[0]["detections"][0]["az_deg"] == pytest.approx(15, abs=0.3)


def test_gain_is_manual_and_read_back(caplog):
    with emulated(paced=False) as radio, driving(radio, gain_db=[30, 33.5]) as (_, blocks):
        assert next(blocks).gain_db == 31.5
    chip = radio.board.device("ad9361-phy").attributes
    assert [chip[rx]["gain_control_mode"] for rx in (RX1, RX2)] == ["manual"] * 2
    assert "asked for 33.5 dB, but the radio is at 33 dB" in caplog.text


def test_an_offset_lo_is_told_in_the_blocks():
    with (
        emulated("pluto", TONE, paced=False) as radio,
        driving(radio, lo_offset_hz=-250e3) as (driver, blocks),
    ):
        block = next(blocks)
    assert (driver.describe().center_hz, block.center_hz) == (2.4e9, 2.4e9 - 250e3)
    assert tone_hz(block) == pytest.approx(2.4001e9, abs=300)


def test_no_queued_buffer_is_labelled_with_the_new_frequency():
    with emulated("pluto", TONE, paced=False) as radio, driving(radio) as (driver, blocks):
        before = next(blocks)
        first = change(driver, center_hz=2.4002e9)
        after = list(islice(blocks, 10))
    assert after[0].sample == first > end_of(before)
    assert after[0].flags == ("retuned",)
    assert {block.center_hz for block in after} == {2.4002e9}
    assert [tone_hz(block) for block in after] == pytest.approx([2.4001e9] * 10, abs=300)


def test_a_new_block_size_rate_gain_and_bandwidth_take_effect():
    with emulated("pluto", TONE, paced=False) as radio, driving(radio) as (driver, blocks):
        loud = next(blocks)
        change(driver, block_samples=1000)
        assert next(blocks).snapshots == 1000
        change(driver, sample_rate_hz=3e6, gain_db=20, bandwidth_hz=1e6)
        block = next(blocks)
    assert (block.sample_rate_hz, block.gain_db) == (3e6, 20)
    assert block.samples.std() == pytest.approx(loud.samples.std() / 10, rel=0.05)
    assert tone_hz(block) == pytest.approx(2.4001e9, abs=3000)
    assert radio.board.number("ad9361-phy", RX1, "rf_bandwidth") == 1e6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gain_db": 73}, "refuses 73 dB, 73 dB. Use -3 dB to 71 dB"),
        ({"bandwidth_hz": 5e5}, "bandwidth_hz: the radio refuses 500 kHz"),
        ({"gain_db": [1, 2, 3]}, "3 values, but the radio has 2"),
        ({"block_samples": 10**7}, "Use at most 500000"),
        ({"uri": "ip:127.0.0.1:1"}, "cannot change its uri"),
    ],
)
def test_a_refused_change_leaves_the_radio_as_it_was(keys, message):
    with emulated("pluto", TONE, paced=False) as radio, driving(radio) as (driver, blocks):
        next(blocks)
        accept = radio.board.accept

        def refuse_narrow(device, place, name, value):
            if (name, value) == ("rf_bandwidth", "500000"):
                raise OSError(22, name)
            return accept(device, place, name, value)

        radio.board.accept = refuse_narrow
        with pytest.raises(InputError, match=message):
            change(driver, center_hz=2.4002e9, **keys)
        block = next(blocks)
    assert radio.board.number("ad9361-phy", LO, "frequency") == block.center_hz == 2.4e9
    assert (driver.settings.center_hz, block.gain_db) == (2.4e9, 40)
    assert tone_hz(block) == pytest.approx(2.4001e9, abs=300)


def test_fmcomms5_is_synchronised_and_says_when_its_phases_are_new():
    with (
        emulated("fmcomms5", TONE, paced=False, redraws=True) as radio,
        driving(radio) as (driver, blocks),
    ):
        got = some(islice(blocks, 2))
        for keys in ({"center_hz": 2.4002e9}, {"block_samples": 2048}, {"sample_rate_hz": 2e6}):
            change(driver, **keys)
            got += islice(blocks, 2)
    moved = [abs(lead_deg(a, 2) - lead_deg(b, 2)) > 2 for a, b in pairwise(got)]
    assert moved == ["new_phase" in block.flags for block in got[1:]]
    assert sum(moved) == 2
    sync = [(w.device, w.value) for w in radio.board.writes if w.name.startswith(("multi", "ensm"))]
    a, b = "ad9361-phy", "ad9361-phy-B"
    steps = [(chip, str(step)) for step in range(6) for chip in (b, a)]
    assert sync == [(a, "alert"), (b, "alert"), *steps, (a, "fdd"), (b, "fdd")] * 2


def test_a_radio_named_by_class_retunes_and_keeps_its_own_rate(caplog):
    with (
        emulated("quadmxfe", TONE, paced=False) as radio,
        driving(radio, sample_rate_hz=2e6, gain_db=-6) as (driver, blocks),
    ):
        next(blocks)
        change(driver, center_hz=3.2002e9)
        block = next(blocks)
    assert (block.sample_rate_hz, block.gain_db, block.channels) == (1e6, -6, 16)
    assert block.flags == ("new_phase", "retuned")
    assert tone_hz(block) == pytest.approx(3.2001e9, abs=300)
    assert "asked for 2 MHz, but the radio is at 1 MHz" in caplog.text


def test_a_tone_that_another_program_transmits_is_reported_and_left(caplog):
    with emulated(paced=False) as radio, driving(radio) as (_, blocks):
        tone = radio.board.device("cf-ad9361-dds-core-lpc").attributes[LO]
        tone |= {"raw": "1", "scale": "0.25"}
        next(blocks)
    assert "transmit tone on" in caplog.text
    assert tone == {"raw": "1", "scale": "0.25"}


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("stock-pluto", {}, "has 1 enabled.*fw_setenv mode 2r2t"),
        ("pluto", {"gain_db": -8}, "Use -3 dB to 71 dB"),
        ("pluto", {"adi_class": "QuadMxFE"}, "is no QuadMxFE"),
        ("quadmxfe", {"adi_class": None}, "no AD9361.*adi_class"),
    ],
)
def test_a_radio_that_can_never_work_is_refused_at_the_start(kind, keys, message):
    with (
        emulated(kind) as radio,
        driving(radio, **keys) as (_, blocks),
        pytest.raises(InputError, match=message),
    ):
        next(blocks)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *(({"uri": uri}, "never searches") for uri in ("", "ip:", "ip::30431", "ip: ", "pluto")),
        ({"uri": "ip:127.0.0.1:70000"}, "never searches"),
        ({"center_hz": 7e9}, "70 MHz to 6 GHz"),
        ({"sample_rate_hz": 1e5}, "521 kHz to 61.44 MHz"),
        ({"gain_db": "auto"}, "Automatic gain"),
        ({"gain_db": [40, 90]}, "-10 to 73"),
        ({"lo_offset_hz": 2e6}, "outside the sampled band"),
        ({"adi_class": "QuadMxfe"}, "receiver of pyadi-iio.*QuadMxFE"),
        ({"adi_class": "ad9144"}, "not a tunable receiver"),
    ],
)
def test_wrong_settings_are_refused_before_any_connection(keys, message):
    with pytest.raises(InputError, match=message):
        planned(NOWHERE, **keys)


@pytest.mark.parametrize("preset", ["pluto", "fmcomms2", "fmcomms5", "quadmxfe", "phaser"])
def test_a_preset_needs_only_its_address(preset):
    with pytest.raises(InputError, match="uri = '': needs the address"):
        rtbf.Pipeline(preset)
    keys = ["uri", "pluto_uri"] if preset == "phaser" else ["uri"]
    rtbf.Pipeline(preset, {f"source.{key}": "ip:127.0.0.1:1" for key in keys})


@pytest.mark.parametrize(
    "binding",
    [
        "raise AttributeError('undefined symbol: iio_get_backends_count')",
        "raise FileNotFoundError('libiio version 1.x required, found version 0')",
        "version = (1, 0, 'v1.0')",
    ],
)
def test_a_missing_or_mismatched_libiio_is_named_with_its_fix(tmp_path, binding):
    (tmp_path / "iio.py").write_text(binding)
    program = "from rtbf.drivers.iio_access import library_versions; library_versions()"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([COMMAND[0], "-c", program], env=environment, capture_output=True)
    assert b"InputError: This driver needs libiio 0.x" in done.stderr
    assert b"apt-get install libiio0" in done.stderr


def test_the_libraries_are_named():
    names = [library.split()[0] for library in planned(NOWHERE).libraries()]
    assert names == ["libiio", "pylibiio", "pyadi-iio"]
