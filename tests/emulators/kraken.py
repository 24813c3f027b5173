"""A KrakenSDR's acquisition server on loopback, in either protocol, hearing a scene."""

import argparse
import contextlib
import json
import socket
import struct
import sys
import threading
import time
from collections import deque

import numpy as np

from rtbf.array.settings import Antennas, ArraySettings
from rtbf.sim.scene import Scene
from rtbf.sim.settings import SceneSettings
from tests.running import run_until_stopped

CENTER_HZ = 433_920_001  # which a float32 cannot hold
ARRAY = {"layout": "circle", "elements": 5, "radius_m": 0.2}
DATA, DUMMY, CALIBRATION = 0, 1, 3
_HEIMDALL = struct.Struct("<II16sIII4xQQQI4xQIIQIII32I4I768xI")


def kraken_scene(theta_deg, rate_hz, emitters=None):
    """A source at Kraken's θ, heard by antennas placed as Kraken's own software places them."""
    turns = 2 * np.pi * np.arange(5) / 5
    forward, left = 0.2 * np.cos(turns), -0.2 * np.sin(turns)
    array = ArraySettings(layout="positions", positions_m=np.c_[-left, forward, 0 * left].tolist())
    emitter = {"az_deg": -theta_deg, "snr_db": 10, "bandwidth_hz": rate_hz / 4}
    settings = SceneSettings(
        sample_rate_hz=rate_hz, center_hz=CENTER_HZ, noise_db=-30, emitters=emitters or [emitter]
    )
    return Scene(settings, Antennas(array))


class Receiver:
    """Makes frames. `script` names the next ones; after it come sound data frames.

    The names are data, unsynced, overdriven, noise, dummy, and lost (made but never sent).
    """

    def __init__(self, script=(), theta_deg=50, rate_hz=300_000, decimation=8, length=4096):
        self.script = deque(script)
        self.scene = kraken_scene(theta_deg, rate_hz)
        self.rate_hz, self.decimation, self.length = rate_hz, decimation, length
        self.center_hz, self.gain_tenths = CENTER_HZ, 125
        self.regains_sync = True
        self._stuck = False
        self.origins = {}  # each frame's index and tuning, by its first snapshot as it was sent
        self.epoch_ms = 1_700_000_000_000
        self._index, self.sample = 2**32 - 3, 0
        self._random = np.random.default_rng(1)

    def retune(self, center_hz):
        """Two frames from the old tuning are already on their way."""
        self.script += ["data", "data", center_hz, "dummy", "noise", "noise", "dummy"]

    def next_frame(self):
        """Return its name, and its samples as (channels, snapshots)."""
        name = self.script.popleft() if self.script else "noise" if self._stuck else "data"
        if isinstance(name, int):
            self.center_hz, self._stuck = name, not self.regains_sync
            self.scene.retune(name)
            return self.next_frame()
        self._index = (self._index + 1) % 2**32
        samples = self.scene.read(self.sample, self.length).T
        self._origin = self.sample, self.center_hz
        self.sample += self.length // self.decimation if name == "noise" else self.length
        if name == "noise":  # the same in every channel, as if from straight above
            samples = np.tile(self._random.normal(0, 0.1, 2 * self.length).view(complex), (5, 1))
        if name == "unsynced":
            samples = samples * np.exp(1j * np.arange(5) ** 2)[:, None]
        if name == "lost":
            return self.next_frame()
        return name, np.ascontiguousarray(samples[:, : 0 if name == "dummy" else None], "<c8")

    def heimdall_frame(self):
        name, samples = self.next_frame()
        noise, synced = name == "noise", name != "unsynced" and not self._stuck
        adc_hz = self.rate_hz * self.decimation
        header = _HEIMDALL.pack(
            *(0x2BF7B95A, {"noise": CALIBRATION, "dummy": DUMMY}.get(name, DATA), b"kraken5", 0),
            *(5, 0, self.center_hz, adc_hz, adc_hz if noise else self.rate_hz, samples.shape[1]),
            self.epoch_ms + round(1000 * self.sample / self.rate_hz),
            *(self._index, self._index, 0, 3, 32, 0b100 * (noise or name == "overdriven")),
            *[297 if noise else self.gain_tenths] * 5 + [0] * 27,
            *(synced, synced, 6 if synced else 2, noise, 7),
        )
        self.origins[samples[:, :1].tobytes()] = self._origin
        return header + samples.tobytes()

    def held_frames(self):
        """The two frames that Heimdall has kept for a minute, from a source that has moved."""
        old = Receiver((), -120, self.rate_hz, self.decimation, self.length)
        old._index, old.epoch_ms = self._index - 5000, self.epoch_ms - 60_000
        frames = [old.heimdall_frame(), old.heimdall_frame()]
        self.origins |= {key: (at - 2**20, hz) for key, (at, hz) in old.origins.items()}
        return frames

    def suite_packet(self):
        name, samples = self.next_frame()
        state = 1 if name == "unsynced" or self._stuck else 4
        header = struct.pack(">4s7I", b"MCHQ", 5, samples.shape[1], state, name == "noise", 0, 0, 0)
        tuners = struct.pack("<2f", self.center_hz, self.gain_tenths / 10) * 5
        counts = np.clip(samples.view("<f4") * 127.5 + 127.5, 0, 255).round()
        self.origins[counts[:, :2].astype(np.uint8).tobytes()] = self._origin
        return header + tuners + counts.astype(np.uint8).tobytes()

    def record(self, folder, count):
        """Write files as Heimdall's recorder does."""
        paths = [folder / f"rec_{number}.iqf" for number in range(count)]
        for path in paths:
            path.write_bytes(self.heimdall_frame() + bytes(262_144))
        return paths


class Kraken:
    """Serves a receiver. `fault` strikes the next frame: unplug, stall, trickle or garbage.

    `is_dead` says that Heimdall has written to a client that had left, and died of SIGPIPE.
    """

    def __init__(self, receiver, protocol=1):
        self.receiver, self.protocol = receiver, protocol
        self.fault = None
        self.obeys = True
        self.is_dead = self.has_client = False
        self.frame_s, self.refusing_s = 0.002, 0.0
        self.flowing = threading.Event()  # a stall lasts until it is set again
        self.flowing.set()
        self.commands = []
        self.control_connections = 0
        self._stopping = threading.Event()
        self._data, self._control = _neighbouring_ports()
        self.source = {
            "driver": "kraken",
            "endpoint": f"tcp://127.0.0.1:{self._data.getsockname()[1]}",
            "protocol": protocol,
        }
        self._threads = [
            threading.Thread(target=self._serve, args=pair, daemon=True)
            for pair in ((self._data, self._send_frames), (self._control, self._take_commands))
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self.flowing.set()
        for listener, thread in zip((self._data, self._control), self._threads, strict=True):
            listener.shutdown(socket.SHUT_RDWR)
            thread.join(10)
            listener.close()

    def _serve(self, listener, handle):
        while not self._stopping.is_set():
            with contextlib.suppress(OSError), listener.accept()[0] as client:
                handle(client)

    def _send_frames(self, client):
        self.has_client = not self.is_dead
        try:
            if self.has_client:
                self._stream(client)
        except OSError:
            self.is_dead = self.protocol == 1
        self.has_client = False

    def _stream(self, client):
        request, receiver = b"streaming", self.receiver
        held = receiver.held_frames() if self.protocol == 1 else []
        if self.protocol == 2:  # keep the packets in flight few
            client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
        while self.protocol == 2 or client.recv(1024) == request:
            request = b"IQDownload"
            if held:
                client.sendall(held.pop(0))
                continue
            time.sleep(self.frame_s)
            self.flowing.wait()
            frame = receiver.heimdall_frame() if self.protocol == 1 else receiver.suite_packet()
            fault, self.fault = self.fault, None
            client.sendall(frame[7 if fault == "garbage" else 0 : 1024])
            if fault == "unplug":
                return
            if fault in ("stall", "trickle"):
                self._stopping.wait(60 if fault == "stall" else 0.7)
            client.sendall(frame[1024:])

    def _take_commands(self, client):
        self.control_connections += 1
        if self.protocol == 2:
            status = {"settings": {"sample_rate": self.receiver.rate_hz}}
            client.sendall(json.dumps(status).encode() + b"\n")
            for line in client.makefile("rb"):
                reply = {"status": "success"}
                match json.loads(line):
                    case {"command": "get_status"}:
                        reply |= status
                    case {"set_frequency": {"frequency": int(center_hz)}} if center_hz > 1766e6:
                        time.sleep(self.refusing_s)
                        reply = {"status": "error", "message": "out of range (24-1766 MHz)"}
                    case {"set_frequency": {"frequency": int(center_hz)}}:
                        self._obey("FREQ", center_hz)
                    case {"set_gain": {"gain": gain_db}}:
                        self._obey("GAIN", round(gain_db * 10))
                client.sendall(json.dumps(reply).encode() + b"\n")
            return
        while (message := client.recv(128, socket.MSG_WAITALL))[:4] not in (b"", b"EXIT"):
            values = struct.unpack_from("<Q" if message[:4] == b"FREQ" else "<5I", message, 4)
            self._obey(message[:4].decode(), min(values))
            client.sendall(b"FNSD" + bytes(124))

    def _obey(self, name, value):
        self.commands.append((name, value))
        if self.obeys and name == "FREQ":
            self.receiver.retune(value)
        elif self.obeys and name == "GAIN":
            self.receiver.gain_tenths = value


def _neighbouring_ports():
    while True:
        data = socket.create_server(("127.0.0.1", 0))
        try:
            return data, socket.create_server(("127.0.0.1", data.getsockname()[1] + 1))
        except (OSError, OverflowError):
            data.close()


def main():
    parser = argparse.ArgumentParser(description="Run an rtbf command on an emulated Kraken.")
    parser.add_argument("--az", type=float, default=20, help="the fox's azimuth, in degrees")
    parser.add_argument("--rtbf", nargs=argparse.REMAINDER, required=True, help="the command")
    given = parser.parse_args()
    fox = {"az_deg": given.az, "snr_db": -8, "offset_hz": 30e3, "bandwidth_hz": 8e3}
    neighbour = {"az_deg": 100, "snr_db": 22, "offset_hz": -50e3, "bandwidth_hz": 25e3}
    receiver = Receiver()
    receiver.scene = kraken_scene(-given.az, receiver.rate_hz, [fox, neighbour])
    receiver.center_hz, receiver.epoch_ms = 433_920_000, round(1000 * time.time())
    with Kraken(receiver) as server:
        server.frame_s = receiver.length / receiver.rate_hz
        return run_until_stopped(*given.rtbf, f"--set=source.endpoint={server.source['endpoint']}")


if __name__ == "__main__":
    sys.exit(main())
