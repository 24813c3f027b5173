"""Samples made from the physics alone, with none of rtbf's code."""

import numpy as np

LIGHT_M_S = 299_792_458.0


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def line_wave(az_deg, elements=4, spacing_wl=0.5):
    """What a line along +x receives: an element further right meets a wave from the right first."""
    return np.exp(2j * np.pi * spacing_wl * np.arange(elements) * np.sin(np.radians(az_deg)))


def line_scene(sources, snapshots, elements=4, spacing_wl=0.5, seed=0, level=0.01):
    """(snapshots, elements) complex64 of (az_deg, snr_db) sources, in noise of rms `level`."""
    rng = np.random.default_rng(seed)
    samples = noise(rng, snapshots, elements)
    for az_deg, snr_db in sources:
        wave = line_wave(az_deg, elements, spacing_wl)
        samples += 10 ** (snr_db / 20) * noise(rng, snapshots, 1) * wave
    return (level * samples).astype(np.complex64)


def as_int16(samples, bits=12):
    scale = 2 ** (bits - 1)
    pairs = np.stack([samples.real, samples.imag], axis=-1) * scale
    return pairs.round().clip(-scale, scale - 1).astype(np.int16)
