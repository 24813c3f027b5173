"""From references to each channel's delay, gain and noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtbf.array.calibration import Reference
from rtbf.array.geometry import wavelength_m
from rtbf.array.manifold import Manifold, manifold
from rtbf.array.settings import Antennas
from rtbf.calibrate.measure import PoorReference
from rtbf.calibrate.thresholds import (
    DELAY_SIGNIFICANT,
    EVEN_NOISE_DB,
    IN_THE_BEAM,
    NEGLIGIBLE_SAMPLES,
)
from rtbf.ndarrays import ComplexArray, FloatArray


@dataclass(frozen=True)
class Rig:
    """The antennas, where their (elements, 3) positions are, and how their radio is tuned."""

    antennas: Antennas
    positions_m: FloatArray
    center_hz: float
    sample_rate_hz: float
    gain_db: float | None = None

    def ideal(self, reference: Reference) -> Manifold:
        """Return the faultless array, at a reference's own frequency."""
        antennas = self.antennas
        if reference.steering_deg:
            antennas = antennas.steered(*reference.steering_deg)
        return antennas.manifold(self.positions_m, self.center_hz + reference.offset_hz)

    def expected(self, reference: Reference) -> ComplexArray:
        """Return the (channels,) amplitudes that faultless channels would have received."""
        if reference.direction_deg is None:
            return np.ones(self.antennas.channels, np.complex128)
        ideal = self.ideal(reference)
        wave = ideal.steering(*reference.direction_deg)
        if len(ideal.mix) and (np.abs(wave) < IN_THE_BEAM * np.abs(ideal.mix).sum(axis=1)).any():
            raise PoorReference(
                "The reference is outside the analog subarrays' main beam. "
                "Point them at it with [subarrays] az_deg."
            )
        return wave

    def own_delays(self, reference: Reference) -> FloatArray | None:
        """Return a reference's delays, less the time that its wave took to cross the array."""
        if reference.delays_samples is None or reference.direction_deg is None:
            return reference.delays_samples
        # A path is a phase at any wavelength so long that the phase does not wrap.
        centers_m = self.ideal(reference).centers_wl * wavelength_m(self.center_hz)
        long_m = 4 * float(np.abs(centers_m).max()) + 1.0
        turns = np.angle(manifold(centers_m / long_m).steering(*reference.direction_deg)) / math.tau
        early = turns * long_m / wavelength_m(self.sample_rate_hz)
        return reference.delays_samples + early - early[0]

    def undelayed(self, reference: Reference, delays_samples: FloatArray) -> ComplexArray:
        """Return a reference's amplitudes as they are once these delays are put right."""
        turns = delays_samples * reference.offset_hz / self.sample_rate_hz
        return reference.amplitudes * np.exp(1j * math.tau * turns)


def mean_delays(rig: Rig, references: Sequence[Reference]) -> tuple[FloatArray, FloatArray] | None:
    """Return the channels' delays and their deviations, or None if every reference was a tone."""
    wide = [each for each in references if each.delays_samples is not None]
    if not wide:
        return None
    delays = np.array([rig.own_delays(each) for each in wide])
    weights = 1 / (np.array([each.delay_sigmas_samples for each in wide]) ** 2 + 1e-12)
    return np.average(delays, axis=0, weights=weights), weights.sum(axis=0) ** -0.5


def simplest_delays(delays: FloatArray, sigmas: FloatArray, present: FloatArray) -> FloatArray:
    """Return the `present` delays if they fit the measured ones, or else whole ones if those do."""
    slack = np.maximum(DELAY_SIGNIFICANT * sigmas, NEGLIGIBLE_SAMPLES)
    for simple in (present, present + np.rint(delays - present), np.rint(delays)):
        if (np.abs(delays - simple) <= slack).all():
            return simple
    return delays


def noise_after(gains: ComplexArray, rig: Rig, references: Sequence[Reference]) -> FloatArray:
    """Return the noise powers with the gains divided out. Unmeasured, they are taken to be even."""
    measured = [each.noise for each in references if each.noise is not None]
    if not measured or rig.antennas.analog:
        return np.ones(len(gains))
    noise_db = 10 * np.log10(np.median(measured, axis=0) / np.abs(gains) ** 2)
    noise_db -= noise_db.mean()
    return 10 ** (noise_db / 10) if np.abs(noise_db).max() > EVEN_NOISE_DB else np.ones(len(gains))
