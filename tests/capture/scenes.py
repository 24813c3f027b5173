"""One scene, and ways to read it back and to write it that share no code with rtbf's readers."""

import json
import struct

import numpy as np

from rtbf.capture.model import ReadOptions
from rtbf.capture.opening import open_capture

SNAPSHOTS, CHANNELS = 300, 3
# Eight-bit counts fit every datatype exactly, so every format must give back the same numbers.
COUNTS = np.random.default_rng(1).integers(-128, 128, (SNAPSHOTS, CHANNELS, 2))
SCENE = (COUNTS[..., 0] + 1j * COUNTS[..., 1]) / 128


def encoded(datatype):
    """The scene as I and Q in one of SigMF's types, at the same level against full scale."""
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    dtype = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    if kind == "f":
        return (COUNTS / 128).astype(dtype)
    return ((COUNTS + (128 if kind == "u" else 0)) << (bits - 8)).astype(dtype)


def against_full_scale(block):
    samples = block.samples
    if samples.dtype.kind == "c":
        return samples.astype(complex)
    full_scale = 2.0 ** ((block.bits or 8 * samples.itemsize) - 1)
    pairs = samples / full_scale - (samples.dtype.kind == "u")
    return pairs[..., 0] + 1j * pairs[..., 1]


def blocks_of(path, block_samples=64, **options):
    return list(open_capture(path, ReadOptions(**options)).blocks(1e6, 1e9, block_samples))


def played(path, block_samples=64, **options):
    blocks = blocks_of(path, block_samples, **options)
    return np.concatenate([against_full_scale(block) for block in blocks])


def write_sigmf(stem, data, datatype="ci16_le", channels=CHANNELS, captures=(), **fields):
    header = {"core:datatype": datatype, "core:version": "1.2.0", "core:num_channels": channels}
    header |= {key.replace("__", ":"): value for key, value in fields.items()}
    stem.with_name(stem.name + ".sigmf-data").write_bytes(bytes(data))
    meta = stem.with_name(stem.name + ".sigmf-meta")
    meta.write_text(json.dumps({"global": header, "captures": list(captures), "annotations": []}))
    return meta


def wav_bytes(data, bits, encoding=1, tracks=2 * CHANNELS, extensible=False, rf64=False, extra=b""):
    frame = tracks * bits // 8
    tag = 0xFFFE if extensible else encoding
    form = struct.pack("<HHIIHH", tag, tracks, 48_000, 48_000 * frame, frame, bits)
    if extensible:
        guid_tail = bytes.fromhex("000000001000800000aa00389b71")
        form += struct.pack("<HHIH", 22, bits, 0, encoding) + guid_tail
    body = b"fmt " + struct.pack("<I", len(form)) + form + extra
    body += b"data" + struct.pack("<I", 0xFFFFFFFF if rf64 else len(data)) + data
    body += b"LIST\4\0\0\0INFO"
    if not rf64:
        return b"RIFF" + struct.pack("<I", len(body) + 4) + b"WAVE" + body
    sizes = struct.pack("<IQQQI", 28, len(body) + 40, len(data), len(data) // frame, 0)
    return b"RF64\xff\xff\xff\xffWAVEds64" + sizes + body


def write_mat73(path, **variables):
    """Write as MATLAB does: axes reversed, complex numbers as two fields, chunks compressed."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.ascontiguousarray(value, complex).view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=value, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
