"""Files of bare samples, as GNU Radio, rtl_sdr and most other recorders write them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rtbf.capture.arrays import FlatArray, pair_of
from rtbf.capture.cursors import Cursor, FileCursor
from rtbf.capture.layout import array_capture
from rtbf.capture.model import Capture, ReadOptions, cut_off
from rtbf.capture.real import is_real, part_of, stored_bytes
from rtbf.errors import InputError
from rtbf.ndarrays import Samples
from rtbf.stream.datatypes import dtype_of, view_samples

IMPLIED_DATATYPES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile", ".complex", ".c64"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".cs32", ".sc32", ".ci32"), "ci32_le"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16", ".c16"), "ci16_le"),
    **dict.fromkeys((".cs8", ".sc8", ".ci8"), "ci8"),
    ".cu16": "cu16_le",
    ".cu8": "cu8",
}
_SIGNATURES = {
    b"\x93NUMPY": "a NumPy .npy file",
    b"PK\x03\x04": "a zip archive, such as an .npz file",
    b"RIFF": "a .wav file",
    b"RF64": "a .wav file",
    b"MATLAB ": "a .mat file",
    b"\x89HDF": "an HDF5 file",
    b"\x89PNG": "a picture",
    b"%PDF-": "a PDF document",
    b"<!DOCTYPE": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}


def read_raw(path: Path, options: ReadOptions) -> Capture:
    """Open bare samples, of the type that `dtype` or the extension names."""
    data = FileCursor.whole(path)
    head = data.fork().read(32)
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"{path} is {kind}, not raw samples. Check the path and extension.")
    datatype = options.dtype or IMPLIED_DATATYPES.get(path.suffix.lower())
    if datatype and options.real and not options.dtype:
        datatype = "r" + datatype[1:]
    channels = options.likely_channels
    missing = []
    if not datatype:
        missing.append("dtype (--dtype) to its sample type, such as ci16_le or cf32_le")
    if not channels:
        missing.append("channels (--channels) to how many channels it holds")
    if not datatype or not channels:
        raise InputError(f"{path} has no header that rtbf knows. Set {', and '.join(missing)}.")
    snapshots, spare_bytes = divmod(data.left, stored_bytes(datatype, channels))
    if options.order != "planar" or channels == 1:
        chunks = partial(interleaved_chunks, data, datatype, channels)
        warnings = (cut_off(path, snapshots),) if spare_bytes else ()
        return Capture(str(path), "raw", datatype, channels, snapshots, chunks, warnings=warnings)
    if spare_bytes:
        raise InputError(
            f"{path} does not divide into {channels} equal channels of {datatype}. "
            "Check channels (--channels), dtype (--dtype) and order (--order)."
        )
    item = part_of(datatype) if is_real(datatype) else dtype_of(datatype)
    is_whole = is_real(datatype) or item.kind == "c"
    array = FlatArray(data, (channels, snapshots), item if is_whole else pair_of(item))
    return array_capture(str(path), "raw", array, replace(options, channels=channels))


def interleaved_chunks(data: Cursor, datatype: str, channels: int, size: int) -> Iterator[Samples]:
    """Yield the whole snapshots from a cursor on, `size` at a time, as views where it can."""
    width = stored_bytes(datatype, channels)
    for piece in data.fork().pieces(size * width):
        if whole := len(piece) - len(piece) % width:
            if is_real(datatype):
                yield np.frombuffer(piece[:whole], part_of(datatype)).reshape(-1, channels)
            else:
                yield view_samples(piece[:whole], datatype, channels)
