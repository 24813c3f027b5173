"""Calibrating by a turn or a drive, at several frequencies, and on real sweeps."""

import json

import numpy as np
import pytest

from rtbf.errors import InputError
from tests.calibrate.bench import (
    RATE_HZ,
    Bench,
    Desk,
    Radio,
    Source,
    calibrated,
    circle,
    faulty,
    line,
)
from tests.calibrate.roofs import Roof, pipeline_in, save_drive, save_turn, tried, uneven_turn_deg
from tests.doa import captures as real
from tests.radar.echoes import rms
from tests.signals import LIGHT_M_S, noise

ALL_ROUND_DEG = np.random.default_rng(0).uniform(-180, 180, 60)


def turned(folder, *options):
    return calibrated(pipeline_in(folder), "-o", folder / "cal.json", *options)


@pytest.mark.parametrize(("seed", "duty"), [(0, 1), (1, 0.1)], ids=["steady", "pulsed"])
def test_one_uneven_turn_measures_a_roof(tmp_path, seed, duty):
    save_turn(tmp_path, roof := Roof(seed), duty)
    report = turned(tmp_path, "--bearing", 40)
    assert "coverage   all round" in report
    errors_deg, sigmas_deg, counts, flagged = tried(tmp_path, roof, ALL_ROUND_DEG)
    assert rms(errors_deg) < 0.8
    assert 0.5 < rms(sigmas_deg) / rms(errors_deg) < 2
    assert np.mean(counts == 1) >= 0.9
    assert not flagged.any()
    told_deg = json.loads((tmp_path / "cal.json").read_text())["trial"]["error_deg"]
    assert f"bearings   {told_deg:.2f}° rms on angles left out" in report


def test_headings_twice_a_second_may_be_of_a_smooth_turn_or_of_a_masts_steps(tmp_path):
    save_turn(tmp_path, roof := Roof(5), step=4000)
    turned(tmp_path, "--bearing", 40)
    assert rms(tried(tmp_path, roof, ALL_ROUND_DEG)[0]) < 0.8
    samples = roof.hear(np.repeat(40 - np.arange(0, 360, 10), 4000), 10.0)
    headings = {4000 * n: {"spatial:aperture_azimuth": 10 * n} for n in range(36)}
    save_drive(tmp_path / "drive", samples, headings)
    turned(tmp_path, "--bearing", 40)
    assert rms(tried(tmp_path, roof, ALL_ROUND_DEG)[0]) < 0.8


def test_half_a_turn_says_what_it_covers_and_widens_sigma_elsewhere(tmp_path):
    save_turn(tmp_path, roof := Roof(2), share=0.5)
    assert "coverage   azimuths -15" in turned(tmp_path, "--bearing", 40)
    inside, outside = (
        tried(tmp_path, roof, np.arange(*arc, 10.0)) for arc in [(-130, 30), (70, 190)]
    )
    assert rms(inside[1]) < 0.5 < outside[1].min()
    assert np.mean(np.abs(outside[0]) < 3 * outside[1]) > 0.9


def test_a_drive_round_a_beacon_at_a_known_place_does_the_same(tmp_path):
    """The car goes round a circle of 20 m, whose middle is 200 m south of the beacon."""
    roof, times_s = Roof(3), np.arange(160_000) / 8000
    headings_deg = uneven_turn_deg(times_s, 20)
    east_m, north_m = -20 * np.cos(np.radians(headings_deg)), 20 * np.sin(np.radians(headings_deg))
    samples = roof.hear(np.degrees(np.arctan2(-east_m, 200 - north_m)) - headings_deg, 10.0)
    # On the equator, a degree is 111,319 m to the east and 110,574 m to the north.
    captures = {
        at - 100: {
            "spatial:aperture_azimuth": headings_deg[at] % 360,
            "core:geolocation": {
                "type": "Point",
                "coordinates": [east_m[at] / 111_319, north_m[at] / 110_574],
            },
        }
        for at in range(100, len(times_s), 200)
    }
    save_drive(tmp_path / "drive", samples, captures)
    with pytest.raises(InputError, match="too near"):
        turned(tmp_path, "--at", "0,0")
    turned(tmp_path, "--at", f"{200 / 110_574},0")
    assert rms(tried(tmp_path, roof, ALL_ROUND_DEG)[0]) < 0.5


def test_a_turn_that_cannot_be_right_is_refused(tmp_path):
    save_turn(tmp_path, roof := Roof(0), duration_s=8)
    with pytest.raises(InputError, match=r"beacon (29|30|31)° further anticlockwise"):
        turned(tmp_path, "--bearing", 70)
    with pytest.raises(InputError, match="heard in only"):
        turned(tmp_path, "--bearing", 40, "--duration", 0.3)
    with pytest.raises(InputError, match="no place"):
        turned(tmp_path, "--at", "52,1")
    save_drive(tmp_path / "drive", roof.hear(np.zeros(4000), 10.0), {0: {}})
    with pytest.raises(InputError, match="no heading"):
        turned(tmp_path, "--bearing", 40)
    assert not (tmp_path / "cal.json").exists()


def test_one_angle_warns_of_what_it_cannot_know_and_sigma_covers_the_rest(tmp_path, caplog):
    roof = Roof(4)
    save_drive(tmp_path / "drive", roof.hear(np.zeros(8192), 30.0), {0: {}})
    assert "at this angle, and unknown at others" in turned(tmp_path, "--az", 0)
    assert "coupling" in caplog.text
    errors_deg, sigmas_deg, *_ = tried(tmp_path, roof, ALL_ROUND_DEG)
    assert rms(errors_deg) > 2
    assert np.mean(np.abs(errors_deg) < 3 * sigmas_deg) > 0.8


@pytest.mark.parametrize("cables_ns", [[0, 4, -6, 9], [0, 90, -60, 35]], ids=["short", "long"])
def test_a_file_serves_the_frequencies_between_its_own(tmp_path, cables_ns):
    rng, desk, delays_s = (
        np.random.default_rng(0),
        Desk(tmp_path, line(4)),
        np.array(cables_ns) / 1e9,
    )

    def heard(center_hz, az_deg):
        hertz = center_hz + np.fft.fftfreq(32768, 1 / RATE_HZ)[:, None]
        early_s = line(4)[:, 0] * np.sin(np.radians(az_deg)) / LIGHT_M_S - delays_s
        spectra = (
            10 * noise(rng, 32768, 1) * np.exp(2j * np.pi * hertz * early_s + [0, 1j, 2j, -2j])
        )
        return (np.fft.ifft(spectra + noise(rng, 32768, 4), axis=0) / 2).astype(np.complex64)

    for center_hz in (96e6, 104e6):
        report = desk.calibrate(
            heard(center_hz, 10), "--az=10", "--add", f"--set=source.center_hz={center_hz}"
        )
    assert "96 MHz and 104 MHz, and those between" in report
    radio = Radio(line(4), desk.file)
    for center_hz in (96e6, 101e6, 104e6):
        last = radio.send(heard(center_hz, -30), center_hz=center_hz)[-1]
        assert last["flags"] == []
        assert [one["az_deg"] for one in last["detections"]] == pytest.approx([-30], abs=0.2)
    assert radio.send(heard(110e6, -30), center_hz=110e6)[-1]["flags"] == ["uncalibrated"]


def test_frequencies_whose_phases_differ_too_much_serve_none_between(tmp_path):
    desk = Desk(tmp_path, circle(5))
    for seed, center_hz in enumerate((96e6, 104e6)):
        samples = faulty(circle(5), seed, 0).hear([Source(None)])
        report = desk.calibrate(
            samples, "--splitter", "--add", f"--set=source.center_hz={center_hz}"
        )
    assert "differ too much" in report
    assert "uncalibrated" in desk.frames(Bench(circle(5)).hear([Source(9)]))[-1]["flags"]


@pytest.mark.parametrize("day", real.SWEEPS)
def test_a_real_sweep_calibrated_on_alternate_angles_has_an_honest_sigma(captures, tmp_path, day):
    errors_deg, sigmas_deg = real.calibrated_sweep(captures, day, 0, tmp_path)
    assert rms(errors_deg) < 5.5
    assert 0.5 < rms(sigmas_deg) / rms(errors_deg) < 2
