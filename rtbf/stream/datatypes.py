"""SigMF's names for sample types, and the two forms that the kernels take."""

from typing import Any

import numpy as np

from rtbf.config.tables import suggestion
from rtbf.errors import InputError
from rtbf.ndarrays import Samples

DATATYPES: dict[str, np.dtype[Any]] = {
    "ci8": np.dtype("i1"),
    "cu8": np.dtype("u1"),
    **{
        f"c{name}_{ending}": np.dtype(order + code)
        for name, code in (
            ("i16", "i2"),
            ("u16", "u2"),
            ("i32", "i4"),
            ("u32", "u4"),
            ("f32", "c8"),
            ("f64", "c16"),
        )
        for ending, order in (("le", "<"), ("be", ">"))
    },
}
_NAMES = {dtype: name for name, dtype in DATATYPES.items()}


def dtype_of(datatype: str) -> np.dtype[Any]:
    """Return the NumPy type that holds a SigMF datatype: complex for floats, else I or Q's."""
    if datatype not in DATATYPES:
        raise InputError(
            f"{datatype!r} is not a complex SigMF datatype. {suggestion(datatype, DATATYPES)}"
        )
    return DATATYPES[datatype]


def datatype_of(samples: Samples) -> str:
    """Return SigMF's name for the type of `samples`."""
    return _NAMES[samples.dtype]


def is_samples(samples: Any) -> bool:
    """Whether something has a type that SigMF names, and the shape that goes with that type."""
    if not (isinstance(samples, np.ndarray) and samples.dtype in _NAMES):
        return False
    return samples.ndim == 2 if samples.dtype.kind == "c" else samples.shape[2:] == (2,)


def as_complex(samples: Samples) -> Samples:
    """Return int16 (snapshots, channels, 2) or complex samples as complex (snapshots, channels)."""
    if samples.dtype.kind == "c":
        return samples
    return samples.astype(np.float32, order="C").view(np.complex64)[..., 0]


def snapshot_bytes(datatype: str, channels: int) -> int:
    """Return the size of one sample from every channel."""
    dtype = dtype_of(datatype)
    return channels * dtype.itemsize * (1 if dtype.kind == "c" else 2)


def view_samples(buffer: Any, datatype: str, channels: int, planar: bool = False) -> Samples:
    """View whole snapshots in a buffer as `Samples`, without a copy."""
    flat = np.frombuffer(buffer, dtype_of(datatype))
    pair = () if flat.dtype.kind == "c" else (2,)
    snapshots = flat.nbytes // snapshot_bytes(datatype, channels)
    if planar:
        return flat.reshape(channels, snapshots, *pair).swapaxes(0, 1)
    return flat.reshape(snapshots, channels, *pair)


def full_scale(dtype: np.dtype[Any], bits: int | None) -> float:
    """Return the amplitude that counts as 0 dB."""
    return 1.0 if dtype.kind == "c" else 2.0 ** ((bits or 8 * dtype.itemsize) - 1)


def working_form(samples: Samples, bits: int | None = None) -> Samples:
    """Return contiguous int16 or complex64 in the same units, copying only where it must.

    Unsigned samples lose their mid-scale offset, 2^(bits - 1).
    """
    dtype = samples.dtype
    if dtype.kind == "u":
        samples = samples.astype(f"i{2 * dtype.itemsize}")
        samples -= int(full_scale(dtype, bits))
        if dtype.itemsize == 2 and bits not in (None, 16):  # stray high bits must not wrap round
            samples = samples.clip(max=np.iinfo(np.int16).max)
    # Types change in the order that the samples lie in, which is many times quicker for planar.
    if dtype.kind != "c" and dtype.itemsize > 2:
        pairs = samples.astype(np.float32)
        pairs = pairs if pairs.strides[2] == pairs.itemsize else pairs.copy()
        working = pairs.view(np.complex64)[..., 0]
    elif dtype.kind == "c" and dtype != np.complex64:
        with np.errstate(over="ignore", invalid="ignore"):
            working = samples.astype(np.complex64)
    else:
        working = samples if dtype.kind == "c" else samples.astype(np.int16, copy=False)
    if working.flags.c_contiguous:
        return working if working.flags.aligned else working.copy()
    from rtbf.kernels.interleave import interleaved

    return interleaved(working)


def quick_working_form(samples: Samples, bits: int | None = None) -> Samples:
    """Return the same, with a compiled kernel for the unsigned bytes that many radios send."""
    if samples.dtype != np.uint8:
        return working_form(samples, bits)
    from rtbf.kernels.interleave import interleaved

    return interleaved(samples, int(full_scale(samples.dtype, min(bits or 8, 15))))
