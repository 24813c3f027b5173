"""WAV files whose audio channels are I and Q in turn: PCM or float, extensible, RIFF or RF64."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rtbf.capture.cursors import Cursor, FileCursor
from rtbf.capture.model import (
    Capture,
    ReadOptions,
    Segment,
    check_channels,
    check_entries,
    cut_off,
    plausible_hertz,
)
from rtbf.capture.raw import interleaved_chunks
from rtbf.errors import InputError
from rtbf.ndarrays import Samples

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By encoding and bytes in a sample. Three bytes are widened to four.
_DATATYPES = {
    (_PCM, 1): "cu8",
    (_PCM, 2): "ci16_le",
    (_PCM, 3): "ci32_le",
    (_PCM, 4): "ci32_le",
    (_FLOAT, 4): "cf32_le",
    (_FLOAT, 8): "cf64_le",
}
_SIZE_UNKNOWN = 0xFFFFFFFF
_CHUNK_HEAD_BYTES = 64


@dataclass(frozen=True)
class _Format:
    datatype: str
    channels: int
    sample_rate_hz: float | None
    sample_bytes: int


def read_wav(path: Path, _options: ReadOptions) -> Capture:
    """Open a WAV file. The centre frequency comes from an `auxi` chunk, as SDR programs write."""
    heads, data, is_cut = _read_chunks(path)
    form = _read_format(path, heads.get(b"fmt ", b""))
    snapshots, spare_bytes = divmod(data.left, 2 * form.channels * form.sample_bytes)
    is_packed = form.sample_bytes == 3
    return Capture(
        str(path),
        "WAV",
        form.datatype,
        form.channels,
        snapshots,
        partial(_widened_chunks, data, form.channels)
        if is_packed
        else partial(interleaved_chunks, data, form.datatype, form.channels),
        form.sample_rate_hz,
        24 if is_packed else None,
        (Segment(center_hz=_center_hz(heads.get(b"auxi", b""))),),
        warnings=(cut_off(path, snapshots),) if is_cut or spare_bytes else (),
    )


def _read_chunks(path: Path) -> tuple[dict[bytes, bytes], Cursor, bool]:
    """Return the start of each chunk, the samples, and whether those are cut off."""
    walker = FileCursor.whole(path)
    riff = walker.read(12)
    if riff[:4] not in (b"RIFF", b"RF64", b"BW64") or riff[8:] != b"WAVE":
        raise InputError(f"{path} is not a little-endian WAV file. Check its extension.")
    heads: dict[bytes, bytes] = {}
    count = 0
    while len(header := walker.read(8)) == 8:
        check_entries(path, count := count + 1)
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            if size == _SIZE_UNKNOWN:
                size = int.from_bytes(heads.get(b"ds64", b"")[8:16], "little")
            if _is_stale(walker, size):
                return heads, walker, False
            return heads, walker.fork(size), size > walker.left
        heads[name] = walker.fork(size).read(_CHUNK_HEAD_BYTES)
        walker.skip(size + size % 2)
    raise InputError(f"{path} has no samples: it ends before its data chunk. Copy it again.")


def _is_stale(data: Cursor, size: int) -> bool:
    """Whether samples follow the stated size, as when a recorder is killed or passes 4 GiB."""
    rest = data.fork()
    rest.skip(size + size % 2)
    header = rest.read(8)
    if len(header) < 8:
        return not size
    is_named = all(32 <= letter < 127 for letter in header[:4])
    is_chunk = is_named and int.from_bytes(header[4:], "little") <= rest.left
    return not (is_chunk or (size and header.startswith((b"ID3", b"TAG"))))


def _read_format(path: Path, chunk: bytes) -> _Format:
    if len(chunk) < 16:
        raise InputError(f"{path} has no format chunk before its samples. Save it again.")
    encoding, tracks, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", chunk)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(chunk[24:26], "little")
    if tracks % 2:
        raise InputError(
            f"{path} has an odd number of audio channels ({tracks}). "
            "Record I and Q for each receiver."
        )
    channels = check_channels(path, tracks // 2)
    sample_bytes, remainder = divmod(frame_bytes, tracks)
    if remainder or (encoding, sample_bytes) not in _DATATYPES or bits > 8 * sample_bytes:
        raise InputError(
            f"{path} is in an encoding that rtbf does not read (number {encoding}, {bits} bits). "
            "Save it as PCM or floating point."
        )
    datatype = _DATATYPES[encoding, sample_bytes]
    return _Format(datatype, channels, plausible_hertz(rate_hz), sample_bytes)


def _center_hz(auxi: bytes) -> float | None:
    """Read the frequency that follows the start and stop times. Some programs put XML there."""
    if len(auxi) < 36 or b"<" in auxi[:4]:
        return None
    return plausible_hertz(int.from_bytes(auxi[32:36], "little"))


def _widened_chunks(data: Cursor, channels: int, size: int) -> Iterator[Samples]:
    for piece in data.fork().pieces(size * channels * 6):
        count = len(piece) // (channels * 6) * channels * 2
        wide = np.zeros((count, 4), np.uint8)
        wide[:, 1:] = np.frombuffer(piece, np.uint8, 3 * count).reshape(count, 3)
        yield (wide.view("<i4") >> 8).reshape(-1, channels, 2)
