"""Pulses and their echoes from the physics alone, and the bound on an echo's angles."""

import numpy as np

from tests.running import some
from tests.signals import LIGHT_M_S, line_wave, noise

# As `tests.running.replayed` plays them.
RATE_HZ, CENTER_HZ = 1e6, 1e9
CHIRP = {"waveform": "chirp", "pulse_s": 32e-6, "bandwidth_hz": 500e3}
RADAR = {"beam": "search", "interval_s": 256e-6, "false_alarm_rate": 1e-8, **CHIRP}
BEAMS = [{"name": "search", "az_deg": 10}]


def chirp(t_s):
    """`CHIRP` at times from its start."""
    from_middle_s = t_s - 16e-6
    return (abs(from_middle_s) < 16e-6) * np.exp(1j * np.pi * 500e3 / 32e-6 * from_middle_s**2)


def train(count, range_m, speed_m_s=0.0, pulse=chirp, interval_s=256e-6, first_s=0.0):
    """The echoes of a target that recedes at `speed_m_s`, at unit amplitude."""
    t_s = np.arange(count) / RATE_HZ
    delay_s = 2 * (range_m + speed_m_s * t_s) / LIGHT_M_S
    since_s = (t_s - delay_s - first_s) % interval_s
    return pulse(since_s) * np.exp(-2j * np.pi * CENTER_HZ * delay_s)


def received(count, targets, elements=8, spacing_wl=0.5, seed=0, **timing):
    """(count, elements) complex64 of (az_deg, snr_db, range_m, speed_m_s) targets in noise."""
    samples = noise(np.random.default_rng(seed), count, elements)
    for az_deg, snr_db, range_m, speed_m_s in targets:
        echoes = 10 ** (snr_db / 20) * train(count, range_m, speed_m_s, **timing)
        samples += np.outer(echoes, line_wave(az_deg, elements, spacing_wl))
    return (0.001 * samples).astype(np.complex64)


def ranged(frames, kind="detections"):
    return [item for frame in frames for item in frame[kind] if "range_m" in item]


def column(items, key):
    return np.array([item[key] for item in some(items)])


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def plane_wave(positions_wl, az_deg, el_deg=0.0):
    az, el = np.radians([az_deg, el_deg])
    towards = [np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]
    return np.exp(2j * np.pi * positions_wl @ towards)


def bound_deg(response, direction_deg, background, energy):
    """The Cramér-Rao bound on each angle of an echo whose complex amplitude is unknown."""
    inverse, wave = np.linalg.inv(background), response(*direction_deg)
    steps = 1e-4 * np.eye(len(direction_deg))
    slopes = np.array([response(*(direction_deg + step)) - wave for step in steps]).T / 1e-4
    slopes -= np.outer(wave, wave.conj() @ inverse @ slopes) / (wave.conj() @ inverse @ wave)
    information = 2 * energy * (slopes.conj().T @ inverse @ slopes).real
    return np.sqrt(np.linalg.inv(information).diagonal())
