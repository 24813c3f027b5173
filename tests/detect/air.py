"""Signals for a half-wavelength line, made with NumPy alone. Frequencies are cycles a snapshot."""

import numpy as np


def noise(rng, snapshots, channels=4):
    parts = rng.standard_normal((snapshots, channels, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def waveform(rng, snapshots, center, width):
    """Unit power: a tone, or flat noise that is cut from a longer piece and so is not periodic."""
    if not width:
        return np.exp(2j * np.pi * (center * np.arange(snapshots) + rng.random()))
    size = 2 ** int(np.log2(snapshots) + 1.5)
    inside = np.abs(np.fft.fftfreq(size) - center) <= width / 2
    spectrum = np.zeros(size, complex)
    spectrum[inside] = noise(rng, inside.sum(), 1)[:, 0]
    return np.fft.ifft(spectrum)[:snapshots] * size / np.sqrt(inside.sum())


def wave(az_deg, channels=4):
    return np.exp(1j * np.pi * np.sin(np.radians(az_deg)) * np.arange(channels))


def air(snapshots, *emitters, channels=4, seed=0):
    """Unit noise, and emitters of (center, width, az_deg, snr_db)."""
    rng = np.random.default_rng(seed)
    samples = noise(rng, snapshots, channels)
    for center, width, az_deg, snr_db in emitters:
        signal = waveform(rng, snapshots, center, width) * 10 ** (snr_db / 20)
        samples += np.outer(signal, wave(az_deg, channels))
    return samples


def counts(samples, scale=16):
    return np.round(scale * np.stack([samples.real, samples.imag], axis=-1)).astype(np.int16)


def bearing_deg(covariance):
    strongest = np.linalg.eigh(covariance)[1][:, -1]
    return np.degrees(np.arcsin(np.angle(np.vdot(strongest[:-1], strongest[1:])) / np.pi))
