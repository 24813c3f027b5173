"""Runs of samples with known parts, and what a beam makes of them."""

from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import manifold
from rtbf.beam.excerpt import FrameSamples
from rtbf.beam.following import Air, Ranking
from rtbf.beam.former import BeamFormer
from rtbf.beam.listener import Heard, Listener, Order
from rtbf.beam.scene import Scene

RATE_HZ = 250e3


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
    return Mixed(samples, wanted, db + 10 * np.log10(best))


def sinr_db(output, wanted):
    """The SINR of samples, fitted with one complex gain."""
    output, wanted = output.astype(complex), wanted.astype(complex)
    fitted = wanted * (np.vdot(wanted, output) / np.vdot(wanted, wanted))
    return 10 * np.log10(np.sum(abs(fitted) ** 2) / np.sum(abs(output - fitted) ** 2) + 1e-30)


def loss_db(output, scene):
    half = len(output) // 2
    return scene.best_db - sinr_db(output[half:], scene.wanted[half:])


def receive(samples, positions, az_deg=None, rank=1, frame=16384, memory_s=None, **options):
    """Return a beam's samples, and its reception in each frame. With no azimuth it is blind."""
    former = BeamFormer(manifold(positions), **{"adapt": True} | options)
    scene, listener = Scene(former.waves, az_deg is None, memory_s), Listener()
    look, ranking, emitter = None if az_deg is None else (az_deg, 0.0), Ranking(), None
    outputs, receptions = [], []
    for index, x in enumerate(samples.reshape(-1, frame, samples.shape[1])):
        wide = x.astype(complex)
        covariance, t_s = wide.T @ wide.conj() / frame, index * frame / RATE_HZ
        training = scene.update(covariance, frame, t_s, FrameSamples(x), [look] if look else [])
        if not look and len(ranked := ranking.of(Air([], training).emitters)) >= rank:
            emitter = ranked[rank - 1].source.emitter
        heard = Heard(covariance, frame, training)
        receptions.append(listener.listen(former, heard, Order(look, emitter)))
        outputs.append(wide @ receptions[-1].solution.weights.conj())
    return np.concatenate(outputs), receptions
