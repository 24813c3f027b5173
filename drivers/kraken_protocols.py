"""The two TCP protocols of a KrakenSDR: Heimdall's (1) and the newer suite's (2)."""

import contextlib
import json
import logging
import select
import socket
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from typing import Any, ClassVar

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
from rtbf.sources.shared_memory import room_for_samples

log = logging.getLogger(__name__)

Bytes = NDArray[np.uint8]

STALL_S = 4.0
_CONNECT_S = 1.5
_POLL_S = 0.2
_FAREWELL_S = 0.5
# Heimdall's data server dies if its client leaves before the frame on order has been sent. So that
# frame is waited for, and so is a network that has dropped out.
LEAVE_S = 5.0
_OUTAGE_S = 60.0
_HELD_FRAMES = 2  # what Heimdall keeps from when its last client left
_LONGEST_FRAME_S = 30.0
_STATUS_S = 1.5
_LONGEST_REPLY_BYTES = 1 << 16

_SUITE_MAGIC = b"MCHQ"
_SUITE_START = struct.Struct(">4s7I")
_SUITE_RATE_HZ = 2.4e6
_CONVERGED = 4
_NOT_COHERENT = 0x200 | 0x400 | 0x800 | 0x1000  # stale, scanning, independent, loose dongles
# The suite's packets do not tell when the receivers have settled. These are its own client's waits.
_AFTER_RETUNE_S = 4.0
_AFTER_NOISE_S = 0.75


class Connection:
    """One of a Kraken's ports. Every failure is a RunError that ends with `fix`.

    A silence of over `patience_s` is its `problem`, and a failure once `grace_s` more have passed.
    """

    def __init__(self, host: str, port: int, fix: str) -> None:
        self._name, self._fix = f"The Kraken at {host}:{port}", fix
        self.patience_s, self.grace_s = STALL_S, 0.0
        self.problem: str | None = None
        self._unread = b""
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
        data, filled = room_for_samples(count), 0
        heard_at = yielded_at = time.monotonic()
        while filled < count:
            if received := self._receive(data[filled:]):
                filled, heard_at, self.problem = filled + received, time.monotonic(), None
            elif (over_s := time.monotonic() - heard_at - self.patience_s) > 0:
                failure = self._failure(f"sent nothing for {self.patience_s:.0f} s")
                if over_s > self.grace_s:
                    raise failure
                if self.problem is None:
                    self.problem = str(failure)
                    log.warning("%s", self.problem)
            if not received or heard_at - yielded_at > _POLL_S:
                yield None
                yielded_at = time.monotonic()
        return data

    def reply(self, key: str, wait_s: float) -> dict[str, Any] | None:
        """Return the next line of JSON that has this key, if one comes in time."""
        deadline = time.monotonic() + wait_s
        while True:
            while b"\n" in self._unread:
                line, _, self._unread = self._unread.partition(b"\n")
                with contextlib.suppress(ValueError, RecursionError):
                    if isinstance(reply := json.loads(line), dict) and key in reply:
                        return reply
            left_s = deadline - time.monotonic()
            if left_s < -_POLL_S or not select.select([self._socket], [], [], max(left_s, 0))[0]:
                return None
            data = np.empty(_LONGEST_REPLY_BYTES, np.uint8)
            received = data[: self._receive(data)].tobytes()
            self._unread = self._unread[-_LONGEST_REPLY_BYTES:] + received

    def hang_up(self, farewell: bytes, wait_s: float) -> None:
        """Close after the peer has had its say: Heimdall's servers die if they cannot."""
        deadline, unwanted = time.monotonic() + wait_s, np.empty(1 << 20, np.uint8)
        with contextlib.closing(self), contextlib.suppress(OSError, RunError):
            self._socket.sendall(farewell)
            self._socket.shutdown(socket.SHUT_WR)
            while time.monotonic() < deadline:
                self._receive(unwanted)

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

    @abstractmethod
    def frame(self, data: Connection) -> Generator[None, None, tuple[Header, Bytes]]:
        """Return the next frame's header and samples, or raise MalformedHeader."""

    @abstractmethod
    def commands(
        self, center_hz: float | None, gain_db: float | None, channels: int
    ) -> Iterator[bytes]:
        """Yield the control messages that set what is given."""

    def refusal(self, control: Connection, wait_s: float) -> str | None:
        """Return the server's reason, if it has refused a command."""
        return None

    def leave(self, data: Connection) -> None:
        """Close the data port."""
        data.close()

    def leave_control(self, control: Connection) -> None:
        """Close the control port."""
        control.close()


def _command(name: bytes, values: bytes = b"") -> bytes:
    return (name + values).ljust(128, b"\0")[:128]


class Heimdall(Protocol):
    """Protocol 1: each frame is asked for."""

    fix = (
        "Check that Heimdall runs with out_data_iface_type = eth, and that no other program, "
        "such as Kraken's own DoA, is connected to it."
    )

    def __init__(self) -> None:
        self._asked = self._is_served = False

    def frame(self, data: Connection) -> Generator[None, None, tuple[Header, Bytes]]:
        if not self._asked:
            data.send(b"streaming")
            self._asked = True
            for _ in range(_HELD_FRAMES):
                yield from self._next_frame(data)
            data.grace_s = _OUTAGE_S
        return (yield from self._next_frame(data))

    def _next_frame(self, data: Connection) -> Generator[None, None, tuple[Header, Bytes]]:
        start = (yield from data.read(HEADER_BYTES)).tobytes()
        if start.startswith(_SUITE_MAGIC):
            raise InputError("[source] endpoint is the newer Kraken suite. Set protocol = 2.")
        header = parse_header(start)
        self._is_served = True
        data.patience_s = max(data.patience_s, STALL_S + min(header.duration_s, _LONGEST_FRAME_S))
        payload = yield from data.read(header.payload_bytes)
        with contextlib.suppress(RunError):  # this frame is whole, and the next read will fail
            data.send(b"IQDownload")
        return header, payload

    def commands(
        self, center_hz: float | None, gain_db: float | None, channels: int
    ) -> Iterator[bytes]:
        if gain_db is not None:
            yield _command(b"GAIN", struct.pack("<I", round(gain_db * 10)) * channels)
        if center_hz:
            yield _command(b"FREQ", struct.pack("<Q", round(center_hz)))

    def leave(self, data: Connection) -> None:
        data.hang_up(b"q", LEAVE_S - 2 * _FAREWELL_S if self._is_served else _FAREWELL_S)

    def leave_control(self, control: Connection) -> None:
        control.hang_up(_command(b"EXIT"), _FAREWELL_S)


class Suite(Protocol):
    """Protocol 2: packets come unasked, with no count. Only the control port tells the rate."""

    fix = (
        "Check that the Kraken suite's server runs, and its port. "
        "For the older Heimdall, set protocol = 1."
    )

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

    def commands(
        self, center_hz: float | None, gain_db: float | None, channels: int
    ) -> Iterator[bytes]:
        if center_hz:  # first, since it is the one that may be refused
            yield _json_line({"set_frequency": {"frequency": round(center_hz)}})
        if gain_db is not None:
            yield _json_line({"set_gain": {"gain": gain_db, "channel": 0}})

    def refusal(self, control: Connection, wait_s: float) -> str | None:
        reply = control.reply("status", wait_s)
        return str(reply.get("message"))[:200] if reply and reply["status"] == "error" else None


def suite_rate_hz(host: str, control_port: int) -> float | None:
    """Ask the suite for its sample rate. None means that it does not tell."""
    with contextlib.suppress(RunError), contextlib.closing(Connection(host, control_port, "")) as c:
        c.send(_json_line({"command": "get_status"}))
        match c.reply("settings", _STATUS_S):  # older versions only broadcast it, twice a second
            case {"settings": {"sample_rate": rate_hz}}:
                return plausible_hertz(rate_hz)
    return None


def _json_line(message: dict[str, Any]) -> bytes:
    return json.dumps(message).encode() + b"\n"
