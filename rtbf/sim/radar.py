"""A pulsed transmitter at the array's origin, and its targets' echoes by the radar equation."""

import functools
import math
from collections.abc import Callable

import numpy as np

from rtbf.array.angles import wrap_deg
from rtbf.array.geometry import SPEED_OF_LIGHT_M_S, wavelength_m
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray, Samples
from rtbf.radar.pulses import delayed
from rtbf.sim.arrivals import Front
from rtbf.sim.noise import Purpose, complex_noise, generator
from rtbf.sim.radar_settings import RadarTarget, SimulatedRadar
from rtbf.sim.settings import MAX_EMITTERS, SceneSettings
from rtbf.sim.timeline import Truth

# Boltzmann's constant times the standard 290 K.
THERMAL_NOISE_W_HZ = 1.380649e-23 * 290
# A pulse that starts between two samples rings for this long on each side.
_RINGING = 24
_MOST_SNR_DB = 200.0

# Where a pulse's first sample goes, and its (samples, channels) values.
_Arrival = tuple[int, Samples]


class RadarEchoes:
    """Adds the echoes to chunks of samples. The transmitter is on the tuned frequency."""

    def __init__(self, scene: SceneSettings, radar: SimulatedRadar, front: Front) -> None:
        self._scene, self._radar = scene, radar
        self._array = array = front.response(front.center_hz)
        self._rate_hz, self._wavelength_m = scene.sample_rate_hz, wavelength_m(front.center_hz)
        self._lags = front.lags_samples if front.lags_samples.any() else np.zeros(1)
        self._pulse = radar.pulse(self._rate_hz, "[source.radar]")
        self._first_sample_s = radar.first_sample_s(self._rate_hz)
        self._length = len(self._pulse) + 2 * _RINGING
        self._echo = functools.lru_cache(maxsize=2 * len(radar.targets))(self._make_echo)
        if (radar.reference_channel or 0) >= array.channels:
            raise InputError(
                f"[source.radar] reference_channel = {radar.reference_channel}, but the channels "
                f"are 0 to {array.channels - 1}. Choose one of them."
            )

    def add_to(self, out: Samples, start: int) -> None:
        """Add the (chunk, channels) snapshots from `start` on."""
        edges_s = [(start - self._length) / self._rate_hz]
        edges_s.append((start + len(out) + _RINGING + 1) / self._rate_hz)
        if self._radar.reference_channel is not None:
            self._add_pulses(out, start, edges_s, self._direct)
        for index, target in enumerate(self._radar.targets):
            sent_s = [t_s - _round_trip_s(target, t_s, -1) for t_s in edges_s]
            self._add_pulses(out, start, sent_s, functools.partial(self._echo, index))

    def truth(self, t_s: float) -> list[Truth]:
        """Return each target's state. Its SNR is the mean at one element, during a pulse."""
        return [
            Truth(
                target.name or f"target {number}",
                wrap_deg(_az_deg(target, t_s)),
                target.el_deg,
                self._snr_db(target, t_s),
                _is_there(target, t_s),
            )
            for number, target in enumerate(self._radar.targets, 1)
        ]

    def _add_pulses(
        self,
        out: Samples,
        start: int,
        sent_s: list[float],
        arrival_of: Callable[[int], _Arrival | None],
    ) -> None:
        first, last = ((t_s - self._radar.first_pulse_s) / self._radar.interval_s for t_s in sent_s)
        for pulse in range(math.ceil(first), math.floor(last) + 1):
            if arrival := arrival_of(pulse):
                place, values = arrival[0] - start, arrival[1]
                part = values[max(-place, 0) : max(len(out) - place, 0)]
                out[max(place, 0) :][: len(part)] += part

    def _direct(self, pulse: int) -> _Arrival:
        gains = np.zeros(self._array.channels, np.complex128)
        gains[self._radar.reference_channel] = self._amplitude(self._radar.reference_snr_db)
        return self._placed(self._pulse, self._leaves_s(pulse), gains)

    def _make_echo(self, index: int, pulse: int) -> _Arrival | None:
        target, leaves_s = self._radar.targets[index], self._leaves_s(pulse)
        trip_s = _round_trip_s(target, leaves_s, 1)
        hit_s = leaves_s + trip_s / 2
        if not _is_there(target, hit_s):
            return None
        into_s = self._first_sample_s + np.arange(len(self._pulse)) / self._rate_hz
        ranges_m = _range_m(target, hit_s + into_s)
        returned = self._pulse * np.exp(-4j * np.pi / self._wavelength_m * ranges_m)
        gains = self._array.steering(_az_deg(target, hit_s), target.el_deg)
        gains *= self._amplitude(self._snr_db(target, hit_s))
        if target.fluctuation_s:
            draw = math.floor(leaves_s / target.fluctuation_s + 1e-9)
            random = generator(self._scene.seed, Purpose.WAVEFORM, MAX_EMITTERS + index, draw)
            gains *= complex_noise(random, 1)[0]
        return self._placed(returned, leaves_s + trip_s, gains)

    def _placed(self, pulse: ComplexArray, t_s: float, gains: ComplexArray) -> _Arrival:
        whole, fraction = divmod((t_s + self._first_sample_s) * self._rate_hz, 1)
        values = delayed(pulse, _RINGING + fraction + self._lags, self._length)
        return int(whole) - _RINGING, (values.T * gains).astype(np.complex64)

    def _leaves_s(self, pulse: int) -> float:
        return self._radar.first_pulse_s + pulse * self._radar.interval_s

    def _amplitude(self, snr_db: float) -> float:
        return float(10 ** ((self._scene.noise_db + snr_db) / 20))

    def _snr_db(self, target: RadarTarget, t_s: float) -> float:
        radar, range_m = self._radar, max(float(_range_m(target, np.array(t_s))), 1e-3)
        echo_w = radar.power_w * self._wavelength_m**2 * target.rcs_m2
        echo_w /= (4 * math.pi) ** 3 * range_m**4
        gains_db = radar.transmit_gain_db + radar.element_gain_db - radar.noise_figure_db
        snr_db = gains_db + 10 * math.log10(echo_w / (THERMAL_NOISE_W_HZ * self._rate_hz))
        return min(snr_db, _MOST_SNR_DB)


def _range_m(target: RadarTarget, t_s: FloatArray) -> FloatArray:
    swing_m = target.swing_m * np.sin(math.tau / target.swing_period_s * t_s)
    return target.range_m + target.range_rate_m_s * t_s + swing_m


def _az_deg(target: RadarTarget, t_s: float) -> float:
    swing_deg = target.swing_deg * math.sin(math.tau / target.swing_period_s * t_s)
    return target.az_deg + target.rate_deg_s * t_s + swing_deg


def _round_trip_s(target: RadarTarget, t_s: float, way: int) -> float:
    """Return the delay of a wave that leaves at `t_s` if `way` is 1, or returns then if -1."""
    one_way_s = 0.0
    for _ in range(3):
        one_way_s = float(_range_m(target, np.array(t_s + way * one_way_s))) / SPEED_OF_LIGHT_M_S
    return 2 * one_way_s


def _is_there(target: RadarTarget, t_s: float) -> bool:
    begun = t_s >= target.start_s or not target.start_s
    return bool(begun and t_s < (target.stop_s or math.inf) and _range_m(target, np.array(t_s)) > 0)
