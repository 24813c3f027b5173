"""How real receivers differ from ideal ones, and the tuning for which that holds."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtbf.array.manifold import Grid, Manifold
from rtbf.config.units import format_hertz
from rtbf.ndarrays import BoolArray, ComplexArray, FloatArray

# A synthesiser reads back a few hertz from what it was asked for.
_SAME_HERTZ = 1e-6
_SAME_GAIN_DB = 0.05
# A calibration vouches for azimuths between references up to this far apart, and this near one.
_WIDEST_GAP_DEG, _REACH_DEG = 46.0, 10.0


@dataclass(frozen=True, eq=False)
class Response:
    """Each element's measured gain by direction, in the form of `Manifold.with_pattern`."""

    gains: ComplexArray
    grid_deg: Grid


@dataclass(frozen=True, eq=False)
class Reference:
    """What the channels received from one known signal. Every array is (channels,).

    `direction_deg` is None for a splitter, and `steering_deg` is that of any analog subarrays.
    `amplitudes` hold at `offset_hz` from the centre, with the phase of the delays left in.
    The delays and their deviations are None for a tone, and `noise`, each channel's noise power at
    any scale, is None where it could not be told from the signal.
    """

    direction_deg: tuple[float, float] | None
    steering_deg: tuple[float, float] | None
    offset_hz: float
    amplitudes: ComplexArray
    delays_samples: FloatArray | None
    delay_sigmas_samples: FloatArray | None
    noise: FloatArray | None
    residual_deg: float


class Trial(NamedTuple):
    """How a calibration did on angles left out.

    `error_deg` is the bearings' rms error. `harm` is its square over that of the sigma that random
    errors of that misfit would have. `elsewhere_deg` is the rms error with the gains alone, which
    is what is to be expected far from every reference.
    """

    error_deg: float
    harm: float
    elsewhere_deg: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """Channels that receive `gains * (coupling @ (response * ideal))`, each late by its delay.

    `gains`, `delays_samples` and `noise` are (channels,). A delay leaves the phase at `center_hz`
    alone. `noise` is the noise power, at any scale, that is left once the gains are divided out.
    `residual_deg` is the rms phase error that remains. `references` are what it was fitted to.
    `others` are the same file's calibrations at other frequencies.
    """

    center_hz: float
    sample_rate_hz: float
    gain_db: float | None
    gains: ComplexArray
    delays_samples: FloatArray
    noise: FloatArray
    residual_deg: float = 0.0
    coupling: ComplexArray | None = None
    response: Response | None = None
    references: tuple[Reference, ...] = ()
    trial: Trial | None = None
    others: tuple["Calibration", ...] = ()

    @cached_property
    def covered(self) -> BoolArray:
        """Whether the references vouch for each whole degree of azimuth, from 0 to 359."""
        known_deg = [each.direction_deg[0] for each in self.references if each.direction_deg]
        ahead_deg = (np.array(known_deg)[:, None] - np.arange(360)) % 360
        after_deg, before_deg = (
            each.min(axis=0, initial=360) for each in (ahead_deg, -ahead_deg % 360)
        )
        is_near = np.minimum(after_deg, before_deg) <= _REACH_DEG
        return np.asarray(is_near | (after_deg + before_deg <= _WIDEST_GAP_DEG))

    def is_for(self, center_hz: float) -> bool:
        """Whether it was made at a frequency."""
        return math.isclose(center_hz, self.center_hz, rel_tol=_SAME_HERTZ)

    def patterned(self, ideal: Manifold) -> Manifold:
        """Return the array with the measured response, if there is one."""
        if self.response is None:
            return ideal
        return ideal.with_pattern(self.response.gains, self.response.grid_deg)

    def before_gains(self, ideal: Manifold, az_deg: float, el_deg: float) -> ComplexArray:
        """Return the (channels,) signal that reaches the receivers from a direction."""
        wave = self.patterned(ideal).steering(az_deg, el_deg)
        return wave if self.coupling is None else self.coupling @ wave

    def mismatch(
        self, center_hz: float, sample_rate_hz: float, gain_db: float | None
    ) -> str | None:
        """Say how a tuning differs from the calibration's, as "at X, not Y", if it does."""
        if not self.is_for(center_hz):
            return (
                f"at a frequency of {format_hertz(self.center_hz)}, not {format_hertz(center_hz)}"
            )
        if not math.isclose(sample_rate_hz, self.sample_rate_hz, rel_tol=_SAME_HERTZ):
            ours, theirs = (format_hertz(hz, "S/s") for hz in (self.sample_rate_hz, sample_rate_hz))
            return f"at a rate of {ours}, not {theirs}"
        if gain_db is None or self.gain_db is None or abs(gain_db - self.gain_db) <= _SAME_GAIN_DB:
            return None
        return f"at a gain of {self.gain_db:g} dB, not {gain_db:g} dB"


def normalised(gains: ComplexArray) -> ComplexArray:
    """Scale (channels,) gains so that their mean in dB, and the first one's phase, are 0."""
    return gains * np.exp(-np.log(np.abs(gains)).mean() - 1j * np.angle(gains[0]))
