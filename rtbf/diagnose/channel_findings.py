"""What some samples say of each channel: its level, and whether it hears what the others do."""

from collections.abc import Iterator

import numpy as np

from rtbf.config.units import format_hertz
from rtbf.diagnose.findings import Finding
from rtbf.ndarrays import FloatArray, Samples

_BINS = 256
_LEAST_SEGMENTS = 64
# Between two independent channels, the squared coherence of n segments exceeds 20 / n once in e²⁰.
_BY_CHANCE = 20
_DEAF_SHARE = 0.2  # of the usual coherence
_QUIET_DB = 20  # under the median channel
_LEAST_STEPS = 2  # below this rms, a converter's own rounding is a fair part of the noise


def channel_findings(
    samples: Samples, step: float, sample_rate_hz: float, center_hz: float
) -> Iterator[Finding]:
    """Judge complex (snapshots, channels), whose full scale is 1 and whose converter has `step`."""
    peak = np.maximum(abs(samples.real), abs(samples.imag)).max(axis=0)
    varying = samples - samples.mean(axis=0) if len(samples) > 1 else samples
    rms = np.sqrt(np.mean(abs(varying) ** 2, axis=0, dtype=float))
    with np.errstate(divide="ignore"):
        level_db, peak_db = 20 * np.log10(rms), 20 * np.log10(peak)
    shared = _best_shared(varying)
    for channel in range(len(rms)):
        text, fix = f"level {level_db[channel]:.1f} dB, peak {peak_db[channel]:.1f} dB", ""
        if shared:
            text += f", coherence {shared[1][channel]:.2f}, phase {shared[2][channel]:+z.0f}°"
        if not rms[channel]:
            text, fix = "silent", "Check that this receiver is enabled."
        elif level_db[channel] < np.median(level_db) - _QUIET_DB:
            fix = "It is far weaker than the others. Check its antenna, cable and gain."
        elif rms[channel] < _LEAST_STEPS * step:
            fix = "It hardly moves the converter. Raise gain_db."
        elif shared and shared[1][channel] < _DEAF_SHARE * np.median(shared[1]):
            fix = "It does not hear what the others do. Check its antenna, cable and clock."
        yield Finding(
            "fix" if fix else "ok", f"channel {channel}", f"{text}. {fix}" if fix else text
        )
    if shared:
        place = format_hertz(round(center_hz + shared[0] * sample_rate_hz, -2))
        yield Finding("ok", "coherence", f"measured on the signal near {place}")
    elif len(samples) < _BINS * _LEAST_SEGMENTS or len(rms) < 2:
        yield Finding("note", "coherence", "There are too few samples or channels to measure it.")
    else:
        yield Finding(
            "note",
            "coherence",
            "The channels share no signal. Put a transmitter in the band, off its very centre. "
            "If one is on, check that the receivers share their clock and their LO.",
        )


def _best_shared(samples: Samples) -> tuple[float, FloatArray, FloatArray] | None:
    """Find the frequency, in cycles a sample, at which the channels agree best, if any do.

    With it come each channel's greatest coherence with another, and its phase against channel 0.
    """
    segments, channels = len(samples) // _BINS, samples.shape[1]
    if segments < _LEAST_SEGMENTS or channels < 2:
        return None
    cut = samples[: segments * _BINS].reshape(segments, _BINS, channels)
    spectra = np.fft.fft(cut * np.hanning(_BINS)[:, None], axis=1)
    spectra /= np.maximum(np.linalg.norm(spectra, axis=0), 1e-300)
    # Two channels apart as well as neighbours, so that one deaf channel cannot hide a signal.
    agreement = sum(
        (abs((spectra[..., apart:] * spectra[..., :-apart].conj()).sum(axis=0)) ** 2).sum(axis=1)
        for apart in (1, 2)
    )
    best = 2 + int(np.argmax(np.asarray(agreement)[2:-1]))  # receivers share their DC's wander
    matrix = spectra[:, best].T @ spectra[:, best].conj()
    coherence = abs(matrix - np.diag(matrix.diagonal())).max(axis=1)
    if coherence.max() ** 2 < _BY_CHANCE / segments:
        return None
    return np.fft.fftfreq(_BINS)[best], coherence, np.angle(matrix[:, 0], deg=True)
