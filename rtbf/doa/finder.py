"""From one frame's covariance to its detections."""

import functools
import math
from collections.abc import Callable
from operator import itemgetter

import numba
import numpy as np
from numpy.typing import ArrayLike

from rtbf.array import geometry
from rtbf.array.manifold import Manifold, manifold
from rtbf.array.subarrays import whitener
from rtbf.array.view import View
from rtbf.doa.crowd import Crowd, fit_crowd
from rtbf.doa.found import Found, detections_of, found_of
from rtbf.doa.ml.frames import locate_each
from rtbf.doa.ml.uncertainty import Errors
from rtbf.doa.pairing import nearest_pairs, restated, vectors_of
from rtbf.doa.pencils.filling import MAX_SITES, filled_cosines
from rtbf.doa.pencils.pooled import Line, line_of, pencil_cosines
from rtbf.doa.pencils.published import (
    averaged_cosines,
    most_in_a_snapshot,
    multi_snapshot_cosines,
    single_cosines,
    three_step_cosines,
)
from rtbf.doa.precompile import finish_compiling
from rtbf.doa.search.choice import UNSEEN, nearest_in_view, window_of
from rtbf.doa.search.scan import scan_of, unit_responses
from rtbf.doa.search.sphere import angles_deg
from rtbf.doa.spectra import NO_POWER_DB, SPECTRAL_METHODS, highest_peaks, snrs_db, spectrum_of
from rtbf.doa.thresholds import CROWD_CHANNELS, CROWD_FULL
from rtbf.errors import InputError
from rtbf.jit import entry_point
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray
from rtbf.stream.frame import Detection

_FROM_SAMPLES = {
    "pencil_single": single_cosines,
    "pencil_averaged": averaged_cosines,
    "three_step": three_step_cosines,
}
LINE_METHODS = ("pencil", "pencil_multi", *_FROM_SAMPLES, "virtual_fill")
METHODS = ("auto", "ml", *SPECTRAL_METHODS, *LINE_METHODS)

_NO_START = np.empty((0, 3))
_ALONE = 1e4  # an SNR, and a count of snapshots, at which noise adds no doubt


class Finder:
    """Finds the sources in covariances from one array.

    Every method rests on the maximum-likelihood fit, which gives the count, the powers and the
    uncertainties. `sources` fixes the count. `phase_error_deg` is each channel's rms phase error.
    `noise_shape` is the (channels, channels) noise covariance up to a scale, where it is not white.
    `bandwidth` is the width of the band as a share of its frequency, and may change between frames.
    `residual_deg` is the error that a calibration leaves besides, and `harm` is as in `Errors`.
    `further_deg` is (360,), an error that is added to sigma at each whole degree of azimuth.
    """

    def __init__(
        self,
        array: Manifold,
        view: View,
        method: str = "auto",
        sources: int | None = None,
        phase_error_deg: float = 0.0,
        noise_shape: ComplexArray | None = None,
        bandwidth: float = 0.0,
        residual_deg: float = 0.0,
        harm: float = 1.0,
        further_deg: FloatArray | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self._shape = (array.channels, array.channels)
        self._noise_shape = noise_shape
        self._whitener = None if noise_shape is None else whitener(noise_shape)
        as_given, array = array, array if self._whitener is None else array.then(self._whitener)
        _check_request(array, method, sources)
        self.method = "ml" if method == "auto" else method
        self.needs_samples = method in _FROM_SAMPLES
        self._line = _line_for(as_given, view, method, sources) if method in LINE_METHODS else None
        self._array, self._sources, self._further_deg = array, sources, further_deg
        self._scan, self._window = scan_of(array, view), window_of(view)
        stated = math.radians(phase_error_deg) ** 2
        self._errors = Errors(stated + math.radians(residual_deg) ** 2, float(harm), stated)
        is_large = array.channels >= CROWD_CHANNELS and self._scan.table.size > 0
        self._fits_crowds = method == "auto" and is_large

    def find(
        self, covariance: ComplexArray, snapshots: float, samples: ComplexArray | None = None
    ) -> list[Detection]:
        """Return the sources in view, strongest first.

        `covariance` is (channels, channels), and the mean of `snapshots` independent snapshots.
        A method that `needs_samples` takes some of those too, as (count, channels), and uses all.
        """
        if self.needs_samples and samples is None:
            raise InputError(
                f'method = "{self.method}" works snapshot by snapshot. Pass samples as well, '
                'or use "pencil_multi", which needs only the covariance.'
            )
        as_given, covariance = covariance, self._whitened(covariance)
        if self.method == "ml":
            return detections_of(self._by_default(covariance[None], snapshots)[0].tolist())
        detections, unseen = self._likeliest(covariance, snapshots, _NO_START)
        if detections:
            count = self._sources or len(detections) + unseen
            if self._line is None:
                detections = self._by_spectrum(covariance, detections, count)
            elif self.method != "virtual_fill":
                signals = self._less_shared_noise(as_given, covariance)
                cosines = self._pencil_cosines(self._line, signals, samples, count)
                detections = self._by_pencil(self._line, cosines, detections)
            elif count <= self._line.most_sources:
                signals = self._less_shared_noise(as_given, covariance)
                cosines = filled_cosines(self._line.arrange(signals), self._line, count)
                start = np.ascontiguousarray(self._line.directions(cosines))
                detections, _ = self._likeliest(covariance, snapshots, start)
        if len(detections) > 1:
            detections.sort(key=itemgetter("snr_db"), reverse=True)
        return detections[: self._sources]

    def find_each(self, covariances: ComplexArray, snapshots: float) -> Found:
        """Return what `find` would for each of (frames, channels, channels) covariances.

        For maximum likelihood that is one compiled call, which does not hold the GIL.
        """
        if covariances.shape[1:] != self._shape:
            raise InputError(
                f"A stack of this array's covariances has shape (frames, {self._shape[0]}, "
                f"{self._shape[1]}), not {covariances.shape}."
            )
        if self.method != "ml":
            return found_of([self.find(covariance, snapshots) for covariance in covariances])
        if self._whitener is not None:
            covariances = self._whitener @ covariances @ self._whitener.conj().T
        return Found(*self._by_default(covariances, snapshots))

    def spectrum(
        self,
        covariance: ComplexArray,
        az_deg: ArrayLike,
        el_deg: ArrayLike = 0.0,
        snapshots: float = 1000.0,
    ) -> FloatArray:
        """Return the method's spatial spectrum, or Bartlett's if it has none. It is not in dB.

        `snapshots` serves only to count MUSIC's sources, where their number was not given.
        """
        count, covariance = self._sources or 1, self._whitened(covariance)
        if self.method == "music" and not self._sources:
            detections, unseen = self._likeliest(covariance, snapshots, _NO_START)
            count = max(len(detections) + unseen, 1)
        method = self.method if self.method in SPECTRAL_METHODS else "bartlett"
        return spectrum_of(method, covariance, count).at(self._array.steering(az_deg, el_deg))

    def warm_up(self) -> None:
        """Compile all that `find` needs, on an array so small that it costs no other time."""
        pair = Finder(manifold(geometry.line(2, 0.5)), View((-90.0, 90.0)), self.method)
        pair.find(np.ones((2, 2), np.complex128), 100.0, np.ones((1, 2), np.complex128))

    def _whitened(self, covariance: ComplexArray) -> ComplexArray:
        if covariance.shape != self._shape:
            raise InputError(
                f"A covariance of this array has shape {self._shape}, not {covariance.shape}. "
                "If these are samples, pass rtbf.covariance(samples)."
            )
        if self._whitener is None:
            return covariance
        return self._whitener @ covariance @ self._whitener.conj().T

    def _less_shared_noise(self, as_given: ComplexArray, whitened: ComplexArray) -> ComplexArray:
        """The pencil needs the channels as they are, and would take shared noise for a source."""
        if self._noise_shape is None:
            return as_given
        return as_given - np.linalg.eigvalsh(whitened)[0] * self._noise_shape

    def _by_default(
        self, covariances: ComplexArray, snapshots: float
    ) -> tuple[FloatArray, IntArray]:
        """Return the fields of a `Found`: by maximum likelihood, except where there is a crowd."""
        rows, starts, crowds = self._locate(covariances, snapshots, _NO_START)
        if not (self._fits_crowds and crowds.any() and snapshots >= 4 * self._array.channels):
            return rows, starts
        frames = Found(rows, starts).detections()
        for frame in np.flatnonzero(crowds).tolist():
            crowd = fit_crowd(self._array, self._scan, covariances[frame], snapshots)
            is_full = crowds[frame] >= min(CROWD_FULL, self._array.channels - 2)
            if len(crowd.powers) > (0 if is_full else crowds[frame]):
                frames[frame] = self._in_a_crowd(crowd)
        return found_of(frames)

    def _in_a_crowd(self, crowd: Crowd) -> list[Detection]:
        detections = []
        for direction, sigmas_rad, power in zip(*crowd, strict=True):
            # Found again by itself, it gets its place in the view and its other directions.
            wave = unit_responses(self._array.steering(*angles_deg(direction)))
            alone = np.eye(len(wave)) + _ALONE * np.outer(wave, wave.conj())
            rows = self._entry(0, self._errors, alone[None], _ALONE, 0.0, _NO_START, False)[0]
            for one in detections_of(rows.tolist())[:1]:
                across_deg, *up_deg = np.degrees(sigmas_rad).tolist()
                level = max(math.cos(math.radians(one["el_deg"] or 0.0)), 1e-9)
                one["sigma_deg"] = min(math.hypot(one["sigma_deg"], across_deg / level), 90.0)
                if one["sigma_el_deg"] is not None:
                    one["sigma_el_deg"] = min(math.hypot(one["sigma_el_deg"], *up_deg), 90.0)
                one["snr_db"] = (one["snr_db"] or 0.0) + 10 * math.log10(power / _ALONE)
                detections.append(one)
        return sorted(detections, key=itemgetter("snr_db"), reverse=True)[: self._sources]

    def _likeliest(
        self, covariance: ComplexArray, snapshots: float, start: FloatArray
    ) -> tuple[list[Detection], int]:
        """Return the maximum-likelihood detections, and how many more sources are out of view."""
        rows = self._locate(covariance[None], snapshots, start, whole=True)[0].tolist()
        seen = [row for row in rows if row[0] != UNSEEN]
        return detections_of(seen), len(rows) - len(seen)

    def _locate(
        self,
        covariances: ComplexArray,
        snapshots: float,
        start: FloatArray,
        whole: bool = False,
    ) -> tuple[FloatArray, IntArray, IntArray]:
        stack = np.ascontiguousarray(covariances, np.complex128)
        known = self._sources or 0, self._errors
        found = self._entry(*known, stack, float(snapshots), float(self.bandwidth), start, whole)
        if self._further_deg is not None:
            rows = found[0]
            rows[:, 3] = np.hypot(
                rows[:, 3], self._further_deg[rows[:, 1].round().astype(int) % 360]
            )
        return found

    @functools.cached_property
    def _entry(self) -> Callable[..., tuple[FloatArray, IntArray, IntArray]]:
        """`locate_each`, given the arguments that every frame shares."""
        fixed = (self._array, self._scan, self._window)
        varying = (0, self._errors, np.empty((0, 0, 0), np.complex128), 1.0, 0.0, _NO_START, False)
        signature = tuple(map(numba.typeof, fixed + varying))
        finish_compiling()
        return functools.partial(entry_point(locate_each, signature), *fixed)

    def _by_spectrum(
        self, covariance: ComplexArray, likeliest: list[Detection], count: int
    ) -> list[Detection]:
        spectrum = spectrum_of(self.method, covariance, count)
        seeds = vectors_of(likeliest)
        wanted = self._sources or len(likeliest)
        peaks = highest_peaks(self._array, self._scan, self._window, spectrum, seeds, wanted)
        powers_db = snrs_db(covariance, self._array.steering(*angles_deg(peaks))).tolist()
        detections = []
        closeness = peaks @ seeds.T
        sources = dict(enumerate(closeness.argmax(axis=1))) | dict(nearest_pairs(-closeness))
        for peak, source in sources.items():
            # Where two sources share a peak, the next is a sidelobe, with no power of its own.
            if powers_db[peak] > NO_POWER_DB or peak == 0 or self._sources:
                detections.append(self._restated(likeliest[source], peaks[peak]))
                detections[-1]["snr_db"] = powers_db[peak]
        return detections

    def _pencil_cosines(
        self, line: Line, covariance: ComplexArray, samples: ComplexArray | None, count: int
    ) -> FloatArray:
        count = min(count, _most_sources(line, self.method))
        if self.needs_samples and samples is not None:
            return _FROM_SAMPLES[self.method](line.arrange_samples(samples), line, count)
        if self.method == "pencil_multi":
            return multi_snapshot_cosines(line.arrange(covariance), line, count)
        return pencil_cosines(line.arrange(covariance), line.runs, line.spacing_wl, count)

    def _by_pencil(
        self, line: Line, cosines: FloatArray, likeliest: list[Detection]
    ) -> list[Detection]:
        """The pencil cannot tell grating lobes or sides apart, so the likeliest are taken."""
        seeds = vectors_of(likeliest)
        along = seeds @ line.axis
        cycles = (cosines[:, None] - along) * line.spacing_wl
        offsets = (cycles - np.round(cycles)) / line.spacing_wl
        detections = []
        for root, source in nearest_pairs(np.abs(offsets)):
            front = line.directions(along[[source]] + offsets[root, source])[0]
            back = 2 * (front @ line.axis) * line.axis - front
            nearer = front if (front - back) @ seeds[source] >= 0 else back
            detections.append(self._restated(likeliest[source], nearer))
        return detections

    def _restated(self, likeliest: Detection, direction: FloatArray) -> Detection:
        az_rad, el_rad = nearest_in_view(self._window, tuple(direction.tolist()))
        return restated(likeliest, math.degrees(az_rad), math.degrees(el_rad))


def _check_request(array: Manifold, method: str, sources: int | None) -> None:
    if method not in METHODS:
        raise InputError(f"[doa] has no method {method!r}. Choose from {', '.join(METHODS)}.")
    if array.channels < 2:
        raise InputError("[doa] has one channel, and a direction needs two. Use more channels.")
    if sources is not None and not 1 <= sources < array.channels:
        raise InputError(
            f"[doa] asks for {sources} sources, but {array.channels} channels can find from 1 to "
            f'{array.channels - 1}. Set sources within that, or to "auto".'
        )


def _most_sources(line: Line, method: str) -> int:
    return most_in_a_snapshot(line.runs) if method in _FROM_SAMPLES else line.most_sources


def _line_for(array: Manifold, view: View, method: str, sources: int | None) -> Line:
    found = line_of(array) if view.el_range_deg is None else None
    if found is None:
        raise InputError(
            f'[doa] method = "{method}" needs identical channels on one line: single elements, or '
            'equal subarrays. Use method = "auto", which takes any array.'
        )
    if sources is not None and sources > (most := _most_sources(found, method)):
        raise InputError(
            f'[doa] asks for {sources} sources, but method = "{method}" can find '
            f"{most} on evenly spaced runs of up to {max(map(len, found.runs))} channels. "
            'Lower sources, or use method = "auto".'
        )
    sites = np.ptp(found.places_wl) / found.spacing_wl
    if method in ("virtual_fill", "three_step") and sites > MAX_SITES:
        raise InputError(
            f'[doa] method = "{method}" would fill {sites:.0f} sites, and the limit is '
            f'{MAX_SITES}. Use method = "auto".'
        )
    return found
