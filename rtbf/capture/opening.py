"""Opening a capture of any format."""

import stat
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtbf.capture.csv_files import read_csv
from rtbf.capture.heimdall import read_iqf
from rtbf.capture.joining import join_channels
from rtbf.capture.matlab import read_mat
from rtbf.capture.model import (
    Capture,
    ReadOptions,
    check_channels,
    no_snapshot,
    reading,
    real_or_paired,
    taken_as_pairs,
)
from rtbf.capture.numpy_files import read_npy, read_npz
from rtbf.capture.raw import read_raw
from rtbf.capture.real import may_be_pairs
from rtbf.capture.sdriq import read_sdriq
from rtbf.capture.sigmf_files import beside, read_archive, read_collection, read_recording
from rtbf.capture.sigmf_meta import ARCHIVE, COLLECTION, DATA, META
from rtbf.capture.wav import read_wav
from rtbf.errors import InputError

# By extension in lower case. A file with any other is raw.
READERS: dict[str, Callable[[Path, ReadOptions], Capture]] = {
    META: read_recording,
    DATA: read_recording,
    COLLECTION: read_collection,
    **dict.fromkeys((ARCHIVE, f"{ARCHIVE}.gz", f"{ARCHIVE}.zip"), read_archive),
    ".npy": read_npy,
    ".npz": read_npz,
    ".mat": read_mat,
    ".iqf": read_iqf,
    ".sdriq": read_sdriq,
    **dict.fromkeys((".wav", ".wave", ".rf64"), read_wav),
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_csv),
}
_GUESSED_FROM = 1 << 15
_COMPRESSED = (".gz", ".xz", ".bz2", ".zst", ".zip", ".7z", ".tgz")


def open_capture(path: Path | Sequence[Path], options: ReadOptions | None = None) -> Capture:
    """Read the header of one file, or of a list with one file for each channel."""
    options = options or ReadOptions()
    paths = [path] if isinstance(path, Path) else list(path)
    if len(paths) == 1:
        capture = _open_file(paths[0], options)
    else:
        check_channels("The list of files", len(paths))
        single = replace(options, channels=None, array_channels=1, select=())
        parts = [_open_file(each, single) for each in paths]
        capture = join_channels(f"{paths[0]} to {paths[-1].name}", parts)
    if options.channels not in (None, capture.channels):
        raise InputError(
            f"{capture.name} holds {capture.channels} channels, but channels (--channels) is "
            f"{options.channels}. Remove it, and use select (--select) to pick some of them."
        )
    if options.real not in (None, capture.is_real):
        held, flag = ("real samples", "--iq") if capture.is_real else ("I and Q", "--real")
        raise InputError(f"{capture.name} holds {held}. Remove real ({flag}).")
    if options.dtype not in (None, capture.datatype):
        raise InputError(
            f"{capture.name} holds {capture.datatype}, but dtype (--dtype) is {options.dtype}. "
            "Remove it."
        )
    if capture.positions_m is not None and len(capture.positions_m) != capture.channels:
        return replace(capture, positions_m=None)
    return capture


def stored_array(path: Path, select: Sequence[int] | None = None) -> dict[str, Any] | None:
    """Return the [array] table that a SigMF file stores, for the channels in `select`, or None."""
    with reading(path):
        path = _locate(path)
        path.stat()  # a file that is not there must not pass for one that stores no array
        is_sigmf = _extension(path).startswith(ARCHIVE)
    try:
        capture = open_capture(path) if is_sigmf else None
    except InputError:  # it may open with options, and if not, playing it will say why
        return None
    if capture is None or capture.positions_m is None:
        return None
    positions_m = capture.positions_m
    if select and max(select) < capture.channels:
        positions_m = positions_m[list(select)]
    heading = {} if capture.heading_deg is None else {"heading_deg": capture.heading_deg}
    return {"layout": "positions", "positions_m": positions_m.tolist(), **heading}


def _locate(path: Path) -> Path:
    """Return the file itself, or the SigMF file that a bare stem stands for."""
    if path.is_file():
        return path
    found = (beside(path, extension) for extension in (META, COLLECTION, ARCHIVE))
    return next(filter(None, found), path)


def _extension(path: Path) -> str:
    double = "".join(path.suffixes[-2:]).lower()
    return double if double in READERS else path.suffix.lower()


def _open_file(path: Path, options: ReadOptions) -> Capture:
    with reading(path):
        path = _locate(path)
        status, extension = path.stat(), _extension(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a folder, pipe or device. Name a capture file.")
        if not status.st_size:
            raise InputError(f"{path} is empty. Copy or record it again.")
        if extension in _COMPRESSED:
            raise InputError(f"{path} is compressed. Unpack it first.")
        capture = READERS.get(extension, read_raw)(path, options)
        if not capture.snapshots:
            raise no_snapshot(capture.name)
        return _checked_guess(capture) if capture.is_guessed else capture


def _checked_guess(capture: Capture) -> Capture:
    """Look whether the samples bear out their reading as real channels, or as I and Q."""
    chunk = next(capture.chunks(max(_GUESSED_FROM // capture.channels, 64)), None)
    if chunk is None:
        return capture
    parts = np.stack([chunk.real, chunk.imag], axis=-1) if chunk.dtype.kind == "c" else chunk
    looks_paired = may_be_pairs(parts.reshape(len(chunk), -1))
    if capture.is_real and looks_paired:
        raise real_or_paired(capture.name, capture.channels)
    if capture.is_real or looks_paired:
        return capture
    return replace(capture, warnings=(*capture.warnings, taken_as_pairs(capture.name)))
