"""The signals in a covariance, and the channels that hear too little or too much of them."""

import math

import numpy as np

from rtbf.calibrate import thresholds as limits
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray


class Signals:
    """The signals in a covariance of some channels, with the calibration's gains divided out."""

    def __init__(self, covariance: ComplexArray, snapshots: int, kept: IntArray) -> None:
        self.kept, matrix = kept, covariance[kept[:, None], kept]
        size, self.powers = len(kept), np.abs(matrix.diagonal()) + 1e-300
        scales, self.loaded = np.sqrt(self.powers), matrix + 1e-7 * np.diag(self.powers)
        # Each channel at its own level, so that a noisy one passes for no signal.
        values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
        values, vectors = values[::-1], vectors.T[::-1]
        noise = max(float(values[size // 2 :].mean()), 1e-9)
        edge = 1.15 * (1 + (math.sqrt(size) + 2) / math.sqrt(snapshots)) ** 2 * noise
        self.rank = int(np.sum(values > max(edge, noise + limits.LESSER * (values[0] - noise))))
        self.count = int(np.sum(values > edge))
        self.vectors = np.linalg.qr((vectors[: max(self.count, 1)] * scales).T)[0].T
        power = max(values[0] - noise, 1e-9)
        self.snr = power / size / noise
        # The share of the first vector that is error.
        self.chance = size * noise * values[0] / (snapshots * power**2)

    def noise_sizes(self) -> FloatArray:
        """Return each channel's rms noise beneath one source. It tells of the receiver's gain."""
        unshared = 1 / np.linalg.inv(self.loaded).diagonal().real  # what the others cannot predict
        shares = np.abs(self.vectors[0]) ** 2 / unshared
        own = np.abs(unshared * (1 - shares / shares.sum() * min(self.snr, 1)))
        return np.asarray(np.sqrt(own + 1e-12 * self.powers))

    @property
    def is_one(self) -> bool:
        """Whether one source stands clear of the noise, and of any others."""
        return self.rank == 1 and self.chance < limits.CLEAR


def twins_in(rows: ComplexArray, covariance: ComplexArray, kept: IntArray) -> list[int]:
    """Return two of the `kept` (channels, snapshots) that share even their noise, or none."""
    if len(kept) == 2:
        return kept.tolist() if np.array_equal(*rows[kept]) else []
    scales = np.sqrt(covariance.diagonal().real[kept]) + 1e-150
    coherence = covariance[kept[:, None], kept] / np.outer(scales, scales)
    pair = kept[list(divmod(np.abs(np.triu(coherence, 1)).argmax(), len(kept)))]
    one, other = rows[pair, :1024].astype(np.complex128)
    apart = (
        1
        - abs(np.vdot(one, other)) ** 2 / (np.vdot(one, one) * np.vdot(other, other) + 1e-300).real
    )
    # Single precision hides any noise that is less than this.
    return (
        pair.tolist() if max(apart, 3e-8) < limits.TWINS * np.linalg.eigvalsh(coherence)[1] else []
    )


def is_fade(covariance: ComplexArray, quiet: tuple[int, ...]) -> bool:
    """Whether channels with next to no signal have their noise, and echoes show on the rest."""
    rest, powers = np.setdiff1d(np.arange(len(covariance)), quiet), covariance.diagonal().real
    if len(rest) < 3 or not powers.min() > 0:
        return False
    if powers.min() < np.linalg.eigvalsh(covariance[rest[:, None], rest])[0] / 4:
        return False
    return bool(1 - np.sqrt(powers[rest]).mean() ** 2 / powers[rest].mean() > limits.FADE_RIPPLE)
