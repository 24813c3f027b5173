"""Each destination, with a real reader that comes, goes or stalls."""

import os
import socket
import struct
import threading
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import zmq
from scipy.io import wavfile

from rtbf.errors import RunError
from rtbf.outputs.streams import outlets
from rtbf.outputs.streams.opening import open_stream
from rtbf.outputs.streams.sinks import Terms
from rtbf.plan.pipeline import PipelineFile, plan_pipeline
from rtbf.stages.span import WHOLE
from tests.running import LINE, PATIENCE_S, free_endpoint, wait_until
from tests.streams.air import tone
from tests.streams.test_feed import CENTER_HZ, RATE_HZ, block, pitch_hz

SPAN = SimpleNamespace(band=WHOLE, tuning=SimpleNamespace(lo_offset_hz=0.0))
LIVE, REPLAY = Terms(can_wait=False), Terms(can_wait=True)


def stream(to, terms=LIVE, follow=None, **keys):
    beams = [{"name": "b", "az_deg": 0, "follow": follow}]
    tables = {"source": {"driver": "sim"}, "array": LINE, "beams": beams}
    plan = plan_pipeline(PipelineFile(tables | {"streams": [{"to": str(to), **keys}]}, "test"))
    sink = open_stream(plan.settings.streams[0], terms)
    sink.adopt(plan)
    return closing(sink)


def give(sink, samples, sample=0, name="b", **others):
    """One turn of the run."""
    wait_until(lambda: sink.catch_up(0.1))
    frame = {"beams": [{"name": name, "sinr_db": None, "flags": []}]}
    sink.write(
        SimpleNamespace(frame=frame, beams={name: block(samples, sample, **others)}, span=SPAN)
    )


def ramp(start, count=RATE_HZ // 2):
    return np.arange(start, start + count).astype(np.complex64)


@pytest.mark.parametrize(
    ("keys", "dtype", "shape"),
    [
        ({}, "f4", (RATE_HZ, 2)),
        ({"dtype": "cu8"}, "u1", (RATE_HZ, 2)),
        ({"demodulate": "usb"}, "i2", (48_000,)),
        ({"demodulate": "usb", "dtype": "rf64_le", "sample_rate_hz": 8e3}, "f8", (8000,)),
    ],
)
def test_a_wav_holds_what_a_bare_file_does_and_scipy_reads_it(tmp_path, keys, dtype, shape):
    for name in ("a.WAV", "a.raw"):
        with stream(tmp_path / name, **keys) as sink:
            give(sink, tone(1e3, RATE_HZ, RATE_HZ))
    rate_hz, samples = wavfile.read(tmp_path / "a.WAV")
    assert (rate_hz, samples.dtype, samples.shape) == (shape[0], dtype, shape)
    assert samples.tobytes() == (tmp_path / "a.raw").read_bytes()


def test_a_wav_can_be_read_while_it_grows_and_goes_on_in_another_when_full(tmp_path, monkeypatch):
    monkeypatch.setattr(outlets, "_MOST_WAV_BYTES", 1000)
    with stream(path := tmp_path / "a.wav") as sink:
        give(sink, ramp(0, 100))
        wait_until(lambda: path.exists() and path.read_bytes()[40:44] == struct.pack("<I", 800))
        give(sink, ramp(100, 100), 100)
    parts = [wavfile.read(tmp_path / name)[1][:, 0] for name in ("a.wav", "a-2.wav")]
    assert np.concatenate(parts).tolist() == list(range(200))


def test_each_emitter_gets_a_file_that_keeps_time_through_its_pauses(tmp_path):
    with stream(tmp_path / "all.cf32", follow="each") as sink:
        for name, sample in (("b/3", 0), ("b/4", 2), ("other/5", 2), ("b/3", 4)):
            give(sink, [1, 2], sample, name)
    files = {path.name: np.fromfile(path, "c8").tolist() for path in tmp_path.iterdir()}
    assert files == {"all-3.cf32": [1, 2, 0, 0, 1, 2], "all-4.cf32": [1, 2]}


def test_a_full_disk_ends_a_run_unless_it_is_unattended(caplog):
    with pytest.raises(RunError, match="No space left"), stream("/dev/full") as sink:
        give(sink, [1])
    with stream("/dev/full", Terms(False, unattended=True)) as sink:
        give(sink, [1])
        wait_until(lambda: sink.catch_up(0) and not sink.sampled_beams())
    assert "No space left on device. The run goes on." in caplog.text


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    return tmp_path / "fifo"


def reader_of(fifo):
    descriptor = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return os.fdopen(descriptor, "rb")


def test_a_fifos_readers_come_and_go_and_a_live_source_waits_for_none(fifo):
    with stream(fifo) as sink:
        for start in (1000, 2_000_000):
            assert wait_until(lambda: sink.catch_up(0) and not sink.sampled_beams())
            give(sink, ramp(0))
            with reader_of(fifo) as reader:
                give(sink, ramp(start), start)
                assert np.frombuffer(reader.read(16), "c8").tolist() == [start, start + 1]


def test_a_replay_waits_for_a_fifos_reader_and_loses_nothing_to_a_slow_one(fifo):
    got = []
    with stream(fifo, REPLAY) as sink:
        assert not sink.catch_up(0)
        reader = reader_of(fifo)
        for start in (0, 50_000, 100_000):
            give(sink, ramp(start), start)
        assert not sink.catch_up(0.05)
        slow = threading.Timer(1.6, lambda: got.append(reader.read()))
        slow.start()
        sink.write_status({"state": "ended"})
    slow.join()
    reader.close()
    assert got == [ramp(0, 150_000).tobytes()]


def test_a_reader_that_has_stalled_on_a_live_source_skips_to_the_present(fifo):
    with stream(fifo) as sink, reader_of(fifo) as reader:
        for start in range(0, 2_000_000, 50_000):
            give(sink, ramp(start + 1), start)
        seen = []
        while not seen or seen[-1][-1] < 2_000_000:
            seen.append(np.frombuffer(reader.read(400_000), "c8").real)
        assert len(seen) <= 11
        assert np.all(seen)
        assert sink.dropped == 40 - len(seen)


def test_a_reader_that_never_reads_does_not_hold_up_the_end(fifo):
    with reader_of(fifo) as reader:
        with stream(fifo) as sink:
            give(sink, ramp(0))
            sink.write_status({"state": "ended"})
        assert 0 < len(reader.read()) < ramp(0).nbytes


def test_zeromq_messages_are_one_part_of_whole_samples():
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvtimeo = 1000 * PATIENCE_S
        subscriber.subscribe(b"")
        subscriber.connect(endpoint := free_endpoint())
        with stream(endpoint, Terms(True, is_sole=True)) as sink:
            give(sink, ramp(0))
        got = np.zeros(0, "c8")
        while len(got) < 50_000:
            (part,) = subscriber.recv_multipart()
            got = np.append(got, np.frombuffer(part, "c8"))
    assert np.array_equal(got, ramp(0))


@pytest.fixture
def url():
    return f"rtl_{free_endpoint()}"


def dial(url, source="127.0.0.1"):
    address = ("127.0.0.1", int(url.rpartition(":")[2]))
    with socket.create_connection(address, PATIENCE_S, (source, 0)) as connection:
        return connection.makefile("rwb")


def tuned(sink, url, *commands):
    """A client whose commands, sent a byte at a time, have all been taken up."""
    before, client = set(sink._readers()), dial(url)
    assert client.read(12) == b"RTL0\0\0\0\5\0\0\0\x1d"
    for byte in b"".join(struct.pack(">BI", code, value % 2**32) for code, value in commands):
        client.write(bytes([byte]))
        client.flush()
    (pump,) = wait_until(lambda: set(sink._readers()) - before)
    wait_until(lambda: pump.settings.sample_rate_hz == commands[-1][1])
    return client


def heard(client, count):
    """The samples after any silence."""
    while (first := client.read(2)) == b"\x80\x80":
        pass
    pairs = np.frombuffer(first + client.read(2 * count - 2), np.uint8)
    return (pairs.astype(np.float32) - 128).view(np.complex64)


def test_each_rtl_tcp_client_gets_its_own_rate_and_frequency(url):
    others = [(3, 1), (4, 0), (14, 1), (200, 7), (2, 0), (2, 4_000_000_000)]
    with (
        stream(url) as sink,
        tuned(sink, url, (1, int(CENTER_HZ) + 15_000), *others, (2, 25_000)) as narrow,
        tuned(sink, url, (1, int(CENTER_HZ) - 300_000), (2, 2_400_000)) as wide,
        tuned(sink, url, (5, -10), (1, int(CENTER_HZ)), (2, 250_000)) as corrected,
    ):
        give(sink, 1e-3 * tone(20e3, RATE_HZ, RATE_HZ))
        cases = (narrow, 25e3, 5e3), (wide, 2.4e6, 320e3), (corrected, 250e3, 20e3 - 4330)
        for client, rate_hz, expected_hz in cases:
            samples = heard(client, round(rate_hz / 2))[round(rate_hz / 10) :]
            assert pitch_hz(samples, rate_hz) == pytest.approx(expected_hz, abs=1e-4 * rate_hz)
            assert 50 < abs(samples).mean() < 70


def test_a_stalled_rtl_tcp_client_holds_up_no_other(url):
    with stream(url, REPLAY) as sink, tuned(sink, url, (2, 2_000_000)):
        with tuned(sink, url, (2, 10_000)) as quick:
            for start in range(0, 1_000_000, 50_000):
                give(sink, tone(1e3, RATE_HZ, 50_000), start)
                assert abs(heard(quick, 4900)).mean() > 50
        assert sink.dropped


def test_an_rtl_tcp_client_gets_silence_in_real_time_while_the_radio_is_away(url):
    with stream(url) as sink, tuned(sink, url, (2, 50_000)) as client:
        started_at = time.monotonic()
        assert client.read(120_000) == b"\x80" * 120_000
        assert time.monotonic() - started_at > 0.6


def test_only_allowed_hosts_are_served(url, caplog):
    with stream(url, allowed_hosts=["127.0.0.2", "127.0.1.0/24"]):
        for source, greeting in (
            ("127.0.0.1", b""),
            ("127.0.0.2", b"RTL0"),
            ("127.0.1.9", b"RTL0"),
        ):
            with dial(url, source) as client:
                assert client.read(4) == greeting
    assert "Refused 127.0.0.1" in caplog.text


def test_a_port_in_use_is_named_and_is_free_again_after_closing(url):
    with stream(url), dial(url) as client:
        client.read(12)
        with pytest.raises(RunError, match=f"Cannot serve {url}: Address already in use"):
            stream(url)
    with stream(url), dial(url) as client:
        assert client.read(4) == b"RTL0"
