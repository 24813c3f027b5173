"""A covariance split into the span of the sources above its noise, and that noise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbf.beam.excerpt import Cells, Excerpt
from rtbf.beam.separation import Evidence, part
from rtbf.beam.small import inverse
from rtbf.beam.thresholds import CHANCE_SIGMAS, NOISE_MARGIN, OWN_NOISE, OWN_NOISE_SHARE
from rtbf.ndarrays import ComplexArray, FloatArray

_DYNAMIC_RANGE = 1e-11
_PROOF = 0.8  # of the weakest mode: a noise under this shows that it holds a signal
_MOST_FILLED = 6  # channels. More are seldom all taken up by sources.


class Modes(NamedTuple):
    """`vectors` is (channels, channels). Its first `count` columns span the sources.

    `values` are the covariance's eigenvalues, largest first, and `noise` is a channel's.
    `unpredicted` is the power in each channel that the others cannot account for.
    """

    vectors: ComplexArray
    values: FloatArray
    count: int  # type: ignore[assignment]
    noise: float
    unpredicted: FloatArray

    @property
    def span(self) -> ComplexArray:
        """The sources' columns."""
        return self.vectors[:, : self.count]

    def is_own_noise(self, columns: ComplexArray) -> NDArray[np.bool_]:
        """Say which (channels, count) sources, in units of the noise, are only uneven noise.

        Such a one is no stronger than what the other channels cannot predict of each channel.
        """
        shares = np.abs(columns) ** 2
        limits = np.minimum(OWN_NOISE, OWN_NOISE_SHARE * shares.sum(axis=0))
        is_spare = self.count < len(self.values)
        return np.asarray(is_spare & (self.noise / self.unpredicted @ shares < limits))


def modes_of(
    covariance: ComplexArray,
    snapshots: float,
    excerpt: Excerpt | None = None,
    earlier: Modes | None = None,
) -> Modes:
    """Split a covariance that is not zero, and whose noise is roughly white.

    Eigenvalues alone miss a short burst, and cannot show as many sources as there are channels.
    An `excerpt` of the samples can, and so can the noise of some `earlier` modes.
    """
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
    rounding = max(_DYNAMIC_RANGE * values[0], -values[-1])
    unpredicted = 1 / (np.abs(vectors) ** 2 @ (1 / np.maximum(values, rounding)))
    count, noise = _count_above_noise(values.tolist(), snapshots, rounding)
    modes = Modes(vectors, values, count, noise, unpredicted)
    if len(values) < 2 or snapshots < 4 * len(values):
        return modes
    modes = _without_quiet_channels(modes)
    if values[-1] <= rounding:
        return modes
    ceiling = modes.noise
    if earlier and modes.count + 1 == len(values):
        rises = values / np.maximum(earlier.values, rounding)
        is_gain = rises.max() < math.sqrt(NOISE_MARGIN) * rises.min()
        ceiling = earlier.noise * (rises.min() if is_gain else 1.0)
    if excerpt and len(values) <= _MOST_FILLED:
        ceiling = min(ceiling, _noise_ceiling(modes, snapshots, excerpt))
    if NOISE_MARGIN * _noise_edge(1, snapshots) * ceiling < modes.noise:
        count = int(np.count_nonzero(values > NOISE_MARGIN * ceiling))
        return modes._replace(count=count, noise=max(float(ceiling), rounding))
    return _with_bursts(modes, snapshots, excerpt) if excerpt else modes


def _without_quiet_channels(modes: Modes) -> Modes:
    """Where a few channels are quiet, do not take the noise of all the rest for sources."""
    sizes = np.sqrt(np.maximum(modes.values[: modes.count] / modes.noise - 1, 0))
    count = int(np.flatnonzero(~modes.is_own_noise(modes.span * sizes)).max(initial=-1)) + 1
    if modes.count - count <= len(modes.values) - modes.count:
        return modes
    return modes._replace(count=count, noise=float(modes.values[count:].mean()))


def _noise_edge(channels: int, snapshots: float) -> float:
    """Return the ratio of largest to mean eigenvalue that white noise seldom exceeds."""
    return (1 + (math.sqrt(channels) + 1.5) / math.sqrt(snapshots)) ** 2


def _count_above_noise(values: list[float], snapshots: float, floor: float) -> tuple[int, float]:
    """Find the weakest eigenvalue that stands clear of the mean of all those below it."""
    channels = len(values)
    if snapshots < 2:  # one snapshot cannot tell noise from signal
        return min(1, channels - 1), max(floor, 1e-6 * values[0])
    # With few snapshots the smallest eigenvalues fall towards zero, and say nothing of the noise.
    most = min(channels - 1, max(1, int(snapshots / 2)))
    below = sum(values[most + 1 :])
    for count in range(most, 0, -1):
        below += values[count]
        if values[count - 1] * (channels - count) <= NOISE_MARGIN * below:
            continue
        spare = max(snapshots - count, 1.0)
        noise = max(below / (channels - count) * snapshots / spare, floor)
        if values[count - 1] > NOISE_MARGIN * _noise_edge(channels - count + 1, spare) * noise:
            return count, noise
    return 0, sum(values) / channels


def _noise_ceiling(modes: Modes, snapshots: float, excerpt: Excerpt) -> float:
    """Return the most that the noise can be, where what seems to be noise may be more sources."""
    white = excerpt.through((modes.vectors / np.sqrt(modes.values)).conj().T)
    ceilings = white.noise_ceilings() * modes.values
    if modes.count + 1 < len(ceilings) and ceilings.min() > _PROOF * modes.values[-1]:
        return math.inf
    unit = 1e-4 * modes.values[-1]
    white = white.through(np.diag(np.sqrt(modes.values / unit)))
    responses = part(Evidence(np.diag(modes.values / unit) + 0j, snapshots, white)).responses
    unmixer = inverse(responses)
    parted, gains = white.through(unmixer), (np.abs(unmixer) ** 2).sum(axis=1) / unit
    ceiling = float(min(ceilings.min(), (parted.noise_ceilings() / gains).min()))
    if ceiling > _PROOF * modes.values[-1]:
        return ceiling
    # A receiver's filters shape noise too, so a spectrum can lower a ceiling but prove none.
    return float(np.clip((parted.spectral_floors() / gains).min(), ceiling / 100, ceiling))


def _with_bursts(modes: Modes, snapshots: float, excerpt: Excerpt) -> Modes:
    """Add a source that is under the noise on average, but stands out for a moment or in a band."""
    count, spare = modes.count, len(modes.values) - modes.count
    if spare > 1 and modes.values[count] < _noise_edge(spare, snapshots) * modes.noise:
        return modes
    rest = excerpt.through(modes.vectors[:, count:].conj().T / math.sqrt(modes.noise))
    for cells, share in (rest.in_time(), 1.0), (rest.in_frequency(), rest.share):
        if (turn := _loudest(cells, share)) is not None:
            vectors = np.column_stack([modes.vectors[:, :count], modes.vectors[:, count:] @ turn])
            left = np.abs(turn[:, 1:].T) ** 2 @ modes.values[count:]
            noise = left.mean() if len(left) else modes.noise * np.median(rest.in_time().powers)
            return modes._replace(vectors=vectors, count=count + 1, noise=float(noise))
    return modes


def _loudest(cells: Cells, share: float) -> ComplexArray | None:
    """Return the modes of the cells that stand out, if one does. Noise fills a `share` of them."""
    energies, size = cells.powers.mean(axis=1), cells.covariances.shape[1]
    usual = np.sort(energies)[int((1 - share / 3) * len(energies))]
    loud = energies > usual * (1 + CHANCE_SIGMAS / math.sqrt(cells.snapshots * size))
    if not loud.any() or not usual > 0:
        return None
    values, vectors = np.linalg.eigh(cells.covariances[loud].mean(axis=0))
    floor = max(usual, values[:-1].sum() / max(size - 1, 1))
    edge = NOISE_MARGIN * _noise_edge(size, cells.snapshots * np.count_nonzero(loud))
    return vectors[:, ::-1] if values[-1] > edge * floor else None
