"""Frames of the KrakenSDR's Heimdall firmware: their header, their time base, and `.iqf` files."""

import contextlib
import functools
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtbf.capture.cursors import FileCursor
from rtbf.capture.model import Capture, ReadOptions, Segment, cut_off, plausible_hertz
from rtbf.errors import InputError
from rtbf.limits import MAX_BLOCK_BYTES
from rtbf.ndarrays import Samples
from rtbf.stream.block import Block
from rtbf.stream.datatypes import snapshot_bytes, view_samples

HEADER_BYTES = 1024
MAX_CHANNELS = 32  # the header has room for this many gains

_SYNC_WORD = 0x2BF7B95A
_DATA_FRAME = 0
_DATATYPES = {8: "cu8", 32: "cf32_le"}
_LONGEST_DUMMY_S = 1.0
_SPARE_BYTES = 262_144  # the recorder writes so many zeros after a frame
_NUMBERED = re.compile(r"(.*_)(\d+)\.iqf", re.IGNORECASE)


class MalformedHeader(ValueError):
    """Bytes are not a frame's header. The text says how."""


@dataclass(frozen=True)
class Header:
    """What one frame holds: `snapshots` of each channel in turn, or none in a dummy frame.

    Only `decimated` frames are at the stream's rate. `on_air` says that the antennas are heard,
    and not the noise source. `index` counts frames, and `end_ns` is UTC by the Kraken's host.
    """

    index: int
    channels: int
    snapshots: int
    datatype: str
    sample_rate_hz: float
    center_hz: float
    gains_db: tuple[float, ...]
    on_air: bool
    synchronised: bool
    decimated: bool = True
    overdriven: bool = False
    end_ns: int | None = None

    @property
    def payload_bytes(self) -> int:
        """The size of the samples that follow the header."""
        return self.snapshots * snapshot_bytes(self.datatype, self.channels)

    @property
    def duration_s(self) -> float:
        """The time that its samples span."""
        return self.snapshots / self.sample_rate_hz

    @property
    def utc_ns(self) -> int | None:
        """The time of its first sample."""
        return self.end_ns and max(self.end_ns - round(self.duration_s * 1e9), 0)

    @property
    def flags(self) -> tuple[str, ...]:
        """The flags of its samples. The noise source may overdrive the receivers unremarked."""
        states = {
            "incoherent": not (self.on_air and self.synchronised),
            "clipped": self.on_air and self.overdriven,
        }
        return tuple(flag for flag, holds in states.items() if holds)


def parse_header(data: bytes) -> Header:
    """Read the 1,024 bytes that start a frame."""
    if len(data) < HEADER_BYTES:
        raise MalformedHeader(f"its header has {len(data)} bytes of {HEADER_BYTES}")
    sync_word, kind, channels = struct.unpack_from("<II20xI", data)
    center_hz, rate_hz, snapshots, end_ms, index = struct.unpack_from("<Q8xQI4xQ4xI", data, 40)
    bit_depth, overdriven, *gains = struct.unpack_from(f"<II{MAX_CHANNELS}I", data, 100)
    delays_aligned, phases_aligned, noise_source = struct.unpack_from("<II4xI", data, 236)
    if sync_word != _SYNC_WORD:
        raise MalformedHeader("it does not start with Heimdall's sync word")
    if snapshots:
        if not 1 <= channels <= MAX_CHANNELS:
            raise MalformedHeader(f"it claims {channels:,} channels")
        if bit_depth not in _DATATYPES:
            raise MalformedHeader(f"it claims samples of {bit_depth:,} bits")
        if not (plausible_hertz(rate_hz) and plausible_hertz(center_hz)):
            raise MalformedHeader("its rate or its frequency is impossible")
    header = Header(
        index=index,
        channels=min(max(channels, 1), MAX_CHANNELS),
        snapshots=snapshots,
        datatype=_DATATYPES.get(bit_depth, "cf32_le"),
        sample_rate_hz=plausible_hertz(rate_hz) or 1.0,
        center_hz=plausible_hertz(center_hz) or 1.0,
        gains_db=tuple(tenths / 10 for tenths in gains[:channels]),
        on_air=kind == _DATA_FRAME and not noise_source,
        synchronised=delays_aligned == phases_aligned == 1,
        decimated=kind == _DATA_FRAME,
        overdriven=bool(overdriven),
        end_ns=end_ms * 10**6 if 0 < end_ms * 10**6 < 2**63 else None,
    )
    if header.payload_bytes > MAX_BLOCK_BYTES:
        raise MalformedHeader(
            f"it claims over {MAX_BLOCK_BYTES >> 20} MiB of samples; lower Heimdall's cpi_size"
        )
    return header


class Place(NamedTuple):
    """Where a frame lies in its stream. Every `step`-th snapshot of it is kept."""

    sample: int
    step: int
    sample_rate_hz: float
    follows_a_gap: bool


class TimeBase:
    """Counts a stream's samples at the data frames' rate, through frames of every kind.

    Calibration frames come at the converters' rate, and are thinned to fit. Lost data frames are
    counted exactly. Dummy frames take a time that only the time stamps tell.
    """

    def __init__(self, sample_rate_hz: float | None = None) -> None:
        self._rate_hz = sample_rate_hz
        self._last: Header | None = None
        self._saw_dummy = False
        self.next_sample = 0

    def place(self, header: Header) -> Place | None:
        """Take the next frame. None means that it is empty, or that the rate is not yet known."""
        if not header.snapshots:
            self._saw_dummy = True
            return None
        rate_hz = header.sample_rate_hz if header.decimated else self._rate_hz
        if rate_hz is None:
            return None
        last, step = self._last, max(round(header.sample_rate_hz / rate_hz), 1)
        between = 0 if last is None else (header.index - last.index - 1) % 2**32
        sample = self.next_sample
        if last and 0 < between < 2**31:  # any more, and the count has started again
            sample += min(self._snapshots_between(last, header, between, rate_hz), 2**40)
        self.next_sample = sample + len(range(0, header.snapshots, step))
        self._rate_hz, self._last, self._saw_dummy = rate_hz, header, False
        return Place(sample, step, rate_hz, between > 0)

    def _snapshots_between(self, last: Header, header: Header, frames: int, rate_hz: float) -> int:
        if last.decimated and header.decimated and not self._saw_dummy:
            return frames * last.snapshots
        if last.end_ns is None or header.utc_ns is None:
            return 0
        longest_s = frames * max(_LONGEST_DUMMY_S, last.duration_s, header.duration_s)
        return round(min(max((header.utc_ns - last.end_ns) / 1e9, 0), longest_s) * rate_hz)


class _DummyFrame(Capture):
    """A file without samples, which must not stop the recording around it from playing."""

    def blocks(self, *_: Any, **__: Any) -> Iterator[Block]:
        return iter(())


def read_iqf(path: Path, options: ReadOptions) -> Capture:
    """Open a file of one frame, placed in time among the other files of its recording."""
    try:
        header = _header_of(path)
    except MalformedHeader as error:
        raise InputError(f"{path} is not a Heimdall frame: {error}. Record it again.") from error
    known = (str(path), "Heimdall frame", header.datatype, header.channels)
    if not header.snapshots:
        return _DummyFrame(*known, 1, lambda _: iter(()), header.sample_rate_hz, estimated=True,
                           segments=(Segment(center_hz=header.center_hz),))  # fmt: skip
    place = _place_of(path) or Place(0, 1, header.sample_rate_hz, False)
    spare_bytes = path.stat().st_size - HEADER_BYTES - header.payload_bytes
    # The channels lie one after another, so a cut takes from the last one first.
    whole = header.snapshots + min(spare_bytes, 0) // snapshot_bytes(header.datatype, 1)
    snapshots = len(range(0, whole, place.step))
    warnings = [cut_off(path, snapshots)] if spare_bytes < 0 else []
    if spare_bytes > _SPARE_BYTES:
        warnings.append(f"{path} is longer than one frame, and only its first is played.")
    return Capture(
        *known,
        snapshots,
        functools.partial(_chunks, path, header, whole, place.step),
        place.sample_rate_hz,
        segments=(Segment(0, place.sample, header.center_hz, header.utc_ns, header.flags),),
        warnings=tuple(warnings),
    )


def _header_of(path: Path) -> Header:
    return parse_header(FileCursor.whole(path).read(HEADER_BYTES))


def _chunks(path: Path, header: Header, whole: int, step: int, size: int) -> Iterator[Samples]:
    payload = np.zeros(header.payload_bytes, np.uint8)
    with path.open("rb") as file:
        file.seek(HEADER_BYTES)
        file.readinto(payload.data)
    samples = view_samples(payload, header.datatype, header.channels, planar=True)[:whole:step]
    return (samples[start : start + size] for start in range(0, len(samples), size))


def _place_of(path: Path) -> Place | None:
    numbered = _NUMBERED.fullmatch(path.name)
    if not numbered:
        return None
    with contextlib.suppress(OSError):  # a folder that cannot be listed leaves the file alone
        return _places(path.parent, numbered[1], path.parent.stat().st_mtime_ns).get(path.name)
    return None


@functools.lru_cache(maxsize=4)
def _places(folder: Path, prefix: str, _modified_ns: int) -> dict[str, Place | None]:
    """Place each of a recording's files, which are named PREFIX_NUMBER.iqf."""
    names = (_NUMBERED.fullmatch(path.name) for path in folder.iterdir())
    headers = {}
    for _, name in sorted((int(name[2]), name[0]) for name in names if name and name[1] == prefix):
        with contextlib.suppress(OSError, MalformedHeader):
            if (folder / name).is_file():
                headers[name] = _header_of(folder / name)
    rates_hz = (
        each.sample_rate_hz for each in headers.values() if each.decimated and each.snapshots
    )
    time_base = TimeBase(next(rates_hz, None))
    return {name: time_base.place(header) for name, header in headers.items()}
