"""The automatic gain, seen as the ratio of what leaves to what entered."""

import numpy as np
import pytest

from rtbf.audio.gain import BurstGain
from tests.signals import noise
from tests.streams.air import in_pieces, nexus, tone, whole

RATE_HZ = 100_000


def gain():
    return BurstGain(RATE_HZ, pause_s=0.1, is_complex=True)


def air(seconds, *bursts, floor=1e-4):
    """Noise, and a (start in seconds, samples against the noise) for each burst."""
    samples = noise(np.random.default_rng(0), round(seconds * RATE_HZ))
    for start_s, burst in bursts:
        samples[round(start_s * RATE_HZ) :][: len(burst)] += burst
    return (floor * samples).astype(np.complex64)


def gains_db(samples):
    return 20 * np.log10(abs(whole(gain(), samples) / samples))


@pytest.mark.parametrize("snr_db", [12, 21, 40, 70])
@pytest.mark.parametrize("shape", ["steady", "keyed", "ramped"])
def test_a_packet_is_not_clipped_at_its_start_and_has_one_gain_throughout(snr_db, shape):
    burst = nexus(1, RATE_HZ) if shape == "keyed" else tone(5e3, RATE_HZ, 3 * RATE_HZ)
    if shape == "ramped":
        burst = burst * np.minimum(np.arange(len(burst)) / 200, 1)
    samples = air(4, (0.5037, 10 ** (snr_db / 20) * burst))
    assert 0.45 < abs(whole(gain(), samples)).max() < 1
    assert np.ptp(gains_db(samples)[50_370 + 300 * (shape == "ramped") :][: len(burst) - 300]) < 0.1


def test_a_weak_packet_soon_after_a_strong_one_gets_a_gain_of_its_own():
    burst = tone(5e3, RATE_HZ, 5000)
    out = whole(gain(), air(1, (0.2, 3000 * burst), (0.4, 10 * burst)))
    for start in (20_000, 40_000):
        assert 0.35 < abs(out[start : start + 5000]).mean() < 0.55


def test_a_signal_that_fades_for_good_is_brought_back():
    samples = tone(5e3, RATE_HZ, 6 * RATE_HZ)
    samples[RATE_HZ:] *= 0.01
    out = abs(whole(gain(), samples))
    assert out[[50_000, 250_000, -1]] == pytest.approx([0.5, 0.005, 0.35], rel=0.02)


def test_a_signal_that_swells_slowly_is_never_clipped():
    samples = tone(5e3, RATE_HZ, 2 * RATE_HZ) * np.geomspace(1e-5, 1, 2 * RATE_HZ, dtype="f4")
    out = abs(whole(gain(), samples))
    assert 0.4 < out.min() < out.max() < 1


def test_noise_alone_has_a_steady_gain():
    assert np.ptp(gains_db(air(10))[RATE_HZ // 10 :]) < 1


def test_silence_stays_silent_and_what_follows_is_not_clipped():
    samples = air(8)
    samples[: RATE_HZ // 2] = samples[RATE_HZ : 7 * RATE_HZ] = 0
    out = whole(gain(), samples)
    assert np.array_equal(out == 0, samples == 0)
    assert 0.4 < abs(out[7 * RATE_HZ :]).max() < 1


def test_any_split_gives_the_same_samples():
    samples = air(1.00037, (0.2, 300 * nexus(1, RATE_HZ)))
    assert np.array_equal(in_pieces(gain(), samples), whole(gain(), samples))
    assert len(whole(gain(), samples)) == len(samples)
