"""Scenes in a line or two, and measures of what they hold."""

import numpy as np

from rtbf.array.settings import Antennas, ArraySettings, SubarraySettings
from rtbf.sim.scene import Scene
from rtbf.sim.settings import SceneSettings

LIGHT_M_S = 299_792_458.0


def line(elements=4, spacing_wl=0.5, **subarrays):
    array = ArraySettings(layout="line", elements=elements, spacing_wl=spacing_wl)
    return Antennas(array, SubarraySettings(**subarrays) if subarrays else None)


def scene_of(*emitters, antennas=None, **keys):
    return Scene(SceneSettings(emitters=list(emitters), **keys), antennas or line())


def clean(**keys):
    """An emitter of unit power, for a scene with QUIET noise."""
    return {"az_deg": 0, "snr_db": 140, **keys}


QUIET = {"noise_db": -140}


def covariance(samples):
    samples = samples.astype(complex)
    return samples.T @ samples.conj() / len(samples)


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples.astype(complex)) ** 2, axis=0))


def spectra(samples, length, rate_hz=1e6):
    """Return the frequencies and the (segments, length, channels) spectra, with a deep window."""
    window = np.kaiser(length, 16)[:, np.newaxis]
    segments = samples[: len(samples) // length * length].reshape(-1, length, samples.shape[1])
    return np.fft.fftfreq(length, 1 / rate_hz), np.fft.fft(segments * window, axis=1)
