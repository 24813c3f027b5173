"""What systemd sees: units, notices, signals, reloads and logs."""

import json
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from rtbf.runtime import logs
from tests.emulators.iio_radios import emulated
from tests.running import LINE, PATIENCE_S, free_endpoint
from tests.runtime.service import (
    LIGHT,
    children_of,
    controlled,
    is_alive,
    pipeline_file,
    sees,
    service,
)

UNITS = sorted((Path(__file__).parents[2] / "systemd").glob("*.service"))
SIM = {"driver": "sim", "emitters": [{"az_deg": 20}], **LIGHT}


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_each_unit_is_valid_and_hardened(unit):
    for check in (
        ["verify", "--recursive-errors=no"],
        ["security", "--offline=true", "--threshold=30"],
    ):
        done = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_source_unit_runs_as_it_is_written():
    text = (UNITS[0].parent / "rtbf-source.service").read_text()
    verb, _, *arguments = re.search(r"ExecStart=\S+ rtbf (.*)", text)[1].split()
    arguments = " ".join(arguments).replace("${BIND}", free_endpoint()).replace("$KEYS", "").split()
    with service(verb, {"source": SIM, "array": LINE}, *arguments) as source:
        source.wait_for_notice("WATCHDOG=1")
        assert source.terminate()[0] == 0
    assert "STOPPING=1" in source.notices


def test_it_is_ready_and_fed_without_its_radio_and_stops_in_2_s_while_that_is_stalled():
    with emulated(**LIGHT) as radio:
        radio.unplug()
        with service("run", controlled(radio.tables)) as engine:
            assert "WATCHDOG=1" not in engine.notices[: engine.notices.index("READY=1")]
            engine.wait_for_notice("WATCHDOG=1", count=15)
            engine.wait_for_notice("STATUS=Cannot reach the radio")
            assert engine.status()["state"] == "waiting"
            reply = engine.ask("set", values={"source.gain_db": 10})
            assert (reply["ok"], reply["retry"]) == (False, True)
            assert sum("Cannot reach" in line for line in engine.log) == 1

            radio.replug()
            engine.next_frame(sees(20))
            engine.wait_for_notice("STATUS=Running at 2.4 GHz")
            (driver,) = children_of(engine.process.pid)
            radio.faults.stall = True
            time.sleep(0.2)  # the driver is now inside libiio
            status, took_s = engine.terminate()
    assert (status, is_alive(driver)) == (0, False)
    assert took_s < 2
    assert "STOPPING=1" in engine.notices


def test_an_engine_that_is_stuck_starves_the_watchdog_and_still_stops_in_2_s():
    def has_gone_quiet():
        count = len(engine.notices)
        time.sleep(0.8)  # twice the watchdog's period
        return len(engine.notices) == count

    unread, pipe = os.pipe()
    tables = {"source": SIM | {"paced": False}, "array": LINE, "frames": {"samples": 1000}}
    with os.fdopen(unread), os.fdopen(pipe, "w"), service("run", tables, stdout=pipe) as engine:
        engine.wait_until(has_gone_quiet)
        status, took_s = engine.terminate()
    assert status == 0
    assert took_s < 2


def test_a_stage_that_dies_at_the_start_is_a_failure_with_its_cause_and_is_never_ready():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        output = {"publish": f"tcp://127.0.0.1:{taken.getsockname()[1]}"}
        with service("run", {"source": SIM, "array": LINE, "output": output}, ready=False) as run:
            assert run.finish() == 1
    assert "Address already in use" in "".join(run.log)
    assert "READY=1" not in run.notices


def test_a_hangup_reloads_in_place_or_by_starting_again_and_bad_settings_change_nothing(tmp_path):
    tables = controlled({"source": SIM, "array": LINE})

    def reload(**changes):
        readies = engine.notices.count("READY=1")
        pipeline_file(engine.pipeline, tables | changes)
        engine.process.send_signal(signal.SIGHUP)
        engine.wait_for_notice("READY=1", readies + 1)
        assert engine.notices.count("RELOADING=1") == readies
        return engine.next_frame(sees(20))

    with service("run", tables) as engine, socket.create_server(("127.0.0.1", 0)) as taken:
        before = engine.next_frame(sees(20))
        tables["beams"] = [{"name": "new", "az_deg": 20}]
        reload()
        after = engine.next_frame(lambda frame: frame["beams"])
        assert after["tracks"][0]["id"] == before["tracks"][0]["id"]
        assert after["sample"] > before["sample"]

        assert reload(frames={"sample": 1})["beams"]
        engine.wait_for_log("Not reloaded")

        tables["output"] = {"log": tmp_path / "tracks.jsonl"}
        reload()
        engine.wait_until(lambda: tables["output"]["log"].stat().st_size)

        reload(output={"publish": f"tcp://127.0.0.1:{taken.getsockname()[1]}"})
        engine.wait_for_log("Going back")
        assert "log" in engine.ask("settings")["settings"]["output"]
        assert engine.terminate()[0] == 0


def test_nothing_is_compiled_or_loaded_from_the_cache_after_ready():
    program = [sys.executable, "-m", "tests.runtime.late_compilation"]
    done = subprocess.run(program, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert seen.pop("before ready")
    assert not any(seen.values()), seen


@pytest.fixture
def journal(capfd, monkeypatch):
    """A logger whose standard error is the journal, and whose clock is `journal.now_s`."""
    stream = os.fstat(2)
    monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino}")
    logger = logging.Logger("journal")
    logger.addHandler(logs._StandardError())
    logger.now_s = 0
    monkeypatch.setattr(logs, "time", type("Clock", (), {"monotonic": lambda: logger.now_s}))
    return logger


def test_each_line_in_the_journal_has_its_priority(journal, capfd):
    journal.error("Broken.\nMend it.")
    journal.warning("Odd.")
    journal.info("Fine.")
    assert capfd.readouterr().err == "<3>Broken.\n<3>Mend it.\n<4>Odd.\n<6>Fine.\n"


def test_a_day_of_one_warning_a_second_is_a_few_lines_that_count_the_rest(journal, capfd):
    for journal.now_s in range(86400):
        journal.warning("The radio is away.")
    lines = capfd.readouterr().err.splitlines()
    assert len(lines) < 32
    assert lines[-1] == "<4>The radio is away. (3,600 more like it were not shown.)"
