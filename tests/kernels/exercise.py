"""A program that checks the kernels beside unreadable memory, and reports what it compiled.

It runs in a process of its own, because a stray read kills it and numba picks its CPU at import.
"""

import ctypes
import json
import mmap
import sys

import numpy as np
from numba.core import event

from rtbf.kernels import beams, moments, vectors
from rtbf.kernels.filter_bank import FilterBank
from tests.kernels.reference import (
    assert_beams_right,
    assert_moments_right,
    floats,
    integers,
    worst_cases,
)

_ROOM = 256 * mmap.PAGESIZE


def guarded_memory():
    """Return bytes that have an unreadable page on each side."""
    whole = np.frombuffer(mmap.mmap(-1, _ROOM + 2 * mmap.PAGESIZE), np.uint8)
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    for offset in (0, mmap.PAGESIZE + _ROOM):
        assert protect(whole.ctypes.data + offset, mmap.PAGESIZE, 0) == 0
    return whole[mmap.PAGESIZE : -mmap.PAGESIZE]


def placed(samples, memory, offset):
    view = memory[offset : offset + samples.nbytes].view(samples.dtype).reshape(samples.shape)
    view[:] = samples
    view.flags.writeable = False
    return view


def cases(channels):
    for length in [*range(1, 36), 127, 128, 129, 255, 256, 257, 1531]:
        yield from (integers(length, channels, bits) for bits in (12, 14, 16))
        yield floats(length, channels)
        yield floats(length, channels) + 1e4  # takes double precision
    for peak in (2048, 8192, 32768):
        yield from worst_cases(1531, channels, peak)


def check(channels, memory):
    for samples in cases(channels):
        expected = moments.moments(samples)
        for offset in (0, 1, samples.itemsize, _ROOM - samples.nbytes):
            view = placed(samples, memory, offset)
            assert all(map(np.array_equal, moments.moments(view), expected))
            assert_beams_right(view)
        assert_moments_right(samples)


def check_bands(channels, memory):
    for samples in (
        integers(3000, channels, 12),
        integers(3000, channels, 16),
        floats(3000, channels),
    ):
        expected = bands_of(samples, shared=True)
        for offset in (0, _ROOM - samples.nbytes):
            found = bands_of(placed(samples, memory, offset), shared=False)
            assert np.linalg.norm((found - expected)[:, 60:-60]) < 3e-4 * np.linalg.norm(expected)


def bands_of(samples, shared):
    bank = FilterBank(1.0, samples.shape[1], [(0.2, 0.07), (-0.3, 0.06)], 0, shared)
    bank.push(samples, None)
    bank.finish()
    return np.concatenate(list(bank.take(len(samples))))


def main(counts):
    with event.install_recorder("numba:run_pass") as warming:
        for channels in counts:
            for dtype in (np.int16, np.complex64):
                moments.warm_up(channels, dtype)
                beams.warm_up(channels, dtype)
            FilterBank.warm_up(channels)
    with event.install_recorder("numba:compile") as running:
        for channels in counts:
            check(channels, guarded_memory())
            check_bands(channels, guarded_memory())
    report = {
        "vector_bytes": vectors.VECTOR_BYTES,
        "compiled_to_warm_up": bool(warming.buffer),
        "compiled_later": bool(running.buffer),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]])
