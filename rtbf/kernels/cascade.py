"""A few bands, each by its own chain of filters: short ones that decimate, and then a sharp one.

The short filters are products of combs whose zeros lie across all that would alias into the band
(Lo Presti, 2000). The sharp one also undoes their droop and their half-sample delays.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rtbf.jit import compiled
from rtbf.kernels import fir
from rtbf.kernels.band_shape import TRANSITION, reach_of, response
from rtbf.kernels.inputs import part_of
from rtbf.kernels.prediction import REACHES_TO_PREDICT_FROM, continuation
from rtbf.kernels.rows import tapered_mean
from rtbf.ndarrays import ComplexArray, FloatArray, Samples

_LARGEST_FACTOR = 32
_ALIAS_GAIN = 10 ** (-85 / 20)
_DC_BLOCK = 256  # of a band's samples, and at least so many snapshots:
_DC_BLOCK_SNAPSHOTS = 4096
_DC_MEMORY = 65536  # snapshots, or one block if that is longer
_DESIGN_POINTS = 4096


def cost_of(width: float, decimation: int, is_exact: bool) -> float:
    """Return about how many multiply-adds of a whole sample a band takes for each one of input."""
    chain = _chain(width, decimation)
    (factor, taps), sharp = chain[0], 2 * reach_of(width * decimation / min(decimation, 2))
    return len(taps) / factor * (1 if is_exact else 2) + 12 / factor + sharp / decimation


@functools.lru_cache(maxsize=256)
def _chain(width: float, decimation: int) -> list[tuple[int, FloatArray]]:
    """Return each short filter's factor and taps. There is always one, to do the mixing."""
    left, edge = max(decimation // 2, 1), width * (1 + TRANSITION) / 2
    chain: list[tuple[int, FloatArray]] = []
    while left > 1 or not chain:
        factor = min(left, _LARGEST_FACTOR)
        chain.append((factor, _combs(factor, edge)))
        left, edge = left // factor, edge * factor
    return chain


def _combs(factor: int, edge: float) -> FloatArray:
    """Return the shortest such filter that lets nothing alias to within `edge` of DC."""
    inside, places = np.linspace(-edge, edge, 65), np.arange(factor)
    taps = np.ones(1, np.complex128)
    for order in range(1, 9 if factor > 1 else 0):
        taps = np.ones(1, np.complex128)
        for zero in edge * np.cos(np.pi * (np.arange(order) + 0.5) / order):
            taps = np.convolve(taps, np.exp(2j * np.pi * zero * (places - places.mean())))
        wanted, alias = (abs(_gains(taps.real, inside + shift)) for shift in (0, 1 / factor))
        if (alias < _ALIAS_GAIN * wanted).all():
            break
    return np.asarray(taps.real / taps.real.sum())


def _gains(taps: FloatArray, frequencies: FloatArray) -> ComplexArray:
    places = np.arange(len(taps)) - (len(taps) - 1) // 2
    return np.asarray(np.exp(2j * np.pi * np.outer(frequencies, places)) @ taps)


@functools.lru_cache(maxsize=256)
def _sharp_taps(width: float, widest: float, decimation: int, reach: int) -> FloatArray:
    before = max(decimation // 2, 1)
    frequencies = np.linspace(0, 0.5, _DESIGN_POINTS // 2 + 1)
    gains = response(frequencies, width * before).astype(np.complex128)
    passed, spacing = gains != 0, 1 / before
    for factor, taps in _chain(widest, decimation):
        gains[passed] /= _gains(taps, frequencies[passed] * spacing)
        spacing *= factor
    return np.fft.irfft(gains)[np.arange(reach, -reach - 1, -1)]


class _Filter:
    """Keeps the end of its input. Output k is centred on the input whose index is k × `factor`.

    `taps` is (outputs, length). It makes only outputs that rest wholly on the input, which starts
    at the index `first`. `next` is the index of the output that comes next.
    """

    def __init__(self, taps: FloatArray, factor: int, first: int) -> None:
        self.factor, self.length = factor, taps.shape[1]
        self.lead = (self.length - 1) // 2
        self.next, self.end = -(-(first + self.lead) // factor), first
        self.past: Samples | None = None
        self._taps = taps.astype(np.float32)[None, :, :, None].view(np.int32)
        self._mixing: tuple[Any, Any] = np.empty((0, 2), np.uint64), np.empty((0, 0), np.float32)

    def push(self, samples: Samples) -> Samples:
        """Take (inputs, snapshots, channels), and return (outputs, count, channels)."""
        past = samples[:, :0] if self.past is None else self.past
        start = self.next * self.factor - self.lead - (self.end - past.shape[1])
        count = max((past.shape[1] + samples.shape[1] - start - self.length) // self.factor + 1, 0)
        out = np.empty((self._taps.shape[1], count, samples.shape[2]), np.complex64)
        if count:
            sources = past.ctypes.data, past.shape[1], samples.ctypes.data, samples.shape[1]
            run = fir.kernel(part_of(samples[0]), len(self._mixing[0]) > 0)
            run(sources, start, self.factor, self._taps, self.next, *self._mixing, out)
        self.next, self.end = self.next + count, self.end + samples.shape[1]
        kept = REACHES_TO_PREDICT_FROM * self.lead + 2
        if samples.shape[1] < kept:
            samples = np.concatenate([past, samples], axis=1)
        self.past = samples[:, -kept:].copy()
        return out


class _Mixer(_Filter):
    """The first filter. It moves each of `centers`, in cycles a snapshot, to DC."""

    def __init__(self, shape: FloatArray, factor: int, first: int, centers: Sequence[Fraction]):
        super().__init__(shape[None], factor, first)
        self._shape, self._steps = shape, [round(each * fir.TURN) % fir.TURN for each in centers]

    def begin(self, is_exact: bool, channels: int) -> None:
        """Make the taps for a type of sample."""
        turns = np.array(self._steps, np.uint64) / fir.TURN
        taps = self._shape * np.exp(-2j * np.pi * np.outer(turns, np.arange(self.length)))
        scale = 1.0
        if is_exact:
            room = (2**31 - 1) // fir.TWELVE_BITS - self.length
            scale = min(32639 / self._shape.max(), room / (math.sqrt(2) * abs(self._shape).sum()))
            taps = (taps * scale).round()
            words = np.stack([taps.real, -taps.imag, taps.imag, taps.real], axis=-1)
            upper = (words / 256).round()
            self._taps = np.array([words, upper, words - 256 * upper], np.int16).view(np.int32)
        else:
            self._taps = taps.astype(np.complex64)[None, :, :, None].view(np.int32)
        steps = [[step * by % fir.TURN for by in (self.factor, -self.lead)] for step in self._steps]
        fine = np.exp(-2j * np.pi * np.outer(turns * self.factor % 1, np.arange(fir.FINE_STEPS)))
        tiled = (fine / scale).repeat(channels, 1).astype(np.complex64).view(np.float32)
        self._mixing = np.array(steps, np.uint64), tiled


class Cascade:
    """Bands that share a decimation. Frequencies are in cycles a snapshot.

    `ready_until` is the snapshot up to which it has given all of their samples.
    """

    def __init__(
        self, centers: Sequence[Fraction], widths: Sequence[float], decimation: int, first: int
    ) -> None:
        (factor, shape), *rest = _chain(max(widths), decimation)
        self._mixer = _Mixer(shape, factor, first, centers)
        self._short: list[_Filter] = [self._mixer]
        for factor, shape in rest:
            self._short.append(
                _Filter(np.tile(shape, (len(widths), 1)), factor, self._short[-1].next)
            )
        factor = min(decimation, 2)
        reach = reach_of(min(widths) * decimation / factor) + 2 * (factor > 1)
        taps = np.array([_sharp_taps(width, max(widths), decimation, reach) for width in widths])
        self._next = -(-first // decimation)
        self._sharp = _Filter(taps, factor, self._next * factor - reach)
        self._missing = self._short[-1].next - self._sharp.end
        self._early: list[Samples] | None = []  # until there is enough to predict the start from
        self._decimation, self._first, self.ready_until = decimation, first, first
        self._centers, self._widths = centers, widths
        self._dc_turns = -np.array(centers, float) * decimation / factor
        self._dc: _DcRemover | None = None
        self._is_begun = False

    @property
    def lag(self) -> int:
        """The most by which `ready_until` trails what was pushed, once it is under way."""
        lag, spacing = self._decimation * (self._dc.block if self._dc else 0), 1
        for each in (*self._short, self._sharp):
            lag, spacing = lag + (each.length - 1 - each.lead) * spacing, spacing * each.factor
        return lag

    def push(self, samples: Samples, offset: ComplexArray | None) -> Samples:
        """Take the next snapshots, and return the (bands, count, channels) that they complete."""
        if not self._is_begun:
            self._is_begun = True
            self._mixer.begin(samples.ndim == 3, samples.shape[1])
            if offset is not None:
                self._dc = _DcRemover.of(self._centers, self._widths, self._decimation, self._next)
        past = self._mixer.past
        if past is not None and past.dtype != samples.dtype:  # go on in floats
            self._mixer.past = _as_complex(past[0])[None]
            if past.dtype == np.int16:
                self._mixer.begin(False, samples.shape[1])
            samples = _as_complex(samples)
        samples = samples[None]
        for short in self._short:
            samples = short.push(samples)
        return self._sharpened(samples, None)

    def finish(self, channels: int) -> Samples:
        """Return the rest, up to the last snapshot that was pushed."""
        nothing = np.empty((len(self._widths), 0, channels), np.complex64)
        return self._sharpened(nothing, self._mixer.end)

    def _sharpened(self, samples: Samples, end: int | None) -> Samples:
        sharp = self._sharp
        enough = REACHES_TO_PREDICT_FROM * sharp.lead
        if self._early is not None:
            self._early.append(samples)
            if end is None and sum(piece.shape[1] for piece in self._early) < enough:
                return samples[:, :0]
            known, self._early = np.concatenate(self._early, axis=1), None
            before = _continued(known[:, :enough][:, ::-1], self._missing, -self._dc_turns)[:, ::-1]
            samples = np.concatenate([before, known], axis=1)
        out = sharp.push(samples)
        if end is not None and sharp.past is not None:
            stop = -(-end // self._decimation)
            real = min(sharp.end - (self._next * sharp.factor - sharp.lead) - self._missing, enough)
            count = (stop - 1) * sharp.factor + sharp.lead + 1 - sharp.end
            rest = _continued(
                sharp.past[:, sharp.past.shape[1] - real :], max(count, 0), self._dc_turns
            )
            out = np.concatenate([out, sharp.push(rest)], axis=1)
            out = out[:, : out.shape[1] - max(sharp.next - stop, 0)]
        if self._dc:
            out = self._dc.push(out, is_last=end is not None)
        reached = self._dc.next if self._dc else sharp.next
        self.ready_until = end or min(reached * self._decimation, self._mixer.end)
        return out


def _as_complex(samples: Samples) -> Samples:
    return samples.astype(np.float32).view(np.complex64)[..., 0] if samples.ndim == 3 else samples


def _continued(past: Samples, count: int, dc_turns: FloatArray) -> Samples:
    """Return what would follow each band's (snapshots, channels).

    The input's DC is a tone there, of so many turns a sample, which must not fade.
    """
    following = np.zeros((len(past), count, past.shape[2]), np.complex64)
    for band, turns, rest in zip(past if past.size else (), dc_turns, following, strict=False):
        tone = np.exp(2j * np.pi * turns * np.arange(len(band) + count)).astype(np.complex64)
        dc = tapered_mean(band.T * tone[: len(band)].conj())[:, None] * tone * (abs(turns) < 0.5)
        rest[:] = (continuation(band.T - dc[:, : len(band)], count) + dc[:, len(band) :]).T
    return following


class _DcRemover:
    """Takes the input's DC out of the bands that hold it, where it is a tone.

    It is measured after the filters, where no signal outside the band can bias it, and with a
    taper, so that those inside hardly do.
    """

    def __init__(self, steps: dict[int, int], decimation: int, first: int) -> None:
        self._steps, self.next = steps, first
        block = max(_DC_BLOCK, _DC_BLOCK_SNAPSHOTS // decimation)
        self.block, self._memory = block, max(_DC_MEMORY // decimation, block)
        self._held: list[Samples] = []
        self._levels: dict[int, ComplexArray] = {}

    @classmethod
    def of(
        cls, centers: Sequence[Fraction], widths: Sequence[float], decimation: int, first: int
    ) -> "_DcRemover | None":
        """Return one, if any of the bands lets DC through."""
        steps = {
            band: round(center * fir.TURN) * decimation % fir.TURN
            for band, (center, width) in enumerate(zip(centers, widths, strict=True))
            if abs(center) < width * (1 + TRANSITION) / 2
        }
        return cls(steps, decimation, first) if steps else None

    def push(self, samples: Samples, is_last: bool) -> Samples:
        """Take (bands, count, channels), and return the whole blocks, or else all, without DC."""
        samples = np.concatenate([*self._held, samples], axis=1)
        count = samples.shape[1] - (0 if is_last else samples.shape[1] % self.block)
        self._held = [samples[:, count:].copy()]
        for band, step in self._steps.items():
            level = self._levels.setdefault(band, np.zeros(samples.shape[2] + 1, np.complex128))
            place = np.uint64(step), self.next
            _remove_tone(samples[band, :count], *place, self.block, self._memory, level)
        self.next += count
        return samples[:, :count]


@compiled(fastmath={"contract"})
def _remove_tone(
    samples: Any, step: Any, first: int, block: int, memory: int, state: ComplexArray
) -> None:
    """Take out a tone that falls by `step` a sample.

    `state` is its level on each channel, and then the weight of all that this rests on.
    """
    turn, level = np.exp(-1j * math.tau / 2.0**64 * step), state[:-1]
    latest = np.empty_like(level)
    for start in range(0, len(samples), block):
        count = min(block, len(samples) - start)
        origin = np.exp(-1j * math.tau / 2.0**64 * (step * np.uint64(first + start)))
        tone, bend = origin, np.exp(1j * math.tau / (count + 1))
        taper, latest[:], energy = bend, 0, 0.0
        for row in range(start, start + count):
            factor = tone.conjugate() * ((1 - taper.real) / (count + 1))
            for channel in range(len(level)):
                value = samples[row, channel] + 0j
                latest[channel] += value * factor
                energy += value.real**2 + value.imag**2
            tone, taper = tone * turn, taper * bend
        state[-1] *= 1 - count / memory
        # What is loud says little of the DC, and one upset must not linger in it.
        if 0 < energy < math.inf:
            weight = count * count / energy
            state[-1] += weight
            for channel in range(len(level)):
                level[channel] += weight / state[-1].real * (latest[channel] - level[channel])
        tone = origin
        for row in range(start, start + count):
            for channel in range(len(level)):
                samples[row, channel] -= level[channel] * tone
            tone *= turn
