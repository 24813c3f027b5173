import numpy as np
import pytest

from rtbf.detect.bursts import burst_samples
from rtbf.kernels.envelope import cell_energies
from tests.detect.air import air, counts, noise, wave


def with_bursts(snapshots, *bursts, seed=0):
    """Noise, and bursts of (start, length, snr_db); and which snapshots hold one."""
    samples, is_on = air(snapshots, seed=seed), np.zeros(snapshots, bool)
    rng = np.random.default_rng(seed + 1000)
    for start, length, snr_db in bursts:
        samples[start : start + length] += noise(rng, length, 1) * wave(20) * 10 ** (snr_db / 20)
        is_on[start : start + length] = True
    return samples, is_on


def chosen(samples):
    gated = burst_samples(samples, None)
    assert gated is not None
    assert gated.flags.c_contiguous
    return np.isin(samples[:, 0], gated[:, 0])


@pytest.mark.parametrize("channels", [1, 2, 3, 5, 17])
@pytest.mark.parametrize("cell", [2, 7, 8, 33, 128])
def test_cell_energies_match_numpy(channels, cell):
    integers = counts(air(1000, channels=channels), 6000)
    floats = (integers[..., 0] + 1j * integers[..., 1]).astype(np.complex64)
    offset = np.arange(channels) * (300 - 200j)
    powers = np.abs(floats[: 1000 // cell * cell] - offset) ** 2
    for samples in (integers, floats):
        samples.flags.writeable = False
        expected = powers.reshape(-1, cell * channels).sum(axis=1)
        assert cell_energies(samples, offset, cell) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("snapshots", "length", "snr_db"),
    [(65536, 655, -5), (65536, 655, 60), (65536, 26000, 10), (65536, 20, 10), (4096, 41, 3)],
)
def test_a_burst_is_cut_out(snapshots, length, snr_db):
    for seed in range(5):
        samples, is_on = with_bursts(snapshots, (1234 + 77 * seed, length, snr_db), seed=seed)
        kept = chosen(samples)
        assert kept[is_on].mean() > 0.7
        assert kept.sum() < 1.5 * length + snapshots / 50


def test_a_weak_burst_is_kept_beside_a_strong_one():
    samples, is_on = with_bursts(65536, (5000, 600, 40), (40000, 600, 0))
    kept = chosen(samples)
    assert kept[is_on].mean() > 0.9
    assert kept.mean() < 0.04


def test_integers_stay_integers_and_dc_hides_nothing():
    samples, _ = with_bursts(65536, (5000, 655, -3))
    gated = burst_samples(counts(samples + 100), np.full(4, 1600 + 0j))
    assert gated.dtype == np.int16
    assert gated.shape[1:] == (4, 2)
    assert 500 < len(gated) < 1300
    assert gated[..., 0].mean() == pytest.approx(1600, abs=2)


@pytest.mark.parametrize("snapshots", [256, 1024, 8192])
@pytest.mark.parametrize(
    "emitters",
    [
        [],
        [(0.1, 0, 20, 40)],
        [(0.1, 0, 20, 40), (0.1007, 0, 25, 40)],
        *([(0.1, width, 20, snr_db)] for width in (0.5, 0.02, 0.001) for snr_db in (0, 30)),
    ],
)
def test_noise_and_steady_signals_are_not_gated(snapshots, emitters):
    frames = air(1 << 18, *emitters).reshape(-1, snapshots, 4)
    assert np.mean([burst_samples(frame, None) is not None for frame in frames]) <= 0.002


@pytest.mark.parametrize("snapshots", [0, 1, 127, 1024])
@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf])
def test_frames_with_nothing_to_choose_from_are_not_gated(snapshots, value):
    assert burst_samples(np.full((snapshots, 4), value, np.complex64), None) is None
