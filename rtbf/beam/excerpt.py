"""Some of a stretch's samples, and what their cells in time and frequency show."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbf.beam.thresholds import CHANCE_SIGMAS
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

Baseband = NDArray[np.complex64]

RUN_SAMPLES = 4096
LEAST_SAMPLES = 64
_SPREAD_PIECES, _PIECE_SAMPLES = 256, 64
_MOST_CELLS, _LEAST_CELL_SAMPLES = 64, 32


class Cells(NamedTuple):
    """(cells, rows, rows) covariances of `snapshots` each, whose noise is at most `noise`."""

    covariances: ComplexArray
    snapshots: float
    noise: float = 1.0

    @property
    def powers(self) -> FloatArray:
        """The diagonals, (cells, rows)."""
        return np.einsum("cii->ci", self.covariances).real

    def through(self, matrix: ComplexArray) -> "Cells":
        """Return the cells of `matrix @ x`."""
        return self._replace(covariances=matrix @ self.covariances @ matrix.conj().T)

    def joined(self, count: int) -> "Cells":
        """Return so many cells, each the mean of an equal share of these."""
        shape = self.covariances.shape
        means = _averagers(shape[0], count).dot(self.covariances.reshape(shape[0], -1))
        return Cells(
            means.reshape(count, *shape[1:]), self.snapshots * shape[0] / count, self.noise
        )


class Excerpt(NamedTuple):
    """(rows, samples) twice: pieces `spread` over the whole stretch, and one unbroken `run`.

    `share` is how many independent snapshots there are to a sample.
    """

    spread: Baseband
    run: Baseband
    share: float

    def through(self, matrix: ComplexArray) -> "Excerpt":
        """Return the excerpt of `matrix @ x`."""
        single = matrix.astype(np.complex64)
        return Excerpt(single @ self.spread, single @ self.run, self.share)

    def in_time(self) -> Cells:
        """Return the covariances of successive parts."""
        cells = _cells_of(self.spread)
        return cells._replace(snapshots=cells.snapshots * self.share)

    def in_frequency(self) -> Cells:
        """Return the covariances of parts of the spectrum, each as if it filled the band."""
        cells = _cells_of(self._spectra())
        return Cells(cells.covariances, cells.snapshots / 2, 1 / self.share)

    def bins_filled(self) -> FloatArray:
        """Return how many of the run's frequency bins each row fills, in effect."""
        powers = np.abs(self._spectra()).astype(float) ** 2
        return np.asarray(powers.sum(axis=1) ** 2 / ((powers**2).sum(axis=1) + 1e-300))

    def powers_while_on(self) -> FloatArray:
        """Return each row's power, with each moment counted by the power that it has."""
        rows, length = self.spread.shape
        size = min(_PIECE_SAMPLES, length)
        parts = (
            self.spread[:, : length - length % size].view(np.float32).reshape(rows, -1, 2 * size)
        )
        powers = np.einsum("rcs,rcs->rc", parts, parts).astype(float) / size
        return np.asarray((powers**2).sum(axis=1) / (powers.sum(axis=1) + 1e-300))

    def noise_ceilings(self) -> FloatArray:
        """Return the most noise that each row can hold, by its lulls and by its envelope.

        No signal has a steadier envelope than a constant one, so the estimate that assumes one
        (Pauluzzi and Beaulieu, 2000) is a ceiling for all.
        """
        time = self.in_time()
        lulls = np.sort(time.powers, axis=0)[len(time.powers) // 10]
        lulls *= 1 + 2 / math.sqrt(time.snapshots)
        squares = np.abs(self.run).astype(float) ** 2
        power = squares.mean(axis=1)
        steady = 2 * power**2 - (squares**2).mean(axis=1)
        chance = 2 * CHANCE_SIGMAS / math.sqrt(squares.shape[1] * self.share)
        steady *= steady > min(chance, 0.5) * power**2
        return np.maximum(np.minimum(lulls, power - np.sqrt(steady + 0.0)), 1e-7 * power)

    def spectral_floors(self) -> FloatArray:
        """Return the noise that each row would hold, if its quieter frequencies held only that."""
        powers = np.sort(self.in_frequency().powers, axis=0)
        return np.asarray(powers[int((1 - 0.7 * self.share) * len(powers))] * self.share)

    def _spectra(self) -> Baseband:
        from scipy import fft

        length = self.run.shape[1]
        window = np.sin(np.linspace(0, np.pi, length, dtype=np.float32)) ** 2
        spectra: Baseband = fft.fft(self.run * (window / math.sqrt(window @ window)))
        return spectra


class FrameSamples(NamedTuple):
    """A frame's samples, where `matrix @ (x - offset)` gives the channels that beams are formed on.

    `raw` is complex (snapshots, channels), or int16 (snapshots, channels, 2). A channel that
    `matrix` does not use may hold anything.
    """

    raw: Samples
    matrix: ComplexArray | None = None
    offset: ComplexArray | None = None

    def then(self, matrix: ComplexArray | None) -> "FrameSamples":
        """Return the samples of `matrix @ x`."""
        if matrix is None:
            return self
        return self._replace(matrix=matrix if self.matrix is None else matrix @ self.matrix)

    def baseband(self, samples: Samples | None = None) -> Baseband:
        """Return a (channels, snapshots) copy of its samples, or of these few of them."""
        chosen = self.raw if samples is None else samples
        if chosen.dtype.kind != "c":
            chosen = chosen.astype(np.float32).view(np.complex64)[:, :, 0]
        rows = np.array(chosen.T, np.complex64, order="C")
        if self.offset is not None:
            rows -= self.offset.astype(np.complex64)[:, None]
        if self.matrix is None:
            return rows
        rows[~self.matrix.any(axis=0)] = 0
        return np.asarray(self.matrix.astype(np.complex64) @ rows)

    def excerpt(self, share: float) -> Excerpt:
        """Return a bounded part of it, however long it is."""
        samples, length = self.raw, len(self.raw)
        start = max(length - RUN_SAMPLES, 0) // 2
        step = length // _SPREAD_PIECES
        if step <= _PIECE_SAMPLES:
            whole = self.baseband()
            return Excerpt(whole, whole[:, start : start + RUN_SAMPLES], share)
        pieces = samples[: step * _SPREAD_PIECES].reshape(_SPREAD_PIECES, step, *samples.shape[1:])
        spread = pieces[:, :_PIECE_SAMPLES].reshape(-1, *samples.shape[1:])
        run = samples[start : start + RUN_SAMPLES]
        return Excerpt(self.baseband(spread), self.baseband(run), share)


@functools.lru_cache(maxsize=512)
def _averagers(cells: int, count: int) -> ComplexArray:
    edges = np.linspace(0, cells, count + 1)[:, None]
    shares = np.diff(np.clip(edges - np.arange(cells), 0, 1), axis=0) * (count / cells)
    return shares.astype(np.complex128)


def _cells_of(rows: Baseband) -> Cells:
    length = rows.shape[1]
    count = min(length // _LEAST_CELL_SAMPLES, _MOST_CELLS)
    size = length // count
    parts = rows[:, : count * size].reshape(len(rows), count, size).transpose(1, 0, 2)
    return Cells((parts @ parts.conj().transpose(0, 2, 1)).astype(np.complex128) / size, size)
