"""NumPy's .npy and .npz files. Only headers and numbers are read: nothing is unpickled."""

import io
import tokenize
import warnings
from pathlib import Path

from numpy.lib import format as npy

from rtbf.capture.archives import zip_entries
from rtbf.capture.arrays import FlatArray, holds_numbers
from rtbf.capture.cursors import Cursor, FileCursor
from rtbf.capture.layout import array_capture
from rtbf.capture.model import Capture, ReadOptions
from rtbf.capture.variables import variables_capture
from rtbf.errors import InputError

_MAX_HEADER_BYTES = 10_000


def read_npy(path: Path, options: ReadOptions) -> Capture:
    """Open one array."""
    array = _array_at(FileCursor.whole(path), str(path))
    if array is None:
        raise InputError(
            f"{path} holds objects, text or records, and rtbf never unpickles. "
            "Save a plain complex array with numpy.save."
        )
    return array_capture(str(path), "NumPy .npy", array, options)


def read_npz(path: Path, options: ReadOptions) -> Capture:
    """Open an archive of arrays, compressed or not."""
    variables = {}
    for name, data in zip_entries(path):
        is_array = name.lower().endswith(".npy") and not name.startswith("__MACOSX/")
        if is_array and (array := _array_at(data, f"{path} ({name!r})")):
            variables[name[:-4]] = array
    return variables_capture(path, "NumPy .npz", variables, options)


def _array_at(data: Cursor, name: str) -> FlatArray | None:
    """Read an .npy header. None stands for an array of something other than numbers."""
    head = io.BytesIO(data.fork().read(_MAX_HEADER_BYTES))
    try:
        major, _ = npy.read_magic(head)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = read_header(head)
        if min(shape, default=0) < 0 or len(shape) > 16:
            raise ValueError("impossible shape")
    except (
        *(ValueError, TypeError, LookupError, SyntaxError, ArithmeticError),
        *(RecursionError, MemoryError, tokenize.TokenError),
    ) as error:
        raise InputError(
            f"{name} has no valid NumPy header. Check its extension, or save it again."
        ) from error
    data.skip(head.tell())
    shape = tuple(map(int, shape)) or (1,)
    return FlatArray(data, shape, dtype, fortran) if holds_numbers(dtype) else None
