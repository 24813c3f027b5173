"""One beam's dwell as a map of range and Doppler, and the peaks in it.

Delays are in samples, and Doppler shifts in turns from one pulse to the next. A dwell has a row of
samples for each pulse, which begins `lead` samples before that pulse leaves. So it holds echoes of
every delay, the latest being those of the pulse before, and it is complete when its last interval
ends. `starts` are the rows' places in the dwell, which need not be whole.
"""

import math
from typing import NamedTuple

import numpy as np

from rtbf.kernels.cells import cut_rows, integrate, keep_summits
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray, IntArray, Samples
from rtbf.radar.pulses import delayed, window
from rtbf.radar.thresholds import DOPPLER_FLOOR, NEIGHBOURS, SIDELOBE_MARGIN, UNLIKE

# Room on each side of a pulse, for it to be moved by a fraction of a sample.
_PAD = 8
_FINE = np.linspace(-1, 1, 17)
_MOST_SUMMITS = 1024


class Peak(NamedTuple):
    """An echo in the map, and the (pulses, taps) filter that picks it out of the dwell.

    `places` are the indices of the samples that the taps weigh. The filter passes unit noise.
    """

    row: int
    cell: int
    delay: float
    turns: float
    places: IntArray
    taps: ComplexArray


class RangeDoppler:
    """Pulse compression, then a transform over `pulses`, then the sum of `looks` such powers.

    Echoes are told apart at `resolution` range cells, and noise is independent at `stride`.
    `delay_var` and `turns_var` are the variances of a peak's place at an SNR of 1.
    """

    def __init__(
        self,
        pulse: ComplexArray,
        interval: float,
        pulses: int = 1,
        looks: int = 1,
        weighting: str = "uniform",
        doppler_weighting: str = "uniform",
    ) -> None:
        from scipy.fft import next_fast_len

        self.interval, self.pulses, self.looks = interval, pulses, looks
        self.cells = math.ceil(interval - 1e-6)
        self.pulse_samples = len(pulse)
        self.lead = len(pulse) - 1 + 2 * _PAD
        self._filter = _unit(pulse * window(weighting, len(pulse)))
        self._slow = _unit(window(doppler_weighting, pulses))
        length = next_fast_len(self.cells + self.lead)
        self._spectrum = np.fft.fft(self._filter, length).conj()
        self._fractions = np.full(pulses * looks, np.nan)
        self._spectra = np.empty((pulses * looks, length), np.complex64)
        self.resolution, self.stride = _spacings(self._filter)
        self._range_lobes = _range_lobes(pulse, self._filter, interval, self.cells)
        self._doppler_lobes = _doppler_lobes(self._slow)
        sent, heard = (np.fft.fft(each, 4 * len(pulse) + 64) for each in (pulse, self._filter))
        self.delay_var = _variance(sent, heard, np.fft.fftfreq(len(sent)).astype(float))
        self.turns_var = _variance(np.ones(pulses), self._slow, np.arange(pulses, dtype=float))

    def power(self, beam: Samples, starts: FloatArray) -> Samples:
        """Return the map of a beam's complex64 samples. Each look adds white noise's power."""
        from scipy.fft import fft, ifft

        whole = starts.astype(np.int64)
        rows = np.empty_like(self._spectra)
        cut_rows(beam, whole, self.cells + self.lead, rows)
        rows = fft(rows, overwrite_x=True)
        rows *= self._row_spectra(starts - whole)
        compressed = ifft(rows, overwrite_x=True)[:, : self.cells]
        cube = fft(compressed.reshape(self.looks, self.pulses, -1), axis=1)
        power = np.zeros(cube.shape[1:], np.float32)
        integrate(np.ascontiguousarray(cube), power)
        return power

    def summits(
        self, power: Samples, crossings: BoolArray, threshold: float, most: int
    ) -> list[tuple[int, int]]:
        """Return one (row, cell) for each echo among the crossings, strongest first.

        A summit is kept unless the sidelobes of stronger ones, with noise as high as `threshold`,
        could have made it.
        """
        keep_summits(power, crossings)
        rows, cells = np.nonzero(crossings)
        order = np.argsort(-power[rows, cells], kind="stable")[:_MOST_SUMMITS]
        rows, cells = rows[order], cells[order]
        heights = np.sqrt(power[rows, cells])
        lobes = np.zeros(len(rows))
        found: list[tuple[int, int]] = []
        for index, (row, cell) in enumerate(zip(rows.tolist(), cells.tolist(), strict=True)):
            if len(found) == most:
                break
            if not lobes[index] or heights[index] > lobes[index] + math.sqrt(threshold):
                found.append((row, cell))
                shape = self._range_lobes[cells - cell] * self._doppler_lobes[rows - row]
                lobes += SIDELOBE_MARGIN * heights[index] * shape
        return found

    def refine(self, beam: Samples, starts: FloatArray, row: int, cell: int) -> Peak:
        """Return the peak near a cell. Its Doppler shift is taken out before it is timed."""
        whole = starts.astype(np.int64)
        length = self.lead + 1
        places = (whole + cell)[:, None] + np.arange(length)
        frequencies = np.fft.fftfreq(length)
        to_cell = np.exp(2j * np.pi * np.outer(starts - whole + _PAD, frequencies))
        spectra = (np.fft.fft(beam[places]) * to_cell).reshape(self.looks, self.pulses, length)
        turns = 0.0
        if self.pulses > 1:
            echoes = spectra @ np.fft.fft(self._filter, length).conj()
            trials = self._slow_taps((row + _FINE) / self.pulses)
            turns = ((row + _crest(echoes @ trials.conj().T)) / self.pulses + 0.5) % 1 - 0.5
        slow = self._slow_taps(np.array([turns]))[0]
        within = np.exp(2j * np.pi * turns / self.interval * np.arange(len(self._filter)))
        matched = np.fft.fft(self._filter * within, length)
        trials = np.exp(2j * np.pi * np.outer(frequencies, _FINE))
        late = _crest((slow.conj() @ spectra * matched.conj()) @ trials)
        taps = np.fft.ifft(matched * np.exp(-2j * np.pi * frequencies * late) * to_cell.conj())
        taps *= np.tile(slow, self.looks)[:, None]
        delay = (cell + late + _PAD - self.lead) % self.interval
        return Peak(row, cell, delay, turns, places, taps)

    def _slow_taps(self, turns: FloatArray) -> ComplexArray:
        return self._slow * np.exp(2j * np.pi * np.outer(turns, np.arange(self.pulses)))

    def _row_spectra(self, fractions: FloatArray) -> Samples:
        """Return each row's filter, with its pulse's weight and its fraction of a sample."""
        if not np.array_equal(fractions, self._fractions):
            turns = np.outer(fractions + _PAD, np.fft.fftfreq(len(self._spectrum)))
            angles = (2 * np.pi * turns).astype(np.float32)
            weights = np.tile(self._slow, self.looks)[:, None]
            self._spectra[:] = (np.cos(angles) + 1j * np.sin(angles)) * self._spectrum * weights
            self._fractions = fractions
        return self._spectra


def _unit(values: Samples) -> Samples:
    return values / np.linalg.norm(values)


def _crest(outputs: ComplexArray) -> float:
    """Return where along `_FINE` the power of (looks, trials) is greatest."""
    heights = (np.abs(outputs) ** 2).sum(axis=0)
    best = min(max(int(heights.argmax()), 1), len(_FINE) - 2)
    before, top, after = heights[best - 1 : best + 2].tolist()
    bend = 2 * top - before - after
    shift = min(max((after - before) / (2 * bend), -1), 1) if bend > 0 else 0.0
    return float(_FINE[best] + shift * (_FINE[1] - _FINE[0]))


def _variance(signal: Samples, taps: Samples, axis: FloatArray) -> float:
    """Return the variance, at an SNR of 1, of the turns per unit of `axis` at which a filter peaks.

    For a matched filter this is the Cramér-Rao bound.
    """
    gains, noise = (signal * taps.conj()).real, np.abs(taps) ** 2
    squares = (axis - gains @ axis / gains.sum()) ** 2
    bend = gains @ squares / gains.sum()
    return float(noise @ squares / noise.sum() / (8 * np.pi**2 * bend**2)) if bend else math.inf


def _spacings(taps: ComplexArray) -> tuple[int, int]:
    likeness = np.abs(np.fft.ifft(np.abs(np.fft.fft(taps, 2 * len(taps))) ** 2)[: len(taps)]) ** 2
    steps = range(1, len(taps) + 1)
    resolution = next(step for step in steps if likeness[step : step + 1].sum() < UNLIKE)
    return resolution, next(s for s in steps if likeness[s::s][:NEIGHBOURS].sum() < UNLIKE)


def _range_lobes(
    pulse: ComplexArray, taps: ComplexArray, interval: float, cells: int
) -> FloatArray:
    """Return the most that an echo gives at each distance from its summit, against that summit.

    It may lie anywhere between samples, and be shifted by up to twice the pulse rate.
    """
    length = 2 * len(pulse) + 4 * _PAD
    most_turns = min(2 / interval, 0.5 / len(pulse))
    lobes = np.zeros(length)
    for turns in (-most_turns, 0.0, most_turns):
        shifted = pulse * np.exp(2j * np.pi * turns * np.arange(len(pulse)))
        echoes = np.fft.fft(delayed(shifted, np.arange(4) / 4, length))
        for output in np.abs(np.fft.ifft(echoes * np.fft.fft(taps, length).conj())):
            lobes = np.maximum(lobes, np.roll(output, -output.argmax()) / output.max())
    by_distance = np.maximum(lobes, np.roll(lobes[::-1], 1))[: length // 2]
    falling = np.maximum.accumulate(by_distance[::-1])[::-1]
    one_way = np.pad(falling, (0, cells))[: cells + 1]
    return np.asarray((one_way + one_way[::-1])[:cells])


def _doppler_lobes(taps: FloatArray) -> FloatArray:
    """Return the same from one Doppler row to another."""
    between = np.outer(np.linspace(-0.5, 0.5, 5), np.arange(len(taps))) / len(taps)
    outputs = np.abs(np.fft.fft(taps * np.exp(2j * np.pi * between)))
    return np.asarray(np.maximum((outputs / outputs[:, :1]).max(axis=0), DOPPLER_FLOOR))
