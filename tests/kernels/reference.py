"""Slow, obvious versions of the kernels, and samples to try them on."""

import numpy as np

from rtbf.kernels.beams import beam_samples
from rtbf.kernels.moments import moments


def integers(snapshots, channels, bits=12, seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (snapshots, channels, 2), np.int16)


def noise(*shape, seed=0):
    """Complex Gaussian noise of unit power, in double precision."""
    parts = np.random.default_rng(seed).normal(scale=0.5**0.5, size=(2, *shape))
    return parts[0] + 1j * parts[1]


def floats(snapshots, channels, seed=0):
    return noise(snapshots, channels, seed=seed).astype(np.complex64)


def as_complex(samples):
    if samples.dtype.kind == "c":
        return samples.astype(np.complex128)
    return samples[..., 0] + 1j * samples[..., 1]


def plain_covariance(samples):
    x = as_complex(samples)
    return x.T @ x.conj() / len(x)


def assert_moments_right(samples, **options):
    """Integers must match to the last bit. Doubles hold their sums exactly, up to 2²² snapshots."""
    found, x = moments(samples, **options), as_complex(samples)
    products, total = x.T @ x.conj(), x.sum(axis=0)
    assert np.array_equal(found.covariance, found.covariance.conj().T)
    assert np.array_equal(found.peak, np.maximum(abs(x.real), abs(x.imag)).max(axis=0))
    if samples.dtype.kind == "i":
        assert np.array_equal(found.covariance.view(float), products.view(float) / len(x))
        assert np.array_equal(found.mean.view(float), total.view(float) / len(x))
    else:
        rms = np.sqrt(products.diagonal().real / len(x))
        assert np.all(abs(found.covariance - products / len(x)) <= 2e-6 * np.outer(rms, rms))
        assert np.all(abs(found.mean - total / len(x)) <= 2e-6 * rms)


def assert_beams_right(samples, beams=2, mean=None):
    weights = noise(beams, samples.shape[1], seed=1)
    x = as_complex(samples) - (0 if mean is None else mean)
    found = beam_samples(samples, weights, mean)
    assert (found.dtype, found.shape) == (np.complex64, (beams, len(x)))
    assert found.flags.c_contiguous
    assert np.all(abs(found - weights.conj() @ x.T) <= 2e-6 * (abs(weights) @ abs(x).T))


def worst_cases(snapshots, channels, peak):
    """Constant samples that push every sum as far as it can go, in each direction."""
    corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * peak
    for first in range(4):
        for turn in range(2):
            snapshot = corners[(first + turn * np.arange(channels)) % 4].clip(max=32767)
            yield np.tile(snapshot.astype(np.int16), (snapshots, 1, 1))
