"""What some samples say is wrong with an array: each fault's flag, its cause and its cure."""

import functools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.view import View
from rtbf.calibrate import thresholds as limits
from rtbf.calibrate.faults import ramps
from rtbf.calibrate.faults.images import Mirrored, Pool
from rtbf.calibrate.faults.signals import Signals, twins_in
from rtbf.calibrate.faults.verdict import Verdict
from rtbf.calibrate.faults.wiring import Fitter, waves_of
from rtbf.doa.search.scan import unit_responses
from rtbf.ndarrays import ComplexArray, FloatArray, IntArray, Samples

MOST_CHANNELS = 64
LEAST_SNAPSHOTS = 64

_FOR_SPECTRA = 1024  # snapshots
_PEAK_BINS = 32
_ENDS = 32  # snapshots that a delay spoils, by wrapping round
_ONE_CLOCK = "The receivers must share one clock and one LO. Check those cables."


class Examiner:
    """Judges one array's samples, now and again. What a look cannot tell stands as it was.

    `array` gives the channels' responses, but for their (channels,) `gains`, which are None if
    there is no calibration. `bandwidth` is the sample rate over the frequency.
    """

    def __init__(
        self, array: Manifold, view: View, gains: ComplexArray | None, bandwidth: float
    ) -> None:
        self._array, self._view, self._bandwidth = array, view, bandwidth
        self._is_calibrated = gains is not None
        self._has_elements = len(array.positions_wl) == array.channels and not array.tabulated
        self._gains = np.ones(array.channels, np.complex128) if gains is None else gains
        self._places_wl = array.centers_wl - array.centers_wl.mean(axis=0)
        self._fitters: dict[bytes, Fitter] = {}
        self._earlier: deque[tuple[ComplexArray, float]] = deque(maxlen=ramps.PARTS)
        self._earlier_kept: list[int] = []
        self._pools: dict[bytes, Pool] = {}
        self._fits = 0
        self.verdict = Verdict()

    def examine(
        self,
        samples: Samples,
        dead: tuple[int, ...],
        rate_hz: float,
        slices: Sequence[tuple[float, float]] = (),
    ) -> Verdict:
        """Take complex (snapshots, channels), in which the `dead` channels are passed over.

        With `slices`, each an offset and a width as shares of the rate, only signals in those
        must be plane waves.
        """
        from scipy import fft

        kept = np.setdiff1d(np.arange(samples.shape[1]), dead)
        rows: Samples = np.array(samples.T, np.complex64, order="C")
        if len(kept) < 2 or not 1e-15 < (peak := np.abs(rows.view(np.float32)).max()) < 1e15:
            return self.verdict
        rows *= 1 / peak
        rows -= rows.mean(axis=1, keepdims=True)
        snapshots, spectra = len(samples), None
        if snapshots >= _FOR_SPECTRA:
            spectra = fft.fft(rows * _window(snapshots))
            self._judge_images(spectra, kept)
            if (images := self.verdict.images) is not None:
                rows -= images[:, None].astype(np.complex64) * rows.conj()
                spectra -= images[:, None] * np.roll(spectra[:, ::-1], 1, axis=1).conj()
        covariance = self._covariance(rows)
        signals = self._judge_channels(rows, covariance, kept)
        if len(signals.kept) < 2:
            return self.verdict
        if spectra is not None:
            if signals.count:
                self._judge_delays(np.fft.fftshift(spectra[signals.kept], axes=1), signals.kept)
            if (delays := self.verdict.delays_samples) is not None:
                turns = np.exp(1j * math.tau * np.outer(delays, np.fft.fftfreq(snapshots)))
                spectra *= turns
                rows = fft.ifft(fft.fft(rows) * turns)[:, _ENDS:-_ENDS]
                covariance = self._covariance(rows)
                signals = Signals(covariance, snapshots, signals.kept)
            self._judge_drift(rows[signals.kept], signals, rate_hz)
            self._judge_common(spectra, signals)
        if self.verdict.has_ghosts:
            gains = np.outer(self._gains, self._gains.conj())
            out = (*dead, *self.verdict.left_out)
            covariance = (
                self.verdict.without_ghosts((covariance * gains)[None], out, 1.0)[0] / gains
            )
            signals = Signals(covariance, snapshots, signals.kept)
        if spectra is not None and (slices or not signals.is_one):
            peak = self._at_the_peak(spectra, signals.kept, slices)
            signals = peak if slices or peak.is_one else signals
        if "phase_drift" in self.verdict.faults:
            self.verdict = self.verdict.but("uncalibrated", None).but("miswired", None)
        elif spectra is not None or not slices:
            self._judge_waves(signals)
        return self.verdict

    def _covariance(self, rows: ComplexArray) -> ComplexArray:
        return rows @ rows.conj().T / (rows.shape[1] * np.outer(self._gains, self._gains.conj()))

    def _at_the_peak(
        self, spectra: ComplexArray, kept: IntArray, slices: Sequence[tuple[float, float]]
    ) -> Signals:
        """A busy spectrum has too many signals to judge, and a narrow one is lost in the noise."""
        bins = spectra.shape[1]
        starts = np.arange(0, bins, _PEAK_BINS)
        powers = np.add.reduceat(np.abs(spectra[kept[0]]) + np.abs(spectra[kept[-1]]), starts)
        if slices:
            offsets, widths = np.array(slices).T[..., None]
            away = ((starts + _PEAK_BINS / 2) / bins - offsets + 0.5) % 1 - 0.5
            powers *= (np.abs(away) <= np.maximum(widths, _PEAK_BINS / bins) / 2).any(axis=0)
        heard = spectra[:, starts[powers.argmax()] :][:, :_PEAK_BINS] / self._gains[:, None]
        return Signals(heard @ heard.conj().T, _PEAK_BINS // 2, kept)

    @functools.cached_property
    def _waves(self) -> ComplexArray | None:
        """None too if the band is so wide that a signal's own wavelength is not known."""
        extent_rad = math.tau * math.sqrt(np.mean(self._places_wl**2) * 3)
        is_narrow = extent_rad * self._bandwidth / 2 < limits.WIDEST_BAND_RAD
        is_known = self._has_elements and self._array.cross is None
        return waves_of(self._array, self._view) if is_narrow and is_known else None

    def _fitter(self, kept: IntArray) -> Fitter | None:
        if self._waves is None:
            return None
        if (key := kept.tobytes()) not in self._fitters:
            self._fitters = dict([*self._fitters.items()][-2:])
            self._fitters[key] = Fitter(self._waves[:, kept])
        return self._fitters[key]

    def _is_plain(self, signals: Signals) -> bool:
        """Whether their one source is a plane wave with no strong echo."""
        fitter, most = (
            self._fitter(signals.kept),
            limits.PLAIN[len(signals.kept) >= limits.MANY_CHANNELS],
        )
        return fitter is not None and fitter.miss(signals.vectors[:1]) < most

    def _judge_images(self, spectra: ComplexArray, kept: IntArray) -> None:
        mirrored, none = Mirrored(spectra[kept]), np.zeros(len(kept), np.complex128)
        known, fit = self.verdict.images, mirrored.fit()
        if known is None and not mirrored.is_better(fit[0], none):
            return
        shares = self._pools.setdefault(key := kept.tobytes(), Pool(len(kept))).add(*fit)
        if has_changed := known is None or mirrored.is_better(fit[0], shares):
            self._pools = {key: Pool(len(kept))}
            shares = self._pools[key].add(*fit)
        size, images = np.abs(shares), None
        if size.max() < limits.WORST_IMAGE and (
            not has_changed or mirrored.is_better(shares, none)
        ):
            # A carrier at the very mirror of another's frequency looks like its image. But unlike
            # receivers give an image no direction, and like ones give it only the mirror's.
            image = unit_responses(shares * mirrored.strongest().conj() / self._gains[kept])
            fitter, are_alike = self._fitter(kept), abs(shares.mean()) > 0.9 * size.mean()
            if (
                has_changed
                and not are_alike
                and fitter
                and fitter.miss(image[None]) < limits.PLAIN[0] / 3
            ):
                return
            images = np.zeros(len(spectra), np.complex128)
            images[kept] = shares
        down_db = -20 * math.log10(size.max() + 1e-9)
        text = (
            f"Channel {kept[size.argmax()]} has a mirror image {down_db:.0f} dB down, which is "
            "being removed. Turn on the radio's own I/Q correction if it has one."
        )
        self.verdict = replace(self.verdict, images=images).but(
            "iq_image", None if images is None else text
        )

    def _judge_channels(
        self, rows: ComplexArray, covariance: ComplexArray, kept: IntArray
    ) -> Signals:
        """Leave out twins and weak channels, and return the signals in the rest."""
        twins, snapshots = twins_in(rows, covariance, kept), rows.shape[1]
        text = "Channels {} and {} carry the same samples, and are left out. Check [source] select."
        self.verdict = self.verdict.but("duplicate_channel", text.format(*twins) if twins else None)
        kept = np.setdiff1d(kept, twins) if len(kept) >= len(twins) + 2 else kept
        signals = Signals(covariance, snapshots, kept)
        weak = (
            np.intersect1d(self.verdict.left_out, kept)
            if "weak_channel" in self.verdict.faults
            else kept[:0]
        )
        if signals.count and signals.chance < limits.CLEAR and not len(self._array.facing):
            sizes = np.abs(signals.vectors[0]) ** 2
            is_weak = sizes < limits.WEAK * np.median(sizes)
            if len(kept) < limits.MANY_CHANNELS:  # one that has slipped is for others to name
                is_weak &= signals.powers < np.median(signals.powers) * (
                    0.1 + 1 / (1 + signals.snr)
                )
            if not 0 < is_weak.mean() <= 1 / 4:
                weak = kept[:0]
            elif (others := Signals(covariance, snapshots, kept[~is_weak])).is_one:
                weak = kept[is_weak & self._is_plain(others)]
        text = (
            f"Channel {', '.join(map(str, weak))} hardly hears what the others do, and is left "
            "out. Check its antenna and cable."
        )
        rest = np.setdiff1d(kept, weak)
        left_out = tuple(sorted({*weak.tolist(), *(set(twins) - set(kept.tolist()))}))
        self.verdict = replace(self.verdict, left_out=left_out)
        self.verdict = self.verdict.but("weak_channel", text if len(weak) else None)
        return Signals(covariance, snapshots, rest) if len(weak) else signals

    def _geometry(self, kept: IntArray) -> FloatArray:
        """Return (channels, count), orthonormal: the phases that a wave's direction can change."""
        places = np.column_stack([np.ones(len(kept)), self._places_wl[kept]])
        axes, extents, _ = np.linalg.svd(places, full_matrices=False)
        return np.asarray(axes[:, extents > 1e-3 * extents[0]])

    def _judge_drift(self, rows: ComplexArray, signals: Signals, rate_hz: float) -> None:
        kept, share, text = signals.kept, 0.0, None
        if not signals.is_one and (offset := ramps.offset_in(rows[:, :4096])):
            apart_hz = abs(offset[1]) * rate_hz
            text = f"Channel {kept[offset[0]]} is {apart_hz:.3g} Hz from channel {kept[0]}."
            share = 1.0
        elif not signals.count:
            return
        else:
            course = ramps.course_in(np.array_split(rows, ramps.PARTS, axis=1))
            drifts = [self._drift_of(course, kept)]
            if course and drifts[0] is not None and drifts[0].any():
                share = float(np.mean(course.logs.imag**2))
            if signals.is_one:
                drifts.append(self._drift_since_earlier(signals))
            if all(each is None for each in drifts):
                return
            drift = max((each for each in drifts if each is not None), key=np.linalg.norm)
            if math.sqrt(np.mean(drift**2)) > limits.DRIFT_RAD:
                text = (
                    f"The phases wander as no source's can, most on channel {kept[drift.argmax()]}."
                )
            elif (
                "phase_drift" in self.verdict.faults
                and not share
                and len(self._earlier) < ramps.PARTS
            ):
                return
        verdict = replace(self.verdict, drift_share=share)
        self.verdict = verdict.but("phase_drift", text and f"{text} {_ONE_CLOCK}")

    def _drift_of(self, course: ramps.Course | None, kept: IntArray) -> FloatArray | None:
        """Sources that take turns, each on the other's sidelobe, are plane waves all the same."""
        if course is None:
            return None
        drift = ramps.drift_of(course, self._geometry(kept), self._places_wl[kept])
        if drift is None or not drift.any() or course.vectors is None:
            return drift
        fitter, most = self._fitter(kept), np.mean(drift**2) / 3
        are_waves = (
            fitter and np.median([fitter.miss(each[None]) for each in course.vectors]) < most
        )
        return None if are_waves else drift

    def _drift_since_earlier(self, signals: Signals) -> FloatArray | None:
        earlier, vector = self._earlier, signals.vectors[0]
        if self._earlier_kept != signals.kept.tolist() or not (
            earlier and abs(np.vdot(earlier[-1][0], vector)) > limits.SMOOTH
        ):
            earlier.clear()
        self._earlier_kept = signals.kept.tolist()
        earlier.append((vector, signals.chance / 2))
        vectors, chances = map(np.array, zip(*earlier, strict=True))
        course = ramps.course_of(vectors, chances.mean()) if len(earlier) > 2 else None
        return self._drift_of(course, signals.kept)

    def _judge_delays(self, spectra: ComplexArray, kept: IntArray) -> None:
        if (found := ramps.delays_in(spectra)) is None:
            return
        (delays, chance), geometry = found, self._geometry(kept)
        # A wave takes time to cross the array too.
        crossing = geometry @ (geometry.T @ delays)
        most = 1.5 * math.sqrt(np.mean(self._places_wl[kept] ** 2) * 3) * self._bandwidth
        delays = delays - crossing * min(most / (crossing.std() + 1e-30), 1.0)
        known = self.verdict.delays_samples
        change = delays.var() if known is None else (delays - known[kept]).var()
        if change < chance + (0 if known is None else (limits.DELAY_ERROR * delays.std()) ** 2):
            return
        if math.pi**2 * delays.var() < limits.DELAY_RAD**2:  # not worth a filter
            verdict = replace(self.verdict, delays_samples=None, delay_share=_smear(delays.var()))
            self.verdict = verdict.but("unequal_delays", None)
            return
        known = np.zeros(len(self._gains))
        known[kept] = delays
        text = (
            f"Channel {kept[delays.argmax()]} is {np.ptp(delays):.2g} samples behind channel "
            f"{kept[delays.argmin()]}, which is being made up for. Calibrate on a wide signal."
        )
        left = _smear(chance / ramps.PARTS + most**2 + (limits.DELAY_ERROR * delays.std()) ** 2)
        verdict = replace(self.verdict, delays_samples=known, delay_share=left)
        self.verdict = verdict.but("unequal_delays", text)

    def _judge_common(self, spectra: ComplexArray, signals: Signals) -> None:
        kept, common, text = signals.kept, None, None
        if signals.count > max((len(kept) - 1) // 2, 1):
            return
        # It may come in after the receivers' gains, or before them.
        for alike in (1 / self._gains[kept], np.ones(len(kept), complex)) if signals.count else ():
            parts = signals.vectors.conj() @ unit_responses(alike)
            miss, vector = 1 - np.linalg.norm(parts) ** 2, unit_responses(parts @ signals.vectors)
            if miss > limits.COMMON / signals.count + 2 * min(signals.chance, 0.1):
                continue
            if (fitter := self._fitter(kept)) is None:
                break
            is_wave = fitter.miss(vector[None]) < 2 * limits.COMMON
            is_faint = signals.count == 1 and signals.snr < limits.FAINT_COMMON
            if is_wave and not (is_faint and miss < limits.COMMON / 10 + 2 * signals.chance):
                continue
            response = np.zeros(len(spectra), np.complex128)
            response[kept] = vector * self._gains[kept]
            if _is_white(
                spectra[kept], np.linalg.solve(signals.loaded, vector) / self._gains[kept].conj()
            ):
                common = None if is_wave else response
                text = (
                    "What is heard straight ahead may be noise that all channels share."
                    if is_wave
                    else "All channels share some noise, which is not reported as a source."
                ) + " Check the power supply, and keep computers and their cables away."
        self.verdict = replace(self.verdict, common=common).but("common_noise", text)

    def _judge_waves(self, signals: Signals) -> None:
        is_told = 0 < signals.rank <= len(signals.kept) / 2 and signals.chance < limits.CLEAR
        if not is_told or (fitter := self._fitter(signals.kept)) is None:
            return
        vector, miss = signals.vectors[0], fitter.miss(signals.vectors[: signals.rank])
        mistakes: list[str] = []
        is_wrong = False
        if signals.rank > 1:
            sizes = np.linalg.norm(signals.vectors[: signals.rank], axis=0)
            ripple = sizes.var() / np.mean(sizes**2)
            is_wrong = (
                miss > limits.NO_WAVE_AMONG_SEVERAL[0] + limits.NO_WAVE_AMONG_SEVERAL[1] * ripple
            )
        elif miss > limits.NO_WAVE:
            if abs(vector.sum()) ** 2 > (1 - limits.COMMON) * len(vector):
                return  # a spur, which says nothing of the antennas
            is_few = 1 < signals.count <= len(vector) / 2
            if is_few and fitter.miss(signals.vectors) < limits.NO_WAVE / 2:
                return  # two sources that are nearly in step
            level = unit_responses(vector / signals.noise_sizes()) if signals.count == 1 else vector
            ripple, level = min(
                ((fitter.ripple(each), each) for each in (vector, level)), key=lambda pair: pair[0]
            )
            left, mistakes = fitter.recablings(level, miss)
            is_wrong = miss > min(
                limits.OVER_RECABLED * left,
                limits.OVER_RIPPLE[0] * ripple,
                limits.BY_ECHOES + limits.OVER_RIPPLE[1] * ripple,
            )
        if not is_wrong:
            self._fits += miss < limits.BY_ECHOES
            if self._fits >= 2:
                self.verdict = self.verdict.but("uncalibrated", None).but("miswired", None)
            return
        mistakes = [each.format(*signals.kept) for each in mistakes]
        cause = (
            "The calibration no longer holds"
            if self._is_calibrated
            else "The channels' phases differ"
        )
        text = (
            f"The signal fits no direction. {cause}, or the source is very near, or echoes "
            "swamp it. Run rtbf calibrate."
        )
        swap = f"It would fit if {', or if '.join(mistakes[:3])}. Check that, and [array], first."
        self._fits = 0
        self.verdict = self.verdict.but("uncalibrated", text).but(
            "miswired", swap if mistakes else None
        )


@functools.lru_cache(maxsize=4)
def _window(snapshots: int) -> FloatArray:
    return np.hanning(snapshots + 1)[:-1].astype(np.float32)


def _smear(variance: float) -> float:
    """Return the share of a signal over the whole spectrum that delays of this variance smear."""
    return float(math.pi**2 / 3 * variance)


def _is_white(spectra: ComplexArray, weights: ComplexArray) -> bool:
    """Whether the power in one beam is much the same over the middle of the spectrum."""
    heard = np.abs(np.fft.fftshift(weights.conj() @ spectra)) ** 2
    levels = np.median(heard[: len(heard) // 16 * 16].reshape(16, -1), axis=1)[2:-2]
    return bool(levels.min() > levels.max() / 2)
