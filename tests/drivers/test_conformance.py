"""Every driver passes the conformance checks, and each check catches the fault that it is for."""

import sys
from dataclasses import replace

import pytest
from rtbf.drivers import kraken_protocols, soapy_stream
from rtbf.drivers.iio_driver import Session
from rtbf.drivers.subscriber import ZmqDriver

from rtbf.sources import conformance
from rtbf.sources.driver import driver_names
from tests.emulators import rigs, soapy

ALWAYS = {"steady streaming", "leaving", "a retune"}
ALL = ALWAYS | {"old data", "a loss", "a stall", "a restart"}
RIGS = {
    "ad9361": (lambda _: rigs.iio("pluto"), ALL),
    "phaser": (lambda _: rigs.iio("phaser"), ALL),
    "kraken": (lambda _: rigs.kraken_rig(1), ALL),
    "kraken suite": (lambda _: rigs.kraken_rig(2), ALL),
    "soapy": (lambda _: rigs.soapy_rig(), ALL),
    "gnuradio": (lambda _: rigs.publisher("gnuradio"), ALL),
    "zmq": (lambda _: rigs.publisher("zmq"), ALL),
    "replay": (rigs.recording, ALWAYS | {"a loss"}),
    "sim": (lambda _: rigs.simulator(), ALWAYS),
}


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    monkeypatch.setitem(sys.modules, "SoapySDR", soapy)
    monkeypatch.setattr(soapy_stream, "STALL_S", 1.0)
    monkeypatch.setattr(kraken_protocols, "STALL_S", 1.5)
    monkeypatch.setattr("adi.cn0566.sleep", lambda _: None)


def test_each_driver_has_a_rig():
    assert {name.split()[0] for name in RIGS} == set(driver_names())


@pytest.mark.parametrize("name", RIGS)
def test_a_driver_conforms(name, tmp_path):
    make, checks = RIGS[name]
    with make(tmp_path) as rig:
        assert set(rig.check()) == checks


def renumbered(driver, parts, decode=ZmqDriver._decode):
    driver.count = getattr(driver, "count", -1) + 1
    return replace(decode(driver, parts), sample=256 * driver.count, stream="")


SILENT = property(lambda _: None, lambda *_: None)


@pytest.mark.parametrize(
    ("name", "check", "owner", "member", "fault", "words"),
    [
        ("kraken", "old data", kraken_protocols, "_HELD_FRAMES", 0, "before it connected"),
        ("kraken", "leaving", kraken_protocols.Heimdall, "leave", lambda _, c: c.close(), "SIGP"),
        ("ad9361", "a retune", Session, "_carry_on", lambda *_: 0, "are labelled"),
        ("zmq", "a loss", ZmqDriver, "_decode", renumbered, "no skip or gap"),
        ("zmq", "a restart", ZmqDriver, "_decode", renumbered, "no skip or gap"),
        ("zmq", "a stall", ZmqDriver, "problem", SILENT, "neither failed"),
    ],
)
def test_a_check_catches_its_fault(name, check, owner, member, fault, words, monkeypatch):
    monkeypatch.setattr(owner, member, fault, raising=False)
    monkeypatch.setattr(conformance, "_CHECKS", {check: conformance._CHECKS[check]})
    monkeypatch.setattr(conformance, "_LONGEST_STEP_S", 2)
    monkeypatch.setattr(conformance, "_PATIENCE_S", 4)
    with RIGS[name][0](None) as rig, pytest.raises(AssertionError, match=f"{check}: .*{words}"):
        rig.check()
