"""Radios that fail, under the supervisor and in processes of their own."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

import rtbf
from rtbf.errors import InputError, RunError
from rtbf.runtime import run
from rtbf.runtime.supervisor import Supervised
from tests.drivers.iio_driving import change, end_of, planned
from tests.drivers.receiving import driver_of, take
from tests.emulators import kraken
from tests.emulators.iio_radios import emulated
from tests.running import wait_until
from tests.runtime import soak
from tests.runtime.service import LIGHT, children_of, is_alive, service


def wait_for_problem(driver, blocks, text):
    wait_until(lambda: [next(blocks)] and text in (driver.problem or ""))


def test_after_every_kind_of_fault_the_track_is_back_in_10_s_and_nothing_has_grown():
    times_s, usages, log = soak.soak(soak.KINDS)
    assert soak.misses(times_s, usages) == [], (times_s, usages)
    for cause in ("stalled", "short block", "Input/output error", "died: Killed", "hung"):
        assert cause in "".join(log)


def test_a_phaser_that_fails_during_a_turn_starts_again_as_it_was_last_tuned_and_steered():
    with emulated("phaser", **LIGHT) as radio:
        driver = Supervised(planned(radio.tables))
        with closing(driver.blocks()) as blocks:
            take(blocks, 1)
            change(driver, gain_db=21)
            first = driver.steer(25, 0)
            before = take(blocks, until=lambda block: block.steering_deg == (25, 0))[-1]
            assert before.sample == first
            weights = radio.board.front.weights.copy()
            with pytest.raises(InputError, match="Cannot steer"):
                driver.steer(0, 91)

            radio.front.unplug()
            with pytest.raises(RunError, match="will start again as it was"):
                driver.steer(-10, 0)
            wait_for_problem(driver, blocks, "refused")
            with pytest.raises(RunError, match="Nothing was changed"):
                change(driver, gain_db=5)
            radio.replug()
            radio.front.replug()
            after = take(blocks, until=lambda block: block.stream != before.stream)[-1]
        assert radio.board.front.weights == pytest.approx(weights)
    assert (after.steering_deg, after.gain_db, driver.problem) == ((25, 0), 21, None)
    assert "gap" in after.flags
    assert after.sample > end_of(before)


def test_a_radio_that_comes_back_unfit_is_tried_until_it_is_fit():
    with emulated("pluto", **LIGHT) as radio:
        driver = Supervised(planned(radio.tables))
        with closing(driver.blocks()) as blocks:
            (before,) = take(blocks, 1)
            radio.unplug()
            with emulated("stock-pluto", port=radio.port):
                wait_for_problem(driver, blocks, "fw_setenv")
            radio.replug()
            take(blocks, until=lambda block: block.stream != before.stream)
    assert driver.restarts == 1


def test_a_kraken_is_picked_up_again_after_garbage():
    with kraken.Kraken(kraken.Receiver()) as radio:
        driver = Supervised(driver_of(radio.source, kraken.ARRAY))
        with closing(driver.blocks()) as blocks:
            (before,) = take(blocks, 1)
            radio.fault = "garbage"
            after = take(blocks, until=lambda block: block.stream != before.stream)[-1]
    assert "gap" in after.flags


def test_a_run_of_set_length_gives_up_on_a_radio_that_stays_away(monkeypatch):
    monkeypatch.setattr(run, "_PATIENCE_S", 0.5)
    with emulated(**LIGHT) as radio, closing(rtbf.Pipeline(radio.tables).frames(1000)) as frames:
        next(frames)
        radio.unplug()
        with pytest.raises(RunError, match="Connection refused"):
            list(frames)


def test_a_radio_with_one_receiver_is_refused_at_the_start_and_is_never_ready():
    with (
        emulated("stock-pluto") as radio,
        service("run", radio.tables, ready=False) as engine,
    ):
        assert engine.finish() == 2
    assert "fw_setenv mode 2r2t" in "".join(engine.log)
    assert "READY=1" not in engine.notices


def test_a_driver_that_dies_at_the_start_is_a_failure_with_its_last_words(tmp_path):
    (tmp_path / "SoapySDR.py").write_text("import os\nos.write(2, b'bad firmware')\nos._exit(9)\n")
    source = {"driver": "soapy", "device": "driver=x", "center_hz": 1e9, "gain_db": 0, **LIGHT}
    driver = Supervised(driver_of(source), patience_s=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [str(tmp_path), *sys.path])
        with pytest.raises(RunError, match=r"exit status 9.*bad firmware"):
            take(driver.blocks(), 1)


def test_a_stalled_drivers_process_dies_with_its_parent_and_leaves_no_files(tmp_path):
    with (
        emulated(**LIGHT) as radio,
        service(
            "record", radio.tables, "-o", "a", environment={"TMPDIR": str(tmp_path)}, cwd=tmp_path
        ) as recorder,
    ):
        (driver,) = children_of(recorder.process.pid)
        os.kill(driver, signal.SIGSTOP)  # so that it can do nothing for itself
        recorder.process.kill()
        wait_until(lambda: not is_alive(driver))
    assert not list(tmp_path.glob("rtbf-*"))


def test_a_radios_process_does_not_load_the_compiler():
    modules = "rtbf.runtime.child, rtbf.drivers.ad9361, rtbf.drivers.kraken, rtbf.drivers.soapy"
    program = f"import sys, {modules}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
