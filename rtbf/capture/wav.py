"""WAV files of I and Q in turn, or of real channels: PCM or float, extensible, RIFF or RF64."""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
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
from rtbf.capture.stated import center_in_name
from rtbf.config.units import format_hertz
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
_READ_CHUNKS = (b"fmt ", b"ds64", b"auxi")
_SIZE_UNKNOWN = 0xFFFFFFFF
_CHUNK_HEAD_BYTES = 8 << 10
_XML_CENTER = re.compile(r'RadioCenterFreq\s*=\s*"(\d{1,15})"')


@dataclass(frozen=True)
class _Format:
    datatype: str
    tracks: int
    sample_rate_hz: float | None
    sample_bytes: int


def read_wav(path: Path, options: ReadOptions) -> Capture:
    """Open a WAV file. SDR programs put the centre frequency in an `auxi` chunk, or in the name."""
    heads, data, is_cut = _read_chunks(path)
    form = _read_format(path, heads.get(b"fmt ", b""))
    snapshots, spare_bytes = divmod(data.left, form.tracks * form.sample_bytes)
    warnings = [cut_off(path, snapshots)] if is_cut or spare_bytes else []
    center_hz, utc_ns = _read_auxi(heads.get(b"auxi", b""))
    is_said = options.is_real is not None or b"auxi" in heads
    is_real = options.is_real if is_said else options.likely_channels == form.tracks
    if form.tracks % 2:
        is_said = is_real = True
    if not center_hz and (center_hz := center_in_name(path.stem, form.sample_rate_hz or 0)):
        warnings.append(f"The name of {path} gives its centre: {format_hertz(center_hz)}.")
    channels = check_channels(path, form.tracks if is_real else form.tracks // 2)
    datatype = "r" + form.datatype[1:] if is_real else form.datatype
    is_packed = form.sample_bytes == 3
    return Capture(
        *(str(path), "WAV", datatype, channels, snapshots),
        partial(_widened_chunks, data, (channels,) if is_real else (channels, 2))
        if is_packed
        else partial(interleaved_chunks, data, datatype, channels),
        form.sample_rate_hz,
        24 if is_packed else None,
        (Segment(center_hz=center_hz, utc_ns=utc_ns),),
        warnings=tuple(warnings),
        is_guessed=not is_said,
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
            data, is_cut = walker.fork(size), size > walker.left
            walker.skip(size + size % 2)
            if walker.read(8).startswith(b"auxi"):  # some programs add it when they have finished
                heads[b"auxi"] = walker.read(_CHUNK_HEAD_BYTES)
            return heads, data, is_cut
        heads[name] = walker.fork(size).read(_CHUNK_HEAD_BYTES if name in _READ_CHUNKS else 0)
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
    check_channels(path, (tracks + 1) // 2)
    sample_bytes, remainder = divmod(frame_bytes, tracks)
    if remainder or (encoding, sample_bytes) not in _DATATYPES or bits > 8 * sample_bytes:
        raise InputError(
            f"{path} is in an encoding that rtbf does not read (number {encoding}, {bits} bits). "
            "Save it as PCM or floating point."
        )
    datatype = _DATATYPES[encoding, sample_bytes]
    return _Format(datatype, tracks, plausible_hertz(rate_hz), sample_bytes)


def _read_auxi(auxi: bytes) -> tuple[float | None, int | None]:
    """Read the centre and the start: Windows' two times and then a frequency, or else XML."""
    if b"<" in auxi[:4]:
        found = _XML_CENTER.search(auxi.replace(b"\0", b"").decode("latin-1"))  # UTF-16 or UTF-8
        return plausible_hertz(int(found[1])) if found else None, None
    if len(auxi) < 36:
        return None, None
    year, month, _, day, hour, minute, second, ms, center_hz = struct.unpack_from("<8H16xI", auxi)
    utc_ns = None
    if 1970 < year < 2200:
        with suppress(ValueError):
            start = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
            utc_ns = int(start.timestamp()) * 10**9 + ms * 10**6
    return plausible_hertz(center_hz), utc_ns


def _widened_chunks(data: Cursor, shape: tuple[int, ...], size: int) -> Iterator[Samples]:
    tracks = math.prod(shape)
    for piece in data.fork().pieces(size * tracks * 3):
        count = len(piece) // (tracks * 3) * tracks
        wide = np.zeros((count, 4), np.uint8)
        wide[:, 1:] = np.frombuffer(piece, np.uint8, 3 * count).reshape(count, 3)
        yield (wide.view("<i4") >> 8).reshape(-1, *shape)
