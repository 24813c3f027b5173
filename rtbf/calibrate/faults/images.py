"""I/Q imbalance, measured blindly. A channel then gives s + β s*, and x − β x* takes the image out.

A signal is not correlated with the conjugate of its mirror frequency, and its image is. The fit
is by maximum likelihood over all channels, so a strong signal pins β down far below the noise.
"""

import numpy as np

from rtbf.calibrate.thresholds import IMAGE_SHOWS, USUAL_IMAGE, WORST_IMAGE
from rtbf.ndarrays import ComplexArray

_BANDS = 8
_STEPS = 3
_MEMORY = 0.95


class Pool:
    """What all looks so far say of β. One look fixes only what shows beside its own signals."""

    def __init__(self, channels: int) -> None:
        self._weights = np.zeros((channels, channels), np.complex128)
        self._sums = np.zeros(channels, np.complex128)

    def add(self, shares: ComplexArray, weights: ComplexArray) -> ComplexArray:
        """Take what `Mirrored.fit` gives, and return the likeliest β."""
        self._weights = _MEMORY * self._weights + weights
        self._sums = _MEMORY * self._sums + weights @ shares
        prior = np.eye(len(shares)) / USUAL_IMAGE**2
        return np.asarray(np.linalg.solve(self._weights + prior, self._sums), np.complex128)


class Mirrored:
    """The covariances of a few bands, and their products with their mirror bands."""

    def __init__(self, spectra: ComplexArray) -> None:
        """`spectra` is (channels, bins), in the order of a transform."""
        channels, bins = spectra.shape
        self._size = size = (bins // 2 - 2) // (_BANDS // 2)
        upper = spectra[:, 2 : 2 + size * _BANDS // 2]  # DC, and its leakage, are left out
        lower = spectra[:, :1:-1][:, 1 : 1 + upper.shape[1]]
        both = np.concatenate([upper, lower.conj()]).reshape(2 * channels, -1, size).swapaxes(0, 1)
        whole = (both @ both.conj().swapaxes(1, 2)).astype(np.complex128) / size
        up, down = slice(channels), slice(channels, None)
        own = np.concatenate([whole[:, up, up], whole[:, down, down].conj()])
        cross = np.concatenate([whole[:, up, down], whole[:, up, down].swapaxes(1, 2)])
        own += 1e-9 * np.abs(own).max() * np.eye(channels)
        self._mirror = np.roll(own, _BANDS // 2, axis=0).conj()
        # AM or BPSK on the very centre is its own mirror, far more than any image is.
        powers = _diagonals(own + self._mirror).real.sum(axis=1)
        is_proper = np.abs(_diagonals(cross)).sum(axis=1) < WORST_IMAGE * powers
        self._own, self._cross, self._mirror = (
            each[is_proper] for each in (own, cross, self._mirror)
        )

    def fit(self) -> tuple[ComplexArray, ComplexArray]:
        """Return the likeliest (channels,) β, and the inverse of its covariance."""
        shares = np.zeros(self._own.shape[1], np.complex128)
        curvature = np.diag(shares)
        for _ in range(_STEPS if len(self._own) else 0):
            weights = np.linalg.inv(self._corrected(shares))
            column = shares[:, None]
            cross = self._cross - column * self._mirror - self._own * shares
            cross += column * self._cross.conj().swapaxes(1, 2) * shares
            curvature = np.sum(weights * self._mirror.swapaxes(1, 2), axis=0)
            curvature += len(weights) * np.eye(len(shares))
            shares = shares + np.linalg.solve(curvature, _diagonals(weights @ cross).sum(axis=0))
        return shares, curvature * self._size / 2

    def is_better(self, shares: ComplexArray, than: ComplexArray) -> bool:
        """Whether one β takes something out of a band that stands above its noise with another."""
        ours, theirs = (np.linalg.slogdet(self._corrected(each))[1] for each in (shares, than))
        return bool(np.max(theirs - ours, initial=0) > IMAGE_SHOWS + 8 * len(shares) / self._size)

    def strongest(self) -> ComplexArray:
        """Return the (channels,) response of the strongest signal."""
        if not len(self._own):
            return np.ones(self._own.shape[1], np.complex128)
        band = _diagonals(self._own).real.sum(axis=1).argmax()
        return np.asarray(np.linalg.eigh(self._own[band])[1][:, -1])

    def _corrected(self, shares: ComplexArray) -> ComplexArray:
        mixed = self._cross * shares.conj()
        outer = np.outer(shares, shares.conj())
        return self._own - mixed - mixed.conj().swapaxes(1, 2) + outer * self._mirror


def _diagonals(matrices: ComplexArray) -> ComplexArray:
    return matrices.diagonal(axis1=1, axis2=2)
