"""One emitter and its echoes, as they reach the channels at one tuning."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rtbf.array.geometry import SPEED_OF_LIGHT_M_S, wavelength_m
from rtbf.array.manifold import Manifold
from rtbf.array.polarization import basis_of, field_of
from rtbf.errors import InputError
from rtbf.ndarrays import ComplexArray, FloatArray, Samples
from rtbf.sim import timeline
from rtbf.sim.modulation import Modulated
from rtbf.sim.settings import Echo, SceneSettings
from rtbf.sim.waveforms import BandNoise, Tone, nodes_needed

# Each node of each path holds about 2 MiB.
_MAX_NODES = 64
_MAX_SCENE_NODES = 1024
# What interpolation gets wrong stays this far below the noise of one element.
_ERROR_DB = -50.0


@dataclass(frozen=True)
class Front:
    """What every emitter passes through, and the length of the chunks that are asked for.

    `response` gives the channels' manifold at a frequency. `reach_m` is the farthest element's
    distance from the origin. `lags_samples` is what remains of each channel's delay after whole
    samples. `polarization` is the array's own.
    """

    response: Callable[[float], Manifold]
    reach_m: float
    lags_samples: FloatArray
    center_hz: float
    chunk: int
    polarization: str | float = "vertical"


class Arrivals:
    """Adds one emitter to chunks of samples."""

    def __init__(self, settings: SceneSettings, index: int, front: Front) -> None:
        self._emitter = emitter = settings.emitters[index]
        self._rate_hz = rate_hz = settings.sample_rate_hz
        self._front = front
        center_hz = emitter.center_hz or settings.center_hz
        self._offset_hz = emitter.offset_hz + (center_hz - front.center_hz)
        self._amplitude = 10 ** ((settings.noise_db + emitter.snr_db) / 20)
        loudest_db = emitter.snr_db + max([0, *(echo.level_db for echo in emitter.echoes)])
        self._tolerance = min(max(10 ** ((_ERROR_DB - loudest_db) / 20), 1e-6), 1e-3)
        self._waveform = self._make_waveform(settings, index)
        # Only noise is cut at the band's edge. Any other signal is heard while its carrier is.
        skirts_hz = emitter.width_hz(rate_hz) if emitter.signal == "noise" else 0.0
        self.heard = abs(self._offset_hz) < (rate_hz + skirts_hz) / 2

        frequency_hz = center_hz + emitter.offset_hz
        self._arrays = [front.response(frequency_hz + node) for node in self._waveform.nodes_hz]
        self._pieces = self._pieces_needed(frequency_hz + self._waveform.nodes_hz.max())
        self._cycles = Fraction(self._offset_hz) / Fraction(rate_hz)
        turns = float(self._cycles % 1) * np.arange(front.chunk)
        self._carrier = np.exp(2j * np.pi * turns).astype(np.complex64)

    def add_to(self, out: Samples, start: int) -> None:
        """Add the (chunk, channels) snapshots from `start` on."""
        if self.heard:
            for echo in (None, *self._emitter.echoes):
                self._add_path(out, start, echo)

    def _add_path(self, out: Samples, start: int, echo: Echo | None) -> None:
        delay = echo.delay_s * self._rate_hz if echo else 0.0
        parts = self._sent(start - round(delay))
        if parts is None:
            return
        pieces = 0 if echo else self._pieces
        if echo:
            az_deg, el_deg = np.array([echo.az_deg]), np.array([echo.el_deg])
        else:
            knots = start + np.linspace(0, len(out), pieces + 1)
            az_deg, el_deg = timeline.direction_deg(self._emitter, knots / self._rate_hz)
        shares = self._shares(echo)
        weights = np.stack([_heard(each, shares, az_deg, el_deg) for each in self._arrays], axis=1)
        weights *= self._delays(delay - round(delay))
        weights *= self._amplitude * np.exp(2j * np.pi * float(self._cycles * start % 1))
        if echo:
            weights *= 10 ** (echo.level_db / 20) * np.exp(1j * math.radians(echo.phase_deg))
        out += _blend(parts, weights.astype(np.complex64))

    def _shares(self, echo: Echo | None) -> ComplexArray | None:
        """Return a path's field in the array's polarisation and in the other, if it is given."""
        path = echo if echo and echo.polarization is not None else self._emitter
        if path.polarization is None:
            return None
        return basis_of(self._front.polarization).conj() @ field_of(path.polarization)

    def _sent(self, start: int) -> Samples | None:
        """Return the waveform's (nodes, chunk) parts on the carrier, or None during a silence."""
        emitter, count, carrier = self._emitter, self._front.chunk, self._carrier
        if not timeline.is_steady(emitter):
            t_s = (float(start) + np.arange(count)) / self._rate_hz
            on = timeline.is_on(emitter, t_s)
            if not on.any():
                return None
            carrier = carrier * on
            if emitter.fades:
                carrier *= 10 ** (timeline.fade_db(emitter, t_s).astype(np.float32) / -20)
        parts = self._waveform.read(start, count)
        parts *= carrier
        return parts

    def _delays(self, path_lag_samples: float) -> Samples:
        """Return the (nodes, channels) phases of the fractional delays.

        A path's delay leaves the phase at the emitter's frequency alone, and a channel's leaves
        the phase at the tuned frequency alone.
        """
        nodes_hz = self._waveform.nodes_hz[:, np.newaxis]
        turns = (
            nodes_hz * path_lag_samples + (self._offset_hz + nodes_hz) * self._front.lags_samples
        )
        return np.exp(-2j * np.pi / self._rate_hz * turns)

    def _make_waveform(self, settings: SceneSettings, index: int) -> Tone | BandNoise | Modulated:
        emitter, front, rate_hz = self._emitter, self._front, self._rate_hz
        if emitter.signal == "tone":
            return Tone(settings.seed, index)
        width_hz = emitter.width_hz(rate_hz)
        lag = np.abs(front.lags_samples).max() + 0.5 * any(e.delay_s for e in emitter.echoes)
        spread_s = front.reach_m / SPEED_OF_LIGHT_M_S + lag / rate_hz
        all_paths = sum(1 + len(each.echoes) for each in settings.emitters)
        limit = min(_MAX_NODES, _MAX_SCENE_NODES // all_paths)
        nodes = nodes_needed(math.pi * width_hz * float(spread_s), self._tolerance, limit)
        if nodes is None:
            raise InputError(
                f"[source] {settings.names[index]!r} is too wide to simulate on elements up to "
                f"{front.reach_m:.4g} m from the origin. Lower its bandwidth_hz, centre the "
                "array on the origin, or use fewer emitters and echoes."
            )
        if emitter.signal != "noise":
            return Modulated(emitter, settings.seed, index, rate_hz, nodes, float(spread_s))
        heard_hz = (-rate_hz / 2 - self._offset_hz, rate_hz / 2 - self._offset_hz)
        paths = 1 + len(emitter.echoes)
        return BandNoise(settings.seed, index, width_hz, rate_hz, nodes, paths, heard_hz)

    def _pieces_needed(self, frequency_hz: float) -> int:
        """Return in how many straight pieces a chunk follows the motion: none if there is none."""
        speed, acceleration = timeline.motion_bounds(self._emitter)
        if not speed:
            return 0
        reach_rad = math.tau * self._front.reach_m / wavelength_m(frequency_hz)
        curvature = (reach_rad * speed) ** 2 + reach_rad * (speed**2 + acceleration)
        pieces = self._front.chunk / self._rate_hz * math.sqrt(curvature / (8 * self._tolerance))
        return min(1 << math.ceil(math.log2(max(pieces, 1))), self._front.chunk)


def _heard(
    array: Manifold, shares: ComplexArray | None, az_deg: FloatArray, el_deg: FloatArray
) -> ComplexArray:
    wave = array.steering(az_deg, el_deg)
    if shares is None:
        return wave
    cross = array.cross
    return shares[0] * wave + (0 if cross is None else shares[1] * cross.steering(az_deg, el_deg))


def _blend(parts: Samples, weights: Samples) -> Samples:
    """Return (chunk, channels) from (nodes, chunk) parts and (knots, nodes, channels) weights.

    The weights move in straight lines from knot to knot.
    """
    pieces = len(weights) - 1
    if not pieces:
        return np.dot(parts.T, weights[0])
    parts = parts.reshape(len(parts), pieces, -1)
    ramp = np.arange(parts.shape[2], dtype=np.float32) / parts.shape[2]
    parts = np.concatenate([parts, parts * ramp]).transpose(1, 2, 0)
    weights = np.concatenate([weights[:-1], np.diff(weights, axis=0)], axis=1)
    return (parts @ weights).reshape(-1, weights.shape[2])
