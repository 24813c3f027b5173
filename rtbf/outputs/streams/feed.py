"""From a beam's blocks to a stream's bytes."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtbf.audio.receiver import Receiver
from rtbf.audio.resampling import Signal
from rtbf.config.units import format_hertz
from rtbf.settings.streams import StreamSettings
from rtbf.stream.block import Block
from rtbf.stream.datatypes import dtype_of, full_scale

log = logging.getLogger(__name__)

_PIECE = 1 << 18  # samples that are made at a time
# A gap up to this long goes through the filters, which keeps the phase exact across it.
_FILTERED_GAP_S = 1.0
_RETUNING_S = 1.0  # a stream may be silent for so long while its beam is on its way
_LONGEST_GAP_BYTES = 1 << 30  # a damaged index must not fill a disk


class Feed:
    """Keeps the rate that it starts with, and fills what its blocks skip with silence."""

    def __init__(self, settings: StreamSettings, beam_rate_hz: float) -> None:
        self.settings = settings
        own_hz = float(max(round(beam_rate_hz), 1)) if settings.is_wav else beam_rate_hz
        self.rate_hz = settings.rate_hz or own_hz
        self._receiver = Receiver(
            self.rate_hz,
            settings.demodulate,
            settings.gain,
            settings.bandwidth_hz,
            settings.squelch,
            settings.deemphasis_s,
        )
        self._dtype = part_type(settings.datatype)
        self._next: tuple[float, int] | None = None  # the rate and index of the beam's next sample
        self._warns_of_clipping = settings.gain != "auto"
        self._deaf_s = 0.0

    def push(self, block: Block) -> Iterator[bytes]:
        """Yield whole samples."""
        in_hz, settings = block.sample_rate_hz, self.settings
        offset_hz = settings.offset_hz - block.lo_offset_hz
        if settings.center_hz:
            offset_hz = settings.center_hz - block.center_hz
        missing = block.sample - self._next[1] if self._next and self._next[0] == in_hz else 0
        self._next = (in_hz, block.sample + block.snapshots)
        if missing > _FILTERED_GAP_S * in_hz:
            yield from self.silence(missing / in_hz)
        elif missing > 0:
            yield from self._received(np.broadcast_to(np.complex64(0), missing), in_hz, offset_hz)
        yield from self._received(block.samples[:, 0], in_hz, offset_hz)
        before_s = self._deaf_s
        self._deaf_s += self._receiver.is_deaf * block.snapshots / in_hz
        if before_s < _RETUNING_S <= self._deaf_s:
            log.warning(
                "%s is silent: it is tuned to %s, outside what is sampled or outside its band.",
                settings.label,
                format_hertz(block.center_hz + offset_hz),
            )

    def silence(self, seconds: float) -> Iterator[bytes]:
        """Yield so much silence."""
        if seconds * self.rate_hz * sample_bytes(self.settings.datatype) > _LONGEST_GAP_BYTES:
            log.warning("%s has 1 s of silence for a gap of %.0f s.", self.settings.label, seconds)
            seconds = 1.0
        count = int(seconds * self.rate_hz / _PIECE) + 1
        for _ in range(count):
            yield self._encoded(self._receiver.pause(seconds / count))

    def skip(self) -> None:
        """Leave out whatever is missing before the next block."""
        self._next = None

    def flush(self) -> bytes:
        """Return the rest."""
        return self._encoded(self._receiver.flush())

    def _received(self, samples: Signal, in_hz: float, offset_hz: float) -> Iterator[bytes]:
        step = max(int(_PIECE * min(in_hz / self.rate_hz, 1)), 1)
        for start in range(0, len(samples), step):
            piece = np.ascontiguousarray(samples[start : start + step], np.complex64)
            yield self._encoded(self._receiver.push(piece, in_hz, offset_hz))

    def _encoded(self, signal: Signal) -> bytes:
        parts, dtype = signal.view(np.float32), self._dtype
        if dtype.kind == "f":
            return parts.astype(dtype, copy=False).tobytes()
        if self._warns_of_clipping and np.abs(parts).max(initial=0) > 1:
            self._warns_of_clipping = False
            log.warning('%s clips. Lower its gain_db, or set it to "auto".', self.settings.label)
        scale = full_scale(dtype, None)
        counts = np.multiply(parts, scale, dtype=np.float32 if dtype.itemsize < 4 else float)
        np.clip(np.rint(counts, out=counts), -scale, scale - 1, out=counts)
        if dtype.kind == "u":
            counts += scale
        return counts.astype(dtype).tobytes()


def part_type(datatype: str) -> np.dtype[Any]:
    """Return the type of one number in a real or complex SigMF datatype."""
    dtype = dtype_of(f"c{datatype[1:]}")
    return np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}") if dtype.kind == "c" else dtype


def sample_bytes(datatype: str) -> int:
    """Return the size of one sample."""
    return part_type(datatype).itemsize * (2 if datatype[0] == "c" else 1)


def warm_up() -> None:
    """Compile all that any stream needs."""
    for receiver in (Receiver(8e3), Receiver(8e3, "am")):
        receiver.push(np.ones(2000, np.complex64), 20e3, 1e3)
