"""The two TCP protocols of a KrakenSDR: Heimdall's (1) and the newer suite's (2)."""

import contextlib
import json
import socket
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from rtbf.capture.heimdall import (
    HEADER_BYTES,
    MAX_CHANNELS,
    Header,
    MalformedHeader,
    parse_header,
)
from rtbf.capture.model import plausible_hertz
from rtbf.errors import InputError, RunError
from rtbf.limits import MAX_BLOCK_BYTES

Bytes = NDArray[np.uint8]

STALL_S = 4.0
_CONNECT_S = 1.5
_POLL_S = 0.2
_FAREWELL_S = 0.5

_SUITE_MAGIC = b"MCHQ"
_SUITE_START = struct.Struct(">4s7I")
_SUITE_RATE_HZ = 2.4e6
_CONVERGED = 4
_NOT_COHERENT = 0x200 | 0x400 | 0x800 | 0x1000  # stale, scanning, independent, loose dongles
# The suite's packets do not tell when the receivers have settled. These are its own client's waits.
_AFTER_RETUNE_S = 4.0
_AFTER_NOISE_S = 0.75


class Connection:
    """One of a Kraken's ports. Every failure is a RunError that ends with `fix`."""

    def __init__(self, host: str, port: int, fix: str) -> None:
        self._name, self._fix = f"The Kraken at {host}:{port}", fix
        self.patience_s = STALL_S
        try:
            self._socket = socket.create_connection((host, port), _CONNECT_S)
        except (OSError, UnicodeError) as error:
            raise self._failure(f"cannot be reached ({error})") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(_POLL_S)

    def send(self, message: bytes) -> None:
        """Send a short message."""
        try:
            self._socket.sendall(message)
        except OSError as error:
            raise self._failure(f"dropped the connection ({error})") from error

    def read(self, count: int) -> Generator[None, None, Bytes]:
        """Return `count` bytes in a new array, yielding a few times a second meanwhile."""
        data, filled = np.empty(count, np.uint8), 0
        heard_at = yielded_at = time.monotonic()
        while filled < count:
            if received := self._receive(data[filled:]):
                filled, heard_at = filled + received, time.monotonic()
            elif time.monotonic() - heard_at > self.patience_s:
                raise self._failure(f"sent nothing for {self.patience_s:.0f} s")
            if not received or heard_at - yielded_at > _POLL_S:
                yield None
                yielded_at = time.monotonic()
        return data

    def hang_up(self, farewell: bytes) -> None:
        """Close after the peer has had its say: Heimdall's control thread dies if it cannot."""
        deadline = time.monotonic() + _FAREWELL_S
        with contextlib.closing(self), contextlib.suppress(OSError, RunError):
            self._socket.sendall(farewell)
            self._socket.shutdown(socket.SHUT_WR)
            while time.monotonic() < deadline:
                self._receive(np.empty(4096, np.uint8))

    def close(self) -> None:
        """Release the socket."""
        self._socket.close()

    def _receive(self, into: Bytes) -> int:
        try:
            received = self._socket.recv_into(into.data)
        except TimeoutError:
            return 0
        except OSError as error:
            raise self._failure(f"dropped the connection ({error})") from error
        if not received:
            raise self._failure("closed the connection")
        return received

    def _failure(self, what: str) -> RunError:
        return RunError(f"{self._name} {what}. {self._fix}")


class Protocol(ABC):
    """How frames are fetched and changes are asked for. One serves one connection."""

    fix: ClassVar[str]
    farewell: ClassVar[bytes]

    @abstractmethod
    def frame(self, data: Connection) -> Generator[None, None, tuple[Header, Bytes]]:
        """Return the next frame's header and samples, or raise MalformedHeader."""

    @abstractmethod
    def tune(self, center_hz: float) -> bytes:
        """Return the control message that sets the frequency."""

    @abstractmethod
    def set_gain(self, gain_db: float, channels: int) -> bytes:
        """Return the control message that sets every channel's gain."""


def _command(name: bytes, values: bytes = b"") -> bytes:
    return (name + values).ljust(128, b"\0")[:128]


class Heimdall(Protocol):
    """Protocol 1: each frame is asked for."""

    fix = (
        "Check that Heimdall runs with out_data_iface_type = eth, and that no other program, "
        "such as Kraken's own DoA, is connected to it."
    )
    farewell = _command(b"EXIT")

    def __init__(self) -> None:
        self._asked = False

    def frame(self, data: Connection) -> Generator[None, None, tuple[Header, Bytes]]:
        if not self._asked:
            data.send(b"streaming")
            self._asked = True
        start = (yield from data.read(HEADER_BYTES)).tobytes()
        if start.startswith(_SUITE_MAGIC):
            raise InputError("[source] endpoint is the newer Kraken suite. Set protocol = 2.")
        header = parse_header(start)
        payload = yield from data.read(header.payload_bytes)
        with contextlib.suppress(RunError):  # this frame is whole, and the next read will fail
            data.send(b"IQDownload")
        return header, payload

    def tune(self, center_hz: float) -> bytes:
        return _command(b"FREQ", struct.pack("<Q", round(center_hz)))

    def set_gain(self, gain_db: float, channels: int) -> bytes:
        return _command(b"GAIN", struct.pack("<I", round(gain_db * 10)) * channels)


class Suite(Protocol):
    """Protocol 2: packets come unasked, with neither a rate nor a count."""

    fix = (
        "Check that the Kraken suite's server runs, and its port. "
        "For the older Heimdall, set protocol = 1."
    )
    farewell = b""

    def __init__(self, sample_rate_hz: float | None) -> None:
        self._rate_hz = sample_rate_hz or _SUITE_RATE_HZ
        self._index = 0
        self._tuning: tuple[float, int] | None = None
        self._unsettled_s = 0.0

    def frame(self, data: Connection) -> Generator[None, None, tuple[Header, Bytes]]:
        start = yield from data.read(_SUITE_START.size)
        magic, channels, snapshots, state, noise, changes, _, retuning = _SUITE_START.unpack(
            start.data
        )
        if magic != _SUITE_MAGIC:
            raise MalformedHeader(f"it does not start with {_SUITE_MAGIC.decode()}")
        if not 1 <= channels <= MAX_CHANNELS or 2 * channels * snapshots > MAX_BLOCK_BYTES:
            raise MalformedHeader(f"it claims {channels:,} channels of {snapshots:,} samples")
        tuners = struct.unpack(f"<{2 * channels}f", (yield from data.read(8 * channels)).data)
        center_hz, gains_db = tuners[0], tuners[1::2]
        if not plausible_hertz(center_hz):
            raise MalformedHeader("its frequency is impossible")
        settled = self._has_settled((center_hz, changes), bool(retuning), bool(noise), snapshots)
        converged = state & 0xFF == _CONVERGED and not state & _NOT_COHERENT
        self._index += 1
        header = Header(
            index=self._index,
            channels=channels,
            snapshots=snapshots,
            datatype="cu8",
            sample_rate_hz=self._rate_hz,
            center_hz=center_hz,
            gains_db=tuple(round(gain_db, 1) for gain_db in gains_db),
            on_air=not noise,
            synchronised=converged and settled and len(set(tuners[::2])) == 1,
        )
        return header, (yield from data.read(header.payload_bytes))

    def _has_settled(
        self, tuning: tuple[float, int], retuning: bool, noise: bool, snapshots: int
    ) -> bool:
        if retuning or self._tuning not in (None, tuning):
            self._unsettled_s = _AFTER_RETUNE_S
        if noise:  # the calibration that a retune was waiting for
            self._unsettled_s = _AFTER_NOISE_S
        settled = self._unsettled_s <= 0
        if not (noise or retuning):
            self._unsettled_s -= snapshots / self._rate_hz
        self._tuning = tuning
        return settled

    def tune(self, center_hz: float) -> bytes:
        return json.dumps({"set_frequency": {"frequency": round(center_hz)}}).encode() + b"\n"

    def set_gain(self, gain_db: float, channels: int) -> bytes:
        return json.dumps({"set_gain": {"gain": gain_db, "channel": 0}}).encode() + b"\n"
