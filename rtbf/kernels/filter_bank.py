"""Many bands from one stream, by fast convolution (Borgerding 2006)."""

import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.kernels.band_shape import decimation_for, reach_of, response
from rtbf.kernels.prediction import continuation
from rtbf.kernels.rows import fill_rows, tapered_mean
from rtbf.limits import MAX_BANDS, MAX_FRAME_BYTES
from rtbf.ndarrays import ComplexArray, Samples

NARROWEST_SHARE = 1 / 20_000  # of the sample rate

_SHORTEST_TRANSFORM = 2048
_REACHES_PER_TRANSFORM = 5  # at least. Two of them are overlap.
_REACHES_TO_PREDICT_FROM = 4
_DC_MEMORY = 65536  # snapshots, or one transform if that is longer
_TURN = 2**64  # phases are integers that wrap, and so stay exact at any sample index


class FilterBank:
    """Cuts `bands`, each (offset_hz, bandwidth_hz), out of a stream that starts at `first_sample`.

    A band's sample k stands at snapshot k × its entry in `decimations`, with no delay.
    `independent_shares` is each band's noise bandwidth over its sample rate.
    `ready_until` is the snapshot up to which `take` has every band's samples. What lies beyond
    the stream's ends is predicted, for up to `most_predicted` snapshots.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        channels: int,
        bands: Sequence[tuple[float, float]],
        first_sample: int,
        most_predicted: int | None = None,
    ) -> None:
        _check_bands(sample_rate_hz, bands)
        widths = [bandwidth_hz / sample_rate_hz for _, bandwidth_hz in bands]
        self.decimations = [decimation_for(width) for width in widths]
        coarsest = max(self.decimations)
        self._reach = coarsest * math.ceil(reach_of(min(widths)) / coarsest)
        size = 2 ** math.ceil(math.log2(_REACHES_PER_TRANSFORM * self._reach))
        size = max(size, _SHORTEST_TRANSFORM)
        _check_memory(size, channels, self.decimations)

        self.lag = size - self._reach  # the most by which `ready_until` trails what was pushed
        self._most_predicted = most_predicted or size
        self._groups = []
        self.independent_shares = [0.0] * len(bands)
        for decimation in set(self.decimations):
            members = [band for band, own in enumerate(self.decimations) if own == decimation]
            centers = [Fraction(bands[band][0]) / Fraction(sample_rate_hz) for band in members]
            own_widths = [widths[band] for band in members]
            group = _Group(centers, own_widths, decimation, size, self._reach, channels)
            self._groups.append((members, group))
            for band, share in zip(members, group.independent_shares, strict=True):
                self.independent_shares[band] = share

        self._buffer = np.zeros((channels, size), np.complex64)
        self._start = first_sample - first_sample % coarsest - self._reach  # of the buffer
        self._filled = first_sample - self._start
        self._first_sample = self.ready_until = first_sample
        self._dc: Samples | None = None  # (channels, 1)
        self._dc_weight = 0.0

    def warm_up(self) -> None:
        """Import and plan the transforms."""
        from scipy import fft

        fft.fft(self._buffer[:1])

    def push(self, samples: Samples, offset: ComplexArray | None) -> None:
        """Take in the next snapshots. NaN counts as zero.

        With an `offset`, (channels,), DC is removed. It is only a first guess, which the bank
        corrects as it goes, because a frame's mean is biased by strong signals outside the bands.
        """
        if offset is None:
            self._dc = None
        elif self._dc is None:
            self._dc = np.nan_to_num(offset).astype(np.complex64)[:, None]
        size, done = self._buffer.shape[1], 0
        while done < len(samples):
            piece = samples[done : done + size - self._filled]
            fill_rows(piece, self._buffer[:, self._filled : self._filled + len(piece)])
            self._filled += len(piece)
            done += len(piece)
            if self._filled == size:
                self._prepare()
                self._convolve(self._start + size - self._reach)

    def finish(self) -> None:
        """Make all that was pushed ready. What follows a gap needs a new bank."""
        end = self._start + self._filled
        if end == self.ready_until:
            return
        self._prepare()
        known = min(end - self._first_sample, _REACHES_TO_PREDICT_FROM * self._reach, self._filled)
        rest = self._predicted(self._buffer[:, self._filled - known : self._filled], self._reach)
        while self.ready_until < end:
            room = self._buffer[:, self._filled :]
            room[:] = 0
            room[:, : rest.shape[1]] = rest[:, : room.shape[1]]
            rest = rest[:, room.shape[1] :]
            self._convolve(min(end, self._start + self._buffer.shape[1] - self._reach))
        self._filled = end - self._start

    def take(self, stop_sample: int) -> list[Samples]:
        """Return each band's (count, channels) complex64 that stand before `stop_sample`."""
        taken: dict[int, Samples] = {}
        for members, group in self._groups:
            taken.update(zip(members, group.take(min(stop_sample, self.ready_until)), strict=True))
        return [taken[band] for band in range(len(taken))]

    def _prepare(self) -> None:
        """Measure the DC in the buffer, and fill in what lies before the first sample."""
        missing = max(self._first_sample - self._start, 0)
        if self._dc is not None:
            fresh = self._start + self._filled - self.ready_until - self._reach * (not missing)
            heard = self._buffer[:, missing : self._filled]
            self._dc_weight *= max(1 - fresh / _DC_MEMORY, 0.0)
            # What is loud says little of the DC, and one upset must not linger in it.
            some = heard[:, :: heard.shape[1] // 64 or 1].astype(complex)
            if 0 < (weight := fresh * some.size / (np.vdot(some, some).real + 1e-60)) < math.inf:
                self._dc_weight += weight
                step = tapered_mean(heard)[:, None] - self._dc
                self._dc += np.nan_to_num(weight / self._dc_weight * step, posinf=0, neginf=0)
        if missing:
            stop = min(self._filled, missing + _REACHES_TO_PREDICT_FROM * self._reach)
            backwards = self._buffer[:, missing:stop][:, ::-1]
            self._buffer[:, :missing] = self._predicted(backwards, missing)[:, ::-1]

    def _predicted(self, past: Samples, count: int) -> Samples:
        dc = 0 if self._dc is None else self._dc
        most = min(count, self._most_predicted)
        following = continuation(
            past[:, -_REACHES_TO_PREDICT_FROM * self._most_predicted :] - dc, most
        )
        return np.pad(following, ((0, 0), (0, count - most))) + dc

    def _convolve(self, stop_sample: int) -> None:
        """Filter the full buffer as far as `stop_sample`, and keep its end as the next overlap."""
        from scipy import fft

        overlap = self._buffer[:, -2 * self._reach :].copy()
        spectrum = fft.fft(self._buffer, overwrite_x=True)
        if self._dc is not None:
            spectrum[:, :1] -= spectrum.shape[1] * self._dc
        for _, group in self._groups:
            group.add(spectrum, self._start, self.ready_until, stop_sample)
        self.ready_until = stop_sample
        self._filled = overlap.shape[1]
        self._buffer[:, : self._filled] = overlap
        self._start += self._buffer.shape[1] - self._filled


class _Group:
    """The bands that share a decimation. Frequencies are in cycles a snapshot."""

    def __init__(
        self,
        centers: list[Fraction],
        widths: list[float],
        decimation: int,
        size: int,
        reach: int,
        channels: int,
    ) -> None:
        self._decimation = decimation
        self._steps = np.array([round(center * _TURN) % _TURN for center in centers], np.uint64)
        length = size // decimation
        nearest = np.array([round(center * size) for center in centers])[:, None]
        remainders = np.array(centers, float)[:, None] - nearest / size
        around = np.fft.ifftshift(np.arange(length) - length // 2)
        self._bins = (nearest + around) % size
        gains = np.array(list(map(response, around / size - remainders, widths)))
        self.independent_shares: list[float] = np.mean(gains**2, axis=1).tolist()
        self._gains = (gains / decimation).astype(np.complex64)
        snapshots = np.arange(0, size - reach, decimation)
        self._fine_tuning = np.exp(-2j * np.pi * remainders * snapshots).astype(np.complex64)
        self._nothing = np.empty((len(centers), 0, channels), np.complex64)
        self._waiting: deque[tuple[int, Samples]] = deque()  # a first k, and (bands, k, channels)

    def add(self, spectrum: Samples, origin: int, start_sample: int, stop_sample: int) -> None:
        """Make the samples between two snapshots, from a transform that begins at `origin`."""
        from scipy import fft

        first, stop = self._index(start_sample - origin), self._index(stop_sample - origin)
        slices = spectrum.take(self._bins, axis=1)
        slices *= self._gains
        samples = fft.ifft(slices, overwrite_x=True)[:, :, first:stop]
        turns = self._steps * np.uint64(origin % _TURN) / float(_TURN)
        phases = np.exp(-2j * np.pi * turns).astype(np.complex64)
        samples *= self._fine_tuning[:, first:stop] * phases[:, None]
        self._waiting.append((self._index(start_sample), samples.transpose(1, 2, 0)))

    def take(self, stop_sample: int) -> Samples:
        """Remove and return the (bands, count, channels) samples before a snapshot."""
        stop, pieces = self._index(stop_sample), [self._nothing]
        while self._waiting and self._waiting[0][0] < stop:
            first, samples = self._waiting.popleft()
            pieces.append(samples[:, : stop - first])
            if first + samples.shape[1] > stop:
                self._waiting.appendleft((stop, samples[:, stop - first :]))
        bands, _, channels = self._nothing.shape
        count = sum(piece.shape[1] for piece in pieces)
        return np.concatenate(pieces, axis=1, out=np.empty((bands, count, channels), np.complex64))

    def _index(self, sample: int) -> int:
        return -(-sample // self._decimation)


def _check_bands(sample_rate_hz: float, bands: Sequence[tuple[float, float]]) -> None:
    if not 1 <= len(bands) <= MAX_BANDS:
        raise InputError(f"There are {len(bands)} [[bands]]. Give from 1 to {MAX_BANDS}.")
    rate, narrowest_hz = format_hertz(sample_rate_hz, "S/s"), sample_rate_hz * NARROWEST_SHARE
    for number, (offset_hz, bandwidth_hz) in enumerate(bands, 1):
        if not bandwidth_hz >= narrowest_hz * (1 - 1e-9):
            raise InputError(
                f"[[bands]] #{number} is {format_hertz(bandwidth_hz)} wide, too narrow for {rate}. "
                f"Set bandwidth_hz to {format_hertz(narrowest_hz)} or more, or lower the rate."
            )
        if not abs(offset_hz) + bandwidth_hz / 2 <= sample_rate_hz / 2 * (1 + 1e-9):
            raise InputError(
                f"[[bands]] #{number} runs from {format_hertz(offset_hz - bandwidth_hz / 2)} to "
                f"{format_hertz(offset_hz + bandwidth_hz / 2)}, but {rate} covers only "
                f"±{format_hertz(sample_rate_hz / 2)}. offset_hz counts from the radio's "
                "center_hz: change one of them, narrow the band, or raise the sample rate."
            )


def _check_memory(size: int, channels: int, decimations: list[int]) -> None:
    samples = size * channels * (1 + sum(1 / decimation for decimation in decimations))
    if samples * np.dtype(np.complex64).itemsize > MAX_FRAME_BYTES:
        raise InputError(
            f"These [[bands]] need transforms of {size} snapshots on {channels} channels, which "
            f"take over {MAX_FRAME_BYTES >> 20} MiB. Widen the narrowest band, use fewer wide "
            "bands, or lower the sample rate."
        )
