"""References all round, from one beacon that is heard while the array turns."""

import itertools
import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.array.calibration import Reference, normalised
from rtbf.calibrate.channels import Rig
from rtbf.calibrate.lags import frequencies_of
from rtbf.calibrate.measure import LEAST_SNAPSHOTS, Measurement, PoorReference, measure
from rtbf.calibrate.models import common_gains, errors_of
from rtbf.calibrate.thresholds import (
    BEACON_ALONE,
    LIKE_ITS_NEIGHBOUR,
    LIKE_ITS_SECTOR,
    ODD_TWIST_DEG,
    WORST_TWIST_DEG,
)
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

log = logging.getLogger(__name__)

SECTOR_DEG = 5
SECTORS = 360 // SECTOR_DEG

_MOMENT_S = 0.04  # at 30° a second, the array turns by a degree in this time
_MOST_SNAPSHOTS = 1 << 16
_MOST_IN_A_SECTOR = 64
_LEAST_BINS = 16
_FEWEST_SECTORS = 5


class _Moment(NamedTuple):
    """How far it is trusted, its middle, and its (channels,) amplitudes over the ideal ones."""

    weight: float
    az_deg: float
    ratios: ComplexArray
    t_s: float


def moment_snapshots(sample_rate_hz: float) -> int:
    """Return how many snapshots to give `Turn.hear` at a time."""
    snapshots = min(max(sample_rate_hz * _MOMENT_S, LEAST_SNAPSHOTS), _MOST_SNAPSHOTS)
    return 1 << int(math.log2(snapshots))


class Turn:
    """Gathers the beacon's amplitudes by azimuth. It may be pulsed.

    `beacon` is its first good measurement, which gives its frequency and the channels' delays.
    `refusal` says why the last try at that failed.
    """

    def __init__(
        self, rig: Rig, slice_hz: tuple[float, float] | None, remove_dc: bool, el_deg: float
    ) -> None:
        self._rig, self._slice_hz, self._remove_dc, self._el_deg = rig, slice_hz, remove_dc, el_deg
        self.beacon: Measurement | None = None
        self.refusal = ""
        self.sectors: dict[int, list[_Moment]] = {}
        self._steps: list[tuple[float, float]] = []

    def note(self, t_s: float, az_deg: float) -> None:
        """Take the beacon's azimuth for the moment that starts at a time."""
        if not self._steps or self._steps[-1][1] != az_deg:
            self._steps.append((t_s, az_deg))

    def hear(self, samples: Samples, t_s: float, sigma_deg: float) -> None:
        """Take the complex (snapshots, channels) about a time, and the noted azimuth's error."""
        az_deg = self._steps[-1][1]
        if self.beacon is None:
            try:
                rate_hz = self._rig.sample_rate_hz
                found = measure(samples, rate_hz, self._slice_hz, self._remove_dc)
            except PoorReference as error:
                if "too weak" not in str(error) or not self.refusal:  # that is only a silence
                    self.refusal = str(error)
                return
            placed = replace(found.reference, direction_deg=(az_deg, self._el_deg))
            self.beacon = replace(found, reference=placed)
        covariance, bins = self._covariance(samples, self.beacon)
        scales = np.sqrt(covariance.diagonal().real) + 1e-150
        values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
        if not values[-1] > BEACON_ALONE * len(values) * max(values[-2], 0.0) / 2:
            return
        at = replace(self.beacon.reference, direction_deg=(az_deg, self._el_deg))
        ratios = vectors[:, -1] * scales / self._rig.expected(at)
        noise_deg = math.degrees(math.sqrt(max(values[-2], 0.0) / bins))
        moments = self.sectors.setdefault(_sector_of(az_deg), [])
        moments.append(_Moment(1 / (0.1 + noise_deg**2 + sigma_deg**2), az_deg, ratios, t_s))
        if len(moments) > _MOST_IN_A_SECTOR:
            del moments[np.argmin([each.weight for each in moments])]

    def measurement(self) -> Measurement:
        """Return the beacon's, or raise PoorReference."""
        if self.beacon is None:
            raise PoorReference(self.refusal or "No beacon was heard.")
        return self.beacon

    def references(self) -> list[Reference]:
        """Return one for each sector, less any in which another transmitter was heard instead."""
        if self.beacon is None or not self.sectors:
            return []
        sectors: dict[int, list[_Moment]] = {}
        for moment in self._moments(self.beacon.reference):
            sectors.setdefault(_sector_of(moment.az_deg), []).append(moment)
        means = [_mean_of(sectors[sector]) for sector in sorted(sectors)]
        phases = np.exp(1j * np.angle([ratios for _, ratios in means]))
        likeness = np.abs(np.mean(phases * np.roll(phases, 1, axis=0).conj(), axis=1))
        is_like = np.maximum(likeness, np.roll(likeness, -1)) > LIKE_ITS_NEIGHBOUR
        first = self.beacon.reference
        own_delays, references = self._rig.own_delays(first), []
        for (az_deg, ratios), is_kept in zip(means, is_like, strict=True):
            at = replace(first, direction_deg=(round(az_deg, 3), self._el_deg))
            at = replace(at, amplitudes=normalised(ratios * self._rig.expected(at)))
            if is_kept or is_like.mean() < 0.5:
                references.append(replace(at, delays_samples=None, delay_sigmas_samples=None))
        # The delays were measured once, and go with the first.
        at = replace(references[0], delays_samples=own_delays)
        if own_delays is not None and (less := self._rig.own_delays(at)) is not None:
            late, sigmas = 2 * own_delays - less, first.delay_sigmas_samples
            references[0] = replace(at, delays_samples=late, delay_sigmas_samples=sigmas)
        return references

    def _moments(self, beacon: Reference) -> list[_Moment]:
        """Return the moments. Steps of heading may be a mast's, or samples of a smooth turn.

        The signal tells which: with the right azimuths, it changes least from moment to moment.
        """
        held = sorted(itertools.chain(*self.sectors.values()), key=lambda each: each.t_s)
        weights, held_deg, ratios, times_s = map(np.array, zip(*held, strict=True))
        steps_s, steps_deg = np.array(self._steps).T
        smooth_deg = wrap_deg(np.interp(times_s, steps_s, np.unwrap(steps_deg, period=360)))
        old, new = self._rig.ideal(beacon).steering([held_deg, smooth_deg], self._el_deg)
        turned = ratios * old / (new + 1e-12)
        if len(held) < 2 or _restlessness(turned) > _restlessness(ratios) / 2:
            # A step lies in the moment that is noted after it, or in the one before.
            after = np.searchsorted(steps_s, times_s).clip(1, len(steps_s) - 1)
            apart_s = np.minimum(*(np.abs(times_s - steps_s[at]) for at in (after - 1, after)))
            rate_hz = self._rig.sample_rate_hz
            is_clear = apart_s > moment_snapshots(rate_hz) / rate_hz
            return list(itertools.compress(held, is_clear)) if is_clear.mean() > 0.5 else held
        return list(map(_Moment, weights, smooth_deg, turned, times_s))

    def _covariance(self, samples: Samples, beacon: Measurement) -> tuple[ComplexArray, int]:
        """Return the covariance of the beacon's bins, and their count. Delays are put right."""
        from scipy import fft

        count, rate_hz = len(samples), self._rig.sample_rate_hz
        window = np.hanning(count + 2)[1:-1].astype(np.float32)
        rows = samples.T - (window @ samples / window.sum())[:, None] * self._remove_dc
        frequencies = np.fft.ifftshift(frequencies_of(count))
        away = frequencies - beacon.reference.offset_hz / rate_hz
        inside = np.abs(away) <= max(beacon.width_hz / rate_hz / 2, _LEAST_BINS / count)
        heard = fft.fft(rows * window, overwrite_x=True)[:, inside].astype(np.complex128)
        if (late := beacon.reference.delays_samples) is not None:
            heard *= np.exp(1j * math.tau * np.outer(late, away[inside]))
        return heard @ heard.conj().T, heard.shape[1]


def _sector_of(az_deg: float) -> int:
    return round(az_deg / SECTOR_DEG) % SECTORS


def _restlessness(ratios: ComplexArray) -> float:
    return float(np.median(errors_of(ratios[1:] / ratios[:-1]).imag.var(axis=1)))


def _mean_of(moments: list[_Moment]) -> tuple[float, ComplexArray]:
    """Return the mean azimuth and ratios of the moments that agree with most others."""
    weights, az_deg, ratios, _ = map(np.array, zip(*moments, strict=True))
    phases = np.exp(1j * np.angle(ratios))
    agree = np.abs(phases @ phases.conj().T) > LIKE_ITS_SECTOR * phases.shape[1]
    usual = agree.sum(axis=1).argmax()
    weights = weights * agree[usual]
    logs = np.average(errors_of(ratios / ratios[usual]), axis=0, weights=weights)
    off_deg = np.average(wrap_deg(az_deg - az_deg[usual]), weights=weights)
    return float(wrap_deg(az_deg[usual] + off_deg)), ratios[usual] * np.exp(logs)


def twist_deg(rig: Rig, references: list[Reference]) -> float:
    """Return what should be added to every azimuth for the references to fit the geometry best.

    A response would absorb a wrong bearing or heading, and pass it on to every later bearing.
    """
    received = np.array([each.amplitudes for each in references])
    az_deg, el_deg = np.array([each.direction_deg for each in references]).T
    ideal, twists_deg = rig.ideal(references[0]), np.arange(-180.0, 180.0)

    def misfit(twist: float) -> float:
        ratios = received / (ideal.steering(az_deg + twist, el_deg) + 1e-9)
        return float(np.mean(errors_of(ratios / common_gains(ratios)).imag ** 2))

    misfits: FloatArray = np.array([misfit(twist) for twist in twists_deg])
    is_clear = misfits.min() < misfits[twists_deg == 0][0] / 1.5
    return float(twists_deg[misfits.argmin()]) if is_clear else 0.0


def checked_references(rig: Rig, turn: Turn) -> list[Reference]:
    """Return a turn's references, or raise InputError if they are too few or cannot be right."""
    references = turn.references()
    if len(references) < _FEWEST_SECTORS:
        raise InputError(
            f"The beacon was heard in only {len(references)} of {SECTORS} sectors. Turn the array "
            "further and more slowly, or give --az for one angle."
        )
    if abs(twist := twist_deg(rig, references)) >= ODD_TWIST_DEG:
        text = (
            f"The turn fits the array best with the beacon {abs(twist):.0f}° further "
            f"{'anti' * (twist < 0)}clockwise. Check its bearing, [array] heading_deg, the order "
            "of the cables, and that this is the beacon. A slower turn lessens a GPS's lag."
        )
        if abs(twist) >= WORST_TWIST_DEG:
            raise InputError(text)
        log.warning(text)
    return references
