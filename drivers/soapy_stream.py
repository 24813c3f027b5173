"""A running SoapySDR receive stream, with its reads gathered into blocks and placed in time."""

import logging
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtbf.errors import RunError
from rtbf.limits import MAX_BLOCK_BYTES
from rtbf.ndarrays import Samples
from rtbf.sources.sample_clock import SampleClock
from rtbf.stream.block import Block

log = logging.getLogger(__name__)

STALL_S = 3.0
START_DELAY_NS = 100_000_000
_BLOCK_S = 0.02
_QUEUE_S = 0.5  # what a device's buffers can hold back, with room to spare
_READ_US = 100_000
_EARLIEST_UTC_NS = 10**18  # an earlier hardware time counts from the device's start


@dataclass(frozen=True)
class Tuning:
    """What the device says that it is set to."""

    sample_rate_hz: float
    center_hz: float
    gain_db: float


class Stream:
    """Every channel of one tuning, started together. It carries on the count of the one `before`.

    `next_sample` is the index of the next snapshot, and `events` are the next block's flags.
    """

    def __init__(
        self,
        soapy: Any,
        device: Any,
        channels: int,
        arguments: dict[str, str],
        tuning: Tuning,
        before: "Stream | None",
    ) -> None:
        self._soapy, self._device, self._channels, self.tuning = soapy, device, channels, tuning
        self._integers = soapy.SOAPY_SDR_CS16 in device.getStreamFormats(soapy.SOAPY_SDR_RX, 0)
        form = soapy.SOAPY_SDR_CS16 if self._integers else soapy.SOAPY_SDR_CF32
        most = MAX_BLOCK_BYTES // (64 * channels)
        self._length = min(max(round(tuning.sample_rate_hz * _BLOCK_S), 256), most)
        self._handle = device.setupStream(
            soapy.SOAPY_SDR_RX, form, list(range(channels)), arguments
        )
        self._is_open = True
        self._next_ns: int | None = None  # the hardware time of `next_sample`
        self._utc_offset_ns: int | None = None
        self._stamp_ns: int | None = None  # of the latest read
        self._stamps_hold = True
        self._arrived_ns: int | None = None  # the UTC of the latest read, if it had no stamp
        self._stale_before_ns: int | None = None
        self._arrivals = SampleClock(tuning.sample_rate_hz, _QUEUE_S)
        self.next_sample: int = before.next_sample if before else 0
        self.events: set[str] = set(before.events) if before else set()
        self.corrupt_reads = 0
        start_ns = self._activate()
        if before and start_ns is not None and before._next_ns is not None:
            before._place(start_ns)
            self.next_sample, self.events = before.next_sample, before.events
            self._next_ns = self._stale_before_ns = start_ns
        elif before:
            self.events.add("gap")
        self._heard_at = time.monotonic()

    def _activate(self) -> int | None:
        """Start at a set time if the device can, since only that aligns a USRP's channels."""
        soapy, device = self._soapy, self._device
        if device.hasHardwareTime():
            now_ns = device.getHardwareTime()
            self._utc_offset_ns = 0 if now_ns >= _EARLIEST_UTC_NS else time.time_ns() - now_ns
            start_ns = now_ns + START_DELAY_NS
            if device.activateStream(self._handle, soapy.SOAPY_SDR_HAS_TIME, start_ns) == 0:
                return start_ns
        if status := device.activateStream(self._handle):
            self.close()
            raise RunError(f"its stream did not start ({soapy.errToStr(status)})")
        return None

    def close(self) -> None:
        """Stop, and discard whatever is queued."""
        if self._is_open:
            self._is_open = False
            self._device.deactivateStream(self._handle)
            self._device.closeStream(self._handle)

    def read(self) -> list[Block]:
        """Return what comes within a few tenths of a second: a block, or two about a loss."""
        shape = (self._channels, self._length)
        buffer = (
            np.empty((*shape, 2), np.int16) if self._integers else np.empty(shape, np.complex64)
        )
        blocks: list[Block] = []
        start = filled = 0
        deadline = time.monotonic() + _READ_US / 1e6
        opening = None
        while filled < self._length and time.monotonic() < deadline:
            count, unbroken = self._read_into(buffer[:, filled:])
            if not count:
                continue
            if opening is None or not unbroken:
                blocks += self._block(buffer[:, start:filled], opening)
                start, opening = (
                    filled,
                    (self.next_sample, self._utc_ns(), tuple(sorted(self.events))),
                )
                self.events = set()
            filled += count
            self._advance(count)
        if time.monotonic() - self._heard_at > STALL_S and not filled:
            raise RunError(f"it sent nothing for {STALL_S:.0f} s")
        return blocks + self._block(buffer[:, start:filled], opening)

    def _read_into(self, space: Samples) -> tuple[int, bool]:
        """Return how many snapshots came, and whether they follow straight on from the last."""
        result = self._device.readStream(
            self._handle, list(space), space.shape[1], timeoutUs=_READ_US
        )
        if result.ret <= 0:
            self._note_failure(result.ret)
            return 0, True
        expected = self.next_sample
        if self._has_true_stamp(result):
            if self._is_stale(result.timeNs):
                return 0, True
            self._place(result.timeNs)
        else:  # only the host's clock can show a shortfall
            due = self._arrivals.sample
            sample, self._arrived_ns = self._arrivals.place(result.ret)
            self.next_sample, self._next_ns = self.next_sample + sample - due, None
        self._heard_at = time.monotonic()
        return result.ret, self.next_sample == expected and not self.events

    def _has_true_stamp(self, result: Any) -> bool:
        """A bladeRF with two channels has no stamps, yet marks each read with its start time."""
        if not result.flags & self._soapy.SOAPY_SDR_HAS_TIME:
            return False
        self._stamps_hold &= result.timeNs != self._stamp_ns
        self._stamp_ns = result.timeNs
        return self._stamps_hold

    def _note_failure(self, status: int) -> None:
        soapy = self._soapy
        if status in (0, soapy.SOAPY_SDR_TIMEOUT):
            return
        if status == soapy.SOAPY_SDR_OVERFLOW:
            log.warning("The radio overflowed, so samples were lost. Lower sample_rate_hz.")
        elif status == soapy.SOAPY_SDR_CORRUPTION:
            self.corrupt_reads += 1
        else:
            raise RunError(f"its stream failed ({soapy.errToStr(status)})")
        self.events.add("gap")

    def _is_stale(self, time_ns: int) -> bool:
        """Say whether samples were taken before this stream's start, at an older tuning."""
        limit_ns = self._stale_before_ns
        if limit_ns is not None and time_ns < limit_ns - START_DELAY_NS // 2:
            return True
        self._stale_before_ns = None
        return False

    def _place(self, time_ns: int) -> None:
        """Skip the count ahead to a hardware time."""
        if self._next_ns is not None:
            lost = round((time_ns - self._next_ns) * self.tuning.sample_rate_hz / 1e9)
            if 0 <= lost < 2**40:
                self.next_sample += lost
            else:  # its clock has been set
                self.events.add("gap")
                self._utc_offset_ns = 0 if time_ns >= _EARLIEST_UTC_NS else time.time_ns() - time_ns
        self._next_ns = time_ns

    def _advance(self, count: int) -> None:
        self.next_sample += count
        if self._next_ns is not None:
            self._next_ns += round(count * 1e9 / self.tuning.sample_rate_hz)

    def _utc_ns(self) -> int | None:
        if self._next_ns is None or self._utc_offset_ns is None:
            return self._arrived_ns
        return self._next_ns + self._utc_offset_ns

    def _block(
        self, planar: Samples, opening: tuple[int, int | None, tuple[str, ...]] | None
    ) -> list[Block]:
        if opening is None:
            return []
        (sample, utc_ns, flags), tuning = opening, self.tuning
        return [
            Block(
                planar.swapaxes(0, 1),
                sample,
                tuning.sample_rate_hz,
                tuning.center_hz,
                utc_ns=utc_ns,
                flags=flags,
                gain_db=tuning.gain_db,
            )
        ]
