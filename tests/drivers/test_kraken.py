import signal
import struct
import threading
import time
from contextlib import closing, suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rtbf.drivers import kraken, kraken_protocols

from rtbf.capture.heimdall import MalformedHeader, TimeBase, parse_header
from rtbf.capture.opening import open_capture
from rtbf.errors import InputError, RunError
from rtbf.limits import MAX_BLOCK_BYTES
from rtbf.stream.wire import decode_block, encode_block
from tests.drivers.receiving import changed, driver_of, first_blocks, first_frames, take
from tests.emulators.kraken import ARRAY, CENTER_HZ, Kraken, Receiver
from tests.running import command, frames_of, free_endpoint, some, started, wait_until

both_protocols = pytest.mark.parametrize("protocol", [1, 2])
BURST = ["dummy", "noise", "noise", "dummy"]


def driver_for(server, **keys):
    return driver_of(server.source | keys, ARRAY)


def is_sound(block):
    return "incoherent" not in block.flags


@both_protocols
def test_a_source_at_krakens_50_degrees_has_a_bearing_of_310(protocol):
    with Kraken(Receiver(theta_deg=50, rate_hz=2_400_000, decimation=1), protocol) as server:
        frames = first_frames(server.source, 15, ARRAY)
    assert frames[-1]["tracks"][0]["bearing_deg"] == pytest.approx(310, abs=0.5)
    assert frames[-1]["center_hz"] == pytest.approx(CENTER_HZ, abs=32)
    assert frames[-1]["t"] == pytest.approx(frames[-1]["sample"] / 2.4e6)
    assert not server.commands


def test_only_sound_frames_give_bearings_and_a_calibration_keeps_the_time():
    script = ["noise", "unsynced", "data", *BURST, "overdriven"]
    with Kraken(Receiver(script)) as server:
        frames = first_frames(server.source, 5, ARRAY, samples=4096)
    unsynced, before, noise, after, _ = frames
    assert [bool(frame["detections"]) for frame in frames] == [False, True, False, True, True]
    assert unsynced["flags"] == ["incoherent"]
    assert (noise["flags"], noise["samples"]) == (["gap", "incoherent"], 2 * 4096 // 8)
    assert after["flags"] == ["clipped", "gap"]
    elapsed_s = (3 * 4096 + 2 * 512) / 300e3
    assert after["t"] - before["t"] == pytest.approx(elapsed_s, abs=0.002)
    assert (after["utc_ns"] - before["utc_ns"]) / 1e9 == pytest.approx(elapsed_s, abs=0.002)


def test_lost_frames_are_counted_exactly_while_the_frame_count_wraps():
    with Kraken(Receiver(["data", "lost", "lost", "data"])) as server:
        blocks = first_blocks(driver_for(server), 3)
    assert [block.sample for block in blocks] == [0, 3 * 4096, 4 * 4096]
    assert (blocks[1].samples == server.receiver.scene.read(3 * 4096, 4096)).all()
    assert blocks[1].gain_db == 12.5


def test_the_suite_gives_no_bearings_until_it_has_settled_after_the_noise_source():
    with Kraken(Receiver(["unsynced", "data", "noise"], rate_hz=10_000), 2) as server:
        blocks = first_blocks(driver_for(server), 6)
    assert list(map(is_sound, blocks)) == [False, True, False, False, False, True]


def test_a_silent_shortfall_of_the_suite_is_reported_as_loss():
    receiver = Receiver(rate_hz=2_400_000, length=1024)  # it is served at 0.5 MS/s at most
    with Kraken(receiver, 2) as server, closing(driver_for(server).blocks()) as blocks:
        taken = take(blocks, until=lambda block: block.sample > 2e6)
    assert sum(block.snapshots for block in taken) < 1e6


@both_protocols
def test_settings_that_match_the_stream_send_no_command(protocol):
    with Kraken(Receiver(["noise"]), protocol) as server:
        blocks = first_blocks(driver_for(server, center_hz=CENTER_HZ, gain_db=12.5), 5)
    assert {block.center_hz for block in blocks} == {CENTER_HZ}
    assert (server.commands, server.control_connections) == ([], protocol - 1)


@both_protocols
def test_settings_that_differ_are_applied_before_the_first_block(protocol):
    with Kraken(Receiver(), protocol) as server:
        blocks = first_blocks(driver_for(server, center_hz=434e6, gain_db=19.7), 5)
    assert sorted(server.commands) == [("FREQ", 434_000_000), ("GAIN", 197)]
    assert {(block.center_hz, block.gain_db) for block in blocks} == {(434e6, 19.7)}


@both_protocols
def test_no_frame_from_before_a_retune_follows_it(protocol):
    with Kraken(Receiver(rate_hz=30_000), protocol) as server:
        driver = driver_for(server)
        with closing(driver.blocks()) as blocks:
            (before,) = take(blocks, 1)
            sample = driver.change(changed(driver, center_hz=500e6))
            after = take(blocks, until=is_sound)
    assert before.sample + before.snapshots <= sample <= after[0].sample - 2 * 4096
    assert {block.center_hz for block in after} == {500e6}
    assert not is_sound(after[0])


def test_a_change_that_is_acknowledged_but_not_made_is_noticed(monkeypatch, caplog):
    monkeypatch.setattr(kraken, "REQUEST_TIMEOUT_S", 0)
    with Kraken(Receiver()) as server:
        server.obeys = False
        with pytest.raises(RunError, match=r"did not take .* stays at 433.920001 MHz"):
            first_blocks(driver_for(server, center_hz=500e6), 1)
        driver = driver_for(server)
        with closing(driver.blocks()) as blocks:
            take(blocks, 1)
            driver.change(changed(driver, gain_db=49.6))
            assert take(blocks, 1)[0].gain_db == 12.5
    assert "did not take" in caplog.text


def test_sync_that_never_returns_is_reported_and_the_next_retune_recovers(monkeypatch, caplog):
    monkeypatch.setattr(kraken, "SYNC_TIMEOUT_S", 0.2)
    with Kraken(Receiver()) as server:
        driver = driver_for(server)
        with closing(driver.blocks()) as blocks:
            take(blocks, 1)
            server.receiver.regains_sync = False
            driver.change(changed(driver, center_hz=500e6))
            stuck = take(blocks, until=lambda _: "not been in sync" in caplog.text)
            server.receiver.regains_sync = True
            driver.change(changed(driver, center_hz=501e6))
            recovered = take(blocks, until=is_sound)[-1]
    assert not any(map(is_sound, some(stuck)))
    assert recovered.center_hz == 501e6


def test_a_change_that_cannot_be_sent_is_refused_and_the_stream_goes_on():
    with Kraken(Receiver()) as server:
        driver = driver_for(server, control_port=int(free_endpoint().rpartition(":")[2]))
        with closing(driver.blocks()) as blocks:
            take(blocks, 1)
            with pytest.raises(InputError, match="Set control_port"):
                driver.change(changed(driver, center_hz=500e6))
            with pytest.raises(InputError, match="cannot change its protocol"):
                driver.change(changed(driver, protocol=2))
            assert take(blocks, 1)[0].sample == 4096


@both_protocols
@pytest.mark.parametrize(
    ("fault", "cause"),
    [("unplug", "closed the connection"), ("stall", "sent nothing"), ("garbage", "broken frame")],
)
def test_a_broken_stream_fails_with_its_cause(protocol, fault, cause, monkeypatch):
    monkeypatch.setattr(kraken_protocols, "STALL_S", 0.3 if fault == "stall" else 60)
    monkeypatch.setattr(kraken_protocols, "_OUTAGE_S", 0.2)
    monkeypatch.setattr(kraken_protocols, "LEAVE_S", 1.1)
    with Kraken(Receiver(), protocol) as server:
        server.fault = fault
        with pytest.raises(RunError, match=cause):
            first_blocks(driver_for(server), 1)


def test_a_slow_frame_does_not_keep_the_run_from_stopping():
    with Kraken(Receiver()) as server:
        server.fault = "trickle"
        with closing(driver_for(server).blocks()) as blocks:
            assert next(blocks) is None
            assert (take(blocks, 1)[0].samples == server.receiver.scene.read(0, 4096)).all()


def test_the_frames_that_heimdall_held_are_not_used():
    with Kraken(Receiver()) as server:
        first, second = first_blocks(driver_for(server), 2)
    assert (first.samples == server.receiver.scene.read(0, 4096)).all()
    assert (first.sample, second.sample, first.flags + second.flags) == (0, 4096, ())


def test_the_suite_tells_its_rate_and_that_overrules_the_settings(caplog):
    with Kraken(Receiver(rate_hz=1_200_000), 2) as server:
        (block,) = first_blocks(driver_for(server, sample_rate_hz=2.4e6), 1)
    assert block.sample_rate_hz == 1.2e6
    assert "sends 1.2 MS/s" in caplog.text


def test_a_frequency_that_the_suite_refuses_is_refused_in_its_words(monkeypatch, caplog):
    monkeypatch.setattr(kraken, "_REFUSAL_S", 5)
    with Kraken(Receiver(), 2) as server:
        with pytest.raises(InputError, match="24-1766 MHz"):
            first_blocks(driver_for(server, center_hz=2.4e9), 1)
        driver = driver_for(server)
        with closing(driver.blocks()) as blocks:
            take(blocks, 1)
            with pytest.raises(InputError, match="24-1766 MHz"):
                driver.change(changed(driver, center_hz=2.4e9, gain_db=49.6))
            assert (take(blocks, 1)[0].gain_db, server.commands) == (12.5, [])
            monkeypatch.setattr(kraken, "_REFUSAL_S", 0)
            server.refusing_s = 0.2
            driver.change(changed(driver, center_hz=2.4e9))
            assert take(blocks, 1)[0].center_hz == pytest.approx(CENTER_HZ, abs=32)
    assert "24-1766 MHz" in caplog.text


def test_the_wrong_protocol_is_named():
    with Kraken(Receiver(), 2) as server, pytest.raises(InputError, match="Set protocol = 2"):
        first_blocks(driver_of(server.source | {"protocol": 1}, ARRAY), 1)


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"gain_db": 30}, "29.7 and 32.8"),
        ({"center_hz": 2.4e9}, "24 MHz to 1766 MHz"),
        ({"endpoint": "ipc://kraken"}, "host and port"),
    ],
)
def test_impossible_settings_are_refused(keys, fix):
    with pytest.raises(InputError, match=fix):
        driver_of({"driver": "kraken", "endpoint": free_endpoint()} | keys, ARRAY)


def test_a_recording_replays_as_one_stream_with_one_track(tmp_path):
    paths = Receiver(["noise", *["data"] * 6, *BURST, "lost"]).record(tmp_path, 14)
    options = ["--array", "circle:5:0.2", "--set", "frames.samples=2048", "--format", "jsonl"]
    frames = frames_of(command("replay", *paths, *options).stdout)
    assert all(after["t"] > before["t"] for before, after in pairwise(frames))
    assert frames[-1]["sample"] + 2048 == pytest.approx(12 * 4096 + 3 * 512, abs=600)
    assert [(track["id"], round(track["az_deg"])) for track in frames[-1]["tracks"]] == [(1, -50)]
    assert all(bool(frame["detections"]) != ("incoherent" in frame["flags"]) for frame in frames)


def test_a_cut_off_file_plays_to_its_last_whole_snapshot(tmp_path):
    receiver, path = Receiver(), tmp_path / "cut.IQF"
    path.write_bytes(receiver.heimdall_frame()[:-801])
    capture = open_capture(path)
    (block,) = capture.blocks(1, 1)
    assert (block.samples == receiver.scene.read(0, 4096 - 101)).all()
    assert (block.sample_rate_hz, block.center_hz) == (300e3, CENTER_HZ)
    assert "cut off" in capture.warnings[0]


def damaged(frame, fields):
    """The frame with some of its first words replaced, and perhaps cut short."""
    words = st.sampled_from([0, 1, 3, 8, 33, 2**31, 2**32 - 1]) | st.integers(0, 2**32 - 1)

    def damage(changes, length):
        data = bytearray(frame)
        for field, word in changes.items():
            struct.pack_into("<I", data, 4 * field, word)
        return bytes(data[:length])

    changes = st.dictionaries(st.sampled_from(fields), words, max_size=4)
    return st.builds(damage, changes, st.just(None) | st.integers(0, len(frame)))


HEIMDALL_FRAMES = damaged(Receiver(length=16).heimdall_frame(), [0, 1, 7, *range(10, 28), 59, 62])


@given(st.lists(HEIMDALL_FRAMES | st.binary(max_size=1100), max_size=6))
def test_any_headers_are_refused_or_bounded_and_time_never_goes_back(frames):
    time_base = TimeBase()
    for frame in frames:
        with suppress(MalformedHeader):
            header, reached = parse_header(frame), time_base.next_sample
            assert header.payload_bytes <= MAX_BLOCK_BYTES
            place = time_base.place(header)
            assert place is None or reached <= place.sample < time_base.next_sample < 2**62


@given(HEIMDALL_FRAMES)
def test_any_file_is_refused_or_plays_valid_blocks(tmp_path, frame):
    (tmp_path / "any.iqf").write_bytes(frame)
    with suppress(InputError):
        for block in open_capture(tmp_path / "any.iqf").blocks(1, 1):
            assert 0 < decode_block(encode_block(block, 0)).samples.nbytes <= len(frame)


class Played:
    """A connection that has only these bytes to give."""

    def __init__(self, data):
        self.data = memoryview(data)

    def read(self, count):
        assert count <= MAX_BLOCK_BYTES
        if count > len(self.data):
            raise RunError("closed")
        piece, self.data = self.data[:count], self.data[count:]
        yield None
        return np.frombuffer(piece, "u1")


@given(damaged(Receiver(length=16).suite_packet(), range(18)) | st.binary(max_size=200))
def test_any_suite_packet_is_refused_or_whole(packet):
    def read():
        header, payload = yield from kraken_protocols.Suite(None).frame(Played(packet))
        assert len(payload) == 2 * header.channels * header.snapshots
        assert 0 < header.center_hz <= 1e15

    with suppress(MalformedHeader, RunError):
        list(read())


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_stopping_rtbf_leaves_heimdall_alive_however_long_its_frames_take(stop):
    with Kraken(Receiver()) as server:
        keys = [f"source.endpoint={server.source['endpoint']}", f"output.publish={free_endpoint()}"]
        keys += ["frames.samples=4096"]
        with started("run", "kraken", *(f"--set={key}" for key in keys)) as process:
            process.stdout.readline()
            server.flowing.clear()
            time.sleep(0.1)
            process.send_signal(stop)
            threading.Timer(2.5, server.flowing.set).start()
            process.communicate()
        wait_until(lambda: not server.has_client)
    assert not server.is_dead
