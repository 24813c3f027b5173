import numpy as np
import pytest

from rtbf.errors import InputError
from rtbf.kernels.moments import covariance, moments
from tests.kernels.reference import (
    as_complex,
    assert_moments_right,
    floats,
    integers,
    noise,
    plain_covariance,
    worst_cases,
)

# Several snapshots in a vector, with and without lanes to spare; one; blocks that overlap; many.
INTEGER_CHANNELS = [1, 2, 3, 4, 5, 16, 21, 64]
FLOAT_CHANNELS = [3, 5, 16, 21]


def test_the_covariance_is_x_times_its_conjugate():
    samples = np.array([[[1, 0], [0, 2]], [[3, 0], [0, 6]]], np.int16)  # channel 1 leads by 90°
    found = moments(samples)
    assert found.covariance.tolist() == [[5, -10j], [10j, 20]]
    assert found.mean.tolist() == [2, 4j]
    assert found.peak.tolist() == [3, 6]


@pytest.mark.parametrize("bits", [12, 16])
@pytest.mark.parametrize("channels", INTEGER_CHANNELS)
def test_integers_are_exact_at_every_length(channels, bits):
    samples = integers(20_011, channels, bits)
    for length in [*range(1, 513), 4080, 4081, len(samples)]:
        assert_moments_right(samples[:length])


@pytest.mark.parametrize("channels", FLOAT_CHANNELS)
def test_floats_are_close_at_every_length(channels):
    samples = floats(100_003, channels)
    for length in [*range(1, 513), 8192, len(samples)]:
        assert_moments_right(samples[:length])


@pytest.mark.parametrize("peak", [128, 2048, 2049, 2052, 8192, 13377, 13378, 16384, 32767, 32768])
@pytest.mark.parametrize("channels", [2, 5, 21])
def test_no_integer_sum_overflows(channels, peak):
    for samples in worst_cases(4200, channels, peak):
        assert_moments_right(samples)


@pytest.mark.parametrize("bits", [None, 1, 8, 12, 14, 16])
@pytest.mark.parametrize("channels", [4, 21])
def test_a_burst_beyond_the_claimed_bits_is_exact(channels, bits):
    samples = integers(9000, channels, 8)
    samples[3000:4500, -1] = -32768
    samples[-1, 0, 1] = 32767
    assert_moments_right(samples, bits=bits)


@pytest.mark.parametrize("make", [integers, floats])
def test_the_largest_array_is_right(make):
    assert_moments_right(make(20, 2048))


@pytest.mark.parametrize(("make", "tolerance"), [(integers, 1e-15), (floats, 1e-6)])
def test_split_input_gives_the_same_moments(make, tolerance):
    samples = make(5000, 5)
    whole = moments(samples)
    pieces = np.split(samples, [1, 8, 777, 4096])
    joined = sum(moments(piece).covariance * len(piece) for piece in pieces) / len(samples)
    assert abs(joined - whole.covariance).max() < tolerance * abs(whole.covariance).max()
    assert np.array_equal(np.max([moments(piece).peak for piece in pieces], axis=0), whole.peak)


@pytest.mark.parametrize("make", [integers, floats])
def test_the_thread_count_changes_nothing(make):
    samples = make(65_537, 64)
    assert_moments_right(samples, threads=2)
    alone = moments(samples, threads=1)
    for threads in (2, 3, None):
        assert all(map(np.array_equal, moments(samples, threads=threads), alone))


def centred_eigenvalues(matrix, mean):
    return np.linalg.eigvalsh(matrix - np.outer(mean, mean.conj()))


@pytest.mark.parametrize("snapshots", [256, 65_536])
@pytest.mark.parametrize("level_db", [40, 49, 60, 100])
@pytest.mark.parametrize("cycles_per_sample", [0, 0.25, 0.0123])
@pytest.mark.parametrize("channels", [5, 16])
def test_a_strong_tone_or_dc_leaves_the_noise_eigenvalues(
    channels, cycles_per_sample, level_db, snapshots
):
    phases = np.add.outer(cycles_per_sample * np.arange(snapshots), 0.21 * np.arange(channels))
    tone = 10 ** (level_db / 20) * np.exp(2j * np.pi * phases)
    samples = (tone + noise(snapshots, channels)).astype(np.complex64)
    found = moments(samples)
    expected = centred_eigenvalues(plain_covariance(samples), as_complex(samples).mean(axis=0))
    scatter = 1 / np.sqrt(snapshots)  # of an eigenvalue, from the noise itself
    assert centred_eigenvalues(*found[:2]) == pytest.approx(expected, rel=scatter)


def test_a_jammer_that_starts_late_leaves_the_noise_eigenvalues():
    x = noise(20_000, 5)
    x[10_000:] += 1e5 * noise(10_000, 1, seed=1)
    samples = x.astype(np.complex64)
    expected = np.linalg.eigvalsh(plain_covariance(samples))
    assert np.linalg.eigvalsh(covariance(samples)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-42, 1e-30, 1e-20, 1e-12, 1e16, 1e19, 5e37])
def test_floats_of_any_size_are_close(scale):
    assert_moments_right((scale * noise(1000, 5)).astype(np.complex64))
    assert_moments_right((noise(1000, 5) * [1, scale, 0, 1, 1]).astype(np.complex64))


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf), complex(1, np.nan)])
@pytest.mark.parametrize(("channels", "victim"), [(3, 0), (5, 0), (5, 4), (21, 15)])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_non_finite_sample_spoils_only_its_own_channel(offset, channels, victim, bad):
    for snapshot in (0, 301, 600):
        samples = floats(601, channels) + offset
        others = np.delete(samples, victim, axis=1)
        samples[snapshot, victim] = bad
        found = moments(samples)
        assert not np.isfinite(found.covariance[victim, victim].real)
        assert not np.isfinite(found.peak[victim])
        rest = np.delete(np.delete(found.covariance, victim, 0), victim, 1)
        assert rest == pytest.approx(plain_covariance(others), abs=1e-6)
        assert np.delete(found.mean, victim) == pytest.approx(as_complex(others).mean(0), abs=1e-6)


@pytest.mark.parametrize(
    "x",
    [
        integers(100, 8)[::2, ::2],
        np.asfortranarray(integers(100, 4)),
        integers(100, 4, 8).astype(np.int8),
        (integers(100, 4, 8) + 128).astype(np.uint8),
        integers(100, 4).astype(">i2"),
        integers(100, 4).tolist(),
        noise(100, 5),
        floats(5, 100).T,
    ],
    ids=["strided", "planar", "int8", "uint8", "big-endian", "list", "complex128", "transposed"],
)
def test_covariance_converts_other_forms(x):
    assert covariance(x) == pytest.approx(plain_covariance(np.array(x)), abs=1e-6)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (np.zeros((10, 4), np.int16), r"int16 of shape \(10, 4\)\. Give"),
        (np.zeros((10, 4, 3), np.int16), "Give int16"),
        (np.zeros((10, 4, 2), np.float32), "float32"),
        (np.zeros(10, np.complex64), "Give int16"),
        (np.zeros((10, 4, 2), np.complex64), "Give int16"),
        (np.zeros((0, 4), np.complex64), "no snapshots"),
        (np.zeros((10, 0), np.complex64), "0 channels"),
        (np.zeros((4, 5000), np.complex64), "Snapshots go on the first axis"),
        (np.full((10, 4, 2), 40_000, np.uint16), "int16 cannot hold"),
        ([[1j], [1j, 2j]], "do not form an array"),
        (None, "Give int16"),
    ],
)
def test_covariance_says_what_is_wrong(x, words):
    with pytest.raises(InputError, match=words):
        covariance(x)


@pytest.mark.parametrize("samples", [integers(10, 4)[::2], noise(10, 4), integers(10, 4)[..., :1]])
def test_moments_refuses_what_its_kernel_would_misread(samples):
    with pytest.raises(InputError):
        moments(samples)
