"""Debian's own decoders, on five antennas of which each hears only a jammer."""

import json
import re
import shutil
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from rtbf.stream import wire
from rtbf.stream.block import Block
from tests.running import COMMAND, PATIENCE_S, free_endpoint, wait_until
from tests.runtime.service import service
from tests.streams import air
from tests.streams.test_running import invoke

RATE_HZ, PACKETS = 500_000, 20
GSC = ("--array", "circle:5:0.35wl", "--az", air.WANTED_DEG)
BLIND = ("--rank", 2)
ANTENNA = ("--antenna", 0)


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def thermometers(number, rate_hz):
    """Every fifth is on-off keyed, and the rest are FSK."""
    return (air.lacrosse if number % 5 else air.nexus)(number, rate_hz)


def temperatures(text):
    lines = [line for line in text.splitlines(keepends=True) if line.endswith("\n")]
    return {round(10 * json.loads(line).get("temperature_C", 0)) for line in lines}


def share_of(numbers):
    return len(set(numbers) & set(range(1, PACKETS + 1))) / PACKETS


def listen(tmp_path, samples, rate_hz, *options):
    np.save(tmp_path / "air.npy", samples)
    capture = (tmp_path / "air.npy", "--rate", rate_hz, "--center", air.CENTER_HZ)
    return ["listen", *map(str, (*capture, *options))]


@pytest.mark.parametrize("beam", [GSC, BLIND], ids=["gsc", "blind"])
def test_rtl_433_decodes_a_piped_beam_and_nothing_from_one_antenna(tmp_path, beam):
    samples = air.jammed(
        air.train(thermometers, PACKETS, RATE_HZ, pause_s=0.1), random_phases=beam is BLIND
    )
    words = listen(tmp_path, samples, RATE_HZ, "-s", "250k", "-t", "cu8")
    decoder = [program("rtl_433"), "-r", "cu8:-", "-F", "json"]

    def share_from(pipe):
        printed = subprocess.check_output(decoder, stdin=pipe, text=True, timeout=PATIENCE_S)
        return share_of(temperatures(printed))

    with subprocess.Popen([*COMMAND, *words, *map(str, beam)], stdout=subprocess.PIPE) as sender:
        assert share_from(sender.stdout) >= 0.95
    assert sender.returncode == 0
    invoke(*words, *ANTENNA, "-o", tmp_path / "antenna.cu8")
    assert (tmp_path / "antenna.cu8").stat().st_size == pytest.approx(len(samples), abs=2)
    with (tmp_path / "antenna.cu8").open() as file:
        assert share_from(file) == 0


@pytest.mark.parametrize("beam", [BLIND, ANTENNA], ids=["blind", "antenna"])
def test_direwolf_and_multimon_decode_ax25_from_narrow_fm(tmp_path, beam):
    sent = air.train(air.ax25, PACKETS, 100_000)
    samples = air.jammed(sent * air.tone(25e3, 100e3, len(sent)), random_phases=True)
    audio = ("-f", air.CENTER_HZ + 25e3, "-m", "nfm", "-s", 22_050, "-o", tmp_path / "heard.wav")
    invoke(*listen(tmp_path, samples, 100e3, *beam, *audio, *["--no-squelch"] * (beam is ANTENNA)))
    bare = (tmp_path / "heard.wav").read_bytes()[44:]
    for decoder, given in (
        ([program("atest"), tmp_path / "heard.wav"], None),
        ([program("multimon-ng"), "-a", "AFSK1200", "-t", "raw", "-"], bare),
    ):
        printed = subprocess.run(decoder, input=given, capture_output=True, check=True).stdout
        share = share_of(map(int, re.findall(rb"packet (\d+)\.", printed)))
        assert share == 0 if beam is ANTENNA else share >= 0.95


@contextmanager
def rtl_433(url, report):
    device = f"rtl_tcp:{url.partition('//')[2]}"
    with (
        report.open("w") as file,
        subprocess.Popen([program("rtl_433"), "-d", device, "-F", "json"], stdout=file) as decoder,
    ):
        try:
            yield decoder
        finally:
            decoder.kill()


def test_rtl_433_takes_a_live_beam_for_a_dongle_and_again_after_reconnecting(tmp_path):
    """The radio is 100 kHz off the frequency that rtl_433 asks for, and twice as fast."""
    sent = air.train(thermometers, PACKETS, RATE_HZ, pause_s=0.1)
    samples = air.jammed(sent * air.tone(100e3, RATE_HZ, len(sent)), random_phases=True)
    source, url, report = free_endpoint(), f"rtl_{free_endpoint()}", tmp_path / "decoded.jsonl"
    tables = {
        "source": {"driver": "zmq", "endpoint": source},
        "array": air.CIRCLE,
        "frames": {"samples": 25_000},
        "beams": [{"name": "wanted", "adapt": "blind", "rank": 2}],
        "streams": [{"to": url}],
    }
    with zmq.Context() as context, context.socket(zmq.XPUB) as radio:
        radio.linger, radio.rcvtimeo, sample = 0, 1000 * PATIENCE_S, 0
        radio.bind(source)

        def play(part):
            nonlocal sample
            for start in range(0, len(part), 25_000):
                block = Block(part[start : start + 25_000], sample, RATE_HZ, air.CENTER_HZ - 100e3)
                radio.send_multipart(wire.encode_block(block, sample // 25_000))
                sample += block.snapshots
                time.sleep(block.snapshots / RATE_HZ)

        with service("run", tables) as running:
            radio.recv()
            for visit in (1, 2):
                with rtl_433(url, report) as decoder:
                    while not (
                        sum("has connected" in line for line in running.log) == visit
                        and any(frame["band"] == "stream/wanted" for frame in running.frames)
                    ):
                        assert decoder.poll() is None
                        play(samples[:50_000])
                    play(samples[: len(samples) // 25_000 * 25_000])
                    give_up_at = time.monotonic() + 10
                    wait_until(
                        lambda at=give_up_at: (
                            PACKETS in temperatures(report.read_text()) or time.monotonic() > at
                        )
                    )
                    assert share_of(temperatures(report.read_text())) >= 0.95
                    assert decoder.poll() is None
