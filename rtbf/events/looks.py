"""What a stretch of one transmission's cells says of its response."""

from dataclasses import dataclass

import numpy as np

from rtbf.events.thresholds import LEAST_ERROR, LEAST_KEPT
from rtbf.ndarrays import ComplexArray, FloatArray
from rtbf.track.emitters import Response

_TONE_SNAPSHOTS = 8.0


@dataclass
class Look:
    """(2, channels, channels) `sums` of x xᴴ, from `counts` independent snapshots.

    The first is of the cells that it has to itself. The second is of those that it shares with
    the transmissions whose responses are the rows of `others`. Noise has the power `floor` on
    channels that are multiplied by `gains`.
    """

    sums: ComplexArray
    counts: FloatArray
    others: ComplexArray
    floor: float
    gains: FloatArray

    @classmethod
    def of_tone(
        cls, vector: ComplexArray, energy: float, floor: float, gains: FloatArray
    ) -> "Look":
        """Return the look that says as much as a matched sum with that much SNR."""
        scaled, count = unit(vector * gains) / gains, _TONE_SNAPSHOTS
        sums = floor * (count * np.diag(gains**-2) + energy * np.outer(scaled, scaled.conj()))
        others = np.empty((0, len(gains)), np.complex128)
        return cls(np.array([sums, 0 * sums]), np.array([count, 0.0]), others, floor, gains)

    def plus(self, later: "Look", memory: float = 1.0) -> "Look":
        """Return the two together, with this one weighted by `memory`."""
        sums, counts = memory * self.sums + later.sums, memory * self.counts + later.counts
        others = later.others if later.counts[1] else self.others
        return Look(sums, counts, others, later.floor, later.gains)

    @property
    def is_shared(self) -> bool:
        """Whether it has too few cells to itself to stand on those."""
        return bool(self.counts[0] < min(self.counts[1] / 8, 64))

    @property
    def snapshots(self) -> float:
        """How many it stands on."""
        return float(self.counts[int(self.is_shared)])

    @property
    def covariance(self) -> ComplexArray:
        """The (channels, channels) covariance that it stands on."""
        return self.sums[int(self.is_shared)] / max(self.snapshots, 1e-9)

    def measure(self) -> "Measured":
        """Return its strongest signal but for the others."""
        gains, channels = self.gains, len(self.gains)
        covariance = self.covariance * np.outer(gains, gains)
        snapshots, blur = max(self.snapshots, 1.0), np.empty((0, 0), np.complex128)
        if self.is_shared and len(self.others):
            others = unit(self.others * gains)
            free = complement(others)
            values, vectors = np.linalg.eigh(free.conj().T @ covariance @ free)
            beam = free @ vectors[:, -1]
        else:
            values, vectors = np.linalg.eigh(covariance)
            beam = vectors[:, -1]
        rest = max(float(values[:-1].sum()) / (len(values) - 1), 0) if len(values) > 1 else np.inf
        noise = max(min(rest, self.floor), self.floor / 4)
        power = heard = max(float(values[-1]) - noise, noise / 100)
        vector = beam
        if len(values) < channels:
            # What moves with the beam's output is the whole response, and not only its free part.
            vector = beam + (covariance @ beam - values[-1] * beam) / heard
            size = float(np.vdot(vector, vector).real)
            theirs = np.einsum("ki,ij,kj->k", others.conj(), covariance, others).real
            blur = others / gains * np.sqrt(theirs / (heard * snapshots * size))[:, None]
            power *= size
        error = (channels - 1) * (heard + noise) * noise / (snapshots * heard * power)
        impurity = max(rest - self.floor, 0) * (len(values) - 1) / power if len(values) > 1 else 0
        response = Response(unit(vector / gains), max(error, LEAST_ERROR), blur)
        return Measured(response, power, noise, impurity, beam * gains)


@dataclass(frozen=True)
class Measured:
    """`power` is the signal's in a cell, over all channels, and `noise` is one channel's.

    `impurity` is the power that has yet another response, against the signal's. `beam` holds the
    (channels,) weights that it was heard with.
    """

    response: Response
    power: float
    noise: float
    impurity: float
    beam: ComplexArray


def unit(vectors: ComplexArray) -> ComplexArray:
    """Scale vectors to unit norm, along the last axis."""
    return vectors / np.sqrt((vectors * vectors.conj()).real.sum(-1, keepdims=True) + 1e-300)


def complement(vectors: ComplexArray) -> ComplexArray:
    """Return one or more orthonormal columns that have nothing of some unit rows."""
    values, basis = np.linalg.eigh(vectors.T @ vectors.conj())
    return basis[:, : max(int((values < LEAST_KEPT / 2).sum()), 1)]
