"""From beams' weights to their samples, against full scale. An unformed beam is silent."""

import math
from collections.abc import Sequence

import numpy as np

from rtbf.audio.resampling import Resampler
from rtbf.beam.subbands import Baseband, FilterAndSum
from rtbf.kernels import beams as kernel
from rtbf.ndarrays import ComplexArray
from rtbf.settings.beams import BeamSettings
from rtbf.stages.span import Span, published
from rtbf.stages.training import baseband
from rtbf.stream.block import Block

# A surveyed emitter's beam is at least this many times as fast as the emitter is wide,
_ROOM = 3.0
# and is cut out anew when the emitter's edge passes this share of its rate.
_EDGE = 0.4


class Sampler:
    """What a beam's samples carry over from one frame to the next."""

    def __init__(self) -> None:
        self._basis: object = None
        self._filters: FilterAndSum | None = None
        self._cut: _Cut | None = None

    def filtered(self, frame: Span, weights: ComplexArray, is_cut_short: bool) -> Block:
        """Return the samples that are now due of a beam with a row of weights for each sub-band."""
        basis = frame.tuning, frame.stream, len(weights)
        if self._filters is None or basis != self._basis:
            self._filters, self._basis = FilterAndSum(len(weights)), basis
        first, samples = self._filters.push(baseband(frame), frame.own_first, weights, is_cut_short)
        return _block(samples, first, frame, frame.band.decimation, frame.center_hz)

    def cut_out(self, frame: Span, samples: Baseband) -> Block:
        """Return a surveyed emitter's slice of a beam that was formed on the whole input."""
        basis = frame.tuning, frame.stream
        if self._cut is None or basis != self._basis or not self._cut.suits(frame):
            self._cut, self._basis = _Cut(frame), basis
        return self._cut.push(frame, samples)


class _Cut:
    """One slice of the input, at its rate over a power of two."""

    def __init__(self, frame: Span) -> None:
        rate_hz, width_hz = frame.tuning.sample_rate_hz, frame.band.bandwidth_hz or math.inf
        self._decimation = 1 << int(max(math.log2(rate_hz / min(_ROOM * width_hz, rate_hz)), 0))
        self._offset_hz = frame.band.offset_hz if self._decimation > 1 else 0.0
        self._rate_hz = rate_hz / self._decimation
        self._resampler = Resampler(rate_hz, self._rate_hz, self._rate_hz / 2, True)
        self._taken, self._given = frame.first, -(-frame.first // self._decimation)

    def suits(self, frame: Span) -> bool:
        edge_hz = abs(frame.band.offset_hz - self._offset_hz) + (frame.band.bandwidth_hz or 0) / 2
        is_within = self._decimation == 1 or edge_hz < _EDGE * self._rate_hz
        return is_within and frame.first == self._taken

    def push(self, frame: Span, samples: Baseband) -> Block:
        first, step = self._given, self._decimation
        if step > 1:
            skipped = max(first * step - frame.first, 0)  # so that it starts on a whole sample
            indices = np.arange(frame.first + skipped, frame.first + len(samples))
            turns = indices * (self._offset_hz / frame.tuning.sample_rate_hz) % 1
            carrier = np.exp((-2j * np.pi * turns).astype(np.complex64))
            samples = self._resampler.push(samples[skipped:] * carrier)
        self._taken, self._given = frame.first + frame.length, first + len(samples)
        return _block(samples, first, frame, step, frame.tuning.center_hz + self._offset_hz)


def warm_up(channels: int, surveys: bool) -> None:
    """Compile all that `blocks_of` needs."""
    for dtype in (np.int16, np.complex64):
        kernel.warm_up(channels, dtype)
    if surveys:
        Resampler(2.0, 1.0, 0.5, True).push(np.zeros(1024, np.complex64))


def channel_weights(weights: ComplexArray, frame: Span) -> ComplexArray:
    """Return the (rows, channels) weights that give a beam against full scale, from its own."""
    rows = np.atleast_2d(weights) / frame.tuning.full_scale
    return np.array([frame.found.front.channel_weights(row) for row in rows])


def blocks_of(
    beams: Sequence[tuple[BeamSettings, ComplexArray | None, Sampler]],
    frame: Span,
    is_cut_short: bool,
) -> list[Block | None]:
    """Return each beam's samples. Call it once a frame: some are kept for the next call."""
    samples = frame.samples if frame.surveyed is None else frame.surveyed
    if not (len(samples) and beams):
        return [None] * len(beams)
    weights = [
        np.zeros((2 if beam.multiply else beam.subbands, samples.shape[1]), np.complex128)
        if own is None
        else channel_weights(own, frame)
        for beam, own, _ in beams
    ]
    if narrow := [
        each for each, (beam, *_) in zip(weights, beams, strict=True) if beam.subbands == 1
    ]:
        rows = iter(kernel.beam_samples(samples, np.concatenate(narrow), frame.offset))
    blocks = []
    for (beam, _, sampler), own in zip(beams, weights, strict=True):
        if beam.subbands > 1:
            blocks.append(sampler.filtered(frame, own, is_cut_short))
            continue
        row = next(rows) * next(rows).conj() if beam.multiply else next(rows)
        if frame.surveyed is None:
            blocks.append(
                _block(row, frame.own_first, frame, frame.band.decimation, frame.center_hz)
            )
        else:
            blocks.append(sampler.cut_out(frame, row))
    return [block if block.snapshots else None for block in blocks]


def _block(samples: Baseband, first: int, frame: Span, decimation: int, center_hz: float) -> Block:
    rate_hz, utc_ns = frame.tuning.sample_rate_hz, frame.utc_ns
    late_s = (first * decimation - frame.first) / rate_hz
    return Block(
        samples[:, None],
        first,
        rate_hz / decimation,
        center_hz,
        utc_ns=None if utc_ns is None else utc_ns + round(late_s * 1e9),
        flags=published(frame.flags),
    )
