"""Scenes of transmitters that come and go, on an imperfect circle, made without the product."""

from typing import NamedTuple

import numpy as np

CENTER_HZ = 433.92e6
WAVELENGTH_M = 299792458 / CENTER_HZ
RADIUS_M = 0.35 * WAVELENGTH_M


class Circle:
    """Five elements with 4° and 0.7 dB rms errors, and −18 dB of coupling between neighbours."""

    def __init__(self, seed=1, elements=5):
        random = np.random.default_rng(seed)
        turns = 2 * np.pi * np.arange(elements) / elements
        self.positions_m = RADIUS_M * np.c_[np.sin(turns), np.cos(turns)]
        ring = np.roll(np.eye(elements), 1, axis=0)
        coupling = np.eye(elements) + 10 ** (-18 / 20) * np.exp(-2.6j) * (ring + ring.T)
        gains = 10 ** (random.normal(0, 0.7, elements) / 20)
        phases = np.radians(random.normal(0, 4, elements))
        self.errors = (gains * np.exp(1j * phases))[:, None] * coupling

    def response(self, az_deg, frequency_hz=CENTER_HZ):
        az = np.radians(az_deg)
        paths_m = np.stack([np.sin(az), np.cos(az)], -1) @ self.positions_m.T
        return np.exp(2j * np.pi * paths_m * frequency_hz / 299792458) @ self.errors.T


class Sent(NamedTuple):
    """One transmission. `snr_db` is per element, in `width_hz`. `az_deg` may be a function."""

    who: str
    start_s: float
    stop_s: float
    offset_hz: float
    az_deg: object
    snr_db: float
    kind: str = "fm"
    width_hz: float = 12.5e3


def waveform(sent, t, rate_hz, random):
    """Return unit power at baseband."""
    if sent.kind == "tone":
        return np.ones(len(t))
    if sent.kind in ("fm", "am"):
        pitches_hz = random.uniform(300, 2000, 3)
        phases = 2 * np.pi * (np.outer(t, pitches_hz) + random.random(3))
        if sent.kind == "am":
            return 1 + 0.2 * np.sin(phases).sum(axis=1)
        return np.exp(1j * np.sin(phases) @ (sent.width_hz / 12 / pitches_hz))
    if sent.kind == "noise":
        spectrum = random.normal(size=(len(t), 2)) @ [1, 1j]
        spectrum[np.abs(np.fft.fftfreq(len(t), 1 / rate_hz)) > sent.width_hz / 2] = 0
        wave = np.fft.ifft(spectrum)
        return wave / np.sqrt(np.mean(np.abs(wave) ** 2))
    if sent.kind == "chirp":
        return np.exp(
            2j * np.pi * np.cumsum(((t - t[0]) / 8e-3 % 1 - 0.5) * sent.width_hz) / rate_hz
        )
    baud = {"ook": 1000, "wide_fsk": 2000}.get(sent.kind, sent.width_hz / 2)
    index = ((t - t[0]) * baud).astype(int)
    bits = random.integers(2, size=index[-1] + 1)
    bits[:8], bits[-1] = np.arange(1, 9)[: len(bits)] % 2, 1
    if sent.kind == "ook":
        bits[::3] = 1
        return 2**0.5 * bits[index]
    if sent.kind == "bpsk":
        return 2.0 * bits[index] - 1
    shift_hz = sent.width_hz / (2 if sent.kind == "wide_fsk" else 4)
    return np.exp(2j * np.pi * np.cumsum((2 * bits[index] - 1) * shift_hz) / rate_hz)


def air(sent, duration_s, rate_hz, seed=0, array=None, noise=1.0):
    """Return complex64 (snapshots, channels), with noise of unit power unless it is scaled."""
    array, random = array or Circle(), np.random.default_rng(seed)
    shape = round(duration_s * rate_hz), 2 * len(array.errors)
    x = random.standard_normal(shape, np.float32).view(np.complex64) * np.float32(noise * 0.5**0.5)
    for each in sent:
        first, last = round(each.start_s * rate_hz), min(round(each.stop_s * rate_hz), len(x))
        t = np.arange(first, last) / rate_hz
        size = (10 ** (each.snr_db / 10) * each.width_hz / rate_hz) ** 0.5
        wave = size * waveform(each, t, rate_hz, random)
        wave = wave * np.exp(2j * np.pi * (each.offset_hz * t + random.random()))
        az_deg = each.az_deg(t) if callable(each.az_deg) else each.az_deg
        x[first:last] += wave[:, None] * array.response(az_deg, CENTER_HZ + each.offset_hz)
    return x


def talkers(snrs_db=(30, 22, 15), offset_hz=10e3):
    """Three on one channel, two of them 10° apart, with pauses of 0.25 to 7 s. It lasts 20 s."""
    turns = [(0, 0.3, 1.7), (1, 1.95, 3.1), (2, 3.6, 4.4), (0, 4.65, 5.2), (0, 5.45, 6.4)]
    turns += [(1, 13.4, 14.8), (0, 15.05, 16), (2, 17.5, 18.3), (1, 18.55, 19.5)]
    places = [(offset_hz + 300, 40), (offset_hz - 450, 50), (offset_hz + 100, -110)]
    return [Sent("ABC"[k], a, b, *places[k], snrs_db[k]) for k, a, b in turns]


def hopper_and_packets(duration_s, rate_hz, snr_db=20, seed=0, on_s=0.02, spacing_hz=25e3):
    """A hopper at 50 hops a second, and a packet sender on one of its channels."""
    random, count = np.random.default_rng(seed), int(0.8 * rate_hz / spacing_hz)
    channels = np.cumsum(random.integers(1, count, round(50 * duration_s) - 10)) % count
    hops = [
        Sent("hopper", t, t + on_s, (k - count // 2 + 0.5) * spacing_hz, -60, snr_db, "fsk")
        for t, k in zip(0.1 + np.arange(len(channels)) / 50, channels, strict=True)
    ]
    starts_s = np.arange(0.157, duration_s - 0.2, 0.31)
    return hops + [Sent("packets", t, t + 0.06, 1.5 * spacing_hz, 25, 22, "fsk") for t in starts_s]


def tag(pulses, db_hz=28, offset_hz=7210.0, az_deg=70, every_s=1.1, on_s=0.018):
    """A wildlife tag."""
    starts_s = 0.4 + every_s * np.arange(pulses)
    return [Sent("tag", t, t + on_s, offset_hz, az_deg, db_hz, "tone", 1.0) for t in starts_s]
