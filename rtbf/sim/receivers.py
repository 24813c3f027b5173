"""The receivers' imperfections: coupling, gain, phase, delay, noise, DC and the converter."""

from dataclasses import dataclass

import numpy as np

from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray, Samples
from rtbf.sim.noise import Purpose, generator
from rtbf.sim.settings import ChannelErrors, SceneSettings


@dataclass(frozen=True)
class Receivers:
    """Each channel's errors as they were given or drawn, all of shape (channels,).

    `gains` scale signal and noise alike. `noise_amplitudes` and `dc` are against full scale.
    """

    gains: ComplexArray
    delays_samples: FloatArray
    noise_amplitudes: FloatArray
    dc: ComplexArray


def draw_receivers(settings: SceneSettings, channels: int) -> Receivers:
    """Return the listed errors plus the random ones."""
    errors = settings.errors
    normal = generator(settings.seed, Purpose.ERRORS, 0).standard_normal((channels, 6)).T
    gain_db = _listed(errors, "gain_db", channels) + errors.gain_rms_db * normal[0]
    phase_deg = _listed(errors, "phase_deg", channels) + errors.phase_rms_deg * normal[1]
    delays = _listed(errors, "delay_samples", channels) + errors.delay_rms_samples * normal[2]
    noise_db = _listed(errors, "noise_db", channels) + errors.noise_rms_db * normal[3]
    dc = _listed(errors, "dc", channels) @ np.array([1, 1j]) if errors.dc is not None else 0
    return Receivers(
        gains=10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)),
        delays_samples=delays,
        noise_amplitudes=10 ** ((settings.noise_db + noise_db) / 20),
        dc=dc + errors.dc_rms * (normal[4] + 1j * normal[5]) / np.sqrt(2),
    )


def coupling_matrix(errors: ChannelErrors, positions_m: FloatArray) -> ComplexArray | None:
    """Return the (elements, elements) matrix by which each element hears its nearest neighbours."""
    if errors.coupling_db is None:
        return None
    distance_m = np.array([np.linalg.norm(positions_m - place, axis=1) for place in positions_m])
    np.fill_diagonal(distance_m, np.inf)
    near = distance_m <= 1.05 * distance_m.min(axis=1, keepdims=True)
    leak = 10 ** (errors.coupling_db / 20) * np.exp(1j * np.radians(errors.coupling_phase_deg))
    return np.eye(len(near)) + leak * (near | near.T)


def quantise(samples: Samples, bits: int) -> Samples:
    """Return complex64 (snapshots, channels) as int16 (snapshots, channels, 2), with clipping."""
    full_scale = 2.0 ** (bits - 1)
    counts = samples.view(np.float32) * full_scale
    np.rint(counts, out=counts).clip(-full_scale, full_scale - 1, out=counts)
    return counts.astype(np.int16).reshape(*samples.shape, 2)


def _listed(errors: ChannelErrors, key: str, channels: int) -> FloatArray:
    values = getattr(errors, key)
    if values is None:
        return np.zeros(channels)
    if len(values) != channels:
        raise InputError(
            f"[source.errors] {key} has {len(values)} values, but the array has {channels} "
            "channels. Give one for each."
        )
    return np.array(values, float)
