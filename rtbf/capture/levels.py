"""How strong each channel of a capture is."""

from dataclasses import dataclass

import numpy as np

from rtbf.capture.model import Capture, reading
from rtbf.capture.real import against_full_scale
from rtbf.ndarrays import FloatArray
from rtbf.stream.datatypes import full_scale, working_form

_MEASURED_SAMPLES = 1 << 21
_CHUNK_SAMPLES = 1 << 17


@dataclass(frozen=True)
class Levels:
    """Each channel's mean power and greatest I or Q over `snapshots`, in dB against full scale.

    A silent channel has minus infinity. `is_whole` says that the capture had no more snapshots.
    """

    power_db: FloatArray
    peak_db: FloatArray
    non_finite: int
    snapshots: int
    is_whole: bool


def measure_levels(capture: Capture, bits: int | None = None) -> Levels:
    """Measure the start of a capture. Samples that are not finite are counted, and taken as 0."""
    bits = bits or capture.bits
    energy, peak = np.zeros((2, capture.channels))
    snapshots, non_finite, is_whole = 0, 0, True
    with reading(capture.name):
        for chunk in capture.chunks(_CHUNK_SAMPLES // capture.channels):
            if snapshots * capture.channels >= _MEASURED_SAMPLES:
                is_whole = False
                break
            if capture.is_real:  # as I alone
                chunk = against_full_scale(chunk, bits).astype(np.complex64)
            working = working_form(chunk, bits)
            parts = working if working.ndim == 3 else working[..., None].view(np.float32)
            is_finite = np.isfinite(parts).all(axis=2, keepdims=True)
            scaled = np.where(is_finite, parts, 0).astype(float) / full_scale(chunk.dtype, bits)
            energy += np.einsum("tcp,tcp->c", scaled, scaled)
            peak = np.maximum(peak, np.abs(scaled).max(axis=(0, 2), initial=0))
            non_finite += int((~is_finite).sum())
            snapshots += len(chunk)
    energy *= 1 + capture.is_real  # so that a full-scale sine is 0 dB, as it is in a replay
    with np.errstate(divide="ignore"):
        power_db, peak_db = 10 * np.log10(energy / max(1, snapshots)), 20 * np.log10(peak)
    return Levels(power_db, peak_db, non_finite, snapshots, is_whole)
