"""The simulator's echoes, against the radar equation and the physics."""

import numpy as np
import pytest

from rtbf.array.settings import Antennas, ArraySettings
from rtbf.sim.radar import THERMAL_NOISE_W_HZ
from rtbf.sim.scene import Scene
from rtbf.sim.settings import SceneSettings
from tests.radar.echoes import CHIRP, train
from tests.running import LINE
from tests.signals import line_wave

TARGET = {"az_deg": 30, "range_m": 20e3, "rcs_m2": 1e6}
# By hand: 1 kW × 1000 × 2 × 0.2998² m² × 1e6 m² / ((4π)³ × 20,000⁴ m⁴) is 5.648e-10 W,
# over 4.004e-21 W/Hz × 1 MHz × 2.
SNR_DB = 48.49


def scene_of(target, **radar):
    radar |= CHIRP | {"interval_s": 256e-6, "power_w": 1e3, "targets": [TARGET | target]}
    radar |= {"transmit_gain_db": 30, "element_gain_db": 3, "noise_figure_db": 3}
    settings = SceneSettings(center_hz=1e9, noise_db=-60, radar=radar)
    return Scene(settings, Antennas(ArraySettings(**LINE)))


def pulse_energies(scene, pulses):
    return (abs(scene.read(0, 256 * pulses)[:, 0].reshape(pulses, -1)) ** 2).sum(axis=1) / 32e-6


def test_thermal_noise_is_the_published_figure():
    assert pytest.approx(4e-21, rel=0.005, abs=0) == THERMAL_NOISE_W_HZ


def test_an_echos_level_follows_the_radar_equation():
    for range_m, less_db in ((20e3, 0), (10e3, -12.04)):
        scene = scene_of({"range_m": range_m})
        assert scene.truth(0)[0].snr_db == pytest.approx(SNR_DB - less_db, abs=0.02)
        level_db = 10 * np.log10(pulse_energies(scene, 8).mean())
        assert level_db == pytest.approx(SNR_DB - less_db, abs=0.05)


@pytest.mark.parametrize("range_m", [20e3, 58e3])
def test_an_echo_has_the_delay_phase_and_direction_of_its_target(range_m):
    samples = scene_of({"range_m": range_m, "range_rate_m_s": -200}).read(0, 40000)
    expected = np.outer(train(40000, range_m, -200), line_wave(30))
    likeness = np.vdot(expected, samples) / np.linalg.norm(expected) / np.linalg.norm(samples)
    assert abs(likeness) > 0.98


def test_a_fluctuating_echos_power_is_exponential():
    energies = pulse_energies(scene_of({"fluctuation_s": 512e-6}), 1000) / 10 ** (SNR_DB / 10)
    assert energies[::2] == pytest.approx(energies[1::2], abs=0.02)
    assert [energies.mean(), np.median(energies)] == pytest.approx([1, np.log(2)], rel=0.15)


def test_a_target_comes_and_goes_while_the_reference_hears_every_pulse():
    scene = scene_of(
        {"start_s": 1e-3, "stop_s": 2e-3},
        reference_channel=2,
        reference_snr_db=40,
        first_pulse_s=-5e-7,
    )
    assert np.flatnonzero(pulse_energies(scene, 12) > 100).tolist() == [4, 5, 6, 7]
    assert [scene.truth(t_s)[0].on for t_s in (0, 1.5e-3, 3e-3)] == [False, True, False]
    direct = abs(scene.read(0, 512)[:, 2]) > 0.05
    assert np.flatnonzero(direct).tolist() == [*range(32), *range(256, 288)]
