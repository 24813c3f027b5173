"""Finding the occupied slices of the spectrum, and following them from frame to frame."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rtbf.config.tables import PositiveHertz, Table
from rtbf.config.units import format_hertz
from rtbf.detect.coherence import add_cross_spectra
from rtbf.detect.emitters import TONE_BINS, Sighting, are_alike, find_emitters
from rtbf.detect.spectrogram import Spectrogram, slice_covariance
from rtbf.detect.thresholds import SAME_SLICE, SMOOTHING
from rtbf.errors import InputError
from rtbf.limits import MAX_BANDS
from rtbf.ndarrays import ComplexArray, Samples

_USUAL_BINS, _FEWEST_BINS, _MOST_BINS = 1024, 64, 65536
_MOST_CHANNELS = 8  # that are searched. Covariances have them all.
_SEGMENTS_PER_LOOK = 64


class SurveySettings(Table):
    """How finely the spectrum is searched, and how long a silent emitter is remembered."""

    resolution_hz: PositiveHertz | None = None
    hold_s: Annotated[float, Field(ge=0, le=86400)] = 10.0


@dataclass(frozen=True)
class Occupied:
    """An emitter's slice of one frame.

    `covariance` is (channels, channels), in the input's units, from `snapshots` independent ones.
    Both are zero if the frame completed no transform, or another emitter has taken the slice.
    """

    id: int
    offset_hz: float
    bandwidth_hz: float
    covariance: ComplexArray
    snapshots: float


@dataclass(eq=False)
class _Listed:
    id: int
    latest: Sighting
    center_bins: float
    width_bins: float
    seen_s: float
    sightings: int = 1

    def shares(self, sighting: Sighting) -> int:
        """Return how many bins it has in common with a sighting."""
        return len(self.latest.bins & sighting.bins)

    def score(self, sighting: Sighting, shared: int) -> float:
        """Rate how likely the sighting is of this emitter, by its bins and its direction."""
        overlap = shared / (len(self.latest.bins) + len(sighting.bins) - shared)
        return overlap + SAME_SLICE * are_alike(self.latest.signature, sighting.signature)

    def was_part_of(self, sighting: Sighting, shared: int) -> bool:
        """Tell whether this was only a patch of what is now seen whole."""
        is_covered = shared >= SAME_SLICE * len(self.latest.bins)
        return is_covered and (
            self.sightings == 1 or are_alike(self.latest.signature, sighting.signature)
        )

    def renew(self, sighting: Sighting, t_s: float) -> None:
        """Take in a new sighting."""
        self.sightings += 1
        has_moved = abs(sighting.center_bins - self.center_bins) > max(self.width_bins / 2, 1)
        weight = 1 if has_moved else max(1 / self.sightings, SMOOTHING)
        self.center_bins += weight * (sighting.center_bins - self.center_bins)
        self.width_bins += weight * (sighting.width_bins - self.width_bins)
        self.latest, self.seen_s = sighting, t_s


class Survey:
    """Lists the emitters in a stream. It searches once a look: enough frames to average over."""

    def __init__(self, settings: SurveySettings, sample_rate_hz: float, channels: int) -> None:
        if channels < 2:
            raise InputError("[survey] compares channels, and there is only one. Use two or more.")
        self._hold_s, self._sample_rate_hz = settings.hold_s, sample_rate_hz
        self._bins = _bins_for(settings.resolution_hz, sample_rate_hz)
        self._spectrogram = Spectrogram(self._bins, channels)
        searched = min(channels, _MOST_CHANNELS)
        self._searched = slice((channels - searched) // 2, (channels + searched) // 2)
        self._sums = np.zeros((searched, searched, self._bins), complex)
        self._segments = 0
        self._segments_to_search = searched + 2  # the first look is searched as it grows
        self._next_t_s = 0.0
        self._ids = itertools.count(1)
        self._listed: list[_Listed] = []

    @staticmethod
    def warm_up() -> None:
        """Compile and import all that `update` needs."""
        Survey(SurveySettings(), 1.0, 2).update(
            np.ones((8 * _USUAL_BINS, 2), np.complex64), None, 0
        )

    def update(self, samples: Samples, offset: ComplexArray | None, t_s: float) -> list[Occupied]:
        """Return the emitters by rising frequency, given a frame that starts at `t_s`.

        With any `offset`, DC is measured and removed, and a tone there is taken for a spur.
        """
        if abs(t_s - self._next_t_s) * self._sample_rate_hz > 0.5:
            self._spectrogram.cut()
        self._next_t_s = t_s + len(samples) / self._sample_rate_hz
        spectra = self._spectrogram.push(samples, remove_dc=offset is not None)
        add_cross_spectra(np.ascontiguousarray(spectra[self._searched]), self._sums)
        self._segments += spectra.shape[1]
        if self._segments >= self._segments_to_search:
            self._list(self._search(ignore_dc=offset is not None), t_s)
        return sorted(self._slices(spectra), key=lambda occupied: occupied.offset_hz)

    def _search(self, ignore_dc: bool) -> list[Sighting]:
        independent = functools.partial(self._spectrogram.independent, self._segments)
        sightings = find_emitters(self._sums, independent)
        self._segments_to_search = min(2 * self._segments, _SEGMENTS_PER_LOOK)
        if self._segments >= _SEGMENTS_PER_LOOK:
            self._sums[:], self._segments = 0, 0
        return [each for each in sightings if not (ignore_dc and self._is_dc(each))]

    def _is_dc(self, sighting: Sighting) -> bool:
        return abs(sighting.center_bins - self._bins / 2) < 0.5 and sighting.width_bins < TONE_BINS

    def _list(self, sightings: list[Sighting], t_s: float) -> None:
        """Give each sighting, strongest first, to the listed emitter that it is most like."""
        unseen, seen = self._listed, []
        for sighting in sorted(sightings, key=lambda each: -each.power):
            shared = {each: count for each in unseen if (count := each.shares(sighting))}
            scores = {listed: listed.score(sighting, count) for listed, count in shared.items()}
            best = max(scores, key=scores.__getitem__, default=None)
            if best is None or scores[best] < SAME_SLICE:
                estimates = sighting.center_bins, sighting.width_bins
                best = _Listed(next(self._ids), sighting, *estimates, t_s)
            else:
                best.renew(sighting, t_s)
            seen.append(best)
            parts = {each for each, count in shared.items() if each.was_part_of(sighting, count)}
            unseen = [each for each in unseen if each is not best and each not in parts]
        held = [each for each in unseen if t_s - each.seen_s <= self._hold_s]
        self._listed = (seen + held)[:MAX_BANDS]

    def _slices(self, spectra: Samples) -> list[Occupied]:
        """A bin that two emitters claim goes to the one that was seen last."""
        taken: set[int] = set()
        bin_hz = self._sample_rate_hz / self._bins
        slices = []
        for listed in self._listed:
            bins = sorted(listed.latest.bins - taken)
            taken.update(bins)
            slices.append(
                Occupied(
                    listed.id,
                    (listed.center_bins - self._bins / 2) * bin_hz,
                    listed.width_bins * bin_hz,
                    slice_covariance(spectra, bins),
                    self._spectrogram.independent(spectra.shape[1], len(bins)),
                )
            )
        return slices


def _bins_for(resolution_hz: float | None, sample_rate_hz: float) -> int:
    if resolution_hz is None:
        return _USUAL_BINS
    bins = 2 ** math.ceil(math.log2(sample_rate_hz / resolution_hz))
    if bins > _MOST_BINS:
        raise InputError(
            f"[survey] resolution_hz is {format_hertz(resolution_hz)}, too fine for "
            f"{format_hertz(sample_rate_hz, 'S/s')}. Set it to "
            f"{math.ceil(sample_rate_hz / _MOST_BINS)} or more, or lower the sample rate."
        )
    return max(int(bins), _FEWEST_BINS)
