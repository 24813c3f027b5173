"""Runs of samples with known parts, and what a beam makes of them."""

from typing import NamedTuple

import numpy as np

import rtbf

RATE_HZ, FRAME = 250e3, 16384
LEVEL = 2.0**-12  # of unit noise, against full scale


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def signal(rng, kind, length):
    """A unit-power signal: "noise", "qpsk" (shaped, four samples a symbol), "fm" or "tone"."""
    if kind == "noise":
        return noise(rng, length)
    if kind == "qpsk":
        pulses = np.zeros(length, complex)
        pulses[::4] = 1j ** rng.integers(0, 4, len(pulses[::4]))
        t = np.arange(-16, 17) / 4
        shaped = np.convolve(pulses, np.sinc(t) * np.cos(np.pi * t / 8) ** 2, "same")
        return (shaped / np.sqrt(np.mean(abs(shaped) ** 2))).astype(np.complex64)
    steps = np.full(length, rng.uniform(-1, 1))
    if kind == "fm":
        steps += 0.1 * np.convolve(rng.standard_normal(length), np.hanning(32), "same")
    return np.exp(1j * np.cumsum(steps)).astype(np.complex64)


class Mixed(NamedTuple):
    """(snapshots, channels) samples, the first source's signal, and the best SINR for it."""

    samples: np.ndarray
    wanted: np.ndarray
    best_db: float


def air(rng, *sources):
    """Mix (response, level in dB, signal) sources with unit noise. A response may vary in time."""
    length, channels = len(sources[0][2]), np.shape(sources[0][0])[-1]
    samples, background = noise(rng, length, channels), np.eye(channels, dtype=complex)
    for index, (response, db, wave) in enumerate(sources):
        samples += (10 ** (db / 20) * wave)[:, None] * response.astype(np.complex64)
        if index and response.ndim == 1:
            power = 10 ** (db / 10) * np.mean(abs(wave) ** 2)
            background += power * np.outer(response, response.conj())
    response, db, wanted = sources[0]
    response = np.atleast_2d(response)[0]
    gain = np.vdot(response, np.linalg.solve(background, response)).real
    best = gain * np.mean(abs(wanted[length // 2 :]) ** 2)
    return Mixed(samples, wanted, db + 10 * np.log10(best + 1e-30))


def sinr_db(output, wanted):
    """The SINR of samples, fitted with one complex gain."""
    output, wanted = output.astype(complex), wanted.astype(complex)
    fitted = wanted * (np.vdot(wanted, output) / np.vdot(wanted, wanted))
    return 10 * np.log10(np.sum(abs(fitted) ** 2) / np.sum(abs(output - fitted) ** 2) + 1e-30)


def loss_db(output, scene):
    half = len(output) // 2
    return scene.best_db - sinr_db(output[half:], scene.wanted[half:])


def processor(positions, *beams, frame=FRAME, rate_hz=RATE_HZ, **tables):
    """A pipeline whose beams are named "a", "b"... unless they have names."""
    tables = {
        "array": {"layout": "positions", "positions_wl": positions.tolist()},
        "frames": {"samples": frame, "remove_dc": False},
        "beams": [{"name": name} | beam for name, beam in zip("abcdef", beams, strict=False)],
    } | tables
    return rtbf.Processor(tables, sample_rate_hz=rate_hz, center_hz=1e9)


def receive(samples, positions, beam, **options):
    """Return one beam's samples, and its report in each frame."""
    out = processor(positions, beam, **options).push(samples * LEVEL)
    return out.beams["a"] / LEVEL, [frame["beams"][0] for frame in out.frames]


def moving(positions, az_deg):
    """The (snapshots, channels) response to a source on the horizon, given its azimuth at each."""
    az = np.radians(az_deg)[:, None]
    return np.exp(2j * np.pi * (np.sin(az) * positions[:, 0] + np.cos(az) * positions[:, 1]))
