import numpy as np
import pytest
from scipy import stats

from rtbf.array.settings import Antennas, ArraySettings
from tests.sim.scenes import LIGHT_M_S, QUIET, clean, covariance, line, power_db, scene_of, spectra


def test_a_source_30_degrees_to_the_right_reaches_channel_1_a_quarter_turn_early():
    samples = scene_of({"az_deg": 30, "snr_db": 30}).read(0, 20_000)
    assert np.angle(covariance(samples)[1, 0], deg=True) == pytest.approx(90, abs=0.1)


def test_a_source_above_reaches_the_upper_row_early():
    grid = Antennas(ArraySettings(layout="grid", shape=(2, 2), spacing_wl=0.5))
    x = scene_of(clean(el_deg=30, signal="tone"), antennas=grid, **QUIET).read(0, 1)[0]
    assert x / x[0] == pytest.approx([1, 1, 1j, 1j], abs=1e-5)


def test_noise_is_white_gaussian_independent_and_at_its_level():
    samples = scene_of(noise_db=-20).read(0, 1 << 17) * 10
    assert np.abs(covariance(samples) - np.eye(4)).max() < 0.012
    assert np.abs(np.mean(samples**2, axis=0)).max() < 0.015
    assert stats.kstest(samples.real.ravel() * np.sqrt(2), "norm").pvalue > 0.001
    echoes = np.fft.ifft(np.abs(np.fft.fft(samples.ravel())) ** 2) / samples.size
    assert np.abs(echoes[1:]).max() < 0.008


@pytest.mark.parametrize("keys", [{}, {"signal": "tone"}, {"bandwidth_hz": 5e3, "offset_hz": 1e5}])
def test_snr_is_per_element(keys):
    samples = scene_of({"az_deg": 10, "snr_db": 6, **keys}, noise_db=-30).read(0, 1 << 20)
    assert power_db(samples) == pytest.approx(-30 + 10 * np.log10(1 + 10**0.6), abs=0.15)


def test_a_tone_is_at_its_frequency_and_steered_there_even_after_a_year():
    tone = clean(az_deg=60, signal="tone", offset_hz=1e6)
    scene = scene_of(tone, center_hz=100e6, sample_rate_hz=3e6, **QUIET)
    samples = scene.read(10**14, 40_000)
    assert np.abs(samples[1:] / samples[:-1] - np.exp(2j * np.pi / 3)).max() < 1e-5
    assert np.angle(samples[0, 1] / samples[0, 0]) == pytest.approx(np.pi * 1.01 * 0.75**0.5, 1e-5)


@pytest.mark.parametrize(("width_hz", "length"), [(200e3, 4096), (10e3, 65536), (2e3, 1 << 18)])
def test_a_band_of_noise_is_flat_and_80_db_down_just_outside(width_hz, length):
    scene = scene_of(clean(offset_hz=-123e3, bandwidth_hz=width_hz), antennas=line(2), **QUIET)
    frequency_hz, spectrum = spectra(scene.read(0, 6 * length), length)
    density = np.mean(np.abs(spectrum[..., 0]) ** 2, axis=0)
    place = np.abs(frequency_hz + 123e3) / width_hz
    level = density[place < 0.25].mean()
    assert density[(place > 0.25) & (place < 0.49)].mean() == pytest.approx(level, rel=0.25)
    assert density[place > 0.53].max() < 1e-8 * level


def test_a_wide_emitter_has_true_time_delays():
    # Each element is one sample's flight further along the wave than the last.
    array = ArraySettings(layout="line", elements=5, spacing_m=2 * LIGHT_M_S / 1e6)
    scene = scene_of(clean(az_deg=30), antennas=Antennas(array), center_hz=10.25e6, **QUIET)
    x = scene.read(0, 100_000)
    assert power_db(x[:-4, 4] - x[4:, 0] * 1j**4) < -70
    assert power_db(x[:-1, 3] - x[1:, 2] * 1j) < -70


@pytest.mark.parametrize("rate_hz", [1e3, 1e6])
def test_motion_is_right_at_every_sample(rate_hz):
    tone = clean(az_deg=-20, signal="tone", rate_deg_s=30, swing_deg=10, swing_period_s=0.5)
    x = scene_of(tone, antennas=line(8, 2.0), sample_rate_hz=rate_hz, **QUIET).read(0, 40_000)
    t = np.arange(len(x)) / rate_hz
    az = np.radians(-20 + 30 * t + 10 * np.sin(2 * np.pi * t / 0.5))
    assert np.abs(x[:, 7] / x[:, 0] - np.exp(2j * np.pi * 14 * np.sin(az))).max() < 1e-4


def test_truth_follows_an_emitter_past_180_and_overhead():
    scene = scene_of({"name": "a", "az_deg": 170, "rate_deg_s": 4, "el_rate_deg_s": 10})
    assert scene.truth(5) == [("a", -170, 50, 10, True)]
    assert scene.truth(10) == [("a", 30, 80, 10, True)]


def test_bursts_and_fades_fall_on_their_samples():
    fades = [{"start_s": 0.02, "duration_s": 0.01, "depth_db": 20, "period_s": 0.05}]
    timing = {"start_s": 0.003, "stop_s": 0.09, "burst_s": 0.001, "burst_period_s": 0.007}
    scene = scene_of(clean(signal="tone", fades=fades, **timing), **QUIET)
    n = np.arange(100_000)
    on = (n >= 3000) & (n < 90_000) & ((n - 3000) % 7000 < 1000)
    level = np.where((n - 20_000) % 50_000 < 10_000, 0.1, 1)
    assert np.abs(np.abs(scene.read(0, len(n))[:, 0]) - on * level).max() < 1e-4
    assert [scene.truth(t)[0][3:] for t in (0.0035, 0.005, 0.0245)] == [
        (140, True),
        (140, False),
        (120, True),
    ]


@pytest.mark.parametrize("delay_samples", [0, 7.3, 50_000])
def test_an_echo_is_a_coherent_copy(delay_samples):
    echo = {"az_deg": 30, "level_db": -6, "phase_deg": 40, "delay_s": delay_samples / 1e6}
    keys = {"offset_hz": 1e5, "bandwidth_hz": 3e5}
    direct = scene_of(clean(**keys), **QUIET)
    copy = scene_of(clean(echoes=[echo], **keys), **QUIET).read(0, 8192) - direct.read(0, 8192)
    whole = round(delay_samples)
    sent = direct.read(-whole, 8192)[:, 0] * np.exp(2j * np.pi * 0.1 * whole)
    taper = np.kaiser(8192, 16)
    frequency_hz = np.fft.fftfreq(8192, 1e-6)
    lag = np.exp(-2j * np.pi * (frequency_hz - 1e5) * (delay_samples - whole) / 1e6)
    expected = np.fft.fft(sent * taper) * lag * 10**-0.3 * np.exp(1j * np.radians(40 + 45))
    assert power_db(np.fft.fft(copy[:, 2] * taper) - expected) - power_db(expected) < -60


def test_analog_subarrays_gain_on_the_signal_and_share_noise_where_they_overlap():
    antennas = line(6, groups=[[0, 1, 2, 3], [2, 3, 4, 5]], az_deg=20, analog=True)
    noise = scene_of(antennas=antennas, noise_db=0).read(0, 100_000)
    assert np.abs(covariance(noise) - [[1, 0.5], [0.5, 1]]).max() < 0.015
    tone = scene_of(clean(az_deg=20, signal="tone"), antennas=antennas, **QUIET).read(0, 100)
    assert np.abs(tone) == pytest.approx(2, rel=1e-5)


def test_a_retune_keeps_metres_and_frequencies():
    tone = clean(az_deg=30, signal="tone", offset_hz=2e5)
    scene = scene_of(tone, center_hz=10e6, **QUIET)
    scene.read(0, 2)
    scene.retune(10.3e6)
    x = scene.read(0, 2)
    assert np.angle(x[1, 0] / x[0, 0]) == pytest.approx(-0.2 * np.pi, 1e-5)
    assert np.angle(x[0, 1] / x[0, 0], deg=True) == pytest.approx(90 * 1.02, 1e-5)
    scene.retune(11e6)
    assert power_db(scene.read(0, 1000)).max() < -139
    assert not scene.truth(0)[0].on


def test_a_retune_cuts_off_what_leaves_the_band():
    scene = scene_of(clean(bandwidth_hz=4e5), **QUIET)
    scene.retune(2.4e9 + 5e5)
    assert power_db(scene.read(0, 200_000)) == pytest.approx(-3, abs=0.1)
