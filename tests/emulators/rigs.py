"""A conformance rig for each driver's emulator. A block's origin is looked up by its samples."""

import gc
import json
import threading
import time
import uuid
from contextlib import contextmanager

import msgpack
import numpy as np
import zmq

import rtbf
from tests.drivers.receiving import driver_of, first_blocks
from tests.emulators import kraken, soapy
from tests.emulators.gnuradio import TUNING, tag_header
from tests.emulators.iio_radios import emulated
from tests.running import LINE, free_endpoint


class IioRig(rtbf.Rig):
    def __init__(self, radio):
        radio.tables["source"]["block_samples"] = 4096
        super().__init__(radio.tables)
        self.radio, self.board = radio, radio.board

    def origin(self, block):
        samples = block.samples[..., ::-1] if hasattr(self.radio, "front") else block.samples
        sent = next(e for e in reversed(self.board.emitted) if np.array_equal(e.samples, samples))
        return sent.sample, sent.state.center_hz

    def now(self):
        return round(self.board.time_s * self.board.state().rate_hz)

    def stall(self, stalled):
        self.radio.faults.stall = stalled

    def lose(self):
        self.board.overflow()

    def restart(self):
        self.radio.replug()

    def harm(self):
        gc.collect()  # pyadi-iio's objects refer to one another
        # It also keeps the Phaser's pins on a class, and so one idle connection to the Pi.
        to_the_pi = self.radio.front.connections if hasattr(self.radio, "front") else 0
        return "it holds a connection" if self.radio.connections or to_the_pi > 1 else None


@contextmanager
def iio(kind):
    with emulated(kind, paced=False, keep=True) as radio:
        yield IioRig(radio)


class KrakenRig(rtbf.Rig):
    def __init__(self, server):
        super().__init__({"source": server.source, "array": kraken.ARRAY})
        self.server, self.receiver = server, server.receiver
        self.shows_loss_late = server.protocol == 2
        server.frame_s = 0.02 if server.protocol == 1 else 0.004

    def origin(self, block):
        return self.receiver.origins[block.samples[0].tobytes()]

    def now(self):
        return self.receiver.sample

    def stall(self, stalled):
        self.server.flowing.clear() if stalled else self.server.flowing.set()

    def lose(self):
        self.receiver.script += ["lost"]
        if self.shows_loss_late:  # only the time that the lost packets took can show them
            self.server.fault = "trickle"
            self.server.frame_s = 0.03

    def restart(self):
        self.server.fault = "unplug"

    def harm(self):
        if self.server.is_dead:
            return "Heimdall died of SIGPIPE"
        return "it holds the data port" if self.server.has_client else None


@contextmanager
def kraken_rig(protocol):
    with kraken.Kraken(kraken.Receiver(length=1024), protocol) as server:
        yield KrakenRig(server)


class SoapyRig(rtbf.Rig):
    def origin(self, block):
        return soapy.opened[-1].origins[block.samples[0].tobytes()]

    def now(self):
        return round(soapy.START_NS / 1e9 * self.tables["source"]["sample_rate_hz"])

    def stall(self, stalled):
        soapy.opened[-1].faults = ["stall"] * stalled

    def lose(self):
        soapy.opened[-1].faults = ["ok", "overflow"]

    def restart(self):
        soapy.opened[-1].faults = ["error"]

    def harm(self):
        return None if soapy.opened[-1].closed else "the device is open"


@contextmanager
def soapy_rig():
    source = {"driver": "soapy", "device": "driver=emulated", **TUNING, "sample_rate_hz": 2e5}
    yield SoapyRig({"source": source, "array": LINE})


def counting(first, count):
    """Samples that are their own index."""
    return np.repeat(np.arange(first, first + count, dtype="<c8")[:, None], 4, axis=1)


class CountingRig(rtbf.Rig):
    def origin(self, block):
        return round(block.samples[0, 0].real), TUNING["center_hz"]


class PublisherRig(CountingRig):
    """A PUB socket that sends whether or not anyone listens. A restart counts from zero again."""

    def __init__(self, source, message):
        super().__init__({"source": source | {"endpoint": free_endpoint()}, "array": LINE})
        self.message, self.sample, self.is_stalled = message, 0, False
        self.is_over = self.must_restart = self.must_lose = self.has_subscriber = False

    def publish(self):
        while not self.is_over:
            with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
                socket.linger, stream, start = 0, uuid.uuid4().hex, self.sample
                socket.bind(self.tables["source"]["endpoint"])
                self.must_restart = False
                while not (self.is_over or self.must_restart):
                    if socket.poll(10):
                        self.has_subscriber = socket.recv()[0] == 1
                    if self.must_lose:
                        self.must_lose = False
                    elif not self.is_stalled:
                        samples = counting(self.sample, 256)
                        socket.send_multipart(self.message(stream, self.sample - start, samples))
                    self.sample += 256

    def now(self):
        return self.sample

    def stall(self, stalled):
        self.is_stalled = stalled

    def lose(self):
        self.must_lose = True

    def restart(self):
        self.must_restart = True

    def harm(self):
        return "it is still subscribed" if self.has_subscriber else None


def _zmq_message(stream, sample, samples):
    header = {"v": 1, "stream": stream, "seq": 0, "sample": sample, "channels": 4, **TUNING}
    return [b"iq", msgpack.packb(header | {"dtype": "cf32_le"}), samples]


def _gnuradio_message(_stream, sample, samples):
    return [tag_header(sample) + samples.tobytes()]


@contextmanager
def publisher(driver):
    if driver == "zmq":
        rig = PublisherRig({"driver": driver}, _zmq_message)
    else:
        rig = PublisherRig({"driver": driver, "tags": True, **TUNING}, _gnuradio_message)
    thread = threading.Thread(target=rig.publish, daemon=True)
    thread.start()
    time.sleep(0.05)
    try:
        yield rig
    finally:
        rig.is_over = True
        thread.join()


class RecordingRig(CountingRig):
    def lose(self):
        """The recording has a loss in it, after 20 blocks."""


@contextmanager
def recording(folder):
    np.concatenate([counting(0, 2000), counting(2500, 2000)]).tofile(folder / "r.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:num_channels": 4}
    captures = [{"core:frequency": 1e9}, {"core:sample_start": 2000, "core:global_index": 2500}]
    (folder / "r.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    source = {"driver": "replay", "path": str(folder / "r.sigmf-meta"), "block_samples": 100}
    yield RecordingRig({"source": source, "array": LINE})


class SimulatorRig(rtbf.Rig):
    """One long block of the same seed, at each of the two tunings, is the truth."""

    def __init__(self):
        first_hz = TUNING["center_hz"]
        tone = {"az_deg": 20, "signal": "tone", "center_hz": first_hz + 1e4}
        source = {
            "driver": "sim",
            "paced": False,
            "block_samples": 100,
            "emitters": [tone],
        } | TUNING
        super().__init__({"source": source, "array": LINE})
        self.samples = {
            hz: first_blocks(driver_of(source | {"block_samples": 5000, "center_hz": hz}), 1)[
                0
            ].samples
            for hz in (first_hz, round(first_hz * 1.001))
        }

    def origin(self, block):
        misses = {hz: abs(each - block.samples[0]).max(axis=1) for hz, each in self.samples.items()}
        center_hz = min(misses, key=lambda hz: misses[hz].min())
        return int(misses[center_hz].argmin()), center_hz


@contextmanager
def simulator():
    yield SimulatorRig()
