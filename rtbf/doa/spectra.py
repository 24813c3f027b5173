"""Spatial spectra and their exact peaks: Bartlett, Capon (1969) and MUSIC (Schmidt, 1986)."""

from dataclasses import dataclass

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.respond import respond
from rtbf.doa.counting.rank import FLOOR
from rtbf.doa.search.choice import Window, into_view
from rtbf.doa.search.linear import inner, normalise
from rtbf.doa.search.scan import Scan, scan_power, take_peak, unit_responses
from rtbf.doa.search.sphere import Vector, angles_deg, angles_rad, mirrored, row_of, set_row, turned
from rtbf.jit import compiled, internal
from rtbf.ndarrays import ComplexArray, FloatArray

SPECTRAL_METHODS = ("bartlett", "capon", "music")

_SPARE_PEAKS = 4
NO_POWER_DB = -99.0  # `snrs_db` gives less where the fit finds none
_SAME_RESPONSE = 0.9999
_EDGE_RAD = 1e-3


@dataclass(frozen=True)
class Spectrum:
    """A function of p = Σ |aᴴv|², over the rows v of `vectors`, for a unit response a.

    It is `scale` · p, or `scale` / p where `reciprocal`.
    """

    vectors: ComplexArray
    reciprocal: bool
    scale: float

    def of_power(self, power: FloatArray) -> FloatArray:
        """Return the spectrum, given p."""
        return self.scale / np.maximum(power, 1e-20) if self.reciprocal else self.scale * power

    def at(self, steering: ComplexArray) -> FloatArray:
        """Return the spectrum for responses of shape (*directions, channels)."""
        power = np.sum(np.abs(unit_responses(steering).conj() @ self.vectors.T) ** 2, axis=-1)
        return self.of_power(power)


def spectrum_of(method: str, covariance: ComplexArray, sources: int) -> Spectrum:
    """Return a method's spectrum. Bartlett's and Capon's are powers, which white noise keeps."""
    values, columns = np.linalg.eigh(covariance)
    largest = max(float(values[-1]), 1e-300)
    shares, rows = np.maximum(values / largest, FLOOR)[:, None], columns.T.copy()
    if method == "music":
        return Spectrum(rows[: len(rows) - sources], True, 1.0)
    if method == "capon":
        return Spectrum(rows / np.sqrt(shares), True, largest)
    return Spectrum(rows * np.sqrt(shares), False, largest)


def highest_peaks(
    array: Manifold, scan: Scan, window: Window, spectrum: Spectrum, seeds: FloatArray, count: int
) -> FloatArray:
    """Return (at most count, 3): the highest peaks in view, highest first.

    Peaks are sought from the grid and from (n, 3) `seeds`, which can part two peaks in one cell.
    Of directions with the same response only one is given, a seed's if there is one.
    """
    sign = -1.0 if spectrum.reciprocal else 1.0
    seeds = np.resize(seeds, (max(count, len(seeds)), 3))  # each brings two more from the grid
    peaks = _tops_in_view(array, scan, window, spectrum.vectors, sign, np.ascontiguousarray(seeds))
    responses = unit_responses(array.steering(*angles_deg(peaks)))
    repeated = np.triu(np.abs(responses.conj() @ responses.T) > _SAME_RESPONSE, 1).any(axis=0)
    order = np.argsort(-spectrum.at(responses[~repeated]), kind="stable")
    return peaks[~repeated][order[:count]]


def snrs_db(covariance: ComplexArray, steering: ComplexArray) -> FloatArray:
    """Return the SNR per element of sources with (sources, channels) responses, fitted jointly."""
    total = covariance.trace().real
    matrix, beams = covariance / total, np.linalg.pinv(steering.T)
    seen = beams @ matrix
    spare = len(matrix) - len(steering)
    noise = max((1 - np.sum(seen * steering).real) / spare, FLOOR)
    powers = np.sum((seen - noise * beams) * beams.conj(), axis=1).real
    return 10 * np.log10(np.maximum(powers / noise, FLOOR))


@compiled
def _tops_in_view(
    array: Manifold,
    scan: Scan,
    window: Window,
    vectors: ComplexArray,
    sign: float,
    seeds: FloatArray,
) -> FloatArray:
    """Return (count, 3): the maxima of sign · p that the seeds and the grid's peaks lead to."""
    heights = scan_power(array, scan, vectors)
    for point in range(len(heights) if sign < 0 else 0):
        heights[point] = 1 / max(heights[point], 1e-20)
    tops, count = np.empty((3 * len(seeds) + _SPARE_PEAKS, 3)), 0
    for turn in range(len(tops)):
        start = row_of(seeds, turn) if turn < len(seeds) else take_peak(scan, heights)[0]
        top = _climb(array, scan.axes, scan.step_rad / 4, vectors, sign, start)
        if scan.mirrors and into_view(window, top)[2] >= _EDGE_RAD:
            top = mirrored(top, scan.normal)
        if into_view(window, top)[2] < _EDGE_RAD:
            set_row(tops, count, top)
            count += 1
    return tops[:count]


@internal
def _climb(
    array: Manifold, axes: int, step_rad: float, vectors: ComplexArray, sign: float, here: Vector
) -> Vector:
    """Return the nearest maximum of sign · p, by a compass search with a shrinking step."""
    response = np.empty((1, vectors.shape[1]), np.complex128)
    height = sign * _power(array, vectors, here, response)
    for _ in range(400):
        start = here
        for across, up in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            if axes == 2 or up == 0:
                trial = turned(start, across * step_rad, up * step_rad)
                tried = sign * _power(array, vectors, trial, response)
                if tried > height:
                    here, height = trial, tried
        if here == start:
            step_rad /= 3
        if step_rad < 1e-8:
            break
    return here


@internal
def _power(
    array: Manifold, vectors: ComplexArray, direction: Vector, response: ComplexArray
) -> float:
    az_rad, el_rad = angles_rad(direction)
    respond(array, az_rad, el_rad, response)
    normalise(response, 0)
    power = 0.0
    for row in range(len(vectors)):
        value = inner(response, 0, vectors, row)
        power += value.real**2 + value.imag**2
    return power
