"""Covariance and beam samples, against NumPy with BLAS."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.blas import cherk

from rtbf.kernels.beams import beam_samples
from rtbf.kernels.inputs import as_samples
from rtbf.kernels.moments import moments
from rtbf.kernels.vectors import VECTOR_BYTES
from rtbf.ndarrays import Samples
from tools.benchmarks.processes import SNAPSHOTS
from tools.benchmarks.timing import Comparison

TOLERANCE = 1e-5
BLAS = "NumPy with BLAS"
_TARGETS = {2: 10, 4: 8, 5: 6, 8: 7, 16: 5, 64: 3}
_TARGETS_512 = _TARGETS | {2: 15, 4: 10, 16: 6}


def comparisons() -> Iterator[Comparison]:
    """Yield the rows with targets, and then the other paths."""
    for channels, target in (_TARGETS_512 if VECTOR_BYTES == 64 else _TARGETS).items():
        yield _covariance("12-bit", _integers(channels, 12), target)
    for channels, ratio in {5: 2.5, 16: 2}.items():
        yield _covariance("complex64", _floats(channels, 20), ratio)
    for channels, target in {4: 5, 16: 4}.items():
        yield _with_beams(_integers(channels, 12), target)
    if _cores() > 1:
        yield _two_threads(_integers(64, 12), 1.6)

    for channels in (3, 7, 17, 86):
        yield _covariance("12-bit", _integers(channels, 12))
    yield _covariance("int8", _integers(5, 8).astype(np.int8))
    for bits in (14, 16):
        for channels in (4, 16):
            yield _covariance(f"{bits}-bit", _integers(channels, bits))
    for channels in (5, 16):
        yield _covariance("complex64 with a 70 dB source", _floats(channels, 70))
    yield _covariance("12-bit, 1,024 snapshots", _integers(4, 12)[:1024])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _integers(channels: int, bits: int) -> Samples:
    limit = 2 ** (bits - 1)
    return np.random.default_rng(0).integers(-limit, limit, (SNAPSHOTS, channels, 2), np.int16)


def _floats(channels: int, source_db: float) -> Samples:
    noise = np.random.default_rng(0).normal(size=(SNAPSHOTS, channels + 1, 2)).view(complex)[..., 0]
    steering = 10 ** (source_db / 20) * np.exp(1j * np.arange(channels))
    return (noise[:, 1:] + noise[:, :1] * steering).astype(np.complex64)


def _covariance(kind: str, samples: Samples, target: float | None = None) -> Comparison:
    return Comparison(
        f"covariance, {kind}, {samples.shape[1]} channels",
        BLAS,
        lambda: moments(as_samples(samples), threads=1).covariance,
        [partial(blas_covariance, samples, lower) for lower in (False, True)],
        triangle_error,
        TOLERANCE,
        target,
    )


def _with_beams(samples: Samples, target: float) -> Comparison:
    channels = samples.shape[1]
    weights = np.exp(1j * np.outer([0.3, -1.1], np.arange(channels)))
    conjugates = weights.conj().astype(np.complex64)

    def with_blas(by_rows: bool) -> tuple[Any, Any]:
        x = _complex(samples)
        return blas_covariance(x, True), conjugates @ x.T if by_rows else (x @ conjugates.T).T

    return Comparison(
        f"covariance and two beams, 12-bit, {channels} channels",
        BLAS,
        lambda: (moments(samples, threads=1).covariance, beam_samples(samples, weights)),
        [partial(with_blas, by_rows) for by_rows in (False, True)],
        lambda ours, theirs: max(triangle_error(ours[0], theirs[0]), _error(ours[1], theirs[1])),
        TOLERANCE,
        target,
    )


def _two_threads(samples: Samples, target: float) -> Comparison:
    return Comparison(
        f"covariance, 12-bit, {samples.shape[1]} channels, two threads",
        "one thread",
        lambda: moments(samples, threads=2).covariance,
        [lambda: moments(samples, threads=1).covariance],
        _error,
        0.0,
        target,
    )


def _complex(samples: Samples) -> Samples:
    if samples.dtype.kind == "c":
        return samples
    return samples.astype(np.float32).view(np.complex64)[..., 0]


def blas_covariance(samples: Samples, lower: bool) -> Any:
    """Return one triangle. The transpose is in Fortran order, so BLAS takes it without a copy."""
    return cherk(1 / len(samples), _complex(samples).T, lower=lower)


def triangle_error(ours: Any, triangle: Any) -> float:
    """Return the relative difference from a matrix of which BLAS filled one triangle."""
    return _error(ours, triangle + triangle.conj().T - np.diag(triangle.diagonal()))


def _error(ours: Any, theirs: Any) -> float:
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
