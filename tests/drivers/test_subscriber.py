"""The `zmq` driver, fed by publishers that share no code with rtbf."""

import json
import signal
from contextlib import closing, contextmanager

import msgpack
import numpy as np
import pytest
import zmq

from rtbf.stream.server import Broadcast
from rtbf.stream.sockets import Subscription
from tests.running import PATIENCE_S, frames_of, free_endpoint, started, wait_until
from tests.signals import as_int16, line_scene

SAMPLES = as_int16(line_scene([(20, 10)], 4096))


def message(sample, stream="one", payload=SAMPLES, **changes):
    header = {"v": 1, "stream": stream, "seq": 0, "sample": sample, "channels": 4}
    header |= {"dtype": "ci16_le", "sample_rate_hz": 1e6, "center_hz": 1e9, **changes}
    return [b"iq", msgpack.packb(header), payload]


def wait_for_subscriber(socket):
    while socket.recv() != b"\1iq":
        pass


@contextmanager
def fed(*arguments):
    """A running pipeline, and a socket to which it has subscribed."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE_S * 1000
        endpoint = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        changes = [f"source.endpoint={endpoint}", f"output.publish={free_endpoint()}"]
        changes += ["frames.samples=4096", *arguments]
        with started("run", "zmq", *(f"--set={change}" for change in changes)) as process:
            wait_for_subscriber(socket)
            yield process, socket


def result_of(messages, status=0):
    with fed() as (process, socket):
        for parts in messages:
            socket.send_multipart(parts)
        out, err = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == status, err
    return frames_of(out) if status == 0 else [], err


def test_malformed_messages_are_counted_and_skipped_and_a_gap_shows():
    frames, err = result_of(
        [
            [b"iq"],
            [b"iq", b"\xc1", b""],
            message(0),
            message(4096, payload=b"odd"),
            message(4096, dtype="rf32_le"),
            message(4096, channels=2),
            message(0),
            message(4096),
            message(10_000, end=True),
        ]
    )
    assert [(f["sample"], f["lost_samples"], f["flags"]) for f in frames] == [
        (0, 0, []),
        (4096, 0, []),
        (10_000, 1808, ["gap"]),
    ]
    assert frames[-1]["tracks"][0]["az_deg"] == pytest.approx(20, abs=0.2)
    assert "1,808 lost; 6 malformed" in err


def test_a_publisher_that_starts_again_is_a_gap_as_long_as_its_clock_says():
    frames, _ = result_of(
        [message(0, utc_ns=10**18), message(0, "two", utc_ns=10**18 + 10**9, end=True)]
    )
    assert (frames[1]["sample"], frames[1]["t"]) == (10**6, 1.0)
    assert (frames[1]["lost_samples"], frames[1]["flags"]) == (10**6 - 4096, ["gap"])


def test_a_stream_of_the_wrong_width_is_refused():
    _, err = result_of([message(8192 * seq, channels=2) for seq in range(8)], status=2)
    assert "4 elements" in err
    assert "2 channels" in err


def test_an_oversized_message_is_named_and_does_not_silence_the_stream():
    with fed() as (process, socket):
        socket.send_multipart(message(0, payload=np.zeros((129 << 20), np.uint8)), copy=False)
        wait_for_subscriber(socket)
        socket.send_multipart(message(0))
        assert json.loads(process.stdout.readline())["detections"]
        process.send_signal(signal.SIGTERM)
        assert "over the limit of 128 MiB" in process.communicate(timeout=PATIENCE_S)[1]
        assert process.returncode == 0


def test_a_publisher_that_stops_is_not_taken_for_an_oversized_message():
    endpoint = free_endpoint()
    with Subscription(endpoint, [b"iq"]) as subscription:
        for _ in range(2):
            with closing(Broadcast(endpoint, None, 1)) as publisher:
                wait_until(publisher.subscriptions)
            for _ in range(3):
                assert subscription.receive(0.02) is None
                assert subscription.problem is None
