"""Many bands from one stream: each by its own filters, or else by one shared transform."""

import functools
import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from rtbf.config.units import format_hertz
from rtbf.errors import InputError
from rtbf.kernels.band_shape import decimation_for, response
from rtbf.kernels.cascade import Cascade, cost_of
from rtbf.kernels.fast_convolution import SharedTransform, transform_for
from rtbf.kernels.inputs import silence
from rtbf.kernels.vectors import VECTOR_BYTES
from rtbf.limits import MAX_BANDS
from rtbf.ndarrays import ComplexArray, Samples

NARROWEST_SHARE = 1 / 20_000  # of the sample rate

# What a sample of a forward and of an inverse transform costs, in 256-bit multiply-adds of one.
_FORWARD_COST, _INVERSE_COST = 170, 230
_MOST_TRANSFORM_SAMPLES = 1 << 21  # longer ones would hold up a live engine
_MOST_STACKED_SAMPLES = 1 << 17


class FilterBank:
    """Cuts `bands`, each (offset_hz, bandwidth_hz), out of a stream that starts at `first_sample`.

    A band's sample k stands at snapshot k × its entry in `decimations`, with no delay.
    `independent_shares` is each band's noise bandwidth over its sample rate. `shared` says whether
    to use the shared transform where it can be; by default, that goes by the cost.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        channels: int,
        bands: Sequence[tuple[float, float]],
        first_sample: int,
        shared: bool | None = None,
    ) -> None:
        _check_bands(sample_rate_hz, bands)
        self._centers = [Fraction(offset_hz) / Fraction(sample_rate_hz) for offset_hz, _ in bands]
        self._widths = [bandwidth_hz / sample_rate_hz for _, bandwidth_hz in bands]
        self.decimations = [decimation_for(width) for width in self._widths]
        self.independent_shares = list(map(_independent_share, self._widths))
        self._channels, self._first, self._wants_shared = channels, first_sample, shared
        self._cascades: list[tuple[Cascade, _Queue]] = []
        self._shared: SharedTransform | None = None
        self._queues: list[_Queue] = []  # those of the shared transform come first
        self._runs: list[tuple[int, int, int]] = []  # a queue, and a range of its bands

    @staticmethod
    def warm_up(channels: int) -> None:
        """Compile and import all that it needs."""
        for dtype in (np.int16, np.complex64):
            for shared in (False, True):
                bank = FilterBank(1.0, channels, [(0.0, 0.2)], 0, shared)
                bank.push(silence(64, channels, dtype), np.zeros(channels, np.complex128))
                bank.finish()

    @property
    def ready_until(self) -> int:
        """The snapshot up to which `take` has every band's samples."""
        parts = [cascade.ready_until for cascade, _ in self._cascades]
        return min([*parts, self._shared.ready_until] if self._shared else parts or [self._first])

    @property
    def lag(self) -> int:
        """The most by which that trails what was pushed, once the stream is under way."""
        parts = [cascade.lag for cascade, _ in self._cascades]
        return max([*parts, self._shared.lag if self._shared else 0])

    def push(self, samples: Samples, offset: ComplexArray | None) -> None:
        """Take in the next snapshots, which are finite.

        With an `offset`, (channels,), DC is removed. It is only a first guess, which the bank
        corrects as it goes, because a frame's mean is biased by strong signals outside the bands.
        """
        if not self._queues:
            self._begin(is_exact=samples.ndim == 3)
        for cascade, queue in self._cascades:
            queue.put(cascade.push(samples, offset))
        if self._shared:
            self._put_shared(self._shared.push(samples, offset))

    def finish(self) -> None:
        """Make all that was pushed ready. What follows a gap needs a new bank."""
        for cascade, queue in self._cascades:
            queue.put(cascade.finish(self._channels))
        if self._shared:
            self._put_shared(self._shared.finish())

    def take(self, stop_sample: int) -> Iterator[Samples]:
        """Yield the samples that stand before `stop_sample`, for each band in turn.

        Neighbours in the list come together where they can, as complex64 (bands, count, channels).
        """
        stop = min(stop_sample, self.ready_until)
        taken = [queue.take(stop) for queue in self._queues]
        for number, start, end in self._runs:
            pieces = taken[number] or [np.empty((end, 0, self._channels), np.complex64)]
            count = sum(piece.shape[1] for piece in pieces)
            most = max(_MOST_STACKED_SAMPLES // (count * self._channels or 1), 1)
            for first in range(start, end, most):
                parts = [piece[first : min(first + most, end)] for piece in pieces]
                whole = np.empty((len(parts[0]), count, self._channels), np.complex64)
                yield np.concatenate(parts, axis=1, out=whole)

    def _begin(self, is_exact: bool) -> None:
        widths, everyone = self._widths, range(len(self._widths))
        fitting = [
            n
            for n in everyone
            if transform_for(widths[n])[1] * self._channels <= _MOST_TRANSFORM_SAMPLES
        ]
        shares = self._wants_shared
        if shares is None:
            own = sum(cost_of(widths[n], self.decimations[n], is_exact) for n in fitting)
            inverse = _INVERSE_COST * sum(1 / self.decimations[n] for n in fitting)
            shares = own * 32 / VECTOR_BYTES > _FORWARD_COST + inverse
        if shares and fitting:
            self._queues = self._grouped(fitting)
            groups = [self._group_of(queue) for queue in self._queues]
            self._shared = SharedTransform(groups, self._channels, self._first)
        for queue in self._grouped([n for n in everyone if not (shares and n in fitting)]):
            cascade = Cascade(*self._group_of(queue), queue.decimation, self._first)
            self._cascades.append((cascade, queue))
            self._queues.append(queue)
        homes = {band: n for n, queue in enumerate(self._queues) for band in queue.bands}
        for number, run in itertools.groupby(everyone, homes.__getitem__):
            places = [self._queues[number].bands.index(band) for band in run]
            self._runs.append((number, places[0], places[-1] + 1))

    def _grouped(self, bands: list[int]) -> list["_Queue"]:
        return [
            _Queue([n for n in bands if self.decimations[n] == decimation], decimation, self._first)
            for decimation in sorted({self.decimations[n] for n in bands})
        ]

    def _group_of(self, queue: "_Queue") -> tuple[list[Fraction], list[float]]:
        return [self._centers[n] for n in queue.bands], [self._widths[n] for n in queue.bands]

    def _put_shared(self, transforms: list[list[Samples]]) -> None:
        for groups in transforms:
            for queue, samples in zip(self._queues, groups, strict=False):
                queue.put(samples)


class _Queue:
    """The (bands, count, channels) pieces that some bands of one decimation have ready."""

    def __init__(self, bands: list[int], decimation: int, first_sample: int) -> None:
        self.bands, self.decimation = bands, decimation
        self._next = -(-first_sample // decimation)
        self._pieces: deque[Samples] = deque()

    def put(self, samples: Samples) -> None:
        if samples.shape[1]:
            self._pieces.append(samples)

    def take(self, stop_sample: int) -> list[Samples]:
        stop, taken = -(-stop_sample // self.decimation), []
        while self._next < stop:
            piece, count = self._pieces.popleft(), stop - self._next
            if piece.shape[1] > count:
                self._pieces.appendleft(piece[:, count:])
            taken.append(piece[:, :count])
            self._next += taken[-1].shape[1]
        return taken


@functools.lru_cache(maxsize=MAX_BANDS)
def _independent_share(width: float) -> float:
    distances = np.linspace(-0.5, 0.5, 4096, endpoint=False) / decimation_for(width)
    return float(np.mean(response(distances, width) ** 2))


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
