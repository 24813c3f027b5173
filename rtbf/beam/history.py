"""The frames since a scene last changed: their long covariance, its parts, and the last samples."""

from collections import deque

import numpy as np

from rtbf.beam.excerpt import LEAST_SAMPLES, RUN_SAMPLES, Baseband, Cells, Excerpt, FrameSamples
from rtbf.ndarrays import ComplexArray

_MOST_PARTS = 16


class History:
    """`snapshots` counts them all, each by how well it is still remembered."""

    def __init__(self) -> None:
        self.snapshots = 0.0
        self._sum: ComplexArray = np.zeros((), np.complex128)
        self._parts: list[ComplexArray] = []  # sums of `_each` frames, but for the last
        self._sizes: list[float] = []
        self._each = self._in_last = 1
        self._short: deque[Baseband] = deque()
        self._samples: FrameSamples | None = None
        self._latest = 0.0

    @property
    def covariance(self) -> ComplexArray:
        """The mean, (channels, channels)."""
        return self._sum / self.snapshots

    @property
    def excerpt_frames(self) -> int:
        """How many frames the excerpt is taken from."""
        return max(len(self._short), 1)

    @property
    def excerpt_share(self) -> float:
        """The share of the history that the excerpt is taken from."""
        return min(self.excerpt_frames * self._latest / self.snapshots, 1.0)

    def add(
        self, covariance: ComplexArray, snapshots: float, samples: FrameSamples | None, kept: float
    ) -> None:
        """Take a frame, and scale all before it by `kept`. Long `samples` are not copied."""
        whole = snapshots * covariance
        self._sum, self.snapshots = kept * self._sum + whole, kept * self.snapshots + snapshots
        if self._in_last < self._each:
            self._parts[-1] = self._parts[-1] + whole
            self._sizes[-1] += snapshots
            self._in_last += 1
        else:
            self._make_room()
            self._parts.append(whole)
            self._sizes.append(snapshots)
            self._in_last = 1
        self._samples, self._latest = samples, snapshots
        if samples is None or len(samples.raw) >= RUN_SAMPLES:
            self._short.clear()
        elif len(samples.raw):  # it takes several short frames to show how signals differ
            self._short.append(samples.baseband())
            while len(self._short) > -(-RUN_SAMPLES // len(samples.raw)):
                self._short.popleft()

    def parts(self) -> Cells | None:
        """Return the covariances of successive parts, if there are several."""
        sizes = np.array(self._sizes)
        is_full = sizes >= sizes.max() / 2
        if np.count_nonzero(is_full) < 2:
            return None
        means = np.array(self._parts) / sizes[:, None, None]
        return Cells(means[is_full], float(sizes[is_full].min()))

    def excerpt(self) -> Excerpt | None:
        """Return some of the last samples, if there are enough. It must follow `add` at once."""
        if self._samples is None or not len(self._samples.raw):
            return None
        share = min(self._latest / len(self._samples.raw), 1.0)
        if self._short:
            whole = np.concatenate(self._short, axis=1)
            excerpt = Excerpt(whole, whole[:, -RUN_SAMPLES:], share)
        else:
            excerpt = self._samples.excerpt(share)
        return excerpt if excerpt.run.shape[1] * share >= LEAST_SAMPLES else None

    def _make_room(self) -> None:
        """Join the parts in pairs, or drop the first once they reach beyond what is remembered."""
        if len(self._parts) < _MOST_PARTS:
            return
        if sum(self._sizes) > 2 * self.snapshots:
            del self._parts[0], self._sizes[0]
            return
        self._parts = [*map(np.add, self._parts[::2], self._parts[1::2])]
        self._sizes = [*map(float.__add__, self._sizes[::2], self._sizes[1::2])]
        self._each *= 2
