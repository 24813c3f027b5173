import json

import numpy as np
import pytest

import rtbf
from rtbf.errors import InputError
from tests.calibrate.bench import LEVEL, Bench, Desk, Source, calibrated, circle, faulty, line
from tests.running import command
from tests.signals import as_int16

BANDS = '[[bands]]\nname = "edge"\noffset_hz = 700e3\nbandwidth_hz = 100e3'


@pytest.mark.parametrize(("channels", "most_delay"), [(2, 100), (3, 0.5), (4, 100), (8, 3000)])
def test_gains_phases_and_delays_are_measured(tmp_path, channels, most_delay):
    bench, desk = faulty(line(channels), channels, most_delay), Desk(tmp_path, line(channels))
    desk.calibrate(bench.hear([Source(50, 15, 300e3, 1e6)], 32768), "--az", 50)
    gains = 10 ** (desk.stored("gain_db") / 20) * np.exp(1j * np.radians(desk.stored("phase_deg")))
    assert np.abs(gains / gains[0] / (bench.gains / bench.gains[0]) - 1).max() < 0.01
    assert desk.stored("delay_samples") == pytest.approx(bench.delays - bench.delays[0], abs=0.005)


@pytest.mark.parametrize("positions_m", [line(2), line(4), circle(5)], ids=["2", "4", "circle"])
def test_bearings_are_right_after_calibration_at_another_angle(tmp_path, positions_m):
    bench, desk = faulty(positions_m, 7), Desk(tmp_path, positions_m)
    desk.calibrate(bench.hear([Source(-15)], 32768), "--az", -15)
    for source in (Source(35), Source(35, 40), Source(5, 10, 100e3, 20e3)):
        for frame in desk.frames(bench.hear([source])):
            (found,) = frame["detections"]
            assert found["az_deg"] == pytest.approx(source.az_deg, abs=0.3)
            assert frame["flags"] == []


def test_a_band_far_off_centre_is_calibrated_at_its_own_frequency(tmp_path):
    bench, desk = faulty(line(4), 1), Desk(tmp_path, line(4), BANDS)
    desk.calibrate(as_int16(bench.hear([Source(None)])), "--splitter")
    samples = as_int16(bench.hear([Source(60, 15, 700e3, 80e3), Source(0, 25, 0, 500e3)]))
    assert desk.bearing(samples) == pytest.approx(60, abs=0.2)


@pytest.mark.parametrize("where", [("--band", "edge"), ("--offset=700k", "--bandwidth=100k")])
def test_it_listens_where_it_is_told_beside_a_stronger_source(tmp_path, where):
    bench, desk = faulty(line(4), 2), Desk(tmp_path, line(4), BANDS)
    samples = bench.hear([Source(10, 10, 700e3, 80e3), Source(-40, 30, 0, 1e6)], 65536)
    desk.calibrate(samples, "--az", 10, *where)
    assert desk.bearing(bench.hear([Source(-30, 10, 700e3, 80e3)])) == pytest.approx(-30, abs=0.3)


@pytest.mark.parametrize("width_hz", [0, 50e3])
def test_weak_signals_on_other_frequencies_are_left_out(tmp_path, width_hz):
    bench, desk = faulty(line(4), 5, most_delay=0), Desk(tmp_path, line(4))
    others = [Source(35, 5, -300e3, 200e3), Source(-15, 10, 500e3, 100e3)]
    desk.calibrate(bench.hear([Source(-50, 30, -800e3, width_hz), *others], 32768), "--az", -50)
    assert not desk.stored("delay_samples").any()
    assert desk.bearing(bench.hear(others[1:])) == pytest.approx(-15, abs=0.3)


def test_a_tone_gives_phases_and_says_that_it_gives_no_delay(tmp_path, caplog):
    bench, desk = faulty(line(4), 3), Desk(tmp_path, line(4))
    tone = np.exp(2j * np.pi * 0.37 * np.arange(16384) / 16384)[:, None]  # between two bins
    report = desk.calibrate(bench.hear([Source(20, 40, 50e3, 0)]) * tone, "--az", 20)
    assert "a tone" in report
    assert "delay cannot be measured" in caplog.text
    assert not desk.stored("delay_samples").any()
    assert desk.bearing(bench.hear([Source(-25, 20, 50e3, 0)])) == pytest.approx(-25, abs=0.3)


def test_delays_that_are_whole_or_absent_are_stored_so(tmp_path):
    desk = Desk(tmp_path, line(4))
    for delays in ([0, 0, 0, 0], [0, 3, -40, 0]):
        desk.calibrate(faulty(line(4), delays=delays).hear([Source(60)]), "--az", 60)
        assert desk.stored("delay_samples").tolist() == delays


@pytest.mark.parametrize("width_hz", [2e6, 200e3])
def test_uneven_noise_is_measured_and_does_not_bias_the_gains(tmp_path, width_hz):
    noise_db = np.array([4, -4, 0, 0])
    bench, desk = Bench(line(4), noise_db=noise_db), Desk(tmp_path, line(4))
    desk.calibrate(bench.hear([Source(0, 10, 0, width_hz)], 65536), "--az", 0)
    assert desk.stored("gain_db") == pytest.approx(np.zeros(4), abs=0.05)
    assert desk.stored("noise_db") == pytest.approx(noise_db, abs=0.3)
    assert not any(frame["detections"] for frame in desk.frames(bench.hear([])))


def test_unequal_filters_do_not_pass_for_noise_under_a_strong_wide_reference(tmp_path):
    noise_db = np.array([3, -3, 0, 0])
    samples = Bench(line(4), noise_db=noise_db).hear([Source(None, 30)])
    slopes = 1 + np.outer(np.fft.fftfreq(len(samples)), [0, 0.2, -0.2, 0])  # ±0.8 dB at the edges
    desk = Desk(tmp_path, line(4))
    desk.calibrate(np.fft.ifft(np.fft.fft(samples, axis=0) * slopes, axis=0), "--splitter")
    assert desk.stored("noise_db") == pytest.approx(noise_db, abs=0.3)


def test_a_recorded_beam_gains_what_its_elements_should(tmp_path):
    beam = '[[beams]]\nname = "b"\naz_deg = 30\nrecord = "beam"\n[output]\noverwrite = true'
    bench, desk = faulty(line(8), 4), Desk(tmp_path, line(8), beam)
    desk.calibrate(bench.hear([Source(-10)]), "--az", -10)
    desk.frames(bench.hear([Source(30, 10, -200e3, 400e3)], 32768))
    recorded = np.fromfile(tmp_path / "beam.sigmf-data", np.complex64)
    power = np.abs(np.fft.fft(recorded[-16384:] * np.hanning(16384))) ** 2
    hertz = np.fft.fftfreq(16384, 1 / 2e6)
    noise, both = (power[np.abs(hertz - at) < 190e3].mean() for at in (300e3, -200e3))
    assert 10 * np.log10((both - noise) / noise) == pytest.approx(10 + 6.99 + 9.03, abs=0.4)
    one_element = 10 * LEVEL**2 * np.exp(2 * np.log(np.abs(bench.gains)).mean())
    assert np.mean(np.abs(recorded[4096:]) ** 2) == pytest.approx(one_element, rel=0.06)


POOR = {
    "too weak": lambda bench: bench.hear([Source(0, -5)]),
    "too weak, or": lambda bench: bench.hear([]),
    "clipped": lambda bench: as_int16(bench.hear([Source(0, 45)]), 16),
    "several sources": lambda bench: bench.hear([Source(0), Source(40, 12)]),
    "several": lambda bench: bench.hear([Source(0, 20, 1e5, 0), Source(40, 20, -3e5, 0)]),
    "not alone|echo": lambda bench: bench.hear([Source(0, echoes=[(40, 0.7, 5)])]),
    "no signal on channel 2": lambda bench: bench.hear([Source(0)]) * [1, 1, 0, 1],
    "channel 3 has it at": lambda bench: np.c_[
        bench.hear([Source(0)])[:, :3], bench.hear([])[:, 3]
    ],
    "NaN": lambda bench: bench.hear([Source(0)]) * [1, np.nan, 1, 1],
    "lasts 100 snapshots": lambda bench: bench.hear([Source(0)], 100),
    "remove_dc": lambda bench: bench.hear([Source(0, 20, 0, 0)]),
}


@pytest.mark.parametrize("reason", POOR)
def test_a_poor_reference_is_refused_and_the_file_is_kept(tmp_path, reason):
    bench, desk = faulty(line(4)), Desk(tmp_path, line(4))
    desk.calibrate(bench.hear([Source(0)], 4096), "--az", 0)
    before = desk.file.read_bytes()
    with pytest.raises(InputError, match=reason):
        desk.calibrate(POOR[reason](bench), "--az", 0)
    assert desk.file.read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "either --az"),
        (("--az", 0, "--splitter"), "either --az"),
        (("--az", "nan"), "from -360"),
        (("--az", 0, "--offset", "1k"), "--bandwidth"),
        (("--az", 0, "--offset", "3M", "--bandwidth", "1k"), "outside the sampled band"),
        (("--az", 0, "--bandwidth", "10"), "too narrow"),
        (("--az", 0, "--band", "egde"), "Did you mean edge"),
        (("--az", 0, "-o", "pipeline.toml"), "not a calibration"),
        (("--az", 0, "-o", "samples.npy"), "not a calibration"),
        (("--az", 0, "-o", "no/such.json"), "Cannot write"),
    ],
)
def test_wrong_options_are_explained(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        Desk(tmp_path, line(4), BANDS).calibrate(Bench(line(4)).hear([Source(0)], 4096), *options)


SIMULATED = """
    [source]
    driver = "sim"
    paced = false
    bits = 12
    errors = { gain_rms_db = 2, phase_rms_deg = 90, delay_rms_samples = 50 }
    emitters = [{ az_deg = 10, snr_db = 15 }]
    [array]
    layout = "line"
    elements = 8
    spacing_wl = 0.5
    calibration = "cal.json"
"""


def test_the_command_calibrates_the_simulator(tmp_path):
    pipeline, file = tmp_path / "sim.toml", tmp_path / "cal.json"
    pipeline.write_text(SIMULATED)
    report = command("calibrate", pipeline, "--az", 10, "-o", file, "--duration", 0.05).stdout
    assert "residual" in report
    assert json.loads(file.read_text())["center_hz"] == 2.4e9
    moved = {"source.emitters": [{"az_deg": -42}]}
    (found,) = next(rtbf.Pipeline(pipeline, moved).frames())["detections"]
    assert found["az_deg"] == pytest.approx(-42, abs=0.1)
    assert found["snr_db"] == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("analog", ["true", "false"])
def test_subarrays_are_calibrated(tmp_path, analog):
    pipeline, file = tmp_path / "sim.toml", tmp_path / "cal.json"
    groups = "groups = [[0, 1, 2, 3], [2, 3, 4, 5], [4, 5, 6, 7]]"
    # The simulator delays the noise that analog subarrays share by whole samples only.
    delays = "delay_samples = [0, 19, -2]" if analog == "true" else "delay_rms_samples = 50"
    source = SIMULATED.replace("delay_rms_samples = 50", delays)
    pipeline.write_text(f"{source}[subarrays]\n{groups}\nanalog = {analog}")
    calibrated(pipeline, "--az", 10, "-o", file, "--duration", 0.05)
    moved = {"source.emitters": [{"az_deg": -7}]}
    (found,) = next(rtbf.Pipeline(pipeline, moved).frames())["detections"]
    assert found["az_deg"] == pytest.approx(-7, abs=0.1)
