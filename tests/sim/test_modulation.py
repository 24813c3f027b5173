"""FM, AM and FSK, read back with plain NumPy."""

import numpy as np
import pytest
from scipy.io import wavfile

from rtbf.errors import InputError
from tests.sim.scenes import QUIET, clean, line, power_db, scene_of

RATE_HZ = 100_000


def sent(count, start=0, **keys):
    return scene_of(clean(**keys), sample_rate_hz=RATE_HZ, **QUIET).read(start, count)[:, 0]


def frequency_hz(samples):
    return np.angle(samples[1:] / samples[:-1]) * RATE_HZ / (2 * np.pi)


@pytest.fixture
def whistle(tmp_path):
    """A stereo tenth of a second at 1 kHz, with an offset and a pitch that no channel passes."""
    t_s = np.arange(4410) / 44_100
    audio = 900 * np.sin(2 * np.pi * 1e3 * t_s) + 300 * np.sin(2 * np.pi * 9e3 * t_s) + 50
    wavfile.write(tmp_path / "w.wav", 44_100, np.column_stack([audio, audio]).round().astype("i2"))
    return tmp_path / "w.wav"


def test_fm_swings_by_its_deviation_in_step_with_the_wav_and_loops(whistle):
    samples = sent(25_001, signal="fm", audio=whistle, deviation_hz=5e3, offset_hz=10e3)
    t_s = (np.arange(25_000) + 0.5) / RATE_HZ
    assert frequency_hz(samples) == pytest.approx(10e3 + 5e3 * np.sin(2e3 * np.pi * t_s), abs=10)
    assert abs(samples) == pytest.approx(1, abs=1e-4)


def test_am_is_80_percent_deep_and_has_the_power_asked_for(whistle):
    envelope = 1 + 0.8 * np.sin(2e3 * np.pi * np.arange(20_000) / RATE_HZ)
    samples = sent(20_000, signal="am", audio=whistle)
    assert abs(samples) == pytest.approx(envelope / np.sqrt(1.32), abs=2e-3)
    assert power_db(samples) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("start_s", "pitch_hz"), [(0.1, 659.3), (0.9, 698.5), (1.3, 784.0)])
def test_the_tune_begins_e_e_f_g(start_s, pitch_hz):
    audio = frequency_hz(sent(20_001, round(start_s * RATE_HZ), signal="fm"))
    assert 5 * abs(np.fft.rfft(audio)).argmax() == pytest.approx(pitch_hz, abs=3)


def test_packets_go_in_turn_each_in_its_period_with_the_highest_bit_first():
    keys = {"packets": ["a5 0f", "c3"], "baud": 1000, "burst_period_s": 0.05, "start_s": 0.01}
    samples = sent(16_000, signal="fsk", **keys)
    assert (abs(samples[:1000]) < 1e-3).all()
    for period, bits in zip(samples[1000:].reshape(3, -1), (0xA50F, 0xC300, 0xA50F), strict=True):
        expected_hz = [3000 if bit == "1" else -3000 for bit in f"{bits:016b}"]
        assert frequency_hz(period[:1600]) == pytest.approx(np.repeat(expected_hz, 100)[:-1], abs=1)
        assert (abs(period[1600:]) < 1e-3).all()


@pytest.mark.parametrize("signal", ["fm", "am"])
def test_a_modulated_signal_crosses_the_array_in_true_time(signal):
    """At 1 MHz, ten wavelengths along the line take exactly one sample and whole turns."""
    emitter = clean(az_deg=90, signal=signal)
    scene = scene_of(emitter, antennas=line(2, 10), sample_rate_hz=RATE_HZ, center_hz=1e6, **QUIET)
    left, right = scene.read(5000, 2000).T
    assert left[1:] == pytest.approx(right[:-1], abs=1e-4)
    assert abs(left - right).max() > 0.01


def test_two_emitters_of_one_tune_are_not_coherent():
    pair = [clean(signal="fm", az_deg=az_deg) for az_deg in (0, 30)]
    samples = scene_of(*pair, sample_rate_hz=RATE_HZ, **QUIET).read(0, 30_000)
    strongest, second = np.linalg.svd(samples, compute_uv=False)[:2]
    assert second > 0.5 * strongest


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"audio": "w.wav"}, 'set signal = "fm"'),
        ({"signal": "fm", "baud": 300}, 'set signal = "fsk"'),
        ({"signal": "fm", "bandwidth_hz": 5e3}, "no room for audio"),
        ({"signal": "fm", "deviation_hz": 75e3}, "sampled band ends"),
        ({"signal": "fsk", "packets": ["abc"]}, "hexadecimal"),
        ({"signal": "fsk", "packets": ["ab"], "burst_period_s": 1e-3}, "burst_period_s longer"),
        ({"signal": "fsk", "packets": ["ab"], "burst_s": 1}, "Remove burst_s"),
    ],
)
def test_keys_that_make_no_signal_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        sent(1, **keys)


def test_audio_that_is_missing_or_cut_off_in_its_header_is_named(whistle):
    with pytest.raises(InputError, match=r"nothing\.wav: No such file"):
        sent(1, signal="fm", audio=whistle.with_name("nothing.wav"))
    for size, whole in enumerate(45 * [whistle.read_bytes()]):
        whistle.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"w\.wav holds no sound"):
            sent(1, signal="fm", audio=whistle)
