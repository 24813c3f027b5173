"""What every emulated IIO radio does: attributes, a kernel queue of buffers, and a scene."""

import errno
import functools
import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from rtbf.sim.receivers import quantise
from rtbf.sim.scene import Scene

STATUS, OVERFLOW = 0x80000088, 0x4


class Write(NamedTuple):
    device: str
    place: str
    name: str
    value: str


class State(NamedTuple):
    """How a buffer is sampled. `mix` is (channels, elements), and `mirrored` conjugates."""

    rate_hz: float
    center_hz: float
    mix: np.ndarray
    mirrored: bool = False


class Emitted(NamedTuple):
    """A buffer that was sent. `sample` counts the radio's own time, lost samples included."""

    sample: int
    state: State
    samples: np.ndarray


class Attributes:
    """Devices whose attributes are logged in `writes`, and held to their `*_available` ranges."""

    def __init__(self):
        self.lock = threading.RLock()
        self.writes = []
        self.power_up()

    def power_up(self):
        with self.lock:
            self.devices = self.make_devices()

    def make_devices(self):
        raise NotImplementedError

    def device(self, name):
        return next(device for device in self.devices if device.name == name)

    def number(self, device, place, name):
        return float(self.device(device).attributes[place][name].split()[0])

    def read(self, device, place, name):
        if name == "direct_reg_access":
            return hex(device.registers.get(device.register, 0))
        return device.attributes[place][name]

    def write(self, device, place, name, value):
        with self.lock:
            values = device.attributes[place]
            if name not in values:
                raise KeyError(name)
            if name == "direct_reg_access":
                return self._write_register(device, *(int(word, 0) for word in value.split()))
            limits = values.get(f"{name}_available", "")
            if limits.startswith("["):
                low, _, high = map(float, limits.strip("[]").split())
                if not low <= float(value) <= high:
                    raise OSError(errno.EINVAL, name)
            values[name] = self.accept(device, place, name, value)
            self.writes.append(Write(device.name, place, name, value))
            return None

    def accept(self, device, place, name, value):
        """React to a write, and return what will be read back."""
        return value

    def _write_register(self, device, register, value=None):
        device.register = register
        if value is not None:
            before = device.registers.get(register, 0)
            device.registers[register] = before & ~value if register == STATUS else value


class Board(Attributes):
    """A receiver in front of a scene.

    With `keep`, `emitted` lists every buffer sent. `delivery` below 1 makes a paced radio send only
    that share of its rate, and say nothing. A `minimal` board has no optional attribute.
    """

    def __init__(self, scene, antennas, *, paced=True, keep=False, minimal=False):
        self.scene, self.antennas = scene, antennas
        self.paced, self.keep, self.minimal = paced, keep, minimal
        self.delivery, self.is_busy = 1.0, False
        self.emitted = []
        self.time_s = 0.0  # the scene's, at the start of the buffer being filled
        self.buffer = None
        self._started_at = None  # the scene's time starts with the first buffer
        self._tuned_scene = functools.lru_cache(maxsize=8)(self._tune_scene)
        super().__init__()
        self._tuned_scene(scene.sample_rate_hz, scene.center_hz).read(0, 1)  # compile now

    def power_up(self):
        super().power_up()
        self.queue_length = 4
        self.receiver = next(d for d in self.devices if d.lanes and "INPUT" in d.lanes[0])

    def state(self):
        raise NotImplementedError

    def set_queue_length(self, count):
        if self.minimal or self.buffer or self.is_busy:
            raise OSError(errno.EINVAL if self.minimal else errno.EBUSY, "buffers")
        self.queue_length = count

    def open(self, device, snapshots, mask):
        with self.lock:
            if device is not self.receiver:
                raise AssertionError(f"a client opened {device.name}, which would transmit")
            if self.buffer:  # iiod lets a second client in, and each block goes to whoever asks
                self.buffer.clients += 1
                return self.buffer
            if self._started_at is None:
                self._started_at = time.monotonic()
            elif self.paced:
                self.time_s = max(self.time_s, time.monotonic() - self._started_at)
            self.flag_overflow()  # as on the real core, which had nowhere to put its samples
            self.buffer = KernelQueue(self, snapshots, mask)
            return self.buffer

    def catch_up(self):
        """Queue the buffers that are full by now. Call it before the state changes."""
        with self.lock:
            if self.buffer:
                self.buffer.fill()

    def read(self, device, place, name):
        self.catch_up()
        return super().read(device, place, name)

    def write(self, device, place, name, value):
        with self.lock:
            self.catch_up()
            super().write(device, place, name, value)

    def overflow(self, snapshots=10_000):
        """Lose samples behind the buffers that are queued, and set the flag."""
        with self.lock:
            self.catch_up()
            self.time_s += snapshots / self.state().rate_hz
            self.flag_overflow()

    def flag_overflow(self):
        self.receiver.registers[STATUS] = OVERFLOW

    def render(self, sample, snapshots, state):
        elements = self._tuned_scene(state.rate_hz, state.center_hz).read(sample, snapshots)
        channels = elements @ state.mix.T.astype(np.complex64)
        return quantise(channels.conj() if state.mirrored else channels, self.receiver.bits)

    def _tune_scene(self, rate_hz, center_hz):
        settings = self.scene.model_copy(update={"sample_rate_hz": rate_hz, "bits": None})
        scene = Scene(settings, self.antennas)
        if center_hz != scene.center_hz:
            scene.retune(center_hz)
        return scene


class KernelQueue:
    """Buffers keep the state in which they were begun, so those that wait go stale."""

    def __init__(self, board, snapshots, mask):
        self._board, self._snapshots = board, snapshots
        self._lanes = [lane for lane in range(len(board.receiver.lanes)) if mask >> lane & 1]
        self._queue = deque()
        self.clients = 1
        self._state = board.state()
        self._begun_at = time.monotonic()

    def close(self):
        self.clients -= 1
        if not self.clients:
            self._board.buffer = None

    def fill(self):
        """Return how long it is until the next buffer is full."""
        board = self._board
        while True:
            length_s = self._snapshots / self._state.rate_hz / board.delivery
            left_s = self._begun_at + length_s - time.monotonic()
            has_room = len(self._queue) < board.queue_length
            if left_s > 0 if board.paced else not has_room:
                return left_s
            if has_room:
                self._queue.append((round(board.time_s * self._state.rate_hz), self._state))
            else:
                board.flag_overflow()
            board.time_s += length_s
            self._begun_at += length_s
            self._state = board.state()

    def take(self):
        """Wait for the oldest buffer, and return its enabled lanes as (snapshots, lanes)."""
        board = self._board
        while True:
            with board.lock:
                left_s = self.fill()
                if self._queue:
                    sample, state = self._queue.popleft()
                    break
            time.sleep(left_s)
        samples = board.render(sample, self._snapshots, state)
        if board.keep:
            board.emitted.append(Emitted(sample, state, samples))
        lanes = samples.reshape(self._snapshots, -1)
        return lanes if len(self._lanes) == lanes.shape[1] else lanes[:, self._lanes]
