"""A simulated scene, as an array's receivers would sample it."""

import functools

import numpy as np

from rtbf.array.manifold import Manifold
from rtbf.array.settings import Antennas
from rtbf.ndarrays import Samples
from rtbf.sim.arrivals import Arrivals, Front
from rtbf.sim.noise import Purpose, complex_noise, generator
from rtbf.sim.radar import RadarEchoes
from rtbf.sim.receivers import coupling_matrix, draw_receivers, quantise
from rtbf.sim.settings import SceneSettings
from rtbf.sim.timeline import Truth, truth_at

# Samples are made in chunks that start at fixed indices, so how they are read changes no bit.
_CHUNK_SAMPLES = 1 << 17
_LONGEST_CHUNK = 1 << 14


class Scene:
    """Samples and their truth, at any time and in any order.

    `receivers` holds the channel errors in force, and `positions_m` the elements' places.
    """

    def __init__(self, settings: SceneSettings, antennas: Antennas) -> None:
        self.settings = settings
        self.channels = antennas.channels
        self.positions_m = antennas.array.place_m(settings.center_hz)
        self.receivers = draw_receivers(settings, self.channels)
        self._antennas = antennas
        for name, emitter in zip(settings.names, settings.emitters, strict=True):
            antennas.check_hears(f"[source] {name!r}", emitter.az_deg, emitter.el_deg)
            for echo in emitter.echoes:
                antennas.check_hears(f"[source] an echo of {name!r}", echo.az_deg, echo.el_deg)
        self._coupling = coupling_matrix(settings.errors, self.positions_m)
        self._shifts = np.rint(self.receivers.delays_samples).astype(int)
        fitting = _CHUNK_SAMPLES // max(self.channels, len(self.positions_m))
        self._length = min(1 << (fitting.bit_length() - 1), _LONGEST_CHUNK)
        kept = int(np.ptp(self._shifts)) // self._length + 2
        self._chunk = functools.lru_cache(maxsize=kept)(self._make_chunk)
        # A whole chunk of each is much faster to apply than one short row, again and again.
        self._noise_amplitudes = self._tiled(self.receivers.noise_amplitudes)
        self._gains = self._tiled(self.receivers.gains) if any(self.receivers.gains != 1) else None
        self._dc = self._tiled(self.receivers.dc) if any(self.receivers.dc) else None
        self.retune(settings.center_hz)

    def retune(self, center_hz: float) -> None:
        """Tune the receivers. Elements keep their places, and emitters their frequencies."""
        front = Front(
            response=self._response,
            reach_m=float(np.linalg.norm(self.positions_m, axis=1).max()),
            lags_samples=self.receivers.delays_samples - self._shifts,
            center_hz=center_hz,
            chunk=self._length,
            polarization=self._antennas.array.polarization,
        )
        count = len(self.settings.emitters)
        self._arrivals = [Arrivals(self.settings, index, front) for index in range(count)]
        self._radar = self.settings.radar and RadarEchoes(self.settings, self.settings.radar, front)
        mix = self._antennas.manifold(self.positions_m, center_hz).mix
        # A square factor gives the channels' noise the same covariance, from far fewer draws.
        shares, modes = np.linalg.eigh(mix @ mix.conj().T)
        self._combiner = ((modes * np.sqrt(shares.clip(0))) @ modes.conj().T).astype("c8")
        self.center_hz = center_hz
        self._chunk.cache_clear()

    def read(self, start_sample: int, count: int) -> Samples:
        """Return `count` snapshots in a new array: int16 where `bits` is set, else complex64."""
        start_sample, shifts = int(start_sample), self._shifts
        if not shifts.any():
            return self._gather(start_sample, count)
        latest = int(shifts.max())
        span = self._gather(start_sample - latest, count + int(np.ptp(shifts)))
        columns = [span[latest - shift :, channel][:count] for channel, shift in enumerate(shifts)]
        return np.stack(columns, axis=1)

    def truth(self, t_s: float) -> list[Truth]:
        """Return each emitter's state. One that a retune has left outside the band is not on."""
        states = map(
            functools.partial(truth_at, t_s=t_s), self.settings.names, self.settings.emitters
        )
        return [
            state._replace(on=state.on and arrivals.heard)
            for state, arrivals in zip(states, self._arrivals, strict=True)
        ] + (self._radar.truth(t_s) if self._radar else [])

    def _gather(self, start: int, count: int) -> Samples:
        first, skipped = divmod(start, self._length)
        chunk = self._chunk(first)[skipped:]
        out = np.empty((count, *chunk.shape[1:]), chunk.dtype)
        done = 0
        while True:
            out[done : done + len(chunk)] = chunk[: count - done]
            done += len(chunk)
            if done >= count:
                return out
            chunk = self._chunk((start + done) // self._length)

    def _make_chunk(self, index: int) -> Samples:
        random = generator(self.settings.seed, Purpose.NOISE, 0, index)
        noise = complex_noise(random, self._length * (len(self._combiner) or self.channels))
        chunk = noise.reshape(self._length, -1)
        if len(self._combiner):
            chunk = chunk @ self._combiner.T
        chunk *= self._noise_amplitudes
        for arrivals in self._arrivals:
            arrivals.add_to(chunk, index * self._length)
        if self._radar:
            self._radar.add_to(chunk, index * self._length)
        if self._gains is not None:
            chunk *= self._gains
        if self._dc is not None:
            chunk += self._dc
        return quantise(chunk, self.settings.bits) if self.settings.bits else chunk

    def _response(self, frequency_hz: float) -> Manifold:
        ideal = self._antennas.manifold(self.positions_m, frequency_hz)
        if self._coupling is None:
            return ideal
        return ideal._replace(mix=ideal.mix @ self._coupling if len(ideal.mix) else self._coupling)

    def _tiled(self, values: Samples) -> Samples:
        return np.tile(values.astype(np.complex64), (self._length, 1))
