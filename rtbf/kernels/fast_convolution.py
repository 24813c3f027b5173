"""Many bands from one stream, by fast convolution (Borgerding 2006)."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rtbf.kernels.band_shape import decimation_for, reach_of, response
from rtbf.kernels.fir import TURN
from rtbf.kernels.prediction import REACHES_TO_PREDICT_FROM, continuation
from rtbf.kernels.rows import fill_rows, tapered_mean
from rtbf.ndarrays import ComplexArray, Samples

_SHORTEST_TRANSFORM = 2048
_REACHES_PER_TRANSFORM = 5  # at least. Two of them are overlap.
_DC_MEMORY = 65536  # snapshots, or one transform if that is longer


def transform_for(width: float) -> tuple[int, int]:
    """Return the overlap to either side, and the length of transform, that a band needs."""
    decimation = decimation_for(width)
    reach = decimation * math.ceil(reach_of(width) / decimation)
    return reach, max(
        2 ** math.ceil(math.log2(_REACHES_PER_TRANSFORM * reach)), _SHORTEST_TRANSFORM
    )


class SharedTransform:
    """`groups` are the centres and widths, in cycles a snapshot, of bands that share a decimation.

    `ready_until` is the snapshot up to which it has given all of their samples.
    """

    def __init__(
        self,
        groups: Sequence[tuple[list[Fraction], list[float]]],
        channels: int,
        first_sample: int,
    ) -> None:
        narrowest = min(min(widths) for _, widths in groups)
        coarsest, (self._reach, size) = decimation_for(narrowest), transform_for(narrowest)
        self._groups = [_Group(*group, size, self._reach) for group in groups]
        self.lag = size - self._reach
        self._buffer = np.zeros((channels, size), np.complex64)
        self._start = first_sample - first_sample % coarsest - self._reach  # of the buffer
        self._filled = first_sample - self._start
        self._first_sample = self.ready_until = first_sample
        self._dc: Samples | None = None  # (channels, 1)
        self._dc_weight = 0.0

    def push(self, samples: Samples, offset: ComplexArray | None) -> list[list[Samples]]:
        """Take the next snapshots. Return each transform's (bands, count, channels) for each group.

        With an `offset`, (channels,), DC is removed. It is only a first guess, which the bank
        corrects as it goes, because a frame's mean is biased by strong signals outside the bands.
        """
        if offset is None:
            self._dc = None
        elif self._dc is None:
            self._dc = np.nan_to_num(offset).astype(np.complex64)[:, None]
        size, done, made = self._buffer.shape[1], 0, []
        while done < len(samples):
            piece = samples[done : done + size - self._filled]
            fill_rows(piece, self._buffer[:, self._filled : self._filled + len(piece)])
            self._filled += len(piece)
            done += len(piece)
            if self._filled == size:
                self._prepare()
                made.append(self._convolve(self._start + size - self._reach))
        return made

    def finish(self) -> list[list[Samples]]:
        """Return the rest, up to the last snapshot that was pushed."""
        end = self._start + self._filled
        made: list[list[Samples]] = []
        if end == self.ready_until:
            return made
        self._prepare()
        known = min(end - self._first_sample, REACHES_TO_PREDICT_FROM * self._reach, self._filled)
        rest = self._predicted(self._buffer[:, self._filled - known : self._filled], self._reach)
        while self.ready_until < end:
            room = self._buffer[:, self._filled :]
            room[:] = 0
            room[:, : rest.shape[1]] = rest[:, : room.shape[1]]
            rest = rest[:, room.shape[1] :]
            made.append(self._convolve(min(end, self._start + self._buffer.shape[1] - self._reach)))
        self._filled = end - self._start
        return made

    def _prepare(self) -> None:
        """Measure the DC in the buffer, and fill in what lies before the first sample."""
        missing = max(self._first_sample - self._start, 0)
        if self._dc is not None:
            fresh = self._start + self._filled - self.ready_until - self._reach * (not missing)
            heard = self._buffer[:, missing : self._filled]
            self._dc_weight *= max(1 - fresh / _DC_MEMORY, 0.0)
            # What is loud says little of the DC, and one upset must not linger in it.
            some = heard[:, :: heard.shape[1] // 64 or 1].astype(complex)
            if fresh and 0 < (energy := np.vdot(some, some).real) < math.inf:
                self._dc_weight += (weight := fresh * some.size / energy)
                step = tapered_mean(heard)[:, None] - self._dc
                self._dc += np.nan_to_num(weight / self._dc_weight * step, posinf=0, neginf=0)
        if missing:
            stop = min(self._filled, missing + REACHES_TO_PREDICT_FROM * self._reach)
            backwards = self._buffer[:, missing:stop][:, ::-1]
            self._buffer[:, :missing] = self._predicted(backwards, missing)[:, ::-1]

    def _predicted(self, past: Samples, count: int) -> Samples:
        dc = 0 if self._dc is None else self._dc
        return continuation(past - dc, count) + dc

    def _convolve(self, stop_sample: int) -> list[Samples]:
        """Filter the full buffer as far as `stop_sample`, and keep its end as the next overlap."""
        from scipy import fft

        overlap = self._buffer[:, -2 * self._reach :].copy()
        spectrum = fft.fft(self._buffer, overwrite_x=True)
        if self._dc is not None:
            spectrum[:, :1] -= spectrum.shape[1] * self._dc
        made = [g.add(spectrum, self._start, self.ready_until, stop_sample) for g in self._groups]
        self.ready_until = stop_sample
        self._filled = overlap.shape[1]
        self._buffer[:, : self._filled] = overlap
        self._start += self._buffer.shape[1] - self._filled
        return made


class _Group:
    """The bands that share a decimation. Frequencies are in cycles a snapshot."""

    def __init__(self, centers: list[Fraction], widths: list[float], size: int, reach: int) -> None:
        self._decimation = decimation = decimation_for(widths[0])
        self._steps = np.array([round(center * TURN) % TURN for center in centers], np.uint64)
        length = size // decimation
        nearest = np.array([round(center * size) for center in centers])[:, None]
        remainders = np.array(centers, float)[:, None] - nearest / size
        around = np.fft.ifftshift(np.arange(length) - length // 2)
        self._bins = (nearest + around) % size
        gains = np.array(list(map(response, around / size - remainders, widths)))
        self._gains = (gains / decimation).astype(np.complex64)
        snapshots = np.arange(0, size - reach, decimation)
        self._fine_tuning = np.exp(-2j * np.pi * remainders * snapshots).astype(np.complex64)

    def add(self, spectrum: Samples, origin: int, start_sample: int, stop_sample: int) -> Samples:
        """Make the samples between two snapshots, from a transform that begins at `origin`."""
        from scipy import fft

        first, stop = self._index(start_sample - origin), self._index(stop_sample - origin)
        slices = spectrum.take(self._bins, axis=1)
        slices *= self._gains
        samples = fft.ifft(slices, overwrite_x=True)[:, :, first:stop]
        turns = self._steps * np.uint64(origin % TURN) / float(TURN)
        phases = np.exp(-2j * np.pi * turns).astype(np.complex64)
        samples *= self._fine_tuning[:, first:stop] * phases[:, None]
        return samples.transpose(1, 2, 0)

    def _index(self, sample: int) -> int:
        return -(-sample // self._decimation)
