"""An even line's pattern by a plain FFT, to judge designs without rtbf's own measures."""

import numpy as np

import rtbf


def designed(method, **keys):
    return rtbf.design_weights({"method": method, **keys})


def unpaired(pairs):
    return np.array(pairs) @ [1, 1j]


def half_period(weights, samples=1 << 16):
    """Return z from 0 to half the elements, and the level there against the peak."""
    amplitude = abs(np.fft.fft(weights, samples))[: samples // 2 + 1]
    z = np.linspace(0, len(weights) / 2, len(amplitude))
    return z, 20 * np.log10(amplitude / amplitude.max() + 1e-16)


def turning_points(level_db, sign=1):
    """The indices of the maxima, or minima, of a pattern that mirrors at both ends."""
    padded = sign * np.pad(level_db, 1, mode="reflect")
    return np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:]))


def sidelobes_db(weights, samples=1 << 16):
    """Each sidelobe of real weights, from the main lobe out."""
    level_db = half_period(weights, samples)[1]
    return level_db[turning_points(level_db)][1:]


def peak_sidelobe_db(weights, main_lobes):
    """The highest sidelobe of any weights, over a whole period."""
    amplitude = abs(np.fft.fft(weights, 1 << 14))
    is_peak = (amplitude > np.roll(amplitude, 1)) & (amplitude >= np.roll(amplitude, -1))
    peaks = np.sort(amplitude[is_peak])[::-1]
    return 20 * np.log10(peaks[main_lobes] / peaks[0])


def beamwidth_u(weights):
    """The half-power width at half a wavelength's spacing."""
    power = abs(np.fft.fft(weights, 1 << 18)) ** 2
    return 2 * np.mean(power >= power.max() / 2)
