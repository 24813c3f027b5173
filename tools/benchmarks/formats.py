"""Samples as they come from the wire or a file, and the limit that memory sets on any kernel."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.blas import cherk

from rtbf.kernels.moments import moments
from rtbf.stream.datatypes import quick_working_form, view_samples
from tools.benchmarks.kernels import BLAS, TOLERANCE, blas_covariance, triangle_error
from tools.benchmarks.processes import SNAPSHOTS
from tools.benchmarks.timing import Comparison

_FORMS = [
    ("cu8", False, 5),
    ("ci8", False, 4),
    ("cu8", True, 5),
    ("ci16_le", True, 4),
    ("ci16_le", True, 16),
    ("cf32_le", True, 5),
    ("cf32_le", True, 16),
]
_PARTS = {
    "cu8": (np.uint8, 0, 256),
    "ci8": (np.int8, -128, 128),
    "ci16_le": (np.int16, -2048, 2048),
    "cf32_le": (np.float32, -2048, 2048),
}


def comparisons() -> Iterator[Comparison]:
    """Yield the limits, and then the forms that need converting."""
    for datatype, kind, counts in (
        ("ci16_le", "12-bit", (2, 4, 16)),
        ("cf32_le", "complex64", [5]),
    ):
        for channels in counts:
            samples = view_samples(_payload(datatype, channels), datatype, channels)
            yield Comparison(
                f"covariance, {kind}, {channels} channels",
                "a memory copy of the samples",
                partial(moments, samples, threads=1),
                [partial(np.copyto, np.empty_like(samples), samples)],
                lambda *_: 0.0,  # a copy has no answer to compare
                0.0,
            )
    for datatype, planar, channels in _FORMS:
        form = _payload(datatype, channels), datatype, channels, planar
        yield Comparison(
            f"covariance from {'planar ' * planar}{datatype} bytes, {channels} channels",
            BLAS,
            partial(_ours, *form),
            [partial(_with_blas, *form, lower) for lower in (False, True)],
            triangle_error,
            TOLERANCE,
        )


def _payload(datatype: str, channels: int) -> Any:
    part, low, high = _PARTS[datatype]
    return np.random.default_rng(0).integers(low, high, 2 * channels * SNAPSHOTS).astype(part)


def _ours(payload: Any, datatype: str, channels: int, planar: bool) -> Any:
    samples = quick_working_form(view_samples(payload, datatype, channels, planar))
    return moments(samples, threads=1).covariance


def _with_blas(payload: Any, datatype: str, channels: int, planar: bool, lower: bool) -> Any:
    """BLAS takes either order without a copy."""
    parts = payload.astype(np.float32, copy=False)
    if datatype == "cu8":
        parts -= 128
    if not planar:
        return blas_covariance(parts.view(np.complex64).reshape(-1, channels), lower)
    columns = parts.view(np.complex64).reshape(channels, -1).T
    return cherk(1 / SNAPSHOTS, columns, trans=2, lower=lower).conj()
