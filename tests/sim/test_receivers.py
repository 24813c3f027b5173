import numpy as np
import pytest

from tests.sim.scenes import QUIET, clean, line, power_db, scene_of, spectra


def test_listed_gains_phases_noise_and_offsets_apply():
    errors = {"gain_db": [0, -6, 2, 0], "phase_deg": [0, 0, 90, -30]}
    x = scene_of(clean(signal="tone"), errors=errors, **QUIET).read(0, 1)[0]
    assert x / x[0] == pytest.approx([1, 10**-0.3, 1j * 10**0.1, 0.75**0.5 - 0.5j], abs=1e-5)
    errors = {"noise_db": [0, 2, -2, 0], "dc": [[0, 0], [0.1, 0], [0, -0.2], [0, 0]]}
    x = scene_of(errors=errors).read(0, 50_000).astype(complex)
    assert x.mean(axis=0) == pytest.approx([0, 0.1, -0.2j, 0], abs=1e-4)
    assert power_db(x - x.mean(axis=0)) == pytest.approx([-50, -48, -52, -50], abs=0.1)


@pytest.mark.parametrize("width_hz", [1e6, 2e5])
def test_a_channel_is_late_by_whole_and_fractional_samples(width_hz):
    delays = [0, 0.4, -100.25, 512]
    emitter = clean(bandwidth_hz=width_hz, offset_hz=(1e6 - width_hz) / 4)
    late = scene_of(emitter, errors={"delay_samples": delays}, **QUIET)
    frequency_hz, sent = spectra(scene_of(emitter, **QUIET).read(0, 8192), 8192)
    inside = np.abs(frequency_hz) < 4.9e5
    for channel, delay in enumerate(delays):
        _, got = spectra(late.read(round(delay), 8192), 8192)
        lag = np.exp(-2j * np.pi * frequency_hz / 1e6 * (delay - round(delay)))
        expected = (sent[0, :, channel] * lag)[inside]
        assert power_db(got[0, inside, channel] - expected) - power_db(expected) < -60


def test_random_errors_have_their_rms_and_follow_the_seed():
    errors = {"gain_rms_db": 1, "phase_rms_deg": 5, "delay_rms_samples": 3, "dc_rms": 0.01}
    first, again, other = (
        scene_of(antennas=line(1024), errors=errors, seed=seed).receivers for seed in (1, 1, 2)
    )
    drawn = [20 * np.log10(abs(first.gains)), np.angle(first.gains, True), first.delays_samples]
    assert np.std([*drawn, first.dc], axis=1) == pytest.approx([1, 5, 3, 0.01], rel=0.08)
    assert np.array_equal(first.gains, again.gains)
    assert not np.array_equal(first.gains, other.gains)


def test_each_element_hears_its_neighbours():
    errors = {"coupling_db": -20, "coupling_phase_deg": 90}
    ideal, coupled = (
        scene_of(clean(signal="tone"), errors=each, **QUIET).read(0, 1)[0] for each in ({}, errors)
    )
    assert coupled / ideal == pytest.approx([1 + 0.1j, 1 + 0.2j, 1 + 0.2j, 1 + 0.1j], abs=1e-5)


@pytest.mark.parametrize("bits", [8, 12, 16])
def test_the_converter_rounds_and_clips(bits):
    exact, counts = (scene_of(noise_db=0, bits=each).read(0, 1000) for each in (None, bits))
    top = 2 ** (bits - 1)
    expected = np.rint(np.stack([exact.real, exact.imag], axis=-1) * top).clip(-top, top - 1)
    assert (exact.dtype, counts.dtype) == (np.complex64, np.int16)
    assert np.array_equal(counts, expected)
    assert (counts.min(), counts.max()) == (-top, top - 1)
