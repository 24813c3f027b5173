"""The arrays of a MATLAB v7.3 file, which is HDF5 with every array's axes reversed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbf.capture.arrays import StoredArray, holds_numbers
from rtbf.capture.model import MAX_ENTRIES, check_entries
from rtbf.errors import InputError
from rtbf.limits import MAX_BLOCK_BYTES

_MAX_DEPTH = 4
_NOT_NUMBERS = (b"char", b"logical", "char", "logical")


@dataclass
class _Dataset(StoredArray):
    path: Path
    place: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran = True

    def slabs(self, axis: int, size: int) -> Iterator[NDArray[Any]]:
        with _opened(self.path) as file:
            dataset = file[self.place]
            if not dataset.shape:
                yield np.reshape(dataset[()], 1)
                return
            _check_claims(self.path, dataset)
            stored_axis = len(self.shape) - 1 - axis
            # Whole chunks are read at a time, since each read inflates every chunk that it meets.
            chunk = dataset.chunks[stored_axis] if dataset.chunks else 1
            step_bytes = self.size // self.shape[axis] * self.dtype.itemsize
            stride = size * max(1, min(4 * chunk, MAX_BLOCK_BYTES // step_bytes) // size)
            for start in range(0, self.shape[axis], stride):
                held = dataset[(*[slice(None)] * stored_axis, slice(start, start + stride))].T
                yield from np.split(held, range(size, held.shape[axis], size), axis)

    def present(self, axis: int) -> int:
        with _opened(self.path) as file:
            _check_claims(self.path, file[self.place])
        return self.shape[axis]


def hdf5_variables(path: Path) -> dict[str, StoredArray]:
    """Return the numeric arrays, in MATLAB's shapes. Links to other files are not followed."""
    import h5py

    variables: dict[str, StoredArray] = {}
    with _opened(path) as file:
        waiting, count = [("", file, 0)], 0
        while waiting:
            name, item, depth = waiting.pop()
            for suffix, member in _members(file, item) if depth <= _MAX_DEPTH else ():
                check_entries(path, count := count + 1)
                waiting.append(((name + suffix).removeprefix("."), member, depth + 1))
            if isinstance(item, h5py.Dataset) and _is_numeric(item):
                variables[name] = _Dataset(path, item.name, item.shape[::-1] or (1,), item.dtype)
    return variables


def _members(file: Any, item: Any) -> Iterator[tuple[str, Any]]:
    """Yield the fields of a struct or the cells of a cell array, each with its name's ending."""
    import h5py

    if isinstance(item, h5py.Group):
        for key in item:
            if key[:1] != "#" and isinstance(item.get(key, getlink=True), h5py.HardLink):
                yield f".{key}", item[key]
    elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference:
        is_small = 0 < (item.size or 0) < MAX_ENTRIES / 2 and _chunk_bytes(item) < MAX_BLOCK_BYTES
        for number, reference in enumerate(np.ravel(item[()]) if is_small else (), 1):
            if reference:
                yield f"{{{number}}}", file[reference]


def _is_numeric(dataset: Any) -> bool:
    return (
        dataset.shape is not None
        and holds_numbers(dataset.dtype)
        and not (dataset.is_virtual or dataset.external or "MATLAB_empty" in dataset.attrs)
        and dataset.attrs.get("MATLAB_class") not in _NOT_NUMBERS
    )


def _chunk_bytes(dataset: Any) -> int:
    return math.prod(dataset.chunks or ()) * dataset.dtype.itemsize


def _check_claims(path: Path, dataset: Any) -> None:
    if _chunk_bytes(dataset) > MAX_BLOCK_BYTES:
        raise InputError(
            f"{path} has chunks over {MAX_BLOCK_BYTES >> 20} MiB. Save it with smaller ones."
        )
    # HDF5 reads what was never written as zeros, so a tiny file can claim to be endless.
    if math.prod(dataset.shape) * dataset.dtype.itemsize > 2048 * path.stat().st_size:
        raise InputError(f"{path} claims far more samples than it stores. Save it again.")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is a damaged or cut-off v7.3 file ({error}). Copy or save it again."
        ) from error
