"""Raw samples from an IIO device's buffer, and its overflow flag."""

import errno
from typing import Any

import numpy as np

from rtbf.errors import InputError, RunError
from rtbf.ndarrays import Samples

from .iio_access import failure, load, talking

_KERNEL_BUFFERS, _DEFAULT_BUFFERS = 8, 4

_TIMEOUT_MS = 2000
# The status register of ADI's converter cores. Writing a bit clears it.
_STATUS, _OVERFLOW, _BOTH_FLOWS = 0x80000088, 0x4, 0x6
_UNSUPPORTED = (errno.EINVAL, errno.ENOENT, errno.ENOSYS, errno.EACCES, errno.EPERM, errno.ENOTSUP)


class Receiver:
    """Every I/Q channel of one device. Close it before its context is dropped."""

    def __init__(self, uri: str, context: Any, device: Any) -> None:
        self._uri, self._context, self._device = uri, context, device
        self._lanes = [lane for lane in device.channels if lane.scan_element and not lane.output]
        forms = [lane.data_format for lane in self._lanes]
        plain = all(f.length == 16 and f.is_signed and not f.is_be and not f.shift for f in forms)
        if not forms or len(forms) % 2 or not plain:
            raise InputError(
                f"{device.name} at {uri} does not send I and Q as 16-bit words, "
                "so this driver cannot read it. Try the soapy or gnuradio driver."
            )
        self.channels = len(forms) // 2
        self.bits = int(forms[0].bits)
        self.buffers = _DEFAULT_BUFFERS  # in the kernel's queue
        self._has_status = "direct_reg_access" in device.debug_attrs
        self._buffer: Any = None
        self._snapshots = 0
        self._started = False

    def open(self, snapshots: int) -> None:
        """Start sampling afresh. Whatever the radio had queued is thrown away."""
        self._buffer = None
        with talking(self._uri, "start"):
            self._context.set_timeout(_TIMEOUT_MS)
            for lane in self._lanes:
                lane.enabled = True
            # iiod frees a buffer after it has answered, so the device may still be busy.
            if self._optional(self._device.set_kernel_buffers_count, _KERNEL_BUFFERS, errno.EBUSY):
                self.buffers = _KERNEL_BUFFERS
            self._buffer = load("iio").Buffer(self._device, snapshots)
        self._snapshots, self._started = snapshots, False

    def read(self) -> Samples:
        """Wait for the next block, and return it as int16 of shape (snapshots, channels, 2)."""
        problem = None
        try:
            self._buffer.refill()
        except OSError as error:
            problem = failure(self._uri, "read", error)
        if problem:
            # Not raised in the handler, whose traceback would keep the buffer past its context.
            raise problem
        words = np.frombuffer(self._buffer.read(), "<i2")
        if len(words) != self._snapshots * self.channels * 2:
            raise RunError(
                f"The radio at {self._uri} sent a short block: {len(words) // (2 * self.channels)} "
                f"of {self._snapshots} snapshots. Check its cable and power supply."
            )
        if self._has_status and not self._started:
            with talking(self._uri, "read"):  # the flag is set whenever nobody is reading
                self._has_status = self._optional(self._clear_status, _BOTH_FLOWS)
        self._started = True
        return words.reshape(-1, self.channels, 2)

    def overflowed(self) -> bool:
        """Say whether samples were lost since `open`. A radio without the flag never says so."""
        if not self._has_status:
            return False
        with talking(self._uri, "read"):
            return bool(self._device.reg_read(_STATUS) & _OVERFLOW)

    def close(self) -> None:
        """Release the buffer without waiting for a radio that may have stalled."""
        if self._buffer is not None:
            self._buffer.cancel()
        self._buffer = None

    def _clear_status(self, bits: int) -> None:
        self._device.reg_write(_STATUS, bits)
        self._device.reg_read(_STATUS)

    @staticmethod
    def _optional(call: Any, value: int, *also: int) -> bool:
        try:
            call(value)
        except OSError as error:
            if error.errno not in (*_UNSUPPORTED, *also):
                raise
            return False
        return True
