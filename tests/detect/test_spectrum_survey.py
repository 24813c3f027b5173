import numpy as np
import pytest
from scipy import signal

from rtbf.detect.survey import Survey, SurveySettings
from rtbf.errors import InputError
from tests.detect.air import air, bearing_deg, counts, wave

RATE_HZ = 1e6
NO_DC = np.zeros(4, complex)


def surveyed(samples, frame=32768, offset=None, rate_hz=RATE_HZ, **settings):
    survey = Survey(SurveySettings(**settings), rate_hz, samples.shape[1])
    starts = range(0, len(samples), frame)
    return [survey.update(samples[at : at + frame], offset, at / rate_hz) for at in starts]


def ids_of(lists):
    return {each.id for listed in lists for each in listed}


def real_receivers(samples):
    """A floor that slopes by 10 dB and rolls off, unequal gains, and a DC offset that wanders."""
    taps = signal.firwin2(41, [0, 0.8, 1], [1, 1, 0])
    shaped = signal.lfilter(np.convolve(taps, [1, 0.5j]), 1, samples, axis=0)
    drift = np.outer(np.linspace(3, 3.5, len(samples)), [1, -1j, 0.5, 2])
    return np.ascontiguousarray(shaped * [1, 2, 0.7, 1.3] + drift, np.complex64)


SCENES = {
    "a tone": [(0.1003, 0, 20, -20)],
    "a tone of 75 dB": [(0.1003, 0, 20, 75)],
    "nearly the whole spectrum": [(0.0, 0.9, 20, 10)],
    "faint and wide": [(0.1, 0.3, 20, -11)],
    "tones 50 dB apart": [(0.1, 0, 20, 40), (0.108, 0, -30, -10)],
    "neighbours 50 dB apart": [(0.1, 0.0125, 20, 40), (0.125, 0.0125, -30, -10)],
    "channels that touch": [(0.1 + 0.025 * step, 0.025, 25 * step - 40, 0) for step in range(4)],
    "channels on one bearing": [(0.1 + 0.025 * step, 0.0125, 10, 10) for step in range(4)],
    "a faint signal at a strong one's foot": [(0.1, 0.02, 20, 30), (0.135, 0.03, -30, -22)],
    "a tone on a wide signal": [(0.1, 0.3, 20, 0), (0.13, 0, -30, 10)],
    "at the edge": [(0.499, 0, 20, 30)],
}


@pytest.mark.parametrize("emitters", SCENES.values(), ids=SCENES)
def test_each_emitter_is_listed_once_with_its_frequency_width_and_bearing(emitters):
    lists = surveyed(air(3 * 65536, *emitters), 65536)
    assert len(ids_of(lists)) == len(emitters)
    for found, (center, width, az_deg, _) in zip(lists[-1], emitters, strict=True):
        assert found.offset_hz == pytest.approx(center * RATE_HZ, abs=300 + 0.04 * width * RATE_HZ)
        assert found.bandwidth_hz == pytest.approx(width * RATE_HZ, abs=3500, rel=0.05)
        assert bearing_deg(found.covariance) == pytest.approx(az_deg, abs=1)


def test_the_covariance_is_in_the_inputs_units():
    ((found,),) = surveyed(counts(air(32768, (0.1, 0, 20, 20)), 16))
    expected = 16**2 * 100 * np.outer(wave(20), wave(20).conj())
    assert found.covariance == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("width", [0, 0.02])
def test_the_snapshot_count_is_what_the_scatter_of_noise_shows(width):
    samples = air(1 << 19)
    samples[:32768] = air(32768, (0.1, width, 20, 10))
    slices = [found for (found,) in surveyed(samples, 2048)[20:]]
    pairs = np.triu_indices(4, 1)
    power = np.mean([found.covariance.diagonal().real for found in slices])
    scatter = np.mean([np.abs(found.covariance[pairs]) ** 2 * found.snapshots for found in slices])
    assert scatter / power**2 == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("channels", "frame"), [(2, 32768), (4, 1000), (8, 1 << 18), (12, 5000)])
def test_noise_lists_nothing(channels, frame):
    assert not ids_of(surveyed(air(1 << 18, channels=channels), frame))


def test_a_real_receivers_floor_lists_nothing_and_hides_nothing():
    assert not ids_of(surveyed(real_receivers(air(1 << 17)), offset=NO_DC))
    samples = real_receivers(air(1 << 17, (-0.25, 0.01, 0, -15), (0.0, 0.1, 30, 0)))
    lists = surveyed(samples, offset=NO_DC)
    assert [found.offset_hz for found in lists[-1]] == pytest.approx([-250e3, 0], abs=6e3)


@pytest.mark.parametrize("width", [0, 0.005])
def test_removing_dc_leaves_no_ghost_of_a_strong_signal(width):
    assert ids_of(surveyed(air(1 << 17, (0.0251, width, 20, 50)) + 3, 2000, NO_DC)) == {1}


def test_a_tone_at_dc_is_listed_where_dc_is_not_removed():
    ((found,),) = surveyed(air(32768, (0, 0, 20, 0)))
    assert found.offset_hz == pytest.approx(0, abs=100)


@pytest.mark.parametrize("frame", [100, 4096, 15_000])
def test_any_frame_length_finds_it_within_15000_snapshots(frame):
    lists = surveyed(air(15_000, (0.1, 0.02, 20, 0)), frame)
    (found,) = lists[-1]
    assert found.offset_hz == pytest.approx(100e3, abs=2e3)


def test_an_emitter_keeps_its_id_through_a_silence_but_not_past_hold_s():
    quiet, loud = air(32768, seed=1), air(32768, (0.1, 0.02, 20, 10))
    frames = [loud, quiet, quiet, loud, *[quiet] * 6, loud]
    lists = surveyed(np.concatenate(frames), hold_s=0.11)
    ids = [[found.id for found in listed] for listed in lists]
    assert ids[:7] == [[1]] * 7
    assert ids[-2:] == [[], [2]]


def test_a_drifting_tone_keeps_its_id():
    time = np.arange(1 << 19)
    chirp = np.exp(2j * np.pi * (0.1 + 0.01 * time / len(time)) * time)
    lists = surveyed((air(len(time)) + np.outer(chirp, wave(20))).astype(np.complex64))
    assert ids_of(lists) == {1}
    assert lists[-1][0].offset_hz == pytest.approx(119.4e3, abs=2e3)


def test_a_gap_does_not_splash():
    samples, survey = air(1 << 17, (0.1003, 0, 20, 60)), Survey(SurveySettings(), RATE_HZ, 4)
    for start in range(0, 120_000, 9001):
        (found,) = survey.update(samples[start : start + 8000], None, start / RATE_HZ)
        assert found.bandwidth_hz < 3500


def test_a_dead_channel_and_a_nan_do_no_harm():
    samples = air(32768, (0.1, 0.02, 20, 0))
    samples[:, 3], samples[500, 0] = 0, np.nan
    ((found,),) = surveyed(samples)
    assert bearing_deg(found.covariance[:3, :3]) == pytest.approx(20, abs=0.5)


def test_only_the_strongest_256_are_listed():
    spectrum = np.zeros((1 << 17, 4), complex)
    places = 200 + 432 * np.arange(300)
    spectrum[places] = np.linspace(1, 2, 300)[:, None] * wave(20)
    samples = np.fft.ifft(spectrum, axis=0, norm="forward") + air(1 << 17)
    (listed,) = surveyed(samples.astype(np.complex64), 1 << 17, resolution_hz=250)
    expected = np.sort(np.fft.fftfreq(1 << 17, 1 / RATE_HZ)[places[-256:]])
    assert [found.offset_hz for found in listed] == pytest.approx(expected, abs=50)


def test_a_strong_burst_is_one_emitter_despite_its_splash():
    samples = air(1 << 18)
    is_on = np.arange(1 << 18) % 70_000 < 2000
    samples[is_on] = air(1 << 18, (0.1, 0.02, 20, 30))[is_on]
    assert ids_of(surveyed(np.roll(samples, 9000, axis=0))) == {1}


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(InputError, match="16 or more"):
        Survey(SurveySettings(resolution_hz=1), RATE_HZ, 4)
    with pytest.raises(InputError, match="two or more"):
        Survey(SurveySettings(), RATE_HZ, 1)


def test_a_real_lte_carrier_is_one_emitter(captures):
    capture = np.load(captures / "pluto-2ch" / "pluto_50ms_alive_test.npz")
    samples = np.stack([capture["rx0"], capture["rx1"]], axis=1)
    lists = surveyed(samples, 65536, samples.mean(axis=0), float(capture["sample_rate"]))
    assert ids_of(lists) == {1}
    for (found,) in lists:
        assert 2e6 < found.bandwidth_hz < 2.3e6
        assert np.angle(found.covariance[1, 0], deg=True) == pytest.approx(20.3, abs=1)
