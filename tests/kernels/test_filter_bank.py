import functools
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from rtbf.errors import InputError
from rtbf.kernels import filter_bank
from tests.detect.air import air, counts, noise

FilterBank = functools.partial(filter_bank.FilterBank)
MIXED = [(0.123456, 0.01), (-0.3, 0.1), (0.4, 0.011), (0.0, 1.0), (-0.49, 0.004)]


@pytest.fixture(autouse=True, params=[False, True], ids=["own filters", "shared transform"])
def _each_way(request):
    FilterBank.keywords["shared"] = request.param


def taken(bank, stop):
    return [band for stack in bank.take(stop) for band in stack]


def filtered(samples, bands, first=0, offset=None):
    bank = FilterBank(1.0, samples.shape[1], bands, first)
    bank.push(samples, offset)
    bank.finish()
    assert bank.ready_until == first + len(samples)
    return bank, taken(bank, first + len(samples))


def tones(frequencies, snapshots):
    """A tone in each channel."""
    return np.exp(2j * np.pi * np.outer(np.arange(snapshots), frequencies)).astype(np.complex64)


@pytest.mark.parametrize("first", [0, 777, 2**62 + 12345])
@pytest.mark.parametrize(("center", "width"), [(0.123456, 0.01), (-0.3, 0.113), (0.04, 0.8)])
def test_a_tone_in_the_band_comes_out_whole_and_undelayed_at_any_index(center, width, first):
    frequencies = center + width * np.linspace(-0.45, 0.45, 7)
    samples = tones(frequencies, 40_000)
    bank, (band,) = filtered(samples, [(center, width)], first)
    places = np.arange(-first % bank.decimations[0], len(samples), bank.decimations[0])
    turns = center * places + float(Fraction(center) * first % 1)
    expected = samples[places] * np.exp(-2j * np.pi * turns)[:, None]
    assert band.dtype == np.complex64
    assert band.flags.c_contiguous
    assert band.shape == expected.shape
    tolerance = 5e-4 + first * 2.0**-65 * 2 * np.pi  # the offset is rounded to 64 bits
    assert np.abs(band - expected)[70:-70].max() < tolerance


@pytest.mark.parametrize("width", [0.0104, 0.113, 0.3])
def test_all_beyond_a_twentieth_of_the_width_outside_is_70_db_down(width):
    distances = np.concatenate([np.linspace(0.55, 0.6, 5) * width, np.linspace(width, 0.5, 3)])
    _, (band,) = filtered(tones(0.1 + np.r_[distances, -distances], 40_000), [(0.1, width)])
    assert 20 * np.log10(np.abs(band[70:-70]).max()) < -70


@pytest.mark.parametrize("distance", [0.48, 0.5])
def test_predicting_a_pure_tone_past_the_ends_does_not_spoil_the_rejection(distance):
    _, (band,) = filtered(tones([0.0123 + distance], 6000), [(0.0123, 0.8)])
    assert 20 * np.log10(np.abs(band[70:-70]).max()) < -80


def test_it_agrees_with_mixing_and_resampling_in_scipy():
    samples = air(30_000, (0.2, 0.01, 20, 70))
    bank, (band,) = filtered(samples, [(0.2003, 0.02)])
    mixed = samples * np.exp(-2j * np.pi * 0.2003 * np.arange(len(samples)))[:, None]
    expected = signal.resample_poly(mixed, 1, bank.decimations[0], window=("kaiser", 10))
    assert np.linalg.norm((band - expected)[70:-70]) < 2e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_output_is_the_same_however_the_input_is_split_and_taken(seed):
    rng = np.random.default_rng(seed)
    samples, first = counts(air(int(rng.integers(60_000, 130_000)), channels=2)), 1001
    bank, pieces = FilterBank(1.0, 2, MIXED, first), []
    for piece in np.split(samples, np.sort(rng.integers(0, len(samples), 60))):
        piece = piece.copy()
        bank.push(piece, np.array([3, 2j]))
        piece[:] = 0
        pieces.append(taken(bank, bank.ready_until - int(rng.integers(500))))
    bank.finish()
    pieces.append(taken(bank, first + len(samples)))
    _, whole = filtered(samples, MIXED, first, np.array([3, 2j]))
    for place, band in enumerate(whole):
        assert np.array_equal(np.concatenate([piece[place] for piece in pieces]), band)


@pytest.mark.parametrize("snapshots", [1, 2, 17, 100, 1700, 1741, 2047, 2048, 3500])
def test_every_length_gives_every_sample(snapshots):
    samples = air(snapshots)
    _, (whole, part) = filtered(samples, [(0.0, 1.0), (0.1, 0.2)], 5)
    assert whole == pytest.approx(samples, abs=1e-5)
    assert len(part) == len(range(8, 5 + snapshots, 4))
    assert np.isfinite(part).all()


def test_integers_and_floats_agree_and_the_offset_is_removed():
    integers = counts(air(9000))
    offset = np.array([100, -50j, 7 + 7j, 0])
    floats = (integers[..., 0] + 1j * integers[..., 1] + offset).astype(np.complex64)
    _, (plain,) = filtered(integers, [(0.0, 0.05)], offset=np.zeros(4))
    _, (shifted,) = filtered(floats, [(0.0, 0.05)], offset=offset)
    assert shifted == pytest.approx(plain, abs=0.03)  # of an offset of 100, on noise of 4


def test_the_independent_share_is_what_the_noise_shows():
    bank, bands = filtered(noise(np.random.default_rng(0), 400_000, 2), MIXED[:4])
    for place, band in enumerate(bands):
        power = np.mean(np.abs(band) ** 2)
        assert power == pytest.approx(MIXED[place][1], rel=0.06)
        share = bank.independent_shares[place]
        assert share == pytest.approx(power * bank.decimations[place], rel=0.04)


@pytest.mark.parametrize("snapshots", [4000, 15_000])
@pytest.mark.parametrize("neighbour", [(0.0125, 0.005), (0.0125, 0), (-0.03, 0.005), (0.2, 0.3)])
def test_a_cut_does_not_splash_a_strong_neighbour_into_the_band(snapshots, neighbour):
    _, (alone,) = filtered(air(snapshots), [(0.0, 0.005)])
    _, (beside,) = filtered(air(snapshots, (*neighbour, 30, 40)), [(0.0, 0.005)])
    # Filtering with zeros beyond the ends would add 20 to 500 times the band's noise.
    assert np.mean(np.abs(beside - alone) ** 2) < 0.1 * np.mean(np.abs(alone) ** 2)


def test_256_bands_each_hold_only_their_own_tone():
    centers = (np.arange(256) - 127.5) / 257
    _, bands = filtered(tones(centers[[3, 200]], 40_000), [(center, 0.003) for center in centers])
    levels = np.array([np.abs(band[50:-50]).mean(axis=0) for band in bands])
    assert levels == pytest.approx(np.eye(256)[:, [3, 200]], abs=3e-4)


def test_the_latency_is_bounded():
    bank = FilterBank(2.4e6, 1, [(0.0, 25e3)], 0)
    for pushed in range(1000, 100_000, 1000):
        bank.push(np.zeros((1000, 1), np.complex64), None)
        assert pushed - bank.ready_until < 0.007 * 2.4e6
        assert pushed - bank.ready_until <= bank.lag or pushed < 20_000


@pytest.mark.parametrize(
    ("channels", "bands", "words"),
    [
        (4, [(0, 1e3), (495e3, 25e3)], "#2 runs from 482.5 kHz to 507.5 kHz.*±500 kHz"),
        (4, [(0, 10)], "bandwidth_hz to 50 Hz or more"),
        (4, [(0, 1e3)] * 257, "from 1 to 256"),
    ],
)
def test_impossible_bands_are_refused_with_the_fix(channels, bands, words):
    with pytest.raises(InputError, match=words):
        FilterBank(1e6, channels, bands, 0)


@pytest.mark.parametrize("width", [1 / 96, 1 / 71, 1 / 3000])
def test_nothing_that_would_alias_into_a_band_gets_through(width):
    decimation = FilterBank(1.0, 1, [(0.1, width)], 0).decimations[0]
    folds = np.array([1, 2, 3, 4, decimation // 16, decimation // 2]) / decimation
    frequencies = 0.1 + np.add.outer(folds, np.array([-0.5, 0.2]) * width).ravel()
    _, (band,) = filtered(tones(frequencies, 200 * decimation), [(0.1, width)])
    assert 20 * np.log10(np.abs(band[70:-70]).max()) < -80


@pytest.mark.parametrize("peak", [2047, 2048, 32767])
def test_integers_that_match_the_filter_at_full_scale_do_not_overflow(peak):
    turns = 2 * np.pi * 0.125 * np.arange(20_000) + np.pi / 8
    samples = (peak * np.sign(np.stack([np.cos(turns), np.sin(turns)], -1))).astype(np.int16)
    samples[:9000] //= 32  # and narrow samples come before wide ones
    _, (band,) = filtered(samples[:, None], [(0.125, 0.01)])
    _, (expected,) = filtered((samples @ [1, 1j]).astype(np.complex64)[:, None], [(0.125, 0.01)])
    assert np.abs(band - expected)[70:-70].max() < 1e-4 * peak


@pytest.mark.parametrize("center", [0.0, 0.003])
def test_dc_leaves_a_band_though_its_first_guess_is_off_and_a_neighbour_is_strong(center):
    clean = air(60_000, (0.02, 0.005, 30, 40))
    _, (expected,) = filtered(clean, [(center, 0.01)])
    dc = np.array([30, -20j, 5 + 5j, 0])
    _, (band,) = filtered((clean + dc).astype(np.complex64), [(center, 0.01)], offset=dc + 0.5)
    assert np.mean(np.abs(band - expected) ** 2) < 0.02 * np.mean(np.abs(expected) ** 2)


@pytest.mark.parametrize("first_type", [0, 1])
def test_the_samples_may_change_type_as_they_go(first_type):
    integers = counts(air(30_000))
    types = integers, (integers @ [1, 1j]).astype(np.complex64)
    bank = FilterBank(1.0, 4, [(0.1, 0.01)], 0)
    for piece in range(3):
        bank.push(types[(first_type + piece) % 2][piece * 10_000 :][:10_000], None)
    bank.finish()
    (expected,) = filtered(integers, [(0.1, 0.01)])[1]
    assert np.abs(taken(bank, 30_000)[0] - expected)[70:-70].max() < 1e-3 * np.abs(expected).max()
