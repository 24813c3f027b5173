"""Arrays with one fault each, of a random size, made from the physics alone."""

from dataclasses import dataclass

import numpy as np

import rtbf
from tests.doa.scenes import circle, line, turn_deg, waves
from tests.running import some
from tests.signals import noise

ARRAYS = {
    "line4": line(4),
    "line8": line(8),
    "circle5": circle(5, 0.35),
    "circle8": circle(8, 0.6),
}
FLAGS = {
    "order": "miswired",
    "polarity": "miswired",
    "delays": "unequal_delays",
    "drift": "phase_drift",
    "duplicate": "duplicate_channel",
    "weak": "weak_channel",
    "image": "iq_image",
    "common": "common_noise",
    "phases": "uncalibrated",
}
RATE_HZ, CENTER_HZ, FRAME = 1e6, 915e6, 4096


@dataclass
class Case:
    """`az_deg` is None where nothing is on the air."""

    samples: np.ndarray
    az_deg: float | None


def case_of(kind, places, seed, frames=8):
    """A `healthy` array has errors of 5° and 1 dB, coupling of −15 dB, and an echo."""
    rng, count, channels = np.random.default_rng(seed), frames * FRAME, len(places)
    is_line, cycles = not places[:, 1].any(), np.fft.fftfreq(count)[:, None]
    az_deg, echo_deg = rng.uniform(-1, 1, 2) * (60 if is_line else 180)
    width = rng.uniform(0.3, 0.8) if kind == "delays" else rng.choice([0.001, 0.05, 0.3, 0.8])
    inside = np.abs(cycles - rng.uniform(-1, 1) * (0.8 - width) / 2) < width / 2
    spectrum = noise(rng, count, 1) * inside / np.sqrt(width) * 10 ** rng.uniform(0.5, 2)
    response = waves(places, az_deg).T
    errors = np.exp(rng.normal(0, 0.03, channels) + 1j * rng.normal(0, np.radians(2), channels))
    if kind == "healthy":
        late = np.exp(2j * np.pi * (rng.random() - cycles * rng.choice([0, 0.1, 0.5, 3])))
        response = response + rng.uniform(0.1, 0.7) * late * waves(places, echo_deg).T
        apart = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(channels)
        leaks = 0.18 * apart[0, 1] / apart * np.exp(-2j * np.pi * apart) * (1 - np.eye(channels))
        response = response @ (np.eye(channels) + leaks)
        errors = np.exp(
            rng.normal(0, 0.115, channels) + 1j * rng.normal(0, np.radians(5), channels)
        )
    elif kind == "delays":
        late = rng.uniform(-1, 1, channels) * 10 ** rng.uniform(-1.7, -0.5)
        response = response * np.exp(-2j * np.pi * cycles * late)
    heard, (one, other) = (
        np.fft.ifft(spectrum * response, axis=0, norm="ortho"),
        rng.permutation(channels)[:2],
    )
    own = noise(rng, count, channels)
    if kind == "weak":
        heard[:, one] *= 10 ** rng.uniform(-1.75, -0.9) * np.exp(2j * np.pi * rng.random())
    elif kind == "common":
        is_quiet = is_line or rng.random() < 0.5
        own += noise(rng, count, 1) * 10 ** rng.uniform(-0.5, -0.1 if is_line else 0.5)
        heard, az_deg = (0, None) if is_quiet else (heard, az_deg)
    samples = (heard + own) * errors
    if kind == "order":
        order = np.arange(channels)
        order[[one, other]] = other, one
        samples = samples[:, order]
    elif kind == "polarity":
        samples[:, one] *= -1
    elif kind == "drift":
        turns = 10 ** rng.uniform(-1.7, 2) * np.arange(count)[:, None] / FRAME
        samples[:, 2 * rng.integers(1, channels // 2) :] *= np.exp(2j * np.pi * turns)
    elif kind == "duplicate":
        samples[:, one] = samples[:, other]
    elif kind == "image":
        shares = 10 ** rng.uniform(-2.3, -1.2) * np.exp(2j * np.pi * rng.random())
        samples += shares * (1 + rng.choice([0, 0.5]) * noise(rng, channels)) * samples.conj()
    elif kind == "phases":
        samples *= 10 ** rng.normal(0, 0.1, channels) * np.exp(2j * np.pi * rng.random(channels))
    return Case((samples / 1000).astype(np.complex64), az_deg)


def frames_from(samples, places, frame=FRAME, **tables):
    array = {"layout": "positions", "positions_wl": places.tolist()}
    processor = rtbf.Processor(
        {"array": array, "frames": {"samples": frame}, **tables}, RATE_HZ, CENTER_HZ
    )
    return some(processor.push(samples).frames + processor.flush().frames)


def is_right(tracks, az_deg):
    """Whether there is just the one track, within 3 sigma or 3°, or none where none should be."""
    if az_deg is None or len(tracks) != 1:
        return az_deg is None and not tracks
    miss_deg = min(abs(turn_deg(way["az_deg"] - az_deg)) for way in (tracks[0], *tracks[0]["also"]))
    return miss_deg < max(3 * tracks[0]["sigma_deg"], 3)


def outcome(kind, places, seed):
    """Return whether a run ends with the right tracks, and whether with the flag for its fault."""
    case = case_of(kind, places, seed)
    last = frames_from(case.samples, places)[-1]
    return is_right(last["tracks"], case.az_deg), FLAGS[kind] in last["flags"]


def false_flags(places, seed):
    """Return the share of a healthy array's frames that have any flag."""
    frames = frames_from(case_of("healthy", places, seed, 4).samples, places)
    return np.mean([bool(frame["flags"]) for frame in frames])
