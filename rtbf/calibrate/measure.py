"""What each channel receives of one reference signal, and whether that can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtbf.array.calibration import Reference, normalised
from rtbf.calibrate.lags import fine_lag, frequencies_of, spectra_of, whole_lag, without_tones
from rtbf.calibrate.thresholds import (
    LEAST_SNR_DB,
    NOISE_SHOWS_SNR,
    OTHERS_SHARE,
    WORST_VARIATION_DEG,
)
from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray, IntArray, Samples

LEAST_SNAPSHOTS = 256

# The spectrum is searched for the reference in groups of bins.
_GROUPS = 256
_LEAST_GROUP_BINS = 32
_NOISE_PARTS = 16
_PARTS = 4

_NARROW_IT = "Turn the others off, or listen only where the reference is."


class PoorReference(InputError):
    """The signal is not fit to calibrate on."""


@dataclass(frozen=True)
class Measurement:
    """A reference, as yet with no direction. `snr_db` is the worst channel's, in `width_hz`."""

    reference: Reference
    snr_db: float
    width_hz: float


def measure(
    samples: Samples,
    sample_rate_hz: float,
    slice_hz: tuple[float, float] | None = None,
    remove_dc: bool = True,
) -> Measurement:
    """Measure the one signal in complex (snapshots, channels), or raise PoorReference.

    `slice_hz` is the offset and the width of the part of the spectrum to listen in.
    """
    _check_samples(samples)
    spectra, lags, occupied = _found(samples, sample_rate_hz, slice_hz, remove_dc)
    if narrower_hz := _without_bystanders(spectra, occupied, sample_rate_hz):
        spectra, lags, occupied = _found(samples, sample_rate_hz, narrower_hz, remove_dc)
    frequencies, heard = frequencies_of(len(occupied))[occupied], spectra[:, occupied]
    power = (np.abs(heard) ** 2).sum(axis=0)
    middle = float(np.average(frequencies, weights=power))

    delays = sigmas = None
    if lags is not None:
        fine = [fine_lag(without_tones(row * heard[0].conj()), frequencies) for row in heard[1:]]
        fractions, sigmas = np.array([(0.0, 0.0), *fine]).T
        heard *= np.exp(1j * math.tau * np.outer(fractions, frequencies - middle))
        delays, sigmas = lags + fractions, np.minimum(sigmas, len(samples))

    amplitudes, snrs, noise = _one_source(heard, _noise_floor(spectra))
    residual_deg = _residual_deg(heard, amplitudes, snrs, power)
    if lags is not None:
        amplitudes = amplitudes * np.exp(-1j * math.tau * middle * lags)
    reference = Reference(
        None,
        None,
        middle * sample_rate_hz,
        normalised(amplitudes),
        delays,
        sigmas,
        None,
        residual_deg,
    )
    if noise is not None:
        reference = replace(reference, noise=noise / noise.mean())
    return Measurement(reference, 10 * math.log10(snrs.min()), occupied.mean() * sample_rate_hz)


def _found(
    samples: Samples, sample_rate_hz: float, slice_hz: tuple[float, float] | None, remove_dc: bool
) -> tuple[ComplexArray, IntArray | None, BoolArray]:
    """Return the spectra with whole lags put right, those lags, and the bins that hold signal."""
    spectra = spectra_of(samples, remove_dc)
    lags = _whole_lags(spectra, _inside(len(samples), sample_rate_hz, slice_hz))
    if lags is not None and lags.any():
        spectra = spectra_of(_in_step(samples, lags), remove_dc)
    return spectra, lags, _occupied(spectra, _inside(spectra.shape[1], sample_rate_hz, slice_hz))


def _without_bystanders(
    spectra: ComplexArray, occupied: BoolArray, sample_rate_hz: float
) -> tuple[float, float] | None:
    """Return a slice that leaves out weak signals on either side of the reference, if any are.

    They barely move its phases. But from so far away they would tilt the line that gives a delay.
    """
    runs = np.flatnonzero(np.diff(occupied, prepend=False, append=False)).reshape(-1, 2)
    powers = np.array([np.linalg.norm(spectra[:, start:stop]) ** 2 for start, stop in runs])
    strong = runs[powers >= OTHERS_SHARE * powers.max()]
    start, stop, bins = int(strong[0, 0]), int(strong[-1, 1]), len(occupied)
    if (start, stop) == (runs[0, 0], runs[-1, 1]):
        return None
    width = max(stop - start, 2 * _LEAST_GROUP_BINS)
    return (
        (start + stop - 1) / 2 - bins // 2
    ) / bins * sample_rate_hz, width / bins * sample_rate_hz


def _check_samples(samples: Samples) -> None:
    if len(samples) < LEAST_SNAPSHOTS:
        raise PoorReference(
            f"The reference lasts {len(samples)} snapshots. Give it at least {LEAST_SNAPSHOTS}."
        )
    if not np.isfinite(samples).all():
        raise PoorReference("Some of the reference's samples are NaN or infinite. Take it again.")
    silent = np.flatnonzero((samples == samples[0]).all(axis=0))
    if len(silent):
        raise PoorReference(f"There is no signal on channel {silent[0]}. Check its cable.")


def _inside(bins: int, sample_rate_hz: float, slice_hz: tuple[float, float] | None) -> BoolArray:
    if slice_hz is None:
        return np.ones(bins, bool)
    offset_hz, width_hz = slice_hz
    if abs(offset_hz) > sample_rate_hz / 2:
        raise PoorReference(
            f"An offset of {format_hertz(offset_hz)} is outside the sampled band. "
            f"Keep it within ±{format_hertz(sample_rate_hz / 2)} of the centre."
        )
    inside = np.abs(frequencies_of(bins) * sample_rate_hz - offset_hz) <= width_hz / 2
    if inside.sum() < _LEAST_GROUP_BINS:
        raise PoorReference(
            f"A slice of {format_hertz(width_hz)} is too narrow for so short a reference. Widen "
            f"it, or listen for over {2 * _LEAST_GROUP_BINS / width_hz:.2g} s."
        )
    return inside


def _whole_lags(spectra: ComplexArray, inside: BoolArray) -> IntArray | None:
    """Return how late each channel is against the first, or None for a tone."""
    first = spectra[0].conj() * inside
    lags = [whole_lag(without_tones(row * first)) for row in spectra[1:]]
    if 2 * lags.count(None) > len(lags):
        return None
    return np.array([0, *(lag or 0 for lag in lags)])


def _in_step(samples: Samples, lags: IntArray) -> Samples:
    """Shift each channel by its lag, keeping a length whose transform is quick."""
    starts = lags - lags.min()
    count = len(samples) - int(starts.max())
    if count < LEAST_SNAPSHOTS:
        raise PoorReference("The reference is hardly longer than the delays. Listen for longer.")
    count -= count % (1 << max(count.bit_length() - 6, 0))
    return np.stack([samples[start : start + count, n] for n, start in enumerate(starts)], axis=1)


def _group_starts(bins: int) -> IntArray:
    groups = min(max(bins // _LEAST_GROUP_BINS, 1), _GROUPS)
    return np.arange(groups) * bins // groups


def _group_coherences(spectra: ComplexArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return each group's coherence between neighbouring channels, its powers, and its size."""
    starts = _group_starts(spectra.shape[1])
    sizes = np.diff(starts, append=spectra.shape[1])
    powers = np.add.reduceat(np.abs(spectra) ** 2, starts, axis=1) + 1e-300
    cross = np.abs(np.add.reduceat(spectra[1:] * spectra[:-1].conj(), starts, axis=1))
    return (cross / powers[1:] * cross / powers[:-1]).mean(axis=0), powers / sizes, sizes


def _occupied(spectra: ComplexArray, inside: BoolArray) -> BoolArray:
    """Return the bins in which the channels have much in common."""
    coherences, _, sizes = _group_coherences(spectra[:, inside])
    occupied = inside.copy()
    occupied[inside] = np.repeat(coherences >= 0.5 * coherences.max(), sizes)
    return occupied


def _noise_floor(spectra: ComplexArray) -> FloatArray | None:
    """Return each channel's noise power in a bin, if enough of the spectrum is empty to see it.

    The band's edges do not count: a receiver's filter has taken its noise away there.
    """
    bins = spectra.shape[1]
    coherences, powers, sizes = _group_coherences(spectra[:, bins // 8 : bins - bins // 8])
    empty = coherences < 4 / sizes
    return np.median(powers[:, empty], axis=1) if empty.mean() > 0.2 else None


def _one_source(
    heard: ComplexArray, floor: FloatArray | None
) -> tuple[ComplexArray, FloatArray, FloatArray | None]:
    """Return the amplitudes, SNRs and noise powers that explain (channels, bins) as one source."""
    channels, bins = heard.shape
    coherence, powers = _coherence_of(heard)
    values, vectors = np.linalg.eigh(coherence)
    loadings = _common_factor(coherence, vectors[:, -1] * math.sqrt(max(values[-1], 0)))
    shares = np.minimum(np.abs(loadings) ** 2, 1 - 1e-9)
    snrs = shares / (1 - shares) + 1e-30

    unexplained = coherence - np.outer(loadings, loadings.conj())
    np.fill_diagonal(unexplained, 0)
    others = np.abs(np.linalg.eigvalsh(unexplained)).max() / channels
    if floor is not None:
        others = max(others, np.median(1 - shares - 1.5 * floor / powers))
    chance = 4 * (1 - shares.mean()) / math.sqrt(bins)
    if others > OTHERS_SHARE * shares.mean() + chance:
        raise PoorReference(f"The reference is not alone: several sources are heard. {_NARROW_IT}")
    if snrs.min() < 10 ** (LEAST_SNR_DB / 10):
        raise PoorReference(
            f"The reference is too weak, or not alone: channel {snrs.argmin()} has it at "
            f"{10 * math.log10(snrs.min()):.1f} dB against all else, and needs {LEAST_SNR_DB:g}. "
            "Make it stronger, or listen only where it is."
        )
    if floor is None and channels > 2:
        floor = _noise_beneath(heard, loadings)
    return loadings * np.sqrt(powers), snrs, floor


def _noise_beneath(heard: ComplexArray, loadings: ComplexArray) -> FloatArray | None:
    """Return each channel's noise power under a source that leaves no bins empty, if it shows.

    Each part of the spectrum is fitted by itself, so that unequal filters do not pass for noise.
    """
    noise, whole = np.zeros((2, len(heard)))
    parts = min(max(heard.shape[1] // LEAST_SNAPSHOTS, 1), _NOISE_PARTS)
    for part in np.array_split(heard, parts, axis=1):
        coherence, powers = _coherence_of(part)
        noise += powers * (1 - np.abs(_common_factor(coherence, loadings)) ** 2) / parts
        whole += powers / parts
    return noise if (noise * NOISE_SHOWS_SNR > whole).all() else None


def _coherence_of(heard: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Return the covariance of (channels, bins) with a unit diagonal, and the powers."""
    covariance = heard @ heard.conj().T / heard.shape[1]
    powers = covariance.diagonal().real + 1e-300
    return covariance / np.sqrt(np.outer(powers, powers)), powers


def _common_factor(coherence: ComplexArray, loadings: ComplexArray) -> ComplexArray:
    """Refine f until f fᴴ fits the matrix off its diagonal, which uneven noise cannot bias."""
    between = coherence - np.diag(coherence.diagonal())
    for _ in range(60):
        shares = np.abs(loadings) ** 2
        loadings = (loadings + between @ loadings / (shares.sum() - shares + 1e-12)) / 2
    return loadings


def _residual_deg(
    heard: ComplexArray, amplitudes: ComplexArray, snrs: FloatArray, power: FloatArray
) -> float:
    """Return the rms phase error: from noise, or between parts of the spectrum if that is more."""
    from_noise = math.sqrt(np.mean(1 / snrs) / heard.shape[1])
    level = heard / amplitudes[:, None]
    products = level * level.mean(axis=0).conj()
    cuts = np.searchsorted(power.cumsum(), power.sum() * np.arange(_PARTS) / _PARTS)
    phases = np.angle(np.add.reduceat(products, np.unique(cuts), axis=1))
    residual_deg = math.degrees(max(from_noise, math.sqrt(phases.var(axis=0).mean())))
    if residual_deg > WORST_VARIATION_DEG:
        raise PoorReference(
            f"The reference's phases vary by {residual_deg:.0f}° across its spectrum, as they do "
            f"with several sources or a strong echo. {_NARROW_IT}"
        )
    return residual_deg
