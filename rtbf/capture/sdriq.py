"""SDRangel's .sdriq files: a header of 32 bytes, and then one channel of I and Q."""

import struct
import zlib
from functools import partial
from pathlib import Path

from rtbf.capture.cursors import FileCursor
from rtbf.capture.model import Capture, ReadOptions, Segment, cut_off, plausible_hertz
from rtbf.capture.raw import interleaved_chunks
from rtbf.errors import InputError
from rtbf.stream.datatypes import snapshot_bytes

_HEADER = struct.Struct("<IQQI4xI")  # the rate, centre, start, sample size, and a CRC of those
_DATATYPES = {16: "ci16_le", 24: "ci32_le"}
_FIRST_IN_MS = 10**11  # older versions wrote the start in seconds


def read_sdriq(path: Path, _options: ReadOptions) -> Capture:
    """Open a recording."""
    data = FileCursor.whole(path)
    header = data.read(_HEADER.size).ljust(_HEADER.size, b"\0")
    rate_hz, center_hz, start, bits, check = _HEADER.unpack(header)
    if check != zlib.crc32(header[:-4]) or bits not in _DATATYPES:
        raise InputError(
            f"{path} has no valid SDRangel header. Mend it with SDRangel's rescuesdriq, or record "
            "it again."
        )
    utc_ns = start * (10**6 if start >= _FIRST_IN_MS else 10**9)
    snapshots, spare_bytes = divmod(data.left, snapshot_bytes(_DATATYPES[bits], 1))
    return Capture(
        *(str(path), "SDRangel", _DATATYPES[bits], 1, snapshots),
        partial(interleaved_chunks, data, _DATATYPES[bits], 1),
        plausible_hertz(rate_hz),
        bits,
        (Segment(0, 0, plausible_hertz(center_hz), utc_ns if 0 < utc_ns < 2**63 else None),),
        warnings=(cut_off(path, snapshots),) if spare_bytes else (),
    )
